"""The `mse` command. Each command imports what it needs when it runs, so that help is quick."""

import os
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

import mse
from mse.errors import GO_ON, InputError, RunError, StudyWarning

app = typer.Typer(
    help="Management strategy evaluation for fisheries. Try: mse run tanner",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

StudyArgument = Annotated[
    str, typer.Argument(metavar="STUDY", help="A TOML file, or an example's name.")
]
Strategies = Annotated[str | None, typer.Option(metavar="A,B", help="Only these strategies.")]
Scenarios = Annotated[str | None, typer.Option(metavar="A,B", help="Only these scenarios.")]
Replicates = Annotated[
    int | None, typer.Option(metavar="N", help="In place of the study's number.")
]
Years = Annotated[int | None, typer.Option(metavar="N", help="Years to project.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="In place of the study's seed.")]
Estimator = Annotated[str | None, typer.Option(metavar="NAME", help="For every strategy.")]
Jobs = Annotated[
    int | None, typer.Option(metavar="N", help="Worker processes. [default: all cores]")
]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY.PATH=VALUE", help="Change any key of the study."),
]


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


def _settings(assignments: list[str] | None) -> dict[str, Any]:
    from mse.study.overrides import parse_setting

    return dict(map(parse_setting, assignments or ()))


@app.command()
def run(
    study: StudyArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run folder. [default: runs/NAME]")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Discard the folder's stored work.")
    ] = False,
    jobs: Jobs = None,
    replicates: Replicates = None,
    years: Years = None,
    seed: Seed = None,
    scenarios: Scenarios = None,
    strategies: Strategies = None,
    estimator: Estimator = None,
    set_: Set = None,
    shard: Annotated[str | None, typer.Option(metavar="I/N", help="Run share I of N.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler.")
    ] = None,
) -> None:
    """Run a study and print its decision table."""
    from mse.api.run import default_folder, execute
    from mse.report.decision import decision_table, first_errors
    from mse.study.study import load_study

    loaded = load_study(
        study,
        replicates=replicates,
        years=years,
        seed=seed,
        scenarios=scenarios,
        strategies=strategies,
        estimator=estimator,
        settings=_settings(set_),
    )
    folder = out or default_folder(loaded)
    try:
        finished = execute(
            loaded, folder, overwrite=overwrite, jobs=jobs, shard=shard, scheduler=scheduler
        )
    except KeyboardInterrupt:
        raise RunError(f"interrupted. {GO_ON}" + " Leave out --overwrite." * overwrite) from None
    if finished is None:
        return
    print(decision_table(loaded, finished.metrics, finished.work, finished.comparison))
    print(f"Results are in {folder}; open its report.html", flush=True)
    if finished.work["failed"].any():
        print(first_errors(finished.work), file=sys.stderr)
    if finished.work["failed"].any() or finished.metrics.attrs["errors"]:
        raise typer.Exit(1)


@app.command()
def check(
    study: StudyArgument,
    jobs: Jobs = None,
    replicates: Replicates = None,
    years: Years = None,
    scenarios: Scenarios = None,
    strategies: Strategies = None,
    estimator: Estimator = None,
    set_: Set = None,
) -> None:
    """Check a study and its plugins; estimate time and disk."""
    from mse.report.listings import check_text

    try:
        findings = mse.check(
            study,
            replicates=replicates,
            years=years,
            scenarios=scenarios,
            strategies=strategies,
            estimator=estimator,
            settings=_settings(set_),
        )
    except mse.ContractError as error:
        print(check_text(error.findings, jobs))
        raise typer.Exit(1) from None
    print(check_text(findings, jobs))


@app.command()
def status(folder: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")]) -> None:
    """Show what is done, missing or failed."""
    from mse.report.listings import status_text

    print(status_text(mse.status(folder), folder))


RunArgument = Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")]


@app.command()
def report(folder: RunArgument) -> None:
    """Write a run's report.html again."""
    print(f"The report is {mse.write_report(folder)}")


@app.command()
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


@app.command("list")
def list_(
    study: Annotated[
        str | None, typer.Argument(metavar="[STUDY]", help="Include its plugin files.")
    ] = None,
) -> None:
    """List the examples and plugins, with their parameters."""
    from mse.report.listings import catalogue_text

    print(catalogue_text(mse.catalogue(study)))


@app.command()
def init(
    example: Annotated[str, typer.Argument(metavar="EXAMPLE", help="See: mse list")],
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
) -> None:
    """Copy an example, with its data, to DIR/study.toml."""
    from mse.study.document import read_toml
    from mse.study.examples import command_for

    study = mse.init(example, folder)
    command = command_for(read_toml(study))
    print(f"Wrote {study}. Edit it, then: mse {command} {study}")


@app.command()
def advise(
    study: StudyArgument,
    statuses: Annotated[Path, typer.Argument(metavar="STATUS.csv", help="One status a row.")],
    strategies: Strategies = None,
    sheet: Annotated[
        str | None, typer.Option(metavar="NAME", help="The sheet of a workbook.")
    ] = None,
    decimal: Annotated[
        str | None, typer.Option(metavar="MARK", help="The decimal mark: . or ,")
    ] = None,
) -> None:
    """Apply the rules to a table of stock statuses.

    Prints CSV, with masses in tonnes.
    """
    from mse.report.csv_text import to_csv

    print(
        to_csv(mse.advise(study, statuses, strategies=strategies, sheet=sheet, decimal=decimal)),
        end="",
    )


@app.command()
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


Out = Annotated[Path | None, typer.Option(metavar="DIR", help="[default: runs/NAME]")]
Replace = Annotated[
    bool, typer.Option("--overwrite", help="Replace files that were edited, or are from elsewhere.")
]


@app.command()
def assess(
    config: Annotated[
        str, typer.Argument(metavar="CONFIG", help="A TOML file, or an example's name.")
    ],
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder of its data files.")
    ] = None,
    out: Out = None,
    diagnostics: Annotated[
        bool, typer.Option(help="Fit the peels, profiles and variants too.")
    ] = True,
    overwrite: Replace = False,
    jobs: Jobs = None,
    set_: Set = None,
) -> None:
    """Fit a stock to real data; write a report and a study."""
    from mse.api.assess import about, execute
    from mse.batch.output import folder_named
    from mse.conditioning.config import read_config
    from mse.report.fit_words import fit_text

    loaded = read_config(config, data, _settings(set_))
    folder = out or folder_named(loaded.name)
    findings, _ = execute(loaded, folder, diagnostics=diagnostics, overwrite=overwrite, jobs=jobs)
    print(fit_text(about(loaded), findings.tables, findings.cautions))
    print(f"The report is {folder / 'report.html'}")
    if findings.fit.starts and not findings.fit.converged:
        raise RunError("the fit did not converge, so no study was written")
    print(f"For a closed loop on this stock: mse run {folder / 'study.toml'}")


