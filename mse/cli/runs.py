"""Commands that read a run folder."""

import re
import sys
from pathlib import Path
from typing import Annotated

import typer

import mse
from mse.cli.options import Decimal, Replace, RunArgument, Sheet, Strategies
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
    file_format: Annotated[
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
    labels: Annotated[bool, typer.Option("--labels", help="In place of names.")] = False,
) -> None:
    """Give a run's decision table for a paper or a spreadsheet."""
    from mse.api.table import FORMATS, table_file

    if not file_format:
        ending = out.suffix.removeprefix(".").lower() if out else ""
        file_format = ending if ending in FORMATS else "csv"
    if file_format == "xlsx" and out is None:
        raise InputError("a workbook cannot be printed; give --out FILE.xlsx")
    content = table_file(
        folder,
        file_format,
        metrics=metrics,
        years=_read_years(years),
        by_year=by_year,
        unit=unit,
        labels=labels,
    )
    if out is None:
        print(content.decode(), end="")
    else:
        _save(out, content, overwrite=overwrite)


def _read_years(text: str | None) -> tuple[int, int] | None:
    """Return the first and last year that the text FIRST-LAST, or a single year, stands for."""
    if text is None:
        return None
    match = re.fullmatch(r"(?P<first>\d{1,4})(?:\s*[-:]\s*(?P<last>\d{1,4}))?", text.strip())
    if not match:
        raise InputError(f"--years {text}: write FIRST-LAST, as 2030-2050")
    return int(match["first"]), int(match["last"] or match["first"])


def _save(path: Path, content: bytes, *, overwrite: bool) -> None:
    """Write a file, but refuse to replace one unless `overwrite` is set."""
    try:
        with path.open("wb" if overwrite else "xb") as file:
            file.write(content)
    except FileExistsError:
        raise InputError(f"{path}: this file exists; replace it with --overwrite") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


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

    calibration = mse.calibrate(folder, scenario=scenario, strategies=strategies)
    print(to_csv(calibration), end="")


def monitor(
    folder: RunArgument,
    observed: Annotated[
        Path, typer.Argument(metavar="OBSERVED.csv", help="The new data: series,year,value.")
    ],
    strategy: Annotated[
        str | None, typer.Option(metavar="NAME", help="The strategy that was adopted.")
    ] = None,
    alpha: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="Of futures outside one limit. [default: 0.05]"),
    ] = None,
    false_alarms: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="Find the alpha that gives this rate in the period."),
    ] = None,
    until: Annotated[
        int | None,
        typer.Option(metavar="YEAR", help="The review period's end. [default: its fifth year]"),
    ] = None,
    tail: Annotated[
        list[str] | None,
        typer.Option(metavar="SERIES=SIDE", help="Watch only the lower, or the upper, side."),
    ] = None,
    joint: Annotated[bool, typer.Option("--joint", help="Also test all series together.")] = False,
    sheet: Sheet = None,
    decimal: Decimal = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="[default: RUN-monitor]")] = None,
    overwrite: Replace = False,
) -> None:
    """Say whether new data lie outside what a run simulated.

    Prints CSV. An alarm is no error.
    """
    from mse.report.csv_text import to_csv
    from mse.workflows.monitor.words import monitor_text

    tails = {}
    for given in tail or ():
        name, has_side, side = given.rpartition("=")
        if not has_side:
            raise InputError(f"--tail {given}: write SERIES=lower or SERIES=upper")
        tails[name] = side
    out = out or Path(f"{folder.resolve()}-monitor")
    monitored = mse.monitor(
        folder,
        observed,
        strategy=strategy,
        alpha=alpha,
        false_alarms=false_alarms,
        until=until,
        tails=tails,
        joint=joint,
        sheet=sheet,
        decimal=decimal,
        out=out,
        overwrite=overwrite,
    )
    print(to_csv(monitored.observed), end="")
    print(f"{monitor_text(monitored)}\nThe page is {out / 'report.html'}", file=sys.stderr)
