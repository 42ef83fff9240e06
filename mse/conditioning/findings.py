"""A fit with all its diagnostics, as named tables."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mse.arrays import Array
from mse.assessment import components, diagnostics, uncertainty
from mse.assessment.stock_fit import Map, StockFit, best_fit
from mse.conditioning.config import BASE, Config

_RATES = ("fmsy", "f_ofl")
_SAME_OPTIMUM = 0.1
_LARGE_RHO = 0.2


@dataclass(frozen=True)
class Findings:
    fit: StockFit
    tables: dict[str, pd.DataFrame]  # none is empty
    cautions: list[str]
    covariance: Array


def _derived(fit: StockFit) -> Array:
    trajectory = fit.trajectory
    return np.concatenate(
        [list(fit.advice().values()), trajectory.spawning, trajectory.recruitment]
    )


def investigate(config: Config, stage: Callable[[str], Map], *, refits: bool) -> Findings:
    """`stage` announces a step, and gives the map for its fits."""
    fit, table = best_fit(config.start, stage("Fitting from each start")), config.table
    stage("Working out standard errors")
    curvature, advice, years = (
        uncertainty.curvature(fit),
        fit.advice(),
        len(fit.trajectory.spawning),
    )
    errors = np.split(
        uncertainty.standard_errors(fit, curvature.covariance, _derived), [-2 * years, -years]
    )
    history = {
        "year": fit.model.stock.first_year + np.arange(years),
        "biomass": fit.trajectory.spawning,
        "biomass_se": errors[1],
        "recruitment": fit.trajectory.recruitment,
        "recruitment_se": errors[2],
    }
    rates = pd.DataFrame(
        fit.trajectory.capture_rates, history["year"], list(fit.model.stock.fleets)
    )
    tables = {
        "history": pd.DataFrame(history),
        "fishing": rates.reset_index(names="year").melt(
            "year", var_name="fleet", value_name="rate"
        ),
        "parameters": uncertainty.parameter_table(fit, curvature),
        "components": components.components(fit),
        "totals": components.total_residuals(fit),
        "sizes": components.size_residuals(fit),
        "growth": components.growth_fit(fit),
        "starts": diagnostics.jitters(fit),
    }
    if refits:
        tables |= _refits(config, fit, stage)

    rows = [
        (name, value, error, "1/year" if name in _RATES else "t")
        for (name, value), error in zip(advice.items(), errors[0], strict=True)
    ]
    ofl_se = errors[0][list(advice).index("ofl")]
    rows.append(
        (
            "abc_p_star",
            uncertainty.p_star_abc(advice["ofl"], ofl_se, table.p_star, table.extra_sd),
            np.nan,
            "t",
        )
    )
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
    rows += [(name, float(value), np.nan, "1") for name, value in checks.items()]
    tables["summary"] = pd.DataFrame(rows, columns=["quantity", "value", "se", "unit"])
    tables = {name: own for name, own in tables.items() if len(own)}
    cautions = _cautions(fit, curvature, tables) + _data_cautions(config)
    return Findings(fit, tables, cautions, curvature.covariance)


def _data_cautions(config: Config) -> list[str]:
    shared = config.start.data_cautions()
    return shared + [
        f"In the variant {name}: {caution}"
        for name, variant in config.variants.items()
        for caution in variant.data_cautions()
        if caution not in shared
    ]


def _refits(config: Config, fit: StockFit, stage: Callable[[str], Map]) -> dict[str, pd.DataFrame]:
    tables, table = {}, config.table
    if table.peels:
        tables["peels"] = diagnostics.retrospective(fit, table.peels, stage("Fitting the peels"))
    profiles = [
        diagnostics.profile(fit, name, sorted(set(values)), stage(f"Profiling {name}"))
        for name, values in table.profiles.items()
    ]
    if profiles:
        tables["profiles"] = pd.concat(profiles, ignore_index=True)
    if config.variants:
        fits = {
            name: best_fit(own, stage(f"Fitting the variant {name}"))
            for name, own in config.variants.items()
        }
        tables["variants"] = diagnostics.side_by_side({BASE: fit} | fits)
    return tables


def _cautions(
    fit: StockFit, curvature: uncertainty.Curvature, tables: dict[str, pd.DataFrame]
) -> list[str]:
    cautions, best = [], components.objective(fit)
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
    if "starts" in tables:
        ends = tables["starts"][tables["starts"]["converged"]]["objective"]
        if (others := int((ends > best + _SAME_OPTIMUM).sum())) > 0:
            cautions.append(
                f"The objective has several optima: {others} of {len(fit.starts)} starts ended at "
                "a worse one. More starts may find a better one; standard errors do not allow "
                "for that."
            )
    if (
        "profiles" in tables
        and (gain := best - tables["profiles"]["objective"].min()) > _SAME_OPTIMUM
    ):
        cautions.append(
            f"A profile found an objective {gain:.1f} below the fit's; use more starts."
        )
    rho = tables["summary"].set_index("quantity")["value"].get("mohns_rho", 0)
    if abs(rho) > _LARGE_RHO:
        cautions.append(
            f"Earlier fits put their last year's biomass {abs(rho):.0%} "
            f"{'above' if rho > 0 else 'below'} this fit's on average (Mohn's rho). Standard "
            "errors do not allow for that."
        )
    for name, keys in (
        ("peels", ["last_survey", "peel"]),
        ("profiles", ["parameter", "held_at"]),
        ("variants", ["variant"]),
    ):
        if name in tables and fit.starts:
            own = tables[name].drop_duplicates(keys)
            if failed := int((~own["converged"] & (own.get("starts", 1) > 0)).sum()):
                cautions.append(f"{failed} of the fits for the {name} did not converge.")
    return cautions
