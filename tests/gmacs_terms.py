"""The data of an invented GMACS 2.20 run, drawn from its stock, and each term of its objective."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from gmacs_run import EDGES, SIZES
from gmacs_stock import CLASSES, FIRST, LOGNORMAL, NORMAL, YEARS, Par, Stock

TOTAL, RETAINED, DISCARDED = 0, 1, 2
BIOMASS, NUMBERS = 1, 2
MULTINOMIAL, ROBUST = 1, 2
INCREMENTS, TAGS_IN_MM, TAGS_IN_CLASSES = 1, 2, 3


@dataclass
class Catch:
    """A series of catches. Sex 0 is both."""

    fleet: int
    seasons: tuple
    sex: int
    type: int
    cv: float
    units: int = BIOMASS
    emphasis: float = 1
    years: tuple = YEARS
    unknown: tuple = ()  # the years whose value is 0
    has_effort: bool = False
    multiplier: float = 1

    def times(self):
        return [(year, season) for year in self.years for season in self.seasons]


@dataclass
class Index:
    """`q` and `added_cv` are each a parameter, or the number of the series that they mirror."""

    fleet: int
    q: Par | int
    added_cv: Par | int
    years: tuple
    season: int = 1
    sexes: tuple = (1,)
    maturity: int = 0
    units: int = BIOMASS
    with_retention: bool = False
    timing: float = 0
    cv: float = 0.12
    lam: float = 1
    emphasis: float = 1


@dataclass
class Sizes:
    """A matrix of size compositions. Those with one `joined` number are fitted together."""

    joined: int
    fleet: int
    season: int
    sex: int
    type: int = TOTAL
    shell: int = 0
    maturity: int = 0
    years: tuple = YEARS
    bins: int = CLASSES
    sample: float = 120
    likelihood: int = MULTINOMIAL
    is_catch: bool = True
    lam: float = 1
    emphasis: float = 1


class Term(NamedTuple):
    value: float
    emphasis: float = 1


def phi(x, sd):
    return np.sum(np.log(sd) + np.log(2 * np.pi) / 2 + np.square(x) / (2 * sd**2))


def prior(par):
    form, p1, p2 = par.prior
    if form == NORMAL:
        return phi(par.value - p1, p2)
    if form == LOGNORMAL:
        return phi(np.log(par.value / p1), p2) + np.log(par.value)
    return np.log(par.high - par.low)


def with_blocks(pars):
    """A set's parameters in the order read: its bases, and then the blocks of each."""
    return [*pars, *(block for par in pars for block in par.blocks)]


def survived(z):
    """The mean share that is alive during a season."""
    return -np.expm1(-z) / z


