"""The rows of a 2.20 control file: parameters, their blocks of years, and options."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from mse.common.input_limits import LAST_CALENDAR_YEAR, MAX_YEARS
from mse.importers.gmacs.data_file import DataFile
from mse.importers.gmacs.projection_file import Span
from mse.importers.gmacs.tokens import Tokens

UNIFORM, NORMAL, LOGNORMAL = 0, 1, 2
_OTHER_PRIORS = {3: "a beta prior", 4: "a gamma prior"}
_MOST_GROUPS = 1000


class Layout(NamedTuple):
    """What a control file has, in the builds of 2.20 from `first_build` to `last_build`."""

    first_build: int
    last_build: int
    switch_count: int
    more_size_rows: bool = True  # tail compression's threshold, and the q of compositions
    flat_codes_swapped: bool = False  # selectivity 5 is 0 and 6 is 1, in place of the reverse
    theta_is_a_set: bool = False  # and environmental treatments are counted


LAYOUTS = (
    Layout(14, 14, 17, more_size_rows=False),
    Layout(15, 28, 17),
    Layout(29, 31, 18, flat_codes_swapped=True),
    Layout(32, 32, 18, flat_codes_swapped=True, theta_is_a_set=True),
    Layout(32, 34, 19, flat_codes_swapped=True, theta_is_a_set=True),
)


class Parameter(NamedTuple):
    """One row of the control file. It is estimated, between its bounds, if its phase is above 0."""

    name: str  # ours
    vector: str  # in gmacs.par
    position: int  # in that vector, from 0
    line: int
    start: float
    low: float
    high: float
    phase: int
    prior: int = UNIFORM
    mean: float = 0.0  # this and the next: of a normal or lognormal prior
    sd: float = 0.0
    is_relative: bool = False  # a block's value is the base x exp(this)

    @property
    def is_estimated(self) -> bool:
        return self.phase > 0


class Varying(NamedTuple):
    """A parameter, with any others that take its place in blocks of years."""

    base: Parameter
    blocks: list[tuple[Span, Parameter]]

    def block_in(self, year: int) -> int | None:
        return block_in([span for span, _ in self.blocks], year)


def block_in(spans: Sequence[Span], year: int) -> int | None:
    """Return the position of the last of these blocks that holds a year, or None if none does."""
    holding = [place for place, span in enumerate(spans) if span.first <= year <= span.last]
    return holding[-1] if holding else None


class Rows:
    """Reads the rows of one control file in one layout, and keeps every parameter that it reads."""

    def __init__(self, tokens: Tokens, data: DataFile, layout: Layout) -> None:
        self.tokens, self.data, self.layout = tokens, data, layout
        self.parameters: list[Parameter] = []
        self._counts: Counter[str] = Counter()
        group_count = tokens.integer("the number of block groups", 0, _MOST_GROUPS)
        block_counts = tokens.integers(group_count, "a group's number of blocks", 0, MAX_YEARS)
        self._groups = [[self._block() for _ in range(count)] for count in block_counts]

    def _block(self) -> Span:
        first = self.tokens.integer("a block's first year", 0, LAST_CALENDAR_YEAR)
        last = self.tokens.integer("a block's last year", 0, LAST_CALENDAR_YEAR)
        return Span(first, last or self.data.years[-1])

    def group(self, what: str) -> list[Span]:
        """Read the number of a block group, and return its blocks; none for the group 0."""
        number = self.tokens.integer(f"the block group of {what}", 0, len(self._groups))
        return self._groups[number - 1] if number else []

    def option(self, what: str, supported: Sequence[int], refused: Mapping[int, str]) -> int:
        """Read the code of an option. `refused` names the codes that cannot be fitted."""
        code = self.tokens.integer(what)
        if code in refused and code not in supported:
            raise self.tokens.error(f"{refused[code]} ({what}: {code}) is not supported")
        if code not in supported:
            wanted = ", ".join(map(str, supported))
            raise self.tokens.error(f"expected {what} ({wanted}), but found {code}")
        return code

    def absent(self, option: str) -> None:
        """Read a number that turns on an option which cannot be fitted, and refuse it unless 0."""
        if self.tokens.number(f"the switch for {option}"):
            raise self.tokens.error(f"{option} is not supported")

    def no_links_or_walks(self, what: str) -> None:
        """Read the five numbers that say how something follows the environment or a random walk."""
        self.absent(f"an environmental link of {what}")
        self.tokens.number(f"the environmental series of {what}")
        self.absent(f"a random walk of {what}")
        self.tokens.numbers(2, f"the block group or sd of a random walk of {what}")

    def parameter(self, name: str, vector: str, *, phase_first: bool = False) -> Parameter:
        """Read `start low high prior p1 p2 phase`. With `phase_first`, the phase comes fourth."""
        tokens = self.tokens
        start, low, high = tokens.numbers(3, f"the start or a bound of {name}")
        if phase_first:
            phase = tokens.integer(f"the phase of {name}", high=100)
        prior = tokens.integer(f"the kind of prior of {name}", 0, 4)
        mean, sd = tokens.numbers(2, f"a number of the prior of {name}")
        if not phase_first:
            phase = tokens.integer(f"the phase of {name}", high=100)
        if phase > 0:
            if prior in _OTHER_PRIORS:
                raise tokens.error(f"{_OTHER_PRIORS[prior]} (on {name}) is not supported")
            if not low < high:
                raise tokens.error(f"expected the lower bound of {name} to be below the upper")
            if prior != UNIFORM and not (sd > 0 and (prior == NORMAL or mean > 0)):
                raise tokens.error(f"expected the prior of {name} to have an sd or median above 0")
        position = self._counts[vector]
        self._counts[vector] += 1
        row = Parameter(
            name, vector, position, tokens.line, start, low, high, phase, prior, mean, sd
        )
        self.parameters.append(row)
        return row

    def parameter_set(self, names: Sequence[str], vector: str) -> list[Varying]:
        """Read a row for each name, and then a row for each block of those that have blocks."""
        bases = []
        for name in names:
            base = self.parameter(name, vector)
            spans = self.group(name)
            self.tokens.integer(f"the block function of {name}")  # GMACS does not use it here
            self.no_links_or_walks(name)
            bases.append((base, spans))
        return [
            Varying(base, [(span, self._block_value(base, span)) for span in spans])
            for base, spans in bases
        ]

    def _block_value(self, base: Parameter, span: Span) -> Parameter:
        parameter = self.parameter(f"{base.name}_from_{span.first}", base.vector)
        is_relative = self.tokens.integer(f"whether {parameter.name} is relative", 0, 1)
        return parameter._replace(is_relative=bool(is_relative))
