"""The estimators that see the truth: perfect knowledge, and the truth with a random error."""

from functools import cached_property
from typing import Annotated, ClassVar, NamedTuple

import numpy as np
from pydantic import Field

import mse
from mse import Array
from mse.population import Plausible, implausible, warn_of_implausible
from mse_estimators.error_model import ErrorModel

_PLAUSIBLE_ERRORS = Plausible("bias sd", "write 20% as 0.2", high=1)


class Perfect(mse.EstimationMethod):
    """The manager knows the truth."""

    sees_truth: ClassVar[bool] = True
    rates_by_replicate: ClassVar[bool] = True
    block_size: ClassVar[int] = 500

    def estimate(
        self, memory: None, seen: mse.View, year: int, streams: mse.Streams
    ) -> mse.Estimate:
        return mse.Estimate(seen)


class _LastErrors(NamedTuple):
    year: int
    log_errors: Array | None  # (replicate, quantity); None before the first assessment


class Shortcut(mse.EstimationMethod):
    """The truth, with one autocorrelated lognormal error a year on every number of animals.

    Attributes:
        bias: The mean relative error: 0.2 makes the estimates 20% too high.
        sd: The standard deviation of the log error.
        autocorrelation: The correlation of one year's log error with the next's.
        calibration: A table from `mse calibrate`, in place of those three. Each quantity in it has
            its own error, and rules can read no others.
    """

    sees_truth: ClassVar[bool] = True
    rates_by_replicate: ClassVar[bool] = True
    block_size: ClassVar[int] = 500

    bias: Annotated[float, Field(gt=-1, le=100)] = 0.0
    sd: Annotated[float, Field(ge=0, le=5)] = 0.1
    autocorrelation: Annotated[float, Field(gt=-1, lt=1)] = 0.7
    calibration: mse.Table | None = None

    @cached_property
    def _errors(self) -> ErrorModel:
        if self.calibration is not None:
            return ErrorModel.read(self.calibration)
        return ErrorModel.of(
            ("all",),
            np.array([self.bias]),
            np.array([self.sd]),
            np.array([self.autocorrelation]),
            np.eye(1),
        )

    def check(self, assumed: object) -> None:
        error_settings_given = self.model_fields_set & {"bias", "sd", "autocorrelation"}
        if self.calibration is not None and error_settings_given:
            raise mse.InputError(
                "give a calibration, or bias, sd and autocorrelation, but not both"
            )
        _ = self._errors  # reads the calibration, so that a bad one is refused now
        warn_of_implausible(implausible(self, [_PLAUSIBLE_ERRORS]), "estimator")

    def withholds(self, quantity: str) -> bool:
        # Otherwise a rule could read, with no error at all, a quantity that was not calibrated.
        return self.calibration is not None and quantity not in self._errors.names

    def prepare(self, assumed: object, history: mse.Data, year: int) -> _LastErrors:
        return _LastErrors(year - 1, None)

    def estimate(
        self, memory: _LastErrors, seen: mse.View, year: int, streams: mse.Streams
    ) -> mse.Estimate:
        """Put this year's error on the true view: on all its numbers, or on each quantity."""
        # The errors step through years without an assessment too, so that every schedule meets
        # the same ones.
        log_errors = memory.log_errors
        for skipped_year in range(memory.year + 1, year):
            log_errors = self._errors.step(log_errors, skipped_year, streams)
        log_errors = self._errors.step(log_errors, year, streams)
        memory = _LastErrors(year, log_errors)
        multipliers = self._errors.multipliers(log_errors).T
        by_quantity = dict(zip(self._errors.names, multipliers, strict=True))
        if self.calibration is None:
            return mse.Estimate(seen.scaled(by_quantity["all"]), memory)
        return mse.Estimate(seen, memory, multipliers=by_quantity)
