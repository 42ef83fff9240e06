"""What a structured stock's targets are called, which depends on how it defines them."""

from dataclasses import replace

import mse
from mse.population import Stock


def labelled(variable: mse.Variable, stock: Stock) -> mse.Variable:
    if variable.name not in ("bmsy", "fmsy"):
        return variable
    reference = stock.reference
    is_biomass = variable.name == "bmsy"
    symbol = "B" if is_biomass else "F"
    if tier4 := reference.tier4:
        label = f"Tier 4 {symbol}_MSY proxy"
        biomass = "mean spawning biomass in {}-{}".format(*tier4.years)
        rate = f"{tier4.gamma:g} x a natural mortality of {tier4.natural_mortality:g}"
    else:
        percent = f"{100 * reference.spr:g}"
        label = f"{symbol}{percent}"
        biomass = f"{percent}% of unfished spawning biomass at mean recruitment"
        rate = f"the directed capture rate that leaves {percent}% of unfished spawning per recruit"
    meaning = biomass if is_biomass else rate
    return replace(variable, label=label, long_name=f"The proxy for {symbol}_MSY: {meaning}")
