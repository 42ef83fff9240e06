"""Lists all that a program may rely on. Run it to add new entries to the stored list."""

import dataclasses
import importlib.metadata
import inspect
import pkgutil
from pathlib import Path

import typer.main

import mse
from mse.cli.main import app

STORED = Path(__file__).parent / "data/public-surface.txt"
PUBLIC_MODULES = ("mse", "mse.figures", "mse.population", "mse.reference", "mse.assessment")
PACKAGES = ("mse", "mse_operating_models", "mse_estimators", "mse_hcrs")


def is_ours(value):
    return getattr(value, "__module__", "").partition(".")[0] in PACKAGES


def arguments(name, function):
    """A positional argument is listed with its place, since callers may rely on that too."""
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        is_positional = argument.kind in (argument.POSITIONAL_ONLY, argument.POSITIONAL_OR_KEYWORD)
        can_be_named = argument.kind not in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD)
        if can_be_named and argument.name not in ("self", "cls"):
            yield f"argument {name}({argument.name})" + (f" at {place}" if is_positional else "")


def members(name, cls):
    fields = (
        [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    )
    yield from (f"name {name}.{field}" for field in fields if not field.startswith("_"))
    for ancestor in filter(is_ours, cls.__mro__):
        for member in vars(ancestor):
            if member.startswith(("_", "model_")):
                continue
            yield f"name {name}.{member}"
            if inspect.isroutine(method := getattr(cls, member, None)) and is_ours(method):
                yield from arguments(f"{name}.{member}", method)
    if inspect.isfunction(cls.__init__) and is_ours(cls.__init__):
        yield from arguments(name, cls.__init__)


def python_names():
    exported = {name: importlib.import_module(name).__all__ for name in PUBLIC_MODULES}
    diagnostics = importlib.import_module("mse.assessment.diagnostics")
    exported[diagnostics.__name__] = [
        name
        for name, value in vars(diagnostics).items()
        if getattr(value, "__module__", "") == diagnostics.__name__ and not name.startswith("_")
    ]
    exported["mse.data"] = ["Series"]
    for module, names in exported.items():
        for name in names:
            value, full_name = getattr(importlib.import_module(module), name), f"{module}.{name}"
            yield f"name {full_name}"
            if inspect.isclass(value) and is_ours(value):
                yield from members(full_name, value)
            elif inspect.isfunction(value):
                yield from arguments(full_name, value)


def flags(command, words):
    yield f"command {words}"
    for parameter in command.params:
        for flag in (*parameter.opts, *parameter.secondary_opts):
            if flag.startswith("-"):
                yield f"flag {words} {flag}"
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from flags(subcommand, f"{words} {name}")


def plugins():
    for point in importlib.metadata.distribution("fishery-mse").entry_points:
        if point.group.startswith("mse."):
            definition = point.load()
            yield f"plugin {point.group} {point.name} in {point.module}"
            reads = definition.inputs() if hasattr(definition, "inputs") else {}
            for key in {*reads, *definition.parameters()}:
                yield f"key {point.group} {point.name}.{key}"


def study_keys():
    """Of every table, by the class that checks it."""
    for package in map(importlib.import_module, PACKAGES):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if not module.name.endswith("__main__") and ".configs" not in module.name:
                importlib.import_module(module.name)
    waiting = [mse.Settings]
    while waiting:
        table = waiting.pop()
        waiting += table.__subclasses__()
        # The classes behind functions are built by the framework; no study writes their keys.
        # Nor those of a model's own variant for running drawn replicates together.
        is_written = not {"call", "argument_0"} & table.model_fields.keys()
        if is_ours(table) and is_written and table.__name__ != "_DrawnTogether":
            for key, field in table.model_fields.items():
                yield f"key {table.__name__}.{field.alias or key}"


def surface():
    command = typer.main.get_command(app)
    return {*python_names(), *flags(command, "mse"), *plugins(), *study_keys()}


def stored():
    return set(STORED.read_text(encoding="utf-8").splitlines())


if __name__ == "__main__":
    STORED.write_text("\n".join(sorted(stored() | surface())) + "\n", encoding="utf-8")
