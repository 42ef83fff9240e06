"""Converts a column from the unit that its table names to the one wanted.

See docs/reference/tables.md.
"""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from mse.common.arrays import Array
from mse.common.errors import InputError, warn
from mse.common.mass import TONNES_IN, unknown_mass
from mse.tables.written_units import PERCENT, Unit, read_unit

Numbers = TypeVar("Numbers", Array, float)

# A column is wanted in a unit of mass, in one of these, or as plain numbers.
MILLIONS = "millions"
PER_YEAR = "1/year"
MILLIMETRES = "mm"
AS_THE_CLASSES = "the classes' unit"  # a length that is not converted
_WANTED = {name: Unit("mass", tonnes) for name, tonnes in TONNES_IN.items()} | {
    MILLIONS: Unit("count", 1e6),
    PER_YEAR: Unit("rate", 1.0),
    MILLIMETRES: Unit("length", 1.0),
    AS_THE_CLASSES: Unit("length", 1.0),
}
_PLAIN = Unit("share", 1.0)
_BRACKET = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_PERCENT_SIGN = re.compile(r"(?<!\d)(?<!\d )%")  # that of B35% is part of a name
_PERCENT_WORD = re.compile(r"(?<![a-z\d])(?<!\d[ _])(pct|per[ _]?cent(age)?)(?![a-z])", re.I)
_LARGE_MULTIPLE = re.compile(r"thousand|million|billion|000", re.I)


def narrowed(heading: str) -> str:
    """Replace the wide brackets and percent signs of East Asian keyboards by plain ones."""
    return heading.translate(str.maketrans("\uff08\uff09\uff3b\uff3d\uff05", "()[]%"))


def in_percent(heading: str) -> bool:
    """Whether a heading says percent, by a sign or by a word as in cv_pct."""
    return bool(_PERCENT_SIGN.search(heading) or _PERCENT_WORD.search(heading))


def without_percent(heading: str) -> str:
    """Return a heading without any word for percent, such as the pct of cv_pct."""
    return _PERCENT_WORD.sub("", heading)


def convert(values: Numbers, written: str, wanted: str | None) -> Numbers:
    """Convert values from the unit that is `written` in a cell or heading to the one `wanted`.

    `wanted` is None for plain numbers. Percentages become shares. A unit that is unknown, or that
    measures something else, raises an `InputError`.
    """
    unit = read_unit(written)
    target = _WANTED[wanted] if wanted else _PLAIN
    if target.kind == "mass" and (unit is None or unit.kind != "mass"):
        raise InputError(unknown_mass(written))
    takes = f"is in {wanted}" if wanted else "takes plain numbers"
    if unit is None:
        raise InputError(f"this column {takes}, and {written!r} is no known unit")
    if unit == PERCENT and target.kind != "length":
        return values / 100
    if unit.kind == "share" or (unit.kind == "length" and wanted == AS_THE_CLASSES):
        return values
    if unit.kind == target.kind or (unit.kind == "multiple" and target.kind == "count"):
        return values * (unit.size / target.size)
    if unit.kind == "mass" and target.kind == "count":
        raise InputError(f"{written!r} is a mass, but this column counts animals, in millions")
    raise InputError(f"this column {takes}, so {written!r} cannot be converted")


class _HeadingUnit(NamedTuple):
    """The part of a heading that seems to name a unit."""

    written: str  # empty if no part does
    is_certain: bool = False  # whether it is a bracket that ends the heading, as in "Catch (t)"


