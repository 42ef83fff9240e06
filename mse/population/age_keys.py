"""How a series of a stock by age is recorded: its own ages, errors in ageing, or lengths."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator
from scipy.special import ndtr

from mse.common.arrays import Array
from mse.common.errors import InputError, SettingError
from mse.interfaces.settings import NonNegative, Positive, Settings
from mse.population.bins import Key
from mse.population.classes import Edges
from mse.population.structure import Structure

_AGE = re.compile(r"(\d{1,4})(\+?)", re.ASCII)
_NARROWEST = 1e-9  # an sd, so that one of 0 puts all animals in one bin


class Ages(NamedTuple):
    """The first and last ages that a series counts. A last that is written "6+" takes all older."""

    first: int
    last: int | str

    @property
    def has_plus_group(self) -> bool:
        return isinstance(self.last, str)

    @property
    def labels(self) -> range:
        return range(self.first, int(str(self.last).removesuffix("+")) + 1)

    def pooling(self, structure: Structure) -> Array:
        """Return the (stock's age, series' age) matrix of 1s that says where each is counted."""
        ages = structure.sizes
        if self.has_plus_group:
            ages = np.minimum(ages, self.labels[-1])
        return np.asarray(ages[:, None] == np.array(self.labels), float)

    def check_plus_group(self, labels: Sequence[float], *, is_marked: bool) -> None:
        """Refuse a table whose ages end otherwise than these. Its last `is_marked` as in 6+."""
        last = self.labels[-1]
        if self.has_plus_group and labels[-1] > last:
            raise InputError(
                f"goes on to age {labels[-1]:g}; add those to the plus group, {self.last}"
            )
        if is_marked and labels[-1] == last and not self.has_plus_group:
            raise InputError(f'ends in {last}+, so the series\' ages should end in "{last}+" too')

    def check(self, structure: Structure) -> None:
        youngest, oldest = structure.sizes[[0, -1]]
        if not youngest <= self.first <= self.labels[-1] <= oldest:
            raise InputError(f"should lie within the stock's, {youngest:g} to {oldest:g}")


def read_ages(given: object) -> Ages:
    """Read a study's [first, last], whose last may be such as "6+"."""
    pair = given if isinstance(given, list | tuple) and len(given) == 2 else ("", "")
    first, last = (_AGE.fullmatch(str(age)) for age in pair)
    if not (first and last) or first[2] or int(first[1]) > int(last[1]):
        raise InputError('needs the first and last ages, as [1, 4], or with a plus group [1, "4+"]')
    return Ages(int(first[1]), last[0] if last[2] else int(last[1]))


AgeRange = Annotated[Ages, PlainValidator(read_ages)]


class AgeingError(Settings):
    """An animal's age is read as normal, and rounded. By default the `mean` is its true age.

    Attributes:
        sd: The sd of the age that is read, in years: one number, or one for each true age.
        mean: The mean age that is read for each true age, in years.
    """

    sd: NonNegative | tuple[NonNegative, ...]
    mean: tuple[float, ...] | None = None

    def matrix(self, structure: Structure) -> Array:
        """Return the shares by (true age, age read). The first and last ages take the tails."""
        mean = structure.sizes if self.mean is None else _by_age(self.mean, structure, "mean")
        return normal_shares(mean, _by_age(self.sd, structure, "sd"), structure.edges)


class AgeLengthKey(Settings):
    """Length at age is normal, about a `mean` for each age, with a `cv` or an `sd`.

    Attributes:
        edges: The edges of the length bins. The first and last bins take the tails.
        mean: The mean length at each age, in the unit of the edges; or a table of those by sex.
        cv: The CV of length at age: one number, or one for each age.
        sd: The sd of length at age, in place of `cv`: one number, or one for each age.
    """

    edges: Annotated[Edges, Field(min_length=3)]
    mean: tuple[Positive, ...] | dict[str, tuple[Positive, ...]]
    cv: Annotated[float, Field(gt=0, le=1)] | tuple[Positive, ...] | None = None
    sd: Positive | tuple[Positive, ...] | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.cv is None) == (self.sd is None):
            raise InputError("give either cv or sd")
        if not (np.diff(self.edges) > 0).all():
            raise SettingError(["edges"], "each should be above the one before")
        return self

    def __hash__(self) -> int:
        return hash(repr(self))

    def matrices(self, structure: Structure) -> Array:
        """Return the shares by (sex or 1, age, length bin)."""
        means = [self.mean]
        if isinstance(self.mean, dict):
            if set(self.mean) != set(structure.sexes):
                raise SettingError(["mean"], f"needs just these: {', '.join(structure.sexes)}")
            means = [self.mean[sex] for sex in structure.sexes]
        mean = np.array([_by_age(of_sex, structure, "mean") for of_sex in means])
        if self.cv is None:
            sd = _by_age(self.sd, structure, "sd")
        else:
            sd = mean * _by_age(self.cv, structure, "cv")
        if mean.min() > self.edges[-1] or mean.max() < self.edges[0]:
            raise SettingError(["mean"], "lies wholly outside the edges; is it in their unit?")
        return normal_shares(mean, sd, np.array(self.edges))


def _by_age(given: object, structure: Structure, key: str) -> Array:
    """Return a setting's value for each age, from one number or a list."""
    values, count = np.array(given, float), len(structure.sizes)
    if values.ndim and len(values) != count:
        raise SettingError([key], f"has {len(values)} values, but the stock has {count} ages")
    return np.asarray(values + np.zeros(count))


def normal_shares(mean: Array, sd: Array, edges: Array) -> Array:
    """Return a normal distribution's shares between `edges`, as (..., bin), with open ends."""
    below_edge = ndtr((edges[1:-1] - mean[..., None]) / np.maximum(sd, _NARROWEST)[..., None])
    return np.asarray(np.diff(below_edge, prepend=0.0, append=1.0))


@lru_cache(maxsize=1000)
def key_of_ages(structure: Structure, ages: Ages | None, error: AgeingError | None) -> Key:
    """Return the key of an age composition: ages are read first, and then pooled."""
    shares = np.eye(len(structure.sizes)) if error is None else error.matrix(structure)
    labels = structure.sizes
    if ages is not None:
        shares, labels = shares @ ages.pooling(structure), np.array(ages.labels, float)
    return Key(labels, shares[None, None], are_ages=True)


@lru_cache(maxsize=1000)
def key_of_lengths(structure: Structure, lengths: AgeLengthKey) -> Key:
    """Return the key of a length composition."""
    edges = np.array(lengths.edges)
    return Key((edges[:-1] + edges[1:]) / 2, lengths.matrices(structure)[None])
