"""Functions of size, or of age: selectivity, retention, maturity, molting, weight and mortality.

In the formulas, z is the midpoint of a class. A period is a run of years in which no argument of
a curve changes.
"""

import math
import numbers
import re
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from mse.common.arrays import Array, Backend, special_functions
from mse.common.errors import InputError, SettingError
from mse.interfaces.settings import Positive, Settings, one_of
from mse.population.formulas import Formula
from mse.population.structure import Structure
from mse.population.values import (
    ONE,
    ZERO,
    AboveZero,
    AnyNumber,
    Reads,
    Share,
    Values,
    ZeroOrMore,
    is_steps,
)

_GROUP_NAME = re.compile(r"all|((im)?mature_?)?((fe)?male)?")


class Form(Settings):
    """A formula whose arguments are parameters of the stock."""

    name: ClassVar[str]

    @abstractmethod
    def evaluate(self, structure: Structure, given: Mapping[str, Array], xp: Backend) -> Array:
        """The curve as (period, size), from arguments that each have a row for each period."""


def logistic(x: Array, xp: Backend) -> Any:
    """Return 1 / (1 + exp(-x))."""
    return special_functions(xp).expit(x)


class Constant(Form):
    """The same amount, value x multiplier, in every class.

    Attributes:
        value: The amount, in the unit of the setting that the curve is for.
        multiplier: A factor on the value, which may have its own steps by year.
    """

    name = "constant"
    value: ZeroOrMore
    multiplier: ZeroOrMore = ONE

    def evaluate(self, structure: Structure, given: Mapping[str, Array], xp: Backend) -> Any:
        return given["value"] * given["multiplier"]


class Number(Form):
    """One number that is no function of size.

    Attributes:
        value: The number.
    """

    value: AnyNumber

    def evaluate(self, structure: Structure, given: Mapping[str, Array], xp: Backend) -> Array:
        return given["value"]


class Amount(Number):
    """One such number that is above 0, and so is estimated as its log."""

    value: AboveZero


class ConstantShare(Form):
    """The same share, from 0 to 1, in every class.

    Attributes:
        value: The share.
    """

    name = "constant"
    value: Share

    def evaluate(self, structure: Structure, given: Mapping[str, Array], xp: Backend) -> Array:
        return given["value"]


class Logistic(Form):
    """maximum / (1 + exp(-slope (z - midpoint))), where slope = ln 19 / width.

    Attributes:
        midpoint: The size or age at which the curve is halfway up.
        slope: How steeply it rises, per unit of size or age. Give this or `width`.
        width: The distance in size or age from 50% to 95%.
        maximum: The share at which it levels off.
        scale_at: A size or age at which the curve is scaled to equal `maximum`.
        falling: Whether the curve is mirrored about its midpoint, so that it falls.
    """

    name = "logistic"
    midpoint: AnyNumber
    slope: AboveZero | None = None
    width: AboveZero | None = None
    maximum: Share = ONE
    scale_at: Positive | None = None
    falling: bool = False

    @model_validator(mode="after")
    def _has_one_steepness(self) -> Self:
        if (self.slope is None) == (self.width is None):
            raise InputError("give either slope or width")
        return self

    def evaluate(self, structure: Structure, given: Mapping[str, Array], xp: Backend) -> Any:
        # maximum / (1 + exp(-slope (z - midpoint))), at each class's midpoint z
        slope = given["slope"] if self.slope else math.log(19) / given["width"]
        if self.falling:
            slope = -slope
        asymptote = given["maximum"]
        if self.scale_at is not None:  # the curve reaches `maximum` at that size
            asymptote = asymptote / logistic(slope * (self.scale_at - given["midpoint"]), xp)
        return asymptote * logistic(slope * (structure.sizes - given["midpoint"]), xp)


class Dome(Form):
    """A rising logistic times a falling one, whose midpoint lies `gap` further on.

    Attributes:
        midpoint: The size or age at which the rising curve is at 50%.
        slope: How steeply it rises, per unit of size or age.
        gap: The distance in size or age from `midpoint` to where the falling curve is at 50%.
        falling_slope: How steeply it falls, per unit of size or age.
    """

    name = "dome"
    midpoint: AnyNumber
    slope: AboveZero
    gap: AboveZero
    falling_slope: AboveZero

    def evaluate(self, structure: Structure, given: Mapping[str, Array], xp: Backend) -> Any:
        distance = structure.sizes - given["midpoint"]
        rising = logistic(given["slope"] * distance, xp)
        falling = logistic(given["falling_slope"] * (given["gap"] - distance), xp)
        return rising * falling


