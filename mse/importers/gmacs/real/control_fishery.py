"""Reads the second half of a 2.20 control file: gear, indices, fishing rates and weights."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mse.common.arrays import Array
from mse.common.input_limits import MAX_GMACS_ROWS
from mse.importers.gmacs.real.rows import UNIFORM, Parameter, Rows, Varying
from mse.importers.gmacs.tokens import FormatError

FREE, BY_SPREAD, BY_L95, FALLING, BY_SLOPE, TABLE = 0, 2, 3, 8, 10, 11  # forms of a curve
_FLAT = (5, 6)
_ARGUMENTS = {
    BY_SPREAD: ["midpoint", "spread"],
    BY_L95: ["l50", "l95"],
    FALLING: ["midpoint", "slope"],
    BY_SLOPE: ["slope"],
}
_OTHER_CURVES = {
    1: "a curve of coefficients",
    **dict.fromkeys((4, 7), "a double-normal curve"),
    **dict.fromkeys((9, 12), "a spline"),
    13: "a stacked logistic curve",
    14: "an ascending normal curve",
}
_OTHER_LIKELIHOODS = {
    0: "a composition with no likelihood",
    5: "the Dirichlet likelihood",
    6: "the Dirichlet-multinomial likelihood",
}
_NEARLY_ALL = 1 - 1e-8
PENALTY_COUNT = 13


class Curve(NamedTuple):
    """One sex's selectivity or retention. A mirror or a copy is the very same object."""

    name: str
    form: int
    parameters: list[Varying]
    level: float | None = None  # of a flat curve
    table: Array | None = None  # (year, size), to the year after the last
    scale_at: int | None = None  # the class, from 0, in which it is scaled to 1


class Gear(NamedTuple):
    """One of GMACS's fleets, be it a fishery or a survey. The lists are by sex."""

    selectivity: list[Curve]
    retention: list[Curve]
    retains: list[bool]
    within: int | None  # the fleet, from 0, whose selectivity multiplies this one's


class Index(NamedTuple):
    """How one series of indices is fitted."""

    variance_divisor: float  # GMACS's lambda
    emphasis: float
    catchability: Parameter
    added_cv: Parameter


class Fishing(NamedTuple):
    """One fleet's fishing rate. Bounds are of logs."""

    line: int
    start: float
    female_ratio: float
    sd: float  # of the penalty on its mean over all years
    phase: int
    female_phase: int
    mean_bounds: list[float]
    deviation_bounds: list[float]
    female_bounds: list[float]


class Matrix(NamedTuple):
    """How one matrix of size compositions is fitted."""

    is_robust: bool  # or else multinomial
    joined: int  # the number, from 0, of the series that it is part of
    is_of_catch: bool  # or else of a survey
    sample_multiplier: float  # GMACS's lambda
    emphasis: float
    q_series: int | None


class Emphasis(NamedTuple):
    tagging: float
    catches: list[float]
    fleets: list[list[float]]  # of mean F deviations and mean female ones, then of their squares
    penalties: list[float]


