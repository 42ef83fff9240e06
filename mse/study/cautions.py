"""Warns of settings that are valid, but do not do what their author may think."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from mse.common.errors import warn
from mse.interfaces.functions import FunctionPlugin
from mse.interfaces.operating_model import CautionsEstimators
from mse.interfaces.rules import FORECAST, KNOWN_TO_MANAGER, MEMORY
from mse.loop.assessor import truth_lag
from mse.loop.inbox import Inbox
from mse.loop.trial import Trial
from mse.management.management import Management
from mse.performance.metric import Measure
from mse.study.refusals import first_status

_MOST_NAMES = 5  # of strategies, in one warning
_LARGEST_LIKELY_SHARE = 1.0  # a larger one was probably meant as a percentage


def doubts_about(trial: Trial) -> Iterator[str]:
    """Yield a sentence for each thing in a trial that is implausible, or that may mislead."""
    yield from _implausible_limits(trial.strategy.management)
    yield from _years_never_reached(trial)
    yield from _idle_lapse(trial.strategy.management)
    yield from _unknown_to_the_rule(trial)
    yield from _unknown_to_the_estimator(trial)


def warn_of_strategies(doubts: Mapping[str, Iterable[str]]) -> None:
    """Give one warning for each doubt, which names all the strategies that share it.

    `doubts` holds the sentences of `doubts_about`, by strategy.
    """
    strategies_by_doubt: dict[str, list[str]] = defaultdict(list)
    for strategy, its_doubts in doubts.items():
        for doubt in dict.fromkeys(its_doubts):  # each scenario may have repeated it
            strategies_by_doubt[doubt].append(strategy)
    for doubt, strategies in strategies_by_doubt.items():
        listed = ", ".join(strategies[:_MOST_NAMES])
        if len(strategies) > _MOST_NAMES:
            listed += f" and {len(strategies) - _MOST_NAMES} more"
        warn(f"{doubt} (strategy {listed})")


def _implausible_limits(management: Management) -> Iterator[str]:
    """Yield a doubt if the limit on the TAC's rise looks like a percentage, and not a share."""
    rise = management.max_increase or 0.0
    if rise > _LARGEST_LIKELY_SHARE:
        yield f"max_increase: {rise:g} lets the TAC rise by {rise:,.0%} a year; write 15% as 0.15"


def _idle_lapse(management: Management) -> Iterator[str]:
    """Yield a doubt if `change_limits_lapse` would change nothing."""
    lapse = management.change_limits_lapse
    if lapse and management.max_increase is None and management.max_decrease is None:
        yield "change_limits_lapse: there is no max_increase or max_decrease to lapse"
    elif lapse and not isinstance(lapse.below, str) and lapse.below <= _LARGEST_LIKELY_SHARE:
        yield f"change_limits_lapse.below: {lapse.below:g} is a mass in tonnes, and not a share"


def _years_never_reached(trial: Trial) -> Iterator[str]:
    """Yield a doubt for each setting of the schedule that reaches beyond the end of the run."""
    management, last = trial.strategy.management, trial.years[-1]
    listed_years = {"assessment_years": management.assessment_years or []}
    for survey, years in management.skipped_surveys.items():
        listed_years[f"skipped_surveys.{survey}"] = years
    for setting, years in listed_years.items():
        if late := [year for year in years if year > last]:
            yield f"{setting}: {late[0]} is after the run's last year, {last}, so it has no effect"
    years_before_the_rule = {
        "fixed_tacs": len(management.fixed_tacs),
        "advice_lag": management.advice_lag,
    }
    for setting, count in years_before_the_rule.items():
        if count >= len(trial.years):
            yield f"{setting}: it covers every year of the run, so the rule never sets a TAC"


def _unknown_to_the_rule(trial: Trial) -> Iterator[str]:
    """Yield a doubt for each thing that a rule may be thought to see, but does not."""
    strategy, management = trial.strategy, trial.strategy.management
    gear_year = management.gear.get("from_year", trial.years.start)
    gear_changes_later = isinstance(gear_year, int) and gear_year > trial.years.start
    if management.advice_lag and gear_changes_later and FORECAST not in strategy.not_quantities:
        yield (
            f"under an advice_lag, the quantities behind the first TACs for the gear of "
            f"{gear_year} are those of the old gear"
        )
    if strategy.read_by_year and not _has_past_years(trial):
        quantity = strategy.read_by_year[0]
        yield f"the model has no history of {quantity}, so at first the rule has no trend"
    for rule in strategy.rules.values():
        if isinstance(rule, FunctionPlugin) and isinstance(rule.call.parameters.get(MEMORY), dict):
            yield "the rule's memory has a default, so all replicates share it; remove the default"
    for name in set(KNOWN_TO_MANAGER) & trial.seen_quantities.keys():
        if any(name in rule.needs() for rule in strategy.rules.values()):
            yield f"the rule gets the manager's own {name}, not the quantity of that name"


