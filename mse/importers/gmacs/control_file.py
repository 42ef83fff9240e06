"""Reads the control file of the 2020 terminal-molt build, and refuses options not fitted here.

The file has no labels, so everything is read in the file's order, even what is not kept.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mse.common.arrays import Array
from mse.common.input_limits import MAX_GMACS_ROWS
from mse.importers.gmacs.data_file import DataFile
from mse.importers.gmacs.tokens import FormatError, Tokens

FREE, LOGISTIC, NONE = 0, 2, 6  # kinds of selectivity; one below 0 mirrors that fleet
_UNIFORM, _NORMAL = 0, 1  # kinds of prior
_LEADING_THETAS = 12  # those before the first year's numbers


class Normal(NamedTuple):
    mean: float
    sd: float


class Parameter(NamedTuple):
    """One row of the control file: a parameter's starting value, bounds and prior."""

    name: str  # in gmacs.par
    line: int
    value: float
    low: float
    high: float
    estimated: bool
    normal: Normal | None  # the prior, unless it is uniform
    uniform_width: float  # GMACS adds its logarithm to the objective


class Theta(NamedTuple):
    """GMACS's leading parameters, which it only numbers, by their meanings."""

    natural_mortality: list[Parameter]  # of mature crab, by sex
    log_unfished_recruits: Parameter
    log_initial_total: Parameter  # the first year's numbers, summed
    log_mean_recruits: Parameter
    recruit_mean_size: Parameter  # this and the next: of males' gamma distribution
    recruit_size_scale: Parameter
    female_mean_size_offset: Parameter  # this and the next: log ratios to the males' values
    female_size_scale_offset: Parameter
    log_recruitment_sd: Parameter
    steepness: Parameter
    recruitment_autocorrelation: Parameter
    initial_deviations: list[Parameter]  # log ratios of each later class's numbers to the first's


class Growth(NamedTuple):
    """One sex's molt: the mean increment is alpha - beta x size, and `scale` is the gamma's."""

    alpha: Parameter
    beta: Parameter
    scale: Parameter


class Curve(NamedTuple):
    """A selectivity or retention curve. A logistic's parameters are its midpoint and spread."""

    kind: int
    parameters: list[Parameter]

    @property
    def line(self) -> int:
        """The line of the control file on which the curve's parameters begin."""
        return self.parameters[0].line

    @property
    def mirrored_fleet(self) -> int | None:
        """The fleet, counted from 0, whose curve this one copies; None if it copies none."""
        return -self.kind - 1 if self.kind < 0 else None


@dataclass(frozen=True)
class Gear:
    """What a fleet or survey catches and keeps. Curves are by sex, or under `all`."""

    selectivity: dict[str, Curve]
    retention: dict[str, Curve]
    within: int | None  # the fleet, from 0, whose selectivity multiplies this one's
    scaled: bool  # whether curves are scaled to 1 in the largest class


class Fishing(NamedTuple):
    """The starting values of a fleet's fishing rate, and whether it is estimated."""

    line: int
    mean_f: float
    female_ratio: float  # females' F over males'
    estimated: bool
    female_estimated: bool


class IndexControls(NamedTuple):
    """How indices are fitted. Each list has an entry for each catchability."""

    catchability: list[Parameter]
    weights: list[float]
    extra_cv: list[float]


class SizeControls(NamedTuple):
    """How size compositions are fitted. Each list has an entry for each matrix."""

    robust: list[bool]  # whether the likelihood is the robust one, or the multinomial
    sample_multipliers: list[float]
    weights: list[float]


@dataclass(frozen=True)
class ControlFile:
    """The parameters, options and weights of a 2020 GMACS model."""

    path: Path
    theta: Theta
    weight: Array  # of a crab, by (sex, size)
    growth_of_size: bool  # the size after the molt is gamma, not the increment
    recruit_classes: list[int]  # by sex: how many size classes take recruits
    growth: list[Growth]  # by sex
    maturing: list[list[Parameter]]  # the chance of maturing, by sex and size
    gears: list[Gear]  # by fleet
    indices: IndexControls
    fishing: list[Fishing]  # by fleet
    sizes: SizeControls
    immature_offsets: list[Parameter]  # by sex: ln(immature M / mature M)
    male_share: float  # of recruits, as a starting value
    catch_weights: list[float]  # by catch series
    emphasis: dict[str, float]  # the weight of each penalty

    def error(self, line: int, cause: str) -> FormatError:
        return FormatError(self.path, line, cause)


