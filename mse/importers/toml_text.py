"""Lays a study out as TOML that people can read and edit."""

import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import tomli_w

_WIDTH = 100  # of a line


class Assumed(NamedTuple):
    """A value that an import's files do not give. It is written under a comment that says so."""

    value: Any
    why: str


def rounded(value: float) -> float:
    """Round to the ten significant digits with which a study's numbers are written."""
    return float(f"{value:.10g}") + 0.0  # the sum turns -0.0 into 0.0


def toml_text(study: Mapping[str, Any], comments: Iterable[str]) -> str:
    """Return the text of a study file. Each of `comments` is a paragraph that opens it."""
    opening = "#\n".join(_comment(paragraph) for paragraph in comments)
    return "\n".join([opening, *_section(study, path=()), ""])


def _holds_assumptions(value: Any) -> bool:
    if isinstance(value, Mapping):
        return any(map(_holds_assumptions, value.values()))
    return isinstance(value, Assumed)


def _comment(paragraph: str) -> str:
    """Return a paragraph as wrapped lines of TOML comment, with spaces for control characters."""
    printable = "".join(letter if letter.isprintable() else " " for letter in paragraph)
    return "".join(f"# {line}\n" for line in textwrap.wrap(printable, _WIDTH - 2))


def _key(key: str) -> str:
    """Return a key as TOML has it: bare if it may be, and otherwise in quotes."""
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _inline(key)


def _inline(value: Any) -> str:
    """Return any value as TOML on one line, with its floats rounded."""
    if isinstance(value, Mapping):
        items = ", ".join(f"{_key(key)} = {_inline(item)}" for key, item in value.items())
        return f"{{ {items} }}" if items else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    if isinstance(value, float | np.floating):
        value = rounded(float(value))
    return tomli_w.dumps({"value": value}).removeprefix("value = ").rstrip("\n")


def _section(table: Mapping[str, Any], path: tuple[str, ...]) -> Iterator[str]:
    """Yield the lines of TOML for the table whose keys from the top are `path`.

    A table at the top, or one too long for a line, gets a [heading]. The rest stay inline, where
    tomli-w alone would give every number of a list, and every small table, lines of its own.
    """
    lines = []
    subsections: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, Assumed):
            lines.append(
                _comment(f"ASSUMED: {value.why}") + f"{_key(key)} = {_inline(value.value)}"
            )
            continue
        # An assumption's comment needs a line of its own. And strategies must keep their order.
        if _holds_assumptions(value) or (subsections and path == ("strategies",)):
            subsections[key] = value
            continue
        line = f"{_key(key)} = {_inline(value)}"
        is_long = len(line) > _WIDTH
        is_table = isinstance(value, Mapping) and "file" not in value  # a pointer stays inline
        if is_table and (is_long or not path):
            subsections[key] = value
        elif isinstance(value, list) and is_long:
            lines += _long_list(key, value)
        else:
            lines.append(line)
    if path and lines:
        yield f"\n[{'.'.join(map(_key, path))}]"
    yield from lines
    for key, value in subsections.items():
        yield from _section(value, (*path, key))


def _long_list(key: str, values: list[Any]) -> list[str]:
    """Return the lines of TOML for a long list. Tables, and items with spaces, get a line each."""
    rows = [f"{_inline(value)}," for value in values]
    has_spaces = any(" " in row for row in rows)
    if not isinstance(values[0], Mapping) and not has_spaces:
        rows = textwrap.wrap(" ".join(rows), _WIDTH - 2, break_on_hyphens=False)
    return [f"{_key(key)} = [", *(f"  {row}" for row in rows), "]"]
