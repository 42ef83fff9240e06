"""The ranges outside which a stock's settings get a warning (docs/reference/stock.md)."""

from collections.abc import Iterator

import numpy as np

from mse.common.arrays import Array
from mse.population.curves import AmountBySize, Constant, Power
from mse.population.plausibility import Doubt, Plausible, implausible
from mse.population.population import Population
from mse.population.recruit_years import enter_as_the_year_ends

_A_RATE = "it is a rate a year, so write 0.2 and not 20"
_A_SHARE = "write 20% as 0.2"
_IN_KG = "weights are in kg"
_IN_MILLIONS = "numbers of animals are in millions"
_STARTING = "initial_recruitment initial_numbers.* initial_old_shells.*"
_MOST_MILLIONS = 5e6
_MOST_TONNES = 2e8  # about twice the world's yearly catch

_RANGES_FOR_ANY_STOCK = (
    Plausible("fleets.*.capture_rate fleets.*.initial_rate", _A_RATE, high=5, typical=True),
    Plausible("reference.tier4.natural_mortality", _A_RATE, high=3),
    Plausible("reference.tier4.gamma", _A_SHARE, high=5),
    Plausible("fleets.*.relative_rate.*", _A_SHARE, high=10, typical=True),
    Plausible("growth.*.cv growth_data.cv recruitment.future.sd", _A_SHARE, high=2.5),
    Plausible("growth.*.slope growth.*.slope_after", _A_SHARE, low=-1.5, high=1.5),
    Plausible("weight.*.rate", _A_RATE, high=5),
    Plausible("recruitment.future.*multiplier", "it is a factor, so write 60% as 0.6", high=10),
)


def implausible_stock(population: Population) -> Iterator[Doubt]:
    """Yield the keys of each setting that looks like a percentage, or another unit, and why."""
    stock = population.stock
    # A real assessment may fix a curve's midpoint anywhere, to make it flat or steep.
    of_sizes = () if stock.accepted else _size_ranges(population)
    yield from implausible(
        stock, (*_RANGES_FOR_ANY_STOCK, *_availability_ranges(population), *of_sizes)
    )
    yield from _mortality_doubts(population)
    yield from _doubts_of_recruits_years(population)
    weight_doubts = list(_weight_doubts(population))
    yield from weight_doubts
    # Numbers are judged by what they weigh, which needs believable weights.
    if not weight_doubts:
        yield from implausible(population.stock, _number_ranges(population))


def _availability_ranges(population: Population) -> Iterator[Plausible]:
    """Yield a range for each survey's availability that is given as amounts, and not by a shape."""
    for name, survey in population.stock.surveys.items():
        for group, curve in survey.availability.items():
            if isinstance(curve, Constant | Power | AmountBySize):
                keys = f"surveys.{name}.availability.{group}*".replace(" ", "?")
                yield Plausible(keys, _A_SHARE, high=10, typical=True)


def _size_ranges(population: Population) -> Iterator[Plausible]:
    """Yield ranges for settings that are sizes. With no fixed unit, they go by the classes."""
    structure = population.structure
    bottom, top = structure.edges[0], structure.edges[-1]
    span = f"{structure.sizes[0]:g} to {structure.sizes[-1]:g}"
    hint = f"the classes are {structure.axis}s from {span}"
    if structure.axis == "age":
        bottom = -np.inf  # a curve may well be halfway up before the first age
    yield Plausible("reference.legal_size", hint, low=bottom / 2, high=structure.sizes[-1])
    size_limits = "*.min_size *.max_size *.mating_ratio.large_size"
    yield Plausible(size_limits, hint, low=bottom / 2, high=2 * top)
    yield Plausible("*.midpoint *.full_size *.scale_at *.kink", hint, high=3 * top)
    yield Plausible("*.retention.*.midpoint maturity.*.midpoint", hint, low=bottom / 2)
    yield Plausible("fleets.*.midpoint *.full_size *.scale_at", hint, low=bottom / 4)
    yield Plausible("growth.*_size growth_data.size", hint, high=3 * top)
    yield Plausible("growth.*.small_after growth.*.large_after", hint, low=bottom / 4, high=3 * top)
    yield Plausible("growth_data.size", hint, low=bottom / 4, typical=True)
    yield Plausible("growth.*.intercept growth_data.increment", hint, low=-top, high=top)
    yield Plausible("gear.*.selectivity_shift", hint, low=-top, high=top)


def _curves(population: Population, key: str) -> Array:
    """A process in each period of the stock, as (period, sex, stage, size)."""
    return np.asarray(population.process(key, population.values, population.change_years(key)))


def _mortality_doubts(population: Population) -> Iterator[Doubt]:
    """Yield doubts about natural mortality that is too high, either usually or anywhere."""
    mortality = _curves(population, "natural_mortality")
    # One year of a die-off, or the youngest class, may have far more than is usual.
    usual = np.median(mortality, axis=(0, 3)).max()
    yield from Plausible("natural_mortality", _A_RATE, high=3).judge(usual)
    yield from Plausible("natural_mortality", _A_RATE, high=12).judge(mortality)


def _doubts_of_recruits_years(population: Population) -> Iterator[Doubt]:
    """Yield a doubt of recruits by year that may well be labelled as an assessment prints them."""
    stock, recruitment = population.stock, population.stock.recruitment
    is_in_doubt = stock.classes.ages and enter_as_the_year_ends(stock)
    if is_in_doubt and not recruitment.labelled_by and len(set(recruitment.history.values)) > 1:
        year = stock.last_year
        cause = (
            f"its value for {year} joins the stock as that year ends, and so has the first age in "
            f'{year + 1}. If that is meant, set recruitment.labelled_by = "model_year". For a '
            'column from an assessment, set it to "entry", or to "spawning" for year classes'
        )
        yield ("recruitment", "history"), cause


def _weight_doubts(population: Population) -> Iterator[Doubt]:
    """Yield doubts about weights whose heaviest or lightest class does not look like kg."""
    weights = _curves(population, "weight")
    for_heaviest = Plausible("weight", _IN_KG, low=0.002, high=700)
    for_lightest = Plausible("weight", _IN_KG, high=25)
    yield from for_heaviest.judge(weights.max(axis=-1), unit=" kg")
    yield from for_lightest.judge(weights.min(axis=-1), unit=" kg in the lightest class")


def _number_ranges(population: Population) -> Iterator[Plausible]:
    """Yield ranges for numbers of animals, from what they would weigh and from past recruitment."""
    tonnes_per_million = 1000 * float(np.median(_curves(population, "weight")))
    most = min(_MOST_MILLIONS, _MOST_TONNES / max(tonnes_per_million, 1.0))
    yield Plausible(f"recruitment.history {_STARTING}", _IN_MILLIONS, high=most, typical=True)
    mean = float(np.mean(population.stock.recruitment.history.values))
    if 0 < mean <= most:
        hint = f"{_IN_MILLIONS}, and the history's mean recruitment is {mean:g}"
        later_recruits = "recruitment.future.mean *.unfished_recruitment recent.recruitment"
        yield Plausible(later_recruits, hint, low=mean / 200, high=mean * 100, typical=True)
        yield Plausible(_STARTING, hint, high=mean * 100, typical=True)
