"""All that a run's page is made from, and the forms in which its numbers reach the script."""

import base64
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mse.common.mass import mass_unit
from mse.performance.comparison import ACROSS, reference_shares
from mse.performance.metric import Measure
from mse.performance.summaries import Estimate
from mse.report.series import Shares
from mse.study.descriptions import Descriptions

Json = dict[str, Any]


@dataclass(frozen=True)
class Run:
    results: xr.Dataset
    measures: Mapping[str, Measure]  # the study's, and those that the page adds
    added: frozenset[str]  # the names of the latter
    metrics: pd.DataFrame
    estimates: Mapping[tuple[str, str, str], Estimate]
    study: Mapping[str, Any]  # as it was written
    descriptions: Descriptions | None  # None for an earlier release's run whose study is lost
    misleading: list[str]  # the scenarios whose data have faults
    shapes: pd.DataFrame  # of `mse.lookup`; may be empty, as may the next
    past: pd.DataFrame

    def names(self, dimension: str) -> list[Any]:
        return list(self.results[dimension].to_numpy().tolist())

    @property
    def unit(self) -> str:
        return mass_unit(self.study.get("unit", "t"))

    @property
    def units(self) -> list[str]:
        """The units of mass among which a reader may choose."""
        return list(dict.fromkeys(["t", "kt", "million lb", self.unit]))

    @cached_property
    def shares(self) -> Shares:
        return reference_shares(self.results)

    @cached_property
    def views(self) -> dict[str, Shares]:
        """What a reader may choose as the scenario: each alone, and the reference set as one."""
        views: dict[str, Shares] = {name: {name: 1.0} for name in self.names("scenario")}
        if len(self.shares) > 1:
            views[ACROSS] = self.shares
        return views


def packed(numbers: Any) -> str:
    """Numbers as little-endian 32-bit floats in base 64, which the page's script unpacks."""
    return base64.b64encode(np.asarray(numbers, "<f4").tobytes()).decode()


def plain(numbers: Any) -> Any:
    """Numbers as nested lists for JSON, which has no NaN."""
    values = np.asarray(numbers, float)
    return np.where(np.isfinite(values), values, None).tolist()  # type: ignore[call-overload]
