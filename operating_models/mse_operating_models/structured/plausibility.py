"""Finds settings of the structured model that look like a percentage, or a slip of the unit."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

import mse
from mse import Array
from mse.population import Plausible, Population, implausible, implausible_stock, yearly_keys
from mse_operating_models.structured.dynamics import Dynamics
from mse_operating_models.structured.parameter_sets import (
    ParameterSet,
    described_parameters,
)

if TYPE_CHECKING:
    from mse_operating_models.size_structured import SizeStructured

Doubt = tuple[tuple[str, ...], str]  # the keys of a setting, and why it is in doubt

_ENOUGH_DRAWS = 20  # to have the estimate among them, if they were drawn about it
_A_SHARE = "write 20% as 0.2"
_A_FACTOR = "it is a factor, so write 60% as 0.6"
_FIXED_RANGES = (
    Plausible("today.status", "it is a share of B_MSY, so write 60% as 0.6", high=5),
    Plausible("today.times changes.*.times", _A_FACTOR, high=10),
    Plausible("changes.*.trend observation.*.drift", "write 0.5% a year as 0.005", -0.25, 0.25),
    Plausible("changes.*.walk_sd", _A_SHARE, high=0.75),
    Plausible("implementation.* observation.*.bias", _A_SHARE, high=1),
    Plausible("gear.bycatch gear.fleets.*.bycatch", _A_FACTOR, high=10),
)


def implausible_settings(
    model: "SizeStructured", dynamics: Dynamics, draws: Sequence[ParameterSet]
) -> Iterator[Doubt]:
    """Yield a doubt of each of the model's settings that lies outside its plausible range."""
    of_the_stock = list(implausible_stock(model.population))
    yield from of_the_stock
    yield from implausible(model, _FIXED_RANGES)
    # These are judged against the stock, so a slip in that would be blamed on them all.
    if not of_the_stock:
        yield from implausible(model, [*_range_of_numbers(model), *_ranges_of_catches(model)])
        yield from _of_observations(dynamics)
        if model.draws is not None:
            in_other_units = list(_of_draws(model.population, draws))
            yield from in_other_units or _of_replaced_values(model.population, draws)
        yield from _of_the_target(dynamics)
        yield from _of_the_break_point(dynamics)


def _of_the_target(dynamics: Dynamics) -> Iterator[Doubt]:
    """Yield a doubt of the target `spr` if no rate of directed fishing reaches it."""
    stock = dynamics.population.stock
    conditions = dynamics.conditions(stock.start_year())
    if conditions.fmsy_is_at_a_bound:
        cause = (
            f"no directed rate leaves {stock.reference.spr:.0%} of spawning per recruit, so the "
            f"F_MSY proxy is {conditions.fmsy:,g}, where its search ends, and the OFL rests on that"
        )
        yield ("reference", "spr"), cause


def _of_the_break_point(dynamics: Dynamics) -> Iterator[Doubt]:
    """Yield a doubt of a hockey stick whose plateau no stock can stay on, or never leaves."""
    curve = dynamics.population.stock.recruitment.curve
    if not (curve and curve.break_point):
        return
    unfished = float(dynamics.recruits.unfished_spawning)
    keys = ("recruitment", "curve", "break_point")
    if curve.break_point > unfished:
        yield keys, f"is above the unfished {unfished:,.6g}, so the stock dies out even unfished"
    elif curve.break_point < unfished / 500:
        yield keys, f"is a tiny share of the unfished {unfished:,.6g}; is it in the same unit?"


def _range_of_numbers(model: "SizeStructured") -> Iterator[Plausible]:
    """Yield the plausible range of any starting numbers, judged by the stock's recruitment."""
    if model.today and model.today.numbers:
        recruits = float(np.mean(model.recruitment.history.values))
        hint = f"numbers of animals are in millions, and mean recruitment is {recruits:g}"
        keys = "today.numbers.* today.old_shells.*"
        yield Plausible(keys, hint, high=100 * recruits or np.inf, typical=True)


def _ranges_of_catches(model: "SizeStructured") -> Iterator[Plausible]:
    """Yield the plausible ranges of recent catches, judged by the last ten of the history."""
    by_year = model.history().records["retained_catch"]
    catches = [catch for year, catch in by_year.items() if catch and year <= model.last_year]
    if model.recent and catches:
        usual = float(np.median(catches[-10:]))
        hint = f"masses are in tonnes, and the history's last catches were about {usual:.3g}"
        keys = "recent.retained_catch recent.tac"
        yield Plausible(keys, hint, usual / 300, usual * 100, typical=True)
        yield Plausible("recent.bycatch.*", hint, high=usual * 100, typical=True)


def _of_observations(dynamics: Dynamics) -> Iterator[Doubt]:
    """Yield a doubt of each real total that is far from what the stock gives.

    Real values go on as simulated ones, so another unit would look like a leap in the stock.
    """
    stock = dynamics.population.stock
    for name, series in stock.data.items():
        if series.observed is None:
            continue
        predicted = dynamics.replayed.predicted(dynamics.population, series)
        expected = dict(enumerate(predicted.tolist(), start=stock.first_year))
        seen = series.observed.by_year()
        ratios = [seen[year] / expected[year] for year in seen if expected.get(year)]
        unit = "tonnes" if stock.unit_of(series) == "t" else stock.unit_of(series)
        plausible = Plausible("", f"it should be in {unit}", 1 / 200, 200, typical=True)
        keys = ("data", name, "observed")
        yield from plausible.judge(ratios, keys, " times what the stock gives")


def _of_draws(population: Population, draws: Sequence[ParameterSet]) -> Iterator[Doubt]:
    """Yield a doubt of each parameter whose median draw is far from the stock's own value."""
    parameters, described = population.parameters, described_parameters(population)
    medians = np.median([draw.values for draw in draws], axis=0)
    for key, span in parameters.spans.items():
        if parameters.links[span.start] == "log":
            yield from _of_median_draws(key, mse.ratio(medians[span], described.values[span]))
    yearly_medians = np.median([draw.yearly for draw in draws], axis=0)
    yearly_ratios = mse.ratio(yearly_medians, described.yearly)
    for key, ratios in zip(yearly_keys(population.stock), yearly_ratios.T, strict=True):
        yield from _of_median_draws(key, ratios)


def _of_replaced_values(population: Population, draws: Sequence[ParameterSet]) -> Iterator[Doubt]:
    """Yield a doubt if one of the study's own values lies outside all the draws that replace it.

    It was probably edited in the belief that it would count.
    """
    if len(draws) < _ENOUGH_DRAWS:
        return
    parameters, own = population.parameters, population.values
    drawn = np.array([draw.values for draw in draws])
    lowest, highest = drawn.min(axis=0), drawn.max(axis=0)
    is_outside = ~np.isclose(own, own.clip(lowest, highest), rtol=0.02, atol=1e-6)
    is_outside[list(parameters.formulas)] = False
    for position in np.flatnonzero(is_outside)[:1]:
        cause = (
            f"they give {parameters.names[position]} values from {lowest[position]:.4g} to "
            f"{highest[position]:.4g}, so the study's own {own[position]:.4g} is not the truth in "
            "any replicate. To use it, set model.draws = false"
        )
        yield ("draws",), cause


def _of_median_draws(key: str, ratios: Array) -> Iterator[Doubt]:
    """Judge the `ratios` of median draws to the stock's values. A ratio of 1 was not drawn."""
    plausible = Plausible("", "is it a percentage, or in another unit?", 1 / 50, 50, typical=True)
    yield from plausible.judge(ratios[ratios != 1], ("draws", key), " times the stock's value")
