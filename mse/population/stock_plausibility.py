"""What is believed of a stock's description (docs/stock.md)."""

from collections.abc import Iterator

import numpy as np

from mse.arrays import Array
from mse.population.plausibility import Doubt, Plausible, implausible
from mse.population.population import Population

_A_RATE = "it is a rate a year, so write 0.2 and not 20"
_A_SHARE = "write 20% as 0.2"
_IN_KG = "weights are in kg"
_IN_MILLIONS = "numbers of animals are in millions"
_STARTING = "initial_recruitment initial_numbers.* initial_old_shells.*"
_MOST_MILLIONS = 5e6
_MOST_TONNES = 2e8  # about twice the world's yearly catch

_OF_ANY_STOCK = (
    Plausible("fleets.*.capture_rate fleets.*.initial_rate", _A_RATE, high=5, typical=True),
    Plausible("reference.tier4.natural_mortality", _A_RATE, high=3),
    Plausible("reference.tier4.gamma", _A_SHARE, high=5),
    Plausible("fleets.*.relative_rate.*", _A_SHARE, high=10, typical=True),
    Plausible("surveys.*.availability.*", _A_SHARE, high=10, typical=True),
    Plausible("growth.*.cv growth_data.cv recruitment.future.sd", _A_SHARE, high=2.5),
    Plausible("growth.*.slope growth.*.slope_after", _A_SHARE, low=-1.5, high=1.5),
    Plausible("weight.*.rate", _A_RATE, high=5),
    Plausible("recruitment.future.*multiplier", "it is a factor, so write 60% as 0.6", high=10),
)


def implausible_stock(population: Population) -> Iterator[Doubt]:
    """The keys of each setting that looks like a percentage, or like another unit, and why."""
    yield from implausible(population.stock, (*_OF_ANY_STOCK, *_of_sizes(population)))
    yield from _of_mortality(population)
    # Numbers are judged by what they weigh, which needs believable weights.
    yield from list(_of_weights(population)) or implausible(
        population.stock, _of_numbers(population)
    )


def _of_sizes(population: Population) -> Iterator[Plausible]:
    """Sizes have no fixed unit, so they are judged against the classes."""
    structure = population.structure
    first, last = structure.edges[0], structure.edges[-1]
    span = f"{structure.sizes[0]:g} to {structure.sizes[-1]:g}"
    hint = f"the classes are {structure.axis}s from {span}"
    if structure.axis == "age":
        first = -np.inf  # a curve may well be halfway up before the first age
    yield Plausible("reference.legal_size", hint, first / 2, structure.sizes[-1])
    yield Plausible("*.min_size *.max_size *.mating_ratio.large_size", hint, first / 2, 2 * last)
    yield Plausible("*.midpoint *.full_size *.scale_at *.kink", hint, high=3 * last)
    yield Plausible("*.retention.*.midpoint maturity.*.midpoint", hint, low=first / 2)
    yield Plausible("fleets.*.midpoint *.full_size *.scale_at", hint, low=first / 4)
    yield Plausible("growth.*_size growth_data.size", hint, high=3 * last)
    yield Plausible("growth.*.small_after growth.*.large_after", hint, first / 4, 3 * last)
    yield Plausible("growth_data.size", hint, low=first / 4, typical=True)
    yield Plausible("growth.*.intercept growth_data.increment", hint, -last, last)
    yield Plausible("gear.*.selectivity_shift", hint, -last, last)


def _curves(population: Population, key: str) -> Array:
    """A process in each period of the stock, as (period, sex, stage, size)."""
    return np.asarray(population.process(key, population.values, population.change_years(key)))


def _of_mortality(population: Population) -> Iterator[Doubt]:
    mortality = _curves(population, "natural_mortality")
    # One year of a die-off, or the youngest class, may have far more than is usual.
    usual = np.median(mortality, axis=(0, 3)).max()
    yield from Plausible("natural_mortality", _A_RATE, high=3).judge(usual)
    yield from Plausible("natural_mortality", _A_RATE, high=12).judge(mortality)


def _of_weights(population: Population) -> Iterator[Doubt]:
    weights = _curves(population, "weight")
    heaviest, lightest = weights.max(axis=-1), weights.min(axis=-1)
    yield from Plausible("weight", _IN_KG, low=0.002, high=700).judge(heaviest, unit=" kg")
    yield from Plausible("weight", _IN_KG, high=25).judge(
        lightest, unit=" kg in the lightest class"
    )


def _of_numbers(population: Population) -> Iterator[Plausible]:
    tonnes_per_million = 1000 * float(np.median(_curves(population, "weight")))
    most = min(_MOST_MILLIONS, _MOST_TONNES / max(tonnes_per_million, 1.0))
    yield Plausible(f"recruitment.history {_STARTING}", _IN_MILLIONS, high=most, typical=True)
    mean = float(np.mean(population.stock.recruitment.history.values))
    if 0 < mean <= most:
        hint = f"{_IN_MILLIONS}, and the history's mean recruitment is {mean:g}"
        later = "recruitment.future.mean recent.recruitment"
        yield Plausible(later, hint, mean / 200, mean * 100, typical=True)
        yield Plausible(_STARTING, hint, high=mean * 100, typical=True)
