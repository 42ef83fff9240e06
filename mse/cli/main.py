"""The `mse` command. Each command imports what it needs when it runs, so that help is quick."""

import os
import sys
import warnings
from typing import Annotated, Any

import typer

import mse
from mse.cli import runs, stocks, studies
from mse.common.errors import InputError, RunError, StudyWarning

app = typer.Typer(
    help="Management strategy evaluation for fisheries. Try: mse run tanner",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

# In the order that help lists them.
app.command()(studies.run)
app.command()(studies.check)
app.command()(runs.status)
app.command()(runs.report)
app.command()(runs.table)
app.command("list")(studies.list_)
app.command()(studies.init)
app.command()(studies.advise)
app.command()(runs.calibrate)
app.command()(stocks.assess)
app.command()(stocks.refpoints)
app.command()(studies.tune)
app.command()(studies.lookup)

importers = typer.Typer(
    help="Turn a fitted assessment into a study.", no_args_is_help=True, rich_markup_mode=None
)
importers.command()(stocks.gmacs)
app.add_typer(importers, name="import")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"fishery-mse {mse.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """Exit with 0 when done, 2 for bad input, and 1 for anything else."""
    usual = warnings.formatwarning

    def plain(message: Any, category: type[Warning], *rest: Any, **more: Any) -> str:
        if issubclass(category, StudyWarning):
            return f"Warning: {message}\n"
        return usual(message, category, *rest, **more)

    warnings.formatwarning = plain
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # A terminal knows what it can show; a file or a pipe gets UTF-8 on every platform.
            encoding = stream.encoding if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
    # Each process gets one thread, so there is no need for BLAS to start more.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app(prog_name="mse")
    except (InputError, RunError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        print("Error: out of memory. Allow more memory, or use a smaller study.", file=sys.stderr)
        sys.exit(1)
