"""What `mse list NAME` prints: one plugin, with each of its settings."""

import inspect
import textwrap
from collections.abc import Iterator

import tomli_w

from mse.interfaces.docstrings import meanings_in, prose_of
from mse.interfaces.functions import PluginFunction
from mse.interfaces.plugins import Kind
from mse.report.columns import wrap
from mse.study.registry import Definition, source_of

_USED_AS: dict[Kind, str] = {
    "rule": '[strategies.mine]\nrule = {{ name = "{}" }}',
    "estimator": 'estimator = {{ name = "{}" }}',
    "operating model": '[model]\nname = "{}"',
    "quantity": '[quantities]\nmine = {{ name = "{}" }}',
    "metric": "[metrics]\n{} = {{}}",
}


def plugin_text(name: str, definition: Definition) -> str:
    """Return what a plugin does, what it reads, its settings, and how a study names it."""
    source = source_of(definition)
    meanings = meanings_in(source)
    if inspect.isclass(definition):
        fields = definition.model_fields
        meanings = {fields[key].alias or key: meanings[key] for key in meanings if key in fields}
    inputs = definition.inputs() if isinstance(definition, PluginFunction) else {}
    inputs.pop("view", None)
    settings = {key: value for key, value in definition.parameters().items() if key not in inputs}

    parts = [f"The {definition.kind} {name}", *_paragraphs(prose_of(source))]
    if inputs:
        read = {key: key if key == usual else f'{key} = "{usual}"' for key, usual in inputs.items()}
        parts.append(_entries("It reads (a study can point each at another name)", read, meanings))
    if settings:
        written = {key: _with_default(key, value) for key, value in settings.items()}
        parts.append(_entries("Its settings, with their defaults", written, meanings))
    usage = textwrap.indent(_USED_AS[definition.kind].format(name), "  ")
    return "\n\n".join([*parts, f"In a study, with any settings added:\n{usage}"])


def _paragraphs(prose: str) -> Iterator[str]:
    for paragraph in filter(None, prose.split("\n\n")):
        is_an_example = paragraph.startswith(" ")
        yield paragraph if is_an_example else wrap(" ".join(paragraph.split()))


def _with_default(key: str, default: object) -> str:
    """Return a setting as a study would write it, or only its name if it has no short default."""
    if default is ...:
        return f"{key} (required)"
    if isinstance(default, str | int | float):
        return tomli_w.dumps({key: default}).strip()
    if isinstance(default, tuple | list) and default:
        return f"{key} = {repr(list(default)).replace('(', '[').replace(')', ']')}"
    return key


def _entries(title: str, written: dict[str, str], meanings: dict[str, str]) -> str:
    lines = [f"{title}:"]
    for key, text in written.items():
        lines.append(wrap(f"  {text}", " " * 4))
        if key in meanings:
            lines.append(wrap(" " * 6 + meanings[key], " " * 6))
    return "\n".join(lines)
