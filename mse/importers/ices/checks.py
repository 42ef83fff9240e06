"""Sets the history of an imported ICES stock beside its fit and its published summary."""

import itertools
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from mse.common.errors import InputError
from mse.importers.ices.fit_files import Fit
from mse.importers.ices.history import History
from mse.importers.replayed import Figure, gaps, landed_and_dead
from mse.reference.trajectory import Trajectory

Summary = Mapping[str, Mapping[int, float]]  # by quantity, then year
_MOST_GAP = 0.005
_MOST_FBAR_GAP = 0.02  # a published Fbar may have only two or three digits
_MOST_PROCESS_ERROR = 0.3
_MEANINGS = {"ssb": "SSB", "fbar": "Fbar", "catch": "Catch", "landings": "Landings"}


def fbar_ages_of(fit: Fit, given: tuple[int, int] | None, summary: Summary) -> range:
    """Return the ages that were given for Fbar, or else those that reproduce the summary's."""
    ages = fit.ages
    if given:
        if not ages[0] <= given[0] <= given[1] <= ages[-1]:
            raise InputError(
                f"--fbar {given[0]}-{given[1]}: should lie within the fit's ages, "
                f"{ages[0]}-{ages[-1]}"
            )
        return range(given[0], given[1] + 1)
    published = {year: f for year, f in summary.get("fbar", {}).items() if year in fit.years[:-1]}
    cause = "no Lowestoft file holds them, and there is no summary.csv with an Fbar"
    if published:
        f = fit.f[0, np.array(list(published)) - fit.years[0]]

        def gap(span: tuple[int, int]) -> float:
            return float(gaps(f[:, slice(*span)].mean(axis=1), list(published.values())).max())

        best = min(itertools.combinations(range(len(ages) + 1), 2), key=gap)
        if gap(best) < _MOST_FBAR_GAP:
            return ages[slice(*best)]
        cause = "no range of them gives the Fbar of summary.csv"
    raise InputError(f"{fit.source.parent}: give the ages of Fbar, as in --fbar 2-4; {cause}")


class Replay:
    """Our stock's `past`, beside the fit's `history` and any published `summary`."""

    def __init__(self, past: Trajectory, history: History, summary: Summary) -> None:
        self._history, self._summary = history, summary
        numbers = past.numbers[:, 0, 0]
        landings, catch = landed_and_dead(past, fleet=0)
        # In the intermediate year our stock has the future's biology. The source has its own.
        ssb = np.append(past.spawning, history.spawning(numbers)[-1])
        ours = {"ssb": ssb, "fbar": past.capture_rates[:, 0], "catch": catch, "landings": landings}
        self._ours = {
            name: dict(zip(history.fit.years, values.tolist(), strict=False))
            for name, values in ours.items()
        }
        self.gaps = {"numbers": float(gaps(numbers, history.numbers).max())}
        self._worst_years = {}
        for name, published in summary.items():
            years = [year for year in published if year in self._ours[name]]
            by_year = {year: float(gaps(self._ours[name][year], published[year])) for year in years}
            if by_year:
                self._worst_years[name] = max(by_year, key=by_year.__getitem__)
                self.gaps[name] = by_year[self._worst_years[name]]

    def refuse_a_failure(self, source: Path) -> None:
        if self.gaps["numbers"] > 1e-6:
            raise InputError(f"{self._history.fit.source}: our stock cannot replay these numbers")
        if self._summary and "ssb" not in self.gaps:
            raise InputError(f"{source}: has no SSB for any year of the fit")
        if self.gaps.get("ssb", 0) > _MOST_GAP:
            raise InputError(
                f"{source}: the replay fails, as {self._difference('ssb')}. Check that the files "
                "are those that were fitted, with numbers in thousands and weights in kg"
            )

    def _difference(self, name: str) -> str:
        year = self._worst_years[name]
        return (
            f"the {_MEANINGS[name]} of {year} is {self._ours[name][year]:,.6g} from the files and "
            f"{self._summary[name][year]:,.6g} in the summary"
        )

    def warnings(self) -> Iterator[str]:
        history = self._history
        if not self._summary:
            yield "There is no summary.csv, so nothing checks that the files and the fit agree."
        for name in ("fbar", "catch", "landings"):
            if self.gaps.get(name, 0) > (_MOST_FBAR_GAP if name == "fbar" else _MOST_GAP):
                yield f"SSB matches, but {self._difference(name)}."
        mismatch = "The files or their units probably do not match the fit."
        if history.process_error_rms > _MOST_PROCESS_ERROR:
            rms = history.process_error_rms
            yield f"The fit's numbers stray from its survivors by {rms:.2f} in logs. {mismatch}"
        reported = history.inputs.catch_numbers
        share = np.nansum(reported) / history.catch_numbers[~np.isnan(reported)].sum()
        if not 0.5 <= share <= 2:
            yield f"The reported catches are {share:.3g} times the fit's, in numbers. {mismatch}"

    def figures(self) -> list[Figure]:
        last, ages = self._history.inputs.years[-1], self._history.fbar_ages
        rows = [
            ("ssb", "ssb", last, "SSB in {} (t)"),
            ("fbar", "fbar", last, f"Fbar of ages {ages[0]}-{ages[-1]} in {{}}"),
            ("catch", "catch", last, "Catch in {} (t)"),
            ("landings", "landings", last, "Landings in {} (t)"),
            ("next_ssb", "ssb", last + 1, "SSB in {}, at its own biology (t)"),
        ]
        return [
            Figure(
                quantity,
                meaning.format(year),
                self._ours[name][year],
                self._summary.get(name, {}).get(year),
            )
            for quantity, name, year, meaning in rows
            if year in self._ours[name]
        ]
