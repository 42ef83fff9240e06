"""The stock of an invented GMACS 2.20 run: its options, and the numbers that follow from them.

Sexes, fleets, seasons and classes count from 1 in the options, as in GMACS's files, and from 0 in
arrays. Numbers are single crab by (sex, maturity, shell, size), with mature and new shell first.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import brentq
from scipy.stats import gamma

from gmacs_run import EDGES, SIZES

FIRST, LAST = 2001, 2015
YEARS = range(FIRST, LAST + 1)
AND_NEXT = range(FIRST, LAST + 2)
CLASSES = len(SIZES)
SHARES = [0.2, 0.1, 0.3, 0.4]  # of M. SSB is taken as the last season starts; growth ends it.
SPIN_UP = 120
EVERY, NONE = 5, 6  # the flat curves, by their codes before 2.20.29
NORMAL, LOGNORMAL = 1, 2


@dataclass
class Par:
    """A parameter. `blocks` has its value in each block of the block group `group`."""

    value: float
    low: float = -100
    high: float = 200
    phase: int = -1
    prior: tuple = (0, 0, 999)
    group: int = 0
    blocks: tuple = ()
    relative: bool = False

    @property
    def start(self):
        """A search starts away from the truth."""
        return self.value + 0.1 * (self.high - self.value) * (self.phase > 0)


@dataclass
class Curve:
    """A selectivity or retention. A negative form mirrors that fleet's."""

    form: int
    pars: tuple = ()
    scale_to_1: bool = False
    scale_at: int = 0
    table: np.ndarray | None = None

    def at(self, values, year):
        match self.form, values:
            case 0, _:
                curve = np.array(values)
            case 2, (midpoint, spread):
                curve = 1 / (1 + np.exp(-(SIZES - midpoint) / spread))
            case 3, (l50, l95):
                curve = 1 / (1 + np.exp(-np.log(19) * (SIZES - l50) / (l95 - l50)))
            case 8, (midpoint, slope, *extra):
                curve = 1 / (1 + np.exp(slope * (SIZES - midpoint)))
                curve[: len(extra)] = extra
            case 10, (slope,):
                curve = 1 / (1 + np.exp(slope * (SIZES[-1] - SIZES)) / 999)
            case 11, _:
                return self.table[year - FIRST].clip(1e-10, 1 - 1e-10)
            case _:
                return np.full(CLASSES, {EVERY: 1 - 1e-8, NONE: np.exp(-100)}[self.form])
        at = CLASSES if self.scale_to_1 else self.scale_at
        return curve / curve[at - 1] if at else curve


@dataclass
class Fleet:
    """Curves are listed by sex; females take the males' if there is just one."""

    name: str
    selectivity: list
    retention: list = field(default_factory=lambda: [Curve(NONE)])
    f: float = 0
    female_ratio: float = 1
    dying: float = 0.8
    directed: bool = False
    within: int = 0
    weights: tuple = (1, 0.5, 0.3, 0.2)  # w1-w4


@dataclass
class Growth:
    """One sex's growth. Given tables are listed by period, and a matrix is (from, to)."""

    matrix: int
    increment: int
    pars: tuple = ()
    group: int = 0
    tables: tuple = ()
    molting: tuple = ()  # mu and cv, or none if every crab molts
    maturing: tuple = ()
    maturing_group: int = 0
    largest: int = CLASSES
    recruit_classes: int = 3


@dataclass
class Mortality:
    """M of one sex and maturity. `breaks` holds a parameter under each break's class."""

    base: Par | None = None
    relative_to: int = 0
    breaks: dict = field(default_factory=dict)
    mirror: int = 0
    multiplies: bool = False  # the block function
    follows: int = 0


def admb_normal_cdf(x):
    """Abramowitz and Stegun 26.2.17."""
    t = 1 / (1 + 0.2316419 * abs(x))
    series = np.polyval([1.330274429, -1.821255978, 1.781477937, -0.356563782, 0.319381530, 0], t)
    tail = np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi) * series
    return np.where(x > 0, 1 - tail, tail)


