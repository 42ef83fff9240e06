"""Asks a study's rules for their TACs outside the loop: at levels of biomass, and in past years."""

import contextlib
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mse.common.arrays import Array, ratio
from mse.common.errors import InputError, RunError, unknown
from mse.interfaces import conventional_names
from mse.interfaces.operating_model import OperatingModel, starting_truth
from mse.interfaces.quantities import Status
from mse.interfaces.variables import Role, Variable
from mse.interfaces.views import View
from mse.loop.belief import Belief
from mse.loop.failures import PLUGIN_ERRORS
from mse.loop.guards import MixedBlockError
from mse.loop.hindsight import Hindsight
from mse.loop.rulebook import Rulebook
from mse.loop.trial import Trial
from mse.study.draft import StudySource, read_draft
from mse.study.labels import declared_roles
from mse.study.quantities import AvailableQuantities
from mse.study.refusals import first_known
from mse.study.registry import Definition
from mse.study.study import Study, load_study

_MOST_LEVELS = 10_000
_PAST_YEARS = 40


def lookup(
    study: StudySource,
    *,
    strategies: str | Sequence[str] | None = None,
    levels: ArrayLike | None = None,
    biomass: str | None = None,
    settings: Mapping[str, Any] | None = None,
    plugins: Iterable[Definition] = (),
) -> pd.DataFrame:
    """Give each rule's rate and TAC at levels of a biomass, with its own cap but no other limit.

        table = mse.lookup("gulf", strategies="T6F", levels=[20_000, 40_000, 60_000])

    The first scenario's stock, as it is in the first year, is scaled up and down as a whole.

    Args:
        study: A TOML file, an example's name, or the same tables as a dictionary.
        strategies: Ask only these strategies, given as a list or as "a,b".
        levels: The levels of the biomass, in tonnes. By default they run from 0 to twice today's.
        biomass: The name of that biomass. By default it is the variable with that role in the
            model, or else the commercial or the spawning biomass.
        settings: Changes to the study, by dotted key, as in `mse.run`.
        plugins: Plugins that are at hand in Python, as in `mse.run`.

    Returns:
        A table with the columns strategy, case, biomass, rate and tac. Masses are in tonnes, and
        the rate is the TAC over the biomass. Its `attrs` hold the name of the `biomass`, and the
        edges of its `zones`. `mse.figures.rule_shapes` draws it.

    Raises:
        InputError: The study or the levels are bad, or `biomass` is not a mass that grows in step
            with the stock. Or a rule reads data, or sets a fishing rate.
        RunError: A rule fails.
    """
    loaded = _load_for_rules(study, list(plugins), strategies=strategies, settings=settings)
    return _lookup_table(loaded, levels, biomass, for_report=False)


def _load_for_rules(study: StudySource, plugins: list[Definition], **changes: Any) -> Study:
    """Load a study with the estimator `perfect`, as rules are asked about the truth here.

    A study that sweeps its estimator keeps it, or its strategies would no longer be the same.
    """
    strategies = read_draft(study, plugins, **changes).strategies.values()
    swept_keys = [key for written in strategies for key in written.swept]
    if any(key.split(".")[0] == "estimator" for key in swept_keys):
        return load_study(study, plugins, **changes)
    return load_study(study, plugins, final_estimator="perfect", **changes)


def shape_table(study: Study) -> pd.DataFrame:
    """Return the default look-up table for a report, without any rule that cannot give one."""
    with contextlib.suppress(*PLUGIN_ERRORS):
        return _lookup_table(study, None, None, for_report=True)
    return pd.DataFrame()


