"""Runs `mse monitor`: sets the limits, judges the new data, and measures false alarms and power."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from mse.common.arrays import Array, weighted_quantiles
from mse.common.errors import InputError, unknown
from mse.performance.comparison import ACROSS, design_of, reference_shares
from mse.report.descriptions import labels_of
from mse.workflows.monitor.alarms import (
    CellTest,
    JointTest,
    Sample,
    calibrated_alpha,
    median_year,
    share_alarmed,
)
from mse.workflows.monitor.catches import catch_cautions, catches_beside_tacs
from mse.workflows.monitor.findings import Monitored
from mse.workflows.monitor.observed import TAC_AND_CATCHES
from mse.workflows.monitor.simulated import EVEN, ODD, Simulated

TAILS = ("both", "lower", "upper")
USUAL_ALPHA = 0.05
_USUAL_PERIOD = 5  # years
_FEWEST_BEYOND = 5  # simulated values beyond a limit
_LIKELY_ANOTHER_UNIT = 100  # times the simulated median, or that much less


@dataclass(frozen=True)
class Protocol:
    """The choices that should be made before any new data are seen."""

    alpha: float | None = None
    false_alarms: float | None = None  # a target, from which alpha is found
    until: int | None = None  # the last year of the review period
    tails: Mapping[str, str] | None = None  # by series
    joint: bool = False

    def __post_init__(self) -> None:
        if self.alpha is not None and self.false_alarms is not None:
            raise InputError("give --alpha or --false-alarms, not both")
        for flag, share in (("--alpha", self.alpha), ("--false-alarms", self.false_alarms)):
            if share is not None and not 0 < share <= 0.5:
                raise InputError(f"{flag} {share:g}: should be above 0 and at most 0.5")
        for name, tail in (self.tails or {}).items():
            if tail not in TAILS:
                raise InputError(f"--tail {name}: {unknown('tail', tail, TAILS)}")


class Monitor:
    """Judges the rows of `read_observed` against one strategy's simulated futures."""

    def __init__(
        self, results: xr.Dataset, strategy: str, observed: pd.DataFrame, protocol: Protocol
    ) -> None:
        self._results, self._observed, self._protocol = results, observed, protocol
        self._cells = cells = _cells(observed, results, protocol)
        self._simulated = Simulated(results, strategy, cells)
        self._shares = reference_shares(results)
        self._null = self._simulated.sample(self._shares, ODD)
        self._fresh_null = self._simulated.sample(self._shares, EVEN)

        lowest, highest = np.fmin.reduce(self._null.values), np.fmax.reduce(self._null.values)
        self._varies = highest - lowest > 1e-9 * abs(highest)  # false too where there is no value
        self._values = cells["value"].to_numpy()
        is_observed = ~np.isnan(self._values)
        self._planned = self._varies & (self._simulated.are_planned() | is_observed)
        self._is_missing = self._planned & ~is_observed & (cells["year"] <= observed["year"].max())
        self._watched = np.asarray(self._planned & ~self._is_missing)
        if not self._planned.any():
            raise InputError("the run's futures do not differ in any of these series and years")

    def run(self) -> Monitored:
        kinds = ["each", "joint"] if self._protocol.joint else ["each"]
        alpha = {kind: self._alpha(kind) for kind in kinds}
        cells = self._judged_cells(alpha["each"])
        observed = self._observed.merge(
            cells.drop(columns=["series", "value"]), how="left", on=["variable", "year"]
        )
        observed["alarm"] = observed["alarm"].eq(True).astype(int)
        strategy = self._simulated.strategy
        catches = catches_beside_tacs(self._observed, self._results, strategy, self._shares)
        return Monitored(
            observed=observed[["series", "year", "value", "low", "high", "percentile", "alarm"]],
            rates=pd.DataFrame([row for kind in kinds for row in self._rates(kind, alpha[kind])]),
            limits=cells[["series", "year", "low", "median", "high", "unit"]],
            joint=self._joint_table(alpha.get("joint")),
            catches=catches,
            alpha=alpha,
            strategy=labels_of(self._results, "strategy")[strategy],
            scenarios=labels_of(self._results, "scenario"),
            cautions=[*self._cautions(cells, alpha["each"]), *catch_cautions(catches)],
        )

    def _cell_test(self, chosen: Array) -> CellTest:
        cells = self._cells[chosen]
        tails, null = cells["tail"].to_numpy(), self._null.of_cells(chosen)
        return CellTest(null, cells["year"].to_numpy(), tails != "upper", tails != "lower")

    def _joint_test(self, chosen: Array) -> JointTest:
        return JointTest(self._null.of_cells(chosen), self._cells["year"].to_numpy()[chosen])

    def _first_alarms(self, kind: str, chosen: Array, sample: Sample, alpha: float) -> Array:
        test = self._cell_test(chosen) if kind == "each" else self._joint_test(chosen)
        return test.first_alarms(sample.values[:, chosen], alpha)

    def _alpha(self, kind: str) -> float:
        """Return the given alpha, or the one that meets the target. Missing data do not move it."""
        target, last_year = self._protocol.false_alarms, self._cells["year"].max()
        if target is None:
            return self._protocol.alpha or USUAL_ALPHA

        def false_alarms_at(alpha: float) -> float:
            first = self._first_alarms(kind, self._planned, self._fresh_null, alpha)
            return share_alarmed(first, self._fresh_null.weights, last_year)

        if alpha := calibrated_alpha(false_alarms_at, target):
            return alpha
        raise InputError(
            f"--false-alarms {target:g}: even the widest limits that this run can set give "
            f"{false_alarms_at(0):.0%}; run more replicates, or watch fewer series or years"
        )

    def _judged_cells(self, alpha: float) -> pd.DataFrame:
        """Return the cells with their limits, and each observation's percentile and alarm."""
        limits = self._cell_test(np.ones(len(self._cells), bool)).limits(alpha)
        (median,) = weighted_quantiles(*self._null, [0.5])
        judged = {"low": limits.low, "median": median, "high": limits.high}
        judged["percentile"] = self._null.percentiles(self._values)
        judged = {key: np.where(self._varies, values, np.nan) for key, values in judged.items()}
        return self._cells.assign(**judged, alarm=limits.passed_by(self._values) & self._varies)

    def _rates(self, kind: str, alpha: float) -> Iterator[dict[str, object]]:
        """Yield the false alarm rate, and the power against each robustness scenario, by year."""
        of_reference = {*design_of(self._results).weights, *self._shares}
        samples = {ACROSS: self._fresh_null}
        for name in self._results["scenario"].to_numpy().tolist():
            if name not in of_reference:
                samples[name] = self._simulated.sample({name: 1.0}, EVEN)
        for scenario, sample in samples.items():
            first = self._first_alarms(kind, self._watched, sample, alpha)
            for year in self._cells["year"].unique().tolist():
                yield {
                    "test": kind,
                    "kind": "false alarms" if scenario == ACROSS else "power",
                    "scenario": scenario,
                    "year": year,
                    "rate": share_alarmed(first, sample.weights, year),
                    "median_year": median_year(first, sample.weights),
                }

    def _joint_table(self, alpha: float | None) -> pd.DataFrame:
        table = []
        chosen = self._watched & ~np.isnan(self._values)
        test = self._joint_test(chosen)
        for year in np.unique(test.years).tolist() if alpha else ():
            distance = test.distances(self._values[None, chosen], year).item()
            limit = test.limit(year, alpha or 0)
            table.append((year, distance, limit, int(distance > limit)))
        return pd.DataFrame(table, columns=["year", "distance", "limit", "alarm"])

    def _cautions(self, cells: pd.DataFrame, alpha: float) -> Iterator[str]:
        observed, first_year = self._observed, int(self._results["year"].min())
        is_observed = cells["value"].notna()
        ratio = cells["value"] / cells["median"]
        is_far = (ratio > _LIKELY_ANOTHER_UNIT) | ((ratio > 0) & (ratio < 1 / _LIKELY_ANOTHER_UNIT))
        for which, sentence in (
            (cells[self._is_missing], "Data are missing for {}. That alone may call for a review."),
            (cells[is_observed & ~self._varies], "Not judged, as the futures do not differ: {}."),
            (observed[observed["year"] < first_year], "Not judged, as before the run: {}."),
            (cells[is_far], "Check the unit of {}: it is over 100 times off the simulated values."),
        ):
            if len(which):
                yield sentence.format(_cells_in_words(which))
        tail_share = self._cell_test(self._planned).tail_shares(alpha).min()
        if tail_share * len(self._null.weights) < _FEWEST_BEYOND:
            needed = math.ceil(2 * _FEWEST_BEYOND / tail_share / len(self._shares))
            yield (
                "Fewer than five simulated values lie beyond a limit, so the limits are rough. "
                f"About {needed:,} replicates would mend that."
            )
        trials = self._results["failed"].sel(strategy=self._simulated.strategy)
        if failed := int(trials.any("year").sum()):
            yield f"{failed:,} replicates failed, and are left out."


