"""Growth at a molt: the chance of moving from each class to each other, as (period, from, to)."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from mse.common.arrays import Array, Backend, special_functions
from mse.common.errors import SettingError
from mse.interfaces.settings import Positive, one_of
from mse.population.curves import Form
from mse.population.structure import Structure
from mse.population.values import AboveZero, AnyNumber, Reads, Values

_SMALLEST_INCREMENT = 1e-3


class Growth(Form):
    """A form whose `evaluate` gives a growth matrix for each period."""

    def reach(self, classes: int) -> tuple[int, int]:
        """The most classes that an animal can move down and up, whatever the parameters."""
        return 0, classes


class MeanGrowth(Growth):
    """Growth about a mean that is a function of size."""

    @abstractmethod
    def size_after(self, sizes: Array, given: Mapping[str, Array], xp: Backend) -> Array:
        """The mean size after one molt of animals of these sizes, as (period, size)."""


class GammaGrowth(MeanGrowth):
    """The increment, or with `distribution = "size_after"` the new size, is gamma about its mean.

    A class gets the probability between its edges; with "density", it gets the increment's density
    at its upper edge, both increment and mean being measured as the 2020 snow crab model did. With
    "normal", what would shrink stays in its class, and the last class takes all above it. Each row
    is rescaled to sum to 1 once any moves have been dropped.

    Attributes:
        scale: The gamma distribution's scale, in units of size; the variance is mean x scale. With
            "normal" it is the sd.
        distribution: What is gamma: the "increment", or the "size_after" the molt, as in GMACS. Or
            "density", as in the 2020 snow crab model; or "normal", for a normal increment.
        max_classes: The most classes that an animal can move up in one molt. Longer moves are
            dropped.
        plus_group: Whether growth past the last edge ends in the last class, and is not dropped. It
            has no effect with "density" or "normal".
        largest_size: No animal grows past the class that holds this size.
    """

    scale: AboveZero
    distribution: Literal["increment", "size_after", "density", "normal"] = "increment"
    max_classes: Annotated[int, Field(ge=1)] | None = None
    plus_group: bool = True
    largest_size: Positive | None = None

    def reach(self, classes: int) -> tuple[int, int]:
        return 0, self.max_classes or classes

    def _mean(self, structure: Structure, given: Mapping[str, Array], xp: Backend) -> Any:
        """The mean of what is random, an increment or a new size, as (period, size)."""
        measured_from = {
            "increment": structure.sizes,
            "normal": structure.sizes,
            "size_after": 0,
            "density": structure.edges[:-1],
        }
        mean = self.size_after(structure.sizes, given, xp) - measured_from[self.distribution]
        return xp.maximum(mean, _SMALLEST_INCREMENT)

    def evaluate(self, structure: Structure, given: Mapping[str, Array], xp: Backend) -> Any:
        """The growth matrices, (period, from, to), with rows that sum to 1."""
        class_count = len(structure.sizes)
        reached = structure.class_of(self.largest_size or math.inf) + 1
        mean = self._mean(structure, given, xp)[:, :reached]
        up_to_largest = replace(structure, edges=structure.edges[: reached + 1])
        matrices = _band_as_matrix(self._moves(up_to_largest, mean, given["scale"], xp), xp)
        if reached == class_count:
            return matrices
        above = class_count - reached
        staying_put = np.diag(np.arange(class_count) >= reached)
        return xp.pad(matrices, ((0, 0), (0, above), (0, above))) + staying_put

    def _moves(self, structure: Structure, mean: Array, scale: Array, xp: Backend) -> Any:
        """The chances that an animal stays in its class, moves up one, moves up two, and so on.

        They are (period, from, move), since only that band of the matrix can be above 0.
        """
        sizes, class_count = structure.sizes, len(structure.sizes)
        move_count = min(self.max_classes or class_count, class_count - 1) + 1
        shape = mean / scale

        # Row i holds the edges of classes i, i + 1, ... Those past the last class have no width.
        edge_index = np.arange(class_count)[:, None] + np.arange(move_count + 1)
        new_class = edge_index[:, :-1]
        limits = structure.edges[np.minimum(edge_index, class_count)]
        if self.distribution != "size_after":
            limits = np.maximum(limits - sizes[:, None], 0)  # as increments

        if self.distribution == "normal":
            deviates = (limits[:, 1:] - mean[..., None]) / scale[..., None]
            is_last = new_class >= class_count - 1
            below_top = xp.where(is_last, 1.0, special_functions(xp).ndtr(deviates))
            moves = xp.diff(below_top, prepend=0.0)
        elif self.distribution == "density":
            moves = _relative_gamma_density(limits[:, 1:], shape, scale, xp)
        else:
            moves = _gamma_between(limits, shape, scale, xp)
            if self.plus_group:
                beyond = xp.maximum(1 - moves.sum(axis=-1, keepdims=True), 0)
                if self.distribution == "size_after":  # what lies below the class is dropped
                    below_class = np.column_stack([0 * sizes, limits[:, 0]])
                    shrinking = _gamma_between(below_class, shape, scale, xp)
                    beyond = xp.maximum(beyond - shrinking, 0)
                moves = moves + beyond * (new_class == class_count - 1)

        # A tiny chance of no growth keeps a row with nowhere to go in its class.
        staying = np.arange(move_count) == 0
        moves = (moves + 1e-100 * staying) * (new_class < class_count)
        return moves / moves.sum(axis=-1, keepdims=True)


def _band_as_matrix(moves: Array, xp: Backend) -> Any:
    """Turn (period, from, classes moved up) into square matrices, (period, from, to)."""
    period_count, class_count, move_count = moves.shape
    # Rows one longer than the matrix's, read back at its width, shift right by one each.
    padded = xp.pad(moves, ((0, 0), (0, 0), (0, class_count + 1 - move_count)))
    flat = padded.reshape(period_count, -1)[:, : class_count * class_count]
    return flat.reshape(-1, class_count, class_count)


def _relative_gamma_density(increments: Array, shape: Array, scale: Array, xp: Backend) -> Any:
    """The gamma density at increments d, as (period, from, move), scaled to 1 at a row's peak."""
    # d^(shape - 1) exp(-d / scale)
    log_density = (shape[..., None] - 1) * np.log(increments) - increments / scale[..., None]
    return xp.exp(log_density - xp.max(log_density, axis=-1, keepdims=True))


