"""An invented stock, fished as Stock Synthesis would have it, without the package's code.

It follows fish by sex, age and length together, so it checks the shorter route through `Asel2`.
Arrays by year have a last row for the benchmark year, whose conditions are the last three years'
mean. Seasons and sexes count from 0.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import expit, ndtr

YEARS = np.arange(2001, 2016)
AGES = np.arange(8)
LOWER_EDGES = np.arange(10.0, 82.0, 6.0)
MIDPOINTS = LOWER_EDGES + 3
BENCHMARK, LAST_YEAR = len(YEARS), len(YEARS) - 1
MIDDLE = 1  # of the two sub-seasons
LENGTH_CV = 0.12
VIRGIN_RECRUITS = 9000.0
STEEPNESS, SIGMA, AUTOCORRELATION, FRACTION_FEMALE = 0.75, 0.45, 0.2, 0.45
BIAS_ADJUSTMENT = 0.8
SPR_TARGET, BIOMASS_TARGET = 0.45, 0.35


@dataclass(frozen=True)
class Variant:
    """What an invented run has in it, and how it is printed."""

    n_sexes: int = 2
    durations: tuple = (1.0,)
    spawning_season: int = 0
    spawning_time: float = 0.0
    settlement_season: int = 0
    settlement_age: int = 0
    settlement_time: float = 0.0
    pope: bool = False
    eggs: bool = False
    female_ssb: bool = False  # one sex, with SSB times FracFemale
    empirical: bool = False  # weights by year, and no length tables
    varying_biology: bool = False  # M and growth
    timevary_bio_4srr: bool = False
    blocks: bool = False  # of Trawl's selectivity and retention
    length_discards: bool = False  # by Trawl
    age_discards: bool = False  # by Longline
    bycatch: bool = False
    cpue: bool = False  # of Trawl
    more_indices: bool = False  # in numbers, of SSB, and of recruits
    combined_bins: int = 0  # in so many of the first length bins, males are counted as females
    oldest: bool = False  # its layout can show neither varying M nor spawning after 1 January
    gzipped: bool = False
    comp_report: bool = True
    forecast_report: bool = True


@dataclass
class Fleet:
    """A fleet or survey. Its curves are (year, sex, age) or (year, sex, length)."""

    name: str
    type: int
    age_selectivity: np.ndarray
    age_retention: np.ndarray
    age_discard_mortality: np.ndarray
    selected: np.ndarray
    kept: np.ndarray
    dead: np.ndarray
    rates: np.ndarray  # (year, season)
    extra_weight: float  # empirical weights differ by fleet
    month: float | None = None  # of a survey
    catch_units: int = 1
    survey_units: int = 1

    @property
    def fishes(self):
        return self.type != 3


def with_benchmark(by_year):
    by_year = np.broadcast_to(by_year, len(YEARS))
    return np.append(by_year, by_year[-3:].mean())


class Model:
    """The history and reference points of one variant."""

    def __init__(self, variant):
        self.variant = variant
        self.n_sexes, self.n_seasons = variant.n_sexes, len(variant.durations)
        self.durations = np.array(variant.durations)
        self.season_starts = np.cumsum(self.durations) - self.durations
        self._make_biology()
        self.fleets = self._make_fleets()
        self.fishing_fleets = [fleet for fleet in self.fleets if fleet.fishes]
        self._make_gear_at_age()
        rates = np.array([fleet.rates[BENCHMARK] for fleet in self.fleets]).T
        self.relative_f = rates / rates.sum()
        self.ssb_virgin = VIRGIN_RECRUITS * self.per_recruit(0, year=0)[0]
        self._run_history()
        self._find_reference_points()

    def _make_biology(self):
        variant, sexes = self.variant, slice(self.n_sexes)
        trend = with_benchmark(np.linspace(0, 1, len(YEARS)) * variant.varying_biology)
        by_sex_and_age = np.array([[0.28], [0.33]])[sexes] + 0.25 / (1 + AGES) ** 2
        by_year = (1 + 0.2 * trend)[:, None, None, None] * by_sex_and_age
        self.natural_mortality = np.repeat(by_year, self.n_seasons, axis=1)

        # Mean lengths are (year, season, sub-season, sex, age).
        times = self.season_starts[:, None] + self.durations[:, None] * np.array([0, 0.5])
        share_grown = 1 - np.exp(-0.3 * (times[:, :, None, None] + AGES + 0.8))
        largest = np.array([[72.0], [64.0]])[sexes]
        self.mean_lengths = (1 - 0.06 * trend)[:, None, None, None, None] * largest * share_grown
        means = self.mean_lengths[..., None]
        below = ndtr((LOWER_EDGES[1:] - means) / (LENGTH_CV * means))
        self.keys = np.diff(below, prepend=0, append=1)
        self.weight_at_length = np.array([[1.1e-5], [1.0e-5]])[sexes] * MIDPOINTS**3
        self.condition = with_benchmark(1 + 0.1 * np.sin(YEARS) * variant.empirical)
        self.stock_weights = self.weights(0, 0).sum(axis=-1)

        is_late = variant.spawning_time >= self.durations[variant.spawning_season] / 2
        key = self.keys[:, variant.spawning_season, int(is_late), 0]
        mature = expit((MIDPOINTS - 44) / 4) * (AGES > 0)[:, None]
        weights = self.weight_at_length[0]
        self.mature_weights = (key * mature * weights).sum(axis=-1) * self.condition[:, None]
        eggs = (key * mature * 6e-4 * weights**1.3).sum(axis=-1)
        self.fecundity = eggs if variant.eggs else self.mature_weights
        self.ssb_share = FRACTION_FEMALE if variant.female_ssb else 1.0

    def weights(self, season, subseason):
        """The key times weight, by (year, sex, age, length)."""
        by_length = self.keys[:, season, subseason] * self.weight_at_length[:, None, :]
        return by_length * self.condition[:, None, None, None]

    def _make_fleets(self):
        variant = self.variant
        # The last block is short, so the benchmark year differs from the last year.
        block = with_benchmark(np.digitize(YEARS, [2008, 2014]) * variant.blocks)[:, None, None]
        effort = np.interp(YEARS, [2001, 2009, 2015], [0.3, 1.3, 0.7]) * (1 + 0.1 * np.cos(YEARS))
        trawl = self._fleet(
            "Trawl", 1, 0.24 * effort, half_length=34 + 3 * block, half_age=block / 4
        )
        longline = self._fleet("Longline", 1, 0.1 * effort[::-1], half_length=46, half_age=2.5)
        longline.catch_units = 2
        fleets = [trawl, longline]
        if variant.length_discards:
            retention = 0.95 * expit((MIDPOINTS - 38 - 2 * block) / 3)
            trawl.kept = trawl.selected * retention
            trawl.dead = trawl.selected * (retention + (1 - retention) * 0.4)
        if variant.age_discards:
            longline.age_retention = longline.age_retention * expit(1.5 * (AGES - 2.5))
            longline.age_discard_mortality = longline.age_discard_mortality * (0.6 - 0.04 * AGES)
        if variant.bycatch:
            shrimp = self._fleet("Shrimp", 2, 0.03, half_length=14, half_age=-1)
            shrimp.kept, shrimp.dead = 0 * shrimp.selected, 0.8 * shrimp.selected
            fleets.append(shrimp)
        surveys = [("Survey", 8.0, 1)]
        if variant.more_indices:
            surveys += [("Acoustic", 3.5, 0), ("Larvae", 7.0, 30), ("Juveniles", 7.0, 33)]
        for name, month, units in surveys:
            survey = self._fleet(name, 3, 0.0, half_length=24, half_age=0.5)
            survey.month, survey.survey_units = month, units
            fleets.append(survey)
        return fleets

    def _fleet(self, name, fleet_type, rates, half_length, half_age):
        by_age = np.ones((BENCHMARK + 1, self.n_sexes, len(AGES)))
        by_length = np.ones((BENCHMARK + 1, self.n_sexes, len(MIDPOINTS)))
        age_selectivity = by_age * expit(1.6 * (AGES - half_age))
        if self.variant.empirical:
            age_selectivity = by_age * expit(1.6 * (AGES - half_age - half_length / 24))
            selected = by_length
        else:
            peaks = np.array([[1.0], [0.85]])[: self.n_sexes]
            selected = by_length * peaks * expit((MIDPOINTS - half_length) / 4)
        if self.variant.settlement_age == 0 and self.variant.spawning_time > 0:
            age_selectivity[:, :, 0] = 0  # they are not yet born when their first season starts
        by_season = np.array([1.3, 0.9]) if self.n_seasons == 2 else np.ones(self.n_seasons)
        if self.variant.pope:
            by_season = by_season * self.durations
        return Fleet(
            name,
            fleet_type,
            age_selectivity,
            age_retention=by_age,
            age_discard_mortality=by_age,
            selected=selected,
            kept=selected,
            dead=selected,
            rates=with_benchmark(rates)[:, None] * by_season,
            extra_weight=1 + np.mean(half_length) / 400 * self.variant.empirical,
        )

    def shares(self, fleet):
        """The shares that are caught, kept and killed, each by (year, sex, age, length)."""
        by_age = fleet.age_selectivity[..., None]
        retention = fleet.age_retention[..., None]
        dying = retention + (1 - retention) * fleet.age_discard_mortality[..., None]
        return {
            "caught": by_age * fleet.selected[:, :, None, :],
            "kept": by_age * retention * fleet.kept[:, :, None, :],
            "dead": by_age * dying * fleet.dead[:, :, None, :],
        }

    def _make_gear_at_age(self):
        """`in_numbers` and `in_weight` give, for each fate, (fleet, year, season, sex, age)."""
        shape = (len(self.fleets), BENCHMARK + 1, self.n_seasons, self.n_sexes, len(AGES))
        self.in_numbers = {fate: np.zeros(shape) for fate in ("caught", "kept", "dead")}
        self.in_weight = {fate: np.zeros(shape) for fate in ("caught", "kept", "dead")}
        self.body_weights = np.zeros(shape)
        for position, fleet in enumerate(self.fleets):
            for season in range(self.n_seasons):
                key = self.keys[:, season, MIDDLE]
                weights = self.weights(season, MIDDLE) * fleet.extra_weight
                for fate, share in self.shares(fleet).items():
                    self.in_numbers[fate][position, :, season] = (share * key).sum(axis=-1)
                    self.in_weight[fate][position, :, season] = (share * weights).sum(axis=-1)
                selected = fleet.selected[:, :, None, :]
                mean_weights = (selected * weights).sum(axis=-1) / (selected * key).sum(axis=-1)
                self.body_weights[position, :, season] = mean_weights

    def mortality(self, year, season, rates):
        """Z, and the share of the season's first fish that is exposed to fishing."""
        natural, duration = self.natural_mortality[year, season], self.durations[season]
        fishing = np.tensordot(rates, self.in_numbers["dead"][:, year, season], axes=1)
        if self.variant.pope:
            return natural - np.log1p(-fishing) / duration, np.exp(-natural * duration / 2)
        total = natural + fishing
        return total, -np.expm1(-total * duration) / total

    def settlers(self, year):
        variant = self.variant
        shares = [FRACTION_FEMALE, 1 - FRACTION_FEMALE] if self.n_sexes == 2 else [1.0]
        natural = self.natural_mortality[year, variant.settlement_season, :, variant.settlement_age]
        return shares * np.exp(natural * variant.settlement_time)

    def per_recruit(self, multiplier, year=BENCHMARK):
        """SSB, dead catch and retained catch over the life of one recruit."""
        variant = self.variant
        rates = multiplier * self.relative_f
        seasons = [self.mortality(year, season, rates[season]) for season in range(self.n_seasons)]
        numbers = np.zeros((self.n_seasons, self.n_sexes, len(AGES)))
        alive = np.zeros(self.n_sexes)
        for age in AGES:
            if age == AGES[-1]:  # the plus group is a geometric series
                survival = np.exp(-self.durations @ [total[:, age] for total, _ in seasons])
                alive = alive / (1 - survival)
            for season, (total, _) in enumerate(seasons):
                if (season, age) == (variant.settlement_season, variant.settlement_age):
                    alive = self.settlers(year)
                numbers[season, :, age] = alive
                alive = alive * np.exp(-total[:, age] * self.durations[season])
        total = seasons[variant.spawning_season][0]
        ssb = self._spawners(numbers[variant.spawning_season], total) @ self.fecundity[year]
        exposed = numbers * [share for _, share in seasons]
        dead, kept = (
            np.einsum("sf,sxa,fsxa->", rates, exposed, self.in_weight[fate][:, year])
            for fate in ("dead", "kept")
        )
        return np.array([ssb, dead, kept])

    def _spawners(self, numbers, total_mortality):
        return (
            self.ssb_share * numbers[0] * np.exp(-total_mortality[0] * self.variant.spawning_time)
        )

    def _run_history(self):
        """Runs one year past the history, as SS3's forecast does."""
        variant = self.variant
        random = np.random.default_rng(2001)
        n_years = len(YEARS) + 1
        self.deviations = np.append(random.normal(0, SIGMA, len(YEARS)), 0)
        shape = (n_years, self.n_seasons, self.n_sexes, len(AGES))
        self.numbers, self.total_mortality, self.exposed = np.zeros((3, *shape))
        self.ssb, self.mature_biomass, self.expected_recruits, self.recruits = np.zeros(
            (4, n_years)
        )

        by_age = np.exp(-0.4 * AGES + random.normal(0, 0.2, len(AGES))) * (AGES > 0)
        by_age[-1] *= 2.5
        numbers = VIRGIN_RECRUITS / self.n_sexes * np.tile(by_age, (self.n_sexes, 1))
        waiting = numbers[:, 1].copy()  # last year's recruits, if they enter at age 1
        numbers[:, variant.settlement_age] = 0
        for year in range(n_years):
            for season in range(self.n_seasons):
                rates = [fleet.rates[year, season] for fleet in self.fleets]
                total, exposed_share = self.mortality(year, season, rates)
                settles_now = season == variant.settlement_season
                if settles_now and variant.settlement_age == 1:
                    numbers[:, 1] = waiting
                if season == variant.spawning_season:
                    self._spawn(year, self._spawners(numbers, total))
                if settles_now and variant.settlement_age == 0:
                    numbers[:, 0] = self.recruits[year] * self.settlers(year)
                self.numbers[year, season] = numbers
                self.total_mortality[year, season] = total
                self.exposed[year, season] = numbers * exposed_share
                numbers = numbers * np.exp(-total * self.durations[season])
            waiting = self.recruits[year] * self.settlers(year)
            plus_group = numbers[:, -2] + numbers[:, -1]
            numbers = np.column_stack([np.zeros(self.n_sexes), numbers[:, :-2], plus_group])

    def _spawn(self, year, spawners):
        self.ssb[year] = spawners @ self.fecundity[year]
        self.mature_biomass[year] = spawners @ self.mature_weights[year]
        ssb = self.ssb[year] + 0.1
        crowding = self.ssb_virgin * (1 - STEEPNESS) + (5 * STEEPNESS - 1) * ssb
        self.expected_recruits[year] = 4 * STEEPNESS * VIRGIN_RECRUITS * ssb / crowding
        deviation = self.deviations[year] - BIAS_ADJUSTMENT * SIGMA**2 / 2
        self.recruits[year] = self.expected_recruits[year] * np.exp(deviation)

    def catch(self, position, year, season, fate):
        """A fleet's catch in tonnes, and in thousands."""
        met = self.fleets[position].rates[year, season] * self.exposed[year, season]
        place = (position, year, season)
        return (met * self.in_weight[fate][place]).sum(), (met * self.in_numbers[fate][place]).sum()

    def _find_reference_points(self):
        """Each of `at_spr`, `at_btgt` and `at_msy` is SSB, dead catch and retained catch."""
        unfished = self.per_recruit(0)[0]
        self.ssb_unfished = VIRGIN_RECRUITS * unfished
        in_curve = self.ssb_virgin / VIRGIN_RECRUITS if self.variant.timevary_bio_4srr else unfished

        def at(multiplier):
            per_recruit = self.per_recruit(multiplier)
            share = 4 * STEEPNESS - (1 - STEEPNESS) * in_curve / per_recruit[0]
            return per_recruit * VIRGIN_RECRUITS * share / (5 * STEEPNESS - 1)

        highest = 0.95 if self.variant.pope else 4.0
        self.f_spr = brentq(lambda f: self.per_recruit(f)[0] - SPR_TARGET * unfished, 0, highest)
        f_btgt = brentq(lambda f: at(f)[0] - BIOMASS_TARGET * self.ssb_unfished, 0, highest)
        options = {"xatol": 1e-7}
        self.f_msy = minimize_scalar(lambda f: -at(f)[1], bounds=(0, highest), options=options).x
        self.at_spr, self.at_btgt, self.at_msy = at(self.f_spr), at(f_btgt), at(self.f_msy)