def _cells(observed: pd.DataFrame, results: xr.Dataset, protocol: Protocol) -> pd.DataFrame:
    """Return a row for each indicator in each year of the review period, with any observation."""
    indicators = observed[~observed["variable"].isin(TAC_AND_CATCHES)].drop_duplicates("variable")
    if indicators.empty:
        raise InputError("the table has no series to watch, only TACs and catches")
    tails = protocol.tails or {}
    for name in tails.keys() - set(indicators["series"]):
        raise InputError(f"--tail: {unknown('series', name, indicators['series'])}")
    first_year, last_year = int(results["year"].min()), int(results["year"].max())
    earliest_end = max(int(observed["year"].max()), first_year)
    until = protocol.until or min(max(earliest_end, first_year + _USUAL_PERIOD - 1), last_year)
    if not earliest_end <= until <= last_year:
        raise InputError(f"--until {until}: should be from {earliest_end} to {last_year}")
    years = pd.DataFrame({"year": range(first_year, until + 1)})
    cells = indicators[["series", "variable"]].merge(years, how="cross")
    cells["tail"] = [tails.get(name, "both") for name in cells["series"]]
    cells["unit"] = [results[name].attrs["units"] for name in cells["variable"]]
    return cells.merge(observed[["variable", "year", "value"]], how="left")


def _cells_in_words(cells: pd.DataFrame) -> str:
    """Name cells, as "index in 2026, 2028; landings in 2010-2024"."""
    named = []
    for name, rows in cells.groupby("series", sort=False):
        years = sorted(rows["year"])
        is_a_span = len(years) > 2 and years[-1] - years[0] + 1 == len(years)
        when = f"{years[0]}-{years[-1]}" if is_a_span else ", ".join(map(str, years))
        named.append(f"{name} in {when}")
    return "; ".join(named)
