"""`mse lookup`."""

import contextlib
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mse.common.arrays import Array, ratio
from mse.common.errors import InputError, RunError, unknown
from mse.interfaces.operating_model import OperatingModel
from mse.interfaces.quantities import Status
from mse.interfaces.views import View
from mse.loop.belief import Belief
from mse.loop.failures import PLUGIN_ERRORS
from mse.loop.hindsight import Hindsight
from mse.loop.rulebook import Rulebook
from mse.loop.trial import Trial
from mse.study.draft import StudySource, read_draft
from mse.study.offers import Offer
from mse.study.registry import Definition
from mse.study.study import Study, load_study

_MOST_LEVELS = 10_000
_PAST_YEARS = 40
_ZONE_EDGES = ("b_lim", "b_usr", "bmsy")


def lookup(
    study: StudySource,
    *,
    strategies: str | Sequence[str] | None = None,
    levels: ArrayLike | None = None,
    biomass: str | None = None,
    settings: Mapping[str, Any] | None = None,
    plugins: Iterable[Definition] = (),
) -> pd.DataFrame:
    """Each rule's rate and TAC at levels of a biomass, with its own cap but no other limit.

    The first scenario's stock, as it is in the first year, is scaled up and down as a whole. By
    default `biomass` is the commercial biomass, or else spawning biomass. The columns are strategy,
    case, biomass, rate and tac; `attrs` hold the biomass's name and the edges of its zones.
    """
    loaded = _load_for_rules(study, list(plugins), strategies=strategies, settings=settings)
    return _shapes(loaded, levels, biomass, lenient=False)


def _load_for_rules(study: StudySource, plugins: list[Definition], **changes: Any) -> Study:
    """Rules are asked about the truth here, so `perfect` stands in, unless estimators are swept."""
    strategies = read_draft(study, plugins, **changes).strategies.values()
    if any(key.split(".")[0] == "estimator" for written in strategies for key in written.swept):
        return load_study(study, plugins, **changes)
    return load_study(study, plugins, final_estimator="perfect", **changes)


def shape_table(study: Study) -> pd.DataFrame:
    """With whatever can be drawn."""
    with contextlib.suppress(*PLUGIN_ERRORS):
        return _shapes(study, None, None, lenient=True)
    return pd.DataFrame()