class DoubleNormal(Form):
    """A bell that is 1 at `peak`, with one sd below that size and another above it.

    Attributes:
        peak: The size or age at which the curve is 1.
        rising_sd: The bell's sd below the peak, in units of size or age.
        falling_sd: The bell's sd above the peak, in units of size or age.
    """

    name = "double_normal"
    peak: AnyNumber
    rising_sd: AboveZero
    falling_sd: AboveZero

    def evaluate(self, structure: Structure, given: Mapping[str, Array], xp: Backend) -> Any:
        # exp(-((z - peak) / sd)^2 / 2)
        distance = structure.sizes - given["peak"]
        below = xp.minimum(distance, 0) / given["rising_sd"]
        above = xp.maximum(distance, 0) / given["falling_sd"]
        return xp.exp(-(below**2 + above**2) / 2)


class Ramp(Form):
    """A straight line from 0 up to 1 at `full_size`, and 1 beyond.

    Attributes:
        full_size: The size or age at which the line reaches 1.
        slope: Its rise per unit of size or age.
    """

    name = "ramp"
    full_size: AnyNumber
    slope: AboveZero

    def evaluate(self, structure: Structure, given: Mapping[str, Array], xp: Backend) -> Any:
        return xp.clip(1 - given["slope"] * (given["full_size"] - structure.sizes), 0, 1)


class Power(Form):
    """scale z^exponent, at each class's midpoint, or `averaged` over the class.

    Attributes:
        scale: The value at a size of 1. For a weight it is in kg.
        exponent: The power to which size is raised.
        averaged: Whether a class gets the curve's mean between its edges, in place of the value at
            its midpoint.
    """

    name = "power"
    scale: AboveZero
    exponent: AnyNumber
    averaged: bool = False

    def evaluate(self, structure: Structure, given: Mapping[str, Array], xp: Backend) -> Any:
        if self.averaged:
            # The mean of z^b from l to u is (u^(b + 1) - l^(b + 1)) / ((b + 1) (u - l)).
            power, edges = given["exponent"] + 1, structure.edges
            return given["scale"] * xp.diff(edges**power) / (power * xp.diff(edges))
        return given["scale"] * structure.sizes ** given["exponent"]


class VonBertalanffy(Form):
    """Weight at age a: scale L^exponent, with L = max_length (1 - exp(-rate (a - age_at_zero))).

    Attributes:
        max_length: The length that old animals approach, L infinity.
        rate: The growth coefficient k, per year.
        age_at_zero: The age at which length would be 0, t0, in years.
        scale: The weight at a length of 1, in kg.
        exponent: The power to which length is raised.
    """

    name = "von_bertalanffy"
    max_length: AboveZero
    rate: AboveZero
    age_at_zero: AnyNumber = ZERO
    scale: AboveZero
    exponent: AnyNumber

    def evaluate(self, structure: Structure, given: Mapping[str, Array], xp: Backend) -> Any:
        if structure.axis != "age":
            raise SettingError(["name"], "this curve needs classes that are ages")
        ages = structure.sizes
        years_of_growth = xp.maximum(ages - given["age_at_zero"], 1e-9)
        length = -given["max_length"] * xp.expm1(-given["rate"] * years_of_growth)
        return given["scale"] * length ** given["exponent"]


class FirstClass(Form):
    """1 in the first class and 0 in the others, which is how recruits enter a stock by age."""

    name = "first_class"

    def evaluate(self, structure: Structure, given: Mapping[str, Array], xp: Backend) -> Array:
        return np.eye(1, len(structure.sizes))


class BySize(Form):
    """A value for each class, given directly.

    Attributes:
        values: One value for each class: a list, lists by year, or a table's `{ file, column }`.
    """

    name = "by_size"
    values: Annotated[Values, Reads("log", "size")]

    def evaluate(self, structure: Structure, given: Mapping[str, Array], xp: Backend) -> Array:
        return structure.shifted(given["values"])


class AmountBySize(BySize):
    """An amount for each class, times one multiplier.

    Attributes:
        multiplier: A factor on all the values, which may have its own steps by year.
    """

    multiplier: ZeroOrMore = ONE

    def evaluate(self, structure: Structure, given: Mapping[str, Array], xp: Backend) -> Any:
        return given["values"] * given["multiplier"]


class ShareBySize(BySize):
    """A share, from 0 to 1, for each class.

    Attributes:
        values: One share for each class: a list, lists by year, or a table's `{ file, column }`.
    """

    values: Annotated[Values, Reads("logit", "size")]


class Relative(BySize):
    """A selectivity for each class, which may pass 1. With `scale_at` it is 1 at that size.

    Attributes:
        scale_at: A size or age. All the values are divided by that of its class.
    """

    name = "relative"
    scale_at: Positive | None = None

    def evaluate(self, structure: Structure, given: Mapping[str, Array], xp: Backend) -> Any:
        values = given["values"]
        if self.scale_at is not None:
            values = values / values[:, [structure.class_of(self.scale_at)]]
        return structure.shifted(values)


