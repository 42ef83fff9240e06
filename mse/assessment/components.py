"""How well a fit matches its data: its objective term by term, and tables of its residuals."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mse.assessment.penalties import negative_log_prior, penalty_terms
from mse.assessment.prior_densities import LOG_ROOT_2_PI, Flat, Normal
from mse.assessment.problem import MISSING_RATE_SD
from mse.assessment.recruit_curve import curve_data, sum_of_curve_terms
from mse.assessment.series_data import Observed, observed_series, series_data, series_terms
from mse.assessment.side_data import effort_term, growth_residuals
from mse.assessment.stock_fit import StockFit
from mse.common.arrays import Array
from mse.population import predict
from mse.population.likelihoods import shares_of
from mse.population.year import mortality_of, run_year
from mse.population.yearly import with_factors


class _Term(NamedTuple):
    """One term of the negative log posterior."""

    kind: str
    name: str
    value: Any


def _expected_values(fit: StockFit) -> dict[str, Array]:
    """Return each series' expected values, for every fitted year and for the next.

    That next year's survey may be known. The year is run with no fishing and no recruits.
    """
    trajectory = fit.problem.trajectory(fit.point)
    population = fit.model.population
    years = population.stock.first_year + np.arange(len(trajectory.numbers))
    factors = np.pad(trajectory.yearly[:, fit.model.factor_columns], ((0, 1), (0, 0)), "edge")
    rates = with_factors(population.stock, population.rates(trajectory.values, years), factors)
    capture_rates = np.vstack([trajectory.capture_rates, np.zeros(len(population.fleets))])
    mortality = mortality_of(population, rates, capture_rates)
    recruitment = np.append(trajectory.recruitment, 0)
    path = run_year(population, rates, trajectory.numbers, mortality, recruitment)
    return {
        name: predict(population, series, rates, path, capture_rates, years=years)
        for name, series in population.stock.data.items()
    }


def _kind_of_series(fit: StockFit, name: str) -> str:
    stock = fit.model.stock
    if stock.data[name].sample_size:
        return "sizes"
    return "catch" if stock.data[name].source in stock.fleets else "index"


def _observed(fit: StockFit) -> dict[str, Observed]:
    return observed_series(fit.model, fit.problem.observations)


def _constant(fit: StockFit, name: str, observed: Observed) -> float:
    """Return the constant that GMACS adds to a series' negative log likelihood.

    Besides the likelihood's own, it adds ln(2 pi) / 2 for each catch, though not for an index.
    """
    likelihood, rows = fit.model.population.likelihood(name), observed.has_value
    by_year = likelihood.constant(observed.values[rows], observed.precision[rows])
    if _kind_of_series(fit, name) == "catch":
        by_year = by_year + LOG_ROOT_2_PI
    return float(by_year.sum())


def _likelihoods(fit: StockFit) -> dict[str, float]:
    """Return each series' term before its weight, with GMACS's constant."""
    expected, observed = _expected_values(fit), _observed(fit)
    data = {
        name: series._replace(weights=observed[name].has_value)
        for name, series in series_data(fit.model, fit.problem.observations).items()
    }
    terms = series_terms(fit.model, fit.problem.values(fit.point), expected.__getitem__, data, np)
    return {name: value + _constant(fit, name, observed[name]) for name, value in terms.items()}


def unweighted_series_terms(fit: StockFit) -> dict[str, float]:
    """Return each series' whole term before its weight, with any years that rest on effort."""
    terms = _likelihoods(fit)
    values, yearly = fit.problem.values(fit.point), fit.problem.for_penalties(fit.point)
    for name, series in fit.model.stock.data.items():
        if series.effort:
            terms[name] += effort_term(fit.model, name, values, yearly, np)
    return terms


def _data_terms(fit: StockFit) -> Iterator[_Term]:
    for name, value in _likelihoods(fit).items():
        yield _Term(_kind_of_series(fit, name), name, fit.model.stock.data[name].weight * value)


def _penalty_terms(fit: StockFit) -> Iterator[_Term]:
    values = fit.problem.values(fit.point)
    yearly = fit.problem.for_penalties(fit.point)
    for (kind, name), value in penalty_terms(fit.model, values, yearly).items():
        yield _Term(kind, name, value)