def _has_past_years(trial: Trial) -> bool:
    """Whether the estimator starts with more than one year of the truth, or of data, to go on."""
    if trial.strategy.estimator.sees_truth:
        return len(first_status(trial).view.past_years()) > 1
    return any(len(years) > 1 for years in trial.model.history().data.values())


def _estimates_from_data(trial: Trial) -> bool:
    return bool(trial.series) and not trial.strategy.estimator.sees_truth


def _unknown_to_the_estimator(trial: Trial) -> Iterator[str]:
    """Yield the model's cautions about what an estimator cannot learn from its first data."""
    if isinstance(trial.model, CautionsEstimators) and _estimates_from_data(trial):
        read_by_rules = {name for rule in trial.strategy.rules.values() for name in rule.needs()}
        first_data = Inbox(trial, 1).known_by(trial.years.start, {})
        yield from trial.model.cautions_for(trial.strategy.estimator, first_data, read_by_rules)


def warn_of_measure(name: str, measure: Measure, years: range, burn_in: int) -> None:
    """Warn if a metric reaches past the run or into its burn-in, or has a percent for a limit."""
    display, run = measure.display, f"{years[0]}-{years[-1]}"
    if display.years:
        first, last = display.years
        if not years[0] <= first <= last <= years[-1]:
            warn(f"metrics.{name}.years: {first}-{last} reaches outside the run, which is {run}")
    for key, count in (("first_years", display.first_years), ("last_years", display.last_years)):
        if count and count > len(years):
            warn(f"metrics.{name}.{key}: {count} years are more than the run has, which is {run}")
    if display.last_years and len(years) - burn_in < display.last_years <= len(years):
        warn(
            f"metrics.{name}.last_years: the last {display.last_years} years reach into the "
            f"burn-in; to leave that out, set last_years = {len(years) - burn_in}"
        )
    for key, limit in (("at_most", display.at_most), ("at_least", display.at_least)):
        if measure.metric.unit == "fraction" and limit and limit > _LARGEST_LIKELY_SHARE:
            warn(f"metrics.{name}.{key}: {limit:g} is {limit:,.0%}; write 15% as 0.15")


def warn_of_shortcuts(trials: Mapping[tuple[str, str], Trial]) -> None:
    """Warn of settings about data that a shortcut estimator ignores, because it sees the truth.

    `trials` are by scenario and strategy.
    """
    scenarios_with_faulty_data: list[str] = []
    strategies_that_skip_surveys: list[str] = []
    sources_with_ignored_lags: set[str] = set()
    for (scenario, strategy), trial in trials.items():
        if not trial.strategy.estimator.sees_truth or trial.series_of_rules:
            continue
        management = trial.strategy.management
        if trial.model.misleads() and scenario not in scenarios_with_faulty_data:
            scenarios_with_faulty_data.append(scenario)
        if _skips_surveys(management) and strategy not in strategies_that_skip_surveys:
            strategies_that_skip_surveys.append(strategy)
        for source, lag in management.data_lags.items():
            if lag > truth_lag(trial):
                sources_with_ignored_lags.add(source)
    if scenarios_with_faulty_data:
        warn(
            f"scenario {', '.join(scenarios_with_faulty_data)}: a shortcut reads no data, so their "
            "faults never reach it. Test those with `assessment` or `survey`."
        )
    if strategies_that_skip_surveys:
        warn(
            f"{', '.join(strategies_that_skip_surveys)}: a shortcut sees the truth, so its error "
            "does not grow when surveys are skipped. Compare survey schedules with `assessment` or "
            "`survey`."
        )
    if sources_with_ignored_lags:
        warn(
            f"the lag of {', '.join(sorted(sources_with_ignored_lags))} has no effect on a "
            "shortcut, which reads no data and sees the truth as late as the promptest survey."
        )


def _skips_surveys(management: Management) -> bool:
    """Whether any survey is left out in some year, by a list of years or by an interval."""
    has_long_interval = any(interval > 1 for interval in management.survey_intervals.values())
    return any(management.skipped_surveys.values()) or has_long_interval
