"""A GMACS model's selectivity, retention, fishing rates and catchability, as fleets and surveys."""

import math
from collections.abc import Sequence
from typing import Any

from mse.common.arrays import ratio
from mse.importers.gmacs.real import control_fishery as forms
from mse.importers.gmacs.real.biology import LOG_19, Arguments, curve_in_steps
from mse.importers.gmacs.real.control_biology import states_of
from mse.importers.gmacs.real.control_fishery import Curve
from mse.importers.gmacs.real.expressions import Expression, in_steps
from mse.importers.gmacs.real.run import Run
from mse.importers.gmacs.sources import Survey, Table, season_name
from mse.importers.gmacs.stock_parts import by_group, steps
from mse.importers.gmacs.tokens import FormatError


def curve_arguments(run: Run, curve: Curve, year: int) -> Arguments:
    """Return a curve's arguments in one year: those of a logistic, or its `values` by size."""
    parameters = [run.named.in_year(parameter, year) for parameter in curve.parameters]
    if curve.form == forms.FREE:
        return {"values": parameters}
    if curve.form == forms.BY_SPREAD:
        midpoint, spread = parameters
        return {"midpoint": midpoint, "width": Expression(LOG_19) * spread}
    if curve.form == forms.BY_L95:
        l50, l95 = parameters
        return {"midpoint": l50, "width": l95 - l50}
    sizes = [Expression(size) for size in run.data.sizes.tolist()]
    if curve.form == forms.BY_SLOPE:  # it is 0.999 in the last class
        (slope,) = parameters
        return {"midpoint": sizes[-1] - Expression(math.log(999)) / slope, "slope": slope}
    midpoint, slope, *first_classes = parameters
    if not first_classes:
        return {"midpoint": midpoint, "slope": slope}
    falling = [Expression(1.0) / ((slope * (size - midpoint)).exp() + 1) for size in sizes]
    return {"values": [*first_classes, *falling[len(first_classes) :]]}


def _curve(run: Run, curve: Curve, years: range) -> Any:
    if curve.level is not None:
        return curve.level
    if curve.table is not None:
        return steps(years, curve.table[: len(years)])
    by_year: dict[int, Any] = {year: curve_arguments(run, curve, year) for year in years}
    options: Table = {}
    if curve.scale_at is not None:
        options["scale_at"] = float(run.data.sizes[curve.scale_at])
    first = by_year[years[0]]
    if "values" in first:
        return curve_in_steps("relative", by_year, **options)
    if curve.form == forms.BY_L95 and first["width"].value < 0:  # L95 is below L50
        by_year = {year: own | {"width": -own["width"]} for year, own in by_year.items()}
        options["falling"] = True
    return curve_in_steps("logistic", by_year, **{"falling": curve.form == forms.FALLING} | options)


def _curves(run: Run, curves: Sequence[Curve], years: range) -> Table:
    by_sex = zip(run.data.sexes, curves, strict=True)
    return by_group({sex: _curve(run, curve, years) for sex, curve in by_sex})


def _selection(run: Run, fleet: int, years: range) -> Table:
    """Return a fleet's `selectivity`, and the `availability` of any fleet within which it lies."""
    gear = run.control.gears[fleet]
    table = {"selectivity": _curves(run, gear.selectivity, years)}
    if gear.within is not None:
        table["availability"] = _curves(run, run.control.gears[gear.within].selectivity, years)
    return table


def female_occasions(run: Run, fleet: int) -> list[tuple[int, int]]:
    """Return the years and seasons in which a fleet's F on females has a deviation of its own."""
    rows = [row for row in run.data.catches if row.fleet == fleet and row.sex == "female"]
    return sorted({(row.year, row.season) for row in rows})


