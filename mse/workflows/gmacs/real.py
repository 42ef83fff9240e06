"""Imports the agency's own assessment: at its published estimates, or fitted from its inputs."""

import contextlib
import copy
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from mse.assessment import components, diagnostics, uncertainty
from mse.assessment.stock_fit import FitSettings, Map, StockFit, at_start, best_fit
from mse.common.errors import InputError, RunError
from mse.importers.gmacs.blocks import read_gmacsall
from mse.importers.gmacs.caveats import of_output
from mse.importers.gmacs.printed import Printed, build_of, read_run
from mse.importers.gmacs.real.caveats import assumptions
from mse.importers.gmacs.real.future import with_future
from mse.importers.gmacs.real.reading import read_model, reported_terms
from mse.importers.gmacs.real.run import Run
from mse.importers.gmacs.real.terms import term_table
from mse.importers.gmacs.real.translation import Translation, translate
from mse.importers.gmacs.replay import Replay, summary_of
from mse.importers.gmacs.sources import Table
from mse.importers.replayed import refusing_an_invalid_stock
from mse.importers.study_file import yearly_estimates
from mse.population import Stock
from mse.workflows.assess.findings import other_optima_cautions
from mse.workflows.gmacs.written import (
    Imported,
    check_legal_size,
    mismatches,
    written,
)

_ABOUT = (
    "Its data are the real ones, and its named parameters, priors and penalties are those of the "
    "control file. `mse assess study.toml` refits it."
)
_TERM_LIMIT = 0.01  # a term that is further from GMACS's gets a warning
_OTHER_MODEL = 1.0  # and one that is this far shows that the model is not GMACS's
_NUMBERS_LIMIT = 1e-5  # of the replay; the estimates may have only eight decimals
_NOTABLE_SHIFT = 0.02  # biomass is not linear in the parameters, so draws do not centre on it
_PEELS = 5
_FEWEST_YEARS = 10  # that a peel must keep


class Real(NamedTuple):
    imported: Imported
    fit: StockFit  # of the study as it is written


def at_published_estimates(
    folder: Path, printed: Printed, unit: str, legal_size: float | None
) -> Real:
    """Return a run's own assessment, or refuse one whose terms or history it does not reproduce."""
    output = read_gmacsall(printed.source)
    run = read_model(folder, unit, build_of(printed.version), output, at_estimates=True)
    with refusing_an_invalid_stock(run.control.path):
        real = _real(run, translate(run), printed.version, legal_size, printed)
        imported, terms = real.imported, real.imported.tables["terms.csv"]
        gaps = abs(terms["value"] - terms["reported"])
        if terms["value"].isna().any() or gaps.isna().all() or gaps.max() > _OTHER_MODEL:
            raise InputError(
                f"{run.control.path}: at the run's estimates, {_worst_term(terms)}. The output may "
                "be older than the input files"
            )
        loosely = replace(printed, error_limit=_NUMBERS_LIMIT)
        errors = Replay(loosely, run.units, real.fit.model.population).check()
    imported.facts |= {"numbers_error": errors.numbers, "ssb_error": errors.ssb}
    if gaps.max() > _TERM_LIMIT:
        imported.warned.append(f"The objective is not quite GMACS's: {_worst_term(terms)}.")
    reference_points = imported.summary[imported.summary["quantity"] != "objective"]
    imported.warned += [*mismatches(reference_points), *of_output(printed)]
    return real


def _worst_term(terms: pd.DataFrame) -> str:
    if terms["reported"].isna().all():
        return "the output has no terms of the objective to check ours against"
    gaps = abs(terms["value"].fillna(math.inf) - terms["reported"].fillna(terms["value"]))
    worst = terms.iloc[int(gaps.fillna(math.inf).argmax())]
    return (
        f"the {worst['kind']} term {worst['number']} ({worst['term']}) is {worst['value']:.6g} "
        f"here and {worst['reported']:.6g} in GMACS"
    )


def fitted_from_inputs(
    folder: Path, unit: str, version: str | None, legal_size: float | None, map_: Map
) -> Real:
    """Fit a model from its control file's starts. Any output only names the build, and compares."""
    printed = None
    with contextlib.suppress(InputError):  # there need be no output
        printed = read_run(folder)
    if printed and not build_of(printed.version):
        raise InputError(f"--fit reads the files of GMACS 2.20; fit {folder} with `mse assess`")
    output = read_gmacsall(printed.source) if printed else None
    stated = version or (printed.version if printed else None)
    run = read_model(folder, unit, build_of(stated or ""), output, at_estimates=False)
    check_legal_size(legal_size, run.data)
    with refusing_an_invalid_stock(run.control.path):
        translation = translate(run)
        stock = Stock.configure(with_future(run, translation.model).model)
        fit = best_fit(at_start(stock, FitSettings.configure(translation.assessment)), map_)
        if not fit.converged:
            raise RunError(f"{run.control.path}: the fit did not converge, so no study was written")
        translation = translation._replace(model=_with_estimates(translation.model, fit))
        real = _real(run, translation, stated or f"2.20.{run.build}", legal_size, printed)
    imported = real.imported
    imported.facts["assessment"] = "fitted"
    imported.tables["starts.csv"] = diagnostics.jitters(fit)
    imported.warned += [
        *_assumed_build(run, stated),
        *other_optima_cautions(fit, imported.tables["starts.csv"]),
    ]
    imported.assumed.insert(
        0,
        "The stock is fitted from GMACS's input files, and is not the agency's accepted estimate.",
    )
    return real


