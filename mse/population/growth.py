"""Growth at a molt: the chance of moving from each class to each other, as (from, to)."""

import importlib
import itertools
import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from mse.arrays import Array, Backend
from mse.errors import SettingError
from mse.population.curves import Form
from mse.population.structure import Structure
from mse.population.values import AboveZero, AnyNumber, Reads, Values
from mse.settings import Positive, one_of

_SMALLEST_INCREMENT = 1e-3
_SMOOTH_SHAPE = 5


class Growth(Form):
    def reach(self, classes: int) -> tuple[int, int]:
        """The most classes that an animal can move down and up, whatever the parameters."""
        return 0, classes


class MeanGrowth(Growth):
    """Growth about a mean that is a function of size."""

    @abstractmethod
    def size_after(self, sizes: Array, given: Mapping[str, Array], xp: Backend) -> Array: ...


class GammaGrowth(MeanGrowth):
    """The increment, or with `distribution = "size_after"` the new size, is gamma about its mean.

    A class gets the probability between its edges; with "density", it gets the increment's density
    at its upper edge, both increment and mean being measured as the 2020 snow crab model did. Moves
    of more than `max_classes` are dropped, as are moves past the last edge unless `plus_group`;
    each row is then rescaled to sum to 1.
    """

    scale: AboveZero
    distribution: Literal["increment", "size_after", "density"] = "increment"
    max_classes: Annotated[int, Field(ge=1)] | None = None
    plus_group: bool = True

    def reach(self, classes: int) -> tuple[int, int]:
        return 0, self.max_classes or classes

    def _mean(self, structure: Structure, given: Mapping[str, Array], xp: Backend) -> Any:
        """Of the gamma variable."""
        origin = {"increment": structure.sizes, "size_after": 0, "density": structure.edges[:-1]}
        mean = self.size_after(structure.sizes, given, xp) - origin[self.distribution]
        return xp.maximum(mean, _SMALLEST_INCREMENT)

    def evaluate(self, structure: Structure, given: Mapping[str, Array], xp: Backend) -> Any:
        sizes, count = structure.sizes, len(structure.sizes)
        band = min(self.max_classes or count, count - 1) + 1
        shape, scale = self._mean(structure, given, xp) / given["scale"], given["scale"]
        # Row i holds the moves to classes i, i + 1, ... Those past the last class have no width.
        target = np.arange(count)[:, None] + np.arange(band + 1)
        limits = structure.edges[np.minimum(target, count)]
        if self.distribution != "size_after":
            limits = np.maximum(limits - sizes[:, None], 0)
        if self.distribution == "density":
            # d^(shape - 1) exp(-d / scale)
            logs = (shape[..., None] - 1) * np.log(limits[:, 1:]) - limits[:, 1:] / scale[..., None]
            moves = xp.exp(logs - logs.max(axis=-1, keepdims=True))
        else:
            nodes = None if xp is np else self._quadrature_nodes(structure)
            moves = _gamma_between(limits, shape, scale, nodes, xp)
        if self.plus_group and self.distribution != "density":
            beyond = xp.maximum(1 - moves.sum(axis=-1, keepdims=True), 0)
            if self.distribution == "size_after":  # what lies below the present class is dropped
                shrunk = np.column_stack([0 * sizes, limits[:, 0]])
                beyond = xp.maximum(beyond - _gamma_between(shrunk, shape, scale, None, xp), 0)
            moves = moves + beyond * (target[:, :-1] == count - 1)
        # A row with nowhere to go stays put.
        moves = (moves + 1e-100 * (np.arange(band) == 0)) * (target[:, :-1] < count)
        moves = moves / moves.sum(axis=-1, keepdims=True)
        # Rows one longer than the matrix's, read back at its width, shift right by one each.
        padded = xp.pad(moves, ((0, 0), (0, 0), (0, count + 1 - band)))
        return padded.reshape(len(moves), -1)[:, : count * count].reshape(-1, count, count)

    def _quadrature_nodes(self, structure: Structure) -> int | None:
        """Gauss-Legendre nodes enough for about seven digits, or None if the density is rough."""
        arguments = {name: value.values for name, value in self if isinstance(value, Values)}
        corners = np.array(list(itertools.product(*({min(v), max(v)} for v in arguments.values()))))
        given = dict(zip(arguments, corners.T[:, :, None], strict=True))
        mean = self._mean(structure, given, np)
        if (mean / given["scale"]).min() < _SMOOTH_SHAPE:
            return None
        narrowest = np.sqrt(mean * given["scale"]).min()
        return int(4 + np.ceil(2 * np.diff(structure.edges).max() / narrowest))


