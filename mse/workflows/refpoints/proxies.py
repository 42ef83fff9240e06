"""A stock's Tier 3 and Tier 4 proxies for F_MSY, and its status against any target."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mse.common.arrays import ratio
from mse.population import total
from mse.population.currency import Currency
from mse.population.stock_tables import Tier4
from mse.reference import StockView
from mse.reference.yields import per_recruit
from mse.workflows.refpoints.config import StockTable
from mse.workflows.refpoints.findings import Measured, Quantities

PER_YEAR = "1/year"
_SPR_TOLERANCE = 1e-6


@dataclass(frozen=True)
class BaseStock:
    """A study's stock with nothing varied, and the currencies in which its spawners are counted."""

    view: StockView  # at the start of the first projected year, with one replicate
    currencies: dict[str, Currency]
    table: StockTable

    def in_currency(self, currency: str, **reference: Any) -> StockView:
        """Return the stock with this currency, and any other changes to its `reference` table.

        Its mean recruitment is the config's, if the config gives one.
        """
        view = self.view.under(currency=self.currencies[currency], **reference)
        if self.table.recruitment is None:
            return view
        return replace(view, mean_recruitment=np.array([self.table.recruitment]))

    def last_biomass(self, currency: str) -> float:
        """Return the spawning biomass at the last mating, in tonnes."""
        biomass_of = self.currencies[currency].biomass(self.view.structure, self.view.last_rates)
        return float(biomass_of(self.view.last_year()).item())

    def target_and_status(self, currency: str, target: float, prefix: str = "") -> Quantities:
        """Return a target biomass (t) and the last biomass over it, unless status is turned off."""
        if not self.table.status:
            return {}
        status = self.last_biomass(currency) / target if target > 0 else np.nan
        return {f"{prefix}target": Measured(target, "t"), f"{prefix}status": Measured(status, "1")}


def tier_cases(stock: BaseStock, cautions: list[str]) -> dict[str, Quantities]:
    """Work out Tier 3 for each currency and share `spr`, and Tier 4 for each currency.

    Tier 4 rests on the stock's history, so it is left out if status is turned off. A share that
    no fishing rate leaves adds a sentence to `cautions`.
    """
    cases = {}
    for currency in stock.currencies:
        for spr in stock.table.spr or [stock.view.conditions.reference.spr]:
            view = stock.in_currency(currency, spr=spr, tier4=None)
            quantities = _proxy_quantities(stock, currency, view)
            cases[f"tier3[currency={currency} spr={spr:g}]"] = quantities
            f, share_left = quantities["f"].value, quantities[f"{currency}_ratio"].value
            if abs(share_left - spr) > _SPR_TOLERANCE:
                cautions.append(
                    f"No directed rate leaves {100 * spr:g}% of {currency} biomass for each "
                    f"recruit; F = {f:,g} leaves {share_left:.1%}. The search ends at that F, so "
                    "it stands in for the proxy, and any F_OFL and OFL rest on it."
                )
    if stock.table.status:
        for currency in stock.currencies:
            view = stock.in_currency(currency, tier4=_tier4_settings(stock))
            cases[f"tier4[currency={currency}]"] = _proxy_quantities(stock, currency, view)
    return cases


def _proxy_quantities(stock: BaseStock, currency: str, view: StockView) -> Quantities:
    """Return the F_MSY proxy of `view`, what it leaves per recruit, and the status and OFL.

    `view` is the stock under one tier's definition, with its spawners counted in `currency`.
    """
    f = view.conditions.fmsy
    sums = per_recruit(view.conditions, np.array([f]), stock.currencies)
    quantities = {
        "f": Measured(f, PER_YEAR),
        "yield_per_recruit": Measured(sums.retained.item(), "g"),
    }
    for name in stock.currencies:
        quantities[f"{name}_ratio"] = Measured(sums.ratio(name).item(), "1")
    if stock.table.status:
        after_ofl = view.tier3.at_f_ofl
        quantities |= stock.target_and_status(currency, view.bmsy.item())
        quantities["status_after_ofl"] = Measured(ratio(after_ofl.spawning, view.bmsy).item(), "1")
        quantities["f_ofl"] = Measured(view.tier3.f_ofl.item(), PER_YEAR)
        quantities["ofl"] = Measured(after_ofl.dead.item(), "t")
    return quantities


def _tier4_settings(stock: BaseStock) -> Tier4:
    """Return the Tier 4 settings of the config, or else of the stock, or else defaults.

    By default the target is the mean biomass over the stock's averaging years, and M is the mean
    natural mortality of its unfished spawners, weighted by their biomass.
    """
    view = stock.view
    given = stock.table.tier4 or view.conditions.reference.tier4
    if given:
        return given
    spawning_share = view.structure.cells(view.conditions.reference.spawners) * view.rates.mature
    biomass = view.conditions.unfished_numbers * view.rates.weight * spawning_share
    mortality = total(biomass, view.rates.natural_mortality) / biomass.sum()
    return Tier4(years=view.average_years(), natural_mortality=float(mortality))
