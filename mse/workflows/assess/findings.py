"""Fits a stock and runs its diagnostics, to give named tables and cautions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from mse.assessment import components, diagnostics, uncertainty
from mse.assessment.stock_fit import Map, StockFit, best_fit
from mse.common.arrays import Array
from mse.workflows.assess.config import BASE, AssessmentTable, Config

Tables = dict[str, pd.DataFrame]
# Announces a step of the work, and returns the `map` that runs the fits of that step.
BeginStep = Callable[[str], Map]

_FISHING_RATES = ("fmsy", "f_ofl")  # the rest of the advice is in tonnes
_SAME_OPTIMUM = 0.1  # objectives that differ by no more than this count as one optimum
_LARGE_RHO = 0.2
# For each table of refits, the columns that tell one refit from another.
_REFIT_KEYS = {
    "peels": ["last_survey", "peel"],
    "profiles": ["parameter", "held_at"],
    "variants": ["variant"],
}


@dataclass(frozen=True)
class Findings:
    """The best fit, and all that its diagnostics found."""

    fit: StockFit
    tables: Tables  # a table that would be empty is left out
    cautions: list[str]
    covariance: Array  # of the estimates


class _StandardErrors(NamedTuple):
    advice: dict[str, float]  # by quantity, such as "ofl"
    biomass: Array  # by year
    recruitment: Array  # by year


def investigate(config: Config, begin_step: BeginStep, *, refits: bool) -> Findings:
    """Fit the config's stock, and tabulate its estimates, standard errors and residuals.

    If `refits` is true, the config's retrospective peels, profiles and variants are fitted too.
    """
    fit = best_fit(config.start, begin_step("Fitting from each start"))
    begin_step("Working out standard errors")
    curvature = uncertainty.curvature(fit)
    errors = _standard_errors(fit, curvature.covariance)
    tables = {
        "history": _history_table(fit, errors),
        "fishing": _fishing_table(fit),
        "parameters": uncertainty.parameter_table(fit, curvature),
        "components": components.components(fit),
        "totals": components.total_residuals(fit),
        "sizes": components.size_residuals(fit),
        "binned": components.size_residuals(fit, own_bins=True),
        "growth": components.growth_fit(fit),
        "starts": diagnostics.jitters(fit),
    }
    if refits:
        tables |= _refit_tables(config, fit, begin_step)
    summary_rows = _advice_rows(fit, errors, config.table) + _check_rows(fit, curvature, tables)
    tables["summary"] = pd.DataFrame(summary_rows)
    tables = {name: table for name, table in tables.items() if len(table)}
    cautions = [
        *_convergence_cautions(fit, curvature),
        *other_optima_cautions(fit, tables.get("starts", pd.DataFrame())),
        *_profile_cautions(fit, tables),
        *fit.phantom_catches(),
        *_retrospective_cautions(tables["summary"]),
        *_failed_refit_cautions(fit, tables),
        *_data_cautions(config),
    ]
    return Findings(fit, tables, cautions, curvature.covariance)


def _derived_quantities(fit: StockFit) -> Array:
    """Return one vector: the advice, then spawning biomass by year, then recruitment by year."""
    advice = list(fit.advice().values())
    return np.concatenate([advice, fit.trajectory.spawning, fit.trajectory.recruitment])


def _standard_errors(fit: StockFit, covariance: Array) -> _StandardErrors:
    """Carry the covariance of the estimates through to the advice and the stock's history."""
    errors = uncertainty.standard_errors(fit, covariance, _derived_quantities)
    year_count = len(fit.trajectory.spawning)
    advice, biomass, recruitment = np.split(errors, [-2 * year_count, -year_count])
    return _StandardErrors(dict(zip(fit.advice(), advice, strict=True)), biomass, recruitment)


def _fitted_years(fit: StockFit) -> Array:
    return fit.model.stock.first_year + np.arange(len(fit.trajectory.spawning))


def _history_table(fit: StockFit, errors: _StandardErrors) -> pd.DataFrame:
    """Tabulate each year's spawning biomass (t) and recruits (millions), with standard errors."""
    return pd.DataFrame(
        {
            "year": _fitted_years(fit),
            "biomass": fit.trajectory.spawning,
            "biomass_se": errors.biomass,
            "recruitment": fit.trajectory.recruitment,
            "recruitment_se": errors.recruitment,
        }
    )


def _fishing_table(fit: StockFit) -> pd.DataFrame:
    """Tabulate the fitted capture rates, with a row for each fleet and year."""
    by_year = pd.DataFrame(
        fit.trajectory.capture_rates, index=_fitted_years(fit), columns=list(fit.model.stock.fleets)
    )
    return by_year.reset_index(names="year").melt("year", var_name="fleet", value_name="rate")


def _refit_tables(config: Config, fit: StockFit, begin_step: BeginStep) -> Tables:
    """Fit the peels, profiles and variants that the config asks for; each kind gives one table."""
    tables = {}
    if config.table.peels:
        map_fits = begin_step("Fitting the peels")
        tables["peels"] = diagnostics.retrospective(fit, config.table.peels, map_fits)
    profiles = [
        diagnostics.profile(fit, name, sorted(set(values)), begin_step(f"Profiling {name}"))
        for name, values in config.table.profiles.items()
    ]
    if profiles:
        tables["profiles"] = pd.concat(profiles, ignore_index=True)
    if config.variants:
        fits = {BASE: fit}
        for name, start in config.variants.items():
            fits[name] = best_fit(start, begin_step(f"Fitting the variant {name}"))
        tables["variants"] = diagnostics.side_by_side(fits)
    return tables


