"""Settings that are valid, but do not do what their author may think."""

import warnings
from collections.abc import Mapping

from mse.errors import StudyWarning
from mse.loop.assessor import truth_lag
from mse.loop.trial import Trial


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