def past_tacs(
    study: StudySource,
    *,
    strategies: str | Sequence[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    plugins: Iterable[Definition] = (),
) -> pd.DataFrame:
    """What each rule would have set in the last 40 years, from the model's stock of each year.

    Only its own cap applies. The columns are strategy, case, year, tac and the real `catch`. A rule
    that sets a fishing rate, a rebuilding plan, or a model that cannot look back, gives no rows.
    """
    return past_table(
        _load_for_rules(study, list(plugins), strategies=strategies, settings=settings)
    )


def past_table(study: Study) -> pd.DataFrame:
    model, rows = next(iter(study.scenarios.values())), []
    truth, fixed = model.truth(model.start(1), model.start_year()), dict[str, Array]()
    catches = model.history().records.get("retained_catch", {})
    for year in sorted(catches)[-_PAST_YEARS:]:
        with contextlib.suppress(*PLUGIN_ERRORS):
            view = truth.as_of(year)
            for name, trial in _first_trials(study).items():
                if trial.strategy.management.rebuilding:
                    continue
                with contextlib.suppress(*PLUGIN_ERRORS):
                    status = Status(view, trial.true_quantities, 1, fixed)
                    hindsight = Hindsight(trial.strategy.read_by_year)
                    hindsight.add_from_estimate(year, Belief(status, {}))
                    tac = _tacs(name, trial, status, {}, year, hindsight.arrays()).item()
                    rows.append((name, "any", year, tac, catches[year]))
    return pd.DataFrame(rows, columns=["strategy", "case", "year", "tac", "catch"])


def _shapes(
    loaded: Study, levels: ArrayLike | None, biomass: str | None, *, lenient: bool
) -> pd.DataFrame:
    model = next(iter(loaded.scenarios.values()))
    offer, year = Offer(model.provides(), loaded.quantities), model.start_year()
    biomass = biomass or ("commercial_biomass" if offer.gives("commercial_biomass") else "ssb")
    if not offer.gives(biomass):
        raise InputError(f"--biomass: {unknown('quantity', biomass, offer.names())}")
    about, edges = offer.require(biomass), [name for name in _ZONE_EDGES if offer.gives(name)][:2]
    for name in edges:
        offer.require(name)
    today = Status(model.truth(model.start(1), year), offer.recipes, 1, {})
    grid = _levels(levels, today[biomass][0])

    def scaled(own: OperatingModel) -> View:
        return own.truth(own.start(len(grid)), year).scaled(ratio(grid, today[biomass]))

    views = {id(model): scaled(model)}
    if about.unit != "t" or not np.allclose(
        Status(views[id(model)], offer.recipes, len(grid), {})[biomass], grid
    ):
        raise InputError(f"--biomass: {biomass} is not a mass that grows in step with the stock")
    tables = []
    for name, trial in _first_trials(loaded).items():
        if id(trial.model) not in views:  # it has its own gear
            views[id(trial.model)] = scaled(trial.model)
        status = Status(views[id(trial.model)], trial.true_quantities, len(grid), {})
        for case, changes in trial.strategy.rule.cases().items():
            exact = {key: np.full(len(grid), value) for key, value in changes.items()} | {
                biomass: grid
            }
            try:
                tac = _tacs(name, trial, status, exact, year)
            except PLUGIN_ERRORS:
                if lenient:
                    continue
                raise
            own = {
                "strategy": name,
                "case": case,
                "biomass": grid,
                "rate": ratio(tac, grid),
                "tac": tac,
            }
            tables.append(pd.DataFrame(own))
    table = pd.concat(tables, ignore_index=True)
    zones = {name: float(today[name][0]) for name in edges}
    on_their_scale = biomass in ("commercial_biomass", "ssb")
    table.attrs = {
        "biomass": about.long_name,
        "zones": zones if on_their_scale else {},
        "unit": loaded.table.unit,
    }
    return table


def _first_trials(study: Study) -> dict[str, Trial]:
    return {name: study.trials[next(iter(study.scenarios)), name] for name in study.strategies}


def _levels(levels: ArrayLike | None, today: float) -> Array:
    if levels is None:
        step = 10.0 ** math.floor(math.log10(max(today, 1e-9) / 20))
        return step * np.arange(math.ceil(2 * today / step) + 1)
    grid = np.array(levels, float, ndmin=1)
    if not (
        grid.ndim == 1 and 0 < len(grid) <= _MOST_LEVELS and (np.isfinite(grid) & (grid >= 0)).all()
    ):
        raise InputError(f"--levels: needs 1 to {_MOST_LEVELS:,} masses, each 0 or more")
    return grid


def read_levels(text: str) -> Array:
    """FROM:TO:STEP, in tonnes."""
    try:
        first, last, step = map(float, text.split(":"))
        count = math.floor((last - first) / step + 1e-9) + 1
    except (ValueError, ArithmeticError):
        raise InputError(
            f"--levels {text}: write FROM:TO:STEP in tonnes, as 0:70000:1000"
        ) from None
    return first + step * np.arange(min(count, _MOST_LEVELS + 1))


def _tacs(
    name: str,
    trial: Trial,
    status: Status,
    exact: Mapping[str, Array],
    year: int,
    by_year: Mapping[str, Array] | None = None,
) -> Array:
    strategy, count = trial.strategy, status.replicates
    last_tac = trial.model.history().tacs().get(year - 1, 0.0)
    known: dict[str, Any] = {**exact, "last_tac": np.full(count, last_tac), "year": year}
    ruling = Rulebook(strategy.rule, strategy.management.rebuilding, count).ask(
        lambda need: known[need] if need in known else status[need], np.ones(count, bool), by_year
    )
    for cause in ruling.errors.values():
        raise RunError(f"strategy {name}: {cause}")
    if ruling.is_rate.any():
        raise InputError(
            f"strategy {name}: its rule sets a fishing rate, not a TAC; leave it out with "
            "--strategies"
        )
    return np.asarray(np.minimum(ruling.amount, ruling.cap))
