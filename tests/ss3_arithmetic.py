"""SS3's arithmetic, worked out plainly from a `Run`, without the package's stock code.

It shows that what is read is right, and is enough to replay a run. `largest_gaps` compares each
result with what SS3 printed. Throughout, `year` is a row of the run's arrays, not a calendar year,
and arrays with no stated shape are (sex, age).
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import ndtr

from mse.importers.ss3.contents import DISCARDED, FEMALES, JOINT, KEPT, MALES

BENCHMARK = -1
TOLERANCES = {
    "step": 1e-4,
    "recruits": 1e-4,
    "curve": 1e-4,
    "ssb": 1e-4,
    "total biomass": 1e-4,
    "catches": 1e-3,
    "indices": 5e-3,
    "proportions": 5e-3,
    "unfished": 1e-3,
    "spr target": 1e-3,
    "msy": 1e-3,
    "ssb at msy": 5e-3,
}


def divide(top, bottom):
    """A ratio that is 0 where nothing is selected."""
    return np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom != 0)


# Gear


def age_length_key(run, year, season, subseason):
    """The key by (sex, age, length). SS3 prints the last year's, so others may need rebuilding."""
    lengths = run.lengths
    printed = lengths.keys[season, subseason]
    printed_means = lengths.key_means[season, subseason]
    means = lengths.means[year, season, subseason]
    if np.allclose(means, printed_means, rtol=2e-5):
        return printed
    keys = []
    for sex in range(run.n_sexes):
        printed_cvs = lengths.key_sds[season, subseason, sex] / printed_means[sex]
        order = np.argsort(printed_means[sex])
        cvs = np.interp(means[sex], printed_means[sex][order], printed_cvs[order])
        sds = cvs * means[sex]
        # The end bins are open, so the first lower edge plays no part.
        below = ndtr((lengths.lower_edges[1:] - means[sex][:, None]) / sds[:, None])
        keys.append(np.diff(below, prepend=0, append=1, axis=1))
    return np.array(keys)


def over_lengths(key, by_length):
    """The mean at each age of something given by (sex, length)."""
    return (key * by_length[:, None, :]).sum(axis=2)


@dataclass
class GearAtAge:
    """What one unit of F does to a fish of each sex and age."""

    kept: np.ndarray
    dead: np.ndarray
    kept_weight: np.ndarray
    dead_weight: np.ndarray


