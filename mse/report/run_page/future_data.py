"""Single futures for a run's page: each year's TAC, what lay behind it, and the truth."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mse.common.arrays import Array
from mse.interfaces import conventional_names
from mse.management.limits import TAC_LIMITS
from mse.performance.beliefs import advice_lags, years_back
from mse.performance.labelled_inputs import past_of
from mse.report import series
from mse.report.run_page.run import Json, Run, packed, plain
from mse.report.tac_causes import reason_words
from mse.study.plain_names import PLAIN_NAMES

_MOST_NUMBERS = 210_000
_DECISIONS = (
    "tac", "rule_tac", "tac_limit", "reason", "rebuilding", "retained_catch", "total_catch",
    "stopped_at_ofl", "stopped_at_max_f", "bycatch_above_tac", "implementation_error",
)  # fmt: skip


def future_data(run: Run) -> Json:
    """Return the first few replicates of each trial: as many as fit, which may be none."""
    results = run.results
    terms = [list(_terms(run, name)) for name in run.names("strategy")]
    trials = [_trial(run, where, terms[where["strategy"]]) for where, _ in series.trials(results)]
    changing = sum(_varies(values) for trial in trials for values in trial.values())
    room = _MOST_NUMBERS // max(changing * results.sizes["year"], 1)
    followed = min(series.FOLLOWED, results.sizes["replicate"], room)
    return {
        "followed": followed,
        "futures": [
            {name: _compact(values[:followed]) for name, values in trial.items()}
            for trial in (trials if followed else ())
        ],
        "futureTerms": terms,
        "lastTacs": plain([_last_tac(run, scenario) for scenario in run.names("scenario")]),
        "limits": TAC_LIMITS,
        "reasons": reason_words(results),
        "adviceLags": advice_lags(results),
        "storesCaps": bool(results.attrs.get("rule_tac_before_cap")),
    }


def _varies(values: Array) -> bool:
    return bool((values != values.flat[0]).any() and not np.isnan(values).all())


def _compact(values: Array) -> Any:
    """Return values packed, or one number if they are all the same."""
    return packed(values) if _varies(values) else plain(values.flat[0])


def _last_tac(run: Run, scenario: str) -> float:
    """Return the TAC, or else the catch, of the year before the run."""
    year = run.names("year")[0] - 1
    tacs, catches = (past_of(run.results, name, scenario) for name in ("tac", "retained_catch"))
    return float(tacs.get(year, catches.get(year, np.nan)))


def _terms(run: Run, strategy: str) -> Iterator[Json]:
    """Yield what a strategy's rules and limits read, its notes, and the stock's main biomass."""
    results = run.results
    terms: list[Json] = []
    if run.descriptions:
        described = run.descriptions["strategies"][strategy]
        for rule in filter(None, (described["rule"], described["plan"])):
            terms += [term | {"isRead": True} for term in rule["reads"]]
        terms += described["limits_read"]
    for name in (name for name in map(str, results.data_vars) if name.startswith("note_")):
        if results[name].sel(strategy=strategy).isel(replicate=0).notnull().any():
            words = f'the rule\'s note "{name.removeprefix("note_")}"'
            terms.append({"variable": name, "words": words, "unit": "1"})
    role = series.declared_roles(results).get("biomass")
    candidates = [role, *conventional_names.LOOKUP_BIOMASSES]
    main = next((name for name in candidates if name and f"{name}_seen" in results), None)
    stand_in = series.declared_roles(results).get("biomass_stand_in")
    if main and f"{stand_in}_seen" not in [term["variable"] for term in terms]:
        about = results[f"{main}_seen"].attrs
        words = PLAIN_NAMES.get(main, f'"{about["long_name"]}"')
        terms.append({"variable": f"{main}_seen", "words": words, "unit": about["units"]})

    given = set()
    for term in terms:
        name = term["variable"]
        if name in results and name not in given:
            given.add(name)
            yield term | {"ofLastYear": results[name].attrs.get("describes") == "last_year"}


def _trial(run: Run, where: dict[str, int], terms: list[Json]) -> dict[str, Array]:
    """Return one trial's values as (replicate, year). A belief's truth is under "true NAME"."""
    results = run.results

    def read(name: str) -> Array:
        return series.values(results, name, where, most=series.FOLLOWED)

    trial = {name: read(name) for name in _DECISIONS if name in results}
    was_asked = ~np.isnan(trial["rule_tac"])
    for term in terms:
        name = term["variable"]
        # In a year with no new advice, the results repeat the last belief. Nothing read it then.
        trial[name] = np.where(was_asked, read(name), np.nan)
    waited = _years_waited(run, where, trial, [term["variable"] for term in terms])
    for term in terms:
        name = term["variable"]
        true_name = term.get("truth") or name.removesuffix("_seen")
        if true_name != name and true_name in results:
            back = (
                0
                if term.get("truth")
                else years_back(results, true_name, where["strategy"]) + waited
            )
            truth = _truth(run, true_name, where, read(true_name), back)
            trial[f"true {name}"] = np.where(was_asked, truth, np.nan)
    return trial


def _years_waited(
    run: Run, where: dict[str, int], trial: dict[str, Array], beliefs: list[str]
) -> Array:
    """Return how many years each belief was old, as its advice waited behind a fixed TAC."""
    lag = advice_lags(run.results)[where["strategy"]]
    assessed = series.values(run.results, "assessed", where, most=series.FOLLOWED)
    waited = np.zeros(assessed.shape, int)
    for year in range(max(lag, 1), assessed.shape[1]):
        follows_fixed = trial["tac_limit"][:, year - 1] == TAC_LIMITS.index("fixed")
        is_old = follows_fixed & (assessed[:, year - lag] == 0)
        for name in beliefs:  # a view that was projected a year on is new, though not assessed
            is_old &= trial[name][:, year] == trial[name][:, year - 1]
        waited[:, year] = np.where(is_old, waited[:, year - 1] + 1, 0)
    return waited


def _truth(run: Run, name: str, where: dict[str, int], values: Array, back: Any) -> Array:
    """Return a variable as it was `back` years before each year, from the history if need be."""
    years = np.array(run.names("year"))
    moments = np.broadcast_to(years - back, values.shape)
    within_run = np.take_along_axis(values, np.maximum(moments - years[0], 0), axis=1)
    if run.results[name].attrs.get("describes") == "fixed":
        return within_run
    # The history is the base's. A replicate with its own parameters had another, as did a stock
    # whose start was replaced, and the results do not hold those.
    model = run.study.get("model", {})
    scenario = run.names("scenario")[where["scenario"]]
    changes = run.study.get("scenarios", {}).get(scenario, {}).get("model", {})
    is_own_past = any(table.get(key) for table in (model, changes) for key in ("draws", "today"))
    past: Any = (
        {} if is_own_past or run.study.get("factors") else past_of(run.results, name, scenario)
    )
    before_run = np.reshape([past.get(year, np.nan) for year in moments.flat], values.shape)
    return np.where(moments >= years[0], within_run, before_run)
