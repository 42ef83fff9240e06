"""How each kind of data is observed: one class for each likelihood (docs/methods/assessment.md).

The operating model draws data from a likelihood, and the assessment fits data by the same one. A
total, which is a catch or an index, is (...,). A composition is (..., row, bin). The leading axis
is years or replicates. A series' *precision* is a total's CV, or a composition's sample size.

To add a likelihood, write its class and list it at the end of this file. It needs no derivative.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from mse.common.arrays import Array, Backend, ratio, special_functions
from mse.interfaces.streams import Streams

TINY = 1e-12  # added to expected values, so that no logarithm meets a zero
SHARE_FLOOR = 1e-8  # what GMACS adds to shares, for the same reason
_ROWS_AND_BINS = (-2, -1)


@dataclass(frozen=True)
class Likelihood(ABC):
    """The distribution of a data series about its expected values.

    Its fields are its own parameters. A series gives them under the same names, and a fit may
    estimate them.
    """

    name: ClassVar[str]

    @classmethod
    def parameter_names(cls) -> list[str]:
        return [field.name for field in fields(cls) if field.name != "unused_bins"]

    @abstractmethod
    def data_terms(self, observed: Array, precision: Array) -> dict[str, Array]:
        """Return, by name, all that `value` needs to know of the data in each year.

        Each is (year,) or (year, row, bin). A fit works them out once, and not in each evaluation.
        """

    @abstractmethod
    def value(self, expected: Any, data: Mapping[str, Any], xp: Backend) -> Any:
        """Return each year's negative log likelihood, less its constant, from `data_terms`."""

    @abstractmethod
    def constant(self, observed: Array, precision: Array) -> Array:
        """Return what GMACS adds to each year's `value`, so that the two can be compared."""

    @abstractmethod
    def residuals(self, observed: Array, expected: Array, precision: Array) -> Array:
        """Return how far each observation lies above its expected value, in standard deviations."""

    @abstractmethod
    def draw(
        self, expected: Array, precision: float, streams: Streams, purpose: str, year: int
    ) -> Array:
        """Return one year's random observation for each replicate, from the stream `purpose`."""

    def without_error(self, expected: Array, precision: float) -> Array:
        """Return what `draw` would give if there were no sampling error."""
        return expected


@dataclass(frozen=True)
class TotalLikelihood(Likelihood):
    """A likelihood of catches or indices, whose errors have a variance V that follows from a CV.

    With an `added_cv`, V is the sum of the variances of that and of each year's own CV.
    """

    added_cv: Any = None

    @abstractmethod
    def variance_at(self, cv: Any, xp: Backend = np) -> Any:
        """Return the variance of errors that have this CV."""

    @abstractmethod
    def cv_at(self, variance: Any) -> Any:
        """Return the CV of errors that have this variance."""

    @abstractmethod
    def errors(self, observed: Array, expected: Array) -> Array:
        """Return the errors whose variance is V."""

    @abstractmethod
    def misfit(self, log_ratio: Any, xp: Backend) -> Any:
        """Return V x the negative log likelihood, at ln(observed / expected)."""

    def variance(self, cv: Any) -> Any:
        """Return V, for a year's own CV."""
        added = 0.0 if self.added_cv is None else self.variance_at(self.added_cv)
        return self.variance_at(cv) + added

    def full_cv(self, cv: Any) -> Any:
        """Return the CV of the whole error, which takes in any added CV."""
        return cv if self.added_cv is None else self.cv_at(self.variance(cv))

    def data_terms(self, observed: Array, precision: Array) -> dict[str, Array]:
        return {"log_observed": np.log(observed), "reciprocal": 1 / self.variance_at(precision)}

    def value(self, expected: Any, data: Mapping[str, Any], xp: Backend) -> Any:
        """Return misfit / V + ln(V / V0) / 2, where V0 is the variance of the year's own CV."""
        misfit = self.misfit(data["log_observed"] - xp.log(expected + TINY), xp)
        if self.added_cv is None:
            return misfit * data["reciprocal"]
        inflation = 1 + self.variance_at(self.added_cv, xp) * data["reciprocal"]  # V / V0
        return misfit * data["reciprocal"] / inflation + xp.log(inflation) / 2

    def constant(self, observed: Array, precision: Array) -> Array:
        return np.asarray(np.log(self.variance_at(precision)) / 2)

    def residuals(self, observed: Array, expected: Array, precision: Array) -> Array:
        return np.asarray(self.errors(observed, expected) / np.sqrt(self.variance(precision)))


