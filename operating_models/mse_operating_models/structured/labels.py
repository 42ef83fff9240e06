"""The role of each of a structured stock's variables, and what its targets are called."""

from dataclasses import replace
from typing import Any

import mse
from mse.population import Stock

# What each variable is to the Kobe plot, the look-up table and the metrics.
_ROLES: dict[str, Any] = {
    "ssb": "biomass",
    "bmsy": "target_biomass",
    "f": "fishing",
    "fmsy": "target_fishing",
    "mmb": "biomass_stand_in",
    "b_lim": "lower_zone_edge",
    "b_usr": "upper_zone_edge",  # if the study defines one
}
_AT_MSY: dict[str, tuple[str, Any]] = {
    "ssb_at_msy": ("B_MSY", "biomass_at_msy"),
    "f_at_msy": ("F_MSY", "fishing_at_msy"),
}
_ON_THE_FEDERAL_RAMP = (
    "ofl", "ofl_retained", "target_ofl_retained", "abc", "abc_retained", "abc_legal",
)  # fmt: skip


def labelled(variable: mse.Variable, stock: Stock, *, has_true_msy: bool) -> mse.Variable:
    """Return the variable with its role, and with a label such as B35 if it is an MSY proxy."""
    variable = replace(variable, role=_ROLES.get(variable.name, variable.role))
    if variable.name in _AT_MSY and has_true_msy:
        label, role = _AT_MSY[variable.name]
        return replace(variable, label=label, role=role)
    if variable.name == "bmsy":
        return _as_proxy(variable, "B", _biomass_definition(stock), stock)
    if variable.name == "fmsy":
        return _as_proxy(variable, "F", _rate_definition(stock), stock)
    return variable


def _as_proxy(variable: mse.Variable, symbol: str, definition: str, stock: Stock) -> mse.Variable:
    """Name a variable as the proxy for B_MSY or F_MSY, whose `symbol` is "B" or "F"."""
    if stock.reference.tier4:
        label = f"Tier 4 {symbol}_MSY proxy"
    else:
        label = f"{symbol}{_spr_percent(stock)}"
    return replace(variable, label=label, long_name=f"The proxy for {symbol}_MSY: {definition}")


def _biomass_definition(stock: Stock) -> str:
    """Say in words how the stock defines its proxy for B_MSY."""
    if tier4 := stock.reference.tier4:
        first, last = tier4.years
        return f"mean spawning biomass in {first}-{last}"
    return f"{_spr_percent(stock)}% of unfished spawning biomass at mean recruitment"


def _rate_definition(stock: Stock) -> str:
    """Say in words how the stock defines its proxy for F_MSY."""
    if tier4 := stock.reference.tier4:
        mortality = tier4.natural_mortality
        if isinstance(mortality, float):
            return f"{tier4.gamma:g} x a natural mortality of {mortality:g}"
        return f"{tier4.gamma:g} x natural mortality"
    percent = _spr_percent(stock)
    return f"the directed capture rate that leaves {percent}% of unfished spawning per recruit"


def _spr_percent(stock: Stock) -> str:
    return f"{100 * stock.reference.spr:g}"


def ramp_within(quantity: str, stock: Stock) -> str:
    """Say how the federal ramp cuts a quantity, if that is the OFL or rests on it."""
    if quantity not in _ON_THE_FEDERAL_RAMP:
        return ""
    return (
        f"The {'ABC' if 'abc' in quantity else 'OFL'} is cut when the coming spawning biomass is "
        "forecast to be below the target level, and allows no fishery at or below "
        f"{100 * stock.reference.beta:g}% of that level."
    )
