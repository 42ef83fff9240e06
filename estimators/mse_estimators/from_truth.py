"""Stand-ins for an assessment, which start from the truth and say so."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

import mse
from mse import Array


class Perfect(mse.EstimationMethod):
    """The manager knows the truth."""

    sees_truth: ClassVar[bool] = True

    def estimate(
        self, memory: None, seen: mse.View, year: int, streams: mse.Streams
    ) -> mse.Estimate:
        return mse.Estimate(seen)


class Shortcut(mse.EstimationMethod):
    """The truth, with one autocorrelated lognormal error a year on every number of animals."""

    sees_truth: ClassVar[bool] = True

    bias: Annotated[float, Field(gt=-1, le=100)] = 0.0
    sd: Annotated[float, Field(ge=0, le=5)] = 0.1
    autocorrelation: Annotated[float, Field(gt=-1, lt=1)] = 0.7

    def prepare(self, assumed: object, history: mse.Data, year: int) -> None:
        return None

    def estimate(
        self, memory: tuple[int, Array] | None, seen: mse.View, year: int, streams: mse.Streams
    ) -> mse.Estimate:
        # e is a stationary AR(1). It steps through years without an assessment too, so that
        # every schedule meets the same errors.
        last_year, error = memory or (year, self.sd * streams.normal("error", year))
        innovation_sd = self.sd * np.sqrt(1 - self.autocorrelation**2)
        for step in range(last_year + 1, year + 1):
            error = self.autocorrelation * error + innovation_sd * streams.normal("error", step)
        multiplier = (1 + self.bias) * np.exp(error - self.sd**2 / 2)
        return mse.Estimate(seen.scaled(multiplier), (year, error))
