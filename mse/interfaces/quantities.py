"""Quantities: named functions of a view, used for the truth and for estimates alike."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any, ClassVar, get_args

import numpy as np
from numpy.typing import ArrayLike

from mse.common.arrays import Array, read_only
from mse.common.errors import InputError, unknown
from mse.interfaces.explanation import TermOf
from mse.interfaces.functions import Call, FunctionPlugin, PluginFunction
from mse.interfaces.plugins import Kind, Plugin, summary_of
from mse.interfaces.settings import YearSpan
from mse.interfaces.variables import Describes, Variable
from mse.interfaces.views import View


class Quantity(Plugin):
    """A number for each replicate, worked out from a view of the stock or from other quantities.

    A subclass defines `declare` and `compute`. Its annotated fields are its settings in a study.
    `mse.quantity` makes one of a plain function.
    """

    kind: ClassVar[Kind] = "quantity"

    @abstractmethod
    def declare(self, name: str, inputs: Mapping[str, Variable]) -> Variable:
        """Give its unit and meaning.

        Args:
            name: The name that the study gives it.
            inputs: The declaration of each quantity that it `needs`, by name.

        Returns:
            Its own declaration, under that name.
        """

    @abstractmethod
    def compute(self, status: "Status") -> ArrayLike:
        """Work out its value.

        Args:
            status: The view, as `status.view`, and the quantities that it `needs`, by name.

        Returns:
            A number for each replicate, in the unit that it declares.
        """

    def needs(self) -> Collection[str]:
        """The other quantities that it reads."""
        return ()

    def view_class(self) -> type[View]:
        """The kind of view that it reads."""
        return View

    def reads_past(self) -> bool:
        """Whether it asks the view about past years."""
        return False

    def takes_rates_by_replicate(self) -> bool:
        """Whether it is still right if the view's rates have a first axis of replicates."""
        return False

    def may_be_missing(self) -> bool:
        """Whether it may be NaN, for a stock that does not have it. Otherwise that is an error."""
        return False


# By a quantity's name: its declaration, and how it is computed, or None if the view holds it.
Recipes = Mapping[str, tuple[Variable, Quantity | None]]


class Status:
    """The quantities of one view, each computed when it is first read.

    `status["ssb"]` is that quantity's value in each replicate. A `Quantity` is given one.

    Attributes:
        view: The view of the stock, true or estimated.
        replicates: How many replicates it holds.
    """

    def __init__(
        self,
        view: View,
        recipes: Recipes,
        replicates: int,
        fixed: dict[str, Array],
    ) -> None:
        """`fixed` outlives the status: fixed quantities keep the value that they first had."""
        self.view, self.replicates = view, replicates
        self._recipes, self._fixed = recipes, fixed
        self._known: dict[str, Array] = {}

    def __getitem__(self, name: str) -> Array:
        """The quantity's value in each replicate."""
        variable, quantity = self._recipes[name]
        store = self._fixed if variable.describes == "fixed" else self._known
        if name not in store:
            if quantity is None and name not in self.view.named():
                raise KeyError(f"{name!r} is declared, but the view does not hold it")
            value = quantity.compute(self) if quantity else self.view.named()[name]
            may_be_missing = quantity is not None and quantity.may_be_missing()
            store[name] = per_replicate(
                value, self.replicates, f"the quantity {name!r}", may_be_missing=may_be_missing
            )
        return store[name]

    def as_of(self, year: int) -> "Status":
        """Look back to the start of a past year.

        Args:
            year: The calendar year.

        Returns:
            The quantities at the start of that year, as this view has them.

        Raises:
            InputError: The view does not reach back to that year.
        """
        return Status(self.view.as_of(year), self._recipes, self.replicates, self._fixed)

    def in_year(self, name: str, year: int) -> Array:
        """Give a quantity's value for a historical year, as this view has it.

        Args:
            name: The quantity's name.
            year: The year that the value should describe. A quantity that describes "last_year" is
                read at the start of the next.

        Returns:
            Its value in each replicate.

        Raises:
            InputError: The view does not reach back to that year.
        """
        return self._describing(name, year)[name]

    def _reaches(self, name: str, year: int) -> bool:
        """Whether the view's past goes back far enough to give the quantity for that year."""
        try:
            self._describing(name, year)
        except InputError:
            return False
        return True

    def _describing(self, name: str, year: int) -> "Status":
        """The past status in which the quantity is about `year`; it may be the next year's."""
        variable, _ = self._recipes[name]
        return self.as_of(year + 1 if variable.describes == "last_year" else year)


