"""Turning a metric's relative settings into plain ones, which results can keep."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace

from mse.errors import InputError, SettingError, StudyWarning
from mse.performance.metric import DRIFTING, Measure, read_measures
from mse.registry import Registry


def in_own_currency(
    name: str, measure: Measure, start: Callable[[str], float | None], registry: Registry
) -> Measure:
    """`bmsy` is in the stock's spawning currency, so `mmb` is set against it only if it is that."""
    if not {"mmb", "bmsy"} <= set(measure.metric.needs()):
        return measure
    male, own = start("mmb"), start("ssb")
    if male is None or own is None or math.isclose(male, own):
        return measure
    cause = "this stock's bmsy is in another spawning currency than mmb"
    twin = measure.metric.plugin_name().replace("mmb", "ssb")
    if twin == measure.metric.plugin_name() or twin not in registry.names("metric"):
        raise InputError(f"{cause}; set ssb against it")
    warnings.warn(f"{cause}, so {name} is measured as {twin}", StudyWarning, stacklevel=2)
    return read_measures({name: {**measure.written, "name": twin}}, registry.build)[name]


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