def read_control(path: Path, data: DataFile) -> ControlFile:
    """Read a whole control file of a two-sex model. An unsupported option is refused by line."""
    tokens = Tokens(path)
    sexes = len(data.sexes)
    theta = _read_theta(tokens, data)
    weight = _read_weight_at_size(tokens, data)
    tokens.numbers(2 * sexes * data.classes, "a share mature or legal", 0, 1)
    growth_of_size = tokens.supported("the growth matrix option", 3, 4) == 4
    tokens.supported("the growth increment model", 1)
    tokens.supported("the molt probability function", 3)
    recruit_classes = tokens.integers(sexes, "the largest class of recruits", 1, data.classes)
    _read_options(tokens, 2 * sexes, "the number of periods of growth or molting", [1])
    tokens.supported("whether beta is relative", 0)
    growth_names = _numbered("Grwth")  # the chances of maturing go on with the same numbering
    growth = [Growth(*_read_parameters(tokens, growth_names, 3)) for _ in data.sexes]
    maturing = [_read_parameters(tokens, growth_names, data.classes) for _ in data.sexes]
    gears = _read_gears(tokens, data)
    indices = _read_index_controls(tokens, data)
    fishing = [_read_fishing(tokens) for _ in data.fleets]
    sizes = _read_size_controls(tokens, data)
    immature_offsets = _read_immature_offsets(tokens, sexes)
    male_share = _read_starting_male_share(tokens, data)
    catch_weights = tokens.numbers(data.catches[-1].block + 1, "a catch series' emphasis", 0)
    emphasis = _read_penalty_emphasis(tokens)
    tokens.end()
    return ControlFile(
        path=path,
        theta=theta,
        weight=weight,
        growth_of_size=growth_of_size,
        recruit_classes=recruit_classes,
        growth=growth,
        maturing=maturing,
        gears=gears,
        indices=indices,
        fishing=fishing,
        sizes=sizes,
        immature_offsets=immature_offsets,
        male_share=male_share,
        catch_weights=catch_weights,
        emphasis=emphasis,
    )


def read_weights(path: Path, data: DataFile) -> Array:
    """Read only a control file's weights by (sex, size), whatever its options further on."""
    tokens = Tokens(path)
    thetas = tokens.integer("the number of thetas", 1, MAX_GMACS_ROWS)
    tokens.numbers(7 * thetas, "a theta's row")
    return _read_weight_at_size(tokens, data)


def _numbered(vector: str) -> Iterator[str]:
    """Yield the names that gmacs.par gives a vector's parameters: theta[1], theta[2] and so on."""
    return (f"{vector}[{number}]" for number in itertools.count(1))


def _read_parameter(
    tokens: Tokens, name: str, *, phase_last: bool = False, by_bounds: bool = False
) -> Parameter:
    """Read a parameter's row: its start, bounds, phase, kind of prior and the prior's two numbers.

    A phase above 0 means that it is estimated. `phase_last` is for rows that end with the phase.
    With `by_bounds`, a uniform prior spans the bounds, and not the prior's two numbers.
    """
    value, low, high = tokens.numbers(3, f"a start or bound of {name}")
    if not phase_last:
        phase = tokens.integer(f"the phase of {name}")
    prior_kind = tokens.integer(f"the kind of prior of {name}", 0, 4)
    first, second = tokens.numbers(2, f"a parameter of the prior of {name}")
    if phase_last:
        phase = tokens.integer(f"the phase of {name}")
    estimated = phase > 0
    uniform_width = high - low if by_bounds else second - first
    normal = Normal(mean=first, sd=second) if prior_kind == _NORMAL else None
    if estimated and prior_kind not in (_UNIFORM, _NORMAL):
        raise tokens.error(f"expected a uniform or normal prior for {name}; no other is supported")
    prior_spread = normal.sd if normal else uniform_width
    if estimated and not (low <= value <= high and low < high and prior_spread > 0):
        raise tokens.error(f"expected {name} to start within its bounds, and its prior a width")
    return Parameter(name, tokens.line, value, low, high, estimated, normal, uniform_width)


def _read_parameters(tokens: Tokens, names: Iterator[str], count: int) -> list[Parameter]:
    """Read `count` parameters' rows, and give each the next of `names`."""
    return [_read_parameter(tokens, next(names)) for _ in range(count)]


def _read_options(tokens: Tokens, count: int, what: str, supported: list[int]) -> list[int]:
    """Read the codes of `count` options, each of which must be one of those `supported`."""
    return [tokens.supported(what, *supported) for _ in range(count)]


def _read_fixed_phase(tokens: Tokens, what: str) -> None:
    """Read a parameter's phase, and refuse one above 0, which would have it estimated."""
    tokens.integer(f"the phase of {what}, which cannot be estimated here", -math.inf, 0)


