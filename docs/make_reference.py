"""Write reference.md from the code: python docs/make_reference.py"""

import inspect
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import mse
from mse import figures
from mse.interfaces.plugins import summary_of
from mse.performance.metric import Display
from mse.study.schema import ScenarioTable, StrategyTable, StudyTable

TABLES = {
    "[The study](study.md#keys)": StudyTable,
    "[A scenario](robustness.md#scenarios)": ScenarioTable,
    "[A strategy](management.md)": StrategyTable,
    "[Any metric](metrics.md#settings)": Display,
}
KINDS = {
    "example": "Examples",
    "rule": "Rules",
    "estimator": "Estimators",
    "operating model": "Operating models",
    "quantity": "Quantities",
    "metric": "Metrics",
}


def settings(defaults: dict[str, Any]) -> str:
    """With those defaults that are plain values."""
    return ", ".join(
        f"`{key} = {value!r}`" if isinstance(value, str | int | float) else f"`{key}`"
        for key, value in defaults.items()
    )


def section(title: str, header: str, rows: Iterable[Iterable[str]]) -> Iterator[str]:
    yield f"\n## {title}\n\n| {header} |\n|{' --- |' * (header.count('|') + 1)}"
    for row in rows:
        yield "| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |"


def api() -> Iterator[tuple[str, str]]:
    for module in (mse, figures):
        for name in (name for name in module.__all__ if name != "figures"):
            value, call = getattr(module, name), ""
            if inspect.isfunction(value):
                call = f"({', '.join(inspect.signature(value).parameters)})"
            is_ours = inspect.isfunction(value) or (
                inspect.isclass(value) and value.__module__.startswith("mse")
            )
            yield f"`{module.__name__}.{name}{call}`", summary_of(value) if is_ours else "A type."


def page() -> str:
    lines = ["# Reference\n\n`python docs/make_reference.py` writes this page from the code."]
    keys = [
        (title, settings({key: field.default for key, field in table.model_fields.items()}))
        for title, table in TABLES.items()
    ]
    lines += section("Study keys", "Table | Keys", keys)
    catalogue = mse.catalogue()
    for kind, title in KINDS.items():
        rows: Any = catalogue[catalogue["kind"] == kind].to_dict("records")
        cells = [(f"`{row['name']}`", row["summary"], settings(row["parameters"])) for row in rows]
        lines += section(title, "Name | Meaning | Settings", cells)
    lines += section("Python", "Name | Meaning", api())
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    (Path(__file__).parent / "reference/built-ins.md").write_text(page(), encoding="utf-8")
