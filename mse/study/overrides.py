"""Applies the changes that are made to a study from the command line or from Python."""

import tomllib
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mse.common.errors import InputError, StudyWarning
from mse.study.document import Document, nested
from mse.study.estimator_option import use_estimator


def parse_setting(text: str) -> tuple[str, Any]:
    """Return the key and the value of KEY=VALUE. The value is TOML, or else plain text."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {text}: write it as key.path=value")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError) as error:
        if value.lstrip().startswith(("{", "[")):  # a table or a list was surely meant
            raise InputError(f"--set {text}: the value is not valid TOML: {error}") from None
        return key.strip(), value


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
    """Lay changes over a study's document, in this order. One that is None changes nothing.

    - `estimator` is a name or a table, for every strategy.
    - `settings` holds values by dotted key, as from `--set`.
    - `more` holds tables that a command adds by itself, as a search does its candidates.
    - `final_estimator` replaces the estimator after all of those, as a search's confirmation does.
    - `numbers` are keys at the top of the study, such as `replicates` and `seed`.
    - `strategies` and `scenarios` name those to run, in a list or in text with commas.
    """
    here = Path()
    exceptions = {} if estimator is None else use_estimator(document, estimator)
    for dotted_key, value in (settings or {}).items():
        document.apply(nested(_split_key(dotted_key), value), "--set", here)
    if more:
        document.apply(more, document.label, here)
    if final_estimator is not None:
        exceptions = use_estimator(document, final_estimator)
    for key, number in numbers.items():
        if number is not None:
            document.apply({key: number}, f"--{key}", here)
    if strategies is not None:
        document.apply({"only": _as_names(strategies)}, "--strategies", here)
    if scenarios is not None:
        document.apply({"only_scenarios": _as_names(scenarios)}, "--scenarios", here)
    for strategy, exception in exceptions.items():
        if _is_to_run(strategy, document.values.get("only")):
            text = f"--estimator: strategy {strategy} {exception}"
            warnings.warn(text, StudyWarning, stacklevel=2)


def _split_key(dotted_key: str) -> list[str]:
    """Return the parts of a dotted key. TOML reads it, so a quoted part may hold a dot or space."""
    try:
        level: Any = tomllib.loads(f"{dotted_key} = 0")
    except ValueError:
        cause = "this is not a key; quote any part with a space"
        raise InputError(f"--set {dotted_key}: {cause}") from None
    parts = []
    while isinstance(level, dict):
        parts.append(next(iter(level)))
        level = level[parts[-1]]
    return parts


def _as_names(names: str | Sequence[str]) -> list[str]:
    """Return a list of names, from a list or from text that parts them with commas."""
    if isinstance(names, str):
        return [name.strip() for name in names.split(",")]
    return list(names)


def _is_to_run(strategy: str, only: object) -> bool:
    """Whether the study's `only`, if it has one, names a strategy or any point of its sweep."""
    if not isinstance(only, list):
        return True
    return any(name == strategy or str(name).startswith(f"{strategy}[") for name in only)
