"""What is read from a Stock Synthesis (SS3) run.

Everything is in SS3's own units: numbers are thousands, weights kg, biomass tonnes, lengths cm,
and times years. The arrays are read-only. Their axes are named as follows.

- `year` is the history, `Run.years`.
- `year + 1` is the history and then one more row, for the benchmark year: the conditions of the
  reference points. So row -1 is the benchmark year, and row -2 is the last year.
- `sex` has females first. `age` starts at 0, and `length` ascends.

Seasons, sub-seasons and sexes count from 0, so that they index the arrays. Fleets and ageing keys
keep SS3's numbers, which count from 1. Months count from 1.0, which is 1 January.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from mse.common.arrays import Array, read_only

Kind = Literal["length", "age"]

# Types of fleet.
CATCH_FLEET, BYCATCH_FLEET, SURVEY = 1, 2, 3
# Which sexes a sample holds.
POOLED, FEMALES, MALES, JOINT = 0, 1, 2, 3
# Which part of the catch a sample holds.
WHOLE_CATCH, DISCARDED, KEPT = 0, 1, 2


class _Locked:
    """Locks its arrays, as one array may serve several fields."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                read_only(value)


@dataclass(frozen=True, eq=False)
class Calendar(_Locked):
    """The seasons, and when fish spawn and settle."""

    season_durations: Array  # (season); they sum to 1
    n_subseasons: int  # in each season; the middle one is n_subseasons // 2
    spawning_season: int
    spawning_time: float  # from the start of that season
    # If not printed, spawning is put at the start of the season of the `Fecund` rows.
    spawning_is_printed: bool
    settlement_season: int
    settlement_age: int
    settlement_time: float  # from the start of that season; may be below 0


@dataclass(frozen=True, eq=False)
class Recruitment(_Locked):
    """The Beverton-Holt curve, and the columns of SPAWN_RECRUIT by year of spawning."""

    steepness: float
    sigma: float
    autocorrelation: float
    fraction_female: float  # as printed, even in a one-sex run
    timevary_bio_4srr: bool  # False if not printed
    ssb: Array  # (year) SpawnBio
    expected: Array  # (year) exp_recr
    with_regime: Array  # (year)
    recruits: Array  # (year) pred_recr
    # These three are NaN in years with no deviation, where SS3 leaves them blank.
    deviations: Array  # (year) dev
    bias_adjustment: Array  # (year) biasadjuster
    mature_biomass: Array  # (year) mature_bio; 0 with empirical weights


@dataclass(frozen=True, eq=False)
class ReferencePoints(_Locked):
    """SS3's own reference points. Those that are absent, or not above 0, are None."""

    ssb_virgin: float
    recruits_virgin: float
    ssb_unfished: float | None
    recruits_unfished: float | None  # recruits_virgin, unless the curve varies in time
    ssb_spr: float | None
    dead_catch_spr: float | None
    ssb_btgt: float | None
    dead_catch_btgt: float | None
    ssb_msy: float | None
    dead_catch_msy: float | None
    retained_catch_msy: float | None
    spr_target: float | None  # from Forecast-report.sso
    # Both are (season, fleet), with a column for every fleet, surveys too.
    forecast_relative_f: Array | None  # Bmark_relF, from Forecast-report.sso
    report_relative_f: Array | None  # the benchmark year's F / Asel2, scaled to sum to 1


@dataclass(frozen=True, eq=False)
class Lengths(_Locked):
    """The population's length bins, and how fish of each age are spread over them."""

    lower_edges: Array  # (length)
    midpoints: Array  # (length)
    weights: Array | None  # (sex, length), the last year's; None only with empirical weights
    keys: Array  # (season, sub-season, sex, age, length), the last year's
    key_means: Array  # (season, sub-season, sex, age)
    key_sds: Array  # (season, sub-season, sex, age)
    means: Array  # (year + 1, season, sub-season, sex, age)


@dataclass(frozen=True, eq=False)
class AgeingKey(_Locked):
    """The chance that a fish of each true age is read as each age. Both sexes share it."""

    read_ages: Array  # (read age), ascending; the end ones take the tails
    chances: Array  # (age, read age)


@dataclass(frozen=True, eq=False)
class LengthGear(_Locked):
    """A fleet's rows of LEN_SELEX. Each is (year + 1, sex, length)."""

    selected: Array  # Lsel; 1 if not printed
    kept: Array  # Keep; `selected` if not printed
    dead: Array  # Dead; `selected` if not printed


@dataclass(frozen=True, eq=False)
class Gear(_Locked):
    """A fleet's rows of AGE_SELEX and LEN_SELEX."""

    selectivity: Array  # (year + 1, season, sex, age) Asel2: by age and length together
    body_weights: Array  # (year + 1, season, sex, age) bodywt
    age_selectivity: Array  # (year + 1, sex, age) Asel
    age_retention: Array  # (year + 1, sex, age) Aret; 1 if not printed
    age_discard_mortality: Array  # (year + 1, sex, age) Amort; 1 if not printed
    by_length: LengthGear | None  # None just when `Run.lengths` is