def per_replicate(
    value: object, replicates: int, what: str, *, may_be_missing: bool = False
) -> Array:
    """A private, read-only array with one finite number for each replicate."""
    values = np.asarray(value)
    if values.dtype.kind not in "fiub" or values.shape not in ((), (1,), (replicates,)):
        raise ValueError(f"{what} should be one number for each replicate")
    numbers = np.empty(replicates)
    numbers[:] = values
    is_finite = ~np.isinf(numbers) if may_be_missing else np.isfinite(numbers)
    if np.count_nonzero(is_finite) < replicates:
        raise ValueError(f"{what} is {numbers[~is_finite][0]}")
    return read_only(numbers)


class FunctionQuantity(FunctionPlugin, Quantity):
    """What `@mse.quantity` makes of a function."""

    unit: str
    describes: Describes
    reads_view: type[View]
    rates_by_replicate: bool

    def declare(self, name: str, inputs: Mapping[str, Variable]) -> Variable:
        meaning = summary_of(self.call.function).rstrip(".") or name
        return Variable(name, self.unit, meaning, describes=self.describes)

    def needs(self) -> Collection[str]:
        return [name for name in self.call.needs if name != "view"]

    def view_class(self) -> type[View]:
        return self.reads_view

    def takes_rates_by_replicate(self) -> bool:
        return self.rates_by_replicate or "view" not in self.call.needs

    def compute(self, status: Status) -> Any:
        return self.call({"view": status.view} | {name: status[name] for name in self.needs()})


def _build(call: Call, **fields: Any) -> FunctionQuantity:
    return FunctionQuantity.model_construct(call=call, **fields)


def quantity(
    *,
    unit: str,
    describes: Describes,
    view: type[View] = View,
    name: str | None = None,
    rates_by_replicate: bool = False,
) -> Callable[[Callable[..., Any]], PluginFunction]:
    """Make a quantity of a function that returns an array over replicates.

        @mse.quantity(unit="1", describes="last_year")
        def female_share(mfb, mmb):
            return mse.ratio(mfb, mfb + mmb)

    The function's arguments are `view`, other quantities, and parameters with defaults.

    Args:
        unit: The unit of its values, such as "t", "millions", or "1" for a pure number.
        describes: Which year the value is about when a year's TAC is set: "last_year" or
            "this_year". A "fixed" one keeps its first value.
        view: The class of view that the function's argument `view` needs.
        name: The name by which rules and studies read it; by default, the function's.
        rates_by_replicate: Whether it allows for rates with a first axis of replicates, so that
            replicates with drawn parameters need not run one at a time.

    Returns:
        A decorator. The quantity that it makes can still be called like the function.

    Raises:
        InputError: `describes` is not one of its choices. Or the function has no name, or has
            `*args`, `**kwargs` or an argument `name`.
    """
    if describes not in get_args(Describes):
        raise InputError(f"describes: {unknown('choice', describes, get_args(Describes))}")
    build = partial(
        _build,
        unit=unit,
        describes=describes,
        reads_view=view,
        rates_by_replicate=rates_by_replicate,
    )
    return lambda function: PluginFunction("quantity", function, name, build)


class Average(Quantity):
    """The mean of another quantity over years of the history.

    Attributes:
        of: The name of the quantity to average. The mean has the same unit.
        years: The [first, last] years of the mean. Without them, it covers the stock's own
            `average_years`, less the first if the view does not reach that far back.
        updating: Whether each assessment estimates it again. Otherwise it keeps its first value.
        may_start_a_year_late: Whether to leave out the first of `years` if the view does not reach
            that far back, as when they start with the history. Otherwise that is refused.
    """

    of: str
    years: YearSpan | None = None
    updating: bool = False
    may_start_a_year_late: bool = False  # if `years` start with the history, which has no view then

    def needs(self) -> Collection[str]:
        return (self.of,)

    def reads_past(self) -> bool:
        return True

    def takes_rates_by_replicate(self) -> bool:
        return True

    def declare(self, name: str, inputs: Mapping[str, Variable]) -> Variable:
        averaged = inputs[self.of]
        period = "Mean for {}-{}".format(*self.years) if self.years else "Long-term mean"
        describes: Describes = "this_year" if self.updating else "fixed"
        return Variable(name, averaged.unit, f"{period}: {averaged.long_name}", describes=describes)

    def plain_name(self, term: TermOf) -> str:
        period = "{}-{}".format(*self.years) if self.years else "long-term"
        return f"the {period} average of {term(self.of)}"

    def compute(self, status: Status) -> ArrayLike:
        """The mean over its years, or else over the view's own long-term years."""
        first, last = self.years or status.view.average_years()
        may_start_late = self.years is None or self.may_start_a_year_late
        if may_start_late and first < last and not status._reaches(self.of, first):
            first += 1  # a view of the very first year would need the one before it
        years = range(first, last + 1)
        return sum(status.in_year(self.of, year) for year in years) / len(years)
