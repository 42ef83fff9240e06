"""The config of `mse refpoints`: a study's `[refpoints]` table, for a stock or for cohorts."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from mse.common.arrays import Array
from mse.common.errors import SettingError
from mse.interfaces.settings import Positive, Settings
from mse.population.currency import Currency
from mse.population.stock_recruit import CURVES, CurveName
from mse.population.stock_tables import Tier4
from mse.study.schema import Name, Table

_MOST_RATES = 2001


def _as_list(given: object) -> object:
    """Let one value stand for a list of one."""
    return given if isinstance(given, list) else [given]


def _without_dropped(given: object) -> object:
    """Leave out a table's entries that are set to false, which is how a study drops one."""
    if not isinstance(given, dict):
        return given
    return {key: entry for key, entry in given.items() if entry is not False}


_ONE_OR_MORE = BeforeValidator(_as_list)
_FALSE_DROPS = BeforeValidator(_without_dropped)
OpenShare = Annotated[float, Field(gt=0, lt=1)]
Word = Annotated[str, Field(pattern=r"^\w{1,40}$")]


class Grid(Settings):
    """The evenly spaced fishing rates at which yield is worked out.

    Attributes:
        max_f: The highest directed capture rate of the grid, per year.
        f_step: The step from one rate of the grid to the next.
    """

    max_f: Annotated[float, Field(gt=0, le=1000)] = 5.0
    f_step: Positive = 0.05

    @model_validator(mode="after")
    def _check_rate_count(self) -> Self:
        if not 2 <= self.max_f / self.f_step < _MOST_RATES:
            raise SettingError(["f_step"], f"should give 3 to {_MOST_RATES:,} rates up to max_f")
        return self

    def rates(self) -> Array:
        """Return 0, f_step, 2 f_step and so on, up to max_f."""
        # The 1e-9 keeps max_f itself where rounding puts the quotient just under a whole number.
        count = math.floor(self.max_f / self.f_step + 1e-9) + 1
        return (self.f_step * np.arange(count)).round(12)


class StockTable(Grid):
    """The `[refpoints]` table of a study with a structured stock (docs/reference/refpoints.md).

    Attributes:
        currencies: The definitions of spawning biomass to compare, by name. If left out, the
            stock's own is used.
        spr: The shares of unfished spawning per recruit for Tier 3; 0.35 gives F35 and B35. If left
            out, the stock's own is used.
        tier4: The years and natural mortality for Tier 4, in place of the stock's own.
        stock_recruit: The stock-recruit curves to try: "beverton_holt", "ricker", or a list of
            both.
        steepness: The values of steepness to try. Steepness is the share of unfished recruitment at
            a fifth of unfished spawning biomass.
        vary: Values to try for any keys of the model, such as
            `natural_mortality.mature = [0.2, 0.29]`.
        cases: Named sets of hypotheses, each of which gets a maximin F. A case chooses them by
            `currency`, `stock_recruit`, `steepness` or a varied key.
        recruitment: The recruits of both sexes, in millions, that scale every target and MSY. If
            left out, it is the mean in the stock's Tier 3 target.
        status: Whether to give the results that rest on the stock's history, or are in tonnes.
    """

    currencies: Annotated[dict[Word, Currency], _FALSE_DROPS, Field(max_length=20)] = {}
    spr: Annotated[list[OpenShare], _ONE_OR_MORE, Field(max_length=100)] = []
    tier4: Tier4 | None = None
    stock_recruit: Annotated[list[CurveName], _ONE_OR_MORE, Field(min_length=1)] = ["beverton_holt"]
    steepness: Annotated[list[float], _ONE_OR_MORE, Field(min_length=1)] = [
        0.4,
        0.5,
        0.6,
        0.7,
        0.8,
        0.9,
    ]
    vary: Table = {}
    cases: Annotated[dict[Name, Table], _FALSE_DROPS, Field(max_length=50)] = {}
    recruitment: Positive | None = None
    status: bool = True

    @model_validator(mode="after")
    def _check_steepness(self) -> Self:
        for name in self.stock_recruit:
            for steepness in self.steepness:
                CURVES[name].check(steepness)
        return self


class CohortsTable(Grid):
    """A `[refpoints]` table that describes cohorts (docs/methods/mating-ratios.md).

    Its rates are efforts, F x the season's length. Tau is the share of unfished spawning per
    recruit below which the stock dies out.

    Attributes:
        max_f: The highest effort of the grid.
        f_step: The step from one effort of the grid to the next.
        tau: The [lowest, highest] value of tau to try.
        tau_count: The number of evenly spaced values of tau in that range.
        cohorts: The cohorts by name. One may start from another with `like`, and list `variants`
            whose changes make further cases.
    """

    f_step: Positive = 0.1
    tau: tuple[OpenShare, OpenShare] = (0.2, 0.5)
    tau_count: Annotated[int, Field(ge=2, le=5000)] = 500
    cohorts: Annotated[dict[Name, Table], _FALSE_DROPS, Field(min_length=1, max_length=50)]

    def tau_values(self) -> Array:
        """Return the midpoints of `tau_count` equal parts of the range of tau."""
        low, high = self.tau
        return low + (high - low) * (np.arange(self.tau_count) + 0.5) / self.tau_count