def _gamma_between(limits: Array, shape: Array, scale: Array, xp: Backend) -> Any:
    """Gamma probabilities between neighbouring `limits`, as (period, from, move)."""
    # At 0 itself, the slope of the gamma distribution is not finite.
    scaled_limits = np.maximum(limits, 1e-100) / scale[..., None]
    below_limit = special_functions(xp).gammainc(shape[..., None], scaled_limits) * (limits > 0)
    return xp.maximum(xp.diff(below_limit), 0)


class PowerGrowth(GammaGrowth):
    """Mean size after a molt is a power of size, through two given points.

    Attributes:
        small_size: The size of a small animal before its molt.
        large_size: The size of a large animal before its molt.
        small_after: The mean size of the small animal after its molt.
        large_after: The mean size of the large animal after its molt.
    """

    name = "power"
    small_size: Positive
    large_size: Positive
    small_after: AboveZero
    large_after: AboveZero

    @model_validator(mode="after")
    def _sizes_in_order(self) -> Self:
        if self.large_size <= self.small_size:
            raise SettingError(["large_size"], "should be above small_size")
        return self

    def size_after(self, sizes: Array, given: Mapping[str, Array], xp: Backend) -> Any:
        # g(z) = A (z / zA)^k, with k = ln(B / A) / ln(zB / zA), where an animal of the small
        # size zA grows to A, and one of the large size zB to B.
        position = np.log(sizes / self.small_size) / np.log(self.large_size / self.small_size)
        log_ratio_after = xp.log(given["large_after"] / given["small_after"])
        return given["small_after"] * xp.exp(position * log_ratio_after)


class LinearGrowth(GammaGrowth):
    """The mean increment is intercept + slope z.

    Attributes:
        intercept: The mean increment at a size of 0, in units of size.
        slope: The change in the mean increment for each unit of size before the molt.
    """

    name = "linear"
    intercept: AnyNumber
    slope: AnyNumber

    def size_after(self, sizes: Array, given: Mapping[str, Array], xp: Backend) -> Any:
        return sizes + given["intercept"] + given["slope"] * sizes


class GrowthBySize(GammaGrowth):
    """The mean increment of each class is given.

    Attributes:
        increments: The mean increment at a molt for each class, in units of size.
    """

    name = "by_size"
    increments: Annotated[Values, Reads("log", "size")]

    def size_after(self, sizes: Array, given: Mapping[str, Array], xp: Backend) -> Any:
        return sizes + given["increments"]


