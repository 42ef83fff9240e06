"""Reads the first half of a 2.20 control file: recruitment, first numbers, weight, growth and M."""

from typing import NamedTuple

import numpy as np

from mse.common.arrays import Array
from mse.common.input_limits import LAST_CALENDAR_YEAR
from mse.importers.gmacs.data_file import DataFile
from mse.importers.gmacs.projection_file import Span
from mse.importers.gmacs.real.rows import Parameter, Rows, Varying, block_in

UNFISHED, FREE_NUMBERS, FREE_SHARES = 0, 2, 3  # initial conditions
GIVEN_MATRIX, GAMMA_INCREMENT, GAMMA_SIZE, NORMAL_SIZE = 1, 3, 4, 8
LINEAR, BY_CLASS, POWER = 1, 3, 4  # forms of the mean increment
_ALWAYS, _LOGISTIC = 1, 2  # forms of molting

_OTHER_STARTS = {1: "a fished equilibrium as the first year", 5: "an empty first year"}
_OTHER_MATRICES = {2: "a given growth matrix that includes non-molters"}
_OTHER_MATRICES |= dict.fromkeys((5, 6, 7), "growth by a varying von Bertalanffy curve")
_OTHER_INCREMENTS = dict.fromkeys((2, 5), "this form of the mean increment")
_OTHER_MOLTING = {0: "a given chance of molting", 3: "a free chance of molting in each class"}


class Switches(NamedTuple):
    deviation_years: Span  # of recruitment
    recruitment_phase: int
    sex_ratio_phase: int  # 0 with one sex
    male_share: float  # its start
    initial_conditions: int
    reference_cell: int  # from 0
    male_weight: float  # in SSB; the females have the rest
    ramp: list[int]  # the four years of the correction for bias


class Leading(NamedTuple):
    """The parameters that come first in the file."""

    ln_unfished_recruits: Parameter
    ln_first_total: Parameter
    ln_mean_recruits: Parameter
    recruit_sizes: list[Parameter]  # their mean and scale; then any females' log offsets to those
    ln_recruitment_sd: Parameter
    autocorrelation: Parameter
    # The log of the first year's numbers, by group and class. None stands for 0.
    cells: dict[tuple[str, str, str], list[Parameter | None]]


class Growth(NamedTuple):
    """One sex's growth. Arrays by year go on to the year after the last."""

    matrix_form: int
    increment_form: int
    period_by_year: list[int]  # from 0
    parameters: list[Varying]  # of the mean increment, and then the scale
    molting: list[Varying]  # the midpoint and its CV; none if every crab molts
    matrices: Array | None  # (year, from, to), if they are given
    maturing: Array | None  # (year, size)


class Mortality(NamedTuple):
    """One row of natural mortality. Other rows are counted from 0."""

    relative_to: int | None
    mirror: int | None
    follows: int | None
    base: Parameter | None  # a mirror has none
    breaks: list[tuple[int, Parameter]]  # each with the class from which it holds
    blocks: list[tuple[Span, Parameter]]
    blocks_multiply: bool


def states_of(data: DataFile) -> list[str]:
    """Return the groups that have a weight and an M, such as `mature_male`, in the file's order."""
    if data.maturities == 1:
        return list(data.sexes)
    return [f"{maturity}_{sex}" for sex in data.sexes for maturity in ("mature", "immature")]


def read_switches(rows: Rows) -> Switches:
    tokens, data = rows.tokens, rows.data
    if rows.layout.theta_is_a_set:
        rows.absent("an environmental treatment")
    first, last = data.years[0], data.years[-1]
    first_deviation = tokens.integer("the first year of recruitment deviations", 0, last) or first
    last_deviation = tokens.integer(
        "the last year of recruitment deviations", first_deviation, last
    )
    if first_deviation < first:
        raise tokens.error(f"expected recruitment deviations to start in {first} or later")
    has_terminal_molt = tokens.integer("whether there is a terminal molt", 0, 1)
    if has_terminal_molt != data.maturities - 1:
        words = "one maturity state with" if has_terminal_molt else "two maturity states without"
        raise tokens.error(f"a model that has {words} a terminal molt is not supported")
    if data.maturities == 2 and data.shells == 2:
        raise tokens.error("a model of two maturity states and two shell states is not supported")
    phase, sex_ratio_phase = tokens.integers(2, "a phase of recruitment", high=100)
    male_share = tokens.number("the starting share of males", 0, 1)
    starts = (UNFISHED, FREE_NUMBERS, FREE_SHARES)
    initial_conditions = rows.option("the initial conditions", starts, _OTHER_STARTS)
    cell_count = len(data.sexes) * data.maturities * data.shells * data.classes
    least = 1 if initial_conditions == FREE_SHARES else 0
    reference_cell = tokens.integer("the reference size class", least, cell_count) - 1
    male_weight = tokens.number("the males' weight in SSB", 0, 1)
    rows.absent("a stock-recruit curve")
    tokens.numbers(3, "a switch of projections, spin-up or random walks")
    ramp = tokens.integers(4, "a year of the bias ramp", 0, LAST_CALENDAR_YEAR)
    further = ["another form of recruits' sizes", "growth of females as males"]
    for option in further[: rows.layout.switch_count - 17]:
        rows.absent(option)
    return Switches(
        deviation_years=Span(first_deviation, last_deviation),
        recruitment_phase=phase,
        sex_ratio_phase=sex_ratio_phase if len(data.sexes) == 2 else 0,
        male_share=male_share,
        initial_conditions=initial_conditions,
        reference_cell=reference_cell,
        male_weight=male_weight,
        ramp=ramp,
    )