def _gamma_between(
    limits: Array, shape: Array, scale: Array, nodes_needed: int | None, xp: Backend
) -> Any:
    """Gamma probabilities between neighbouring limits, as (period, from, move)."""
    if xp is np:
        from scipy.special import gammainc

        return np.maximum(np.diff(gammainc(shape[..., None], limits / scale[..., None])), 0)
    from jax.scipy import special

    if nodes_needed is None:
        x = np.maximum(limits, 1e-100) / scale[..., None]
        return xp.diff(special.gammainc(shape[..., None], x))
    # JAX's incomplete gamma function costs as much as all the rest of the objective, so where
    # the density is smooth it is integrated instead.
    nodes, weights = np.polynomial.legendre.leggauss(nodes_needed)
    half_width = np.diff(limits) / 2
    points = np.maximum(limits[:, :-1] + half_width * (1 + nodes[:, None, None]), 1e-9)
    constant = special.gammaln(shape) + shape * xp.log(scale)
    log_density = (
        (shape[:, None, :, None] - 1) * np.log(points)
        - points / scale[:, None, :, None]
        - constant[:, None, :, None]
    )
    return (xp.exp(log_density) * weights[:, None, None]).sum(axis=1) * half_width


class PowerGrowth(GammaGrowth):
    """Mean size after a molt is a power of size, through two given points."""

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
        # g(z) = A (z / zA)^k, with k = ln(B / A) / ln(zB / zA)
        position = np.log(sizes / self.small_size) / np.log(self.large_size / self.small_size)
        return given["small_after"] * xp.exp(
            position * xp.log(given["large_after"] / given["small_after"])
        )


class LinearGrowth(GammaGrowth):
    """The mean increment is intercept + slope z."""

    name = "linear"
    intercept: AnyNumber
    slope: AnyNumber

    def size_after(self, sizes: Array, given: Mapping[str, Array], xp: Backend) -> Any:
        return sizes + given["intercept"] + given["slope"] * sizes


def _normal_below(x: Array, xp: Backend) -> Any:
    return importlib.import_module("scipy.special" if xp is np else "jax.scipy.special").ndtr(x)


class NormalGrowth(MeanGrowth):
    """The increment is normal, about intercept + slope z. The last class is a plus group."""

    name = "normal"
    intercept: AnyNumber
    slope: AnyNumber
    cv: AboveZero

    def size_after(self, sizes: Array, given: Mapping[str, Array], xp: Backend) -> Any:
        return sizes + given["intercept"] + given["slope"] * sizes

    def evaluate(self, structure: Structure, given: Mapping[str, Array], xp: Backend) -> Any:
        sizes = structure.sizes
        mean = xp.maximum(self.size_after(sizes, given, xp) - sizes, _SMALLEST_INCREMENT)[..., None]
        needed = structure.edges[:-1] - sizes[:, None]
        past = _normal_below((mean - needed) / (given["cv"][..., None] * mean), xp)
        moves = xp.triu(-xp.diff(past, append=0.0))
        return moves / moves.sum(axis=-1, keepdims=True)


class KinkedGrowth(LinearGrowth):
    """Two lines that meet at the size `kink`, blended by a normal distribution of sd `width`."""

    name = "kinked"
    kink: AnyNumber
    slope_after: AnyNumber
    width: Positive = 0.5

    def size_after(self, sizes: Array, given: Mapping[str, Array], xp: Backend) -> Any:
        past = sizes - given["kink"]
        bend = (given["slope_after"] - given["slope"]) * past * _normal_below(past / self.width, xp)
        return super().size_after(sizes, given, xp) + bend


class MatrixGrowth(Growth):
    """A matrix, with a row for each class before the molt."""

    name = "matrix"
    rows: Annotated[Values, Reads("log", "move")]

    @model_validator(mode="after")
    def _rows_are_whole(self) -> Self:
        count = math.isqrt(len(self.rows.values) // len(self.rows.years or [0])) or 1
        for row, total in enumerate(np.reshape(self.rows.values, (-1, count)).sum(axis=1)):
            if abs(total - 1) > 0.01:
                cause = f"should sum to 1, but sums to {total:g}"
                raise SettingError(["rows", row % count + 1], cause)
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
        count = len(structure.sizes)
        return np.eye(count)[None, np.minimum(np.arange(count) + 1, count - 1)]


_FORMS: dict[str, type[Growth]] = {
    form.name: form
    for form in (PowerGrowth, LinearGrowth, KinkedGrowth, NormalGrowth, MatrixGrowth)
}
GrowthForm = Annotated[Growth, PlainValidator(lambda given: one_of(given, _FORMS, "growth form"))]
