"""Plugins written as one function: its signature says what it reads and what can be set."""

import inspect
import numbers
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import AfterValidator, Field, create_model

from mse.common.errors import InputError, SettingError
from mse.common.mass import to_tonnes
from mse.interfaces.plugins import Kind, Plugin
from mse.interfaces.settings import Settings


@dataclass(frozen=True)
class _Reads:
    quantity: str
    unit: str | None

    def __repr__(self) -> str:
        return repr(self.quantity)


def reads(quantity: str, *, unit: str | None = None) -> Any:
    """As a default: this argument is the named quantity, unless the study names another.

        @mse.rule
        def fixed_rate(biomass=mse.reads("ssb", unit="t"), rate=0.15):
            return rate * biomass

    Args:
        quantity: The quantity's name. If it is that of another argument, this one reads whatever
            that one does.
        unit: The unit that the quantity must have, such as "t". A study that points the argument at
            one in another unit is refused.

    Returns:
        A marker, to stand as the argument's default.
    """
    return _Reads(quantity, unit)


@dataclass(frozen=True)
class Unit:
    """The unit of an argument that reads a quantity, as `Annotated[mse.Array, mse.Unit("t")]`.

    A study that points the argument at a quantity in any other unit is refused.

    Attributes:
        name: The unit, such as "t" or "millions".
        like: Another argument, with which this one is compared, and whose unit it must have, as in
            `Unit(like="level")`.
    """

    name: str | None = None
    like: str | None = None


def _type_hints(function: Callable[..., Any]) -> dict[str, Any]:
    """A function's annotations; none, if they name things that exist only for type checkers."""
    try:
        return typing.get_type_hints(function, include_extras=True)
    except (NameError, TypeError):
        return {}


def _units_asked(function: Callable[..., Any]) -> list[tuple[str, Unit]]:
    """Each argument that asks for a unit, by `reads(unit=...)` or by its annotation."""
    asked = [
        (name, argument.default.unit)
        for name, argument in inspect.signature(function).parameters.items()
        if isinstance(argument.default, _Reads)
    ]
    marks = [(name, Unit(unit)) for name, unit in asked if unit]
    for name, hint in _type_hints(function).items():
        marks += [(name, mark) for mark in typing.get_args(hint) if isinstance(mark, Unit)]
    return marks


@dataclass(frozen=True)
class Call:
    """A function with its parameters set, and the quantity behind each other argument."""

    name: str
    function: Callable[..., Any]
    parameters: Mapping[str, Any]
    inputs: Mapping[str, str]
    constants: Mapping[str, float]
    masses: tuple[str, ...] = ()  # the constants that were written with a unit, as "2 kt"

    @property
    def needs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.inputs.values()))

    def is_read_by_default(self, quantity: str) -> bool:
        """Whether an argument that reads this quantity has a default, which is `reads(...)`."""
        arguments = inspect.signature(self.function).parameters
        readers = [argument for argument, read in self.inputs.items() if read == quantity]
        return any(isinstance(arguments[argument].default, _Reads) for argument in readers)

    def units(self) -> dict[str, str]:
        """The unit that each quantity must have, where its argument asks for one by name."""
        return {
            self.inputs[argument]: unit.name
            for argument, unit in _units_asked(self.function)
            if unit.name and argument in self.inputs
        }

    def check_units(self, unit_of: Mapping[str, str]) -> None:
        """Refuse an argument in the wrong unit, from each quantity's. A plain number suits any."""
        units = dict.fromkeys(self.masses, "t")
        units |= {key: unit_of[name] for key, name in self.inputs.items() if name in unit_of}
        for argument, wanted in _units_asked(self.function):
            if argument not in units:
                continue
            this, unit = self._words_for(argument), units[argument]
            if wanted.name not in (None, unit):
                raise SettingError([], f"it needs {this} in {wanted.name}, but that is in {unit}")
            if wanted.like in units and units[wanted.like] != unit:
                other = f"{self._words_for(wanted.like)}, which is in {units[wanted.like]}"
                raise SettingError([], f"it would compare {this}, in {unit}, with {other}")

    def _words_for(self, argument: str) -> str:
        return repr(self.inputs[argument]) if argument in self.inputs else f"its {argument}"

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """Call the function, with the quantities that it reads taken from `values`."""
        given = {argument: values[quantity] for argument, quantity in self.inputs.items()}
        return self.function(**given, **self.constants, **self.parameters)


