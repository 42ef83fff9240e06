"""From the unit that a table names to the one in which a column is wanted (docs/tables.md)."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeVar

from mse.arrays import Array
from mse.errors import InputError, warn
from mse.tables.written_units import PERCENT, Unit, read_unit
from mse.units import TONNES_IN, unknown_mass

Numbers = TypeVar("Numbers", Array, float)

# A column is wanted in a unit of mass, in one of these, or as plain numbers.
MILLIONS, PER_YEAR, MILLIMETRES, AS_THE_CLASSES = "millions", "1/year", "mm", "the classes' unit"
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
    """With plain brackets and percent signs for the wide ones of East Asian keyboards."""
    return heading.translate(str.maketrans("\uff08\uff09\uff3b\uff3d\uff05", "()[]%"))


def in_percent(heading: str) -> bool:
    return bool(_PERCENT_SIGN.search(heading) or _PERCENT_WORD.search(heading))


def without_percent(heading: str) -> str:
    return _PERCENT_WORD.sub("", heading)


def convert(values: Numbers, written: str, wanted: str | None) -> Numbers:
    """From the unit that is `written`, as in a cell."""
    unit, target = read_unit(written), _WANTED[wanted] if wanted else _PLAIN
    if target.kind == "mass" and (unit is None or unit.kind != "mass"):
        raise InputError(unknown_mass(written))
    takes = f"is in {wanted}" if wanted else "takes plain numbers"
    if unit is None:
        raise InputError(f"this column {takes}, and {written!r} is no known unit")
    if unit == PERCENT and target.kind != "length":
        return values / 100
    if unit.kind == "share" or (unit.kind == "length" and wanted == AS_THE_CLASSES):
        return values
    if unit.kind == target.kind or (unit.kind, target.kind) == ("multiple", "count"):
        return values * (unit.size / target.size)
    if (unit.kind, target.kind) == ("mass", "count"):
        raise InputError(f"{written!r} is a mass, but this column counts animals, in millions")
    raise InputError(f"this column {takes}, so {written!r} cannot be converted")


@dataclass(frozen=True)
class Heading:
    """What a column's heading does to the cells that name no unit of their own."""

    text: str
    place: str  # for warnings
    wanted: str | None
    reads_name: bool  # whether words outside brackets, as in cv_pct or catch_kt, name a unit

    def convert(self, values: Array, times: float) -> Array:
        """With `times`, the study's own factor, which may be there to convert the unit."""
        written, is_certain = self._unit()
        if not written:
            return values * times
        try:
            converted = convert(values, written, self.wanted)
        except InputError as error:
            self._unconverted(written, error, times, is_certain=is_certain)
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
        if read_unit(written) == PERCENT and 0 < abs(values).max() <= 1:
            return self._small_percentages(values) * times
        is_plain_percent = read_unit(written) == PERCENT and times == 1
        if _may_be_a_label(written) or not (is_certain or is_plain_percent):
            warn(
                f"{self.place}: {written!r} is taken for its unit, which multiplies the values by "
                f"{factor:g}. To be sure, end the heading with a unit in brackets, such as "
                f"({self.wanted or '%'}) if that is what they are in."
            )
        return converted * times

    def _small_percentages(self, values: Array) -> Array:
        """Columns of shares are often headed loosely, so only a plain (%) is taken at its word."""
        start = f"{self.place}: the heading says percent, but no value is above 1"
        if self.text.endswith(("(%)", "[%]")):
            warn(f"{start}; 0.5 is read as 0.5%. If they are shares, drop the (%).")
            return values / 100
        warn(f"{start}; 0.5 is read as 50%. If it is 0.5%, end the heading with (%).")
        return values

    def _unconverted(
        self, written: str, error: InputError, times: float, *, is_certain: bool
    ) -> None:
        """Refuse a unit that is surely wrong, and warn of one that may be."""
        kind, unit = self._kind, read_unit(written)
        if is_certain and kind == "mass":
            raise error
        if is_certain and _LARGE_MULTIPLE.search(written):
            raise InputError(f"({written}) is not converted: {error}")
        if (kind, unit and unit.kind) == ("count", "mass") and times == 1:
            raise error
        is_scaled = unit is not None and unit.kind in ("multiple", "rate") and unit.size != 1
        if self.wanted or (is_scaled and times == 1):
            warn(f"{self.place}: the heading's ({written}) is ignored: {error}")

    @property
    def _kind(self) -> str:
        return _WANTED[self.wanted].kind if self.wanted else _PLAIN.kind

    def _unit(self) -> tuple[str, bool]:
        """The text that names a unit, if any, and whether it is a bracket that ends the heading."""
        text = narrowed(self.text[:200])
        brackets = [found.strip() for found in _BRACKET.findall(text) if found.strip()]
        last = brackets[-1] if brackets and text.endswith((")", "]")) else ""
        if last and (read_unit(last) or self._kind == "mass" or _LARGE_MULTIPLE.search(last)):
            return last, True
        if units := [found for found in brackets if read_unit(found)]:
            return units[-1], False
        if _PERCENT_SIGN.search(text) or (self.reads_name and in_percent(text)):
            return "%", False
        if self.reads_name and (ending := next(self._endings(_BRACKET.sub("", text)), "")):
            return ending, False
        return (brackets[-1] if brackets else ""), False

    def _endings(self, name: str) -> Iterator[str]:
        """The units in which a name ends, longest first."""
        words = re.split(r"[\s_.]+|,\s+", name.strip())
        for start in range(len(words)):
            ending = " ".join(words[start:])
            unit = read_unit(ending)
            if not unit or unit.kind not in ("mass", "count", "multiple"):
                continue
            # One letter is more often a subscript, as in N_t.
            is_subscript = len(ending) == 1 and (ending, self.wanted) != ("g", "kg")
            if self._kind in ("mass", "count") and not (is_subscript or _may_be_a_label(ending)):
                yield ending


def _may_be_a_label(written: str) -> bool:
    """Such as "crab", which may say what is counted, and not that each one is."""
    return read_unit(written) == Unit("count", 1.0) and "ind" not in written.lower()


def _converts_too(times: float, factor: float) -> bool:
    """Whether a study's `times` holds a unit's factor: exactly, or else nearly, if that is vast."""
    is_vast = abs(math.log10(factor)) > 2.9
    return abs(math.log10(times / factor)) < (1 if is_vast else 0.005)
