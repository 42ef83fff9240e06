"""How well a fit matches its data: its objective term by term, and tables of its residuals."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mse.assessment.likelihoods import (
    LOG_ROOT_2_PI,
    log_or_relative_error,
    negative_log_normal,
    robust_variance,
    series_terms,
)
from mse.assessment.model import RECRUITMENT_COLUMN
from mse.assessment.penalties import growth_residuals, negative_log_prior, penalty_terms
from mse.assessment.problem import MISSING_RATE_SD
from mse.assessment.stock_fit import StockFit
from mse.common.arrays import Array, ratio
from mse.population import predict
from mse.population.year import mortality_of, run_year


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
    rates = population.rates(trajectory.values, years)
    capture_rates = np.vstack([trajectory.capture_rates, np.zeros(len(population.fleets))])
    mortality = mortality_of(population, rates, capture_rates)
    recruitment = np.append(trajectory.recruitment, 0)
    path = run_year(population, rates, trajectory.numbers, mortality, recruitment)
    return {
        name: predict(population, series, rates, path, capture_rates)
        for name, series in population.stock.data.items()
    }


def _kind_of_series(fit: StockFit, name: str) -> str:
    stock = fit.model.stock
    if stock.data[name].sample_size:
        return "sizes"
    return "catch" if stock.data[name].source in stock.fleets else "index"


def _composition_constant(fit: StockFit, name: str) -> float:
    """Return the constant that GMACS adds to a size composition's negative log likelihood."""
    series = fit.model.stock.data[name]
    counts = fit.problem.observations.counts[:, fit.model.compositions[name]]
    counts = counts[counts.any(axis=(1, 2))]  # only the years with a sample
    if not counts.size:
        return 0.0
    sample_sizes = counts.sum(axis=(1, 2), keepdims=True)
    if series.likelihood == "robust":
        # The sum of ln(variance of a share) / 2
        log_variances = np.log(robust_variance(counts, np) / sample_sizes)
        return float(series.weight * log_variances.sum() / 2)
    # The sum of count x ln(observed share), so that a perfect fit scores 0
    log_shares = np.log(np.where(counts > 0, counts / sample_sizes, 1))
    return float(series.weight * (counts * log_shares).sum())


def _total_constant(fit: StockFit, name: str) -> float:
    """Return the constant that GMACS adds to the negative log likelihood of a catch or index.

    It is the weighted sum of ln sd over the observations. Only a catch also has ln(2 pi) / 2.
    """
    series, observations = fit.model.stock.data[name], fit.problem.observations
    column = fit.model.totals.index(name)
    has_value = observations.totals[:, column] > 0
    variances = series.weight / observations.precision[has_value, column]
    constants = np.log(variances) / 2
    if _kind_of_series(fit, name) == "catch":
        constants = constants + LOG_ROOT_2_PI
    return float(series.weight * constants.sum())


def _data_terms(fit: StockFit) -> Iterator[_Term]:
    """Yield each data series' term, with GMACS's constant so that the two can be compared."""
    expected = _expected_values(fit)
    data = fit.problem.observations.arrays()
    for name, value in series_terms(fit.model, lambda name: expected[name], data, np).items():
        if name in fit.model.compositions:
            constant = _composition_constant(fit, name)
        else:
            constant = _total_constant(fit, name)
        yield _Term(_kind_of_series(fit, name), name, value + constant)


def _penalty_terms(fit: StockFit) -> Iterator[_Term]:
    values = fit.problem.values(fit.point)
    recruitment = fit.problem.yearly(fit.point)[:, RECRUITMENT_COLUMN]
    for (kind, name), value in penalty_terms(fit.model, values, recruitment, fit.year).items():
        yield _Term(kind, name, value)


def _prior_terms(fit: StockFit) -> Iterator[_Term]:
    """Yield the priors on the stock's parameters, its recruitments and each fleet's rates."""
    model, problem = fit.model, fit.problem
    if model.estimated.normals:
        values = problem.values(fit.point)
        yield _Term("prior", "parameters", negative_log_prior(model.estimated.normals, values, np))

    means, cell_logs = fit.point[problem.means_part], fit.point[problem.cells_part]
    column_names = ["recruitments", *(f"rates of {fleet}" for fleet in model.stock.fleets)]
    for column, name in enumerate(column_names):
        deviations = cell_logs[problem.cell_columns == column] - means[column]
        sd = model.yearly_sd[column]
        if deviations.size and np.isfinite(sd):
            yield _Term("prior", name, negative_log_normal(deviations, sd).sum())

    gaps = problem.missing_rate_gaps(fit.point)
    if gaps.size:
        value = negative_log_normal(gaps, MISSING_RATE_SD).sum()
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
    model, observations = fit.model, fit.problem.observations
    expected_by_series = _expected_values(fit)
    tables = []
    for column, name in enumerate(model.totals):
        series = model.stock.data[name]
        rows = np.flatnonzero(observations.totals[:, column] > 0)
        years = model.stock.first_year + rows
        observed = observations.totals[rows, column]
        expected = expected_by_series[name][rows]
        with np.errstate(divide="ignore"):
            errors = log_or_relative_error(observed, expected, series.distribution)
        one_over_variance = observations.precision[rows, column] / series.weight
        table = {
            "series": name,
            "year": years,
            "observed": observed,
            "expected": expected,
            "cv": series.precision_in(years),
            "residual": errors * np.sqrt(one_over_variance),
            "unit": "t" if series.measure == "biomass" else "millions",
        }
        tables.append(pd.DataFrame(table))
    return pd.concat(tables, ignore_index=True)


def size_residuals(fit: StockFit) -> pd.DataFrame:
    """Return observed and expected shares, and residuals in sds, by year, composition and size."""
    expected = _expected_values(fit)
    tables = [_size_residuals_of(fit, name, expected[name]) for name in fit.model.compositions]
    return pd.concat(tables).reset_index() if tables else pd.DataFrame()


def _size_residuals_of(fit: StockFit, name: str, expected_numbers: Array) -> pd.DataFrame:
    """Return the residuals of one size composition, from expected numbers as (year, row, size).

    residual = (observed share - expected share) / sqrt(variance / sample size)
    """
    model = fit.model
    series, structure = model.stock.data[name], model.population.structure
    counts = fit.problem.observations.counts[:, model.compositions[name]]
    sampled_rows = np.flatnonzero(counts.any(axis=(1, 2)))
    counts, numbers = counts[sampled_rows], expected_numbers[sampled_rows]

    sample_sizes = counts.sum(axis=(1, 2), keepdims=True)
    observed = counts / sample_sizes
    expected = ratio(numbers, numbers.sum(axis=(1, 2), keepdims=True))
    if series.likelihood == "robust" and sampled_rows.size:
        variance = robust_variance(counts, np)
    else:
        variance = expected * (1 - expected)
    residuals = ratio(observed - expected, np.sqrt(variance / sample_sizes))

    groups = series.row_names(structure)
    labels = [name if group == "all" else f"{name}, {group}" for group in groups]
    axes: Any = [model.stock.first_year + sampled_rows, labels, structure.sizes.tolist()]
    index: pd.MultiIndex = pd.MultiIndex.from_product(
        axes, names=["year", "composition", structure.axis]
    )
    table = {
        "observed": observed.ravel(),
        "expected": expected.ravel(),
        "residual": residuals.ravel(),
    }
    return pd.DataFrame(table, index)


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