@dataclass(frozen=True)
class Heading:
    """A column's heading, which may name the unit of the cells that name none themselves."""

    text: str
    place: str  # the file and column, for warnings
    wanted: str | None  # the unit in which the column is wanted; None for plain numbers
    reads_name: bool  # whether words outside brackets, as in cv_pct or catch_kt, name a unit

    def convert(self, values: Array, times: float) -> Array:
        """Return the values in the wanted unit, multiplied by `times`, the study's own factor.

        If `times` seems to be there to convert the heading's unit, they are not converted twice.
        A unit that is guessed at or ignored gets a warning, and one that is surely wrong an error.
        """
        written, is_certain = self._find_unit()
        if not written:
            return values * times
        try:
            converted = convert(values, written, self.wanted)
        except InputError as error:
            self._refuse_or_warn(written, error, times, is_certain=is_certain)
            return values * times
        factor = convert(1.0, written, self.wanted)
        if factor == 1:
            return values * times
        if _converts_too(times, factor):
            if is_certain:
                warn(
                    f"{self.place}: times = {times:g} is taken to convert ({written}), so the "
                    "heading does not convert it again. The heading alone is enough."
                )
            return values * times
        is_percent = read_unit(written) == PERCENT
        if is_percent and 0 < abs(values).max() <= 1:
            return self._small_percentages(values) * times
        is_clear = is_certain or (is_percent and times == 1)
        if _may_be_a_label(written) or not is_clear:
            warn(
                f"{self.place}: {written!r} is taken for its unit, which multiplies the values by "
                f"{factor:g}. To be sure, end the heading with a unit in brackets, such as "
                f"({self.wanted or '%'}) if that is what they are in."
            )
        return converted * times

    def _small_percentages(self, values: Array) -> Array:
        """Return as shares, with a warning, a column that says percent but has no value above 1.

        Columns of shares are often headed loosely, so only a closing (%) is taken at its word.
        """
        start = f"{self.place}: the heading says percent, but no value is above 1"
        if self.text.endswith(("(%)", "[%]")):
            warn(f"{start}; 0.5 is read as 0.5%. If they are shares, drop the (%).")
            return values / 100
        warn(f"{start}; 0.5 is read as 50%. If it is 0.5%, end the heading with (%).")
        return values

    def _refuse_or_warn(
        self, written: str, error: InputError, times: float, *, is_certain: bool
    ) -> None:
        """Deal with a heading's unit, `written`, whose conversion failed with `error`.

        One that is surely wrong is refused, and one that may matter is warned of. A `times` other
        than 1 suggests that the study converts the column itself.
        """
        unit = read_unit(written)
        if is_certain and self._wanted_kind == "mass":
            raise error
        if is_certain and _LARGE_MULTIPLE.search(written):
            raise InputError(f"({written}) is not converted: {error}")
        is_mass = unit is not None and unit.kind == "mass"
        if is_mass and self._wanted_kind == "count" and times == 1:
            raise error
        is_scaled = unit is not None and unit.kind in ("multiple", "rate") and unit.size != 1
        if self.wanted or (is_scaled and times == 1):
            warn(f"{self.place}: the heading's ({written}) is ignored: {error}")

    @property
    def _wanted_kind(self) -> str:
        return _WANTED[self.wanted].kind if self.wanted else _PLAIN.kind

    def _find_unit(self) -> _HeadingUnit:
        """Return the part of the heading that most likely names its unit.

        It tries a bracket that ends the heading, a known unit in any bracket, a mention of percent,
        the ending of a name such as catch_kt, and last any bracket at all.
        """
        text = narrowed(self.text[:200])
        brackets = [inside.strip() for inside in _BRACKET.findall(text) if inside.strip()]
        last = brackets[-1] if brackets else ""
        ends_in_bracket = bool(last) and text.endswith((")", "]"))
        if ends_in_bracket and (
            read_unit(last) or self._wanted_kind == "mass" or _LARGE_MULTIPLE.search(last)
        ):
            return _HeadingUnit(last, is_certain=True)
        known_units = [inside for inside in brackets if read_unit(inside)]
        if known_units:
            return _HeadingUnit(known_units[-1])
        if _PERCENT_SIGN.search(text) or (self.reads_name and in_percent(text)):
            return _HeadingUnit("%")
        ending = self._unit_ending(_BRACKET.sub("", text)) if self.reads_name else ""
        return _HeadingUnit(ending or last)

    def _unit_ending(self, name: str) -> str:
        """Return the longest unit in which a name ends, as catch_kt does in "kt", or else "".

        Only a column of masses or counts is read so.
        """
        if self._wanted_kind not in ("mass", "count"):
            return ""
        words = re.split(r"[\s_.]+|,\s+", name.strip())
        for start in range(len(words)):
            ending = " ".join(words[start:])
            unit = read_unit(ending)
            if not unit or unit.kind not in ("mass", "count", "multiple"):
                continue
            # One letter is more often a subscript, as in N_t, unless it is an animal's grams.
            is_grams = ending == "g" and self.wanted == "kg"
            is_subscript = len(ending) == 1 and not is_grams
            if not is_subscript and not _may_be_a_label(ending):
                return ending
        return ""


def _may_be_a_label(written: str) -> bool:
    """Whether a word such as "crab" may only say what is counted, and not that the unit is one."""
    return read_unit(written) == Unit("count", 1.0) and "ind" not in written.lower()


def _converts_too(times: float, factor: float) -> bool:
    """Whether a study's multiplier `times` seems meant to do a unit's conversion by `factor`.

    They must agree to about 1%. For a factor of about 1,000 or more, or its inverse, it is enough
    that they are within tenfold, as no other reason for such a multiplier is likely.
    """
    is_vast = abs(math.log10(factor)) > 2.9
    powers_of_ten_apart = abs(math.log10(times / factor))
    return powers_of_ten_apart < (1 if is_vast else 0.005)
