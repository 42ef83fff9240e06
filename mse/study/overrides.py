"""Changes made to a study from the command line or from Python."""

import tomllib
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mse.common.errors import InputError, StudyWarning
from mse.study.document import Document
from mse.study.estimator_option import use_estimator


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


def override(
    document: Document,
    *,
    estimator: Any = None,
    strategies: str | Sequence[str] | None = None,
    scenarios: str | Sequence[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    more: Mapping[str, Any] | None = None,
    final_estimator: Any = None,
    **numbers: int | None,
) -> None:
    """Lay the changes over the study: `estimator`, then `settings`, then the rest.

    `more` holds tables that a command adds by itself, as a search does its candidates.
    `final_estimator` replaces the estimator after all of those, as a search's confirmation does.
    """
    here = Path()
    exceptions = {} if estimator is None else use_estimator(document, estimator)
    for path, value in (settings or {}).items():
        document.apply(_nested(path, value), "--set", here)
    if more:
        document.apply(more, document.label, here)
    if final_estimator is not None:
        exceptions = use_estimator(document, final_estimator)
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
    _warn_of(exceptions, document.values.get("only"))


def _warn_of(exceptions: Mapping[str, str], only: object) -> None:
    """For those of the strategies that are to run."""
    for name, exception in exceptions.items():
        if not isinstance(only, list) or any(
            chosen == name or str(chosen).startswith(f"{name}[") for chosen in only
        ):
            warnings.warn(f"--estimator: strategy {name} {exception}", StudyWarning, stacklevel=2)