def _read_theta(tokens: Tokens, data: DataFile) -> Theta:
    """Read the leading parameters of a two-sex model whose first year's numbers are all free."""
    # Each sex, maturity state and size class has a deviation, but for the very first.
    deviations = 2 * len(data.sexes) * data.classes - 1
    count = _LEADING_THETAS + deviations
    tokens.integer("the number of thetas for free starting numbers", count, count)
    names = _numbered("theta")

    def read_next() -> Parameter:
        return _read_parameter(tokens, next(names))

    return Theta(
        natural_mortality=_read_parameters(tokens, names, 2),
        log_unfished_recruits=read_next(),
        log_initial_total=read_next(),
        log_mean_recruits=read_next(),
        recruit_mean_size=read_next(),
        recruit_size_scale=read_next(),
        female_mean_size_offset=read_next(),
        female_size_scale_offset=read_next(),
        log_recruitment_sd=read_next(),
        steepness=read_next(),
        recruitment_autocorrelation=read_next(),
        initial_deviations=_read_parameters(tokens, names, deviations),
    )


def _read_weight_at_size(tokens: Tokens, data: DataFile) -> Array:
    """Read a crab's weight by (sex, size). It must be given as a table, not as a formula."""
    tokens.supported("the method of weight at size", 2)
    weights = tokens.numbers(len(data.sexes) * data.classes, "a weight", 0)
    return np.reshape(weights, (len(data.sexes), -1))


def _read_gears(tokens: Tokens, data: DataFile) -> list[Gear]:
    """Read each fleet's selectivity and retention: first all their options, then the parameters."""
    fleet_count = len(data.fleets)
    fleets = range(fleet_count)
    mirrors = [-(fleet + 1) for fleet in fleets]
    selectivity_kinds = _read_kinds(tokens, fleet_count, "selectivity", [FREE, LOGISTIC, *mirrors])
    within = tokens.integers(fleet_count, "the fleet within which one lies", 0, fleet_count)
    _read_options(tokens, len(data.sexes) * fleet_count, "a fleet's extra parameters", [0])
    retention_kinds = _read_kinds(tokens, fleet_count, "retention", [LOGISTIC, NONE])
    retains = {
        sex: _read_options(tokens, fleet_count, "whether a fleet retains a sex", [0, 1])
        for sex in data.sexes
    }
    _read_options(tokens, len(data.sexes) * fleet_count, "a fleet's extra parameters", [0])
    scaled = _read_options(tokens, fleet_count, "whether selectivity is scaled to 1", [0, 1])

    # A row of selectivity starts with its fleet's number, and one of retention with its negative.
    names = _numbered("log_slx_pars")
    selectivity = [
        _read_curves(tokens, data, fleet + 1, selectivity_kinds[fleet], names) for fleet in fleets
    ]
    retention = [
        _read_curves(tokens, data, -(fleet + 1), retention_kinds[fleet], names) for fleet in fleets
    ]
    tokens.supported("the number of asymptotic retention parameters", 0)

    gears = []
    for fleet in fleets:
        retained = {}
        for sex in data.sexes:
            curve = retention[fleet].get(sex) or retention[fleet]["all"]
            if retains[sex][fleet] and curve.kind == LOGISTIC:
                retained[sex] = curve
        outer_fleet = within[fleet] - 1 if within[fleet] else None
        gears.append(Gear(selectivity[fleet], retained, outer_fleet, scaled=bool(scaled[fleet])))
    return gears


def _read_kinds(
    tokens: Tokens, fleet_count: int, what: str, supported: list[int]
) -> list[dict[str, int]]:
    """Read each fleet's kind of selectivity or retention curve, by sex or under `all`."""
    _read_options(tokens, fleet_count, f"a fleet's periods of {what}", [1])
    by_sex = _read_options(tokens, fleet_count, f"whether a fleet's {what} is by sex", [0, 1])
    male_kinds = _read_options(tokens, fleet_count, f"a fleet's kind of {what}", supported)
    female_kinds = _read_options(tokens, fleet_count, f"a fleet's kind of {what}", supported)
    return [
        {"male": male, "female": female} if is_by_sex else {"all": male}
        for is_by_sex, male, female in zip(by_sex, male_kinds, female_kinds, strict=True)
    ]


def _read_curves(
    tokens: Tokens, data: DataFile, fleet_code: int, kinds: dict[str, int], names: Iterator[str]
) -> dict[str, Curve]:
    """Read the parameters of one fleet's curves, whose `kinds` are by sex or under `all`.

    Each row must start with `fleet_code`, and its parameter takes the next of `names`.
    """
    row_counts = {FREE: data.classes, LOGISTIC: 2}  # any other kind has one row, which is not used
    curves = {}
    for group, kind in kinds.items():
        sex_code = ("all", *data.sexes).index(group)
        parameters = []
        for _ in range(row_counts.get(kind, 1)):
            tokens.integer("this row's fleet", fleet_code, fleet_code)
            tokens.integers(2, "a row's number")
            tokens.integer("this row's sex", sex_code, sex_code)
            parameter = _read_parameter(tokens, next(names), phase_last=True, by_bounds=True)
            if parameter.low <= 0:
                raise tokens.error(f"expected a lower bound above 0 for {parameter.name}")
            tokens.integers(2, "a year of the period")
            parameters.append(parameter)
        curves[group] = Curve(kind, parameters)
    return curves


