"""Reads AGE_SELEX and LEN_SELEX: each fleet's gear, and the fecundity that is printed with it."""

from dataclasses import dataclass

import numpy as np

from mse.common.arrays import Array, ratio
from mse.importers.ss3.contents import Gear, LengthGear, Lengths
from mse.importers.ss3.frame import ByYear, Frame
from mse.importers.ss3.read_definitions import FleetDefinition
from mse.importers.ss3.tables import Row, Table

_EVERY_SEASON = ("Asel2", "bodywt", "F")
_AGE_STEPS = ("Asel", "Aret", "Amort")
_LENGTH_STEPS = ("Lsel", "Keep", "Dead")


class _Factors:
    """The rows of one of the two tables, gathered by factor and fleet."""

    def __init__(
        self, frame: Frame, table: Table, fleets: list[FleetDefinition], width: int
    ) -> None:
        self.frame = frame
        self.table = table
        self.fleets = fleets
        self.width = width
        self._gathered: dict[tuple[str, int], ByYear] = {}

    def put(self, row: Row, factor: str, year_row: int) -> None:
        fleet = self.fleets[row.position("Fleet", len(self.fleets))]
        season = (self.frame.season(row),) if factor in _EVERY_SEASON else ()
        # The weight of a catch of nothing may be printed as not a number.
        values = row.values(may_be_blank=factor in ("bodywt", "F"))
        self.of(factor, fleet).put(row, (year_row, *season, self.frame.sex(row)), values)

    def has(self, factor: str, fleet: FleetDefinition) -> bool:
        return (factor, fleet.number) in self._gathered

    def of(self, factor: str, fleet: FleetDefinition) -> ByYear:
        if not self.has(factor, fleet):
            axes = {"season": self.frame.n_seasons} if factor in _EVERY_SEASON else {}
            axes["sex"] = self.frame.n_sexes
            by_year = ByYear(self.frame, self.table, factor, axes, self.width, owner=fleet.name)
            self._gathered[factor, fleet.number] = by_year
        return self._gathered[factor, fleet.number]

    def in_steps(self, fleet: FleetDefinition, factors: tuple[str, str, str]) -> dict[str, Array]:
        """Of selectivity and the two factors for discarding, those that are printed."""
        selectivity, *discarding = factors
        names = [selectivity] if self.has(selectivity, fleet) else []
        if any(self.has(factor, fleet) for factor in discarding):
            names += discarding  # if one of the two is printed, both must be
        for name in names:
            self.of(name, fleet).hold_steps()
        # Retention may truly be 0, so only selectivity shows that the benchmark year is blank.
        is_blank = selectivity in names and self.of(selectivity, fleet).benchmark_is_blank()
        return {name: self.of(name, fleet).with_benchmark(is_blank=is_blank) for name in names}


@dataclass(frozen=True)
class AgeSelex:
    """What AGE_SELEX holds."""

    factors: _Factors
    fecundity: Array  # (year + 1, age)
    fecundity_season: int
    relative_f: Array | None  # (season, fleet), in the benchmark year


def read_age_selex(frame: Frame, fleets: list[FleetDefinition]) -> AgeSelex:
    table = frame.report.table("AGE_SELEX")
    frame.check_ages(table.header("Factor", "Fleet"))
    factors = _Factors(frame, table, fleets, frame.n_ages)
    fecundity = ByYear(frame, table, "Fecund", {}, frame.n_ages)
    fecundity_seasons: set[int] = set()
    wanted = {factor.lower(): factor for factor in ("Fecund", *_EVERY_SEASON, *_AGE_STEPS)}
    for row in table.rows("Factor", "Fleet"):
        factor = wanted.get(row.word("Factor").lower())
        year_row = frame.year_row(row.whole("Yr")) if factor else None
        if factor is None or year_row is None:
            continue
        if factor == "Fecund":
            if frame.sex(row) == 0:
                fecundity.put(row, (year_row,), row.values())
                fecundity_seasons.add(frame.season(row))
        elif factor != "F" or year_row == frame.n_years:  # CATCH has the history's F
            factors.put(row, factor, year_row)
    fecundities = fecundity.with_benchmark()
    if len(fecundity_seasons) > 1:
        raise table.error("Fecund is printed for several seasons, but fish spawn in one")
    return AgeSelex(factors, fecundities, fecundity_seasons.pop(), _relative_f(factors))