def gear_at_age(run, fleet, year, season):
    selected = fleet.gear.selectivity[year, season]
    selected_weight = selected * fleet.gear.body_weights[year, season]

    # Asel2 and bodywt are exact, so lengths only say what share of them is kept, or dies.
    kept_share = dead_share = kept_weight_share = dead_weight_share = 1.0
    by_length = fleet.gear.by_length
    if by_length is not None and not np.array_equal(by_length.kept[year], by_length.selected[year]):
        key = age_length_key(run, year, season, run.calendar.n_subseasons // 2)
        # Empirical weights do not depend on length.
        weights = 1.0 if run.has_empirical_weights else run.lengths.weights
        caught = over_lengths(key, by_length.selected[year])
        caught_weight = over_lengths(key, by_length.selected[year] * weights)
        kept_share = divide(over_lengths(key, by_length.kept[year]), caught)
        dead_share = divide(over_lengths(key, by_length.dead[year]), caught)
        kept_weight_share = divide(over_lengths(key, by_length.kept[year] * weights), caught_weight)
        dead_weight_share = divide(over_lengths(key, by_length.dead[year] * weights), caught_weight)

    kept_by_age = fleet.gear.age_retention[year]
    dead_by_age = kept_by_age + (1 - kept_by_age) * fleet.gear.age_discard_mortality[year]
    return GearAtAge(
        kept=selected * kept_share * kept_by_age,
        dead=selected * dead_share * dead_by_age,
        kept_weight=selected_weight * kept_weight_share * kept_by_age,
        dead_weight=selected_weight * dead_weight_share * dead_by_age,
    )


def fishing_fleets(run):
    return [fleet for fleet in run.fleets if fleet.catches is not None]


# The year


@dataclass
class Season:
    """One season's fish: at its start, their rate of death, exposed to fishing, and at its end."""

    numbers: np.ndarray
    total_mortality: np.ndarray
    exposed: np.ndarray
    survivors: np.ndarray

    def numbers_after(self, time):
        return self.numbers * np.exp(-self.total_mortality * time)


def run_season(run, year, season, numbers, fishing):
    """`fishing` is the sum over fleets of F times the share that dies."""
    duration = run.calendar.season_durations[season]
    natural = run.natural_mortality[year, season]
    if run.uses_pope:
        total = natural - np.log(1 - fishing) / duration
        exposed = numbers * np.exp(-natural * duration / 2)
    else:
        total = natural + fishing
        exposed = numbers * (1 - np.exp(-total * duration)) / total
    return Season(numbers, total, exposed, survivors=numbers * np.exp(-total * duration))


def historical_season(run, year, season, numbers):
    fishing = sum(
        fleet.catches.rate[year, season] * gear_at_age(run, fleet, year, season).dead
        for fleet in fishing_fleets(run)
    )
    return run_season(run, year, season, numbers, fishing)


def a_year_older(survivors):
    numbers = np.zeros_like(survivors)
    numbers[:, 1:] = survivors[:, :-1]
    numbers[:, -1] += survivors[:, -1]
    return numbers


def settlers_per_recruit(run, year):
    """By sex, the fish that enter at the start of the settlement season for each recruit."""
    calendar = run.calendar
    female = run.recruitment.fraction_female
    shares = np.array([female, 1 - female] if run.n_sexes == 2 else [1.0])
    natural = run.natural_mortality[year, calendar.settlement_season, :, calendar.settlement_age]
    return shares * np.exp(natural * calendar.settlement_time)


def spawning_output(run, year, spawning_season, first_age):
    """The history's starts at age 1, as age 0 is not yet born. SS3's equilibria count age 0."""
    females = spawning_season.numbers_after(run.calendar.spawning_time)[0]
    return (run.fecundity[year] * females)[first_age:].sum()


def replay(run):
    """Each year's seasons, from only the first year's numbers, the entering fish and the rates."""
    calendar = run.calendar
    entering = calendar.settlement_age
    numbers = run.numbers[0, 0].copy()
    history = []
    for year in range(len(run.years)):
        seasons = []
        for season in range(len(calendar.season_durations)):
            if season == calendar.settlement_season:
                numbers[:, entering] = run.numbers[year, season, :, entering]
            seasons.append(historical_season(run, year, season, numbers))
            numbers = seasons[-1].survivors.copy()
        numbers = a_year_older(numbers)
        history.append(seasons)
    return history


def replayed_ssb(run, history):
    season = run.calendar.spawning_season
    outputs = [
        spawning_output(run, year, seasons[season], 1) for year, seasons in enumerate(history)
    ]
    return np.array(outputs)


def ssb_multiplier(run, history):
    """1, or FracFemale for a one-sex run that counts only females. Only the replay can tell."""
    ratio = run.recruitment.ssb[-1] / replayed_ssb(run, history)[-1]
    choices = [1.0] if run.n_sexes == 2 else [1.0, run.recruitment.fraction_female]
    return min(choices, key=lambda choice: abs(choice - ratio))


# Data


def available(run, history, fleet, observation):
    """The fish that an index or a sample sees."""
    season = history[observation.year - run.years[0]][observation.season]
    if fleet.timing < 0:
        return season.exposed
    earlier_seasons = run.calendar.season_durations[: observation.season].sum()
    return season.numbers_after((observation.month - 1) / 12 - earlier_seasons)


def vulnerable(run, history, fleet, row):
    """What an index measures, before catchability."""
    year = row.year - run.years[0]
    if fleet.survey_units == 30:
        return replayed_ssb(run, history)[year] * ssb_multiplier(run, history)
    if fleet.survey_units == 33:
        return run.recruitment.recruits[year]
    fish = available(run, history, fleet, row)
    in_biomass = fleet.survey_units == 1
    by_length = fleet.gear.by_length
    if row.subseason == run.calendar.n_subseasons // 2 or by_length is None:
        gear = gear_at_age(run, fleet, year, row.season)
        return (fish * (gear.kept_weight if in_biomass else gear.kept)).sum()

    # Asel2 and bodywt are for mid-season, when the fish are of another size.
    key = age_length_key(run, year, row.season, row.subseason)
    fish = fish * fleet.gear.age_selectivity[year] * fleet.gear.age_retention[year]
    if in_biomass and not run.has_empirical_weights:
        return (fish * over_lengths(key, by_length.kept[year] * run.lengths.weights)).sum()
    kept = fish * over_lengths(key, by_length.kept[year])
    return (kept * fleet.gear.body_weights[year, row.season]).sum() if in_biomass else kept.sum()


def sampled_fish(run, history, sample):
    """The fish behind a sample, by (sex, age, length). With no lengths there is one length."""
    fleet = run.fleets[sample.fleet - 1]
    year = sample.year - run.years[0]
    by_age = available(run, history, fleet, sample) * fleet.gear.age_selectivity[year]
    caught = kept = by_age[:, :, None]
    if fleet.gear.by_length is not None:
        key = age_length_key(run, year, sample.season, sample.subseason)
        caught = caught * key * fleet.gear.by_length.selected[year][:, None, :]
        kept = kept * key * fleet.gear.by_length.kept[year][:, None, :]
    kept = kept * fleet.gear.age_retention[year][:, :, None]
    return {DISCARDED: caught - kept, KEPT: kept}.get(sample.part, caught)


def into_bins(amounts, lower_edges, upper_edges, bin_edges):
    """Gather classes into bins, whose ends take the tails. A class on an edge is split by width."""
    widths = upper_edges - lower_edges
    share_below = np.clip((bin_edges[1:, None] - lower_edges) / widths, 0, 1)
    return np.diff(share_below @ amounts, prepend=0, append=amounts.sum())


def expected_proportions(run, history, sample):
    fish = sampled_fish(run, history, sample)
    if sample.kind == "length":
        by_class = fish.sum(axis=1)
        lower_edges = run.lengths.lower_edges
    else:
        key = run.ageing_keys[sample.ageing_key]
        by_class = fish.sum(axis=2) @ key.chances
        lower_edges = key.read_ages
    upper_edges = np.append(lower_edges[1:], 2 * lower_edges[-1] - lower_edges[-2])

    proportions = sample.proportions
    if sample.sexes == JOINT:
        small_males = by_class[1] * (lower_edges < proportions.males_as_females_below)
        by_sex = {0: by_class[0] + small_males, 1: by_class[1] - small_males}
    elif sample.sexes == FEMALES:
        by_sex = {0: by_class[0]}
    elif sample.sexes == MALES:
        by_sex = {1: by_class[1]}
    else:
        by_sex = {0: by_class.sum(axis=0)}
    binned = [
        into_bins(
            amounts, lower_edges, upper_edges, proportions.lower_edges[proportions.sexes == sex]
        )
        for sex, amounts in by_sex.items()
    ]
    expected = np.concatenate(binned)
    return expected / expected.sum()


# Reference points


@dataclass
class Equilibrium:
    ssb: float
    dead_catch: float
    retained_catch: float

    def times(self, recruits):
        return Equilibrium(
            self.ssb * recruits, self.dead_catch * recruits, self.retained_catch * recruits
        )


def relative_f(run):
    """The fleets' fixed shares of F, by (season, fleet)."""
    points = run.reference_points
    for shares in (points.forecast_relative_f, points.report_relative_f):
        if shares is not None:
            return shares
    shares = np.zeros((len(run.calendar.season_durations), len(run.fleets)))
    for fleet in fishing_fleets(run):
        shares[:, fleet.number - 1] = fleet.catches.rate[-1]
    return shares / shares.sum()


class Equilibria:
    """The stock under one year's conditions for ever, with F a multiple of the fleets' shares."""

    def __init__(self, run, year, ssb_multiplier):
        self.run, self.year, self.ssb_multiplier = run, year, ssb_multiplier
        # For each season, all the fleets as one gear.
        self.gears = []
        for season, shares in enumerate(relative_f(run)):
            together = GearAtAge(0.0, 0.0, 0.0, 0.0)
            for fleet in fishing_fleets(run):
                gear = gear_at_age(run, fleet, year, season)
                share = shares[fleet.number - 1]
                together.dead += share * gear.dead
                together.dead_weight += share * gear.dead_weight
                together.kept_weight += share * gear.kept_weight
            self.gears.append(together)

    def highest_multiplier(self):
        """Under Pope's method no age can lose more than all its fish."""
        return 0.999 / max(gear.dead.max() for gear in self.gears) if self.run.uses_pope else 30.0

    def one_year(self, numbers, multiplier, recruits):
        calendar = self.run.calendar
        seasons = []
        for season, gear in enumerate(self.gears):
            numbers = numbers.copy()
            if season == calendar.settlement_season:
                settlers = recruits * settlers_per_recruit(self.run, self.year)
                numbers[:, calendar.settlement_age] += settlers
            seasons.append(run_season(self.run, self.year, season, numbers, multiplier * gear.dead))
            numbers = seasons[-1].survivors
        return seasons

    def per_recruit(self, multiplier):
        run = self.run
        nothing = np.zeros((run.n_sexes, len(run.ages)))
        survival = self.one_year(nothing + 1, multiplier, recruits=0)[-1].survivors
        new_survivors = self.one_year(nothing, multiplier, recruits=1)[-1].survivors
        numbers = a_year_older(new_survivors)
        for age in run.ages[1:]:
            numbers[:, age] += numbers[:, age - 1] * survival[:, age - 1]
        numbers[:, -1] /= 1 - survival[:, -1]

        seasons = self.one_year(numbers, multiplier, recruits=1)
        ssb = spawning_output(run, self.year, seasons[run.calendar.spawning_season], first_age=0)
        dead_catch = retained_catch = 0.0
        for season, gear in zip(seasons, self.gears, strict=True):
            dead_catch += multiplier * (season.exposed * gear.dead_weight).sum()
            retained_catch += multiplier * (season.exposed * gear.kept_weight).sum()
        return Equilibrium(ssb * self.ssb_multiplier, dead_catch, retained_catch)

    def on_curve(self, multiplier, unfished_per_recruit):
        steepness = self.run.recruitment.steepness
        per_recruit = self.per_recruit(multiplier)
        depletion = (1 - steepness) * unfished_per_recruit / per_recruit.ssb
        share_of_virgin = (4 * steepness - depletion) / (5 * steepness - 1)
        return per_recruit.times(self.run.reference_points.recruits_virgin * share_of_virgin)


def spr_target(run):
    points = run.reference_points
    if points.spr_target is not None:
        return points.spr_target
    steepness = run.recruitment.steepness
    depletion = points.ssb_spr / points.ssb_unfished
    return round((depletion * (5 * steepness - 1) + 1 - steepness) / (4 * steepness), 3)


def reference_points(run, ssb_multiplier):
    """SSB with no fishing, in the first year and the benchmark year; the SPR target; and MSY."""
    points = run.reference_points
    virgin = Equilibria(run, 0, ssb_multiplier).per_recruit(0).ssb
    stock = Equilibria(run, BENCHMARK, ssb_multiplier)
    unfished = stock.per_recruit(0).ssb
    in_curve = virgin if run.recruitment.timevary_bio_4srr else unfished
    highest = stock.highest_multiplier()

    def at(multiplier):
        return stock.on_curve(multiplier, in_curve)

    target = spr_target(run) * unfished
    at_spr = at(brentq(lambda multiplier: stock.per_recruit(multiplier).ssb - target, 0, highest))
    # SS3's "MSY" may be one of its proxies.
    if points.ssb_msy == points.ssb_spr:
        at_msy = at_spr
    elif points.ssb_msy == points.ssb_btgt:
        at_msy = at(brentq(lambda multiplier: at(multiplier).ssb - points.ssb_btgt, 0, highest))
    else:
        # The yield may have a second hump, so look widely before looking closely.
        grid = np.geomspace(1e-3, highest, 60)
        best = np.argmax([at(multiplier).dead_catch for multiplier in grid[:-1]])
        peak = minimize_scalar(
            lambda multiplier: -at(multiplier).dead_catch,
            bounds=(grid[max(best - 1, 0)], grid[best + 1]),
            options={"xatol": 1e-8},
        )
        at_msy = at(peak.x)
    return virgin * points.recruits_virgin, unfished * points.recruits_virgin, at_spr, at_msy


# The comparison with what SS3 printed


def gap(ours, printed):
    """The largest difference, as a share of the printed value."""
    ours, printed = np.atleast_1d(ours), np.atleast_1d(printed)
    return float(np.max(np.abs(ours - printed) / np.maximum(np.abs(printed), 1e-9), initial=0))


def step_gap(run):
    """Each season from its printed numbers, against the next season's, as a share of the sex's."""
    calendar = run.calendar
    n_seasons = len(calendar.season_durations)
    printed = list(run.numbers.reshape(-1, run.n_sexes, len(run.ages)))
    if run.next_numbers is not None:
        printed.append(run.next_numbers)
    gaps = []
    for step, following in enumerate(printed[1:]):
        year, season = divmod(step, n_seasons)
        ours = historical_season(run, year, season, printed[step]).survivors
        if season == n_seasons - 1:
            ours = a_year_older(ours)
        if (season + 1) % n_seasons == calendar.settlement_season:
            ours[:, calendar.settlement_age] = following[:, calendar.settlement_age]
        gaps.append(np.abs(ours - following) / following.sum(axis=1, keepdims=True))
    return float(np.max(gaps))


def recruits_gap(run):
    """The fish that enter, against the recruits of the year in which they were spawned."""
    age, season = run.calendar.settlement_age, run.calendar.settlement_season
    years = range(len(run.years) - age)
    ours = [run.recruitment.recruits[year] * settlers_per_recruit(run, year) for year in years]
    return gap(ours, run.numbers[age:, season, :, age])


def curve_gap(run):
    recruitment, points = run.recruitment, run.reference_points
    steepness = recruitment.steepness
    ssb = recruitment.ssb + 0.1
    crowding = points.ssb_virgin * (1 - steepness) + (5 * steepness - 1) * ssb
    expected = 4 * steepness * points.recruits_virgin * ssb / crowding
    bias = recruitment.bias_adjustment * recruitment.sigma**2 / 2
    recruits = recruitment.with_regime * np.exp(np.nan_to_num(recruitment.deviations - bias))
    return max(gap(expected, recruitment.expected), gap(recruits, recruitment.recruits))


def catches_gap(run, history):
    gaps = []
    for fleet in fishing_fleets(run):
        catches = fleet.catches
        for year, season in np.ndindex(catches.rate.shape):
            gear = gear_at_age(run, fleet, year, season)
            met = catches.rate[year, season] * history[year][season].exposed
            gaps += [
                gap((met * gear.kept_weight).sum(), catches.retained_biomass[year, season]),
                gap((met * gear.dead_weight).sum(), catches.dead_biomass[year, season]),
                gap((met * gear.kept).sum(), catches.retained_numbers[year, season]),
                gap((met * gear.dead).sum(), catches.dead_numbers[year, season]),
            ]
    return float(np.max(gaps))


def indices_gap(run, history):
    gaps = [
        gap(row.catchability * vulnerable(run, history, fleet, row), row.expected)
        for fleet in run.fleets
        for row in fleet.index
        if row.used and not row.super_period and fleet.survey_units in (0, 1, 30, 33)
    ]
    return float(np.max(gaps, initial=0))


def proportions_gap(run, history):
    """The largest difference in a proportion, not as a share of it."""
    gaps = [
        np.abs(expected_proportions(run, history, sample) - sample.proportions.expected).max()
        for sample in run.compositions.samples
        if sample.proportions is not None and not sample.super_period
    ]
    return float(np.max(gaps, initial=0))


def largest_gaps(run):
    """For each name in `TOLERANCES`, the largest gap between our value and SS3's."""
    history = replay(run)
    multiplier = ssb_multiplier(run, history)
    ssb = replayed_ssb(run, history) * multiplier
    # In the first year alone SS3 counts age 0, from numbers that it does not print as that year's.
    first = 1 if run.fecundity[0, 0] > 0 else 0
    biomass = (run.numbers[:, 0] * run.stock_weights[:BENCHMARK]).sum(axis=(1, 2))
    points = run.reference_points
    virgin, unfished, at_spr, at_msy = reference_points(run, multiplier)
    return {
        "step": step_gap(run),
        "recruits": recruits_gap(run),
        "curve": curve_gap(run),
        "ssb": gap(ssb[first:], run.recruitment.ssb[first:]),
        "total biomass": gap(biomass, run.total_biomass),
        "catches": catches_gap(run, history),
        "indices": indices_gap(run, history),
        "proportions": proportions_gap(run, history),
        "unfished": gap([virgin, unfished], [points.ssb_virgin, points.ssb_unfished]),
        "spr target": gap([at_spr.ssb, at_spr.dead_catch], [points.ssb_spr, points.dead_catch_spr]),
        "msy": gap(
            [at_msy.dead_catch, at_msy.retained_catch],
            [points.dead_catch_msy, points.retained_catch_msy],
        ),
        "ssb at msy": gap(at_msy.ssb, points.ssb_msy),
    }
