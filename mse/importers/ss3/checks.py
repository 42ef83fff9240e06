"""Sets the history and reference points of an imported stock beside those that SS3 printed."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mse.common.arrays import Array, ratio
from mse.common.errors import InputError
from mse.importers.replayed import Figure, gaps, landed_and_dead
from mse.importers.ss3.biology import is_in_tonnes
from mse.importers.ss3.compositions import into_bins
from mse.importers.ss3.contents import Proportions
from mse.importers.ss3.fleets import fishing_fleets
from mse.importers.ss3.model import Translation
from mse.population.prediction import predict
from mse.reference.msy import steady_state
from mse.reference.trajectory import Trajectory

_MOST_IN_REPLAY = 1e-4
# The largest gap that passes with no warning, and the words for what it is in.
_TOLERANCES = {
    "catches": (1e-3, "A fleet's catch differs from SS3's by up to {:.1%}."),
    "indices": (5e-3, "An expected index differs from SS3's by up to {:.1%}."),
    "proportions": (5e-3, "An expected proportion differs from SS3's by up to {:.3f}."),
}


class Replay:
    """Our stock's `past`, beside the run from which it was translated."""

    def __init__(self, past: Trajectory, translation: Translation) -> None:
        self._past, self._translation = past, translation
        self._run, self._layout = translation.run, translation.layout
        # In the first year alone, SS3's SSB counts age 0.
        first = 1 if self._run.fecundity[0, 0] > 0 else 0
        self._by_year = {
            "numbers": self._step_gaps(),
            "ssb": np.append([0] * first, gaps(past.spawning, self._run.recruitment.ssb)[first:]),
        }
        self.gaps = {name: float(by_year.max()) for name, by_year in self._by_year.items()}
        self.gaps |= {"catches": self._catch_gap()}
        if translation.indices:
            self.gaps["indices"] = self._index_gap()
        if translation.compositions and self._run.compositions.has_proportions:
            self.gaps["proportions"] = self._proportion_gap()

    def _step_gaps(self) -> Array:
        """Run each year from its printed numbers. Return its worst gap, as a share of a sex's."""
        run, layout, past = self._run, self._layout, self._past
        printed = run.numbers[..., None, layout.first_age :] / 1000  # with an axis of stages
        starts = past.numbers.copy()
        starts[:-1, ..., 1:] = printed[:, 0, ..., 1:]
        _, path = replace(past, numbers=starts).path
        seasons = [path.moments[layout.our_season(season)] for season in range(printed.shape[1])]
        differences = np.abs(np.stack(seasons, axis=1) - printed)
        differences[1:, 0, ..., 1:] += np.abs(path.moments[-1][:-1] - printed[1:, 0])[..., 1:]
        # SS3 may print fish that have not yet settled.
        differences[:, : run.calendar.settlement_season, ..., 0] = 0
        shares = ratio(differences, printed.sum(axis=-1, keepdims=True))
        return np.asarray(np.nan_to_num(shares, nan=np.inf).max(axis=(1, 2, 3, 4)))

    def _catch_gap(self) -> float:
        found = []
        for position, (_, catches) in enumerate(fishing_fleets(self._run)):
            printed = catches.retained_biomass.sum(axis=1), catches.dead_biomass.sum(axis=1)
            found.append(gaps(landed_and_dead(self._past, position), printed).max())
        return float(max(found))

    def _expected(self, name: str) -> Any:
        """Return a series' expected value in each year of the history."""
        past = self._past
        series = past.population.stock.data[name]
        years = np.array(self._layout.years)
        return predict(past.population, series, *past.path, past.capture_rates, years=years)

    def _index_gap(self) -> float:
        found = []
        for name, index in self._translation.indices.items():
            rows = np.array(list(index.expected)) - self._layout.years[0]
            found.append(gaps(self._expected(name)[rows], list(index.expected.values())).max())
        return float(max(found))

    def _proportion_gap(self) -> float:
        found = [0.0]
        for composition in self._translation.compositions:
            by_year = self._expected(composition.name)
            for sample in composition.samples:
                if sample.proportions:
                    numbers = by_year[sample.year - self._layout.years[0]]
                    ours = _as_printed(numbers, composition.lower_edges, sample.proportions)
                    found.append(np.abs(ours - sample.proportions.expected).max())
        return float(np.max(found))

    def refuse_a_failure(self) -> None:
        causes = {"numbers": "the numbers at age differ", "ssb": "SSB differs"}
        for name, by_year in self._by_year.items():
            for row in np.flatnonzero(by_year > _MOST_IN_REPLAY)[:1]:
                raise InputError(
                    f"{self._run.files[0]}: the replay fails: in {self._layout.years[row]} "
                    f"{causes[name]} from SS3's by {by_year[row]:.2%}. {self._likely_cause(name)}"
                )

    def _likely_cause(self, name: str) -> str:
        natural = self._run.natural_mortality
        if not np.allclose(natural, natural[:, :1], rtol=1e-4):
            return "Its natural mortality differs between seasons, which our stock's cannot"
        if name == "ssb" and not self._run.calendar.spawning_is_printed:
            return "This version does not print when fish spawn, and it may not be 1 January"
        return "The run has something that our stock lacks, or that the report does not print"

    def figures(self) -> list[Figure]:
        """Return the last SSB and the reference points."""
        run, past, points = self._run, self._past, self._run.reference_points
        unit = "t" if is_in_tonnes(run) else "output"
        view = past.view(past.end)
        at_spr = steady_state(view.conditions, past, view.conditions.fmsy)
        spr = f"SPR {past.population.stock.reference.spr:.0%}"
        # SS3's "MSY" may be one of its proxies.
        is_true_msy = points.ssb_msy not in (points.ssb_spr, points.ssb_btgt)
        ssb_msy, msy = (points.ssb_msy, points.dead_catch_msy) if is_true_msy else (None, None)
        rows = [
            ("ssb", f"SSB in {run.years[-1]} ({unit})", past.spawning[-1], run.recruitment.ssb[-1]),
            ("unfished_ssb", f"Unfished SSB ({unit})", past.unfished_ssb, points.ssb_unfished),
            ("ssb_spr", f"SSB at {spr} ({unit})", at_spr.spawning, points.ssb_spr),
            ("yield_spr", f"Dead catch at {spr} (t)", at_spr.dead, points.dead_catch_spr),
            ("ssb_msy", f"SSB at MSY ({unit})", view.at_msy.spawning, ssb_msy),
            ("msy", "MSY, of dead catch (t)", view.at_msy.dead, msy),
        ]
        return [
            Figure(quantity, meaning, np.asarray(value).item(), reported)
            for quantity, meaning, value, reported in rows
        ]

    def warnings(self, figures: list[Figure]) -> Iterator[str]:
        for name, (tolerance, words) in _TOLERANCES.items():
            if not self.gaps.get(name, 0) <= tolerance:
                yield words.format(self.gaps[name])
        for quantity, meaning, value, reported in figures:
            tolerance = 5e-3 if quantity == "ssb_msy" else 1e-3
            if reported is not None and gaps(value, reported) > tolerance:
                yield (
                    f"The history matches SS3's, but this does not: {meaning} is {value:,.6g} "
                    f"here and {reported:,.6g} in SS3."
                )


def _as_printed(numbers: Array, lower_edges: Array, printed: Proportions) -> Array:
    """Return our numbers, (sex or 1, bin), as shares in the bins of one sample."""
    if len(numbers) == 2:
        small_males = numbers[1] * (lower_edges < printed.males_as_females_below)
        numbers = numbers + np.array([small_males, -small_males])
    shares = np.zeros(len(printed.sexes))
    for row, of_row in enumerate(numbers):
        is_own = printed.sexes % len(numbers) == row
        if is_own.any():
            shares[is_own] = of_row @ into_bins(lower_edges, printed.lower_edges[is_own])
    return ratio(shares, shares.sum())