def _relative_f(factors: _Factors) -> Array | None:
    """The rows of F are each fleet's rate times its Asel2."""
    rates = np.zeros((factors.frame.n_seasons, len(factors.fleets)))
    for fleet in factors.fleets:
        if factors.has("F", fleet):
            mortality = factors.of("F", fleet).benchmark().sum(axis=(1, 2))
            selectivity = factors.of("Asel2", fleet).benchmark().sum(axis=(1, 2))
            rates[:, fleet.number - 1] = ratio(mortality, selectivity)
    is_sound = rates.max() > 0 and rates.max() < 1e6
    return rates / rates.sum() if is_sound else None


def read_gears(
    frame: Frame, age_selex: AgeSelex, lengths: Lengths | None, has_empirical_weights: bool
) -> list[Gear]:
    """Each fleet's gear, with defaults for the rows that are not printed."""
    by_age = age_selex.factors
    by_length = _length_gears(frame, by_age.fleets, lengths, has_empirical_weights)
    ones = np.broadcast_to(1.0, (frame.n_years + 1, frame.n_sexes, frame.n_ages))
    gears = []
    for fleet, length_gear in zip(by_age.fleets, by_length, strict=True):
        selectivity = by_age.of("Asel2", fleet).with_benchmark()
        weights = by_age.of("bodywt", fleet).with_benchmark()
        if np.isnan(weights[selectivity > 0]).any():
            raise by_age.table.error(f"bodywt of {fleet.name} is blank at an age that it selects")
        steps = by_age.in_steps(fleet, _AGE_STEPS)
        if "Asel" not in steps:
            raise by_age.table.error(f"there is no row for Asel of {fleet.name}")
        gear = Gear(
            selectivity=selectivity,
            body_weights=np.nan_to_num(weights, copy=False),
            age_selectivity=steps["Asel"],
            age_retention=steps.get("Aret", ones),
            age_discard_mortality=steps.get("Amort", ones),
            by_length=length_gear,
        )
        gears.append(gear)
    return gears


def _length_gears(
    frame: Frame,
    fleets: list[FleetDefinition],
    lengths: Lengths | None,
    has_empirical_weights: bool,
) -> list[LengthGear | None]:
    look_for = frame.report.find if has_empirical_weights else frame.report.table
    table = look_for("LEN_SELEX")
    if lengths is None:
        if table is not None:
            # Selectivity at length is of no use without the keys, so name their table as missing.
            frame.report.table("AGE_LENGTH_KEY")
        return [None for _ in fleets]
    ones = np.broadcast_to(1.0, (frame.n_years + 1, frame.n_sexes, len(lengths.midpoints)))
    if table is None:
        return [LengthGear(ones, ones, ones) for _ in fleets]

    header = table.header("Factor", "Fleet")
    midpoints = header.numbered()
    if len(midpoints) != len(lengths.midpoints) or not np.allclose(
        midpoints, lengths.midpoints, 1e-3
    ):
        raise header.line.error("the lengths differ from those of AGE_LENGTH_KEY and BIOLOGY")
    factors = _Factors(frame, table, fleets, len(midpoints))
    wanted = {factor.lower(): factor for factor in _LENGTH_STEPS}
    for row in table.rows("Factor", "Fleet"):
        factor = wanted.get(row.word("Factor").lower())
        year_row = frame.year_row(row.whole("Yr")) if factor else None
        if factor is not None and year_row is not None:
            factors.put(row, factor, year_row)
    gears: list[LengthGear | None] = []
    for fleet in fleets:
        steps = factors.in_steps(fleet, _LENGTH_STEPS)
        selected = steps.get("Lsel", ones)
        gears.append(LengthGear(selected, steps.get("Keep", selected), steps.get("Dead", selected)))
    return gears
