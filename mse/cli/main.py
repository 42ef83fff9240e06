"""The `mse` command. Each command imports what it needs when it runs, so that help is quick."""

import gc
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
app.command()(studies.schema)
app.command()(studies.init)
app.command()(studies.advise)
app.command()(runs.calibrate)
app.command()(stocks.assess)
app.command()(stocks.refpoints)
app.command()(studies.tune)
app.command()(studies.lookup)
app.command()(runs.monitor)

importers = typer.Typer(
    help="Turn a fitted assessment into a study.", no_args_is_help=True, rich_markup_mode=None
)
importers.command()(stocks.gmacs)
importers.command()(stocks.ss3)
importers.command()(stocks.ices)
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
    pass  # this only declares --version, whose callback does the work


def _show_study_warnings_plainly() -> None:
    """Make a `StudyWarning` print as "Warning: ...", without Python's file name and line."""
    usual_format = warnings.formatwarning

    def plain_format(message: Any, category: type[Warning], *args: Any, **kwargs: Any) -> str:
        if issubclass(category, StudyWarning):
            return f"Warning: {message}\n"
        return usual_format(message, category, *args, **kwargs)

    warnings.formatwarning = plain_format


def _set_output_encoding() -> None:
    """Write UTF-8 to files and pipes on every platform, and escape what a terminal cannot show."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            encoding = stream.encoding if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")


def main() -> None:
    """Run the command, and exit with 0 when done, 2 for bad input, and 1 for anything else."""
    _show_study_warnings_plainly()
    _set_output_encoding()
    # Each process gets one thread, so there is no need for BLAS to start more.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # By default, Python would keep searching the libraries' long-lived objects for garbage.
    gc.set_threshold(50_000)
    try:
        app(prog_name="mse")
    except (InputError, RunError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        print("Error: out of memory. Allow more memory, or use a smaller study.", file=sys.stderr)
        sys.exit(1)
