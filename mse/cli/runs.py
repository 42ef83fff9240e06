"""Commands that read a run folder."""

from pathlib import Path
from typing import Annotated

import typer

import mse
from mse.cli.options import RunArgument, Strategies
from mse.common.errors import InputError


def status(folder: RunArgument) -> None:
    """Show what is done, missing or failed."""
    from mse.report.listings import status_text

    print(status_text(mse.status(folder), folder))


def report(folder: RunArgument) -> None:
    """Write a run's report.html again."""
    print(f"The report is {mse.write_report(folder)}")


def table(
    folder: RunArgument,
    form: Annotated[
        str | None,
        typer.Option(
            "--format",
            metavar="FORMAT",
            help="csv, md, tex or xlsx. [default: as --out ends, or csv]",
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="[default: print it]")] = None,
    metrics: Annotated[
        str | None, typer.Option(metavar="A,B", help="[default: those shown]")
    ] = None,
    years: Annotated[
        str | None, typer.Option(metavar="FIRST-LAST", help="[default: the study's]")
    ] = None,
    by_year: Annotated[bool, typer.Option("--by-year", help="A row for each year.")] = False,
    unit: Annotated[str | None, typer.Option("--unit", metavar="UNIT", help="Of mass.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file.")] = False,
) -> None:
    """Give a run's decision table for a paper or a spreadsheet."""
    from mse.api.report import FORMATS, read_years, save_table, table_file

    ending = out.suffix[1:].lower() if out else ""
    form = form or (ending if ending in FORMATS else "csv")
    if form == "xlsx" and out is None:
        raise InputError("a workbook cannot be printed; give --out FILE.xlsx")
    content = table_file(folder, form, metrics, read_years(years), unit, by_year)
    if out is None:
        print(content.decode(), end="")
    else:
        save_table(out, content, overwrite=overwrite)


def calibrate(
    folder: Annotated[Path, typer.Argument(metavar="RUN", help="A run with refits.")],
    scenario: Annotated[
        str | None, typer.Option(metavar="NAME", help="[default: the first]")
    ] = None,
    strategies: Strategies = None,
) -> None:
    """Measure a run's assessment errors, for the shortcut.

    Prints CSV.
    """
    from mse.report.csv_text import to_csv

    print(to_csv(mse.calibrate(folder, scenario=scenario, strategies=strategies)), end="")