def read_gears(rows: Rows) -> list[Gear]:
    """Read every fleet's options of selectivity and retention, their parameters, and any tables."""
    tokens, data = rows.tokens, rows.data
    fleets = range(len(data.fleets))

    def by_sex_and_fleet(read: Callable[[int], int | None]) -> list[list[int]]:
        return [[read(fleet) or 0 for fleet in fleets] for _ in data.sexes]

    def flags(what: str) -> list[int]:
        return tokens.integers(len(fleets), what, 0, 1)

    def read_form(fleet: int) -> int:
        mirrors = [-(other + 1) for other in range(fleet)]
        later = {-(other + 1): "a mirror of a later fleet" for other in fleets[fleet:]}
        forms = (FREE, *_ARGUMENTS, *_FLAT, TABLE, *mirrors)
        return rows.option("the form of a curve", forms, _OTHER_CURVES | later)

    selects_by_sex = flags("whether selectivity is by sex")
    selectivity_forms = by_sex_and_fleet(read_form)
    within = tokens.integers(len(fleets), "the fleet within which one lies", 0, len(fleets))
    if any(within[outer - 1] for outer in within if outer):
        raise tokens.error("a fleet within one that is itself within another is not supported")
    extras = by_sex_and_fleet(lambda _: tokens.integer("a number of extras", 0, data.classes))
    is_scaled = [flags("whether selectivity is scaled to 1") for _ in data.sexes]
    scale_at = by_sex_and_fleet(lambda _: tokens.integer("the class of scaling", 0, data.classes))
    scale_at = np.where(is_scaled, data.classes, scale_at).tolist()

    retains_by_sex = flags("whether retention is by sex")
    retention_forms = by_sex_and_fleet(read_form)
    retains = [flags("whether a fleet retains a sex") for _ in data.sexes]
    none = by_sex_and_fleet(lambda _: rows.absent("an extra parameter of retention"))
    by_sex_and_fleet(lambda _: rows.absent("an estimated maximum of retention"))

    selectivity = _read_curves(
        rows, "selectivity", selects_by_sex, selectivity_forms, extras, scale_at
    )
    retention = _read_curves(rows, "retention", retains_by_sex, retention_forms, none, none)
    tabled = {
        id(curve): curve for part in (selectivity, retention) for sex in part for curve in sex
    }
    for curve in tabled.values():
        if curve.table is not None:
            curve.table.flat[:] = tokens.numbers(curve.table.size, f"a value of {curve.name}")
            curve.table.clip(1e-10, 1 - 1e-10, out=curve.table)
    return [
        Gear(
            selectivity=[of_sex[fleet] for of_sex in selectivity],
            retention=[of_sex[fleet] for of_sex in retention],
            retains=[bool(of_sex[fleet]) for of_sex in retains],
            within=within[fleet] - 1 if within[fleet] else None,
        )
        for fleet in fleets
    ]


def _read_curves(
    rows: Rows,
    part: str,
    is_by_sex: list[int],
    forms: list[list[int]],
    extras: list[list[int]],
    scale_at: list[list[int]],
) -> list[list[Curve]]:
    """Read the parameters of all selectivity or all retention, and return curves by sex and fleet.

    A curve that is a table is left empty, since the tables come later in the file.
    """
    data = rows.data
    curves: list[list[Curve]] = [[] for _ in data.sexes]
    for sex, own in enumerate(curves):
        for fleet, form in enumerate(forms[sex]):
            of_sex = f"_{data.sexes[sex]}" if is_by_sex[fleet] and len(curves) > 1 else ""
            name = f"{data.fleets[fleet]}{of_sex}_{part}"
            if form < 0:
                own.append(own[-form - 1])
            elif form in _FLAT:
                is_full = (form == _FLAT[0]) != rows.layout.flat_codes_swapped
                own.append(Curve(name, form, [], level=_NEARLY_ALL if is_full else 0.0))
            elif sex and not is_by_sex[fleet]:
                own.append(curves[0][fleet])
            elif form == TABLE:
                own.append(
                    Curve(name, form, [], table=np.zeros((len(data.years) + 1, data.classes)))
                )
            else:
                class_count = {FREE: data.classes, FALLING: extras[sex][fleet]}.get(form, 0)
                arguments = [*_ARGUMENTS.get(form, ()), *map(str, range(1, class_count + 1))]
                parameters = rows.parameter_set([f"{name}_{one}" for one in arguments], "S")
                scaled = scale_at[sex][fleet] - 1 if scale_at[sex][fleet] else None
                own.append(Curve(name, form, parameters, scale_at=scaled))
    return curves


