"""The curves of a fleet whose gear changes in some projected year."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mse.common.arrays import Array, Backend
from mse.population.curves import Form
from mse.population.description import Stock
from mse.population.fleet_tables import Fleet
from mse.population.gear_change import FleetChange, GearChange
from mse.population.parameters import Parameters, Process
from mse.population.structure import Structure


class Adjustment(NamedTuple):
    """How a change of gear alters the curves that a fleet already has."""

    shift: float = 0.0  # how far they move up the classes
    ceiling: float = np.inf  # the most that a moved curve may reach
    factor: float = 1.0


@dataclass(frozen=True, eq=False)
class SwitchedProcess(Process):
    """A fleet's process, such as its retention, that a change of gear alters from `year` on."""

    year: int
    adjustment: Adjustment
    replacement: Process | None  # new curves, for the cells that it covers

    @property
    def period_starts(self) -> tuple[int, ...]:
        later_starts = self.replacement.period_starts if self.replacement else ()
        return (*super().period_starts, self.year, *later_starts)

    def evaluate(self, structure: Structure, values: Array, years: Array, xp: Backend) -> Any:
        """The curves as (year, sex, stage, size): the old until the switch, and then the new."""
        before = super().evaluate(structure, values, years, xp)
        if years.max() < self.year:
            return before
        after = before
        if self.adjustment.shift:
            shifted = replace(structure, shift=self.adjustment.shift)
            moved = super().evaluate(shifted, values, years, xp)
            after = xp.minimum(moved, self.adjustment.ceiling)
        if self.replacement:
            replaced = self.replacement.covered_cells[None]
            new = self.replacement.evaluate(structure, values, years, xp)
            after = xp.where(replaced, new, after)
        has_switched = years[:, None, None, None] >= self.year
        return xp.where(has_switched, self.adjustment.factor * after, before)


def switched_processes(
    stock: Stock, parameters: Parameters, processes: Mapping[str, Process]
) -> dict[str, Process]:
    """The fleets' processes that the stock's `gear` alters, by key, to replace the old ones.

    Any new curves, and the year of the switch, are added to `parameters`. A process that the
    change leaves as it was is not returned, so that its numbers stay the same bit for bit.
    """
    gear = stock.gear or GearChange()
    year = gear.from_year or stock.start_year()
    limit_rise = 0.0
    if gear.legal_size is not None:
        limit_rise = gear.legal_size - float(stock.reference.legal_size)
    if limit_rise:
        parameters.change_years.add(year)

    switched: dict[str, Process] = {}
    for name, fleet in stock.fleets.items():
        change = gear.fleets.get(name, FleetChange())
        bycatch_factor = gear.bycatch * change.bycatch
        adjustments = {
            "selectivity": Adjustment(shift=change.selectivity_shift),
            "retention": Adjustment(shift=limit_rise if fleet.directed else 0.0, ceiling=1.0),
            "handling_mortality": Adjustment(),
            "relative_rate": Adjustment(factor=1.0 if fleet.directed else bycatch_factor),
        }
        for part, adjustment in adjustments.items():
            key = f"fleets.{name}.{part}"
            # The change also reaches each curve that takes the fleet's place in one season.
            of_seasons = (f"fleets.{name}.in_season.{season}.{part}" for season in fleet.in_season)
            paths = [key, *(path for path in of_seasons if path in processes)]
            may_skip_repeats = len(paths) == 1 and adjustment.shift == 0
            new_curves = _new_curves(fleet, change, part, may_skip_repeats=may_skip_repeats)
            if not new_curves and adjustment.shift == 0 and adjustment.factor == 1:
                continue
            replacement = None
            if new_curves:
                replacement = parameters.process(f"gear.{key}", new_curves, default=0.0)
            parameters.change_years.add(year)
            for path in paths:
                old = processes[path]
                switched[path] = SwitchedProcess(
                    old.pieces, old.piece_of_cell, old.default, year, adjustment, replacement
                )
    return switched


def _new_curves(
    fleet: Fleet, change: FleetChange, part: str, *, may_skip_repeats: bool
) -> Mapping[str, Form]:
    """The curves by group that a change gives for a `part` of the gear, such as "retention".

    With `may_skip_repeats`, one that repeats the fleet's present curve is left out.
    """
    given = _by_group(getattr(change, part, None))
    if not may_skip_repeats:
        return given
    present = _by_group(getattr(fleet, part))
    return {group: curve for group, curve in given.items() if curve != present.get(group)}


def _by_group(curves: Form | Mapping[str, Form] | None) -> Mapping[str, Form]:
    """Curves by the name of their group. A lone curve is for the group "all"."""
    if isinstance(curves, Form):
        return {"all": curves}
    return curves or {}
