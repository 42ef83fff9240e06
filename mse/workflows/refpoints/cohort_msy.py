"""The reference points of cohorts: the harvest rate at MSY, over a range of tau.

Tau is the share of unfished spawning per recruit below which the stock dies out. Effort is F x the
season's length. ESB is effective spawning biomass: that which finds a mate.
"""

from collections.abc import Iterator
from typing import Annotated, NamedTuple

import numpy as np
import xarray as xr
from pydantic import Field

from mse.common.arrays import Array, ratio
from mse.common.errors import InputError, SettingError
from mse.population.stock_recruit import CURVES, CurveName
from mse.study.document import Document, merge
from mse.study.schema import Table
from mse.study.strategies import with_ancestors
from mse.workflows.refpoints.cohort_model import Cohort, CohortYield
from mse.workflows.refpoints.config import CohortsTable
from mse.workflows.refpoints.findings import (
    Measured,
    Quantities,
    ReferencePoints,
    summary_table,
    variable,
)
from mse.workflows.refpoints.rate_search import with_finer_rates

_GENERATIONS = 100
_MOST_CASES = 500
_NO_SPAWNERS = 1e-50
_UNFISHED = 0  # the position of no effort, which is first on every grid
_FINE_SPACING = 0.05
# The method is defined on its grid, which stands unless finer efforts move the mean rate by more.
_RATE_TOLERANCE = 0.05
# The fields of `AtMsy` that the summary describes, with their meanings.
_AT_MSY = {
    "harvest_rate": "Catch over exposed legal males, in numbers, at MSY",
    "esb_ratio": "Effective spawning biomass at MSY over that with no directed fishing",
    "ssb_ratio": "Mature biomass at MSY over that with no directed fishing",
}


class AtMsy(NamedTuple):
    """A cohort at its MSY, for each value of tau. Ratios are to no directed fishing."""

    effort: Array
    harvest_rate: Array
    esb_ratio: Array
    ssb_ratio: Array


class Case(Cohort):
    """A cohort with a stock-recruit curve, and lognormal noise in its recruitment if any.

    Attributes:
        stock_recruit: The kind of stock-recruit curve.
        recruitment_sd: The sd of each generation's new error in log recruitment.
        autocorrelation: The correlation of one generation's error with the next one's.
    """

    stock_recruit: CurveName = "beverton_holt"
    recruitment_sd: Annotated[float, Field(ge=0, le=3)] = 0.0
    autocorrelation: Annotated[float, Field(ge=-0.95, le=0.95)] = 0.0

    def recruitment(self, spr: Array, tau: Array, seed: int) -> Array:
        """Return long-run recruitment as a share of the unfished equilibrium, as (tau, effort).

        `spr` is spawning per recruit at each effort, as a share of that with none. Without noise
        the result is the equilibrium. With noise it is a mean over simulated generations, in
        which every effort meets the same noise.
        """
        curve = CURVES[self.stock_recruit]
        tau = tau[:, None]
        if not self.recruitment_sd:
            return curve.equilibrium(spr, tau)
        random = np.random.default_rng(seed)
        rho = self.autocorrelation
        # e' = rho e + sd z, whose variance in the long run is sd^2 / (1 - rho^2)
        variance = self.recruitment_sd**2 / (1 - rho**2)
        error = np.sqrt(variance) * random.normal(size=tau.shape)
        recruits = np.ones((len(tau), len(spr)))
        summed = np.zeros_like(recruits)
        for _ in range(_GENERATIONS):
            error = rho * error + self.recruitment_sd * random.normal(size=tau.shape)
            # R' = curve(spr R) exp(e - variance / 2), where the noise has a mean of 1
            recruits = curve.recruits(spr * recruits, tau) * np.exp(error - variance / 2)
            summed += recruits
        return summed / _GENERATIONS

    def at_msy(self, effort: Array, sums: CohortYield, tau: Array, seed: int) -> AtMsy:
        """Pick for each tau the effort with the highest yield. `sums` are per recruit at each."""
        spr = sums.spawners / sums.spawners[_UNFISHED]
        recruits = self.recruitment(spr, tau, seed)
        yields = recruits * sums.retained
        best = yields.argmax(axis=1)  # for each tau, a position among the efforts
        recruit_ratio = ratio(recruits[np.arange(len(tau)), best], recruits[:, _UNFISHED])
        return AtMsy(
            effort=effort[best],
            harvest_rate=sums.harvest_rate[best],
            esb_ratio=recruit_ratio * sums.esb[best] / sums.esb[_UNFISHED],
            ssb_ratio=recruit_ratio * sums.ssb[best] / sums.ssb[_UNFISHED],
        )

    def at_msy_on_finer_efforts(
        self, grid: Array, on_grid: AtMsy, tau: Array, seed: int
    ) -> AtMsy | None:
        """Seek MSY again among finer efforts. Returns None if the grid's answer was good enough."""
        step = grid[1]
        lowest = max(on_grid.effort.min() - step, step / 10_000)
        effort = with_finer_rates(grid, lowest, _FINE_SPACING)
        if len(effort) == len(grid):
            return None
        fine = self.at_msy(effort, self.per_recruit(effort), tau, seed)
        grid_missed_all_yield = ((on_grid.effort == 0) & (fine.effort > 0)).any()
        rate_error = abs(on_grid.harvest_rate.mean() - fine.harvest_rate.mean())
        if grid_missed_all_yield or rate_error > _RATE_TOLERANCE * fine.harvest_rate.mean():
            return fine
        return None


