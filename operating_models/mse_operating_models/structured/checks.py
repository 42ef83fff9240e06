"""Checks of a structured model's changes, events and latest surveys, made before a run."""

import warnings
from collections.abc import Mapping

import numpy as np

import mse
from mse.population import Population
from mse_operating_models.structured.dynamics import Dynamics
from mse_operating_models.structured.robustness import Change, Event

_LARGEST_MISFIT = 3.0  # standard deviations


def check_changes(changes: Mapping[str, Change], population: Population, years: range) -> None:
    """Refuse a change that names no parameter, or that starts before the projected `years`."""
    for name, change in changes.items():
        try:
            population.parameters.matching(change.parameter)
        except mse.InputError as error:
            raise mse.SettingError(["changes", name, "parameter"], str(error)) from None
        if change.parameter.startswith("recruitment.curve."):
            cause = "the curve cannot change over time; use recruitment.future.multiplier"
            raise mse.SettingError(["changes", name, "parameter"], cause)
        first = min(change.times.labels or years)
        if first < years.start:
            cause = f"starts in {first}, but changes begin with the projection, in {years.start}"
            raise mse.SettingError(["changes", name, "times"], cause)


def check_events(events: Mapping[str, Event], dynamics: Dynamics, years: range) -> None:
    """Refuse an event that reaches no animals, or that falls before the projected `years`."""
    for name, event in events.items():
        mature = dynamics.conditions(years.start).rates.mature
        if not event.share_exposed(dynamics.population, mature).any():
            raise mse.SettingError(["events", name], "the stock has no such animals")
        if min(event.years or years) < years.start:
            raise mse.SettingError(["events", name, "years"], f"should be from {years.start} on")


def warn_of_misfit(dynamics: Dynamics, name: str, only_in: int | None = None) -> None:
    """Warn if the latest real value of the index `name` is far from what the true stock gives.

    With `only_in`, a latest value of any other year is passed over.
    """
    latest = dynamics.latest_survey(name)
    if latest is None or only_in not in (None, latest.year):
        return
    misfit = dynamics.misfit(name, latest)
    log_sd = dynamics.population.stock.data[name].log_sd
    if misfit > 0 and abs(np.log(misfit)) > _LARGEST_MISFIT * log_sd:
        warnings.warn(
            f"{name} in {latest.year} is {misfit:.2g} times what the operating model expects, and "
            f'a survey does not move the true stock. Set model.today.survey = "{name}", give the '
            "recent recruitment, or fit the stock again.",
            mse.StudyWarning,
            stacklevel=2,
        )
