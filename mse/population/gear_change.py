"""A change of size limit or of gear, from some projected year on (docs/gear.md)."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from mse.arrays import Array, Backend
from mse.errors import SettingError, unknown
from mse.population.curves import CurveOrGroups, Form, ShareCurve
from mse.population.parameters import Parameters, Process
from mse.population.structure import Structure
from mse.settings import Positive, Settings, Year

if TYPE_CHECKING:
    from mse.population.description import Stock

Factor = Annotated[float, Field(ge=0, le=100)]


class FleetChange(Settings):
    """A curve replaces that of its own group; the other groups keep theirs."""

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
    """A new `legal_size` moves the directed fleets' retention by as much as the limit moves."""

    from_year: Year | None = None
    legal_size: Positive | None = None
    bycatch: Factor = 1.0
    fleets: dict[str, FleetChange] = {}

    def for_fleets(self, fleets: Iterable[str]) -> Self:
        """With `bycatch` as a factor on each of these, so that it reaches no other."""
        changes = dict(self.fleets)
        for name in fleets:
            own = changes.get(name, FleetChange())
            changes[name] = own.model_copy(update={"bycatch": self.bycatch * own.bycatch})
        return self.model_copy(update={"bycatch": 1.0, "fleets": changes})

    def check(self, stock: "Stock") -> None:
        if self.from_year is not None and self.from_year < stock.start_year():
            cause = f"is in the past; the first projected year is {stock.start_year()}"
            raise SettingError(["from_year"], cause)
        if self.legal_size is not None:
            if stock.reference.legal_size in (0, "retained"):
                cause = "the present limit is not known; give it as model.reference.legal_size"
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


@dataclass(frozen=True, eq=False)
class Switched(Process):
    """From `year`, its curves move along the classes and are multiplied, or give way to `new`."""

    year: int
    shift: float
    factor: float
    highest: float
    new: Process | None

    @property
    def period_starts(self) -> tuple[int, ...]:
        return (*super().period_starts, self.year, *(self.new.period_starts if self.new else ()))

    def evaluate(self, structure: Structure, values: Array, years: Array, xp: Backend) -> Any:
        before = after = super().evaluate(structure, values, years, xp)
        if years.max() < self.year:
            return before
        if self.shift:
            moved = super().evaluate(replace(structure, shift=self.shift), values, years, xp)
            after = xp.minimum(moved, self.highest)
        if self.new:
            given = self.new.owner[None, :, :, None] >= 0
            after = xp.where(given, self.new.evaluate(structure, values, years, xp), after)
        return xp.where(years[:, None, None, None] >= self.year, self.factor * after, before)


def _by_group(curves: Form | Mapping[str, Form] | None) -> Mapping[str, Form]:
    return {"all": curves} if isinstance(curves, Form) else curves or {}


def switched(
    stock: "Stock", parameters: Parameters, processes: Mapping[str, Process]
) -> Iterator[tuple[str, Process]]:
    """The processes that the stock's `gear` really changes: the rest keep their very bits."""
    gear, present = stock.gear or GearChange(), stock.reference.legal_size
    year = gear.from_year or stock.start_year()
    raised = 0.0 if gear.legal_size is None else gear.legal_size - float(present)
    if raised:
        parameters.change_years.add(year)
    for name, fleet in stock.fleets.items():
        change = gear.fleets.get(name, FleetChange())
        for part, shift, factor, highest in (
            ("selectivity", change.selectivity_shift, 1.0, np.inf),
            ("retention", raised * fleet.directed, 1.0, 1.0),
            ("handling_mortality", 0.0, 1.0, 1.0),
            (
                "relative_rate",
                0.0,
                1.0 if fleet.directed else gear.bycatch * change.bycatch,
                np.inf,
            ),
        ):
            path, old = f"fleets.{name}.{part}", _by_group(getattr(fleet, part))
            curves = _by_group(getattr(change, part, None))
            curves = {key: own for key, own in curves.items() if shift or own != old.get(key)}
            if curves or shift or factor != 1:
                new = parameters.process(f"gear.{path}", curves, default=0.0) if curves else None
                parameters.change_years.add(year)
                own = processes[path]
                yield (
                    path,
                    Switched(own.pieces, own.owner, own.default, year, shift, factor, highest, new),
                )