class _NamedCase(NamedTuple):
    name: str  # COHORT, or COHORT[VARIANT]
    case: Case
    sums: CohortYield  # per recruit, at each effort of the grid


def cohort_reference_points(document: Document, table: CohortsTable, seed: int) -> ReferencePoints:
    """Find the MSY of each cohort and each of its variants, at every value of tau."""
    effort, tau = table.rates(), table.tau_values()
    sums_by_case, msy_by_case, refined_cases = {}, {}, []
    for name, case, sums in _read_cases(document, table):
        on_grid = case.at_msy(effort, sums, tau, seed)
        fine = case.at_msy_on_finer_efforts(effort, on_grid, tau, seed)
        if fine is not None:
            refined_cases.append(name)
        msy_by_case[name] = on_grid if fine is None else fine
        sums_by_case[name] = sums

    summary = summary_table(
        {name: _spread_over_tau(msy, last_effort=effort[-1]) for name, msy in msy_by_case.items()}
    )
    variables = _msy_variables(list(msy_by_case.values()))
    variables |= _per_recruit_variables(list(sums_by_case.values()))
    coordinates = {
        "case": list(msy_by_case),
        "tau": variable("tau", tau, "1", "Share of spawning per recruit at extinction"),
        "effort": variable("effort", effort, "1", "F x season length"),
    }
    cautions = list(_cautions(effort, variables["msy_effort"].values, refined_cases))
    return ReferencePoints(summary, xr.Dataset(variables, coordinates), cautions)


def _read_cases(document: Document, table: CohortsTable) -> Iterator[_NamedCase]:
    """Yield a checked case for each cohort of the config, and one for each of its variants."""
    effort = table.rates()
    for name in table.cohorts:
        place = ("refpoints", "cohorts", name)
        with document.at(*place):
            settings = dict(with_ancestors(name, table.cohorts, "cohort"))
            settings.pop("like", None)
            variants = settings.pop("variants", {})
            _check_variants(variants, cohort_count=len(table.cohorts))
            base = _checked_case(name, settings, {}, effort)
        yield base
        for variant_name, changes in variants.items():
            if changes is False:  # the study has dropped this variant
                continue
            with document.at(*place, "variants", variant_name):
                variant = _checked_case(f"{name}[{variant_name}]", settings, changes, effort)
            yield variant


