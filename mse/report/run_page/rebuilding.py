"""The deadline for rebuilding, and each strategy's chance of being rebuilt by each year."""

from typing import NamedTuple

import numpy as np

from mse.performance.metric import Measure, read_measures
from mse.report.run_page.metric_data import yearly_values
from mse.report.run_page.run import Json, Run, plain
from mse.study.registry import Registry

_OF_STRATEGIES = ("year_rebuilt", "years_to_rebuild", "p_rebuilt")
_LONGEST_TIMES = ("t_max", "t_max_75_percent")
_EVEN_CHANCE = 0.5


class _Deadline(NamedTuple):
    by_scenario: dict[str, float]  # calendar years
    source: str  # where it comes from, in words


def rebuilding_data(run: Run) -> Json | None:
    """Return what the page says of rebuilding, or None if the study does not ask about that."""
    of_strategies, longest_times = _named(run, _OF_STRATEGIES), _named(run, _LONGEST_TIMES)
    if not of_strategies and not longest_times:
        return None
    # A metric with a limit states the study's own terms, so it comes first.
    asked = sorted(of_strategies.values(), key=lambda measure: not measure.has_limit)
    source = next(iter([*asked, *longest_times.values()]))
    chance = source.metric.call.parameters.get("chance", _EVEN_CHANCE)
    if source.metric.plugin_name() == "p_rebuilt":
        chance = source.display.at_least or _EVEN_CHANCE
    deadline = _deadline(run, source, list(longest_times))
    # Scenarios may differ in how soon they could be rebuilt. A set of them keeps the earliest.
    by_view = [
        np.min([deadline.by_scenario[name] for name in shares]) for shares in run.views.values()
    ]
    return {
        **yearly_values(run, _chance_of_being_rebuilt(source)),
        "chance": chance,
        "deadlines": plain(by_view),
        "source": deadline.source,
    }


def _named(run: Run, plugin_names: tuple[str, ...]) -> dict[str, Measure]:
    return {
        name: measure
        for name, measure in run.measures.items()
        if measure.metric.is_built_in and measure.metric.plugin_name() in plugin_names
    }


def _chance_of_being_rebuilt(source: Measure) -> Measure:
    """Return `p_rebuilt` with the biomass, target and years in a row of another metric."""
    keys = ["target", "years_in_a_row", "reference", "reference_by_draw"]
    if source.metric.plugin_name() in _OF_STRATEGIES:  # Tmax reads a stock that nobody fishes
        keys.append("of")
    table = {key: source.written[key] for key in keys if key in source.written}
    return read_measures({"p_rebuilt": table}, Registry().build)["p_rebuilt"]


def _deadline(run: Run, source: Measure, longest_times: list[str]) -> _Deadline:
    """Return the study's own deadline, or else the year in which Tmax ends; NaN with neither."""
    scenarios, years = run.names("scenario"), run.names("year")
    year_before = years[0] - 1  # the first projected year is year 1 of the plan
    kind, display = source.metric.plugin_name(), source.display
    required_year = None
    if kind == "year_rebuilt":
        required_year = display.at_most
    elif kind == "years_to_rebuild" and display.at_most is not None:
        required_year = year_before + display.at_most
    elif kind == "p_rebuilt" and display.at_least is not None:
        required_year = display.years[1] if display.years else years[-1]
    if required_year is not None:
        by_scenario = dict.fromkeys(scenarios, float(np.floor(required_year)))
        return _Deadline(by_scenario, "as the study requires")
    if not longest_times:
        return _Deadline(dict.fromkeys(scenarios, np.nan), "")
    by_scenario = {}
    for scenario in scenarios:
        # Tmax is the stock's, so any strategy that has a value will do.
        times = [
            run.estimates[scenario, one, longest_times[0]].value for one in run.names("strategy")
        ]
        by_scenario[scenario] = np.floor(year_before + np.fmin.reduce(times))
    return _Deadline(by_scenario, f"the latest that US guidelines allow for a plan of {years[0]}")
