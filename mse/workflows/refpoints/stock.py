"""The reference points of a structured stock: maximin rates, and MSY under each hypothesis.

A case is a set of hypotheses. Its maximin F is the rate whose worst yield, as a share of each
hypothesis's own MSY, is highest.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from mse.common.arrays import Array, ratio
from mse.common.errors import SettingError
from mse.population.currency import Currency
from mse.reference import StockView
from mse.reference.yields import VULNERABLE, PerRecruit, maximin, per_recruit
from mse.study.schema import Table
from mse.workflows.refpoints.config import StockTable
from mse.workflows.refpoints.findings import (
    Measured,
    Quantities,
    ReferencePoints,
    summary_table,
    variable,
)
from mse.workflows.refpoints.hypotheses import (
    Hypothesis,
    all_hypotheses,
    case_members,
    equilibrium_yields,
    hypothesis_labels,
)
from mse.workflows.refpoints.proxies import PER_YEAR, BaseStock, tier_cases
from mse.workflows.refpoints.rate_search import peak_rate, to_three_figures, with_finer_rates

_FINE_SPACING = 0.01
# The method is defined on its grid, which stands unless finer rates move a result by more than:
_F_TOLERANCE = 0.15  # a share of the maximin F
_YIELD_TOLERANCE = 0.05  # a share of MSY


class Maximin(NamedTuple):
    """One case's best rate on a grid."""

    position: int  # on the grid
    f: float
    worst_yield: float  # at that rate, as a share of MSY
    worst_yield_by_rate: Array


class YieldCurves(NamedTuple):
    """The equilibrium yield under every hypothesis, on a grid of directed rates."""

    f: Array
    yields: Array  # (hypothesis, rate), in grams for each unfished recruit

    def maximin_of(self, members: list[bool]) -> Maximin:
        """Find the maximin rate of a case. `members` flags the hypotheses that it holds."""
        position, worst = maximin(self.yields[members])
        return Maximin(position, float(self.f[position]), float(worst[position]), worst)


def stock_reference_points(
    table: StockTable, build_stock: Callable[[Table], StockView]
) -> ReferencePoints:
    """Find each case's maximin F, the Tier 3 and 4 proxies, and MSY under each hypothesis.

    `build_stock` takes changes to the model, by dotted key, and returns the stock that they make.
    """
    stock = _checked_stock(table, build_stock({}))
    hypotheses = all_hypotheses(table, stock.currencies, build_stock)
    members = case_members(table.cases, hypotheses)
    labels = hypothesis_labels(hypotheses)
    cautions = []

    rates = table.rates()
    curves = YieldCurves(rates, equilibrium_yields(rates, hypotheses, stock.currencies))
    f_msy = [
        _f_msy(stock, hypothesis, rates, yields)
        for hypothesis, yields in zip(hypotheses, curves.yields, strict=True)
    ]
    fine_rates = _finer_rates(rates, f_msy)
    fine = YieldCurves(fine_rates, equilibrium_yields(fine_rates, hypotheses, stock.currencies))
    missed = [case for case in members if _grid_misses(curves, fine, members[case])]
    if missed:
        cautions.append(
            f"Steps of {table.f_step:g} in F miss the maximin F of {', '.join(missed)}, "
            f"so rates {_FINE_SPACING:.0%} apart were added to the grid."
        )
        curves = fine
    sums = per_recruit(stock.view.conditions, curves.f, stock.currencies)

    cases = {}
    for case in members:
        best = curves.maximin_of(members[case])
        cautions += _maximin_cautions(case, best)
        cases[case] = _maximin_quantities(stock, sums, best)
        cases[case]["fine_f"] = Measured(fine.maximin_of(members[case]).f, PER_YEAR)
    cases |= tier_cases(stock, cautions)
    last_f = curves.f[-1]
    for label, hypothesis, f in zip(labels, hypotheses, f_msy, strict=True):
        cases[f"msy[{label}]"] = _msy_quantities(stock, hypothesis, f, last_f)
    cautions += _msy_cautions(f_msy, last_f)

    dataset = _curves_dataset(curves, sums, dict(zip(labels, hypotheses, strict=True)), members)
    return ReferencePoints(summary_table(cases), dataset, cautions)


def _checked_stock(table: StockTable, view: StockView) -> BaseStock:
    """Pair a stock with the config's currencies; refuse any, or Tier 4 years, that it lacks."""
    description = view.population.stock
    currencies: dict[str, Currency] = table.currencies or {"ssb": description.reference.currency}
    for name, currency in currencies.items():
        if name == VULNERABLE:
            raise SettingError(["currencies", name], "this name is taken; choose another")
        try:
            currency.check(view.structure)
        except SettingError as error:
            raise error.under("currencies", name) from None
    description.check_years(table.tier4.years if table.tier4 else None, "tier4", "years")
    return BaseStock(view, currencies, table)


def _f_msy(stock: BaseStock, hypothesis: Hypothesis, grid: Array, yields: Array) -> float:
    """Find the rate of a hypothesis's highest yield, starting from its `yields` on a grid."""
    currencies = {hypothesis.currency: stock.currencies[hypothesis.currency]}

    def yield_at(f: Array) -> Array:
        return equilibrium_yields(f, [hypothesis], currencies).ravel()

    return peak_rate(yield_at, grid, yields)


def _finer_rates(grid: Array, f_msy: list[float]) -> Array:
    """Add to the grid closely spaced rates from the lowest of the hypotheses' F_MSY upwards."""
    lowest = min((f for f in f_msy if f > 0), default=grid[-1])
    rates = with_finer_rates(grid, lowest, _FINE_SPACING)
    # No maximin F lies below the lowest F_MSY; these few rates further down are for the figures.
    tenths_of_lowest = to_three_figures(lowest * np.arange(1, 10) / 10)
    return np.union1d(rates, tenths_of_lowest)