def past_tacs(
    study: StudySource,
    *,
    strategies: str | Sequence[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    plugins: Iterable[Definition] = (),
) -> pd.DataFrame:
    """Give the TAC that each rule would have set in each of the last 40 years.

        figure = mse.figures.past_tacs(mse.past_tacs("starter"))

    A rule reads the model's stock of each year, and only its own cap applies. A rule that sets a
    fishing rate, a rebuilding plan, or a model that cannot look back, gives no rows.

    Args:
        study: A TOML file, an example's name, or the same tables as a dictionary.
        strategies: Ask only these strategies, given as a list or as "a,b".
        settings: Changes to the study, by dotted key, as in `mse.run`.
        plugins: Plugins that are at hand in Python, as in `mse.run`.

    Returns:
        A table with the columns strategy, case, year, tac and the real `catch`. Masses are in
        tonnes.

    Raises:
        InputError: The study is bad, or has no such strategy.
    """
    loaded = _load_for_rules(study, list(plugins), strategies=strategies, settings=settings)
    return past_table(loaded)


def past_table(study: Study) -> pd.DataFrame:
    """Return the TAC that each rule would have set in each past year, beside the real catch.

    A year that the model cannot look back to, or in which a rule fails, gives no row.
    """
    model = _first_model(study)
    truth = starting_truth(model)
    catches = model.history().records.get("retained_catch", {})
    fixed: dict[str, Array] = {}  # quantities that keep their first value, such as averages
    rows = []
    for year in sorted(catches)[-_PAST_YEARS:]:
        with contextlib.suppress(*PLUGIN_ERRORS):
            view = truth.as_of(year)
            for name, trial in _first_trials(study).items():
                if trial.strategy.management.rebuilding:
                    continue
                with contextlib.suppress(*PLUGIN_ERRORS):
                    status = Status(view, trial.true_quantities, 1, fixed)
                    rows.append(
                        (name, "any", year, _past_tac(name, trial, status, year), catches[year])
                    )
    table = pd.DataFrame(rows, columns=["strategy", "case", "year", "tac", "catch"])
    table.attrs["unit"] = study.table.unit
    return table


def _past_tac(name: str, trial: Trial, status: Status, year: int) -> float:
    """Return the TAC of the strategy called `name`, from the `status` of a past year."""
    hindsight = Hindsight(trial.strategy.read_by_year)
    hindsight.add_from_estimate(year, Belief(status, {}))
    return float(_ask_rule(name, trial, status, {}, year, hindsight.arrays()).item())


def _lookup_table(
    study: Study, levels: ArrayLike | None, biomass: str | None, *, for_report: bool
) -> pd.DataFrame:
    """Return each rule's rate and TAC with the stock scaled to each level of `biomass`.

    A table `for_report` leaves out any rule that fails. It also reaches past the stock's target,
    or the curves of a collapsed stock would show nothing but closures.
    """
    model = _first_model(study)
    year = model.start_year()
    available = AvailableQuantities(model.provides(), study.quantities.of_model(model))
    roles = declared_roles(model, study.quantities)
    biomass = biomass or _default_biomass(model, available, roles)
    if not available.gives(biomass):
        raise InputError(f"--biomass: {unknown('quantity', biomass, available.names())}")
    variable = available.require(biomass)
    edges = _zone_edges(available, roles)
    for name in edges:
        available.require(name)
    today = Status(starting_truth(model), available.recipes, 1, {})
    reached = (
        [biomass, *edges] if for_report and _is_on_scale_of_zones(biomass, roles) else [biomass]
    )
    grid = _levels(levels, max(today[name].item() for name in reached))
    multipliers = ratio(grid, today[biomass])

    views = {id(model): _scaled_truth(model, multipliers)}
    scaled = Status(views[id(model)], available.recipes, len(grid), {})
    if variable.unit != "t" or not np.allclose(scaled[biomass], grid):
        raise InputError(f"--biomass: {biomass} is not a mass that grows in step with the stock")

    tables = []
    for name, trial in _first_trials(study).items():
        if id(trial.model) not in views:  # the strategy has its own gear
            views[id(trial.model)] = _scaled_truth(trial.model, multipliers)
        status = Status(views[id(trial.model)], trial.true_quantities, len(grid), {})
        for case, case_values in trial.strategy.rule.cases().items():
            given = {key: np.full(len(grid), value) for key, value in case_values.items()}
            given[biomass] = grid  # the scaled stock has these levels only to within rounding
            try:
                tac = _ask_rule(name, trial, status, given, year)
            except PLUGIN_ERRORS:
                if for_report:
                    continue
                raise
            columns = {"biomass": grid, "rate": ratio(tac, grid), "tac": tac}
            tables.append(pd.DataFrame({"strategy": name, "case": case, **columns}))

    zones = {name: float(today[name].item()) for name in edges}
    table = pd.concat(tables, ignore_index=True)
    table.attrs = {
        "biomass": variable.long_name,
        "zones": zones if _is_on_scale_of_zones(biomass, roles) else {},
        "unit": study.table.unit,
    }
    return table


def _default_biomass(
    model: OperatingModel, available: AvailableQuantities, roles: Mapping[Role, str]
) -> str:
    """Return the name of the biomass that the model declares, or else a conventional one.

    A study that adds the preferred conventional biomass to a model does so for its rules to read,
    so that one comes first.
    """
    preferred, otherwise = conventional_names.LOOKUP_BIOMASSES
    if not available.gives(preferred):
        return roles.get("biomass", otherwise)
    named_values = [item.name for item in model.provides() if isinstance(item, Variable)]
    return roles.get("biomass", preferred) if preferred in named_values else preferred


def _zone_edges(available: AvailableQuantities, roles: Mapping[Role, str]) -> list[str]:
    """Return the names of up to two points that part the critical, cautious and healthy zones.

    A model that declares only the lower edge has its target as the upper one.
    """
    if "lower_zone_edge" not in roles and "upper_zone_edge" not in roles:
        return [name for name in conventional_names.ZONE_EDGES if available.gives(name)][:2]
    lower = roles.get("lower_zone_edge")
    upper = roles.get("upper_zone_edge") or roles.get("target_biomass")
    return [name for name in (lower, upper) if name]


def _is_on_scale_of_zones(biomass: str, roles: Mapping[Role, str]) -> bool:
    """Whether the edges of the model's zones can be read as levels of this biomass."""
    return biomass == roles.get("biomass") or biomass in conventional_names.LOOKUP_BIOMASSES


def _scaled_truth(model: OperatingModel, multipliers: Array) -> View:
    """Return the first year's true view, with one replicate for each multiple of the stock."""
    state = model.start(len(multipliers))
    return model.truth(state, model.start_year()).scaled(multipliers)


def _first_model(study: Study) -> OperatingModel:
    return next(iter(study.scenarios.values()))


def _first_trials(study: Study) -> dict[str, Trial]:
    """Return each strategy's trial in the first scenario."""
    scenario = next(iter(study.scenarios))
    return {name: study.trials[scenario, name] for name in study.strategies}


def _levels(levels: ArrayLike | None, today: float) -> Array:
    """Check the given levels of biomass, or else make round ones from 0 to twice `today`."""
    if levels is None:
        # The largest power of 10 that takes at least 20 steps to reach today's biomass.
        step = 10.0 ** math.floor(math.log10(max(today, 1e-9) / 20))
        return step * np.arange(math.ceil(2 * today / step) + 1)
    grid = np.array(levels, float, ndmin=1)
    is_short_list = grid.ndim == 1 and 0 < len(grid) <= _MOST_LEVELS
    are_masses = np.isfinite(grid).all() and (grid >= 0).all()
    if not (is_short_list and are_masses):
        raise InputError(f"--levels: needs 1 to {_MOST_LEVELS:,} masses, each 0 or more")
    return grid


def read_levels(text: str) -> Array:
    """Return the levels of biomass that the text FROM:TO:STEP stands for, in tonnes."""
    try:
        first, last, step = map(float, text.split(":"))
        count = math.floor((last - first) / step + 1e-9) + 1  # rounding must not drop the last
    except (ValueError, ArithmeticError):
        raise InputError(
            f"--levels {text}: write FROM:TO:STEP in tonnes, as 0:70000:1000"
        ) from None
    # One too many is enough for `lookup` to refuse them, and cannot fill the memory.
    return first + step * np.arange(min(count, _MOST_LEVELS + 1))


def _ask_rule(
    name: str,
    trial: Trial,
    status: Status,
    given: Mapping[str, Array],
    year: int,
    by_year: Mapping[str, Array] | None = None,
) -> Array:
    """Return the TAC of the strategy called `name` in each replicate, under its rule's own cap.

    The rule reads its quantities from `given`, or else from `status`. `by_year` holds their past
    values, for a rule that looks back. A rule that fails, or sets a fishing rate, raises an error.
    """
    strategy, replicates = trial.strategy, status.replicates
    last_tac = trial.model.history().tacs().get(year - 1, 0.0)
    if trial.series_of_rules:
        raise InputError(
            f"strategy {name}: its rule reads data, so biomass alone does not give its TAC; leave "
            "it out with --strategies"
        )
    known = {**first_known(trial, status.view, replicates, year), **given}
    known["last_tac"] = np.full(replicates, last_tac)

    def read(quantity: str) -> Any:
        return known[quantity] if quantity in known else status[quantity]

    plan = strategy.management.rebuilding
    rulebook = Rulebook(strategy.rule, plan, replicates, strategy.not_quantities)
    every_replicate = np.ones(replicates, bool)
    try:
        ruling = rulebook.ask(read, every_replicate, by_year)
    except MixedBlockError:
        raise InputError(
            f"strategy {name}: its rule reads the view, whose class does not define "
            "of_replicates(); leave it out with --strategies"
        ) from None
    if ruling.errors:
        first_cause = next(iter(ruling.errors.values()))
        raise RunError(f"strategy {name}: {first_cause}")
    if ruling.is_rate.any():
        raise InputError(
            f"strategy {name}: its rule sets a fishing rate, not a TAC; leave it out with "
            "--strategies"
        )
    return np.asarray(np.minimum(ruling.amount, ruling.cap))