@app.command()
def refpoints(
    config: Annotated[
        str, typer.Argument(metavar="CONFIG", help="A TOML file, or an example's name.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="[default: runs/NAME-refpoints]")
    ] = None,
    overwrite: Replace = False,
    set_: Set = None,
) -> None:
    """Work out per-recruit, Tier 3 and 4, MSY and maximin reference points."""
    from mse.batch.output import folder_named
    from mse.report.target_words import target_text
    from mse.study.draft import read_draft

    settings = _settings(set_)
    name = read_draft(config, settings=settings, to_run=False).name
    folder = out or folder_named(f"{name}-refpoints")
    found = mse.refpoints(config, out=folder, settings=settings, overwrite=overwrite)
    print(f"{target_text(found.summary, found.curves)}\nResults are in {folder}")


@app.command()
def tune(
    study: StudyArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="[default: runs/NAME-tuned]")
    ] = None,
    overwrite: Replace = False,
    jobs: Jobs = None,
    replicates: Replicates = None,
    years: Years = None,
    seed: Seed = None,
    estimator: Estimator = None,
    confirm_with: Annotated[
        str | None, typer.Option(metavar="NAME", help="The estimator that confirms the winner.")
    ] = None,
    set_: Set = None,
) -> None:
    """Search a strategy's parameters for the best within limits."""
    from mse.batch.output import folder_named
    from mse.report.tune_words import tune_text
    from mse.study.draft import read_draft

    settings = _settings(set_)
    folder = out or folder_named(f"{read_draft(study, settings=settings).name}-tuned")
    tuned = mse.tune(
        study,
        out=folder,
        replicates=replicates,
        years=years,
        seed=seed,
        estimator=estimator,
        confirm_with=confirm_with,
        settings=settings,
        overwrite=overwrite,
        jobs=jobs,
    )
    print(f"{tune_text(tuned)}\nResults are in {folder}")
    if tuned.winners.empty:
        raise typer.Exit(1)


@app.command()
def lookup(
    study: StudyArgument,
    strategies: Strategies = None,
    levels: Annotated[
        str | None,
        typer.Option(metavar="FROM:TO:STEP", help="In tonnes. [default: up to twice today's]"),
    ] = None,
    biomass: Annotated[
        str | None, typer.Option(metavar="NAME", help="[default: commercial_biomass, or ssb]")
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also draw the rules, as a new .png, .svg or .pdf."),
    ] = None,
    set_: Set = None,
) -> None:
    """Tabulate each rule's rate and TAC by biomass.

    Prints CSV, with masses in tonnes.
    """
    from mse.api.lookup import read_levels
    from mse.report.csv_text import to_csv

    grid = None if levels is None else read_levels(levels)
    table = mse.lookup(
        study, strategies=strategies, levels=grid, biomass=biomass, settings=_settings(set_)
    )
    if plot is not None:
        from mse.report.figures import rule_shapes, save_new

        save_new(rule_shapes(table), plot)
    print(to_csv(table.round({"rate": 6, "tac": 3})), end="")


importers = typer.Typer(
    help="Turn a fitted assessment into a study.", no_args_is_help=True, rich_markup_mode=None
)
app.add_typer(importers, name="import")


@importers.command()
def gmacs(
    run: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a fitted run.")],
    unit: Annotated[
        str,
        typer.Option("--unit", metavar="UNIT", help='Of the run\'s biomass: t, kt, "1000 lb"...'),
    ],
    out: Out = None,
    legal_size: Annotated[
        float | None,
        typer.Option(metavar="MM", help="[default: legal crab follow the retention curve]"),
    ] = None,
    overwrite: Replace = False,
) -> None:
    """Replay a fitted GMACS run, and write it as a study."""
    from mse.batch.output import folder_named
    from mse.report.fit_words import import_text

    folder = out or folder_named(run.resolve().name)
    summary = mse.import_gmacs(
        run, unit=unit, out=folder, legal_size=legal_size, overwrite=overwrite
    )
    print(import_text(summary))
    print(f"For a closed loop on this stock: mse run {folder / 'study.toml'}")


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
            stream.reconfigure(errors="backslashreplace")
    # Each process gets one thread, so there is no need for BLAS to start more.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app(prog_name="mse")
    except (InputError, RunError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