def _read_index_controls(tokens: Tokens, data: DataFile) -> IndexControls:
    """Read each catchability with its index's emphasis, and then each one's fixed additional CV."""
    count = max((row.q for row in data.indices), default=-1) + 1
    controls = IndexControls(catchability=[], weights=[], extra_cv=[])
    for number in range(1, count + 1):
        controls.catchability.append(_read_parameter(tokens, f"survey_q[{number}]", by_bounds=True))
        tokens.supported("whether catchability is analytic", 0)
        tokens.supported("an index's lambda", 1)
        controls.weights.append(tokens.number("an index's emphasis", 0))
    for _ in range(count):
        extra_cv, _low, _high = tokens.numbers(3, "an additional CV or its bound", 0)
        controls.extra_cv.append(extra_cv)
        _read_fixed_phase(tokens, "an additional CV")
        tokens.numbers(3, "the prior of an additional CV")
    return controls


def _read_fishing(tokens: Tokens) -> Fishing:
    """Read one fleet's row of controls of its fishing rate. A phase above 0 means estimated."""
    mean_f, female_ratio = tokens.numbers(2, "a fleet's mean F or female ratio", 0)
    tokens.numbers(2, "the sd of mean F")
    male_phase, female_phase = tokens.integers(2, "a phase of F")
    tokens.numbers(6, "a bound of F")
    return Fishing(
        tokens.line,
        mean_f,
        female_ratio,
        estimated=male_phase > 0,
        female_estimated=female_phase > 0,
    )


def _read_size_controls(tokens: Tokens, data: DataFile) -> SizeControls:
    """Read the options for size compositions: a row for each option, a column for each matrix."""
    count = max((row.block for row in data.compositions), default=-1) + 1
    likelihoods = _read_options(tokens, count, "a size likelihood", [1, 2])
    _read_options(tokens, count, "tail compression", [0])
    multipliers = tokens.numbers(count, "a multiplier of sample size", 0)
    for _ in range(count):
        _read_fixed_phase(tokens, "a sample size")
    for number in range(1, count + 1):  # so no matrix is joined to another
        tokens.supported("this matrix's aggregator", number)
    _read_options(tokens, count, "a size matrix's lambda", [1])
    weights = tokens.numbers(count, "a size matrix's emphasis", 0)
    robust = [likelihood == 2 for likelihood in likelihoods]
    return SizeControls(robust, multipliers, weights)


def _read_immature_offsets(tokens: Tokens, sexes: int) -> list[Parameter]:
    """Read the options of M, which must be constant, and return each sex's offset for immatures."""
    tokens.supported("the kind of change in M", 0)
    tokens.supported("whether M is relative", 0)
    tokens.numbers(2, "the phase or sd of deviations in M")
    _read_options(tokens, sexes + 1, "the number of nodes or size breaks in M", [0])
    tokens.integer("whether deviations in M have starting values", 0, 1)
    tokens.supported("whether M differs by maturity", 1)
    return _read_parameters(tokens, _numbered("m_mat_mult"), sexes)


def _read_starting_male_share(tokens: Tokens, data: DataFile) -> float:
    """Read the section of other controls, of which only the male share of recruits is kept."""
    tokens.supported("the first year of recruitment deviations", data.years[0])
    tokens.supported("the last year of recruitment deviations", data.years[-1])
    tokens.integers(2, "the phase of recruitment or its sex ratio", 1)
    male_share = tokens.number("the starting sex ratio", 0.01, 0.99)
    tokens.integers(2, "a phase or the verbose flag")
    tokens.supported("the initial conditions", 3)
    tokens.supported("the share of males in spawning biomass", 1)
    tokens.supported("the stock-recruit relation", 0)
    tokens.integers(2, "the last phase or the most function calls")
    return male_share


def _read_penalty_emphasis(tokens: Tokens) -> dict[str, float]:
    """Read the weight of each penalty in GMACS's objective, and return them by name."""
    tokens.number("the emphasis on the mean of F deviations", 0)
    tokens.supported("the emphasis on mean F", 0)
    keys = ("m", "unused", "equilibrium", "recruitment", "sex_ratio", "maturing", "free", "initial")
    return {key: tokens.number("a penalty's emphasis", 0) for key in keys}
