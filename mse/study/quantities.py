"""Works out, before a run, which quantities a model or an estimator can give, and how."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from mse.common.errors import InputError, unknown
from mse.interfaces.operating_model import OperatingModel, RestatesUnits
from mse.interfaces.quantities import Quantity
from mse.interfaces.rules import HarvestControlRule
from mse.interfaces.variables import Variable
from mse.interfaces.views import View
from mse.study.registry import LATER_BUILT_INS, Registry
from mse.study.user_modules import is_ours

_LONGEST_CHAIN = 50  # of quantities that each rest on the next


class UnavailableError(InputError):
    """A quantity cannot be had from a view. The message is only that quantity's name."""


@dataclass
class Quantities:
    """The quantities that a study can name: those that it defines, then the registered ones."""

    defined: Mapping[str, Quantity]  # by the study itself, or by a strategy's rules
    registry: Registry
    of_rules: Mapping[str, Quantity] = field(default_factory=dict)  # if nothing else has the name
    units: Mapping[str, str] = field(default_factory=dict)  # that the model restates, by plugin
    _at_defaults: dict[str, Quantity | None] = field(default_factory=dict)  # built when first used

    def names(self) -> list[str]:
        return [*self.defined, *self.registry.names("quantity")]

    def including(self, more: Mapping[str, Quantity]) -> "Quantities":
        """Return a copy that has `more` definitions, which replace any of the same names."""
        return replace(self, defined={**self.defined, **more})

    def of_model(self, model: OperatingModel) -> "Quantities":
        """Return a copy with the units that its quantities have in this model."""
        units = model.units_of_quantities() if isinstance(model, RestatesUnits) else {}
        return replace(self, units=units)

    def declared(self, name: str, quantity: Quantity, inputs: Mapping[str, Variable]) -> Variable:
        """Return a quantity's declaration, in any unit that the model restates."""
        variable = quantity.declare(name, inputs)
        return replace(variable, unit=self.units.get(quantity.plugin_name(), variable.unit))

    def is_built_in(self, name: str) -> bool:
        """Whether a name means the quantity that the framework itself registers."""
        quantity = None if name in self.defined else self.get(name)
        return quantity is not None and is_ours(quantity.plugin_code().__module__)

    def with_defaults_of(self, rules: Iterable[HarvestControlRule]) -> "Quantities":
        """Return a copy that falls back on the quantities that these rules bring with them."""
        tables: dict[str, Mapping[str, Any]] = {}
        for rule in rules:
            for name, table in rule.default_quantities().items():
                if tables.setdefault(name, table) != table and name not in self.defined:
                    raise InputError(f"two rules define {name!r} differently; define it yourself")
        built = {name: self.registry.build("quantity", table) for name, table in tables.items()}
        return replace(self, of_rules=built)

    def get(self, name: str) -> Quantity | None:
        """Return the study's quantity of this name, or else the registered one at its defaults.

        Failing those, it is a rule's own. The answer is None if there is none, or if the registered
        one needs a setting.
        """
        if name in self.defined:
            return self.defined[name]
        is_a_later_name = ("quantity", name) in LATER_BUILT_INS and name in self.of_rules
        if is_a_later_name or name not in self.registry.names("quantity"):
            return self.of_rules.get(name)
        if name not in self._at_defaults:
            self._at_defaults[name] = self._build_at_defaults(name)
        return self._at_defaults[name]

    def _build_at_defaults(self, name: str) -> Quantity | None:
        """Build a registered quantity with no settings; None if it has one that must be given."""
        defaults = self.registry.find("quantity", name).parameters().values()
        if ... in defaults:  # which stands for a setting that has no default
            return None
        quantity: Quantity = self.registry.build("quantity", {"name": name})
        return quantity

    def declare(self, name: str, needed_by: tuple[str, ...] = ()) -> Variable:
        """Return a quantity's unit and meaning, whatever view it may come from.

        `needed_by` holds the chain of quantities that led to this one, to catch a cycle.
        """
        quantity = self.get(name)
        if quantity is None or name in needed_by:
            raise InputError(
                f"{unknown('quantity', name, self.names())} Or declare it with its unit: "
                "as an mse.Variable, or in a study as { name = ..., unit = ... }."
            )
        inputs = {need: self.declare(need, (*needed_by, name)) for need in quantity.needs()}
        return self.declared(name, quantity, inputs)


class AvailableQuantities:
    """The quantities that can be had from the view of one model, or of one estimator.

    `provided` holds the view's named values, and its class if quantities are computed from it.
    """

    def __init__(
        self,
        provided: Iterable[Variable | type[View]],
        quantities: Quantities,
        *,
        has_past: bool = True,
    ) -> None:
        items = list(provided)
        self._has_past = has_past
        self._named_values = {item.name: item for item in items if isinstance(item, Variable)}
        self._view_classes: list[type] = [View, *(item for item in items if isinstance(item, type))]
        self._quantities = quantities
        # For each quantity required so far: its declaration, and what computes it. That is None
        # for a named value, which the view holds.
        self.recipes: dict[str, tuple[Variable, Quantity | None]] = {}

    def require(self, name: str, needed_by: tuple[str, ...] = ()) -> Variable:
        """Add a quantity and all that it rests on to `recipes`, and return its declaration.

        It raises `UnavailableError` if that cannot be done. `needed_by` holds the chain of
        quantities that led to this one, to catch a cycle.
        """
        if name in needed_by:
            raise InputError(f"quantities depend on each other: {' -> '.join((*needed_by, name))}")
        if name not in self.recipes:
            self.recipes[name] = self._recipe(name, needed_by)
        variable, _ = self.recipes[name]
        return variable

    def _recipe(self, name: str, needed_by: tuple[str, ...]) -> tuple[Variable, Quantity | None]:
        """Return the first way to get a quantity that works with this view.

        The study's definition comes first, then the view's named value, then a registered quantity.
        """
        named_value = self._named_values.get(name)
        if named_value is not None and name not in self._quantities.defined:
            return named_value, None
        try:
            return self._computed_recipe(name, needed_by)
        except UnavailableError:
            if named_value is None:
                raise
            return named_value, None

    def _computed_recipe(self, name: str, needed_by: tuple[str, ...]) -> tuple[Variable, Quantity]:
        """Return a quantity's declaration and what computes it, and require each of its inputs."""
        quantity = self._quantities.get(name)
        if quantity is None:
            raise UnavailableError(name)
        lacks_past = quantity.reads_past() and not self._has_past
        if lacks_past or not self.has_view(quantity.view_class()):
            raise UnavailableError(name)
        if len(needed_by) > _LONGEST_CHAIN:
            raise InputError(
                f"{needed_by[0]} rests on more than {_LONGEST_CHAIN} other quantities in a row"
            )
        inputs = {need: self.require(need, (*needed_by, name)) for need in quantity.needs()}
        return self._quantities.declared(name, quantity, inputs), quantity

    def has_view(self, view_class: type[View]) -> bool:
        """Whether the view is of this class."""
        return any(issubclass(view, view_class) for view in self._view_classes)

    def gives(self, name: str) -> bool:
        """Whether a quantity can be had. Asking adds nothing to `recipes`."""
        recipes_before = dict(self.recipes)
        try:
            self.require(name)
        except UnavailableError:
            return False
        finally:
            self.recipes = recipes_before
        return True

    def names(self) -> list[str]:
        """Return the name of every quantity that can be had, in no set order."""
        candidates = {*self._named_values, *self._quantities.names()}
        return [name for name in candidates if self.gives(name)]