class WeightBySize(BySize):
    """A weight in kg for each class.

    Attributes:
        values: One weight in kg for each class: a list, lists by year, or a table's
            `{ file, column }`.
    """

    values: Annotated[Values, Reads("log", "size", unit="kg")]


class GammaShares(Form):
    """The relative numbers of recruits by size: a gamma density, scaled to a peak of 1.

    It is d^(mean / scale - 1) exp(-d / scale), with d the distance from the smallest edge.

    Attributes:
        mean: The mean distance of a recruit's size from the smallest edge.
        scale: The gamma distribution's scale, in units of size. The variance is mean x scale.
    """

    name = "gamma"
    mean: AboveZero
    scale: AboveZero

    def evaluate(self, structure: Structure, given: Mapping[str, Array], xp: Backend) -> Any:
        distance = structure.sizes - structure.edges[0]
        exponent = given["mean"] / given["scale"] - 1
        log_density = exponent * xp.log(distance) - distance / given["scale"]
        return xp.exp(log_density - xp.max(log_density, axis=-1, keepdims=True))


class GammaSizes(Form):
    """The shares of recruits by class, when their size is gamma with this `mean` and `scale`.

    Attributes:
        mean: The mean size of a recruit.
        scale: The gamma distribution's scale, in units of size. The variance is mean x scale.
        largest_size: No recruit enters above the class that holds this size.
    """

    name = "gamma_sizes"
    mean: AboveZero
    scale: AboveZero
    largest_size: Positive | None = None

    def evaluate(self, structure: Structure, given: Mapping[str, Array], xp: Backend) -> Any:
        class_count = len(structure.sizes)
        entered = structure.class_of(self.largest_size or math.inf) + 1
        # At 0 itself, the slope of the gamma distribution is not finite.
        edges = np.maximum(structure.edges[: entered + 1], 1e-100)
        shape = given["mean"] / given["scale"]
        below_edge = special_functions(xp).gammainc(shape, edges / given["scale"])
        return xp.pad(xp.maximum(xp.diff(below_edge), 0), ((0, 0), (0, class_count - entered)))


def _in_long_form(given: object, *, may_be_constant: bool) -> object:
    """Spell out a curve that a study wrote without a `name`; return anything else as it is.

    A number, or numbers by year, is a constant. A list, lists by year or a file is by size.
    """
    if isinstance(given, numbers.Real | Formula) and may_be_constant:
        return {"name": "constant", "value": given}
    if isinstance(given, list):
        return {"name": "by_size", "values": given}
    if not isinstance(given, Mapping) or "name" in given:
        return given
    by_year = is_steps(given)
    has_lists = any(isinstance(step, list) for step in given.values())
    if "file" in given or (by_year and has_lists):
        return {"name": "by_size", "values": given}
    if given and may_be_constant:
        arguments = {"value": given} if by_year else given
        return {"name": "constant", **arguments}
    return given


def _curve_reader(*choices: type[Form]) -> Callable[[object], Form]:
    """Build the function that reads a study's setting as one of these kinds of curve."""
    forms = {form.name: form for form in choices}

    def read(given: object) -> Form:
        table = _in_long_form(given, may_be_constant="constant" in forms)
        return one_of(table, forms, "curve")

    return read


_SHAPES = (Logistic, Dome, DoubleNormal, Ramp, Relative)
_read_share_curve = _curve_reader(ConstantShare, *_SHAPES, ShareBySize)
ShareCurve = Annotated[Form, PlainValidator(_read_share_curve)]
AmountCurve = Annotated[Form, PlainValidator(_curve_reader(Constant, Power, AmountBySize))]
AvailabilityCurve = Annotated[
    Form, PlainValidator(_curve_reader(Constant, Power, AmountBySize, *_SHAPES))
]
WeightCurve = Annotated[Form, PlainValidator(_curve_reader(Power, VonBertalanffy, WeightBySize))]
RecruitCurve = Annotated[Form, PlainValidator(_curve_reader(GammaShares, GammaSizes, BySize))]


def _curve_or_groups(given: object) -> Form | dict[str, Form]:
    """Read one curve of shares for all animals, or a table of them by group, such as `male`."""
    if not isinstance(given, dict) or not any(_GROUP_NAME.fullmatch(str(key)) for key in given):
        return _read_share_curve(given)
    curves = {}
    for group, curve in given.items():
        try:
            curves[group] = _read_share_curve(curve)
        except SettingError as error:
            raise error.under(group) from None
        except InputError as error:
            raise SettingError([group], str(error)) from None
    return curves


CurveOrGroups = Annotated[Form | dict[str, Form], PlainValidator(_curve_or_groups)]
