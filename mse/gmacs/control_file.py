"""The control file of the 2020 terminal-molt build, with the options that can be fitted here."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mse.arrays import Array
from mse.bounds import MAX_GMACS_ROWS
from mse.gmacs.data_file import DataFile
from mse.gmacs.tokens import FormatError, Tokens

FREE, LOGISTIC, NONE = 0, 2, 6  # kinds of selectivity; one below 0 mirrors that fleet
LEADING = 12  # thetas before those of the first year's numbers


class Parameter(NamedTuple):
    name: str  # in gmacs.par
    line: int
    value: float
    low: float
    high: float
    estimated: bool
    normal: tuple[float, float] | None
    uniform_width: float  # GMACS adds its logarithm to the objective


class Curve(NamedTuple):
    kind: int
    parameters: list[Parameter]


@dataclass(frozen=True)
class Gear:
    """Curves are by sex, or under `all`."""

    selectivity: dict[str, Curve]
    retention: dict[str, Curve]
    within: int | None
    scaled: bool


class Fishing(NamedTuple):
    line: int
    mean_f: float
    female_ratio: float
    estimated: bool
    female_estimated: bool


@dataclass(frozen=True)
class ControlFile:
    path: Path
    theta: list[Parameter]
    weight: Array  # (sex, size)
    growth_of_size: bool  # the size after the molt is gamma, not the increment
    recruit_classes: list[int]
    growth: list[Parameter]  # alpha, beta and scale by sex, then the chances of maturing
    gears: list[Gear]
    catchability: list[Parameter]
    index_weights: list[float]
    extra_cv: list[float]
    fishing: list[Fishing]
    robust: list[bool]
    sample_multipliers: list[float]
    size_weights: list[float]
    immature_offsets: list[Parameter]
    male_share: float
    catch_weights: list[float]
    emphasis: dict[str, float]

    def error(self, line: int, cause: str) -> FormatError:
        return FormatError(self.path, line, cause)


def _parameter(
    tokens: Tokens, name: str, *, phase_last: bool = False, by_bounds: bool = False
) -> Parameter:
    value, low, high = tokens.numbers(3, f"a start or bound of {name}")
    phase = 0 if phase_last else tokens.integer(f"the phase of {name}")
    kind = tokens.integer(f"the kind of prior of {name}", 0, 4)
    first, second = tokens.numbers(2, f"a parameter of the prior of {name}")
    estimated = (tokens.integer(f"the phase of {name}") if phase_last else phase) > 0
    width = high - low if by_bounds else second - first
    if estimated and kind > 1:
        raise tokens.error(f"expected a uniform or normal prior for {name}; no other is supported")
    if estimated and not (low <= value <= high and low < high and (second if kind else width) > 0):
        raise tokens.error(f"expected {name} to start within its bounds, and its prior a width")
    normal = (first, second) if kind == 1 else None
    return Parameter(name, tokens.line, value, low, high, estimated, normal, width)


def _weights(tokens: Tokens, data: DataFile) -> Array:
    tokens.supported("the method of weight at size", 2)
    weights = tokens.numbers(len(data.sexes) * data.classes, "a weight", 0)
    return np.reshape(weights, (len(data.sexes), -1))


def read_weights(path: Path, data: DataFile) -> Array:
    """All that an import needs, whatever the options further on."""
    tokens = Tokens(path)
    tokens.numbers(7 * tokens.integer("the number of thetas", 1, MAX_GMACS_ROWS), "a theta's row")
    return _weights(tokens, data)


def _gears(tokens: Tokens, data: DataFile) -> list[Gear]:
    fleets = range(len(data.fleets))

    def each(what: str, *values: int) -> list[int]:
        return [tokens.supported(what, *values) for _ in fleets]

    def kinds(what: str, *values: int) -> list[dict[str, int]]:
        each(f"a fleet's periods of {what}", 1)
        by_sex = each(f"whether a fleet's {what} is by sex", 0, 1)
        males, females = (each(f"a fleet's kind of {what}", *values) for _ in data.sexes)
        return [
            {"male": males[at], "female": females[at]} if by_sex[at] else {"all": males[at]}
            for at in fleets
        ]

    def curves(fleet: int, own: dict[str, int]) -> dict[str, Curve]:
        found = {}
        for group, kind in own.items():
            found[group] = Curve(kind, [])
            for _ in range({FREE: data.classes, LOGISTIC: 2}.get(kind, 1)):
                tokens.integer("this row's fleet", fleet, fleet)
                tokens.integers(2, "a row's number")
                code = ("all", *data.sexes).index(group)
                tokens.integer("this row's sex", code, code)
                name = f"log_slx_pars[{len(names) + 1}]"
                names.append(name)
                found[group].parameters.append(
                    _parameter(tokens, name, phase_last=True, by_bounds=True)
                )
                if found[group].parameters[-1].low <= 0:
                    raise tokens.error(f"expected a lower bound above 0 for {name}")
                tokens.integers(2, "a year of the period")
        return found

    names: list[str] = []
    selectivity = kinds("selectivity", FREE, LOGISTIC, *(-1 - at for at in fleets))
    within = tokens.integers(len(fleets), "the fleet within which one lies", 0, len(fleets))
    for _ in data.sexes:
        each("a fleet's extra parameters", 0)
    retention = kinds("retention", LOGISTIC, NONE)
    retains = [each("whether a fleet retains a sex", 0, 1) for _ in data.sexes]
    for _ in data.sexes:
        each("a fleet's extra parameters", 0)
    scaled = each("whether selectivity is scaled to 1", 0, 1)
    selected = [curves(at + 1, selectivity[at]) for at in fleets]
    kept = [curves(-at - 1, retention[at]) for at in fleets]
    tokens.supported("the number of asymptotic retention parameters", 0)
    return [
        Gear(
            selected[at],
            {
                sex: curve
                for sex, flags in zip(data.sexes, retains, strict=True)
                if flags[at] and (curve := kept[at].get(sex) or kept[at]["all"]).kind == LOGISTIC
            },
            within[at] - 1 if within[at] else None,
            bool(scaled[at]),
        )
        for at in fleets
    ]


def _fishing(tokens: Tokens) -> Fishing:
    mean_f, female_ratio = tokens.numbers(2, "a fleet's mean F or female ratio", 0)
    tokens.numbers(2, "the sd of mean F")
    males, females = tokens.integers(2, "a phase of F")
    tokens.numbers(6, "a bound of F")
    return Fishing(tokens.line, mean_f, female_ratio, males > 0, females > 0)


def _fixed(tokens: Tokens, what: str) -> None:
    tokens.integer(f"the phase of {what}, which cannot be estimated here", -math.inf, 0)


def read_control(path: Path, data: DataFile) -> ControlFile:
    tokens, sexes = Tokens(path), len(data.sexes)
    count = LEADING + 2 * sexes * data.classes - 1
    tokens.integer("the number of thetas for free starting numbers", count, count)
    theta = [_parameter(tokens, f"theta[{at + 1}]") for at in range(count)]
    weight = _weights(tokens, data)
    tokens.numbers(2 * sexes * data.classes, "a share mature or legal", 0, 1)
    growth_of_size = tokens.supported("the growth matrix option", 3, 4) == 4
    tokens.supported("the growth increment model", 1)
    tokens.supported("the molt probability function", 3)
    recruit_classes = tokens.integers(sexes, "the largest class of recruits", 1, data.classes)
    for _ in range(2 * sexes):
        tokens.supported("the number of periods of growth or molting", 1)
    tokens.supported("whether beta is relative", 0)
    growth = [_parameter(tokens, f"Grwth[{at + 1}]") for at in range(sexes * (3 + data.classes))]
    gears = _gears(tokens, data)

    catchability, index_weights, extra_cv = [], [], []
    for at in range(max((row.q for row in data.indices), default=-1) + 1):
        catchability.append(_parameter(tokens, f"survey_q[{at + 1}]", by_bounds=True))
        tokens.supported("whether catchability is analytic", 0)
        tokens.supported("an index's lambda", 1)
        index_weights.append(tokens.number("an index's emphasis", 0))
    for _ in catchability:
        extra_cv.append(tokens.numbers(3, "an additional CV or its bound", 0)[0])
        _fixed(tokens, "an additional CV")
        tokens.numbers(3, "the prior of an additional CV")
    fishing = [_fishing(tokens) for _ in data.fleets]

    matrices = range(max((row.block for row in data.compositions), default=-1) + 1)
    robust = [tokens.supported("a size likelihood", 1, 2) == 2 for _ in matrices]
    for _ in matrices:
        tokens.supported("tail compression", 0)
    multipliers = tokens.numbers(len(matrices), "a multiplier of sample size", 0)
    for _ in matrices:
        _fixed(tokens, "a sample size")
    for at in matrices:
        tokens.supported("this matrix's aggregator", at + 1)
    for _ in matrices:
        tokens.supported("a size matrix's lambda", 1)
    size_weights = tokens.numbers(len(matrices), "a size matrix's emphasis", 0)

    tokens.supported("the kind of change in M", 0)
    tokens.supported("whether M is relative", 0)
    tokens.numbers(2, "the phase or sd of deviations in M")
    for _ in range(sexes + 1):
        tokens.supported("the number of nodes or size breaks in M", 0)
    tokens.integer("whether deviations in M have starting values", 0, 1)
    tokens.supported("whether M differs by maturity", 1)
    offsets = [_parameter(tokens, f"m_mat_mult[{at + 1}]") for at in range(sexes)]

    tokens.supported("the first year of recruitment deviations", data.years[0])
    tokens.supported("the last year of recruitment deviations", data.years[-1])
    tokens.integers(2, "the phase of recruitment or its sex ratio", 1)
    male_share = tokens.number("the starting sex ratio", 0.01, 0.99)
    tokens.integers(2, "a phase or the verbose flag")
    tokens.supported("the initial conditions", 3)
    tokens.supported("the share of males in spawning biomass", 1)
    tokens.supported("the stock-recruit relation", 0)
    tokens.integers(2, "the last phase or the most function calls")
    catch_weights = tokens.numbers(data.catches[-1].block + 1, "a catch series' emphasis", 0)
    tokens.number("the emphasis on the mean of F deviations", 0)
    tokens.supported("the emphasis on mean F", 0)
    keys = ("m", "unused", "equilibrium", "recruitment", "sex_ratio", "maturing", "free", "initial")
    emphasis = {key: tokens.number("a penalty's emphasis", 0) for key in keys}
    tokens.end()
    return ControlFile(
        path,
        theta,
        weight,
        growth_of_size,
        recruit_classes,
        growth,
        gears,
        catchability,
        index_weights,
        extra_cv,
        fishing,
        robust,
        multipliers,
        size_weights,
        offsets,
        male_share,
        catch_weights,
        emphasis,
    )
