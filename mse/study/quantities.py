"""Working out, before a run, which quantities a view can give and how."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from mse.common.errors import InputError, unknown
from mse.interfaces.quantities import Quantity
from mse.interfaces.variables import Variable
from mse.interfaces.views import View
from mse.study.registry import Registry


class UnavailableError(InputError):
    pass


@dataclass
class Quantities:
    """The study's own definitions, and behind them the registered ones at their defaults."""

    defined: Mapping[str, Quantity]
    registry: Registry
    _defaults: dict[str, Quantity | None] = field(default_factory=dict)

    def names(self) -> list[str]:
        return [*self.defined, *self.registry.names("quantity")]

    def including(self, more: Mapping[str, Quantity]) -> "Quantities":
        return replace(self, defined={**self.defined, **more})

    def get(self, name: str) -> Quantity | None:
        if name in self.defined or name not in self.registry.names("quantity"):
            return self.defined.get(name)
        if name not in self._defaults:
            required = ... in self.registry.find("quantity", name).parameters().values()
            self._defaults[name] = (
                None if required else self.registry.build("quantity", {"name": name})
            )
        return self._defaults[name]

    def declare(self, name: str, chain: tuple[str, ...] = ()) -> Variable:
        """A quantity's unit and meaning, whatever view it may come from."""
        quantity = self.get(name)
        if quantity is None or name in chain:
            raise InputError(
                f"{unknown('quantity', name, self.names())} Or declare it as an mse.Variable."
            )
        return quantity.declare(
            name, {need: self.declare(need, (*chain, name)) for need in quantity.needs()}
        )


class AvailableQuantities:
    """What one model or estimator provides. `recipes` grows with each quantity asked for."""

    def __init__(self, provided: Iterable[Variable | type[View]], quantities: Quantities) -> None:
        items = list(provided)
        self._named = {item.name: item for item in items if isinstance(item, Variable)}
        self._views: list[type] = [View, *(item for item in items if isinstance(item, type))]
        self._quantities = quantities
        self.recipes: dict[str, tuple[Variable, Quantity | None]] = {}

    def require(self, name: str, chain: tuple[str, ...] = ()) -> Variable:
        """A study's own definition comes first, then a named value, then a registered quantity."""
        if name in chain:
            raise InputError(f"quantities depend on each other: {' -> '.join((*chain, name))}")
        if name not in self.recipes:
            try:
                if name in self._named and name not in self._quantities.defined:
                    raise UnavailableError(name)
                self.recipes[name] = self._computed(name, chain)
            except UnavailableError:
                if name not in self._named:
                    raise
                self.recipes[name] = (self._named[name], None)
        return self.recipes[name][0]

    def _computed(self, name: str, chain: tuple[str, ...]) -> tuple[Variable, Quantity]:
        quantity = self._quantities.get(name)
        if quantity is None or not any(
            issubclass(view, quantity.view_class()) for view in self._views
        ):
            raise UnavailableError(name)
        if len(chain) > 50:
            raise InputError(f"{chain[0]} rests on more than 50 other quantities in a row")
        inputs = {need: self.require(need, (*chain, name)) for need in quantity.needs()}
        return quantity.declare(name, inputs), quantity

    def gives(self, name: str) -> bool:
        before = dict(self.recipes)
        try:
            self.require(name)
        except UnavailableError:
            return False
        finally:
            self.recipes = before
        return True

    def names(self) -> list[str]:
        return [name for name in {*self._named, *self._quantities.names()} if self.gives(name)]
