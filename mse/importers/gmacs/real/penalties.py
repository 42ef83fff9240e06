"""GMACS's penalties, as those of a stock, each with the printed term that it is part of."""

import math
from typing import Any

from mse.assessment.prior_densities import LOG_ROOT_2_PI
from mse.importers.gmacs.real import control_biology as codes
from mse.importers.gmacs.real.biology import cell_key
from mse.importers.gmacs.real.control_fishery import FREE
from mse.importers.gmacs.real.gear import curve_arguments
from mse.importers.gmacs.real.run import Run
from mse.importers.gmacs.real.terms import Term
from mse.importers.gmacs.sources import Table

_BOUND_WEIGHT = 1e4  # of a penalty that stands in for a bound
_FEMALE_DEVIATION_BOUNDS = [-10.0, 10.0]
_LOGIT_SD = 2.0
# GMACS's numbers for its penalties. The others are always 0.
_CENTRED_F, _AVERAGE_F, _SMOOTH_RECRUITS, _SEX_RATIO = 1, 2, 6, 7
_SMOOTH_CURVES, _SMOOTH_CELLS, _SMALL_DEVIATIONS, _SMALL_FEMALE_DEVIATIONS = 9, 10, 11, 12
_NAMES = {
    _CENTRED_F: "centred F deviations",
    _AVERAGE_F: "average F",
    _SMOOTH_RECRUITS: "smooth recruitment",
    _SEX_RATIO: "overall sex ratio",
    _SMOOTH_CURVES: "smooth curves",
    _SMOOTH_CELLS: "smooth first numbers",
    _SMALL_DEVIATIONS: "small F deviations",
    _SMALL_FEMALE_DEVIATIONS: "small female deviations",
}


class Penalties:
    """`table` is the stock's `penalties`, and `terms` says how they add up to GMACS's terms."""

    def __init__(self, run: Run, fleets: Table) -> None:
        self._run = run
        self.table: Table = {}
        self._numbered = {
            number: Term("penalty", number, name, run.control.emphasis.penalties[number - 1])
            for number, name in _NAMES.items()
        }
        sex_ratio = Term("recruitment", 3, "yearly sex ratio")
        first_numbers = Term("initial", 1, "level first numbers")
        self._of_recruitment(sex_ratio)
        self._of_first_numbers(first_numbers)
        self._of_free_curves()
        for fleet in dict.fromkeys(one.fleet for one in run.sources.fleets.values()):
            names = [name for name, one in run.sources.fleets.items() if one.fleet == fleet]
            self._of_fleet(fleet, {name: fleets[name] for name in names})
        deviations = Term("recruitment", 1, "deviations", parts={"recruitment": 1.0})
        self.terms = [deviations, sex_ratio, *self._numbered.values(), first_numbers]

    def _add(
        self, term: Term | int, of: list[str], whose: str = "", times: float = 1.0, **options: Any
    ) -> None:
        """Add a penalty to the stock, and `times` that penalty to a term of GMACS's."""
        term = self._numbered[term] if isinstance(term, int) else term
        if of and times:
            name = f"{term.name}, {whose}" if whose else term.name
            self.table[name] = {"of": of, "weight": term.emphasis * times, **options}
            term.parts[f"penalties.{name}"] = times

    def _of_recruitment(self, sex_ratio: Term) -> None:
        switches = self._run.control.switches
        if switches.recruitment_phase > 0:
            self._add(_SMOOTH_RECRUITS, ["recruitment.deviations"], on="differences", sd=1)
        if switches.sex_ratio_phase > 0:
            self._add(sex_ratio, ["recruitment.sex_factor"], sd=_LOGIT_SD)
        if len(self._run.data.sexes) == 2:
            self._add(_SEX_RATIO, ["recruited_sex_ratio"])

    def _of_first_numbers(self, level: Term) -> None:
        run = self._run
        cells, conditions = run.control.leading.cells, run.control.switches.initial_conditions
        if conditions == codes.UNFISHED:  # every cell is 0
            difference_count = len(cells) * (run.data.classes - 1)
            self._numbered[_SMOOTH_CELLS].constant = difference_count * LOG_ROOT_2_PI
            return
        for group in cells:
            whose = " ".join(word for word in group if word)
            self._add(_SMOOTH_CELLS, [cell_key(group)], whose, on="differences", sd=1)
        if conditions == codes.FREE_SHARES:
            estimated = [
                cell for own in cells.values() for cell in own if cell and cell.is_estimated
            ]
            self._add(level, [str(run.named.of(cell).written) for cell in estimated])

    def _of_free_curves(self) -> None:
        """Penalise each period of each curve that has a parameter for every class."""
        run = self._run
        curves = {
            curve.name: curve
            for gear in run.control.gears
            for curve in (*gear.selectivity, *gear.retention)
            if curve.form == FREE
        }
        for name, curve in curves.items():
            first_year_of: dict[object, int] = {}  # by the rows of the control file that hold
            for year in range(run.data.years[0], run.data.years.stop + 1):
                blocks = tuple(varying.block_in(year) for varying in curve.parameters)
                first_year_of.setdefault(blocks, year)
            for year in first_year_of.values():
                values: Any = curve_arguments(run, curve, year)["values"]
                logs = [value.log().as_formula() for value in values]
                self._add(_SMOOTH_CURVES, logs, f"{name} from {year}", on="differences", sd=1)

    def _of_fleet(self, fleet: int, tables: Table) -> None:
        """Add the penalties and bounds of one of GMACS's fleets, whose stock's fleets these are."""
        run, whose = self._run, next(iter(tables))
        fishing = run.control.fishing[fleet]
        of_means, of_female_means, of_squares, of_female_squares = run.control.emphasis.fleets[
            fleet
        ]
        deviations = [f"fleets.{name}.deviations" for name in tables]
        females = [
            f"fleets.{name}.female_factor" for name in tables if "female_factor" in tables[name]
        ]
        self._add(_CENTRED_F, deviations, whose, of_means, on="mean")
        self._add(_CENTRED_F, females, f"{whose} on females", of_female_means, on="mean")
        self._add(_SMALL_DEVIATIONS, deviations, whose, of_squares)
        self._add(_SMALL_FEMALE_DEVIATIONS, females, whose, of_female_squares)

        # GMACS takes the females' starting ratio for their target rate.
        targets = dict(
            zip(run.data.sexes, (fishing.start, fishing.female_ratio + 1e-14), strict=False)
        )
        for name in tables:
            for sex, target in targets.items():
                if target:
                    average = [f"fleets.{name}.average_rate.{sex}"]
                    about = math.log(target)
                    self._add(_AVERAGE_F, average, f"{name} on {sex}s", about=about, sd=fishing.sd)

        for words, of, bounds in (
            ("mean F", [f"fleets.{whose}.mean_rate"], fishing.mean_bounds),
            ("F deviations", deviations, fishing.deviation_bounds),
            ("female deviations", females, _FEMALE_DEVIATION_BOUNDS),
        ):
            if of:
                penalty = {"of": of, "outside": bounds, "weight": _BOUND_WEIGHT}
                self.table[f"bounds of {words}, {whose}"] = penalty