class _SummaryRow(NamedTuple):
    """A row of summary.csv."""

    quantity: str
    value: float
    se: float
    unit: str


def _advice_rows(
    fit: StockFit, errors: _StandardErrors, table: AssessmentTable
) -> list[_SummaryRow]:
    """Return the summary's rows for the reference points and catch limits, ending with P*'s ABC."""
    advice = fit.advice()
    rows = []
    for name, value in advice.items():
        unit = "1/year" if name in _FISHING_RATES else "t"
        rows.append(_SummaryRow(name, value, errors.advice[name], unit))
    abc = uncertainty.p_star_abc(advice["ofl"], errors.advice["ofl"], table.p_star, table.extra_sd)
    return [*rows, _SummaryRow("abc_p_star", abc, np.nan, "t")]


def _check_rows(
    fit: StockFit, curvature: uncertainty.Curvature, tables: Tables
) -> list[_SummaryRow]:
    """Return the summary's rows that say how far the fit can be trusted."""
    checks = {
        "objective": components.objective(fit),
        "max_gradient": abs(curvature.gradient).max(),
        "converged": fit.converged,
        "parameters": fit.free.sum(),
        "parameters_at_bounds": tables["parameters"]["at_bound"].sum(),
        "smallest_eigenvalue": curvature.eigenvalues.min(),
        "gradient_error": curvature.gradient_error,
    }
    if "peels" in tables:
        rho = diagnostics.mohns_rho(tables["peels"])
        checks |= {"mohns_rho": rho["kept"], "mohns_rho_without_survey": rho["dropped"]}
    return [_SummaryRow(name, float(value), np.nan, "1") for name, value in checks.items()]


def _convergence_cautions(fit: StockFit, curvature: uncertainty.Curvature) -> list[str]:
    cautions = []
    if not fit.starts:
        cautions.append(
            "Nothing was fitted (starts = 0): these are the figures of the given values."
        )
    elif not fit.converged:
        cautions.append("THE FIT DID NOT CONVERGE. Do not use its figures.")
    if not curvature.positive_definite:
        cautions.append(
            "The Hessian is not positive definite, so there are no standard errors. Fix the "
            "parameters that the data cannot inform, or give them priors."
        )
    return cautions


def other_optima_cautions(fit: StockFit, starts: pd.DataFrame) -> list[str]:
    """Warn if any of the `starts` ended at another optimum than the fit's."""
    if starts.empty:
        return []
    cautions = []
    converged = starts[starts["converged"]]
    gaps = converged["objective"] - components.objective(fit)
    worse_count = int((gaps > _SAME_OPTIMUM).sum())
    if worse_count:
        cautions.append(
            f"The objective has several optima: {worse_count} of {len(fit.starts)} starts ended at "
            "a worse one. More starts may find a better one; standard errors do not allow for that."
        )
    if (gaps < -_SAME_OPTIMUM).any():
        number = converged["start"].to_numpy()[gaps.argmin()]
        other = fit.at(fit.starts[number - 1].point)
        change = other.trajectory.spawning[-1] / fit.trajectory.spawning[-1] - 1
        reason = "the fit stays with the accepted estimates."
        if not fit.model.stock.accepted:
            reason = f"that fit was set aside for its phantom catch. {other.phantom_catches()[0]}"
        cautions.append(
            f"One start ended with an objective {-gaps.min():.1f} lower, and the last year's "
            f"spawning biomass {change:+.1%}; {reason}"
        )
    return cautions


def _profile_cautions(fit: StockFit, tables: Tables) -> list[str]:
    """Warn if a profile found a better optimum than the fit's."""
    if "profiles" not in tables:
        return []
    gain = components.objective(fit) - tables["profiles"]["objective"].min()
    if gain > _SAME_OPTIMUM:
        return [f"A profile found an objective {gain:.1f} below the fit's; use more starts."]
    return []


def _retrospective_cautions(summary: pd.DataFrame) -> list[str]:
    """Warn if the summary holds a large Mohn's rho, the mean relative bias of the peels."""
    rho = summary.set_index("quantity")["value"].get("mohns_rho", 0)
    if abs(rho) > _LARGE_RHO:
        side = "above" if rho > 0 else "below"
        return [
            f"Earlier fits put their last year's biomass {abs(rho):.0%} {side} this fit's on "
            "average (Mohn's rho). Standard errors do not allow for that."
        ]
    return []


def _failed_refit_cautions(fit: StockFit, tables: Tables) -> list[str]:
    """Count the peels, profile points and variants that were fitted but did not converge."""
    if not fit.starts:
        return []
    cautions = []
    for name, keys in _REFIT_KEYS.items():
        if name not in tables:
            continue
        refits = tables[name].drop_duplicates(keys)
        was_fitted = refits.get("starts", 1) > 0  # a variant may ask for no starts
        failed_count = int((~refits["converged"] & was_fitted).sum())
        if failed_count:
            cautions.append(f"{failed_count} of the fits for the {name} did not converge.")
    return cautions


def _data_cautions(config: Config) -> list[str]:
    """Return the cautions about the main model's data, then any more that a variant has."""
    shared = config.start.data_cautions()
    return shared + [
        f"In the variant {name}: {caution}"
        for name, variant in config.variants.items()
        for caution in variant.data_cautions()
        if caution not in shared
    ]
