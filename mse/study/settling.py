"""Turning a metric's relative settings into plain ones, which results can keep."""

import math
import warnings
from collections.abc import Callable

from mse.common.errors import InputError, StudyWarning
from mse.performance.metric import Measure, read_measures
from mse.study.registry import Registry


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


def in_calendar_years(measure: Measure, years: range) -> Measure:
    """With a count of first or last years turned into the years themselves."""
    display = measure.display
    if display.first_years:
        window = years[: display.first_years]
    elif display.last_years:
        window = years[-display.last_years :]
    else:
        return measure
    return measure.rewritten(years=[window[0], window[-1]], first_years=None, last_years=None)
