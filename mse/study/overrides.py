"""Changes made to a study from the command line or from Python."""

import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mse.errors import InputError
from mse.study.document import Document


def parse_setting(text: str) -> tuple[str, Any]:
    """Read KEY=VALUE. The value is TOML, or else plain text."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {text}: write it as key.path=value")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError) as error:
        if value.lstrip().startswith(("{", "[")):
            raise InputError(f"--set {text}: the value is not valid TOML: {error}") from None
        return key.strip(), value


def _nested(path: str, value: Any) -> dict[str, Any]:
    try:
        table = inner = tomllib.loads(f"{path} = 0")
    except ValueError:
        raise InputError(f"--set {path}: this is not a key; quote any part with a space") from None
    while isinstance(inner[key := next(iter(inner))], dict):
        inner = inner[key]
    inner[key] = value
    return table


def _name(table: object, otherwise: object = None) -> object:
    return table.get("name", otherwise) if isinstance(table, dict) else otherwise


def _use_estimator(document: Document, estimator: Any) -> None:
    """For every strategy. One keeps its own settings only if they are for this very estimator."""
    before = _name(document.values.get("estimator"))
    document.apply({"estimator": estimator}, "--estimator", Path())
    strategies = document.values.get("strategies")
    for strategy in strategies.values() if isinstance(strategies, dict) else ():
        if isinstance(strategy, dict) and _name(strategy.get("estimator"), before) != _name(
            document.values["estimator"]
        ):
            strategy.pop("estimator", None)


def override(
    document: Document,
    *,
    estimator: Any = None,
    strategies: str | Sequence[str] | None = None,
    scenarios: str | Sequence[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    more: Mapping[str, Any] | None = None,
    **numbers: int | None,
) -> None:
    """`more` holds tables that a command adds by itself, as a search does its candidates."""
    here = Path()
    if more:
        document.apply(more, document.label, here)
    if estimator is not None:
        _use_estimator(document, estimator)
    for path, value in (settings or {}).items():
        document.apply(_nested(path, value), "--set", here)
    for key, number in numbers.items():
        if number is not None:
            document.apply({key: number}, f"--{key}", here)
    for key, option, names in (
        ("only", "strategies", strategies),
        ("only_scenarios", "scenarios", scenarios),
    ):
        if names is not None:
            chosen = (
                [name.strip() for name in names.split(",")] if isinstance(names, str) else names
            )
            document.apply({key: list(chosen)}, f"--{option}", here)