def growth_matrix(growth, values):
    *mean, scale = values
    if growth.increment == 1:
        increments = mean[0] - mean[1] * SIZES
    elif growth.increment == 3:
        increments = np.array(mean)
    else:
        increments, scale = np.exp(mean[0]) * SIZES ** mean[1] - SIZES, np.exp(scale)
    matrix, top = np.zeros((CLASSES, CLASSES)), growth.largest
    for i in range(top):
        size, step, breaks = SIZES[i], increments[i], EDGES[i : top + 1]
        if growth.matrix == 3:
            below = [0, *gamma.cdf(breaks[1:-1] - size, step / scale, scale=scale), 1]
        elif growth.matrix == 4:
            below = gamma.cdf(breaks, (size + step) / scale, scale=scale)
        else:
            below = [0, *admb_normal_cdf((breaks[1:-1] - size - step) / scale), 1]
        matrix[i, i:top] = np.diff(below) / (below[-1] - below[0])
    return matrix


class Stock:
    """Draws the deviations of a run's options, and steps its stock through the years."""

    def __init__(self, options, random):
        self.options = o = options
        self.sexes = range(len(o.growth))
        self.shape = (len(o.growth), o.maturities, o.shells, CLASSES)
        self.ogive = np.array([1.0 * (size < SIZES) for size in (90, 80)][: len(o.growth)])
        self.weight = {year: self._weight(year) for year in AND_NEXT}
        self.m = {year: self._mortality(year) for year in AND_NEXT}
        self.capture = {year: self._curves("selectivity", year) for year in AND_NEXT}
        self.retention = {year: self._curves("retention", year) for year in AND_NEXT}
        self.matrices = [self._matrices(growth) for growth in o.growth]
        self._draw_recruits(random)
        self._draw_f(random)
        numbers = self._first_numbers(random)
        self.numbers, self.z, self.ssb = {}, {}, {}
        for year in YEARS:
            dead, _ = self.rates(self.f[year], self.capture[year], self.deadly(year))
            self.z[year] = self.total(self.m[year], dead)
            *self.numbers[year], numbers = self.step(numbers, self.z[year], year)
            self.ssb[year] = self.spawning(self.numbers[year][-1], year)
        self.numbers[LAST + 1] = [numbers]

    def block(self, group, year):
        """The block of a group that holds a year, or None."""
        spans = self.options.groups[group - 1] if group else []
        holding = [at for at, (first, last) in enumerate(spans) if first <= year <= (last or LAST)]
        return holding[0] if holding else None

    def periods(self, group):
        """The first year of each period that a block group makes."""
        firsts = {}
        for year in AND_NEXT:
            firsts.setdefault(self.block(group, year), year)
        return list(firsts.values())

    def period(self, group, year):
        blocks = [self.block(group, first) for first in self.periods(group)]
        return blocks.index(self.block(group, year))

    def values(self, pars, year):
        values = []
        for par in pars:
            block = self.block(par.group, year)
            own = par if block is None else par.blocks[block]
            values.append(par.value * np.exp(own.value) if own.relative else own.value)
        return values

    def allometry(self, sex, maturity):
        return 5e-10 * (1 - 0.1 * sex - 0.05 * maturity), 3.1

    def _weight(self, year):
        weight = np.zeros((*self.shape[:2], 1, CLASSES))
        for sex, maturity in np.ndindex(self.shape[:2]):
            u, v = self.allometry(sex, maturity)
            weight[sex, maturity] = u * SIZES**v
        return weight * (1 + 0.05 * np.sin(year) * (self.options.weight_form == 3))

    def _mortality(self, year):
        bases, rows = [], []
        for row in self.options.mortality:
            if row.mirror:
                bases.append(bases[row.mirror - 1])
                rows.append(rows[row.mirror - 1])
                continue
            base = row.base.value
            if row.relative_to:
                base = bases[row.relative_to - 1] * np.exp(base)
            m = np.full(CLASSES, base)
            for first_class, par in row.breaks.items():
                m[first_class - 1 :] = par.value
            if (block := self.block(row.base.group, year)) is not None:
                value = row.base.blocks[block].value
                m = m * np.exp(value) if row.multiplies else np.full(CLASSES, value)
            if row.follows:
                m = rows[row.follows - 1] * base / bases[row.follows - 1]
            bases.append(base)
            rows.append(m)
        return np.reshape(rows, (*self.shape[:2], 1, CLASSES))

    def _curves(self, kind, year):
        """By (fleet, sex, size)."""
        fleets = self.options.fleets
        own = np.zeros((len(fleets), len(self.sexes), CLASSES))
        for k, sex in np.ndindex(own.shape[:2]):
            curve = getattr(fleets[k], kind)[-sex]
            if curve.form < 0:
                own[k, sex] = own[-curve.form - 1, sex]
            else:
                own[k, sex] = curve.at(self.values(curve.pars, year), year)
        if kind == "retention":
            return own
        return np.array(
            [own[k] * (own[f.within - 1] if f.within else 1) for k, f in enumerate(fleets)]
        )

    def _matrices(self, growth):
        if growth.matrix == 1:
            return growth.tables
        firsts = self.periods(growth.group)
        return [growth_matrix(growth, self.values(growth.pars, year)) for year in firsts]

    def molting(self, sex, year):
        if not (pars := self.options.growth[sex].molting):
            return np.ones(CLASSES)
        mu, cv = self.values(pars, year)
        return 1 / (1 + np.exp((SIZES - mu) / (mu * cv)))

    def maturing(self, sex, year):
        growth = self.options.growth[sex]
        return growth.maturing[self.period(growth.maturing_group, year)]

    def _draw_recruits(self, random):
        o, sexes = self.options, len(self.sexes)
        self.recruit_years = range(o.deviation_years[0] or FIRST, o.deviation_years[1] + 1)
        count = len(self.recruit_years)
        logits = random.normal(0, 0.3, count) * (o.sex_ratio_phase > 0)
        self.deviations, self.logits = dict.fromkeys(YEARS, 0.0), dict.fromkeys(YEARS, 0.0)
        self.deviations.update(zip(self.recruit_years, random.normal(0, 0.45, count), strict=True))
        self.logits.update(zip(self.recruit_years, logits - logits.mean(), strict=True))
        self.recruits = {}
        for year in YEARS:
            male = 1 / (1 + np.exp(-self.logits[year]))
            shares = np.array([male, 1 - male] if sexes == 2 else [1])
            self.recruits[year] = sexes * np.exp(o.log_recruits + self.deviations[year]) * shares
        self.recruit_sizes = np.zeros((sexes, CLASSES))
        for sex, growth in enumerate(o.growth):
            a, b, *offsets = [par.value for par in o.recruit_sizes]
            if sex:
                a, b = a * np.exp(offsets[0]), b * np.exp(offsets[1])
            shares = np.diff(gamma.cdf(EDGES, a / b, scale=b))[: growth.recruit_classes]
            self.recruit_sizes[sex, : len(shares)] = shares / shares.sum()

    def _draw_f(self, random):
        """F by year is (season, fleet, sex). Deviations are by fleet, under (year, season)."""
        o = self.options
        self.f = {year: np.zeros((len(SHARES), len(o.fleets), len(self.sexes))) for year in YEARS}
        self.f_deviations, self.female_deviations = [], []

        def drawn(series, sd):
            times = sorted({time for own in series for time in own.times()})
            draws = random.normal(0, sd, len(times))
            off_centre = 0.002 - draws.sum() / max(len(times), 1)  # so that penalty 1 is not 0
            return dict(zip(times, draws + off_centre, strict=True))

        for k, fleet in enumerate(o.fleets):
            series = [own for own in o.catches if own.fleet == k + 1]
            males, females = drawn(series, 0.35), drawn([s for s in series if s.sex == 2], 0.2)
            self.f_deviations.append(males)
            self.female_deviations.append(females)
            for (year, season), deviation in males.items():
                ratios = [1, fleet.female_ratio * np.exp(females.get((year, season), 0))]
                f = fleet.f * np.exp(deviation) * np.array(ratios[: len(self.sexes)])
                self.f[year][season - 1, k] = f

    def _first_numbers(self, random):
        """Also sets `cells` and `log_total`, the parameters of the first year."""
        o, numbers = self.options, np.zeros(self.shape)
        dead, _ = self.rates(self.f[FIRST], self.capture[FIRST], self.deadly(FIRST))
        z = self.total(self.m[FIRST], dead * (o.initial != 0))
        recruits = np.full(len(self.sexes), np.exp(o.log_recruits) / len(self.sexes))
        for _ in range(SPIN_UP - 1 if o.initial == 0 else 20):
            numbers = self.step(numbers, z, FIRST, recruits)[-1]
        self.cells, self.log_total = np.zeros(self.shape), 15.0
        if o.initial == 0:
            return numbers
        self.is_none = numbers < 100
        cells = np.log(numbers.clip(100) * len(self.sexes)) + random.normal(0, 0.2, self.shape)
        if o.initial == 3:
            self.log_total = np.log(np.exp(cells).sum())
            cells -= cells.flat[o.reference_cell - 1]
        self.cells = np.where(self.is_none, -15, cells)
        numbers = np.exp(self.cells)
        return numbers if o.initial == 2 else np.exp(self.log_total) * numbers / numbers.sum()

    def deadly(self, year):
        """Selectivity times the share of captures that die. No discards die in a closed year."""
        is_open = self.f[year].any(axis=(0, 2))
        dying = (is_open * [fleet.dying for fleet in self.options.fleets])[:, None, None]
        return self.capture[year] * (self.retention[year] + (1 - self.retention[year]) * dying)

    def rates(self, f, capture, deadly):
        """The rates of death and of capture from fishing, by season, shaped like numbers."""
        return [np.einsum("jks,ksc->jsc", f, own)[:, :, None, None] for own in (deadly, capture)]

    def total(self, m, fishing):
        return [share * m + rate for share, rate in zip(SHARES, fishing, strict=True)]

    def step(self, numbers, z, year, recruits=None):
        """The numbers at the start of each season, and of the next year."""
        moments = [numbers]
        for rate in z:
            moments.append(moments[-1] * np.exp(-rate))
        before, after = moments.pop(), np.zeros(self.shape)
        for sex, growth in enumerate(self.options.growth):
            growing, molting = before[sex, -1].sum(axis=0), self.molting(sex, year)
            grown = growing * molting @ self.matrices[sex][self.period(growth.group, year)]
            if self.options.maturities == 2:
                after[sex, 0, 0] = before[sex, 0, 0] + grown * self.maturing(sex, year)
                grown = grown * (1 - self.maturing(sex, year))
            after[sex, -1, 0] += grown
            after[sex, -1, -1] += growing * (1 - molting)
        recruits = self.recruits[year] if recruits is None else recruits
        after[:, -1, 0] += recruits[:, None] * self.recruit_sizes
        return [*moments, after]

    def spawning(self, numbers, year):
        mature = (numbers * self.weight[year])[:, 0].sum(axis=1)
        by_sex = (mature * (self.ogive if self.options.maturities == 1 else 1)).sum(axis=1)
        share = self.options.male_weight
        return by_sex @ [share, 1 - share][: len(by_sex)]

    def reference_points(self):
        """Tier 4: B_MSY, each fleet's F_MSY and F_OFL, and the OFL in GMACS's form."""
        o = self.options
        span = range(o.mean_years[0], o.mean_years[1] + 1)
        mean_f, m, capture = (
            np.mean([own[year] for year in span], axis=0) for own in (self.f, self.m, self.capture)
        )
        deadly = np.mean([self.deadly(year) for year in span], axis=0)
        mean_f = mean_f[:, :, 0]
        directed = np.array([fleet.directed for fleet in o.fleets])
        shares = mean_f * directed / (mean_f * directed).sum()
        ratios = np.array([[1, fleet.female_ratio][: len(self.sexes)] for fleet in o.fleets])
        bmsy, fmsy = np.mean(list(self.ssb.values())), o.mortality[0].base.value

        def fished(f):
            rates = np.where(directed, f * shares, mean_f)[:, :, None] * ratios
            dead, captured = self.rates(rates, capture, deadly)
            *moments, _ = self.step(self.numbers[LAST + 1][0], self.total(m, dead), LAST)
            z2 = np.array(self.total(m, captured))
            ofl = (np.array(moments) * self.weight[LAST] * dead * -np.expm1(-z2) / z2).sum()
            return self.spawning(moments[-1], LAST) / bmsy, ofl

        f_ofl = brentq(lambda f: f - fmsy * min(1, (fished(f)[0] - 0.1) / 0.9), 0, 2, xtol=1e-13)
        by_fleet = [np.where(directed, f * shares, mean_f).sum(axis=0) for f in (fmsy, f_ofl)]
        return bmsy, *by_fleet, fished(f_ofl)[1]
