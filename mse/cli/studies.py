"""Commands that start, check, run or question a study."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

import mse
from mse.cli.options import (
    Decimal,
    Estimator,
    Jobs,
    Replace,
    Replicates,
    Scenarios,
    Seed,
    Set,
    Sheet,
    Strategies,
    StudyArgument,
    Years,
    parse_changes,
    parse_settings,
)
from mse.common.errors import GO_ON, RunError


def list_(
    name: Annotated[
        str | None,
        typer.Argument(metavar="[NAME]", help="A plugin to explain, or a study with its own."),
    ] = None,
    study: Annotated[
        str | None, typer.Option("--study", metavar="STUDY", help="Include its plugin files.")
    ] = None,
) -> None:
    """List the examples and plugins, or explain one."""
    from mse.report.listings import catalogue_text
    from mse.study.examples import names_a_study

    if name is None or (study is None and names_a_study(name)):
        print(catalogue_text(mse.catalogue(study or name)))
        print("\nTo have one explained: mse list NAME")
    else:
        print(mse.explain(name, study=study))


def schema(
    study: Annotated[
        str | None, typer.Argument(metavar="[STUDY]", help="Include its plugin files.")
    ] = None,
) -> None:
    """Print a JSON Schema of study files, for an editor."""
    print(json.dumps(mse.schema(study), indent=1))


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
        findings = mse.check(study, **parse_changes(locals()))
    except mse.ContractError as error:
        print(check_text(error.findings, jobs))
        raise typer.Exit(1) from None
    print(check_text(findings, jobs))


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
    from mse.api.execution import default_folder, execute
    from mse.report.decision import decision_table, first_errors
    from mse.study.study import load_study

    loaded = load_study(study, **parse_changes(locals()))
    folder = out or default_folder(loaded)
    try:
        finished = execute(
            loaded, folder, overwrite=overwrite, jobs=jobs, shard=shard, scheduler=scheduler
        )
    except KeyboardInterrupt:
        reminder = " Leave out --overwrite." if overwrite else ""
        raise RunError(f"interrupted. {GO_ON}{reminder}") from None
    if finished is None:  # other shards have yet to finish
        return
    print(
        decision_table(
            loaded, finished.results, finished.metrics, finished.work, finished.comparison
        )
    )
    print(f"Results are in {folder}; open its report.html", flush=True)
    has_failures = finished.work["failed"].any()
    if has_failures:
        print(first_errors(finished.work), file=sys.stderr)
    if has_failures or finished.metrics.attrs["errors"]:
        raise typer.Exit(1)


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
    from mse.study.draft import read_draft
    from mse.workflows.tune.words import tune_text

    changes = parse_changes(locals())
    if out is None:
        name = read_draft(study, settings=changes["settings"]).name
        out = folder_named(f"{name}-tuned")
    tuned = mse.tune(
        study, out=out, confirm_with=confirm_with, overwrite=overwrite, jobs=jobs, **changes
    )
    print(f"{tune_text(tuned)}\nResults are in {out}")
    if tuned.winners.empty:
        raise typer.Exit(1)


def advise(
    study: StudyArgument,
    statuses: Annotated[Path, typer.Argument(metavar="STATUS.csv", help="One status a row.")],
    strategies: Strategies = None,
    sheet: Sheet = None,
    decimal: Decimal = None,
    data: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="For rules that read data: series,year,bin,value."),
    ] = None,
) -> None:
    """Apply the rules to a table of stock statuses.

    Prints CSV, with masses in tonnes.
    """
    from mse.report.csv_text import to_csv

    advice = mse.advise(
        study, statuses, strategies=strategies, sheet=sheet, decimal=decimal, data=data
    )
    print(to_csv(advice), end="")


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
        study, strategies=strategies, levels=grid, biomass=biomass, settings=parse_settings(set_)
    )
    if plot is not None:
        from mse.report.figures import rule_shapes, save_new

        save_new(rule_shapes(table), plot)
    print(to_csv(table.round({"rate": 6, "tac": 3})), end="")
