"""Noisy, seeded observations of the invented stock of ss3_model.py."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ss3_model import AGES, LOWER_EDGES, MIDDLE, YEARS

LENGTH_BINS = LOWER_EDGES[2:-1]
READ_AGES = AGES[1:]
AGEING_SDS = {1: np.full(len(AGES), 0.001), 2: 0.3 + 0.06 * AGES}
CATCH_SE, INDEX_SE = 0.02, 0.15
CATCHABILITIES = {"Trawl": 0.002, "Survey": 0.7, "Acoustic": 1.2, "Larvae": 3.0, "Juveniles": 0.01}
SKIPPED_YEAR = 2005  # the survey's index and ages of this year are not fitted


@dataclass
class Date:
    year: int  # a row of the model's arrays
    season: int
    subseason: int
    month: float


@dataclass
class IndexValue:
    fleet: int  # a position in the model's list
    date: Date
    vulnerable: float
    catchability: float
    observed: float
    used: bool


@dataclass
class Composition:
    kind: str  # LEN or AGE
    fleet: int
    date: Date
    sexes: int
    part: int
    size: int
    bins: list  # of sex and lower edge
    observed: np.ndarray
    expected: np.ndarray
    ageing_key: int = 0
    length_bin: int | None = None  # for ages that are conditional on length
    used: bool = True


def ageing_key(number):
    """By (true age, read age)."""
    below = ndtr((READ_AGES[1:] - (AGES[:, None] + 0.5)) / AGEING_SDS[number][:, None])
    return np.diff(below, prepend=0, append=1)


class Data:
    """A model's catches by (fleet, year, season), its indices, and its compositions."""

    def __init__(self, model):
        self.model = model
        self.random = np.random.default_rng(2015)
        self.shares = [model.shares(fleet) for fleet in model.fleets]
        self.catches = np.zeros((len(model.fishing_fleets), len(YEARS), model.n_seasons))
        for position, year, season in np.ndindex(self.catches.shape):
            tonnes, thousands = model.catch(position, year, season, "kept")
            landed = tonnes if model.fleets[position].catch_units == 1 else thousands
            self.catches[position, year, season] = landed * self.random.lognormal(0, CATCH_SE)
        self.indices = [
            self._index_value(position, year)
            for position, fleet in enumerate(model.fleets)
            if not fleet.fishes or (model.variant.cpue and fleet.name == "Trawl")
            for year in range(len(YEARS))
        ]
        compositions = list(self._compositions())
        self.compositions = sorted(
            compositions, key=lambda sample: (sample.kind == "AGE", sample.fleet)
        )

    def date(self, position, year):
        """A survey's month; for the first fleet mid-way through the last season, else the first."""
        model = self.model
        month = model.fleets[position].month
        if month is None:
            season = model.n_seasons - 1 if position == 0 else 0
            time = model.season_starts[season] + model.durations[season] / 2
            return Date(year, season, MIDDLE, 1 + 12 * time)
        time = (month - 1) / 12
        season = int(np.searchsorted(model.season_starts, time, side="right")) - 1
        is_late = time - model.season_starts[season] >= model.durations[season] / 2
        return Date(year, season, int(is_late), month)

    def seen(self, position, date, fate):
        """The fish that a fleet catches or keeps on a date, by (sex, age, length)."""
        model, place = self.model, (date.year, date.season)
        if model.fleets[position].fishes:
            fish = model.exposed[place]
        else:
            time = (date.month - 1) / 12 - model.season_starts[date.season]
            fish = model.numbers[place] * np.exp(-model.total_mortality[place] * time)
        key = model.keys[date.year, date.season, date.subseason]
        return fish[:, :, None] * key * self.shares[position][fate][date.year]

    def _index_value(self, position, year):
        model, fleet = self.model, self.model.fleets[position]
        date = self.date(position, year)
        kept = self.seen(position, date, "kept")
        if model.variant.empirical:
            biomass = (kept.sum(axis=2) * model.body_weights[position, year, date.season]).sum()
        else:
            biomass = (kept.sum(axis=1) * model.weight_at_length).sum()
        by_units = {0: kept.sum(), 1: biomass, 30: model.ssb[year], 33: model.recruits[year]}
        vulnerable = by_units[fleet.survey_units]
        catchability = CATCHABILITIES[fleet.name]
        observed = catchability * vulnerable * self.random.lognormal(0, INDEX_SE)
        used = not (fleet.name == "Survey" and YEARS[year] == SKIPPED_YEAR)
        return IndexValue(position, date, vulnerable, catchability, observed if used else 1.0, used)

    def _compositions(self):
        variant = self.model.variant
        survey = [fleet.name for fleet in self.model.fleets].index("Survey")
        joint = 3 if variant.n_sexes == 2 else 0
        landed = 2 if variant.length_discards else 0
        for year in range(len(YEARS)):
            yield self._sample("AGE", 0, year, joint, landed, 80, key=2)
            if year % 2 == 0:
                ages = self._sample("AGE", survey, year, 0, 0, 60, key=1)
                ages.used = YEARS[year] != SKIPPED_YEAR
                yield ages
            if variant.empirical:
                continue
            yield self._sample("LEN", 0, year, joint, landed, 120)
            if year % 2 == 0:
                yield self._sample("LEN", survey, year, joint, 0, 100)
            if year % 3 == 2:
                # Its first bins are compressed into one.
                part = 2 if variant.age_discards else 0
                yield self._sample("LEN", 1, year, 0, part, 50, bins=LENGTH_BINS[2:])
                if variant.length_discards:
                    yield self._sample("LEN", 0, year, 0, 1, 40)
        if not variant.empirical:
            for length_bin in (4, 5, 6):
                yield self._sample("AGE", survey, len(YEARS) - 1, 0, 0, 10, key=1, only=length_bin)

    def _sample(self, kind, position, year, sexes, part, size, key=0, bins=LENGTH_BINS, only=None):
        date = self.date(position, year)
        caught, kept = self.seen(position, date, "caught"), self.seen(position, date, "kept")
        fish = [caught, caught - kept, kept][part]
        if only is not None:
            fish = fish[:, :, [only]]
        if kind == "AGE":
            bins = READ_AGES
            by_sex = fish.sum(axis=2) @ ageing_key(key)
        else:
            starts = [0, *np.searchsorted(LOWER_EDGES, bins[1:])]
            by_sex = np.add.reduceat(fish.sum(axis=1), starts, axis=1)
        if sexes == 0:
            amounts, labels = by_sex.sum(axis=0), [(0, edge) for edge in bins]
        else:
            n_combined = self.model.variant.combined_bins if kind == "LEN" else 0
            females, males = by_sex
            females[:n_combined] += males[:n_combined]
            amounts = np.concatenate([females, males[n_combined:]])
            labels = [(0, edge) for edge in bins] + [(1, edge) for edge in bins[n_combined:]]
        expected = amounts / amounts.sum()
        observed = self.random.multinomial(size, expected) / size
        return Composition(
            kind, position, date, sexes, part, size, labels, observed, expected, key, only
        )
