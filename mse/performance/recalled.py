"""A stand-in for a metric whose code is not at hand, which knows only what the run measured.

Each value is filed under a digest of the numbers from which it came. So it is found for any choice
of scenarios and strategies, and never for other years, replicates or altered results.
"""

import base64
import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from mse.common.arrays import Array
from mse.interfaces.functions import Call
from mse.performance.metric import Metric
from mse.performance.summaries import Estimate

_DESCRIBED_FIELDS = ("unit", "heading", "summary", "codes", "better", "from_start")


def _absent_code() -> None:
    raise NotImplementedError("a recalled metric has no code")


class RecalledMetric(Metric):
    """A metric that is known only by its description, and by the values that a run stored."""

    stored_meaning: str
    stored_error: str | None  # what the metric raised in the run
    estimates: Mapping[str, Any]  # by digest: the value, and its deviations as text

    @property
    def is_built_in(self) -> bool:
        return False

    @property
    def meaning(self) -> str:
        return self.stored_meaning


def describe(metric: Metric) -> dict[str, Any]:
    """Return all of a metric but its code as plain data, with room for its error and estimates."""
    call = metric.call
    fields = {name: getattr(metric, name) for name in _DESCRIBED_FIELDS}
    return fields | {
        "call": [call.name, dict(call.parameters), dict(call.inputs), dict(call.constants)],
        "stored_meaning": metric.meaning,
        "stored_error": None,
        "estimates": {},
    }


def recalled(description: Mapping[str, Any]) -> RecalledMetric:
    """Return the stand-in for a metric, from the description that `describe` gave of it."""
    name, parameters, inputs, constants = description["call"]
    fields = {**description, "call": Call(name, _absent_code, parameters, inputs, constants)}
    return RecalledMetric.model_construct(**fields)


def as_plain_data(estimate: Estimate) -> tuple[float, str]:
    """Return an estimate's value, and its deviations as base64 text that keeps every bit."""
    deviations = np.asarray(estimate.deviations, "<f8").tobytes()
    return float(estimate.value), base64.b64encode(deviations).decode()


class Recall:
    """Takes a pool's place: it digests the metric's inputs, and looks up their value."""

    def __init__(self, metric: RecalledMetric) -> None:
        self._metric, self._digest = metric, hashlib.sha256()
        self.is_empty = True

    def add(self, inputs: Mapping[str, Array], failed: Array) -> None:
        """Add to the digest a block's inputs, and the mask of its replicates that `failed`."""
        self.is_empty = False
        for values in (failed, *inputs.values()):
            self._digest.update(repr(values.shape).encode())
            self._digest.update(np.ascontiguousarray(values, "<f8").tobytes())

    @property
    def digest(self) -> str:
        return self._digest.hexdigest()

    def result(self, clusters: Array) -> Estimate | None:
        """Return the stored estimate, or None if the run did not measure these very numbers.

        Its error already allows for the `clusters`.
        """
        if self.digest not in self._metric.estimates:
            return None
        value, deviations = self._metric.estimates[self.digest]
        return Estimate(value, np.frombuffer(base64.b64decode(deviations), "<f8"))
