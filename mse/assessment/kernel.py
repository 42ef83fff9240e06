"""The likelihood of the data and its hand-written gradient, compiled by Numba.

The stock is run forward through the years, and the gradient is then carried backward through them.
This repeats population/year.py and likelihoods.py for speed; a test holds it to JAX's gradient of
those. It is one file because Numba's cache notices changes only in a function's own file.
A cell is a sex and stage, z is a size class, and d_x is the gradient by x. A period is a run of
years in which no parameter changes.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba

from mse.common.arrays import Array

TINY, SHARE_FLOOR, OUTLIER_FLOOR = 1e-12, 1e-8, 0.01
F = TypeVar("F", bound=Callable[..., object])


def _compile(function: F) -> F:
    """Compile a function with Numba, and cache the result on disk if that is possible."""
    # Nothing here allocates, so reference counting, which would dominate the short loops, is off.
    options: Any = {
        "error_model": "numpy",
        "fastmath": {"reassoc", "contract"},
        "_nrt": False,
        "forceinline": True,
    }
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # there is nowhere to write a cache
        return cast(F, numba.njit(**options)(function))


class Layout(NamedTuple):
    """A stock's seasons, fleets and stages, and where its curves lie in the table of curves."""

    rows: Array  # (period, curve, cell): a row of the table of curves
    growth_rows: Array  # (period, sex): the first row of a growth matrix
    start_row: int  # the first row of the initial numbers
    molting: int  # this and the next five are curves, or curves by season or fleet
    destination: int
    recruits: int
    natural: Array  # natural mortality in a fished season, or else survival
    death: Array
    capture: Array
    fished: Array  # by season
    on_captures: Array
    growth_season: int
    recruit_season: int
    fleet_season: Array
    unmolted: Array  # by stage
    twins: Array  # (season, cell): the first cell with the same mortality
    most_down: int  # classes; the growth matrix is 0 beyond them
    most_up: int


class SeriesLayout(NamedTuple):
    """What each data series samples, and its likelihood. Totals come first, then compositions."""

    fleet: Array  # -1 where it samples the numbers at the season's start
    season: Array
    gear: Array
    measure: Array
    measure_varies: Array  # it depends on an estimated parameter
    lognormal: Array
    robust: Array
    weight: Array
    row_of_cell: Array  # -1 where the series leaves the cell out
    row_count: Array


class Observed(NamedTuple):
    """The data. Of the size compositions, only the counts above 0 are listed."""

    totals: Array  # (year, series); 0 where there is none
    precision: Array
    edges: Array  # (year, composition + 1): where its counts start
    places: Array  # of each count: row x sizes + size
    counts: Array


class Work(NamedTuple):
    """Arrays that the kernel writes to, allocated once so that an evaluation allocates nothing."""

    moments: Array  # (season, year, cell, size)
    total: Array  # the rate of death, Z; this and the next two are shaped like `moments`
    depletion: Array  # the rate at which animals cease to be catchable
    exposure: Array  # (1 - exp(-depletion)) / depletion
    molted: Array  # (before or after growth, year, sex, size)
    d_moments: Array  # this and the rest are for one year at a time
    d_exposed: Array
    exposed: Array  # numbers x exposure
    carried: Array  # the gradient by the numbers at the end of the season in hand
    d_molters: Array
    scratch_a: Array  # (cell, size): these two hold whatever the step in hand needs
    scratch_b: Array


class Inputs(NamedTuple):
    """What the likelihood depends on, and the arrays to which its gradients are added."""

    curves: Array  # (row, size): see curve_table.py
    yearly: Array  # (year, column): recruitment, then each fleet's capture rate
    d_curves: Array
    d_yearly: Array


@_compile
def _season_mortality(
    stock: Layout, work: Work, inputs: Inputs, period: int, year: int, season: int
) -> None:
    """Write a fished season's `total`, `depletion` and `exposure` to `work`.

    total = natural mortality + the sum over fleets of capture rate x death curve. Depletion is the
    same, but with the capture curve in a season that depletes by captures. A cell whose mortality
    is that of an earlier cell, its twin, is skipped.
    """
    curves, rows = inputs.curves, stock.rows[period]
    sizes = curves.shape[1]
    for cell in range(rows.shape[1]):
        if stock.twins[season, cell] != cell:
            continue
        total, depletion = work.total[season, year, cell], work.depletion[season, year, cell]
        natural = curves[rows[stock.natural[season], cell]]
        for z in range(sizes):
            total[z] = depletion[z] = natural[z]
        depleting = stock.capture if stock.on_captures[season] else stock.death
        for fleet in range(len(stock.fleet_season)):
            if stock.fleet_season[fleet] == season:
                rate = inputs.yearly[year, 1 + fleet]
                death, depletes = (
                    curves[rows[stock.death[fleet], cell]],
                    curves[rows[depleting[fleet], cell]],
                )
                for z in range(sizes):
                    total[z] += rate * death[z]
                    depletion[z] += rate * depletes[z]
        for z in range(sizes):
            depletion[z] += TINY
            work.exposure[season, year, cell, z] = -math.expm1(-depletion[z]) / depletion[z]