def fleets_of(run: Run, fleet: int) -> Table:
    """Return the stock's fleets for one of GMACS's, which has one for each season that it fishes.

    Their `handling_mortality` is left at 0, for `future.py` to fill in.
    """
    data, estimates = run.data, run.estimates
    gear, fishing = run.control.gears[fleet], run.control.fishing[fleet]
    if fishing.phase <= 0:
        cause = f"a fixed F for {data.fleets[fleet]}, which has catches, is not supported"
        raise FormatError(run.control.path, fishing.line, cause)
    occasions = sorted({(row.year, row.season) for row in data.catches if row.fleet == fleet})
    # The mean's bounds are a penalty. Through a sine, its ridge with the deviations would be bent.
    ln_mean = run.named.new(
        f"{data.fleets[fleet]}_ln_f",
        estimates.ln_rate(fleet, of_females=False),
        {"free": True, "phase": fishing.phase},
    )
    deviations = estimates.rate_deviations(fleet, occasions, of_females=False)
    rates = dict(zip(occasions, (math.exp(ln_mean.value + one) for one in deviations), strict=True))
    retention = {
        sex: _curve(run, curve, data.years)
        for sex, curve, retains in zip(data.sexes, gear.retention, gear.retains, strict=True)
        if retains and curve.level != 0
    }
    relative_rates, factors = _on_females(run, fleet)

    tables = {}
    for name, (own_fleet, season) in run.sources.fleets.items():
        if own_fleet != fleet:
            continue
        goes_on = bool(run.fishes_later[season, fleet])
        table = {
            "season": season_name(season),
            "directed": run.projection.directed[fleet] and goes_on,
            "capture_rate": {year: rates.get((year, season), 0.0) for year in data.years},
            "mean_rate": ln_mean.exp().written,
            **_selection(run, fleet, data.years),
            "retention": retention,
            "relative_rate": relative_rates,
            "handling_mortality": 0.0,
        }
        if not goes_on:
            every_sex = dict.fromkeys(data.sexes, 1.0) | relative_rates
            ends = {sex: {data.years[0]: own, data.years.stop: 0} for sex, own in every_sex.items()}
            table["relative_rate"] = ends
        own_factors = {year: one for (year, when), one in factors.items() if when == season}
        tables[name] = table | ({"female_factor": own_factors} if own_factors else {})
    return tables


def _on_females(run: Run, fleet: int) -> tuple[Table, dict[tuple[int, int], float]]:
    """Return a fleet's `relative_rate`, exp(offset), and any factors on it by year and season."""
    if len(run.data.sexes) == 1:
        return {}, {}
    fishing = run.control.fishing[fleet]
    offset = Expression(run.estimates.ln_rate(fleet, of_females=True))
    if fishing.female_phase <= 0:
        return ({"female": offset.exp().written} if offset.value else {}), {}
    low, high = fishing.female_bounds
    prior = {"bounds": [low, high], "phase": fishing.female_phase}
    name = f"{run.data.fleets[fleet]}_ln_female_ratio"
    offset = run.named.new(name, min(max(offset.value, low), high), prior)
    occasions = female_occasions(run, fleet)
    deviations = run.estimates.rate_deviations(fleet, occasions, of_females=True)
    factors = dict(zip(occasions, map(math.exp, deviations), strict=True))
    return {"female": offset.exp().written}, factors


def survey(run: Run, name: str) -> Table:
    """Return one of the stock's surveys. A fishery's index goes through that fishery's gear."""
    data, own = run.data, run.sources.surveys[name]
    rows = [row for row in (*data.indices, *data.compositions) if row.fleet == own.fleet]
    years = range(data.years[0], max(data.years[-1], *(row.year for row in rows)) + 1)
    table: Table = {
        "season": season_name(own.season),
        "catchability": _catchability(run, own),
    }
    if any(row.timing for row in own.rows):
        timings = {row.year: Expression(row.timing) for row in own.rows}
        table["timing"] = _held_between(timings, years)
    fishing = run.sources.fleets_behind(name)
    if fishing:
        return table | {"gear": fishing[0]}
    retention = run.control.gears[own.fleet].retention
    if any(curve.level is None for curve in retention):
        table["retention"] = _curves(run, retention, years)
    return table | _selection(run, own.fleet, years)


def _catchability(run: Run, own: Survey) -> Table:
    """Return a survey's catchability by group; 1 for a sex of which it has no index.

    In the year after the last, GMACS weighs an index by that year's weights, but the OFL by the
    growth year's. The stock has the latter, so their ratio joins that one year's catchability.
    """
    data, weights = run.data, run.control.weights
    next_year = data.years.stop
    heavier = ratio(weights[:, -1], weights[:, run.projection.growth_year - data.years[0]])
    by_sex, by_state = {}, {}
    for place, (state, factors) in enumerate(zip(states_of(data), heavier, strict=True)):
        sex = data.sexes[place // data.maturities]
        rows = [row for row in own.rows if sex in run.sources.sexes_of(row)]
        qs = {row.year: run.named.of(run.control.indices[row.series].catchability) for row in rows}
        by_sex[sex] = by_state[state] = _held_between(qs, data.years) if qs else 1.0
        is_weighed = any((row.year, row.measure) == (next_year, "biomass") for row in rows)
        if is_weighed and (factors[factors > 0] != 1).any():
            by_size = {year: [q] * data.classes for year, q in qs.items()}
            by_size[next_year + 1] = by_size[next_year]
            by_size[next_year] = [qs[next_year] * factor for factor in factors]
            by_state[state] = _held_between(by_size, data.years)
    is_by_sex = all(one in by_sex.values() for one in by_state.values())
    return by_group(by_sex) if is_by_sex else by_state


def _held_between(by_year: dict[int, Any], years: range) -> Any:
    """Write values of some years as steps. The first also holds in the years before it."""
    return in_steps({years[0]: by_year[min(by_year)]} | dict(sorted(by_year.items())))