class Lognormal(TotalLikelihood):
    """ln(observed / expected) is normal, with V = ln(1 + CV^2). The median is as expected."""

    name = "lognormal"

    def variance_at(self, cv: Any, xp: Backend = np) -> Any:
        return xp.log1p(cv**2)

    def cv_at(self, variance: Any) -> Any:
        return np.sqrt(np.expm1(variance))

    def errors(self, observed: Array, expected: Array) -> Array:
        return np.asarray(np.log(observed / expected))

    def misfit(self, log_ratio: Any, xp: Backend) -> Any:
        return log_ratio**2 / 2

    def draw(
        self, expected: Array, precision: float, streams: Streams, purpose: str, year: int
    ) -> Array:
        sd = np.sqrt(self.variance(precision))
        return np.asarray(expected * np.exp(sd * streams.normal(purpose, year)))


class MeanLognormal(Lognormal):
    """The same, but the mean is as expected: ln(observed / expected) is normal about -V / 2."""

    name = "lognormal_mean"

    def _mean_over_median(self, variance: Any, xp: Backend = np) -> Any:
        return xp.exp(variance / 2)

    def data_terms(self, observed: Array, precision: Array) -> dict[str, Array]:
        raised = observed * self._mean_over_median(self.variance_at(precision))
        return super().data_terms(raised, precision)

    def value(self, expected: Any, data: Mapping[str, Any], xp: Backend) -> Any:
        if self.added_cv is not None:  # the year's own part of V is in the data's terms
            expected = expected / self._mean_over_median(self.variance_at(self.added_cv, xp), xp)
        return super().value(expected, data, xp)

    def residuals(self, observed: Array, expected: Array, precision: Array) -> Array:
        median = expected / self._mean_over_median(self.variance(precision))
        return super().residuals(observed, median, precision)

    def draw(
        self, expected: Array, precision: float, streams: Streams, purpose: str, year: int
    ) -> Array:
        median = expected / self._mean_over_median(self.variance(precision))
        return super().draw(median, precision, streams, purpose, year)


class ConstantCv(TotalLikelihood):
    """observed / expected is normal about 1, with V = CV^2.

    It is fitted by a quasi-likelihood, which is unbiased for such errors. A normal likelihood is
    biased low if its sd follows the observation, and misses exact data if it follows the model.
    """

    name = "normal"
    _SMALLEST_SHARE: ClassVar[float] = 0.01  # of the expected value; a draw cannot be negative

    def variance_at(self, cv: Any, xp: Backend = np) -> Any:
        return cv**2

    def cv_at(self, variance: Any) -> Any:
        return np.sqrt(variance)

    def errors(self, observed: Array, expected: Array) -> Array:
        return np.asarray(observed / expected - 1)

    def misfit(self, log_ratio: Any, xp: Backend) -> Any:
        """Return r - 1 - ln r, with r = observed / expected."""
        return xp.expm1(log_ratio) - log_ratio

    def draw(
        self, expected: Array, precision: float, streams: Streams, purpose: str, year: int
    ) -> Array:
        share = 1 + np.sqrt(self.variance(precision)) * streams.normal(purpose, year)
        return np.asarray(expected * np.maximum(share, self._SMALLEST_SHARE))


def shares_of(amounts: Array) -> Array:
    """Turn amounts as (..., row, bin) into shares of all rows and bins; 0 where there are none."""
    return ratio(amounts, amounts.sum(axis=_ROWS_AND_BINS, keepdims=True))


def _expected_shares(expected: Any) -> Any:
    """Return the same of expected numbers, in a way that can be recorded.

    A real fit may give a whole group under one animal, and still fit its shares. So what keeps out
    0 / 0 must be far smaller than `TINY`.
    """
    numbers = expected + 1e-30
    return numbers / numbers.sum(axis=_ROWS_AND_BINS, keepdims=True)


@dataclass(frozen=True)
class CompositionLikelihood(Likelihood):
    """A likelihood of counts by row and bin. The `expected` numbers may be on any scale."""

    unused_bins: int = 0  # those above a plus group, which are always empty; it is no parameter

    def bin_count(self, by_bin: Any) -> int:
        """Return how many bins a sample has, in all its rows."""
        return int(math.prod(by_bin.shape[-2:])) - self.unused_bins

    @abstractmethod
    def variance_of_share(self, observed: Array, expected: Array) -> Array:
        """Return each bin's variance in a sample of one animal, from these two sets of shares."""

    def residuals(self, observed: Array, expected: Array, precision: Array) -> Array:
        """Return (observed share - expected share) / sqrt(variance / sample size)."""
        observed_shares, expected_shares = shares_of(observed), shares_of(expected)
        variance = self.variance_of_share(observed_shares, expected_shares)
        sd = np.sqrt(variance / precision[..., None, None])
        return ratio(observed_shares - expected_shares, sd)

    def draw(
        self, expected: Array, precision: float, streams: Streams, purpose: str, year: int
    ) -> Array:
        """Return multinomial counts. Where nothing is caught, nothing is measured."""
        sample_size = max(round(precision), 1)
        by_replicate = expected.reshape(len(expected), -1)
        all_shares = ratio(by_replicate, by_replicate.sum(axis=1, keepdims=True))
        counts = [
            generator.multinomial(sample_size if shares.any() else 0, shares)
            for generator, shares in zip(streams.generators(purpose, year), all_shares, strict=True)
        ]
        return np.array(counts, float).reshape(expected.shape)

    def without_error(self, expected: Array, precision: float) -> Array:
        return precision * shares_of(expected)