@_compile
def _survive(
    stock: Layout, work: Work, inputs: Inputs, period: int, year: int, season: int, out: Array
) -> None:
    """Write to `out`, as (cell, size), the animals that survive a season."""
    for cell in range(out.shape[0]):
        numbers, survivors = work.moments[season, year, cell], out[cell]
        if stock.fished[season]:
            twin = stock.twins[season, cell]
            total, exposure = work.total[season, year, twin], work.exposure[season, year, twin]
            for z in range(len(numbers)):
                survivors[z] = numbers[z] * (1 - total[z] * exposure[z])
        else:
            survival = inputs.curves[stock.rows[period, stock.natural[season], cell]]
            for z in range(len(numbers)):
                survivors[z] = numbers[z] * survival[z]


@_compile
def _growth_band(stock: Layout, size: int, sizes: int) -> tuple[Any, Any]:
    """Return the first class that a molter of this class can reach, and the one after the last.

    They are unsigned, so that indexing need not test for negative places.
    """
    first, end = max(size - stock.most_down, 0), min(size + stock.most_up + 1, sizes)
    return numba.uint64(first), numba.uint64(end)


@_compile
def _molt(stock: Layout, work: Work, inputs: Inputs, period: int, year: int, out: Array) -> None:
    """Write to `out` the numbers after the molt, from the survivors in `work.scratch_a`.

    Molters grow, and are shared among the stages. The others keep their size and their shells age.
    """
    curves, rows, stages = inputs.curves, stock.rows[period], len(stock.unmolted)
    sizes = curves.shape[1]
    _clear(out)
    for sex in range(stock.growth_rows.shape[1]):
        molters, grown = work.molted[0, year, sex], work.molted[1, year, sex]
        for z in range(sizes):
            molters[z] = grown[z] = 0.0
        for stage in range(stages):
            cell = sex * stages + stage
            numbers, chance = work.scratch_a[cell], curves[rows[stock.molting, cell]]
            aged = out[sex * stages + stock.unmolted[stage]]
            for z in range(sizes):
                molters[z] += numbers[z] * chance[z]
                aged[z] += numbers[z] * (1 - chance[z])
        for size in range(sizes):
            row, (first, end) = (
                stock.growth_rows[period, sex] + size,
                _growth_band(stock, size, sizes),
            )
            for z in range(first, end):
                grown[z] += molters[size] * curves[row, z]
        for cell in range(sex * stages, (sex + 1) * stages):
            _add_product(out[cell], 1.0, grown, curves[rows[stock.destination, cell]])


@_compile
def _fill(array: Array, value: float) -> None:
    for row in range(array.shape[0]):
        for z in range(array.shape[1]):
            array[row, z] = value


@_compile
def _clear(array: Array) -> None:
    _fill(array, 0.0)


@_compile
def _sum(x: Array) -> float:
    summed = 0.0
    for z in range(len(x)):
        summed += x[z]
    return summed


@_compile
def _sum_rows(array: Array) -> float:
    summed = 0.0
    for row in range(array.shape[0]):
        summed += _sum(array[row])
    return summed


@_compile
def _add(out: Array, factor: float, x: Array) -> None:
    """out += factor * x"""
    for z in range(len(out)):
        out[z] += factor * x[z]


@_compile
def _add_product(out: Array, factor: float, x: Array, y: Array) -> None:
    """out += factor * x * y"""
    for z in range(len(out)):
        out[z] += factor * x[z] * y[z]


@_compile
def _add_triple(out: Array, factor: float, x: Array, y: Array, w: Array) -> None:
    """out += factor * x * y * w"""
    for z in range(len(out)):
        out[z] += factor * x[z] * y[z] * w[z]


@_compile
def _dot(x: Array, y: Array) -> float:
    summed = 0.0
    for z in range(len(x)):
        summed += x[z] * y[z]
    return summed


