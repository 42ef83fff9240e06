"""All the settings of a strategy that work with any rule and estimator."""

from typing import Any

from pydantic import ValidationInfo, field_validator

from mse.management.limits import Limits
from mse.management.rebuilding import Rebuilding
from mse.management.schedule import Schedule


class Management(Schedule, Limits):
    """A schedule, TAC limits, and any rebuilding plan and gear (docs/management.md)."""

    rebuilding: Rebuilding | None = None
    gear: dict[str, Any] = {}  # the operating model reads it

    @field_validator("rebuilding", "gear", mode="before")
    @classmethod
    def _drop_if_false(cls, given: object, info: ValidationInfo) -> object:
        """A strategy drops an inherited plan or gear by setting it to false."""
        return cls.model_fields[str(info.field_name)].default if given is False else given

    def quantities(self) -> dict[str, str]:
        """The quantities that the limits and the plan read, each with the setting that asks."""
        read = super().quantities()
        if self.rebuilding:
            read[self.rebuilding.biomass] = "rebuilding.biomass"
            read[self.rebuilding.target] = "rebuilding.target"
        return read