class NormalGrowth(MeanGrowth):
    """The increment is normal, about intercept + slope z. The last class is a plus group.

    Attributes:
        intercept: The mean increment at a size of 0, in units of size.
        slope: The change in the mean increment for each unit of size before the molt.
        cv: The sd of the increment, as a share of its mean.
    """

    name = "normal"
    intercept: AnyNumber
    slope: AnyNumber
    cv: AboveZero

    def size_after(self, sizes: Array, given: Mapping[str, Array], xp: Backend) -> Any:
        return sizes + given["intercept"] + given["slope"] * sizes

    def evaluate(self, structure: Structure, given: Mapping[str, Array], xp: Backend) -> Any:
        """The growth matrices, (period, from, to), from a normal increment. No animal shrinks."""
        sizes = structure.sizes
        increment = self.size_after(sizes, given, xp) - sizes
        mean = xp.maximum(increment, _SMALLEST_INCREMENT)[..., None]
        to_lower_edge = structure.edges[:-1] - sizes[:, None]  # (from, to)
        sd = given["cv"][..., None] * mean
        passes_lower_edge = special_functions(xp).ndtr((mean - to_lower_edge) / sd)
        # An animal lands in a class if it passes that class's lower edge but not the next one's.
        moves = xp.triu(-xp.diff(passes_lower_edge, append=0.0))
        return moves / moves.sum(axis=-1, keepdims=True)


class KinkedGrowth(LinearGrowth):
    """Two lines that meet at the size `kink`, blended by a normal distribution of sd `width`.

    Attributes:
        kink: The size before the molt at which the slope changes.
        slope_after: The slope of the mean increment above the kink.
        width: The sd over which one line blends into the other, in units of size.
    """

    name = "kinked"
    kink: AnyNumber
    slope_after: AnyNumber
    width: Positive = 0.5

    def size_after(self, sizes: Array, given: Mapping[str, Array], xp: Backend) -> Any:
        # g(z) = first line + (slope_after - slope) (z - kink) Phi((z - kink) / width)
        past_kink = sizes - given["kink"]
        slope_change = given["slope_after"] - given["slope"]
        bend = slope_change * past_kink * special_functions(xp).ndtr(past_kink / self.width)
        return super().size_after(sizes, given, xp) + bend


class MatrixGrowth(Growth):
    """A matrix, with a row for each class before the molt.

    Attributes:
        rows: The chances of moving from each class to each class; a row sums to 1. Give them
            inline, or in a table with the columns `size` and `to`.
    """

    name = "matrix"
    rows: Annotated[Values, Reads("log", "move")]

    @model_validator(mode="after")
    def _rows_sum_to_one(self) -> Self:
        # The values are flat: one square matrix after another, if growth changes in steps.
        matrix_count = len(self.rows.years) if self.rows.years else 1
        class_count = math.isqrt(len(self.rows.values) // matrix_count) or 1
        row_sums = np.reshape(self.rows.values, (-1, class_count)).sum(axis=1)
        for row, row_sum in enumerate(row_sums):
            if abs(row_sum - 1) > 0.01:
                cause = f"should sum to 1, but sums to {row_sum:g}"
                raise SettingError(["rows", row % class_count + 1], cause)
        return self

    def reach(self, classes: int) -> tuple[int, int]:
        return classes, classes

    def evaluate(self, structure: Structure, given: Mapping[str, Array], xp: Backend) -> Any:
        rows = given["rows"].reshape(-1, len(structure.sizes), len(structure.sizes))
        return rows / rows.sum(axis=-1, keepdims=True)


class Ageing(Growth):
    """Each age moves up by one, and the last is a plus group."""

    name = "ageing"

    def reach(self, classes: int) -> tuple[int, int]:
        return 0, 1

    def evaluate(self, structure: Structure, given: Mapping[str, Array], xp: Backend) -> Array:
        age_count = len(structure.sizes)
        next_age = np.minimum(np.arange(age_count) + 1, age_count - 1)
        return np.eye(age_count)[None, next_age]


_FORMS: dict[str, type[Growth]] = {
    form.name: form
    for form in (PowerGrowth, LinearGrowth, KinkedGrowth, GrowthBySize, NormalGrowth, MatrixGrowth)
}
GrowthForm = Annotated[Growth, PlainValidator(lambda given: one_of(given, _FORMS, "growth form"))]
