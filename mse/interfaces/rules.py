"""Harvest control rules: the abstract class, and the decorator for a rule that is a function."""

import inspect
from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any, ClassVar, overload

from mse.interfaces.explanation import Explanation, Term, TermOf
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
Explainer = Callable[..., Explanation | str]


class HarvestControlRule(Plugin):
    """Turns the quantities that it needs into a TAC in tonnes, or into `Advice`.

    A subclass defines `needs` and `advise`. Its annotated fields are its settings in a study.
    `mse.rule` makes one of a plain function.
    """

    kind: ClassVar[Kind] = "rule"

    @abstractmethod
    def needs(self) -> Collection[str]:
        """The quantities and data series that it reads, and any of the manager's own values.

        Those are `last_tac`, `year`, `earlier`, `memory`, `assessment_year`, `view` and `forecast`.
        """

    @abstractmethod
    def advise(self, status: Mapping[str, Any]) -> Any:
        """Set the year's TAC or fishing rate.

        Args:
            status: What it `needs`, by name. Quantities are arrays over replicates if it
                `is_vectorized`, and otherwise plain numbers.

        Returns:
            The TAC in tonnes, or an `Advice`.
        """

    def takes_only_a_quantity(self, need: str) -> bool:
        """Whether it would misread a data series, or its memory, under this name.

        Args:
            need: One of the names that `needs` returns.

        Returns:
            True if that name must be a quantity's; by default, if `units` gives it a unit.
        """
        return need in self.units()

    def is_vectorized(self) -> bool:
        """Whether it takes arrays over replicates, and not one replicate's plain numbers."""
        return True

    def looks_back_by_year(self) -> bool:
        """Whether `earlier` goes by calendar year, history included, and not by times asked."""
        return False

    def check(self, fixed: Mapping[str, Any]) -> None:
        """Raise `InputError` if its settings do not suit a scenario's fixed named values.

        Args:
            fixed: The model's values that never change, such as a pool's reference points, by name.
        """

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
    explained_by: Explainer | None = None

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

    def in_plain_words(self, term: TermOf) -> Explanation | None:
        if self.explained_by is None:
            return None
        call = self.call
        known = dict(call.parameters)
        known |= {argument: term(quantity) for argument, quantity in call.inputs.items()}
        for argument, number in call.constants.items():
            words = f"{number:,.7g} t" if argument in call.masses else f"{number:,.7g}"
            known[argument] = Term(words, constant=number)
        wanted = inspect.signature(self.explained_by).parameters
        answer = self.explained_by(**{name: known[name] for name in wanted if name in known})
        return answer if isinstance(answer, Explanation) else Explanation(str(answer))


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
    explained_by: Explainer | None = None,
) -> PluginFunction: ...
@overload
def rule(
    *,
    name: str | None = None,
    vectorized: bool = False,
    by_year: bool = False,
    quantities: QuantityTables | None = None,
    explained_by: Explainer | None = None,
) -> Callable[[Callable[..., Any]], PluginFunction]: ...
def rule(
    function: Callable[..., Any] | None = None,
    /,
    *,
    name: str | None = None,
    vectorized: bool = False,
    by_year: bool = False,
    quantities: QuantityTables | None = None,
    explained_by: Explainer | None = None,
) -> Any:
    """Make a harvest control rule of a function that returns the TAC in tonnes, or `Advice`.

        @mse.rule
        def fixed_rate(mmb, rate=0.15):
            return rate * mmb

    The function's arguments without a default are the quantities and data series that it reads,
    or `last_tac`, `year`, `earlier`, `memory`, `assessment_year`, `view` and `forecast`. The
    others are its parameters, which a study may set.

    Args:
        function: The function, when this is used as `@mse.rule` with no options.
        name: The name by which studies choose the rule; by default, the function's.
        vectorized: Whether the function takes arrays over replicates, and not plain numbers.
        by_year: Whether each quantity is that of the latest year with a value, and `earlier` holds
            every calendar year before that one, history included. A year with no value is NaN.
        quantities: Definitions, as a study would write them, of some that it reads. A study's own
            definitions win.
        explained_by: A function that returns the rule's words for the report, as text or an
            `Explanation`. It takes any of the rule's arguments by name, with a `Term` for each
            quantity. Without it, the report gives the rule's docstring and settings.

    Returns:
        The rule, which can still be called like the function.

    Raises:
        InputError: The function has no name, or has `*args`, `**kwargs` or an argument `name`.
    """
    options: dict[str, Any] = {"vectorized": vectorized, "by_year": by_year}
    options["explained_by"] = explained_by
    if function is None:
        return partial(rule, name=name, quantities=quantities, **options)
    build = partial(_build, defaults=quantities or {}, **options)
    return PluginFunction("rule", function, name, build)
