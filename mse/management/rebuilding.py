"""A strategy's rebuilding plan: another rule, from when it is overfished until it is rebuilt."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from mse.common.arrays import Array
from mse.common.errors import SettingError
from mse.interfaces.settings import NonNegative, Positive, Settings


class Rebuilding(Settings):
    """`overfished` and `rebuilt` are values of `biomass` / `target`, as the manager sees them.

    Attributes:
        rule: The rule that sets the TAC during the plan: its name, or a table with its settings.
        biomass: The quantity by which the stock is judged.
        target: The quantity that `biomass` is divided by.
        overfished: The plan starts when that ratio is below this.
        rebuilt: The plan ends when that ratio is at or above this.
        years_in_a_row: How many times in a row the stock must be judged rebuilt. It is judged
            whenever the rule is asked for a TAC.
        in_force: Whether the plan already holds in the first projected year.
    """

    rule: Any  # its table, until the study builds it
    biomass: str = "ssb"
    target: str = "bmsy"
    overfished: NonNegative = 0.5
    rebuilt: Positive = 1.0
    years_in_a_row: Annotated[int, Field(ge=1, le=100)] = 1
    in_force: bool = False

    @model_validator(mode="after")
    def _can_end(self) -> Self:
        if not isinstance(self.rule, dict):
            raise SettingError(["rule"], "should be a rule's name or table")
        if self.overfished > self.rebuilt:
            raise SettingError(["overfished"], f"is above rebuilt, {self.rebuilt:g}")
        return self

    def years_to_go(self, before: Array, biomass: Array, target: Array) -> Array:
        """Judge the stock once, and count the judgements of "rebuilt" that it still needs in a row.

        `before` is the count until now, for each replicate. It is 0 where no plan is in force. A
        stock that is judged overfished, or in a plan and not rebuilt, starts the count afresh.
        """
        in_plan = (before > 0) | (biomass < self.overfished * target)
        left = np.where(biomass >= self.rebuilt * target, before - 1, self.years_in_a_row)
        return np.where(in_plan, left, 0)
