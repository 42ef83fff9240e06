"""Errors in several quantities at once, as `mse calibrate` measures them in a run with refits."""

from dataclasses import dataclass

import numpy as np

import mse
from mse import Array


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """Log errors are AR(1), each with its own sd and autocorrelation, and correlated in a year."""

    names: tuple[str, ...]
    bias: Array
    sd: Array
    autocorrelation: Array
    error_root: Array  # a matrix that turns independent normal draws into the first year's errors
    innovation_root: Array  # the same, for the part of each later year's errors that is new

    @classmethod
    def of(
        cls,
        names: tuple[str, ...],
        bias: Array,
        sd: Array,
        autocorrelation: Array,
        correlation: Array,
    ) -> "ErrorModel":
        """Build the model from each quantity's figures, and the correlations within a year."""
        # For the stationary covariance to be S, the innovations' must be S_ij (1 - rho_i rho_j).
        covariance = correlation * np.outer(sd, sd)
        innovations = covariance * (1 - np.outer(autocorrelation, autocorrelation))
        return cls(
            names, bias, sd, autocorrelation, _matrix_root(covariance), _matrix_root(innovations)
        )

    @classmethod
    def read(cls, table: mse.Table) -> "ErrorModel":
        """Read and check a table from `mse calibrate`, which has a row for each quantity."""
        names = tuple(table.text("quantity"))
        if len(set(names)) < len(names):
            raise mse.InputError(f"{table.path}: a quantity has two rows")
        ranges = {"bias": (-0.999, 100), "sd": (0, 5), "autocorrelation": (-1, 1)}
        columns = {}
        for column, (low, high) in (ranges | dict.fromkeys(names, (-1, 1))).items():
            columns[column] = table.numbers(column)
            wrong = np.flatnonzero((columns[column] < low) | (columns[column] > high))
            if wrong.size:
                raise mse.InputError(
                    f"{table.place(wrong[0], column)}: should be from {low} to {high}"
                )
        correlation = np.column_stack([columns[name] for name in names])
        is_symmetric = np.allclose(correlation, correlation.T, atol=1e-3)
        if not (is_symmetric and np.allclose(np.diag(correlation), 1)):
            raise mse.InputError(
                f"{table.path}: the correlations should be symmetric, with 1 on the diagonal"
            )
        return cls.of(
            names, columns["bias"], columns["sd"], columns["autocorrelation"], correlation
        )

    def step(self, error: Array | None, year: int, streams: mse.Streams) -> Array:
        """This year's log errors, as (replicate, quantity), from last year's if there are any."""
        draws = streams.normal("error", year, (len(self.names),))[:, None, :]
        if error is None:
            return np.asarray((draws * self.error_root).sum(axis=-1))
        return np.asarray(
            self.autocorrelation * error + (draws * self.innovation_root).sum(axis=-1)
        )

    def multipliers(self, error: Array) -> Array:
        """Turn log errors into factors with a mean of 1 + bias: (1 + bias) exp(e - sd^2 / 2)."""
        return np.asarray((1 + self.bias) * np.exp(error - self.sd**2 / 2))


def _matrix_root(covariance: Array) -> Array:
    """Return R such that R R' is the covariance, or the nearest valid one with its variances."""
    variances, axes = np.linalg.eigh(covariance)
    root = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
    return np.asarray(
        root * mse.ratio(np.sqrt(np.diag(covariance)), np.linalg.norm(root, axis=1))[:, None]
    )