@dataclass(frozen=True, eq=False)
class Catches(_Locked):
    """A fleet's columns of CATCH. Each is (year, season)."""

    rate: Array  # F: a yearly rate, or with Pope's method the season's harvest rate
    observed: Array  # Obs: landings, in the fleet's catch units
    se: Array  # on the log scale; NaN if blank
    retained_biomass: Array
    dead_biomass: Array
    retained_numbers: Array
    dead_numbers: Array


@dataclass(frozen=True)
class IndexRow:
    """A row of INDEX_2. Numbers may be NaN only if it is unused, or in unusual survey units."""

    year: int
    season: int
    subseason: int
    month: float  # from Yr.frac where there is no Month
    observed: float
    expected: float
    catchability: float  # Eff_Q
    vulnerable: float  # Vuln_bio
    se: float
    used: bool
    super_period: bool


@dataclass(frozen=True, eq=False)
class Fleet:
    """A fishing fleet or a survey."""

    number: int
    name: str
    type: int  # CATCH_FLEET, BYCATCH_FLEET or SURVEY
    timing: float  # below 0: its samples see the fish exposed over the whole season
    catch_units: int  # 1 tonnes, 2 thousands
    survey_units: int  # 0 numbers, 1 biomass, 30 SSB, 33 recruits; there are others
    survey_error: float  # 0 lognormal, -1 normal, above 0 Student's t
    gear: Gear
    catches: Catches | None  # None for a survey
    index: tuple[IndexRow, ...]


@dataclass(frozen=True, eq=False)
class Proportions(_Locked):
    """A sample's bins, with SS3's padding removed. Each array is (bin), and females come first.

    Each sex's end bins take its tails. `observed` and `expected` each sum to 1 over all bins.
    """

    sexes: Array  # each bin's sex; 0 in a pooled sample
    lower_edges: Array  # lengths, or read ages
    observed: Array
    expected: Array
    # In a joint sample, males below this length or read age are counted as females. Usually 0.
    males_as_females_below: float


@dataclass(frozen=True, eq=False)
class Sample:
    """One composition of lengths, or of ages over the whole range of lengths."""

    kind: Kind
    year: int
    season: int
    subseason: int
    month: float  # from Yr.frac where there is no Month
    fleet: int
    sexes: int  # POOLED, FEMALES, MALES or JOINT
    part: int  # WHOLE_CATCH, DISCARDED or KEPT
    ageing_key: int | None  # a key of `Run.ageing_keys`; None for lengths
    size: float  # Nsamp_adj
    used: bool  # False if SS3 skipped it
    super_period: bool
    proportions: Proportions | None  # None without CompReport.sso


@dataclass(frozen=True, eq=False)
class Compositions(_Locked):
    """All the samples of lengths and ages, in the order printed."""

    samples: tuple[Sample, ...]
    has_proportions: bool  # whether there was a CompReport.sso
    # By fleet number, how many age samples are conditional on length. They are not in `samples`.
    conditional_counts: dict[int, int]
    # The lower edges of the data's bins, where printed. A sample may use fewer.
    length_bins: Array | None
    age_bins: Array | None


@dataclass(frozen=True)
class Fitting:
    """How the run was fitted."""

    # The factors on its likelihoods, by "index", "length" or "age" and then by fleet. Usually 1.
    lambdas: dict[tuple[str, int], float]
    estimates_mortality: bool

    def weight_key(self, kind: str, fleet: int) -> dict[str, float]:
        """Return the key that gives a study's series the same weight, if that is not 1."""
        weight = self.lambdas.get((kind, fleet), 1.0)
        return {} if weight == 1 else {"weight": weight}


@dataclass(frozen=True, eq=False)
class Run(_Locked):
    """One SS3 run, of one area, growth pattern and settlement."""

    files: tuple[Path, ...]  # those that were read, Report.sso first
    version: str
    years: Array
    ages: Array  # the last is a plus group
    n_sexes: int
    calendar: Calendar
    uses_pope: bool
    has_empirical_weights: bool
    numbers: Array  # (year, season, sex, age), at the start of each season
    next_numbers: Array | None  # (sex, age), at the start of the first forecast year
    natural_mortality: Array  # (year + 1, season, sex, age), as yearly rates
    fecundity: Array  # (year + 1, age) Fecund, as printed even at age 0
    stock_weights: Array  # (year + 1, sex, age), at the start of the year
    total_biomass: Array  # (year) Bio_all, at the start of the year
    recruitment: Recruitment
    reference_points: ReferencePoints
    fleets: tuple[Fleet, ...]  # in the order of their numbers
    lengths: Lengths | None  # None only with empirical weights
    ageing_keys: dict[int, AgeingKey]
    compositions: Compositions
    fitting: Fitting
    notes: tuple[str, ...]  # whole sentences: what was assumed, or left out