class Multinomial(CompositionLikelihood):
    """Each animal in the sample is drawn at random from the expected shares."""

    name = "multinomial"

    def data_terms(self, observed: Array, precision: Array) -> dict[str, Array]:
        return {"counts": observed, "sample_size": precision}

    def value(self, expected: Any, data: Mapping[str, Any], xp: Backend) -> Any:
        """Return -sum of count x ln(expected share), where ln share = ln number - ln total."""
        numbers = expected + TINY
        of_numbers = (data["counts"] * xp.log(numbers)).sum(axis=_ROWS_AND_BINS)
        return data["sample_size"] * xp.log(numbers.sum(axis=_ROWS_AND_BINS)) - of_numbers

    def constant(self, observed: Array, precision: Array) -> Array:
        """Return the sum of count x ln(observed share), so that a perfect fit scores 0."""
        log_shares = np.log(np.where(observed > 0, shares_of(observed), 1))
        return np.asarray((observed * log_shares).sum(axis=_ROWS_AND_BINS))

    def variance_of_share(self, observed: Array, expected: Array) -> Array:
        return np.asarray(expected * (1 - expected))


class FlooredMultinomial(Multinomial):
    """GMACS's multinomial. It adds 1e-8 to each expected share, which limits an outlier's pull."""

    name = "floored_multinomial"

    def value(self, expected: Any, data: Mapping[str, Any], xp: Backend) -> Any:
        """Return -sum of count x ln(expected share + 1e-8)."""
        return -(data["counts"] * xp.log(_expected_shares(expected) + SHARE_FLOOR)).sum(
            axis=_ROWS_AND_BINS
        )

    def constant(self, observed: Array, precision: Array) -> Array:
        """Return the sum of ln Gamma(count), over the bins with any, less ln Gamma(sample size)."""
        gammaln = special_functions(np).gammaln
        of_counts = gammaln(np.where(observed > 0, observed, 1)).sum(axis=_ROWS_AND_BINS)
        return np.asarray(of_counts - gammaln(precision))


class Robust(CompositionLikelihood):
    """Each bin's share is normal, but may be an outlier (Fournier and others, 1990).

    A bin adds -ln(exp(-n (p - o)^2 / (2 v)) + 0.01), where n is the sample size, p and o are the
    expected and observed shares, and v = o (1 - o) + 0.1 / bins.
    """

    name = "robust"
    _OUTLIER_FLOOR: ClassVar[float] = 0.01

    def _floored(self, shares: Any) -> Any:
        """Return shares that still sum to 1, but of which none is quite 0."""
        return (shares + SHARE_FLOOR) / (1 + self.bin_count(shares) * SHARE_FLOOR)

    def variance_of_share(self, observed: Array, expected: Array) -> Array:
        floored = self._floored(observed)
        return np.asarray(floored * (1 - floored) + 0.1 / self.bin_count(observed))

    def data_terms(self, observed: Array, precision: Array) -> dict[str, Array]:
        shares = shares_of(observed)
        variance = self.variance_of_share(shares, shares)
        steepness = -precision[:, None, None] / (2 * variance)
        return {"shares": self._floored(shares), "steepness": steepness}

    def value(self, expected: Any, data: Mapping[str, Any], xp: Backend) -> Any:
        gaps = self._floored(_expected_shares(expected)) - data["shares"]
        bells = xp.exp(data["steepness"] * gaps**2)
        return -xp.log(bells + self._OUTLIER_FLOOR).sum(axis=_ROWS_AND_BINS)

    def constant(self, observed: Array, precision: Array) -> Array:
        """Return the sum of ln(v / n) / 2."""
        shares = shares_of(observed)
        variance = self.variance_of_share(shares, shares) / precision[:, None, None]
        of_all_bins = np.log(variance).sum(axis=_ROWS_AND_BINS) / 2
        # An unused bin fits perfectly, and so adds a constant to `value`. Both are taken off.
        empty_variance = self.variance_of_share(0 * shares, 0 * shares)[:, 0, 0] / precision
        of_unused_bin = np.log(empty_variance) / 2 - math.log1p(self._OUTLIER_FLOOR)
        return np.asarray(of_all_bins - self.unused_bins * of_unused_bin)


# By the names that a series gives as its `distribution`, or as its `likelihood`.
OF_TOTALS: dict[str, type[TotalLikelihood]] = {
    kind.name: kind for kind in (Lognormal, MeanLognormal, ConstantCv)
}
OF_COMPOSITIONS: dict[str, type[CompositionLikelihood]] = {
    kind.name: kind for kind in (Multinomial, FlooredMultinomial, Robust)
}
