"""Turning a metric's relative settings into plain years and numbers, which results can keep."""

from collections.abc import Callable
from dataclasses import replace

from mse.errors import SettingError
from mse.performance.metric import DRIFTING, Measure


def settled(
    measure: Measure, years: range, start: Callable[[str], float | None], *, has_scenarios: bool
) -> Measure:
    """`start` gives a quantity of the base model in the first year, or None if it never moves."""
    display, written = measure.display, dict(measure.written)
    if display.first_years or display.last_years:
        own = (
            years[: display.first_years]
            if display.first_years
            else years[-(display.last_years or 0) :]
        )
        written = {key: written[key] for key in written if key not in ("first_years", "last_years")}
        written["years"] = [own[0], own[-1]]
    reference = display.reference
    if reference == "fixed" or (reference is None and has_scenarios):
        values = {name: start(name) for name in measure.metric.needs() if name in DRIFTING}
        if points := {name: value for name, value in values.items() if value is not None}:
            written["reference"] = points
        elif reference:
            raise SettingError(["reference"], f"the metric reads none of {', '.join(DRIFTING)}")
    shown = {key: written[key] for key in written if key in type(display).model_fields}
    return replace(measure, display=type(display).configure(shown), written=written)
