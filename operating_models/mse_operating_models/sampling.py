"""Survey and fishery data, drawn about their expected values."""

import math

import numpy as np

import mse
from mse import Array
from mse.population import (
    Population,
    Rates,
    Sampling,
    YearPath,
    delay_of,
    observed,
    predict,
    taken_in,
)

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
        axes, unit = {f"{name}_group": rows, "size": structure.sizes.tolist()}, "animals"
    return mse.DataSeries(
        sampling.source,
        survey=sampling.source in population.surveys,
        delay=delay_of(population, sampling),
        unit=unit,
        cv=sampling.cv,
        axes=axes,
    )


def observe(
    population: Population,
    name: str,
    source: tuple[Rates, YearPath, Array],
    year: int,
    streams: mse.Streams | None,
) -> Array:
    sampling = population.stock.data[name]
    expected = _expected(population, sampling, *source)
    return _draw(
        sampling, expected, sampling.cv or sampling.sample_size or 0, f"data/{name}", year, streams
    )


def _expected(
    population: Population, sampling: Sampling, rates: Rates, path: YearPath, capture_rates: Array
) -> Array:
    expected: Array = predict(population, sampling, rates, path, capture_rates)
    if sampling.season is None:
        return expected
    fishes = capture_rates[..., population.fleets.index(sampling.source)] > 0
    return np.asarray(expected * fishes[..., None, None])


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
        if sampling.observed_years():
            data[name] = observed(population, name)
            continue
        expected = _expected(population, sampling, rates, path, capture_rates)
        own = np.array(years[: len(years) - delay_of(population, sampling)])
        precision = sampling.precision_in(own)
        data[name] = {
            years[at]: _draw(sampling, expected[at][None], precision[at], name, years[at], streams)[
                0
            ]
            for at in np.flatnonzero(taken_in(population, sampling, own))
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
