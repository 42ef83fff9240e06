"""The projection file, as far as it defines the reference points."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mse.gmacs.data_file import DataFile
from mse.gmacs.tokens import Tokens

Span = tuple[int, int]


@dataclass(frozen=True)
class Projection:
    directed: list[bool]
    recruitment: Span  # this and the next four: the years that are averaged
    bycatch: Span
    mortality: Span
    shares: Span
    selectivity: Span
    growth_year: int
    spr: float
    tier: int
    alpha: float
    beta: float
    gamma: float
    abc_multiplier: float

    def reference(self, base_mortality: float | None) -> dict[str, Any]:
        """As keys of a stock's `reference`."""
        table: dict[str, Any] = {
            "recruitment_from": self.recruitment[0],
            "recruitment_until": self.recruitment[1],
            "bycatch_years": list(self.bycatch),
            "spr": self.spr,
            "alpha": self.alpha,
            "beta": self.beta,
            "abc_buffer": round(1 - self.abc_multiplier, 10),
            "closure_test": "without_directed",
        }
        if self.tier == 4:
            years, gamma = list(self.recruitment), self.gamma
            table["tier4"] = {"years": years, "natural_mortality": base_mortality, "gamma": gamma}
        return table


def read_projection(path: Path, data: DataFile, *, legacy: bool) -> Projection:
    tokens, first, last = Tokens(path), data.years[0], data.years[-1]

    def year(what: str, low: int, zero: int) -> int:
        value = tokens.integer(what, 0) or zero
        if not low <= value <= last:
            raise tokens.error(f"expected {what} ({low} to {last}), but found {value}")
        return value

    def span(what: str, zero: int) -> Span:
        start = year(f"the first year of {what}", first, zero)
        return start, year(f"the last year of {what}", start, last)

    tokens.integer("whether to compute MSY")
    held = tokens.integers(len(data.fleets), "whether a fleet is held at its mean F", 0, 1)
    if all(held[row.fleet] for row in data.catches):
        raise tokens.error("expected a 0 for at least one fleet with a catch: the directed one")
    recruitment = span("mean recruitment", first)
    tokens.integers(2, "a year of the sex ratio")
    bycatch = span("mean F", first)
    mortality = shares = selectivity = (last, last)
    growth_year = last
    if not legacy:
        mortality, shares = span("mean M", last), span("mean season shares", last)
        growth_year = year("the year of growth", first, last)
        selectivity = span("mean selectivity", last)
    projection = Projection(
        [not flag for flag in held],
        recruitment,
        bycatch,
        mortality,
        shares,
        selectivity,
        growth_year,
        spr=tokens.number("the target SPR", 0.01, 0.99),
        tier=tokens.supported("the tier", 3, 4),
        alpha=tokens.number("alpha", 0, 0.99),
        beta=tokens.number("beta", 0, 0.99),
        gamma=tokens.number("gamma", 0),
        abc_multiplier=tokens.number("the ABC multiplier", 0, 1),
    )
    tokens.skip_to_end()
    return projection
