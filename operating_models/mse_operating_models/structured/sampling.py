"""Simulates survey and fishery data, by adding sampling error to their expected values.

A series is either a total, which has a `cv`, or a composition, which has a `sample_size`.
"""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import mse
from mse import Array
from mse.population import (
    Likelihood,
    Population,
    Sampling,
    Stock,
    data_cautions,
    delay_of,
    observed,
    taken_in,
)
from mse_operating_models.structured.fished_year import FishedYear
from mse_operating_models.structured.robustness import ObservationError


def declare(population: Population, name: str) -> mse.DataSeries:
    """Describe the stock's series called `name` to the loop: its source, delay, unit and axes."""
    series, structure = population.stock.data[name], population.structure
    axes: dict[str, list[str] | list[float]] = {}
    if series.sample_size:
        unit = "animals"
        axes[f"{name}_group"] = [
            "+".join(f"{structure.sexes[sex]}_{structure.stages[stage]}" for sex, stage in cells)
            for cells in series.rows(structure)
        ]
        key = series.key(structure)
        bin_axis = f"{name}_{'age' if key.are_ages else 'bin'}" if key else structure.axis
        axes[bin_axis] = series.bin_labels(structure).tolist()
    else:
        unit = population.stock.unit_of(series)
    return mse.DataSeries(
        series.source,
        survey=series.source in population.surveys,
        delay=delay_of(population, series),
        unit=unit,
        cv=series.full_cv,
        axes=axes,
    )


def historical_data(
    population: Population, replayed: FishedYear, seed: int, *, exact: bool, number: int = 0
) -> dict[str, dict[int, Array]]:
    """Return each series' values in the fitted years: real ones if it has any, or else simulated.

    Simulated values are drawn with `seed`, or have no error if they are to be `exact`. Each
    `number` of a history has draws of its own.
    """
    stock = population.stock
    # One year more than the history, for the survey with which the next year opens.
    years = range(stock.first_year, stock.last_year + 2)
    streams = None if exact else mse.Streams(seed, [number], years, "history")
    data = {}
    for name, series in stock.data.items():
        if number == 0:  # the other histories would only repeat these
            for caution in data_cautions(population, name, series):
                warnings.warn(caution, mse.StudyWarning, stacklevel=2)
        if series.observed_years():
            data[name] = observed(population, name)
        else:
            data[name] = _simulated_history(population, name, replayed, years, streams)
    return data


def _simulated_history(
    population: Population,
    name: str,
    replayed: FishedYear,
    years: range,
    streams: mse.Streams | None,
) -> dict[int, Array]:
    """Draw a series' value in each of `years` in which it was taken and is already known."""
    series = population.stock.data[name]
    expected = _expected(population, series, replayed)
    known_years = np.array(years[: len(years) - delay_of(population, series)])
    precision = series.precision_in(known_years)
    was_taken = taken_in(population, series, known_years)
    if series.while_fishing:
        was_taken &= _is_fishing(population, series, replayed.capture_rates[: len(known_years)])
    likelihood = population.likelihood(name)
    values = {}
    for row in np.flatnonzero(was_taken):
        year, as_one_replicate = years[row], expected[row][None]
        values[year] = _draw(likelihood, as_one_replicate, precision[row], name, year, streams)[0]
    return values


@dataclass(frozen=True)
class Observer:
    """Simulates one series in the projected years, with any faults that the scenario gives it."""

    population: Population
    name: str
    error: ObservationError
    reported_share: float  # of a total; below 1 if some of the catch goes unreported
    last_expected: float  # its expected value at the end of the history, for hyperstability

    @property
    def _series(self) -> Sampling:
        return self.population.stock.data[self.name]

    def observe(
        self, fished: FishedYear, parameters: Array, year: int, streams: mse.Streams | None
    ) -> Array:
        """Return the value that arrives in `year`, or NaN where the series was not taken.

        `fished` is the year that the value describes, and `parameters` the true parameter vector.
        With no `streams` the value has no sampling error.
        """
        series = self._series
        likelihood: Any = self.population.likelihood(self.name, parameters)
        expected = _expected(self.population, series, fished)
        if series.cv:
            years_projected = year - self.population.stock.start_year()
            distorted = self.error.distorted(expected, self.last_expected, years_projected)
            expected = self.reported_share * distorted
            widening = math.sqrt(self.error.overdispersion)
            precision = series.cv * widening
            if series.added_cv:
                likelihood = replace(likelihood, added_cv=likelihood.added_cv * widening)
        else:
            precision = series.sample_size or 0
            if self.error.overdispersion > 1 and streams is not None:
                expected = self._clumped(expected, precision, year, streams)
        values = _draw(likelihood, expected, precision, f"data/{self.name}", year, streams)
        if series.while_fishing:
            values = values.copy()
            values[~_is_fishing(self.population, series, fished.capture_rates)] = np.nan
        return values

    def _clumped(
        self, expected: Array, sample_size: float, year: int, streams: mse.Streams
    ) -> Array:
        """Draw the uneven proportions that make a composition Dirichlet-multinomial.

        With sample size n and concentration a, its variance is (n + a) / (1 + a) times the
        multinomial's. That is solved for a, to give the overdispersion that was asked for.
        """
        overdispersion = self.error.overdispersion
        concentration = (sample_size - overdispersion) / (overdispersion - 1)
        shares = mse.ratio(expected, expected.sum(axis=(1, 2), keepdims=True))
        generators = streams.generators(f"clumping/{self.name}", year)
        # Gamma draws are a Dirichlet draw, once they are divided by their sum.
        pairs = zip(generators, shares * concentration, strict=True)
        return np.array([generator.gamma(alphas) for generator, alphas in pairs])


