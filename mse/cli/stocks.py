"""Commands that fit or import a stock, or work out its reference points."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import mse
from mse.cli.options import ConfigArgument, Jobs, Out, Replace, Set, parse_settings
from mse.common.errors import InputError, RunError

if TYPE_CHECKING:
    import pandas as pd


def assess(
    config: ConfigArgument,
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
    from mse.batch.output import folder_named
    from mse.workflows.assess.config import read_config
    from mse.workflows.assess.runner import about, execute
    from mse.workflows.assess.words import fit_text

    loaded = read_config(config, data, parse_settings(set_))
    folder = out or folder_named(loaded.name)
    assessed = execute(loaded, folder, diagnostics=diagnostics, overwrite=overwrite, jobs=jobs)
    findings = assessed.findings
    print(fit_text(about(loaded), findings.tables, findings.cautions))
    print(f"The report is {folder / 'report.html'}")
    was_fitted = bool(findings.fit.starts)
    if was_fitted and not findings.fit.converged:
        raise RunError("the fit did not converge, so no study was written")
    print(f"For a closed loop on this stock: mse run {folder / 'study.toml'}")


def refpoints(
    config: ConfigArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="[default: runs/NAME-refpoints]")
    ] = None,
    overwrite: Replace = False,
    set_: Set = None,
) -> None:
    """Work out per-recruit, Tier 3 and 4, MSY and maximin reference points."""
    from mse.batch.output import folder_named
    from mse.study.draft import read_draft
    from mse.workflows.refpoints.words import target_text

    settings = parse_settings(set_)
    name = read_draft(config, settings=settings, to_run=False).name
    folder = out or folder_named(f"{name}-refpoints")
    points = mse.refpoints(config, out=folder, settings=settings, overwrite=overwrite)
    print(f"{target_text(points.summary, points.curves)}\nResults are in {folder}")


def gmacs(
    run: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run.")],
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
    fit: Annotated[bool, typer.Option("--fit", help="Fit it from its input files alone.")] = False,
    gmacs_version: Annotated[
        str | None, typer.Option(metavar="2.20.NN", help="With --fit: the build to fit it as.")
    ] = None,
    draws: Annotated[
        int, typer.Option(metavar="N", help="Start replicates from N draws of the estimates.")
    ] = 0,
    idealised: Annotated[
        bool, typer.Option("--idealised", help="Simulate its data, for a simpler assessment.")
    ] = False,
    jobs: Jobs = None,
) -> None:
    """Write a GMACS run, with its own assessment, as a study."""
    from mse.batch.output import folder_named
    from mse.report.decision import caveats_text
    from mse.workflows.gmacs.words import import_text

    folder = out or folder_named(run.resolve().name)
    summary = mse.import_gmacs(
        run,
        unit=unit,
        out=folder,
        legal_size=legal_size,
        overwrite=overwrite,
        fit=fit,
        gmacs_version=gmacs_version,
        draws=draws,
        idealised=idealised,
        jobs=jobs,
    )
    print(import_text(summary))
    print(f"\n{caveats_text(summary.attrs['assumptions'])}\n")
    print(f"For a closed loop on this stock: mse run {folder / 'study.toml'}")


def ss3(
    run: Annotated[Path, typer.Argument(metavar="DIR", help="The folder with Report.sso.")],
    out: Out = None,
    overwrite: Replace = False,
) -> None:
    """Write a Stock Synthesis run as a study."""
    from mse.batch.output import folder_named

    folder = out or folder_named(run.resolve().name)
    _print_age_import(mse.import_ss3(run, out=folder, overwrite=overwrite), folder)


def ices(
    stock: Annotated[
        Path, typer.Argument(metavar="DIR", help="The folder of its Lowestoft files and its fit.")
    ],
    out: Out = None,
    fbar: Annotated[
        str | None, typer.Option(metavar="2-4", help="Its ages [default: found from summary.csv]")
    ] = None,
    recruitment_years: Annotated[
        str | None, typer.Option(metavar="FIRST-LAST", help="Fit the curve to these recruits.")
    ] = None,
    fmsy: Annotated[float | None, typer.Option(metavar="F", help="ICES's F_MSY.")] = None,
    btrigger: Annotated[str | None, typer.Option(metavar="MASS", help="ICES's B_trigger.")] = None,
    blim: Annotated[str | None, typer.Option(metavar="MASS", help="ICES's B_lim.")] = None,
    tac: Annotated[
        str | None, typer.Option(metavar="MASS", help="The intermediate year's total catch.")
    ] = None,
    overwrite: Replace = False,
) -> None:
    """Write an ICES stock and its fit as a study."""
    from mse.batch.output import folder_named

    folder = out or folder_named(stock.resolve().name)
    summary = mse.import_ices(
        stock,
        out=folder,
        fbar=_first_and_last("--fbar", fbar),
        recruitment_years=_first_and_last("--recruitment-years", recruitment_years),
        f_msy=fmsy,
        b_trigger=_mass(btrigger),
        b_lim=_mass(blim),
        tac=_mass(tac),
        overwrite=overwrite,
    )
    _print_age_import(summary, folder)


def _mass(written: str | None) -> float | str | None:
    """Return a bare number as tonnes. Any other text should be a mass with its unit."""
    return float(written) if written and re.fullmatch(r"\d+(\.\d*)?", written) else written


def _first_and_last(flag: str, written: str | None) -> tuple[int, int] | None:
    if written is None:
        return None
    span = re.fullmatch(r"\s*(\d{1,4})\s*[-:]\s*(\d{1,4})\s*", written)
    if not span:
        raise InputError(f"{flag} {written}: give the first and the last, with a hyphen between")
    return int(span[1]), int(span[2])


def _print_age_import(summary: "pd.DataFrame", folder: Path) -> None:
    from mse.workflows.age_imports.words import import_text

    print(f"{import_text(summary)}\n")
    print(f"For a closed loop on this stock: mse run {folder / 'study.toml'}")
