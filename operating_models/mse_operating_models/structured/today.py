"""The table `model.today`: starting numbers other than those of the history.

See docs/how-to/today.md.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

import mse
from mse import Array
from mse.population import AmountCurve
from mse.reference import StockView

Positive = Annotated[float, Field(gt=0, le=1000)]


class Today(mse.Settings):
    """New `numbers` by group, or one factor on them all: given, or found from a target.

    Attributes:
        numbers: The animals at the start of the first projected year, in millions, by group. They
            are new shells, and groups that are not named keep their numbers.
        old_shells: The old shells of those groups, in millions.
        times: A factor on all the numbers.
        status: Scales all the numbers, so that the first year's spawning biomass with no fishing is
            this share of `bmsy`.
        survey: The name of an index. All the numbers are scaled by its latest real value over its
            expected one.
    """

    numbers: dict[str, AmountCurve] = {}
    old_shells: dict[str, AmountCurve] = {}
    times: Positive | None = None
    status: Positive | None = None
    survey: str | None = None

    @model_validator(mode="after")
    def _require_one_way(self) -> Self:
        ways = [way for way in (self.numbers, self.times, self.status, self.survey) if way]
        if len(ways) != 1:
            raise mse.InputError("give just one of numbers, times, status and survey")
        for group in self.old_shells:
            if group not in self.numbers:
                raise mse.SettingError(["old_shells", group], "give this group's numbers too")
        return self

    def applied(self, view: StockView, misfit: Callable[[str], float]) -> StockView:
        """Return the first projected year's `view` with the new numbers.

        `misfit` gives an index's latest real value over its expected one.
        """
        *last_year, old_numbers = view.last_moments
        if self.numbers:
            new_numbers = self._given_numbers(view)
            factor = mse.ratio(
                _mature_biomass_by_sex(view, new_numbers), _mature_biomass_by_sex(view, old_numbers)
            )
        else:
            factor = np.array(self._common_factor(view, misfit))
            new_numbers = factor * old_numbers
        # Last year's quantities must not show a rule the stock that was replaced.
        scaled_last_year = [factor * numbers for numbers in last_year]
        return replace(view, last_moments=[*scaled_last_year, new_numbers])

    def _given_numbers(self, view: StockView) -> Array:
        """Return the view's numbers, with those of the groups that are named replaced."""
        population, structure = view.population, view.structure
        if self.old_shells and not structure.shell_condition:
            raise mse.SettingError(["old_shells"], "this stock has no shell condition")
        for group in self.numbers:
            names_maturity = "mature" in group  # as "immature" does too
            if structure.terminal_molt and not names_maturity:
                cause = "under a terminal molt, give immature and mature animals apart"
                raise mse.SettingError(["numbers", group], cause)
        new_shells, is_given = population.by_cell("numbers", self.numbers, view.year)
        old_shells, has_old_shells = population.by_cell("old_shells", self.old_shells, view.year)
        is_old = structure.cells(shell="old")
        if self.old_shells and not (has_old_shells & is_old).any():
            raise mse.SettingError(["old_shells"], "only mature animals have old shells")
        given = np.where(is_old, old_shells, new_shells)
        return np.asarray(np.where(is_given, given, view.numbers))

    def _common_factor(self, view: StockView, misfit: Callable[[str], float]) -> float:
        """Return the one factor on all numbers that `times`, `survey` or `status` asks for."""
        if self.times:
            return self.times
        if self.survey:
            return misfit(self.survey)
        assert self.status is not None
        return _factor_for_status(view, self.status)


def _mature_biomass_by_sex(view: StockView, numbers: Array) -> Array:
    """Return the mature biomass in `numbers`, as (replicate, sex, 1, 1)."""
    mature_weight = view.rates.weight * view.rates.mature
    return np.asarray((numbers * mature_weight).sum(axis=(-2, -1), keepdims=True))


def _factor_for_status(view: StockView, status: float) -> float:
    """Return the factor on the numbers that makes this year's unfished spawning status x B_MSY."""

    def spawning_from(numbers: Array) -> Array:
        path = view.conditions.unfished_year(numbers, view.mean_recruitment)
        return view.conditions.spawning(path.moments[view.population.mating])

    # spawning = that of this year's recruits + factor x that of the animals already there
    of_recruits = spawning_from(0 * view.numbers)
    of_the_rest = spawning_from(view.numbers) - of_recruits
    factor = mse.ratio(status * view.bmsy - of_recruits, of_the_rest).item()
    if not factor > 0:
        raise mse.SettingError(["status"], "no multiple of the stock's numbers gives this")
    return float(factor)
