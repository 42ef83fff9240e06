"""MSY harvest rates of cohorts over tau, with and without recruitment noise."""

from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple

import numpy as np
import xarray as xr
from pydantic import Field

from mse.arrays import Array, ratio
from mse.errors import InputError, SettingError
from mse.population.stock_recruit import CURVES, CurveName
from mse.reference.cohort import Cohort, CohortYield
from mse.study.document import Document, merge
from mse.study.strategies import with_ancestors
from mse.targets.rates import with_finer_rates
from mse.targets.table import CohortsTable, ReferencePoints, summary_of, variable

_GENERATIONS = 100
_MOST_CASES = 500
_FINE_SPACING = 0.05
# The method is defined on its grid, which stands unless finer efforts move the mean rate by more.
_RATE_TOLERANCE = 0.05
_AT_MSY = {
    "harvest_rate": "Catch over exposed legal males, in numbers, at MSY",
    "esb_ratio": "Effective spawning biomass at MSY over that with no directed fishing",
    "ssb_ratio": "Mature biomass at MSY over that with no directed fishing",
}
_PER_RECRUIT = {
    "harvest_rate": ("harvest_rate_at_effort", "1", "Catch over exposed legal males, in numbers"),
    "retained": ("yield_per_recruit", "g", "Catch per recruit"),
    "demand": ("mating_demand", "1", "Females over those that the males can serve"),
    "esb": ("esb_per_recruit", "g", "Effective spawning biomass per recruit"),
    "ssb": ("ssb_per_recruit", "g", "Mature biomass per recruit"),
}


class AtMsy(NamedTuple):
    """By tau."""

    effort: Array
    harvest_rate: Array
    esb_ratio: Array
    ssb_ratio: Array


class Case(Cohort):
    stock_recruit: CurveName = "beverton_holt"
    recruitment_sd: Annotated[float, Field(ge=0, le=3)] = 0.0
    autocorrelation: Annotated[float, Field(ge=-0.95, le=0.95)] = 0.0

    def recruitment(self, spr: Array, tau: Array, seed: int) -> Array:
        """(tau, effort), over the unfished equilibrium. Every effort meets the same noise."""
        curve, tau = CURVES[self.stock_recruit], tau[:, None]
        if not self.recruitment_sd:
            return curve.equilibrium(spr, tau)
        random, rho = np.random.default_rng(seed), self.autocorrelation
        variance = self.recruitment_sd**2 / (1 - rho**2)
        error = np.sqrt(variance) * random.normal(size=tau.shape)
        recruits, summed = np.ones((len(tau), len(spr))), np.zeros((len(tau), len(spr)))
        for _ in range(_GENERATIONS):
            error = rho * error + self.recruitment_sd * random.normal(size=tau.shape)
            recruits = curve.recruits(spr * recruits, tau) * np.exp(error - variance / 2)
            summed += recruits
        return summed / _GENERATIONS

    def at_msy(self, effort: Array, found: CohortYield, tau: Array, seed: int) -> AtMsy:
        """The best of the efforts, at which the sums per recruit were `found`."""
        recruits = self.recruitment(found.spawners / found.spawners[0], tau, seed)
        best = (recruits * found.retained).argmax(axis=1)
        left = ratio(recruits[np.arange(len(tau)), best], recruits[:, 0])
        ratios = [left * own[best] / own[0] for own in (found.esb, found.ssb)]
        return AtMsy(effort[best], found.harvest_rate[best], *ratios)

    def refined(self, grid: Array, on_grid: AtMsy, tau: Array, seed: int) -> AtMsy | None:
        """MSY on finer efforts, if the grid is too coarse for this cohort."""
        step = grid[1]
        lowest = max(on_grid.effort.min() - step, step / 10_000)
        effort = with_finer_rates(grid, lowest, _FINE_SPACING)
        if len(effort) == len(grid):
            return None
        fine = self.at_msy(effort, self.per_recruit(effort), tau, seed)
        missed_all_yield = ((on_grid.effort == 0) & (fine.effort > 0)).any()
        error = abs(on_grid.harvest_rate.mean() - fine.harvest_rate.mean())
        is_coarse = missed_all_yield or error > _RATE_TOLERANCE * fine.harvest_rate.mean()
        return fine if is_coarse else None