@_compile
def _forward(stock: Layout, periods: Array, work: Work, inputs: Inputs) -> None:
    """Run the stock through every year, and write each season's first numbers to `work.moments`."""
    seasons, cells = work.moments.shape[0], work.moments.shape[2]
    _clear(work.moments[0, 0])
    for cell in range(cells):
        _add(work.moments[0, 0, cell], 1.0, inputs.curves[stock.start_row + cell])
    for year, period in enumerate(periods):
        for season in range(seasons):
            out = (
                work.moments[season + 1, year]
                if season + 1 < seasons
                else work.moments[0, year + 1]
            )
            if stock.fished[season]:
                _season_mortality(stock, work, inputs, period, year, season)
            molts = season == stock.growth_season
            _survive(stock, work, inputs, period, year, season, work.scratch_a if molts else out)
            if molts:
                _molt(stock, work, inputs, period, year, out)
            if season == stock.recruit_season:
                for cell in range(cells):
                    shares = inputs.curves[stock.rows[period, stock.recruits, cell]]
                    _add(out[cell], inputs.yearly[year, 0], shares)


@_compile
def _multinomial(
    data: Observed, begin: int, end: int, weight: float, expected: Array, slopes: Array
) -> float:
    """Return one size composition's multinomial term: -weight x the sum of count x ln(share).

    Its counts are `data.counts[begin:end]`, and `expected` is numbers as (row, size). The gradient
    by those numbers is written to `slopes`.
    """
    sample = weight * _sum(data.counts[begin:end])
    whole = _sum_rows(expected) + TINY * expected.size
    value = sample * math.log(whole)
    _fill(slopes, sample / whole)
    for entry in range(begin, end):
        predicted = expected.flat[data.places[entry]] + TINY
        count = weight * data.counts[entry]
        value -= count * math.log(predicted)
        slopes.flat[data.places[entry]] -= count / predicted
    return value


@_compile
def _robust(
    data: Observed, begin: int, end: int, weight: float, expected: Array, slopes: Array
) -> float:
    """Return one size composition's robust term, as `likelihoods.robust` defines it, x `weight`.

    Its counts are `data.counts[begin:end]`, and `expected` is numbers as (row, size). The gradient
    by those numbers is written to `slopes`.
    """
    sample, bins = _sum(data.counts[begin:end]), expected.size
    whole, floored = _sum_rows(expected) + TINY * bins, 1 + bins * SHARE_FLOOR
    _fill(slopes, 0.0)
    # Until each bin's slope is known, `slopes` holds its observed share.
    for entry in range(begin, end):
        slopes.flat[data.places[entry]] = data.counts[entry] / sample
    value = mean_pull = 0.0
    for place in range(bins):
        share, observed = (expected.flat[place] + TINY) / whole, slopes.flat[place]
        gap, observed = (share - observed) / floored, (observed + SHARE_FLOOR) / floored
        scaled = sample * gap / (observed * (1 - observed) + 0.1 / bins)
        bell = math.exp(-scaled * gap / 2)
        value -= weight * math.log(bell + OUTLIER_FLOOR)
        slopes.flat[place] = weight * scaled * bell / (bell + OUTLIER_FLOOR) / (whole * floored)
        mean_pull += slopes.flat[place] * share
    for place in range(bins):
        slopes.flat[place] -= mean_pull
    return value