def _check_variants(variants: object, cohort_count: int) -> None:
    """Refuse a cohort's `variants` unless each is a table or false, and they are not too many."""
    if not isinstance(variants, dict) or not all(
        changes is False or isinstance(changes, dict) for changes in variants.values()
    ):
        raise SettingError(["variants"], "should be a table of tables")
    if (len(variants) + 1) * cohort_count > _MOST_CASES:
        raise InputError(f"it makes more than the limit of {_MOST_CASES} cases")


def _checked_case(name: str, settings: Table, changes: Table, effort: Array) -> _NamedCase:
    """Build a cohort with a variant's changes, and sum it per recruit; it must be able to spawn."""
    case = Case.configure(merge(settings, changes))
    sums = case.per_recruit(effort)
    if not sums.spawners[_UNFISHED] > _NO_SPAWNERS:
        raise InputError("no female finds a mate, even with no fishing")
    return _NamedCase(name, case, sums)


def _spread_over_tau(msy: AtMsy, last_effort: float) -> Quantities:
    """Summarise one case's harvest rate and biomass ratios at MSY, over the values of tau."""
    quantities: Quantities = {}
    for name in _AT_MSY:
        by_tau = getattr(msy, name)
        median, low, high = np.percentile(by_tau, [50, 2.5, 97.5])
        quantities |= {
            f"mean_{name}": Measured(by_tau.mean(), "1"),
            f"median_{name}": Measured(median, "1"),
            f"p2_5_{name}": Measured(low, "1"),
            f"p97_5_{name}": Measured(high, "1"),
            f"sd_{name}": Measured(by_tau.std(ddof=1), "1"),
        }
    quantities["share_at_max_f"] = Measured((msy.effort == last_effort).mean(), "1")
    return quantities


def _msy_variables(cases: list[AtMsy]) -> dict[str, xr.Variable]:
    """Return the variables of curves.nc that describe MSY, by case and tau."""

    def stacked(field: str, meaning: str) -> xr.Variable:
        return variable("case tau", [getattr(msy, field) for msy in cases], "1", meaning)

    variables = {field: stacked(field, meaning) for field, meaning in _AT_MSY.items()}
    variables["msy_effort"] = stacked("effort", "F x season length, at MSY")
    return variables


def _per_recruit_variables(cases: list[CohortYield]) -> dict[str, xr.Variable]:
    """Return the variables of curves.nc that hold the sums per recruit, by case and effort."""

    def stacked(field: str, unit: str, meaning: str) -> xr.Variable:
        return variable("case effort", [getattr(sums, field) for sums in cases], unit, meaning)

    return {
        "harvest_rate_at_effort": stacked(
            "harvest_rate", "1", "Catch over exposed legal males, in numbers"
        ),
        "yield_per_recruit": stacked("retained", "g", "Catch per recruit"),
        "mating_demand": stacked("demand", "1", "Females over those that the males can serve"),
        "esb_per_recruit": stacked("esb", "g", "Effective spawning biomass per recruit"),
        "ssb_per_recruit": stacked("ssb", "g", "Mature biomass per recruit"),
    }


def _cautions(grid: Array, msy_effort: Array, refined_cases: list[str]) -> Iterator[str]:
    """Warn where MSY lies at an end of the grid of efforts, or had to be sought among finer ones.

    The shape of `msy_effort` is (case, tau).
    """
    step, last_effort, case_count = grid[1], grid[-1], len(msy_effort)
    still_rising = (msy_effort == last_effort).any(axis=1).sum()
    if still_rising:
        yield (
            f"In {still_rising} of {case_count} cases, yield still rises at the last effort, "
            f"{last_effort:g}, for some values of tau. Their rates are then lower bounds."
        )
    if refined_cases:
        yield (
            f"Steps of {step:g} in effort miss the MSY of {', '.join(refined_cases)}, so it was "
            f"sought among efforts {_FINE_SPACING:.0%} apart."
        )
    without_yield = (msy_effort == 0).any(axis=1).sum()
    if without_yield:
        yield (
            f"In {without_yield} of {case_count} cases, no effort that was tried gives any yield "
            "for some values of tau. Their rates are then 0."
        )
