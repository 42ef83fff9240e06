"""The limits that stand between a rule's TAC and the TAC that is set."""

from collections.abc import Callable, Mapping
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from mse.common.arrays import Array
from mse.common.errors import InputError, SettingError
from mse.common.input_limits import MAX_YEARS
from mse.common.mass import Mass, to_tonnes
from mse.interfaces.settings import Fraction, NonNegative, Settings

# What had the last word on a TAC. Stored results hold the positions, so only append.
TAC_LIMITS = (
    "none",
    "max_increase",
    "max_decrease",
    "rule_cap",
    "abc",
    "ceiling",
    "floor",
    "fixed",
    "held",
    "failed_fit",
)


class Limited(NamedTuple):
    """For each replicate, a TAC and the limit that last changed it."""

    tac: Array
    limit: Array  # positions in TAC_LIMITS

    @classmethod
    def because(cls, tac: Array, limit: str) -> "Limited":
        """These TACs, all with the same reason."""
        return cls(tac, np.full(tac.shape, TAC_LIMITS.index(limit)))

    def changed_to(self, tac: Array, limit: str) -> "Limited":
        """These TACs, with this limit as the reason wherever they differ from before."""
        return Limited(tac, np.where(tac != self.tac, TAC_LIMITS.index(limit), self.limit))


class Lapse(Settings):
    """The limits on yearly change lapse while the quantity `level` is `below` a trigger.

    Attributes:
        level: The quantity to watch, as the manager estimates it. It must be in tonnes.
        below: The trigger: the name of a quantity in tonnes, or a mass.
    """

    level: str = "ssb"
    below: str | Mass

    @field_validator("below", mode="before")
    @classmethod
    def _name_or_mass(cls, given: object) -> object:
        return given if isinstance(given, str) and given.isidentifier() else to_tonnes(given)

    def quantities(self) -> list[str]:
        return [self.level, self.below] if isinstance(self.below, str) else [self.level]

    def holds(self, believed: Mapping[str, Array]) -> Array:
        trigger = believed[self.below] if isinstance(self.below, str) else self.below
        return np.asarray(believed[self.level] < trigger)


class Limits(Settings):
    """A strategy's limits on its TAC, and what that TAC counts.

    Attributes:
        fixed_tacs: The TACs of the first projected years, already decided, in tonnes or with a
            unit. They beat every other limit.
        max_increase: The largest rise from last year's TAC, as a share of it; 0.15 is 15%.
        max_decrease: The largest fall from last year's TAC, as a share of it. A closure, the rule's
            own cap, the ABC, the ceiling and the floor may still cut further.
        reopening: What limits the first TAC after a closure: nothing ("free"), or `max_increase`
            from the last TAC above 0 ("from_last_open").
        change_limits_lapse: Lifts `max_increase` and `max_decrease` while the stock is believed to
            be below a trigger.
        floor: The smallest TAC at which the fishery opens, in tonnes or with a unit.
        ceiling: The largest TAC, in tonnes or with a unit.
        cap_at_abc: With true, the TAC is at most the ABC. With "dead_catch", it is at most the TAC
            at which all fleets together are expected to kill the ABC.
        tac_counts: Whether the TAC covers the "retained" catch, or the "total" dead catch of all
            fleets, bycatch included.
        stop_at_ofl: Whether the directed fishery stops when the dead catch of all fleets reaches
            the manager's OFL.
    """

    fixed_tacs: Annotated[list[Mass], Field(max_length=MAX_YEARS)] = []
    max_increase: NonNegative | None = None
    max_decrease: Fraction | None = None
    reopening: Literal["free", "from_last_open"] = "free"
    change_limits_lapse: Lapse | None = None
    floor: Mass = 0.0
    ceiling: Mass | None = None
    cap_at_abc: bool | Literal["dead_catch"] = False
    tac_counts: Literal["retained", "total"] = "retained"
    stop_at_ofl: bool = False

    @field_validator("cap_at_abc", mode="wrap")
    @classmethod
    def _name_the_kinds_of_cap(cls, given: object, validate: Callable[[object], object]) -> object:
        try:
            return validate(given)
        except ValueError:
            raise InputError('should be true, false or "dead_catch"') from None

    @model_validator(mode="after")
    def _can_open(self) -> Self:
        if self.ceiling is not None and self.ceiling < self.floor:
            raise SettingError(["floor"], "is above the ceiling, so the fishery could never open")
        return self

    def quantities(self) -> dict[str, str]:
        """The quantities that these limits read, each with the setting that asks for it."""
        settings = {self.abc_cap: "cap_at_abc", "ofl": "stop_at_ofl"}
        read = {name: setting for name, setting in settings.items() if getattr(self, setting)}
        if self.change_limits_lapse:
            read |= dict.fromkeys(self.change_limits_lapse.quantities(), "change_limits_lapse")
        return read

    @property
    def abc_cap(self) -> str:
        """The quantity at which `cap_at_abc` holds the TAC."""
        is_part_of_abc = self.cap_at_abc == "dead_catch" and self.tac_counts == "retained"
        return "abc_retained" if is_part_of_abc else "abc"

    def apply(
        self,
        rule_tac: Array,
        rule_cap: Array,
        believed: Mapping[str, Array],
        last_tac: Array,
        last_open: Array,
    ) -> Limited:
        """In order: yearly change, the rule's cap, the ABC, the ceiling, the floor.

        Each beats those before it, and none opens a fishery that the rule has closed.
        `believed` holds the manager's `quantities`; a setting whose own are absent is not applied.
        """
        result = Limited.because(rule_tac, "none")
        rises_from = last_open if self.reopening == "from_last_open" else last_tac
        change_is_limited = (rises_from > 0) & (rule_tac > 0)
        lapse = self.change_limits_lapse
        if lapse and believed.keys() >= set(lapse.quantities()):
            change_is_limited &= ~lapse.holds(believed)
        if self.max_increase is not None:
            highest = np.where(change_is_limited, rises_from * (1 + self.max_increase), np.inf)
            result = result.changed_to(np.minimum(result.tac, highest), "max_increase")
        if self.max_decrease is not None:
            # After a closure any TAC is a rise, so nothing holds it up.
            lowest = np.where(change_is_limited, last_tac * (1 - self.max_decrease), 0.0)
            result = result.changed_to(np.maximum(result.tac, lowest), "max_decrease")
        result = result.changed_to(np.minimum(result.tac, rule_cap), "rule_cap")
        if self.cap_at_abc and self.abc_cap in believed:
            highest = np.maximum(believed[self.abc_cap], 0)
            result = result.changed_to(np.minimum(result.tac, highest), "abc")
        return self.bounded(result)

    def bounded(self, result: Limited) -> Limited:
        """Cut a TAC to the ceiling, and close the fishery if it is then below the floor."""
        if self.ceiling is not None:
            result = result.changed_to(np.minimum(result.tac, self.ceiling), "ceiling")
        return result.changed_to(np.where(result.tac < self.floor, 0.0, result.tac), "floor")
