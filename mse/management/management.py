"""All the settings of a strategy that work with any rule and estimator."""

from typing import Any

from pydantic import ValidationInfo, field_validator

from mse.common.errors import InputError
from mse.interfaces.rules import HarvestControlRule
from mse.interfaces.settings import NonNegative
from mse.management.limits import Limits
from mse.management.rebuilding import Rebuilding
from mse.management.schedule import Schedule

_ROUNDING = 1.001e-3  # so that three shares of 0.333 pass


class Management(Schedule, Limits):
    """A schedule, TAC limits, and any rebuilding plan and gear (docs/how-to/management.md).

    Attributes:
        rebuilding: A second rule, which takes over from when the stock is judged overfished until
            it is judged rebuilt.
        gear: A change of size limit, bycatch or gear from some year on, which the operating model
            reads.
        allocation: Each directed fleet's share of the TAC; the shares sum to 1. If left out, the
            fleets share the effort as they usually do.
    """

    rebuilding: Rebuilding | None = None
    gear: dict[str, Any] = {}
    allocation: dict[str, NonNegative] = {}

    @field_validator("allocation")
    @classmethod
    def _shares_sum_to_one(cls, shares: dict[str, float]) -> dict[str, float]:
        if shares and abs(sum(shares.values()) - 1) > _ROUNDING:
            raise InputError(f"the shares should sum to 1, not {sum(shares.values()):g}")
        return shares

    @field_validator("rebuilding", "gear", "allocation", "change_limits_lapse", mode="before")
    @classmethod
    def _drop_if_false(cls, given: object, info: ValidationInfo) -> object:
        """A strategy drops an inherited plan, gear, allocation or lapse by setting it to false."""
        return cls.model_fields[str(info.field_name)].default if given is False else given

    def rules_with(self, rule: HarvestControlRule) -> dict[tuple[str, ...], HarvestControlRule]:
        """A strategy's usual `rule` and any rebuilding rule, by their keys in its table."""
        rules: dict[tuple[str, ...], HarvestControlRule] = {("rule",): rule}
        if self.rebuilding:
            rules["rebuilding", "rule"] = self.rebuilding.rule
        return rules

    def quantities(self) -> dict[str, str]:
        """The quantities that the limits and the plan read, each with the setting that asks."""
        read = super().quantities()
        if self.rebuilding:
            read[self.rebuilding.biomass] = "rebuilding.biomass"
            read[self.rebuilding.target] = "rebuilding.target"
        return read