def read_indices(rows: Rows) -> list[Index]:
    """Read each series' options of catchability and its q, and then the same of added CVs."""
    tokens, count = rows.tokens, rows.data.index_series
    weights, q_mirrors, cv_mirrors = [], [], []
    for _ in range(count):
        rows.absent("analytic catchability")
        divisor = tokens.number("an index's lambda", 1e-9)
        weights.append((divisor, tokens.number("an index's emphasis", 0)))
        q_mirrors.append(tokens.integer("the series whose q this one has", 0, count))
        rows.absent("a block of years of catchability")
        rows.no_links_or_walks("catchability")
    catchabilities = _own_or_mirrored(rows, q_mirrors, "q", "survey_q")
    for _ in range(count):
        cv_mirrors.append(tokens.integer("the series whose added CV this one has", 0, count))
        rows.absent("a block of years of an added CV")
        rows.no_links_or_walks("an added CV")
    added_cvs = _own_or_mirrored(rows, cv_mirrors, "added_cv", "log_add_cv")
    for cv in added_cvs:
        if cv.is_estimated and cv.prior != UNIFORM:
            cause = "a prior on an added CV, other than the uniform, is not supported"
            raise FormatError(tokens.path, cv.line, cause)
    return [
        Index(*weight, q, cv)
        for weight, q, cv in zip(weights, catchabilities, added_cvs, strict=True)
    ]


def _own_or_mirrored(rows: Rows, mirrors: list[int], name: str, vector: str) -> list[Parameter]:
    """Read a parameter for each series that mirrors no other, and return one for every series."""
    if any(mirrors[mirror - 1] for mirror in mirrors if mirror):
        raise rows.tokens.error(f"expected a series to mirror one that has its own {name}")
    own = {
        series: rows.parameter(f"{name}_{series}", vector)
        for series, mirror in enumerate(mirrors, 1)
        if not mirror
    }
    return [own[mirror or series] for series, mirror in enumerate(mirrors, 1)]


def read_fishing(rows: Rows) -> Fishing:
    tokens = rows.tokens
    start, female_ratio = tokens.numbers(2, "a fleet's starting F or female ratio", 0)
    _early_sd, sd = tokens.numbers(2, "an sd of a fleet's mean F", 1e-9)
    phase, female_phase = tokens.integers(2, "a phase of F", high=100)
    bounds = []
    for _ in range(3):
        low = tokens.number("a lower bound of ln F")
        bounds.append([low, tokens.number("an upper bound of ln F", low)])
    return Fishing(tokens.line, start, female_ratio, sd, phase, female_phase, *bounds)


def read_matrices(rows: Rows) -> tuple[list[Matrix], list[Parameter]]:
    """Read the options of each matrix of sizes, and each joined series' factor on sample size."""
    tokens, count = rows.tokens, rows.data.matrices
    likelihoods = [
        rows.option("a size likelihood", (1, 2), _OTHER_LIKELIHOODS) for _ in range(count)
    ]
    for _ in range(count):
        rows.absent("tail compression")
    if rows.layout.more_size_rows:
        tokens.numbers(count, "a threshold of tail compression")
    joined = tokens.integers(count, "a matrix's joined number", 1, MAX_GMACS_ROWS)
    kinds = tokens.integers(count, "whether a matrix is of a catch or a survey", 1, 2)
    multipliers = tokens.numbers(count, "a matrix's lambda", 0)
    emphasis = tokens.numbers(count, "a matrix's emphasis", 0)
    q_series = [0] * count
    if rows.layout.more_size_rows:
        q_series = tokens.integers(count, "the series of a matrix's q", 0, rows.data.index_series)
    factors = []
    for number in range(1, max(joined, default=0) + 1):
        factors.append(rows.parameter(f"sample_size_factor_{number}", "log_vn"))
        if factors[-1].is_estimated:
            raise tokens.error("an estimated factor on sample size is not supported")
    matrices = [
        Matrix(
            is_robust=likelihoods[place] == 2,
            joined=joined[place] - 1,
            is_of_catch=kinds[place] == 1,
            sample_multiplier=multipliers[place],
            emphasis=emphasis[place],
            q_series=q_series[place] - 1 if q_series[place] else None,
        )
        for place in range(count)
    ]
    return matrices, factors


def read_emphasis(rows: Rows) -> Emphasis:
    tokens, data = rows.tokens, rows.data
    return Emphasis(
        tagging=tokens.number("the emphasis of tagging", 0),
        catches=tokens.numbers(data.catch_series, "a catch series' emphasis", 0),
        fleets=[tokens.numbers(4, "a weight of a fleet's penalties", 0) for _ in data.fleets],
        penalties=tokens.numbers(PENALTY_COUNT, "a penalty's weight", 0),
    )
