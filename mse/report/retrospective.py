"""Sets Mohn's rho within the loop beside the real assessment's, for the page and the printout."""

import warnings
from typing import NamedTuple

import numpy as np
import xarray as xr

from mse.common.errors import StudyWarning
from mse.performance.assessment import MOHNS_RHO
from mse.performance.metric import read_measures
from mse.performance.summaries import Estimate
from mse.performance.table import measure_all
from mse.report import series
from mse.study.registry import Registry

_BAND = (0.05, 0.95)  # quantiles


class LoopRho(NamedTuple):
    """Mohn's rho in one trial.

    A real model's rho is that of one assessment. So it is judged against the band from `low` to
    `high`, which holds 90% of single assessments, and not against the error of their mean.
    """

    scenario: str
    strategy: str
    mean: Estimate
    low: float
    high: float


def loop_rhos(results: xr.Dataset) -> list[LoopRho]:
    """Return the rho of each trial that has one, whether or not the study lists that metric.

    It covers the years after the burn-in or, if no trial has a rho in those, all years.
    """
    if MOHNS_RHO.name not in results:
        return []
    after_burn_in = _rhos_from(results, int(results.attrs["metrics_from"]))
    return after_burn_in or _rhos_from(results, int(results["year"][0]))


def _rhos_from(results: xr.Dataset, first_year: int) -> list[LoopRho]:
    name = MOHNS_RHO.name
    measures = read_measures({name: True}, Registry().build)
    estimates: dict[tuple[str, str, str], Estimate] = {}  # measure_all fills it
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StudyWarning)  # of the trials that have no rho
        measure_all(results, measures, first_year, estimates)
    covered = results["year"].to_numpy() >= first_year
    rhos = []
    for where, failed in series.trials(results):
        scenario, strategy = (str(results[axis][where[axis]].item()) for axis in where)
        singles = series.values(results, name, where)[~failed][:, covered]
        if np.isfinite(singles).any():
            low, high = np.nanquantile(singles, _BAND)
            rhos.append(LoopRho(scenario, strategy, estimates[scenario, strategy, name], low, high))
    return rhos


def _signed(rho: float) -> str:
    return f"{rho:+z.3f}"


def _with_error(mean: Estimate) -> str:
    error = f" ± {mean.se:.3f}" if np.isfinite(mean.se) else ""
    return _signed(mean.value) + error


def trials_unlike(rhos: list[LoopRho], real: float | None) -> int:
    """Count the trials whose band does not hold the `real` assessment's rho, if that is known."""
    # Each trial has its own band, lest one scenario's wide one should speak for the others.
    return 0 if real is None else sum(not rho.low <= real <= rho.high for rho in rhos)


def rho_in_words(rhos: list[LoopRho], real: float | None) -> str:
    """Sum up the `rhos` of one or more trials, beside the `real` assessment's if it is known."""
    means = [rho.mean.value for rho in rhos]
    low, high = min(rho.low for rho in rhos), max(rho.high for rho in rhos)
    lowest, highest = _signed(min(means)), _signed(max(means))
    average = lowest if lowest == highest else f"{lowest} to {highest}, by strategy and scenario"
    share = "90%" if len(rhos) == 1 else "at least 90%"
    text = (
        f"Mohn's rho within the loop averages {average}; {share} of single assessments lie "
        f"between {_signed(low)} and {_signed(high)}."
    )
    if real is None:
        return text
    text += f" The real assessment's is {_signed(real)}"
    outside = trials_unlike(rhos, real)
    if not outside:
        return f"{text}, within that range."
    band = "that range"
    if low <= real <= high:
        band = f"the middle 90% in {outside} of {len(rhos)} pairs of a strategy and a scenario"
    return (
        f"{text}, OUTSIDE {band}: the simulated assessment does not err as the real one does, "
        "so the risks here may not be the real ones."
    )


def rho_table(rhos: list[LoopRho], real: float | None) -> list[list[str]]:
    """Return the headings, a row for each trial, and one for the `real` assessment if known."""
    several_scenarios = len({rho.scenario for rho in rhos}) > 1
    rows = [["Strategy", "Mohn's rho", "90% of single assessments"]]
    for rho in rhos:
        name = f"{rho.strategy}, in {rho.scenario}" if several_scenarios else rho.strategy
        rows.append([name, _with_error(rho.mean), f"{_signed(rho.low)} to {_signed(rho.high)}"])
    if real is not None:
        rows.append(["The real assessment", _signed(real), ""])
    return rows