class PluginFunction:
    """What the decorators return. It can still be called like the function itself."""

    def __init__(
        self,
        kind: Kind,
        function: Callable[..., Any],
        name: str | None,
        build: Callable[[Call], Plugin],
    ) -> None:
        self.kind, self.function, self._build = kind, function, build
        self.name: str = name or getattr(function, "__name__", "")
        self.__doc__ = function.__doc__
        if not callable(function) or inspect.isclass(function):
            raise InputError(f"a {kind} decorator goes on a function; give options by keyword")
        if self.name in ("", "<lambda>"):
            raise InputError(f'this {kind} has no name of its own; give it one with name="..."')
        for argument in self._arguments().values():
            if argument.kind not in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY):
                raise InputError(f"{kind} {self.name!r}: name every argument; {argument} cannot be")
            if argument.name == "name":
                raise InputError(
                    f"{kind} {self.name!r}: `name` picks the {kind}; rename that argument"
                )

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.function(*arguments, **keywords)

    def __repr__(self) -> str:
        return f"<{self.kind} {self.name}>"

    def _arguments(self) -> Mapping[str, inspect.Parameter]:
        return inspect.signature(self.function).parameters

    def inputs(self) -> dict[str, str]:
        """Each argument that is a quantity, with the one that it reads by default."""
        return {
            name: argument.default.quantity if isinstance(argument.default, _Reads) else name
            for name, argument in self._arguments().items()
            if argument.default is argument.empty or isinstance(argument.default, _Reads)
        }

    def parameters(self) -> dict[str, Any]:
        """Each argument that has a default, with that default."""
        return {
            name: argument.default
            for name, argument in self._arguments().items()
            if argument.default is not argument.empty
        }

    def configure(self, given: Mapping[str, Any]) -> Plugin:
        """Check a study's settings for this function, and build the plugin that they describe."""
        inputs = self.inputs()
        defaults = {name: value for name, value in self.parameters().items() if name not in inputs}
        checked = self._settings_class(defaults, inputs).configure(given)
        fields = type(checked).model_fields
        chosen = {str(fields[key].alias): getattr(checked, key) for key in checked.model_fields_set}
        parameters = defaults | {name: chosen[name] for name in chosen if name not in inputs}
        sources = self._sources({name: chosen[name] for name in chosen if name in inputs})
        quantities = {name: source for name, source in sources.items() if isinstance(source, str)}
        constants = {name: source for name, source in sources.items() if isinstance(source, float)}
        masses = tuple(name for name in constants if isinstance(chosen.get(name), str))
        constants = dict(sorted(constants.items()))
        call = Call(self.name, self.function, parameters, quantities, constants, masses)
        return self._build(call)

    def _sources(self, chosen: Mapping[str, object]) -> dict[str, str | float]:
        """For each argument that is a quantity: the name of the one that it reads, or a number.

        `chosen` holds what the study wrote for any of them.
        """
        defaults = self.inputs()
        sources: dict[str, str | float] = dict(defaults)
        for argument, written in chosen.items():
            sources[argument] = _name_or_number(argument, written)
        # A default may name another argument, and then follows whatever that one reads.
        for argument, default in defaults.items():
            if argument not in chosen and default in defaults:
                sources[argument] = sources[default]
        return sources

    def _settings_class(
        self, defaults: Mapping[str, Any], inputs: Mapping[str, str]
    ) -> type[Settings]:
        """A class that checks each parameter by its annotation, or else by its default's type."""
        hints = _type_hints(self.function)
        types = {name: hints.get(name) or _type_like(value) for name, value in defaults.items()}
        types |= dict.fromkeys(inputs, Any)
        # Aliases let a parameter have any name, even one that pydantic keeps for itself.
        fields: dict[str, Any] = {
            f"argument_{position}": (annotation, Field(None, alias=name))
            for position, (name, annotation) in enumerate(types.items())
        }
        return create_model("Parameters", __base__=Settings, **fields)


def _name_or_number(argument: str, written: object) -> str | float:
    """What a study wrote for an argument that is a quantity: a name, or a number in its place."""
    if isinstance(written, str) and written.isidentifier():
        return written
    try:
        return to_tonnes(written)
    except InputError as error:
        raise SettingError([argument], f"needs a quantity's name or a number: {error}") from None


def _number(given: object) -> object:
    """A whole number as it is; any other number, or a mass with its unit, as a float."""
    if isinstance(given, int) and not isinstance(given, bool):
        return given
    try:
        return to_tonnes(given)
    except InputError:
        raise InputError(
            f'needs a finite number, or a mass such as "2 kt"; got {given!r}'
        ) from None


def _number_if_mass(given: object) -> object:
    """Text such as "2 kt" as tonnes; anything else as it is."""
    try:
        return to_tonnes(given) if isinstance(given, str) else given
    except InputError:
        return given


def _type_like(default: object) -> Any:
    """The type against which a parameter with this default, and no annotation, is checked."""
    if isinstance(default, bool | str):
        return type(default)
    check = _number if isinstance(default, numbers.Real) else _number_if_mass
    return Annotated[Any, AfterValidator(check)]


class FunctionPlugin(Plugin):
    """A plugin that stands for a function."""

    call: Call

    def plugin_name(self) -> str:
        return self.call.name

    def plugin_code(self) -> Any:
        return self.call.function