def _cases(document: Document, table: CohortsTable) -> Iterator[tuple[str, Case, CohortYield]]:
    for name in table.cohorts:
        keys = ("refpoints", "cohorts", name)
        with document.at(*keys):
            written = dict(with_ancestors(name, table.cohorts, "cohort"))
            written.pop("like", None)
            variants = written.pop("variants", {})
            if not isinstance(variants, dict) or not all(
                own is False or isinstance(own, dict) for own in variants.values()
            ):
                raise SettingError(["variants"], "should be a table of tables")
            if (len(variants) + 1) * len(table.cohorts) > _MOST_CASES:
                raise InputError(f"it makes more than the limit of {_MOST_CASES} cases")
        places: dict[str, Any] = {name: ((), {})} | {
            f"{name}[{key}]": (("variants", key), own)
            for key, own in variants.items()
            if own is not False
        }
        for label, (place, changes) in places.items():
            with document.at(*keys, *place):
                case = Case.configure(merge(written, changes))
                found = case.per_recruit(table.rates())
                if not found.spawners[0] > 1e-50:
                    raise InputError("no female finds a mate, even with no fishing")
            yield label, case, found


def cohort_targets(document: Document, table: CohortsTable, seed: int) -> ReferencePoints:
    effort, (low, high) = table.rates(), table.tau
    tau = low + (high - low) * (np.arange(table.tau_count) + 0.5) / table.tau_count
    cases: dict[str, dict[str, tuple[Any, str]]] = {}
    by_effort, by_tau, refined = [], [], []
    for name, case, found in _cases(document, table):
        best = case.at_msy(effort, found, tau, seed)
        if fine := case.refined(effort, best, tau, seed):
            best = fine
            refined.append(name)
        cases[name] = {}
        for quantity in _AT_MSY:
            own = getattr(best, quantity)
            spread = np.percentile(own, [50, 2.5, 97.5])
            figures = dict(zip(("median", "p2_5", "p97_5"), spread, strict=True))
            figures = {"mean": own.mean(), **figures, "sd": own.std(ddof=1)}
            cases[name] |= {f"{key}_{quantity}": (value, "1") for key, value in figures.items()}
        cases[name]["share_at_max_f"] = ((best.effort == effort[-1]).mean(), "1")
        by_effort.append(found)
        by_tau.append(best)
    curves = {
        name: variable("case tau", [getattr(best, name) for best in by_tau], "1", meaning)
        for name, meaning in _AT_MSY.items()
    }
    efforts = np.array([best.effort for best in by_tau])
    curves["msy_effort"] = variable("case tau", efforts, "1", "F x season length, at MSY")
    for field, (name, unit, meaning) in _PER_RECRUIT.items():
        rows = [getattr(own, field) for own in by_effort]
        curves[name] = variable("case effort", rows, unit, meaning)
    coordinates = {
        "case": list(cases),
        "tau": variable("tau", tau, "1", "Share of spawning per recruit at extinction"),
        "effort": variable("effort", effort, "1", "F x season length"),
    }
    cautions = list(_cautions(effort, efforts, refined))
    return ReferencePoints(summary_of(cases), xr.Dataset(curves, coordinates), cautions)


def _cautions(grid: Array, at_msy: Array, refined: list[str]) -> Iterator[str]:
    """`at_msy` holds efforts as (case, tau)."""
    if count := (at_msy == grid[-1]).any(axis=1).sum():
        yield (
            f"In {count} of {len(at_msy)} cases, yield still rises at the last effort, "
            f"{grid[-1]:g}, for some values of tau. Their rates are then lower bounds."
        )
    if refined:
        yield (
            f"Steps of {grid[1]:g} in effort miss the MSY of {', '.join(refined)}, so it was "
            f"sought among efforts {_FINE_SPACING:.0%} apart."
        )
    if count := (at_msy == 0).any(axis=1).sum():
        yield (
            f"In {count} of {len(at_msy)} cases, no effort that was tried gives any yield for "
            "some values of tau. Their rates are then 0."
        )
