"""Where the computation behind Heller-Shipley et al. (2021) differs from the paper's words."""

import numpy as np

import mse
from mse import Array
from mse.population import total
from mse.reference import StockView

SMALLEST_CLASS = 122  # one class below the legal size


def _large_males(view: StockView) -> Array:
    return view.structure.cells(sex="male") * (view.structure.sizes >= SMALLEST_CLASS)


@mse.quantity(unit="t", describes="last_year", view=StockView)
def published_elm(view: StockView, old_shell_weight: float = 0.4) -> Array:
    """Exploitable legal males on 1 July, with the shell shares taken by number."""
    numbers, cells = view.last_year("survey"), _large_males(view) * view.last_rates.mature
    new_shell = total(numbers, cells * view.structure.cells(shell="new"))
    new_share = mse.ratio(new_shell, total(numbers, cells))
    biomass = total(numbers, cells * view.last_rates.weight)
    return biomass * (new_share + old_shell_weight * (1 - new_share))


@mse.quantity(unit="t", describes="this_year", view=StockView)
def published_c_msy(view: StockView, fmsy: Array) -> Array:
    """Large males that F35 would capture from last year's numbers, on the survey's scale."""
    rates = view.last_rates
    directed = rates.gears[view.population.fleets.index("TCF")]
    captured = -np.expm1(-fmsy[:, None, None, None] * directed.capture)
    weights = _large_males(view) * rates.weight * rates.surveys[0]
    return total(view.last_year("fishery") * captured, weights)


# A quantity that describes last year is stored under the year before the one in which it is read.
# That is how these three come to stand beside the catch of the year before.


@mse.quantity(unit="t", describes="last_year", view=StockView)
def mmb_after_molt(view: StockView) -> Array:
    """Mature male biomass on the next 1 July."""
    rates = view.conditions.rates
    return total(view.numbers, view.structure.cells(sex="male") * rates.mature * rates.weight)


@mse.quantity(unit="t", describes="last_year")
def next_ofl(ofl: Array) -> Array:
    """The next year's OFL."""
    return ofl


@mse.quantity(unit="t", describes="last_year")
def next_abc(abc: Array) -> Array:
    """The next year's ABC."""
    return abc


@mse.rule(vectorized=True)
def whole_abc(abc: Array) -> Array:
    """The whole ABC, with no closure."""
    return abc


@mse.rule(vectorized=True)
def published_status_quo(
    c_msy: Array,
    elm: Array,
    mmb: Array,
    mmb_ave: Array,
    mfb: Array,
    mfb_ave: Array,
    last_tac: Array,
) -> mse.Advice:
    """The status quo rule, with the male ratio not capped at 1, and a cap on legal males."""
    males, females = mse.ratio(mmb, mmb_ave), mse.ratio(mfb, mfb_ave)
    tac = 0.9 * c_msy * males * np.where(last_tac == 0, 0.5, 1.0)
    return mse.Advice(tac=np.where((males < 0.25) | (females < 0.4), 0.0, tac), cap=0.5 * elm)
