"""Reads GMACS's projection file, as far as it defines the reference points."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from mse.importers.gmacs.data_file import DataFile
from mse.importers.gmacs.tokens import Tokens


class Span(NamedTuple):
    """A run of years, with both ends included."""

    first: int
    last: int


@dataclass(frozen=True)
class Projection:
    """The conditions and the control rule from which GMACS computes its reference points."""

    directed: list[bool]  # by fleet; the other fleets are held at their mean F
    recruitment: Span  # this and the next four: the years that are averaged
    bycatch: Span
    mortality: Span
    shares: Span  # the seasons' shares of natural mortality
    selectivity: Span
    growth_year: int  # the year whose growth is used
    spr: float  # the target share of unfished spawning biomass per recruit, such as 0.35
    tier: int
    alpha: float  # B / B_MSY at which the control rule's slope would reach F = 0
    beta: float  # B / B_MSY below which the directed fishery closes
    gamma: float  # F_MSY / M, in Tier 4
    abc_multiplier: float  # ABC / OFL

    def reference(self, base_mortality: float | str | None) -> dict[str, Any]:
        """Return these settings as a stock's `reference` table. `base_mortality` is Tier 4's M."""
        table: dict[str, Any] = {
            "recruitment_from": self.recruitment.first,
            "recruitment_until": self.recruitment.last,
            "bycatch_years": list(self.bycatch),
            "spr": self.spr,
            "alpha": self.alpha,
            "beta": self.beta,
            "abc_buffer": round(1 - self.abc_multiplier, 10),
            "closure_test": "without_directed",
            "ofl_form": "gmacs",
        }
        if self.tier == 4:
            table["tier4"] = {
                "years": list(self.recruitment),
                "natural_mortality": base_mortality,
                "gamma": self.gamma,
            }
        return table


def read_projection(path: Path, data: DataFile, *, legacy: bool) -> Projection:
    """Read a projection file. `legacy` is the 2020 build's layout, which has fewer spans."""
    tokens = Tokens(path)
    first, last = data.years[0], data.years[-1]

    def read_year(what: str, earliest: int, default: int) -> int:
        year = tokens.integer(what, 0) or default  # a 0 in the file asks for the default
        if not earliest <= year <= last:
            raise tokens.error(f"expected {what} ({earliest} to {last}), but found {year}")
        return year

    def read_span(what: str, default_start: int) -> Span:
        start = read_year(f"the first year of {what}", earliest=first, default=default_start)
        end = read_year(f"the last year of {what}", earliest=start, default=last)
        return Span(start, end)

    tokens.integer("whether to compute MSY")
    held = tokens.integers(len(data.fleets), "whether a fleet is held at its mean F", 0, 1)
    if all(held[row.fleet] for row in data.catches):
        raise tokens.error("expected a 0 for at least one fleet with a catch: the directed one")
    recruitment = read_span("mean recruitment", default_start=first)
    tokens.integers(2, "a year of the sex ratio")
    bycatch = read_span("mean F", default_start=first)
    if legacy:
        mortality = shares = selectivity = Span(last, last)
        growth_year = last
    else:
        mortality = read_span("mean M", default_start=last)
        shares = read_span("mean season shares", default_start=last)
        growth_year = read_year("the year of growth", earliest=first, default=last)
        selectivity = read_span("mean selectivity", default_start=last)
    projection = Projection(
        directed=[not is_held for is_held in held],
        recruitment=recruitment,
        bycatch=bycatch,
        mortality=mortality,
        shares=shares,
        selectivity=selectivity,
        growth_year=growth_year,
        spr=tokens.number("the target SPR", 0.01, 0.99),
        tier=tokens.supported("the tier", 3, 4),
        alpha=tokens.number("alpha", 0, 0.99),
        beta=tokens.number("beta", 0, 0.99),
        gamma=tokens.number("gamma", 0),
        abc_multiplier=tokens.number("the ABC multiplier", 0, 1),
    )
    tokens.require_closed()
    return projection
