"""The settings of a change of size limit or of gear, from some projected year.

See docs/how-to/gear.md.
"""

from collections.abc import Iterable
from typing import Annotated, Self

from pydantic import Field, model_validator

from mse.common.errors import SettingError, unknown
from mse.interfaces.settings import Positive, Settings, Year
from mse.population.curves import CurveOrGroups, ShareCurve
from mse.population.stock_tables import StockTables

Factor = Annotated[float, Field(ge=0, le=100)]


def _at_share(factor: float) -> str:
    return f"is at {100 * factor:.4g}% of its usual rate" if factor else "is stopped"


class FleetChange(Settings):
    """What changes for one fleet. A new curve replaces only that of its own group of animals.

    Attributes:
        selectivity: New selectivity curves, by group.
        retention: New curves of the share that is kept, by group. A new `legal_size` does not move
            them.
        handling_mortality: The new share of discards that die: one curve, or a table by group.
        selectivity_shift: How far its present selectivity moves up the classes, in units of size or
            age.
        bycatch: A factor on its capture rate, if it is not directed; 0 closes it.
    """

    selectivity: dict[str, ShareCurve] = {}
    retention: dict[str, ShareCurve] = {}
    handling_mortality: CurveOrGroups | None = None
    selectivity_shift: float = 0.0
    bycatch: Factor = 1.0

    @model_validator(mode="after")
    def _has_one_selectivity(self) -> Self:
        if self.selectivity and self.selectivity_shift:
            raise SettingError(["selectivity_shift"], "give this or a new selectivity, not both")
        return self


class GearChange(Settings):
    """A strategy's change of size limit, of bycatch, or of single fleets' gear.

    Attributes:
        from_year: The first year of the change. If left out, it is the first projected year.
        legal_size: The new size limit. The directed fleets' retention moves by as much as the limit
            does from `reference.legal_size`.
        bycatch: A factor on the capture rates of all fleets that are not directed; 0 closes them.
        fleets: What changes for single fleets, by name.
    """

    from_year: Year | None = None
    legal_size: Positive | None = None
    bycatch: Factor = 1.0
    fleets: dict[str, FleetChange] = {}

    def for_fleets(self, fleets: Iterable[str]) -> Self:
        """A copy in which the overall `bycatch` factor applies to the named fleets alone."""
        changes = dict(self.fleets)
        for name in fleets:
            change = changes.get(name, FleetChange())
            changes[name] = change.model_copy(update={"bycatch": self.bycatch * change.bycatch})
        return self.model_copy(update={"bycatch": 1.0, "fleets": changes})

    def in_plain_words(self) -> str:
        """Say what changes, and from when, for the readers of a report."""
        changes = []
        if self.legal_size is not None:
            changes.append(f"the size limit is {self.legal_size:g}")
        if self.bycatch != 1:
            changes.append(f"bycatch in other fisheries {_at_share(self.bycatch)}")
        for name, fleet in self.fleets.items():
            if fleet.bycatch != 1:
                changes.append(f"bycatch by {name} {_at_share(fleet.bycatch)}")
            if fleet.selectivity_shift:
                way = "larger" if fleet.selectivity_shift > 0 else "smaller"
                changes.append(f"{name} catches animals {abs(fleet.selectivity_shift):g} {way}")
            if fleet.selectivity or fleet.retention:
                changes.append(f"{name} catches or keeps other sizes")
            if fleet.handling_mortality is not None:
                changes.append(f"another share of the discards of {name} die")
        when = f"From {self.from_year}" if self.from_year else "From the start"
        return f"{when}, {'; '.join(changes) or 'the gear is as it was'}."

    def check(self, stock: StockTables) -> None:
        """Refuse a change that lies in the past, or does not suit the stock's sizes or fleets."""
        if self.from_year is not None and self.from_year < stock.start_year():
            cause = f"is in the past; the first projected year is {stock.start_year()}"
            raise SettingError(["from_year"], cause)
        if self.legal_size is not None:
            if stock.reference.legal_size in (0, "retained"):
                cause = (
                    "the present limit is not known; give it as a size in "
                    "model.reference.legal_size, or import the stock with --legal-size"
                )
                raise SettingError(["legal_size"], cause)
            sizes = stock.structure().sizes
            if not sizes[0] / 2 <= self.legal_size <= sizes[-1]:
                cause = f"is outside the stock's classes, {sizes[0]:g} to {sizes[-1]:g}"
                raise SettingError(["legal_size"], cause)
        for name, change in self.fleets.items():
            if name not in stock.fleets:
                raise SettingError(["fleets", name], unknown("fleet", name, stock.fleets))
            if stock.fleets[name].directed and change.bycatch != 1:
                cause = "this fleet is directed, so its TAC sets its effort"
                raise SettingError(["fleets", name, "bycatch"], cause)