class Run:
    """A run's stock, its data as rows for the files, and `terms`, a list for each kind."""

    def __init__(self, options):
        self.options = o = options
        self.random = np.random.default_rng(o.seed)
        self.stock = Stock(o, self.random)
        self.catch_rows, self.index_rows, self.growth_rows = [], [], []
        self.size_rows, self.size_fits = [[] for _ in o.sizes], []
        self.parameters = self._parameters()
        joined = range(1, max(own.joined for own in o.sizes) + 1)
        self.terms = {
            "catch": [self._catch(own) for own in o.catches],
            "index": [self._index(own) for own in o.indices],
            "sizes": [self._sizes(number) for number in joined],
            "recruitment": self._recruitment(),
            **self._growth(),
            "penalty": self._penalties(),
            "priors": [Term(self._priors())],
            "initial": [Term(self._initial_structure())],
        }
        self.objective = sum(t.value * t.emphasis for own in self.terms.values() for t in own)

    def _parameters(self):
        """The parameters of the control file, by item, in the order read."""
        o, stock = self.options, self.stock
        level = Par(o.log_recruits, 8, 20, 1)
        self.cells = []
        for at, cell in enumerate(stock.cells.flat if o.initial else []):
            if o.initial == 2 or at != o.reference_cell - 1:
                low, high = (-20, 18) if o.initial == 2 else (-20, 6)
                self.cells.append(Par(cell, low, high, -1 if stock.is_none.flat[at] else 2))
        recruitment = [
            level if o.initial == 0 else Par(16.5),
            Par(stock.log_total, 8, 22, 1 if o.initial == 3 else -1),
            level if o.initial else Par(12),
            *o.recruit_sizes[: 2 * len(o.growth)],
            o.log_sigma_r,
            Par(0.75, 0.2, 1, prior=(3, 3, 2)),
            o.rho,
        ]
        sets = [own.pars for own in o.growth] + [own.molting for own in o.growth]
        rows = [row for row in o.mortality if not row.mirror]
        return {
            "theta": recruitment + self.cells,
            "growth": [par for own in sets for par in with_blocks(own)],
            "m": [par for m in rows for par in (m.base, *m.breaks.values(), *m.base.blocks)],
            "curves": [par for curve in self.curves() for par in with_blocks(curve.pars)],
            "q": [own.q for own in o.indices if isinstance(own.q, Par)],
            "added_cv": [own.added_cv for own in o.indices if isinstance(own.added_cv, Par)],
        }

    def curves(self):
        """Each curve that is no copy of the males', in the control file's order."""
        return [
            getattr(fleet, kind)[sex]
            for kind in ("selectivity", "retention")
            for sex in self.stock.sexes
            for fleet in self.options.fleets
            if sex < len(getattr(fleet, kind))
        ]

    def sexes(self, code):
        return [code - 1] if code else list(self.stock.sexes)

    def vulnerable(self, fleet, kind, year, least=0.0):
        """By (sex, size)."""
        kept = self.stock.retention[year][fleet - 1]
        return self.stock.capture[year][fleet - 1] * [1, kept, 1 - kept + least][kind]

    def _catch(self, series):
        stock, sexes = self.stock, self.sexes(series.sex)
        sd = np.sqrt(np.log(1 + series.cv**2))
        dying = self.options.fleets[series.fleet - 1].dying
        rows, residuals, f_per_effort, inferred = [], [], [], []
        for year, season in series.times():
            exposed = stock.numbers[year][season - 1] * survived(stock.z[year][season - 1])
            exposed = exposed * self.vulnerable(series.fleet, series.type, year)[:, None, None]
            exposed = exposed * (stock.weight[year] if series.units == BIOMASS else 1)
            per_f = exposed.sum(axis=(1, 2, 3))[sexes]
            predicted = per_f @ stock.f[year][season - 1, series.fleet - 1, sexes]
            f = predicted / per_f.sum()
            effort = 500 * f * self.random.lognormal(0, sd) * series.has_effort
            observed = predicted * self.random.lognormal(0, sd) * (year not in series.unknown)
            if observed:
                residuals.append(np.log(observed / predicted))
                f_per_effort += [np.log(f / effort)] if effort else []
            elif effort:
                inferred.append(np.log(effort / f))
            else:
                residuals.append(0)
            rows.append((year, season, observed / series.multiplier, effort, dying))
        residuals += [np.mean(f_per_effort) + own for own in inferred]
        self.catch_rows.append(rows)
        return Term(phi(residuals, sd), series.emphasis)

    def shared(self, series, name):
        """The value of a series' `q` or `added_cv`, which may be another's."""
        own = getattr(series, name)
        return (own if isinstance(own, Par) else getattr(self.options.indices[own - 1], name)).value

    def _index(self, series):
        stock, rows, term = self.stock, [], 0
        added = self.shared(series, "added_cv")
        variance = np.log(1 + series.cv**2) / series.lam + np.log(1 + added**2)
        for sex in series.sexes:
            for year in series.years:
                seen = stock.numbers[year][series.season - 1][sex - 1]
                seen = (
                    seen * self.vulnerable(series.fleet, int(series.with_retention), year)[sex - 1]
                )
                if series.timing:
                    seen = seen * np.exp(
                        -series.timing * stock.z[year][series.season - 1][sex - 1, 0]
                    )
                if series.units == BIOMASS:
                    seen = seen * stock.weight[year][sex - 1]
                if series.maturity and self.options.maturities == 2:
                    seen = seen[series.maturity - 1]
                elif series.maturity:
                    seen = seen * stock.ogive[sex - 1]
                predicted = self.shared(series, "q") * seen.sum()
                residual = self.random.normal(0, np.sqrt(variance))
                term += (np.log(variance) + residual**2 / variance) / 2
                rows.append((year, sex, predicted * np.exp(residual), predicted))
        self.index_rows.append(rows)
        return Term(term, series.emphasis)

    def _predicted_sizes(self, part, year):
        stock = self.stock
        seen = stock.numbers[year][part.season - 1]
        seen = seen * self.vulnerable(part.fleet, part.type, year, least=1e-8)[:, None, None]
        if part.is_catch:
            seen = seen * survived(stock.z[year][part.season - 1][:, :1])
        if part.maturity and self.options.maturities == 2:
            seen = seen[:, [part.maturity - 1]]
        if part.shell:
            seen = seen[:, :, [part.shell - 1]]
        by_size = seen[self.sexes(part.sex)].sum(axis=(0, 1, 2))
        return np.append(by_size[: part.bins - 1], by_size[part.bins - 1 :].sum())

    def _sizes(self, number):
        """Rows are written so that only the run's own rule for joining gives what was drawn."""
        o, term = self.options, 0
        parts = {at: own for at, own in enumerate(o.sizes) if own.joined == number}
        if not parts:
            return Term(0, 0)
        last = parts[max(parts)]
        for year in last.years:
            p = np.concatenate([self._predicted_sizes(own, year) for own in parts.values()])
            p /= p.sum()
            measured = sum(own.sample for own in parts.values())
            counts = self.random.multinomial(round(measured * last.lam * o.size_factor), p)
            observed, n = counts / counts.sum(), 0
            pieces = np.split(observed, np.cumsum([own.bins for own in parts.values()])[:-1])
            for (at, own), shares in zip(parts.items(), pieces, strict=True):
                sample, amounts = own.sample, 100 * shares
                if o.joining == "n x shares":
                    sample, amounts = measured * shares.sum(), (1 + at) * shares / shares.sum()
                elif o.joining == "n x amounts":
                    amounts = amounts / sample
                self.size_rows[at].append((year, sample, amounts))
                n += sample * last.lam * o.size_factor
            self.size_fits.append((min(parts) + 1, number, year, n, observed, p))
            if last.likelihood == MULTINOMIAL:
                term += gammaln(n * observed[observed > 0]).sum() - gammaln(n)
                term -= n * observed @ np.log(p + 1e-8)
            else:
                observed, p = ((own + 1e-8) / (own + 1e-8).sum() for own in (observed, p))
                v = observed * (1 - observed) + 0.1 / len(p)
                near = np.exp(-n * (p - observed) ** 2 / (2 * v))
                term += np.sum(np.log(v / n) / 2 - np.log(near + 0.01))
        return Term(term, last.emphasis)

    def _recruitment(self):
        o, stock = self.options, self.stock
        deviations = np.array(list(stock.deviations.values()))
        if o.build in (30, 31) and len(o.growth) == 2:
            deviations += np.log(2)
        ramp = np.interp([FIRST] + [FIRST + 1] * (len(YEARS) - 1), o.ramp, [0, 1, 1, 0])
        sigma = np.exp(o.log_sigma_r.value)
        residuals = deviations - o.rho.value * np.append(0, deviations[:-1]) + ramp * sigma**2 / 2
        logits = [stock.logits[year] for year in stock.recruit_years]
        return [
            Term(phi(residuals, sigma)),
            Term(0),
            Term(phi(logits, 2) * (o.sex_ratio_phase > 0)),
        ]

    def _growth(self):
        o, tagging, increments = self.options, [0, 0], [0, 0]
        for sex in self.stock.sexes:
            if o.growth_data == INCREMENTS:
                increments[sex] = self._increments(sex)
            elif o.growth_data:
                tagging[sex] = self._tagging(sex)
        if o.growth_data == INCREMENTS and o.build == 22:
            tagging[0] = sum(increments)
        return {
            "tagging": [Term(own, o.tagging_emphasis) for own in tagging],
            "increments": [Term(own if o.build >= 23 else 0) for own in increments],
        }

    def _increments(self, sex):
        alpha, beta, _ = self.stock.values(self.options.growth[sex].pars, FIRST)
        sizes, residuals = self.random.uniform(62, 105, 20), self.random.normal(0, 0.1, 20)
        for size, residual in zip(sizes, residuals, strict=True):
            self.growth_rows.append((size, sex + 1, (alpha - beta * size) * np.exp(residual), 0.1))
        return phi(residuals, 0.1)

    def _tagging(self, sex):
        """The first fleet returns the tags, some years apart so as to meet its blocks."""
        stock, term = self.stock, 0
        molting, in_mm = stock.molting(sex, FIRST), self.options.growth_data == TAGS_IN_MM
        for years, year in ((1, 2004), (2, 2012), (3, 2013)):
            period = stock.period(self.options.growth[sex].group, year)
            moves = molting[:, None] * stock.matrices[sex][period] + np.diag(1 - molting)
            for released in range(4):
                seen = np.linalg.matrix_power(moves, years)[released] * stock.capture[year][0, sex]
                seen /= seen.sum()
                counts = self.random.multinomial(25, seen)
                term -= counts @ np.log(seen + 1e-5)
                for found in np.flatnonzero(counts):
                    before, after = released + 1, found + 1
                    if in_mm:
                        before, after = EDGES[released] + 2, SIZES[found] + 4
                    self.growth_rows.append(
                        (before, sex + 1, after, years, period + 1, 1, year, counts[found])
                    )
        return term

    def _priors(self):
        return sum(prior(par) for own in self.parameters.values() for par in own if par.phase > 0)

    def _initial_structure(self):
        squares = sum(cell.value**2 for cell in self.cells if cell.phase > 0)
        return squares if self.options.initial == 3 else 0

    def _penalties(self):
        o, stock = self.options, self.stock
        values = dict.fromkeys(range(1, 14), 0.0)
        mean_f = np.mean(list(stock.f.values()), axis=0)
        for k, fleet in enumerate(o.fleets):
            males = np.array(list(stock.f_deviations[k].values()) or [0])
            females = np.array(list(stock.female_deviations[k].values()) or [0])
            w1, w2, w3, w4 = fleet.weights
            values[1] += w1 * males.mean() ** 2 + w2 * females.mean() ** 2
            values[11] += w3 * males @ males
            values[12] += w4 * females @ females
            start_f, start_ratio, _, last_sd = self.f_settings(fleet)
            for sex, target in zip(stock.sexes, (start_f, start_ratio + 1e-14), strict=False):
                for mean in mean_f[:, k, sex]:
                    values[2] += phi(np.log(mean / target), last_sd) if mean else 0
        values[6] = phi(np.diff(list(stock.deviations.values())), 1)
        if len(o.growth) == 2:
            males, females = np.sum(list(stock.recruits.values()), axis=0)
            values[7] = np.log(females / males) ** 2
        for curve in self.curves():
            for year in stock.periods(curve.pars[0].group) if curve.form == 0 else []:
                values[9] += phi(np.diff(np.log(stock.values(curve.pars, year))), 1)
        values[10] = phi(np.diff(stock.cells), 1)
        return [Term(*own) for own in zip(values.values(), o.penalty_weights, strict=True)]

    def f_settings(self, fleet):
        """The starts of F and of the female ratio, and the early and last SD about them."""
        names = [own.name for own in self.options.fleets]
        is_estimated = bool(self.stock.female_deviations[names.index(fleet.name)])
        return 0.8 * fleet.f, fleet.female_ratio * (1.2 if is_estimated else 1), 0.5, 4.0
