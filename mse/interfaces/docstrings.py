"""Reads what a docstring says of each argument or setting, for help and for the schema."""

import inspect
import re
import textwrap

from pydantic import BaseModel

_SECTION = re.compile(r"^(Args|Attributes|Returns|Raises):\n((?:(?: .*)?\n)*)", re.MULTILINE)
_ENTRY = re.compile(r"^(\w+): (.*(?:\n .*)*)", re.MULTILINE)


def _own_docstring(definition: object) -> str:
    return inspect.cleandoc(definition.__doc__ or "") + "\n"


def prose_of(definition: object) -> str:
    """Return a function's or class's own docstring, without its lists of arguments and results."""
    return _SECTION.sub("", _own_docstring(definition)).strip()


def meanings_in(definition: object) -> dict[str, str]:
    """Return each entry under "Args:" or "Attributes:", by name. A class inherits its parents'."""
    owners = reversed(definition.__mro__) if inspect.isclass(definition) else [definition]
    owners = [owner for owner in owners if owner is not BaseModel]  # it lists its own internals
    meanings = {}
    for owner in owners:
        for title, entries in _SECTION.findall(_own_docstring(owner)):
            if title in ("Args", "Attributes"):
                for name, meaning in _ENTRY.findall(textwrap.dedent(entries)):
                    meanings[name] = " ".join(meaning.split())
    return meanings