def observers(
    population: Population,
    errors: Mapping[str, ObservationError],
    unreported: float,
    replayed: FishedYear,
) -> dict[str, Observer]:
    """Return an `Observer` for each of the stock's series, or refuse a fault that it cannot have.

    `errors` are by the name of a series or of its source; the series' name comes first. The
    directed fleets take `unreported` times their reported catch on top of it.
    """
    stock = population.stock
    for key, error in errors.items():
        _check_error_applies(stock, key, error)
    observer_of = {}
    for name, series in stock.data.items():
        key = name if name in errors else series.source
        error = errors.get(key, ObservationError())
        if series.sample_size and error.overdispersion > max(series.sample_size / 2, 1):
            cause = f"should be at most half the sample size of {name}"
            raise mse.SettingError(["observation", key, "overdispersion"], cause)
        last_expected = 1.0
        if series.cv and error.power != 1:
            last_known_row = -1 - delay_of(population, series)
            last_expected = _expected(population, series, replayed)[last_known_row]
            if not last_expected > 0:
                cause = f"{name} ends the history at 0"
                raise mse.SettingError(["observation", key, "power"], cause)
        is_directed = series.source in stock.fleets and stock.fleets[series.source].directed
        reported_share = 1 / (1 + unreported) if is_directed else 1.0
        observer_of[name] = Observer(population, name, error, reported_share, last_expected)
    return observer_of


def _check_error_applies(stock: Stock, key: str, error: ObservationError) -> None:
    """Refuse the table `observation.KEY` if the stock has no series that it can affect."""
    affected = [series for name, series in stock.data.items() if key in (name, series.source)]
    if not affected:
        sources = {series.source for series in stock.data.values()}
        choices = ", ".join(sorted({*stock.data, *sources}))
        cause = f"this is no series, or source of one; choose from {choices}"
        raise mse.SettingError(["observation", key], cause)
    if error.distorts_totals and not any(series.cv for series in affected):
        raise mse.SettingError(["observation", key], "a composition takes only overdispersion")


def _expected(population: Population, series: Sampling, fished: FishedYear) -> Array:
    """Return a series' expected values. A fleet that does not fish samples no animals."""
    expected = fished.predicted(population, series)
    if series.season is None:
        return expected
    # A sample at a set season follows the fleet's selectivity alone, and not its effort.
    fleet_fishes = fished.capture_rates[..., population.fleets.index(series.source)] > 0
    return np.asarray(expected * fleet_fishes[..., None, None])


def _is_fishing(population: Population, series: Sampling, capture_rates: Array) -> Array:
    """Whether any fleet in the series' `while_fishing` fishes, for each row of `capture_rates`."""
    fleets = [population.fleets.index(fleet) for fleet in series.while_fishing]
    return np.asarray((capture_rates[..., fleets] > 0).any(axis=-1))


def _draw(
    likelihood: Likelihood,
    expected: Array,
    precision: float,
    purpose: str,
    year: int,
    streams: mse.Streams | None,
) -> Array:
    """Draw each replicate's value about `expected`. With no `streams` the data are exact.

    `precision` is a total's cv, or a composition's sample size. `purpose` names the random stream.
    """
    if streams is None:
        return likelihood.without_error(expected, precision)
    return likelihood.draw(expected, precision, streams, purpose, year)
