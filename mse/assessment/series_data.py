"""The data of a fit as each series' likelihood takes them, and the sum of those likelihoods."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from mse.assessment.model import AssessmentModel
from mse.assessment.observations import Observations
from mse.common.arrays import Array, Backend


class Observed(NamedTuple):
    """One series in every year of a fit. A year with no value holds a harmless stand-in."""

    values: Array  # (year,) for a total; (year, row, bin) for a composition
    precision: Array  # each year's CV or sample size
    has_value: Array


class SeriesData(NamedTuple):
    """One series, ready to be fitted."""

    weights: Array  # by year; 0 where it has no value
    terms: dict[str, Array]  # its likelihood's `data_terms`


class DataEvaluation(NamedTuple):
    """The negative log likelihood of all the data at one point, with its gradients."""

    value: float
    stock_gradient: Array  # by the coordinates of the stock's estimated parameters
    yearly_gradient: Array  # by recruitment and capture rates, as (year, column)
    numbers: Array  # of animals at the start of each year


def observed_series(model: AssessmentModel, observations: Observations) -> dict[str, Observed]:
    """Return each series by its name. A total of 0 has no logarithm, so it counts as no value."""
    has_total = observations.totals > 0
    totals = np.where(has_total, observations.totals, 1.0)
    series = {
        name: Observed(totals[:, column], observations.cvs[:, column], has_total[:, column])
        for column, name in enumerate(model.totals)
    }
    row_sums = np.einsum("yrb->yr", observations.counts)  # quicker than `sum` along a short axis
    for name, rows in model.compositions.items():
        counts = observations.counts[:, rows, : model.bin_counts[name]]
        sample_sizes = row_sums[:, rows].sum(axis=-1)
        series[name] = Observed(counts, sample_sizes, has_value=sample_sizes > 0)
    return series


def series_data(model: AssessmentModel, observations: Observations) -> dict[str, SeriesData]:
    """Return each series' weights and data terms, by its name."""
    return {
        name: SeriesData(
            weights=model.stock.data[name].weight * observed.has_value,
            terms=model.population.likelihood(name).data_terms(observed.values, observed.precision),
        )
        for name, observed in observed_series(model, observations).items()
    }


def series_terms(
    model: AssessmentModel,
    values: Any,
    expected: Callable[[str], Any],
    data: Mapping[str, SeriesData],
    xp: Backend,
) -> dict[str, Any]:
    """Return each series' weighted negative log likelihood, less its constant, by name.

    `values` is the parameter vector, and `expected(name)` gives a series' expected values by year.
    """
    terms = {}
    for name, series in data.items():
        likelihood = model.population.likelihood(name, values)
        by_year = likelihood.value(expected(name), series.terms, xp)
        terms[name] = (series.weights * by_year).sum()
    return terms
