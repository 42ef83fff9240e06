"""Harvest control rules: the abstract class, and the decorator for a rule that is a function."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any, ClassVar, overload

from mse.interfaces.functions import Call, FunctionPlugin, PluginFunction
from mse.interfaces.plugins import Kind, Plugin
from mse.interfaces.quantities import Quantity

# What the manager knows without any estimator.
KNOWN_TO_MANAGER = ("last_tac", "year", "earlier")
MEMORY = "memory"  # a rule's own dictionary, unless a quantity has that name
ASSESSMENT_YEAR = "assessment_year"  # of the latest good assessment, on the same condition
VIEW = "view"  # the estimator's, on the same condition
FORECAST = "forecast"  # from that view, on the same condition
ON_REQUEST = (MEMORY, ASSESSMENT_YEAR, VIEW, FORECAST)
DATA_PREFIX = "data_"  # before a series' name, for where a quantity has that name too

QuantityTables = Mapping[str, Mapping[str, Any]]  # by name, as in a study's `quantities`


class HarvestControlRule(Plugin):
    """Turns the quantities that it needs into a TAC in tonnes, or into `Advice`."""

    kind: ClassVar[Kind] = "rule"

    @abstractmethod
    def needs(self) -> Collection[str]:
        """The quantities and data series that it reads, and any of the manager's own values.

        Those are `last_tac`, `year`, `earlier`, `memory`, `assessment_year`, `view` and `forecast`.
        """

    @abstractmethod
    def advise(self, status: Mapping[str, Any]) -> Any:
        """`status` holds what it needs, as arrays over replicates if it `is_vectorized`."""

    def takes_only_a_quantity(self, need: str) -> bool:
        """Whether it would misread a data series, or its memory, under this name."""
        return need in self.units()

    def is_vectorized(self) -> bool:
        """Whether it takes arrays over replicates, and not one replicate's plain numbers."""
        return True

    def looks_back_by_year(self) -> bool:
        """Whether `earlier` goes by calendar year, history included, and not by times asked."""
        return False

    def check(self, fixed: Mapping[str, Any]) -> None:
        """Raise `InputError` if its settings do not suit a scenario's fixed named values."""

    def quantities(self) -> Mapping[str, Quantity]:
        """Any of its needs that it defines itself, because they depend on its settings."""
        return {}

    def default_quantities(self) -> QuantityTables:
        """Definitions, as a study would write them, of needs that nothing else may define."""
        return {}

    def units(self) -> Mapping[str, str]:
        """The unit that any of its needs must have."""
        return {}

    def cases(self) -> Mapping[str, Mapping[str, float]]:
        """The cases that its look-up table shows apart, each with the quantities that it sets."""
        return {"any": {}}


class FunctionRule(FunctionPlugin, HarvestControlRule):
    """What `@mse.rule` makes of a function."""

    vectorized: bool
    by_year: bool
    defaults: QuantityTables

    def needs(self) -> Collection[str]:
        return self.call.needs

    def advise(self, status: Mapping[str, Any]) -> Any:
        return self.call(status)

    def takes_only_a_quantity(self, need: str) -> bool:
        return self.call.is_read_by_default(need)

    def is_vectorized(self) -> bool:
        return self.vectorized

    def looks_back_by_year(self) -> bool:
        return self.by_year

    def units(self) -> Mapping[str, str]:
        return self.call.units()

    def default_quantities(self) -> QuantityTables:
        return self.defaults


def _build(call: Call, **fields: Any) -> FunctionRule:
    return FunctionRule.model_construct(call=call, **fields)


@overload
def rule(
    function: Callable[..., Any],
    /,
    *,
    name: str | None = None,
    vectorized: bool = False,
    by_year: bool = False,
    quantities: QuantityTables | None = None,
) -> PluginFunction: ...
@overload
def rule(
    *,
    name: str | None = None,
    vectorized: bool = False,
    by_year: bool = False,
    quantities: QuantityTables | None = None,
) -> Callable[[Callable[..., Any]], PluginFunction]: ...
def rule(
    function: Callable[..., Any] | None = None,
    /,
    *,
    name: str | None = None,
    vectorized: bool = False,
    by_year: bool = False,
    quantities: QuantityTables | None = None,
) -> Any:
    """Make a rule of a function that returns the TAC in tonnes.

    Arguments without a default are the quantities and data series that it needs, or `last_tac`,
    `year`, `earlier`, `memory`, `assessment_year`, `view` and `forecast`. The others are its
    parameters.
    It gets plain numbers, or arrays over replicates if it is `vectorized`.

    With `by_year`, each quantity is that of the latest year with a value, and `earlier` holds
    every calendar year before that one, history included. A year with no value is NaN.

    `quantities` defines some that it reads, as a study would. A study's own definitions win.
    """
    if function is None:
        return partial(
            rule, name=name, vectorized=vectorized, by_year=by_year, quantities=quantities
        )
    build = partial(_build, vectorized=vectorized, by_year=by_year, defaults=quantities or {})
    return PluginFunction("rule", function, name, build)
