"""Settings that are valid, but do not do what their author may think."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from mse.common.errors import StudyWarning, warn
from mse.interfaces.operating_model import CautionsEstimators
from mse.interfaces.rules import KNOWN_TO_MANAGER
from mse.loop.assessor import truth_lag
from mse.loop.inbox import Inbox
from mse.loop.trial import Trial
from mse.performance.metric import Measure
from mse.study.refusals import first_status

_MOST_NAMES = 5
_LARGEST_LIKELY_SHARE = 1.0  # a larger one was probably meant as a percentage


def doubts_about(trial: Trial) -> Iterator[str]:
    """What is implausible in its strategy, and what its rule or estimator cannot know."""
    for setting, cause in (*_doubtful_limits(trial), *_unreached_years(trial)):
        yield f"{setting}: {cause}"
    yield from _unknown_to_the_rule(trial)
    yield from _unknown_to_the_estimator(trial)


def warn_of_strategies(doubts: Mapping[str, Iterable[str]]) -> None:
    """From each strategy's doubts: one warning for each, with the strategies that share it."""
    sharing: dict[str, dict[str, None]] = defaultdict(dict)
    for strategy, its_doubts in doubts.items():
        for doubt in its_doubts:
            sharing[doubt][strategy] = None
    for doubt, strategies in sharing.items():
        names = list(strategies)
        more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
        warn(f"{doubt} (strategy {', '.join(names[:_MOST_NAMES])}{more})")


def _doubtful_limits(trial: Trial) -> Iterator[tuple[str, str]]:
    rise = trial.strategy.management.max_increase or 0.0
    if rise > _LARGEST_LIKELY_SHARE:
        yield "max_increase", f"{rise:g} lets the TAC rise by {rise:,.0%} a year; write 15% as 0.15"


def _unreached_years(trial: Trial) -> Iterator[tuple[str, str]]:
    management, last = trial.strategy.management, trial.years[-1]
    listed = {"assessment_years": management.assessment_years or []}
    for survey, years in management.skipped_surveys.items():
        listed[f"skipped_surveys.{survey}"] = years
    for setting, years in listed.items():
        if late := [year for year in years if year > last]:
            yield setting, f"{late[0]} is after the run's last year, {last}, so it has no effect"
    for setting, count in (
        ("fixed_tacs", len(management.fixed_tacs)),
        ("advice_lag", management.advice_lag),
    ):
        if count >= len(trial.years):
            yield setting, "it covers every year of the run, so the rule never sets a TAC"


def _unknown_to_the_rule(trial: Trial) -> Iterator[str]:
    strategy, management = trial.strategy, trial.strategy.management
    gear_year = management.gear.get("from_year", trial.years.start)
    if management.advice_lag and isinstance(gear_year, int) and gear_year > trial.years.start:
        yield (
            f"advice has no forecast, so under an advice_lag the first TACs for the gear of "
            f"{gear_year} are worked out for the old gear"
        )
    if read := strategy.read_by_year:
        has_history = len(first_status(trial).view.past_years()) > 1
        has_data = any(len(years) > 1 for years in trial.model.history().data.values())
        if not (has_history if strategy.estimator.sees_truth else has_data):
            yield f"the model has no history of {read[0]}, so at first the rule has no trend"
    for name in set(KNOWN_TO_MANAGER) & trial.seen_quantities.keys():
        if any(name in rule.needs() for rule in strategy.rules.values()):
            yield f"the rule gets the manager's own {name}, not the quantity of that name"


def _unknown_to_the_estimator(trial: Trial) -> Iterator[str]:
    if isinstance(trial.model, CautionsEstimators) and not trial.strategy.estimator.sees_truth:
        read = {name for rule in trial.strategy.rules.values() for name in rule.needs()}
        first_data = Inbox(trial, 1).known_by(trial.years.start, {})
        yield from trial.model.cautions_for(trial.strategy.estimator, first_data, read)


def warn_of_measure(name: str, measure: Measure, years: range) -> None:
    display, run = measure.display, f"{years[0]}-{years[-1]}"
    if display.years and not years[0] <= display.years[0] <= display.years[1] <= years[-1]:
        first, last = display.years
        warn(f"metrics.{name}.years: {first}-{last} reaches outside the run, which is {run}")
    for key, count in (("first_years", display.first_years), ("last_years", display.last_years)):
        if count and count > len(years):
            warn(f"metrics.{name}.{key}: {count} years are more than the run has, which is {run}")
    for key, limit in (("at_most", display.at_most), ("at_least", display.at_least)):
        if measure.metric.unit == "fraction" and (limit or 0.0) > _LARGEST_LIKELY_SHARE:
            warn(f"metrics.{name}.{key}: {limit:g} is {limit:,.0%}; write 15% as 0.15")


def warn_of_shortcuts(trials: Mapping[tuple[str, str], Trial]) -> None:
    skipping: dict[str, None] = {}
    ignored: set[str] = set()
    unnoticed: dict[str, None] = {}
    for (scenario, name), trial in trials.items():
        management = trial.strategy.management
        if trial.strategy.estimator.sees_truth:
            unnoticed |= {scenario: None} if trial.model.misleads() else {}
            intervals = management.survey_intervals.values()
            if any(management.skipped_surveys.values()) or max(intervals, default=1) > 1:
                skipping[name] = None
            ignored |= {key for key, lag in management.data_lags.items() if lag > truth_lag(trial)}
    if unnoticed:
        warnings.warn(
            f"scenario {', '.join(unnoticed)}: a shortcut reads no data, so their faults never "
            "reach it. Test those with `assessment` or `survey`.",
            StudyWarning,
            stacklevel=2,
        )
    if skipping:
        warnings.warn(
            f"{', '.join(skipping)}: a shortcut sees the truth, so its error does not grow when "
            "surveys are skipped. Compare survey schedules with `assessment` or `survey`.",
            StudyWarning,
            stacklevel=2,
        )
    if ignored:
        warnings.warn(
            f"the lag of {', '.join(sorted(ignored))} has no effect on a shortcut, which reads no "
            "data and sees the truth as late as the promptest survey.",
            StudyWarning,
            stacklevel=2,
        )
