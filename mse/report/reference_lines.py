"""The levels against which a variable is judged, to be drawn as lines across its chart."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from mse.common.arrays import Array
from mse.interfaces import conventional_names
from mse.interfaces.variables import Role
from mse.performance.metric import Measure
from mse.report import series

# The arguments of the built-in metrics that hold a variable, and the level to judge it by.
_JUDGED = ("of", "ssb", "mmb")
_LEVELS = ("limit", "target", "bmsy")
_POINTS_OF_ROLE: dict[Role, tuple[Role, ...]] = {
    "biomass": ("target_biomass", "upper_zone_edge", "lower_zone_edge"),
    "fishing": ("target_fishing",),
}
_NAMES = {
    **dict.fromkeys(("bmsy", "b_msy", "target"), "Target level"),
    **dict.fromkeys(("b_lim", "limit"), "Limit level"),
    "b_usr": "Healthy from",
    "unfished_ssb": "Unfished level",
}


class ReferenceLine(NamedTuple):
    """`times` x a `fixed` value, or else `times` x the yearly median of a stored `variable`."""

    label: str
    variable: str | None
    times: float = 1.0
    fixed: float | None = None

    def by_year(self, results: xr.Dataset, strategy: int, shares: series.Shares) -> Array:
        if self.fixed is not None:
            return np.full(results.sizes["year"], self.times * self.fixed)
        assert self.variable is not None
        _, median, _ = series.pooled_band(results, self.variable, strategy, shares)
        return np.asarray(self.times * median)


def reference_lines(
    results: xr.Dataset, name: str, measures: Mapping[str, Measure]
) -> list[ReferenceLine]:
    """Return the levels by which the metrics judge a variable, or else those of its role."""
    lines = {line.label: line for line in _of_metrics(results, name, measures)}
    if lines or name not in results:
        return list(lines.values())
    roles = series.declared_roles(results)
    wanted = _POINTS_OF_ROLE.get(results[name].attrs.get("role"), ())  # type: ignore[arg-type]
    if name == conventional_names.CURRENCY["biomass"] and not wanted:
        wanted = ("lower_zone_edge",)  # as in a pool, whose limit applies to what fishing leaves
    points = [roles[role] for role in wanted if role in roles]
    return [ReferenceLine(_name_of(results, point), point) for point in points]


def _of_metrics(
    results: xr.Dataset, name: str, measures: Mapping[str, Measure]
) -> Iterator[ReferenceLine]:
    for measure in measures.values():
        call = measure.metric.call
        judged = [call.inputs[key] for key in _JUDGED if key in call.inputs]
        has_level = any(key in call.inputs or key in call.constants for key in _LEVELS)
        if not (measure.metric.is_built_in and judged and has_level) or not _is_same(
            results, judged[0], name
        ):
            continue
        times = call.parameters.get("msst_fraction", call.parameters.get("times", 1))
        for key in _LEVELS:
            if key in call.constants:
                yield ReferenceLine(_NAMES[key], None, times, call.constants[key])
            elif key in call.inputs:
                point = call.inputs[key]
                label = _name_of(results, point)
                if "msst_fraction" in call.parameters:
                    label = "Overfished below"
                elif times != 1:
                    label = f"{100 * times:g}% of the {label[0].lower()}{label[1:]}"
                yield ReferenceLine(label, point, times, measure.fixed.get(point))


def _is_same(results: xr.Dataset, judged: str, name: str) -> bool:
    """Whether two names are of one variable, as `mmb` and `ssb` are in most crab stocks."""
    if judged == name or not {judged, name} <= set(results.data_vars):
        return judged == name
    first_trial = {"scenario": 0, "strategy": 0}
    one, other = (series.values(results, key, first_trial) for key in (judged, name))
    return bool(np.allclose(one, other, equal_nan=True))


def _name_of(results: xr.Dataset, point: str) -> str:
    attributes = results[point].attrs
    return str(_NAMES.get(point) or attributes.get("label") or attributes["long_name"])
