"""Starting numbers other than those that the history leads to (docs/today.md)."""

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
    """New `numbers` by group, or one factor on them all: given, or found from a target."""

    numbers: dict[str, AmountCurve] = {}
    old_shells: dict[str, AmountCurve] = {}
    times: Positive | None = None
    status: Positive | None = None
    survey: str | None = None

    @model_validator(mode="after")
    def _has_one_way(self) -> Self:
        if sum(map(bool, (self.numbers, self.times, self.status, self.survey))) != 1:
            raise mse.InputError("give just one of numbers, times, status and survey")
        for group in self.old_shells.keys() - self.numbers.keys():
            raise mse.SettingError(["old_shells", group], "give this group's numbers too")
        return self

    def applied(self, view: StockView, misfit: Callable[[str], float]) -> StockView:
        """`misfit` gives a series' latest real value over its expected one."""
        *earlier, before = view.last_moments
        if self.numbers:
            after = self._given(view)
            # Last year's quantities must not show a rule the stock that was replaced.
            weights = view.rates.weight * view.rates.mature
            masses = [(own * weights).sum(axis=(-2, -1), keepdims=True) for own in (after, before)]
            factor = mse.ratio(*masses)
        else:
            wanted = self.times or (misfit(self.survey) if self.survey else self._to_status(view))
            factor = np.array(wanted)
            after = factor * before
        return replace(view, last_moments=[*(factor * own for own in earlier), after])

    def _given(self, view: StockView) -> Array:
        population, structure = view.population, view.structure
        if self.old_shells and not structure.shell_condition:
            raise mse.SettingError(["old_shells"], "this stock has no shell condition")
        for group in self.numbers if structure.terminal_molt else ():
            if "mature" not in group:
                cause = "under a terminal molt, give immature and mature animals apart"
                raise mse.SettingError(["numbers", group], cause)
        new, given = population.by_cell("numbers", self.numbers, view.year)
        old, has_old = population.by_cell("old_shells", self.old_shells, view.year)
        is_old = structure.cells(shell="old")
        if self.old_shells and not (has_old & is_old).any():
            raise mse.SettingError(["old_shells"], "only mature animals have old shells")
        return np.asarray(np.where(given, np.where(is_old, old, new), view.numbers))

    def _to_status(self, view: StockView) -> float:
        """The factor at which this year's spawning biomass, unfished, is that share of B_MSY."""
        conditions, mating = view.conditions, view.population.mating
        none, all_ = (
            conditions.spawning(
                conditions.unfished_year(own, view.mean_recruitment).moments[mating]
            )
            for own in (0 * view.numbers, view.numbers)
        )
        factor = mse.ratio((self.status or 0) * view.bmsy - none, all_ - none).item()
        if not factor > 0:
            raise mse.SettingError(["status"], "no multiple of the stock's numbers gives this")
        return float(factor)