@_compile
def _series_term(
    stock: Layout,
    series: SeriesLayout,
    data: Observed,
    work: Work,
    inputs: Inputs,
    period: int,
    year: int,
    index: int,
) -> float:
    """Return the negative log likelihood of series `index` in one year, or 0 if it has no value.

    Its gradient is added to those by the numbers (in `work`), the curves and the capture rate.
    """
    totals = data.totals.shape[1]
    begin = end = 0
    if index >= totals:
        begin, end = data.edges[year, index - totals], data.edges[year, index - totals + 1]
    if begin == end and (index >= totals or data.totals[year, index] <= 0):
        return 0.0
    fleet, season, rows = series.fleet[index], series.season[index], stock.rows[period]
    rate = inputs.yearly[year, 1 + fleet] if fleet >= 0 else 1.0
    numbers = work.exposed[season] if fleet >= 0 else work.moments[season, year]
    d_numbers = work.d_exposed[season] if fleet >= 0 else work.d_moments[season]

    row_count = series.row_count[index]
    expected, d_expected = work.scratch_a[:row_count], work.scratch_b[:row_count]
    _clear(expected)
    for cell, row in enumerate(series.row_of_cell[index]):
        if row >= 0:
            gear, measure = rows[series.gear[index], cell], rows[series.measure[index], cell]
            _add_triple(
                expected[row], rate, numbers[cell], inputs.curves[gear], inputs.curves[measure]
            )

    if index < totals:
        whole, precision = _sum_rows(expected) + TINY, data.precision[year, index]
        share = data.totals[year, index] / whole
        log_share = math.log(share)
        if series.lognormal[index]:
            value, slope = precision * log_share**2 / 2, -precision * log_share / whole
        else:
            value, slope = precision * (share - 1 - log_share), precision * (1 - share) / whole
        _fill(d_expected, slope)
    elif series.robust[index]:
        value = _robust(data, begin, end, series.weight[index], expected, d_expected)
    else:
        value = _multinomial(data, begin, end, series.weight[index], expected, d_expected)

    if fleet >= 0 and rate > 0:
        for row in range(row_count):
            inputs.d_yearly[year, 1 + fleet] += _dot(d_expected[row], expected[row]) / rate
    for cell, row in enumerate(series.row_of_cell[index]):
        if row >= 0:
            gear, measure = rows[series.gear[index], cell], rows[series.measure[index], cell]
            slopes, curves = d_expected[row], inputs.curves
            _add_triple(d_numbers[cell], rate, slopes, curves[gear], curves[measure])
            _add_triple(inputs.d_curves[gear], rate, slopes, numbers[cell], curves[measure])
            if series.measure_varies[index]:
                _add_triple(inputs.d_curves[measure], rate, slopes, numbers[cell], curves[gear])
    return float(value)


@_compile
def _molt_backward(stock: Layout, work: Work, inputs: Inputs, period: int, year: int) -> None:
    """Turn `work.carried` from the gradient by the numbers after the molt to that before it.

    The gradients by the curves of molting and growth are added to `inputs.d_curves`.
    """
    curves, d_curves, rows, stages = (
        inputs.curves,
        inputs.d_curves,
        stock.rows[period],
        len(stock.unmolted),
    )
    sizes = curves.shape[1]
    _survive(stock, work, inputs, period, year, stock.growth_season, work.scratch_a)
    _clear(work.scratch_b)
    for sex in range(stock.growth_rows.shape[1]):
        molters, grown = work.molted[0, year, sex], work.molted[1, year, sex]
        d_grown, d_molters = work.scratch_b[sex * stages], work.d_molters
        for cell in range(sex * stages, (sex + 1) * stages):
            row = rows[stock.destination, cell]
            _add_product(d_grown, 1.0, work.carried[cell], curves[row])
            _add_product(d_curves[row], 1.0, work.carried[cell], grown)
        for size in range(sizes):
            row, (first, end) = (
                stock.growth_rows[period, sex] + size,
                _growth_band(stock, size, sizes),
            )
            pull = 0.0
            for z in range(first, end):
                pull += curves[row, z] * d_grown[z]
                d_curves[row, z] += molters[size] * d_grown[z]
            d_molters[size] = pull
        for stage in range(stages):
            cell = sex * stages + stage
            chance, d_chance = (
                curves[rows[stock.molting, cell]],
                d_curves[rows[stock.molting, cell]],
            )
            d_aged, numbers = (
                work.carried[sex * stages + stock.unmolted[stage]],
                work.scratch_a[cell],
            )
            d_numbers = work.scratch_b[cell]
            for z in range(sizes):
                d_chance[z] += numbers[z] * (d_molters[z] - d_aged[z])
                d_numbers[z] = d_aged[z] + chance[z] * (d_molters[z] - d_aged[z])
    _clear(work.carried)
    for cell in range(len(work.carried)):
        _add(work.carried[cell], 1.0, work.scratch_b[cell])