def _assumed_build(run: Run, stated: str | None) -> Iterator[str]:
    layout = run.control.layout
    if stated is None and layout.first_build < layout.last_build:
        yield (
            f"The control file has the layout of GMACS 2.20.{layout.first_build} to "
            f"2.20.{layout.last_build}, and the last was assumed. Builds differ in how they join "
            "compositions and fit molt increments, so give the real one with --gmacs-version."
        )


def _with_estimates(model: Table, fit: StockFit) -> Table:
    """Return a copy of a translated stock, with a fit's named parameters and yearly values."""
    fitted = copy.deepcopy(model)
    fitted["named"] = fit.model.population.derived.named_values(fit.trajectory.values)
    for key, by_year in yearly_estimates(fit).items():
        *path, name = key.split(".")
        table = fitted["recruitment"] if len(path) == 1 else fitted["fleets"][path[1]]
        table[name] = by_year
    return fitted


def _real(
    run: Run,
    translation: Translation,
    version: str,
    legal_size: float | None,
    printed: Printed | None,
) -> Real:
    """Write a translated model as a stock, and set its terms and advice beside any of GMACS's."""
    future = with_future(run, translation.model)
    stock, population = written(future.model | {"accepted": True}, legal_size)
    fit = at_start(population.stock, FitSettings.configure(translation.assessment))
    reported = reported_terms(read_gmacsall(printed.source) if printed else None)
    summary = summary_of(fit.trajectory, run.sources, run.units, printed)
    objective = components.objective(fit)
    row = ("objective", objective, reported.get(("objective", 1), math.nan), "1")
    summary = pd.concat([summary, pd.DataFrame([row], columns=summary.columns)], ignore_index=True)
    heaviest_kg = float(run.control.weights.max() * run.units.to_kg)
    imported = Imported(
        version,
        run.sources,
        run.units,
        stock,
        summary,
        _ABOUT,
        facts={"assessment": "real", "heaviest_kg": heaviest_kg},
        warned=[*future.cautions, *fit.phantom_catches()],
        assumed=list(assumptions(run, future.model)),
        keys={"assessment": translation.assessment},
        tables={"terms.csv": term_table(translation.terms, fit, reported)},
    )
    return Real(imported, fit)


def add_mohns_rho(real: Real, map_: Map) -> None:
    """Give the study the real model's rho, against which that of its refits can be judged."""
    peels = min(_PEELS, len(real.imported.sources.data.years) - _FEWEST_YEARS)
    if peels < 1:
        return
    table = diagnostics.retrospective(real.fit, peels, map_, last_surveys=(True,))
    rho = diagnostics.mohns_rho(table)["kept"]
    if math.isfinite(rho):
        real.imported.keys["real_mohns_rho"] = real.imported.facts["mohns_rho"] = round(rho, 4)


def add_draws(real: Real, count: int) -> None:
    """Give the study a table of draws from the Hessian at the estimates, or say it has none."""
    imported = real.imported
    if not count:
        imported.assumed.append(
            "Every replicate starts from the same estimates. For their uncertainty, import with "
            "--draws."
        )
        return
    spread = uncertainty.spread_for_draws(real.fit)
    drawn = uncertainty.draws(real.fit, spread.covariance, count)
    imported.tables["draws.csv"] = drawn
    shift = drawn.attrs["median_spawning"] / real.fit.trajectory.spawning[-1] - 1
    if abs(shift) > _NOTABLE_SHIFT:
        imported.warned.append(
            f"In the last year, the median MMB of the draws in draws.csv differs from the estimate "
            f"by {shift:+.1%}. So draws change the stock's level, and not only its spread."
        )
    imported.stock.model["draws"] = {"file": "draws.csv"}
    if spread.flat_directions:
        imported.warned.append(
            f"The Hessian is not positive definite at the estimates. Nothing is drawn along "
            f"{spread.flat_directions} of its directions, so the draws understate the uncertainty."
        )
    imported.facts |= {"draws": count, "held_at_bounds": spread.held, "shift_of_draws": shift}
