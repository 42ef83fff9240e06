"""The biomasses and reference points that rules and metrics can read of a structured stock.

Each is worked out from a view of the stock, so it serves the truth and an estimate alike.
"""

from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

import mse
from mse import Array
from mse.population import NumbersView, exposed_in, fishing_of, total
from mse.reference import StockView, mean_fishing_mortality

_quantity = partial(mse.quantity, rates_by_replicate=True)
last_years_mass = _quantity(unit="t", describes="last_year", view=NumbersView)
this_years_mass = _quantity(unit="t", describes="this_year", view=StockView)
this_years_rate = _quantity(unit="1/year", describes="this_year", view=StockView)


def _mature_at_mating(view: NumbersView, sex: str, share: Array | float = 1.0) -> Array:
    """Return one sex's mature biomass at last year's mating, counting a `share` of each cell."""
    if sex not in view.structure.sexes:
        raise mse.InputError(f"the stock has no {sex}s")
    rates = view.last_rates
    mature_weight = view.structure.cells(sex) * rates.mature * rates.weight
    return total(view.last_year(), mature_weight * share)


@last_years_mass
def mmb(view: NumbersView) -> Array:
    """Mature male biomass at mating."""
    return _mature_at_mating(view, "male")


@last_years_mass
def mfb(view: NumbersView) -> Array:
    """Mature female biomass at mating."""
    return _mature_at_mating(view, "female")


@last_years_mass
def ssb(view: NumbersView) -> Array:
    """Spawning biomass, in the stock's own currency."""
    spawning_of = view.population.spawning(view.last_rates)
    return spawning_of(view.last_year())


@last_years_mass
def elm(view: NumbersView, old_shell_weight: Annotated[float, Field(ge=0, le=1)] = 0.4) -> Array:
    """Exploitable legal males: mature, of legal size, at mating, with old shells discounted.

    Args:
        old_shell_weight: How much an old-shell male counts, as a share of a new-shell one.
    """
    shell_weight = np.where(view.structure.cells(shell="old"), old_shell_weight, 1.0)
    return _mature_at_mating(view, "male", view.rates.legal * shell_weight)


class SsbAve(mse.Average):
    """The long-term mean of spawning biomass."""

    of: str = "ssb"


class MmbAve(mse.Average):
    """The long-term mean of mature male biomass."""

    of: str = "mmb"


class MfbAve(mse.Average):
    """The long-term mean of mature female biomass."""

    of: str = "mfb"


@this_years_mass
def bmsy(view: StockView) -> Array:
    """The proxy for spawning biomass at MSY, from spawning per recruit or a historical mean."""
    return view.bmsy


@_quantity(unit="t", describes="this_year")  # it needs no view, so any estimator's bmsy will do
def b_lim(bmsy: Array, share: Annotated[float, Field(gt=0, le=1)] = 0.5) -> Array:
    """The limit point: the minimum stock size threshold, a share of the B_MSY proxy.

    Args:
        share: The limit point, as a share of `bmsy`.
    """
    return share * bmsy


@this_years_mass
def unfished_ssb(view: StockView) -> Array:
    """Spawning biomass with no fishing: a stock-recruit curve's B0, or else at mean recruitment."""
    return view.unfished_ssb


@this_years_rate
def fmsy(view: StockView) -> Array:
    """The proxy for the directed capture rate at MSY, from spawning per recruit or from M."""
    return np.asarray(view.conditions.fmsy)


@this_years_rate
def f_ofl(view: StockView) -> Array:
    """The highest directed capture rate that is not overfishing."""
    return view.tier3.f_ofl


@this_years_mass
def ofl(view: StockView) -> Array:
    """Overfishing limit: the dead catch of all fleets and sexes at F_OFL."""
    return view.tier3.at_f_ofl.dead


@this_years_mass
def ofl_retained(view: StockView) -> Array:
    """The retained catch at F_OFL."""
    return view.tier3.at_f_ofl.retained


@this_years_mass
def abc(view: StockView, ofl: Array) -> Array:
    """Acceptable biological catch: the OFL less its buffer."""
    return (1 - view.population.stock.reference.abc_buffer) * ofl


@this_years_mass
def abc_retained(view: StockView, abc: Array) -> Array:
    """The retained catch at which the dead catch of all fleets is the ABC."""
    f = view.harvest.effort(mse.Advice(tac=abc, counts="total")).f
    return view.harvest.at(f).retained


@this_years_mass
def abc_legal(view: StockView, abc: Array) -> Array:
    """The part of the ABC that is males of legal size."""
    conditions, f = view.conditions, view.tier3.f_ofl
    path = conditions.year(view.numbers, f, view.mean_recruitment)
    capture_rates = conditions.capture_rates(f)
    legal_dead = np.zeros(len(f))
    for one in fishing_of(view.population, conditions.rates):
        per_rate = total(exposed_in(path, one.season), one.dead_tonnes * view.rates.legal)
        legal_dead += capture_rates[:, one.fleet] * per_rate
    # The ABC is split as the dead catch at F_OFL is.
    return np.asarray(abc * mse.ratio(legal_dead, view.harvest.at(f).dead))


@this_years_mass
def ofl_at_fmsy(view: StockView) -> Array:
    """The dead catch of all fleets at the F_MSY proxy, with no ramp: the Pacific Council's OFL."""
    return view.tier3.at_fmsy.dead


@this_years_mass
def c_msy(view: StockView) -> Array:
    """The retained catch at the F_MSY proxy."""
    return view.tier3.at_fmsy.retained


@_quantity(unit="1/year", describes="last_year", view=StockView)
def fbar(view: StockView) -> Array:
    """Mean fishing mortality, Fbar.

    It is that of all fleets, over the ages in `reference.fbar`.
    """
    return mean_fishing_mortality(view.population, view.last_rates, view.last_fleet_rates)
