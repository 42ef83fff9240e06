"""A fit's objective term by term, with its constants, and its expected values beside the data."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from mse.arrays import Array, ratio
from mse.assessment.likelihoods import (
    LOG_ROOT_2_PI,
    normal_density,
    robust_variance,
    series_terms,
)
from mse.assessment.penalties import growth_residuals, penalty_terms, prior_density
from mse.assessment.problem import MISSING_RATE_SD
from mse.assessment.stock_fit import StockFit
from mse.population import predict
from mse.population.year import mortality_of, run_year


def _expected(fit: StockFit) -> dict[str, Array]:
    """By series, for each fitted year and for the next, whose survey may be known."""
    trajectory, population = fit.problem.trajectory(fit.point), fit.model.population
    years = population.stock.first_year + np.arange(len(trajectory.numbers))
    rates = population.rates(trajectory.values, years)
    capture_rates = np.pad(trajectory.capture_rates, ((0, 1), (0, 0)))
    mortality = mortality_of(population, rates, capture_rates)
    recruitment = np.append(trajectory.recruitment, 0)
    path = run_year(population, rates, trajectory.numbers, mortality, recruitment)
    return {
        name: predict(population, series, rates, path, capture_rates)
        for name, series in population.stock.data.items()
    }


def _kind(fit: StockFit, name: str) -> str:
    stock = fit.model.stock
    if stock.data[name].sample_size:
        return "sizes"
    return "catch" if stock.data[name].source in stock.fleets else "index"


def _constant(fit: StockFit, name: str) -> float:
    """GMACS's, so that terms can be compared with its own."""
    model, observed = fit.model, fit.problem.observations
    series = model.stock.data[name]
    if name in model.compositions:
        counts = observed.counts[:, model.compositions[name]]
        counts = counts[counts.any(axis=(1, 2))]
        if not counts.size:
            return 0.0
        sample = counts.sum(axis=(1, 2), keepdims=True)
        if series.likelihood == "robust":
            return float(series.weight * np.log(robust_variance(counts, np) / sample).sum() / 2)
        return float(
            series.weight * (counts * np.log(np.where(counts > 0, counts / sample, 1))).sum()
        )
    column = model.totals.index(name)
    variances = series.weight / observed.precision[observed.totals[:, column] > 0, column]
    each = np.log(variances) / 2 + LOG_ROOT_2_PI * (_kind(fit, name) == "catch")
    return float(series.weight * each.sum())


def _terms(fit: StockFit) -> Iterator[tuple[str, str, Any]]:
    model, problem = fit.model, fit.problem
    data = series_terms(model, _expected(fit).__getitem__, problem.observations.arrays(), np)
    for name, value in data.items():
        yield _kind(fit, name), name, value + _constant(fit, name)
    values, yearly = problem.values(fit.point), problem.yearly(fit.point)
    for (kind, name), value in penalty_terms(model, values, yearly[:, 0], fit.year).items():
        yield kind, name, value
    if model.estimated.normals:
        yield "prior", "parameters", prior_density(model.estimated.normals, values, np)
    means, logs = np.split(fit.point[len(model.estimated.names) :], [len(model.yearly_sd)])
    for column, name in enumerate(
        ["recruitments", *(f"rates of {own}" for own in model.stock.fleets)]
    ):
        own = logs[problem.cells % len(means) == column]
        if own.size and np.isfinite(sd := model.yearly_sd[column]):
            yield "prior", name, normal_density(own - means[column], sd).sum()
    if (gaps := problem.missing_rate_gaps(fit.point)).size:
        yield "prior", "rates with no catch", normal_density(gaps, MISSING_RATE_SD).sum()
    if fit.settings.objective_constant:
        yield "constant", "constant", fit.settings.objective_constant


def components(fit: StockFit) -> pd.DataFrame:
    """The terms of the negative log posterior, in the columns kind, component and value."""
    rows = [(kind, name, float(value)) for kind, name, value in _terms(fit)]
    return pd.DataFrame(rows, columns=["kind", "component", "value"])


def objective(fit: StockFit) -> float:
    return float(components(fit)["value"].sum())


def total_residuals(fit: StockFit) -> pd.DataFrame:
    """Each catch and index beside its expected value, with its cv and its residual in sds."""
    model, observed, expected, rows = fit.model, fit.problem.observations, _expected(fit), []
    for column, name in enumerate(model.totals):
        series = model.stock.data[name]
        at = np.flatnonzero(observed.totals[:, column] > 0)
        years, seen, own = (
            model.stock.first_year + at,
            observed.totals[at, column],
            expected[name][at],
        )
        with np.errstate(divide="ignore"):
            gap = np.log(seen / own) if series.distribution == "lognormal" else seen / own - 1
        residual = gap * np.sqrt(observed.precision[at, column] / series.weight)
        unit = "t" if series.measure == "biomass" else "millions"
        table = {"series": name, "year": years, "observed": seen, "expected": own}
        more = {"cv": series.precision_in(years), "residual": residual, "unit": unit}
        rows.append(pd.DataFrame(table | more))
    return pd.concat(rows, ignore_index=True)


def size_residuals(fit: StockFit) -> pd.DataFrame:
    """Observed and expected shares by size, with residuals in sds, for each row of a series."""
    model, expected = fit.model, _expected(fit)
    structure, tables = model.population.structure, list[pd.DataFrame]()
    for name, rows in model.compositions.items():
        counts = fit.problem.observations.counts[:, rows]
        at = np.flatnonzero(counts.any(axis=(1, 2)))
        sample = counts[at].sum(axis=(1, 2), keepdims=True)
        seen = counts[at] / sample
        own = ratio(expected[name][at], expected[name][at].sum(axis=(1, 2), keepdims=True))
        variance = own * (1 - own)
        if model.stock.data[name].likelihood == "robust" and at.size:
            variance = robust_variance(counts[at], np)
        residual = ratio(seen - own, np.sqrt(variance / sample))
        groups = model.stock.data[name].row_names(structure)
        labels = [name if group == "all" else f"{name}, {group}" for group in groups]
        axes: Any = [model.stock.first_year + at, labels, structure.sizes.tolist()]
        index: pd.MultiIndex = pd.MultiIndex.from_product(
            axes, names=["year", "composition", structure.axis]
        )
        columns = {"observed": seen, "expected": own, "residual": residual}
        tables.append(pd.DataFrame({key: value.ravel() for key, value in columns.items()}, index))
    return pd.concat(tables).reset_index() if tables else pd.DataFrame()


def growth_fit(fit: StockFit) -> pd.DataFrame:
    """Each measured molt increment beside its expected value."""
    if not (data := fit.model.stock.growth_data):
        return pd.DataFrame()
    gaps = growth_residuals(fit.model.population, data, fit.trajectory.values, np)
    table = {"animal": np.arange(len(gaps)) + 1, "sex": data.sex, "size": data.size}
    fitted = {"observed": data.increment, "expected": data.increment / np.exp(gaps)}
    return pd.DataFrame(table | fitted | {"residual": gaps / data.cv})
