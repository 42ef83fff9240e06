"""The base of everything that a study file configures."""

import re
import reprlib
from collections.abc import Mapping
from typing import Annotated, Any, Self, TypeVar, cast, get_args

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator

from mse.common.errors import SettingError, unknown
from mse.common.input_limits import LAST_CALENDAR_YEAR

T = TypeVar("T", bound="Settings")
# What pydantic adds to a place: that the key is at fault, or which of several types was tried.
_NOT_A_KEY = re.compile(r"\[key\]|constrained-(int|float)")


class Settings(BaseModel):
    """Validated, frozen settings. A key that is not a field is refused.

    Subclass it for a table that is nested in a plugin's settings. Each annotated field is a key.
    """

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        defer_build=True,
        protected_namespaces=(),
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_stray_keys(cls, given: Any) -> Any:
        """Refuse a key that is no field, and true or false where a number is wanted."""
        if isinstance(given, Mapping):
            fields = {field.alias or name: field for name, field in cls.model_fields.items()}
            for key, value in given.items():
                if key not in fields:
                    raise SettingError([key], unknown("key", key, fields))
                if _has_truth_value(value) and _wants_numbers(fields[key].annotation):
                    raise SettingError([key], "needs a number, not true or false")
        return given

    @classmethod
    def configure(cls, given: Mapping[str, Any]) -> Self:
        """Validate a study's table, reporting the first fault in plain words.

        Args:
            given: The table's keys and values.

        Returns:
            The settings.

        Raises:
            SettingError: A key is unknown or missing, or a value is bad.
        """
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            raise _first_fault(error) from None


def _has_truth_value(value: object) -> bool:
    """Whether a value is true or false, or is a table or list that holds such a value."""
    if isinstance(value, Mapping):
        return any(isinstance(item, bool) for item in value.values())
    if isinstance(value, list):
        return any(isinstance(item, bool) for item in value)
    return isinstance(value, bool)


def _leaves(annotation: object) -> list[object]:
    """The plain types within an annotation, such as int and None in `list[int] | None`."""
    parts = get_args(annotation)
    return [leaf for part in parts for leaf in _leaves(part)] if parts else [annotation]


def _wants_numbers(annotation: object) -> bool:
    leaves = _leaves(annotation)
    return bool not in leaves and (int in leaves or float in leaves)


def _first_fault(error: ValidationError) -> SettingError:
    """Pydantic's first complaint, in our own words, with list positions counted from 1."""
    fault = error.errors()[0]
    keys = [
        key + 1 if isinstance(key, int) else key
        for key in fault["loc"]
        if not _NOT_A_KEY.fullmatch(str(key))
    ]
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, SettingError):
        return cause.under(*keys)
    if cause is not None:
        return SettingError(keys, str(cause))
    if fault["type"] == "missing":
        return SettingError(keys, "is needed, but was not given")
    if fault["type"] == "literal_error":
        choices = fault["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return SettingError(keys, unknown("choice", fault["input"], choices))
    wanted = {
        "model_type": "should be a table",
        "dict_type": "should be a table",
        "tuple_type": "should be a list",
    }.get(fault["type"], fault["msg"].removeprefix("Input "))
    return SettingError(keys, f"{wanted}; got {reprlib.repr(fault['input'])}")


def one_of(given: object, choices: Mapping[str, type[T]], what: str) -> T:
    """Build the settings class that a table picks by its `name` key."""
    if isinstance(given, tuple(choices.values())):
        return cast(T, given)
    if isinstance(given, str):
        given = {"name": given}
    if not isinstance(given, Mapping) or "name" not in given:
        raise SettingError([], f"needs a table whose name is one of {', '.join(choices)}")
    name = given["name"]
    if not isinstance(name, str) or name not in choices:
        raise SettingError(["name"], unknown(what, name, choices))
    return choices[name].configure({key: given[key] for key in given if key != "name"})


def _in_order(span: tuple[int, int]) -> tuple[int, int]:
    if span[0] > span[1]:
        raise ValueError(f"the first year, {span[0]}, is after the last, {span[1]}")
    return span


Year = Annotated[int, Field(ge=0, le=LAST_CALENDAR_YEAR)]
YearSpan = Annotated[tuple[Year, Year], AfterValidator(_in_order)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