@_compile
def _mortality_backward(
    stock: Layout, work: Work, inputs: Inputs, period: int, year: int, season: int
) -> None:
    """Carry the gradient `work.carried` back through a fished season's mortality.

    The gradients by natural mortality, the fleets' curves and their rates are added to `inputs`.
    """
    curves, d_curves, rows = inputs.curves, inputs.d_curves, stock.rows[period]
    cells, sizes = work.carried.shape
    _clear(work.scratch_a)
    _clear(work.scratch_b)
    for cell in range(cells):
        twin = stock.twins[season, cell]
        total, exposure = work.total[season, year, twin], work.exposure[season, year, twin]
        numbers, carried, d_exposed = (
            work.moments[season, year, cell],
            work.carried[cell],
            work.d_exposed[season, cell],
        )
        _add_product(work.scratch_a[twin], 1.0, carried, numbers)
        _add_product(work.scratch_b[twin], 1.0, d_exposed, numbers)
        for z in range(sizes):
            carried[z] = carried[z] * (1 - total[z] * exposure[z]) + d_exposed[z] * exposure[z]
    depleting = stock.capture if stock.on_captures[season] else stock.death
    for cell in range(cells):
        if stock.twins[season, cell] != cell:
            continue
        total, exposure = work.total[season, year, cell], work.exposure[season, year, cell]
        depletion, d_total, d_depletion = (
            work.depletion[season, year, cell],
            work.scratch_a[cell],
            work.scratch_b[cell],
        )
        for z in range(sizes):
            # d_total and d_depletion start as the gradients by survival and by exposure.
            d_exposure = d_depletion[z] - d_total[z] * total[z]
            d_total[z] *= -exposure[z]
            d_depletion[z] = d_exposure * ((1 - exposure[z]) / depletion[z] - exposure[z])
        _add(d_curves[rows[stock.natural[season], cell]], 1.0, d_total)
        _add(d_curves[rows[stock.natural[season], cell]], 1.0, d_depletion)
        for fleet in range(len(stock.fleet_season)):
            if stock.fleet_season[fleet] == season:
                death, depletes = rows[stock.death[fleet], cell], rows[depleting[fleet], cell]
                inputs.d_yearly[year, 1 + fleet] += _dot(d_total, curves[death]) + _dot(
                    d_depletion, curves[depletes]
                )
                _add(d_curves[death], inputs.yearly[year, 1 + fleet], d_total)
                _add(d_curves[depletes], inputs.yearly[year, 1 + fleet], d_depletion)


@_compile
def _season_backward(
    stock: Layout, work: Work, inputs: Inputs, period: int, year: int, season: int
) -> None:
    """Turn `work.carried` from the gradient by a season's last numbers to that by its first.

    It goes back through recruitment, growth and mortality, and then adds the gradient of the data
    that were sampled at the season's start.
    """
    rows, cells = stock.rows[period], len(work.carried)
    if season == stock.recruit_season:
        for cell in range(cells):
            row = rows[stock.recruits, cell]
            inputs.d_yearly[year, 0] += _dot(work.carried[cell], inputs.curves[row])
            _add(inputs.d_curves[row], inputs.yearly[year, 0], work.carried[cell])
    if season == stock.growth_season:
        _molt_backward(stock, work, inputs, period, year)
    if stock.fished[season]:
        _mortality_backward(stock, work, inputs, period, year, season)
    for cell in range(cells):
        carried = work.carried[cell]
        if not stock.fished[season]:
            row = rows[stock.natural[season], cell]
            _add_product(inputs.d_curves[row], 1.0, carried, work.moments[season, year, cell])
            survival = inputs.curves[row]
            for z in range(len(carried)):
                carried[z] *= survival[z]
        _add(carried, 1.0, work.d_moments[season, cell])


@_compile
def likelihood(
    stock: Layout, series: SeriesLayout, data: Observed, periods: Array, work: Work, inputs: Inputs
) -> float:
    """Return the negative log likelihood; add its gradient to `inputs.d_curves` and `d_yearly`.

    `periods` gives each year's period.
    """
    _forward(stock, periods, work, inputs)
    seasons, cells = work.moments.shape[0], work.moments.shape[2]
    value = 0.0
    _clear(work.carried)
    for year in range(len(periods) - 1, -1, -1):
        for season in range(seasons):
            _clear(work.d_moments[season])
            if stock.fished[season]:
                _clear(work.d_exposed[season])
                _clear(work.exposed[season])
                for cell in range(cells):
                    exposure = work.exposure[season, year, stock.twins[season, cell]]
                    _add_product(
                        work.exposed[season, cell], 1.0, work.moments[season, year, cell], exposure
                    )
        for index in range(len(series.fleet)):
            value += _series_term(stock, series, data, work, inputs, periods[year], year, index)
        for season in range(seasons - 1, -1, -1):
            _season_backward(stock, work, inputs, periods[year], year, season)
    for cell in range(cells):
        _add(inputs.d_curves[stock.start_row + cell], 1.0, work.carried[cell])
    return value