def _prior_terms(fit: StockFit) -> Iterator[_Term]:
    """Yield the priors on the stock's parameters, its recruitments and each fleet's rates."""
    model, problem = fit.model, fit.problem
    priors = [prior for prior in model.estimated.priors if not isinstance(prior.density, Flat)]
    if priors:
        values = problem.values(fit.point)
        yield _Term("prior", "parameters", negative_log_prior(priors, values, np))

    means, cell_logs = fit.point[problem.means_part], fit.point[problem.cells_part]
    column_names = ["recruitments", *(f"rates of {fleet}" for fleet in model.stock.fleets)]
    for column, name in enumerate(column_names):
        deviations = cell_logs[problem.cell_columns == column] - means[column]
        sd = model.yearly_sd[column]
        if deviations.size and np.isfinite(sd):
            yield _Term("prior", name, Normal(0.0, sd).term(deviations).sum())

    if model.curve and model.curve.sd:
        fitted = problem.trajectory(fit.point)
        known = curve_data(model.stock, len(fitted.recruitment), fit.year)
        misfit = sum_of_curve_terms(
            model.population, fitted.values, *fitted.path, fitted.recruitment, known, np
        )
        constant = known.has_offspring.sum() * (np.log(model.curve.sd) + LOG_ROOT_2_PI)
        yield _Term("prior", "recruitments about the curve", misfit + constant)

    gaps = problem.missing_rate_gaps(fit.point)
    if gaps.size:
        value = Normal(0.0, MISSING_RATE_SD).term(gaps).sum()
        yield _Term("prior", "rates with no catch", value)


def components(fit: StockFit) -> pd.DataFrame:
    """Return the terms of the negative log posterior, in the columns kind, component and value."""
    terms = [*_data_terms(fit), *_penalty_terms(fit), *_prior_terms(fit)]
    if fit.settings.objective_constant:
        terms.append(_Term("constant", "constant", fit.settings.objective_constant))
    rows = [(term.kind, term.name, float(term.value)) for term in terms]
    return pd.DataFrame(rows, columns=["kind", "component", "value"])


def objective(fit: StockFit) -> float:
    """Return the negative log posterior, with its constants."""
    return float(components(fit)["value"].sum())


def total_residuals(fit: StockFit) -> pd.DataFrame:
    """Return a row for each catch and index: observed, expected, its cv and its residual in sds."""
    model = fit.model
    expected_by_series, observed_by_series = _expected_values(fit), _observed(fit)
    tables = []
    for name in model.totals:
        observed, cvs, has_value = observed_by_series[name]
        rows = np.flatnonzero(has_value)
        expected = expected_by_series[name][rows]
        likelihood = model.likelihood_of_total(name, fit.problem.values(fit.point))
        with np.errstate(divide="ignore"):
            residuals = likelihood.residuals(observed[rows], expected, cvs[rows])
        table = {
            "series": name,
            "year": model.stock.first_year + rows,
            "observed": observed[rows],
            "expected": expected,
            "cv": likelihood.full_cv(cvs[rows]),
            "residual": residuals,
            "unit": model.stock.unit_of(model.stock.data[name]),
        }
        tables.append(pd.DataFrame(table))
    return pd.concat(tables, ignore_index=True)


def size_residuals(fit: StockFit, *, own_bins: bool = False) -> pd.DataFrame:
    """Return observed and expected shares, and residuals in sds, by year, composition and size.

    With `own_bins` it is of the compositions that have bins of their own, and else of the others.
    """
    expected, observed = _expected_values(fit), _observed(fit)
    tables = [
        _size_residuals_of(fit, name, observed[name], expected[name])
        for name in fit.model.compositions
        if bool(fit.model.stock.data[name].key(fit.model.population.structure)) == own_bins
    ]
    return pd.concat(tables).reset_index() if tables else pd.DataFrame()


def _size_residuals_of(
    fit: StockFit, name: str, observed: Observed, expected_numbers: Array
) -> pd.DataFrame:
    """Return the residuals of one size composition, from expected numbers as (year, row, bin)."""
    model = fit.model
    series, structure = model.stock.data[name], model.population.structure
    sampled_rows = np.flatnonzero(observed.has_value)
    counts, numbers = observed.values[sampled_rows], expected_numbers[sampled_rows]
    likelihood = model.population.likelihood(name, fit.problem.values(fit.point))
    residuals = likelihood.residuals(counts, numbers, observed.precision[sampled_rows])

    groups = series.row_names(structure)
    labels = [name if group == "all" else f"{name}, {group}" for group in groups]
    axes: Any = [
        model.stock.first_year + sampled_rows,
        labels,
        series.bin_labels(structure).tolist(),
    ]
    index: pd.MultiIndex = pd.MultiIndex.from_product(
        axes, names=["year", "composition", "bin" if series.key(structure) else structure.axis]
    )
    table = {
        "observed": shares_of(counts).ravel(),
        "expected": shares_of(numbers).ravel(),
        "residual": residuals.ravel(),
    }
    in_use = np.broadcast_to(series.bins_in_use(structure), counts.shape)
    return pd.DataFrame(table, index)[in_use.ravel()]


def growth_fit(fit: StockFit) -> pd.DataFrame:
    """Return each measured molt increment beside its expected value, with its residual in sds."""
    data = fit.model.stock.growth_data
    if not data:
        return pd.DataFrame()
    log_ratios = growth_residuals(fit.model.population, data, fit.trajectory.values, np)
    return pd.DataFrame(
        {
            "animal": np.arange(len(log_ratios)) + 1,
            "sex": data.sex,
            "size": data.size,
            "observed": data.increment,
            "expected": data.increment / np.exp(log_ratios),
            "residual": log_ratios / data.cv,
        }
    )