def _grid_misses(on_grid: YieldCurves, on_finer_rates: YieldCurves, members: list[bool]) -> bool:
    """Say whether finer rates move a case's maximin F, or its worst yield, by too much."""
    coarse, fine = on_grid.maximin_of(members), on_finer_rates.maximin_of(members)
    f_moves = abs(coarse.f - fine.f) > _F_TOLERANCE * fine.f
    yield_moves = abs(coarse.worst_yield - fine.worst_yield) > _YIELD_TOLERANCE
    return f_moves or yield_moves


def _maximin_cautions(case: str, best: Maximin) -> list[str]:
    if not best.worst_yield > 0:
        return [f"{case}: under some hypothesis no rate gives any yield."]
    if best.position == len(best.worst_yield_by_rate) - 1:
        return [f"{case}: the maximin F is at the end of the grid; raise max_f."]
    return []


def _maximin_quantities(stock: BaseStock, sums: PerRecruit, best: Maximin) -> Quantities:
    """Return a maximin rate, the share of each biomass that it leaves, and the targets it implies.

    `sums` are the base stock's sums per recruit, on the grid where `best` was found.
    """
    quantities = {"f": Measured(best.f, PER_YEAR), "worst_yield": Measured(best.worst_yield, "1")}
    for name in sums.biomass:
        quantities[f"{name}_ratio"] = Measured(sums.ratio(name)[best.position], "1")
    for name in stock.currencies:
        # grams for each recruit x millions of recruits = tonnes
        recruits = stock.in_currency(name).mean_recruitment.item()
        target = sums.biomass[name][best.position] * recruits
        quantities |= stock.target_and_status(name, target, prefix=f"{name}_")
    return quantities


def _msy_quantities(
    stock: BaseStock, hypothesis: Hypothesis, f_msy: float, last_f: float
) -> Quantities:
    """Describe the equilibrium at a hypothesis's F_MSY. `last_f` is the highest rate tried."""
    currency, curve = hypothesis.currency, hypothesis.curve
    currencies = {currency: stock.currencies[currency]}
    sums = per_recruit(hypothesis.conditions, np.array([f_msy]), currencies)
    spr = sums.ratio(currency).squeeze()
    recruit_share = curve.equilibrium(spr, curve.tau(hypothesis.steepness))  # of the unfished
    quantities = {
        "f": Measured(f_msy, PER_YEAR),
        "at_max_f": Measured(f_msy == last_f, "1"),
        "spr": Measured(spr, "1"),
        "depletion": Measured(spr * recruit_share, "1"),
    }
    if stock.table.status:
        # grams for each recruit x millions of recruits = tonnes
        unfished_recruits = stock.table.recruitment or stock.view.mean_recruitment.item()
        msy = sums.retained.item() * recruit_share * unfished_recruits
        target = sums.biomass[currency].item() * recruit_share * unfished_recruits
        quantities["msy"] = Measured(msy, "t")
        quantities |= stock.target_and_status(currency, float(target))
    return quantities


def _msy_cautions(f_msy: list[float], last_f: float) -> list[str]:
    """Warn of the hypotheses whose F_MSY is only the highest rate that was tried."""
    still_rising = f_msy.count(last_f)
    if not still_rising:
        return []
    return [
        f"Under {still_rising} of {len(f_msy)} hypotheses, yield still rises at F = {last_f:g}. "
        "That yield stands for their MSY, so the maximin F depends on max_f."
    ]


def _curves_dataset(
    curves: YieldCurves,
    sums: PerRecruit,
    hypotheses: dict[str, Hypothesis],
    members: dict[str, list[bool]],
) -> xr.Dataset:
    """Build curves.nc: the base stock's `sums` per recruit and each hypothesis's yield, by rate.

    `hypotheses` are by label, and `members` flags those that each case holds.
    """
    biomass_ratios = [sums.ratio(name) for name in sums.biomass]
    relative_yields = ratio(curves.yields, curves.yields.max(axis=1, keepdims=True))
    worst_yields = [curves.maximin_of(flags).worst_yield_by_rate for flags in members.values()]
    variables = {
        "yield_per_recruit": variable("f", sums.retained, "g", "Retained catch per recruit"),
        "biomass_per_recruit": variable(
            "currency f", list(sums.biomass.values()), "g", "Spawning biomass per recruit"
        ),
        "biomass_ratio": variable(
            "currency f",
            biomass_ratios,
            "1",
            "Biomass per recruit over that with no fishing by any fleet",
        ),
        "equilibrium_yield": variable(
            "hypothesis f", curves.yields, "g", "Retained catch per unfished recruit"
        ),
        "relative_yield": variable(
            "hypothesis f", relative_yields, "1", "Yield over the curve's own highest"
        ),
        "in_case": variable(
            "case hypothesis", list(members.values()), "1", "The case holds the hypothesis"
        ),
        "worst_yield": variable(
            "case f", worst_yields, "1", "The lowest relative yield of the case"
        ),
    }
    coordinates = {
        "f": variable("f", curves.f, PER_YEAR, "Directed capture rate"),
        "currency": list(sums.biomass),
        "case": list(members),
        "hypothesis": list(hypotheses),
        "spawners": ("hypothesis", [hypothesis.currency for hypothesis in hypotheses.values()]),
        "steepness": ("hypothesis", [hypothesis.steepness for hypothesis in hypotheses.values()]),
    }
    return xr.Dataset(variables, coordinates)
