"""Survey and fishery data, drawn about their expected values."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

import mse
from mse import Array
from mse.population import (
    Population,
    Rates,
    Sampling,
    YearPath,
    data_cautions,
    delay_of,
    observed,
    predict,
    taken_in,
)
from mse_operating_models.structured.robustness import ObservationError

_SMALLEST_SHARE = 0.01  # a normal error never takes a reported catch below this share of the truth


def declare(population: Population, name: str) -> mse.DataSeries:
    sampling, structure = population.stock.data[name], population.structure
    axes: dict[str, list[str] | list[float]] = {}
    unit = "t" if sampling.measure == "biomass" else "millions"
    if sampling.sample_size:
        rows = [
            "+".join(f"{structure.sexes[sex]}_{structure.stages[stage]}" for sex, stage in cells)
            for cells in sampling.rows(structure)
        ]
        axes, unit = {f"{name}_group": rows, structure.axis: structure.sizes.tolist()}, "animals"
    return mse.DataSeries(
        sampling.source,
        survey=sampling.source in population.surveys,
        delay=delay_of(population, sampling),
        unit=unit,
        cv=sampling.cv,
        axes=axes,
    )


Source = tuple[Rates, YearPath, Array]


@dataclass(frozen=True)
class Observer:
    """One series in the projected years."""

    population: Population
    name: str
    error: ObservationError
    reported: float  # the share of a total that is reported
    latest: float  # its expected value at the end of the history

    def observe(self, source: Source, year: int, streams: mse.Streams | None) -> Array:
        """NaN for a replicate in which the series was not taken."""
        _, _, capture_rates = source
        values = self._drawn(source, year, streams)
        sampling = self.population.stock.data[self.name]
        if sampling.while_fishing:
            values = values.copy()
            values[~_fishing(self.population, sampling, capture_rates)] = np.nan
        return values

    def _drawn(self, source: Source, year: int, streams: mse.Streams | None) -> Array:
        stock, inflation = self.population.stock, self.error.overdispersion
        sampling, purpose = stock.data[self.name], f"data/{self.name}"
        expected = _expected(self.population, sampling, *source)
        if sampling.cv:
            expected = self.reported * self.error.distorted(
                expected, self.latest, year - stock.start_year()
            )
            return _draw(
                sampling, expected, sampling.cv * math.sqrt(inflation), purpose, year, streams
            )
        size = sampling.sample_size or 0
        if inflation > 1 and streams is not None:
            # Dirichlet-multinomial: the variance is (n + a) / (1 + a) times the multinomial's.
            alphas = mse.ratio(expected, expected.sum(axis=(1, 2), keepdims=True))
            alphas *= (size - inflation) / (inflation - 1)
            pairs = zip(streams.generators(f"clumping/{self.name}", year), alphas, strict=True)
            expected = np.array([generator.gamma(own) for generator, own in pairs])
        return _draw(sampling, expected, size, purpose, year, streams)


def observers(
    population: Population,
    errors: Mapping[str, ObservationError],
    unreported: float,
    replayed: Source,
) -> dict[str, Observer]:
    """A series' own entry in `errors` comes before its source's."""
    stock, found = population.stock, {}
    for key, error in errors.items():
        touched = [own for name, own in stock.data.items() if key in (name, own.source)]
        if not touched:
            known = sorted({*stock.data, *(own.source for own in stock.data.values())})
            cause = f"this is no series, or source of one; choose from {', '.join(known)}"
            raise mse.SettingError(["observation", key], cause)
        if error.distorts_totals and not any(own.cv for own in touched):
            raise mse.SettingError(["observation", key], "a composition takes only overdispersion")
    for name, sampling in stock.data.items():
        key = name if name in errors else sampling.source
        error, latest = errors.get(key, ObservationError()), 1.0
        if error.overdispersion > max((sampling.sample_size or np.inf) / 2, 1):
            cause = f"should be at most half the sample size of {name}"
            raise mse.SettingError(["observation", key, "overdispersion"], cause)
        if sampling.cv and error.power != 1:
            latest = _expected(population, sampling, *replayed)[-1 - delay_of(population, sampling)]
            if not latest > 0:
                raise mse.SettingError(
                    ["observation", key, "power"], f"{name} ends the history at 0"
                )
        directed = sampling.source in stock.fleets and stock.fleets[sampling.source].directed
        found[name] = Observer(population, name, error, 1 / (1 + unreported * directed), latest)
    return found


def _expected(
    population: Population, sampling: Sampling, rates: Rates, path: YearPath, capture_rates: Array
) -> Array:
    expected: Array = predict(population, sampling, rates, path, capture_rates)
    if sampling.season is None:
        return expected
    fishes = capture_rates[..., population.fleets.index(sampling.source)] > 0
    return np.asarray(expected * fishes[..., None, None])


def _fishing(population: Population, sampling: Sampling, capture_rates: Array) -> Array:
    """Whether any of the fleets in `while_fishing` fishes, for each row of `capture_rates`."""
    fleets = [population.fleets.index(fleet) for fleet in sampling.while_fishing]
    return np.asarray((capture_rates[..., fleets] > 0).any(axis=-1))


def history(
    population: Population,
    rates: Rates,
    path: YearPath,
    capture_rates: Array,
    seed: int,
    *,
    exact: bool,
) -> dict[str, dict[int, Array]]:
    stock = population.stock
    years = range(stock.first_year, stock.last_year + 2)
    streams = None if exact else mse.Streams(seed, [0], years, "history")
    data = {}
    for name, sampling in stock.data.items():
        for caution in data_cautions(population, name, sampling):
            warnings.warn(caution, mse.StudyWarning, stacklevel=2)
        if sampling.observed_years():
            data[name] = observed(population, name)
            continue
        expected = _expected(population, sampling, rates, path, capture_rates)
        own = np.array(years[: len(years) - delay_of(population, sampling)])
        precision = sampling.precision_in(own)
        taken = taken_in(population, sampling, own)
        if sampling.while_fishing:
            taken &= _fishing(population, sampling, capture_rates[: len(own)])
        data[name] = {
            years[at]: _draw(sampling, expected[at][None], precision[at], name, years[at], streams)[
                0
            ]
            for at in np.flatnonzero(taken)
        }
    return data


def _draw(
    sampling: Sampling,
    expected: Array,
    precision: float,
    purpose: str,
    year: int,
    streams: mse.Streams | None,
) -> Array:
    """With no streams the data are exact. Where nothing is caught, nothing is measured."""
    if sampling.sample_size:
        flat = expected.reshape(len(expected), -1)
        shares = mse.ratio(flat, flat.sum(axis=1, keepdims=True))
        if streams is None:
            return precision * shares.reshape(expected.shape)
        counts = [
            generator.multinomial(max(round(precision), 1) * bool(own.any()), own)
            for generator, own in zip(streams.generators(purpose, year), shares, strict=True)
        ]
        return np.array(counts, float).reshape(expected.shape)
    if streams is None:
        return expected
    deviate = streams.normal(purpose, year)
    if sampling.distribution == "normal":
        return np.asarray(expected * np.maximum(1 + precision * deviate, _SMALLEST_SHARE))
    # The expected value is the median, as the likelihood assumes.
    return np.asarray(expected * np.exp(math.sqrt(math.log1p(precision**2)) * deviate))