def read_leading(rows: Rows, switches: Switches) -> Leading:
    data = rows.data

    def read(name: str) -> Parameter:
        if not rows.layout.theta_is_a_set:
            return rows.parameter(name, "theta", phase_first=True)
        parameter = rows.parameter(name, "theta")
        rows.absent(f"a block of years of {name}")
        rows.tokens.integer(f"the block function of {name}")
        rows.no_links_or_walks(name)
        return parameter

    levels = [read(f"ln_{name}") for name in ("unfished_recruits", "first_total", "mean_recruits")]
    size_names = ["recruit_size", "recruit_size_scale"]
    if len(data.sexes) == 2:
        size_names += [f"female_{name}_offset" for name in size_names]
    recruit_sizes = [read(name) for name in size_names]
    ln_sd, _steepness, autocorrelation = map(read, ("ln_recruitment_sd", "steepness", "rho"))

    maturities = ("mature", "immature") if data.maturities == 2 else ("",)
    shells = ("new", "old") if data.shells == 2 else ("",)
    groups = [(sex, state, shell) for sex in data.sexes for state in maturities for shell in shells]
    cells: dict[tuple[str, str, str], list[Parameter | None]] = {group: [] for group in groups}
    for cell in range(len(groups) * data.classes):
        group = groups[cell // data.classes]
        is_reference = (
            switches.initial_conditions == FREE_SHARES and cell == switches.reference_cell
        )
        if is_reference or switches.initial_conditions == UNFISHED:
            cells[group].append(None)
        else:
            words = "_".join(word for word in group if word)
            cells[group].append(read(f"ln_first_{words}_{cell % data.classes + 1}"))
    unfished, first_total, mean = levels
    return Leading(unfished, first_total, mean, recruit_sizes, ln_sd, autocorrelation, cells)


def read_weights(rows: Rows) -> Array:
    """Read a crab's weight as (state, year, size), with a row for the year after the last too."""
    tokens, data = rows.tokens, rows.data
    form = rows.option("the form of weight at size", (1, 2, 3), {})
    shape = (len(data.years) + 1, data.classes)
    weights = []
    for _ in states_of(data):
        if form == 1:
            scale = tokens.number("the scale of weight at size", 0)
            exponent = tokens.number("the exponent of weight at size", 0, 10)
            weights.append(np.broadcast_to(scale * data.sizes**exponent, shape))
        else:
            count = data.classes if form == 2 else shape[0] * data.classes
            table = np.reshape(tokens.numbers(count, "a weight", 0), (-1, data.classes))
            weights.append(np.broadcast_to(table, shape))
    return np.array(weights)


def read_maturity(rows: Rows) -> tuple[Array, list[int]]:
    """Read the share mature as (sex, size), and how many classes of each sex take recruits."""
    tokens, data = rows.tokens, rows.data
    count = len(data.sexes) * data.classes
    mature = np.reshape(tokens.numbers(count, "a share mature", 0, 1), (-1, data.classes))
    tokens.numbers(count, "a share legal", 0, 1)
    recruit_classes = tokens.integers(
        len(data.sexes), "a number of recruit classes", 1, data.classes
    )
    rows.absent("functional maturity")
    return mature, recruit_classes


def _periods(data: DataFile, spans: list[Span]) -> list[int]:
    """Number the periods that blocks make of the years, in the order in which they first appear."""
    blocks = [block_in(spans, year) for year in range(data.years[0], data.years[-1] + 2)]
    in_order = list(dict.fromkeys(blocks))
    return [in_order.index(block) for block in blocks]


def read_growth(rows: Rows) -> list[Growth]:
    """Read every sex's forms of growth, then their parameters, and then any given tables."""
    data = rows.data
    forms = []
    for _ in data.sexes:
        known = (GIVEN_MATRIX, GAMMA_INCREMENT, GAMMA_SIZE, NORMAL_SIZE)
        matrix = rows.option("the growth matrix", known, _OTHER_MATRICES)
        known_means = (-1, 0) if matrix == GIVEN_MATRIX else (LINEAR, BY_CLASS, POWER)
        increment = rows.option("the mean increment", known_means, _OTHER_INCREMENTS)
        forms.append((matrix, increment, _periods(data, rows.group("growth"))))
    molt_forms = []
    for _ in data.sexes:
        molt_forms.append(rows.option("the form of molting", (_ALWAYS, _LOGISTIC), _OTHER_MOLTING))
        rows.group("molting")
    maturing_periods = []
    for _ in data.sexes if data.maturities == 2 else ():
        rows.absent("an estimated chance of maturing")
        maturing_periods.append(_periods(data, rows.group("maturing")))

    by_class = [f"increment_{number + 1}" for number in range(data.classes)]
    names = {LINEAR: ["alpha", "beta", "scale"], BY_CLASS: [*by_class, "scale"]}
    names[POWER] = ["ln_alpha", "beta", "ln_scale"]
    parameters = [
        rows.parameter_set([f"{sex}_growth_{name}" for name in names.get(increment, ())], "G")
        for sex, (_, increment, _) in zip(data.sexes, forms, strict=True)
    ]
    molting = [
        rows.parameter_set([f"{sex}_molting_size", f"{sex}_molting_cv"], "G")
        if form == _LOGISTIC
        else []
        for sex, form in zip(data.sexes, molt_forms, strict=True)
    ]
    matrices = [
        _read_matrices(rows, largest, periods) if matrix == GIVEN_MATRIX else None
        for largest, (matrix, _, periods) in zip(data.largest_classes, forms, strict=True)
    ]
    maturing: list[Array | None] = [None] * len(data.sexes)
    for sex, periods in enumerate(maturing_periods):
        maturing[sex] = _read_maturing(rows, data.largest_classes[sex], periods)
    return [
        Growth(*forms[sex], parameters[sex], molting[sex], matrices[sex], maturing[sex])
        for sex in range(len(data.sexes))
    ]


def _read_matrices(rows: Rows, largest: int, periods: list[int]) -> Array:
    """Read a matrix for each period, whose rows are destinations, and return (year, from, to)."""
    matrices = []
    for _ in range(max(periods) + 1):
        chances = rows.tokens.numbers(largest**2, "a chance in a growth matrix", 0, 1)
        matrix = np.eye(rows.data.classes)  # any crab above the largest class stays put
        matrix[:largest, :largest] = np.reshape(chances, (largest, largest)).T
        matrices.append(matrix)
    return np.array(matrices)[periods]


def _read_maturing(rows: Rows, largest: int, periods: list[int]) -> Array:
    tables = [rows.tokens.numbers(largest, "a chance of maturing", 0, 1) for _ in set(periods)]
    above_largest = rows.data.classes - largest
    return np.pad(tables, ((0, 0), (0, above_largest)), constant_values=1.0)[periods]


def read_mortality(rows: Rows) -> list[Mortality]:
    """Read each state's options, then the classes of any breaks, and then the parameters."""
    tokens, data, states = rows.tokens, rows.data, states_of(rows.data)

    def earlier_row(what: str, own: int) -> int | None:
        # With two shell states, GMACS counts groups of sex and shell here, and not rows.
        number = tokens.integer(f"the row that this M {what}", 0, own * data.shells)
        return (number - 1) // data.shells if number else None

    options, break_counts, block_spans = [], [], []
    for own, state in enumerate(states):
        relative_to = earlier_row("is relative to", own)
        rows.absent("a spline of M")
        tokens.integer("a number of knots")
        break_counts.append(tokens.integer("a number of size breaks in M", 0, data.classes))
        mirror = earlier_row("mirrors", own)
        block_spans.append(rows.group("M"))
        multiply = tokens.integer("the block function of M", 0, 1) == 1
        rows.no_links_or_walks(f"the M of {state}s")
        options.append(
            Mortality(relative_to, mirror, earlier_row("follows", own), None, [], [], multiply)
        )
    break_classes = [
        tokens.integers(count, "a break's class", 1, data.classes) for count in break_counts
    ]

    read = []
    for state, row, classes, spans in zip(states, options, break_classes, block_spans, strict=True):
        if row.mirror is not None:
            read.append(row)
            continue
        offset = "" if row.relative_to is None else "_offset"
        base = rows.parameter(f"m_{state}{offset}", "M")
        breaks = [
            (first - 1, rows.parameter(f"m_{state}_from_class_{first}", "M")) for first in classes
        ]
        blocks = [(span, rows.parameter(f"m_{state}_from_{span.first}", "M")) for span in spans]
        read.append(row._replace(base=base, breaks=breaks, blocks=blocks))
    return read
