"""Warnings of settings that are possible, but more likely a slip: a percentage, or another unit.

They get a warning and not an error, since an unusual stock may really have them.
"""

import fnmatch
import math
import numbers
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mse.common.errors import warn
from mse.interfaces.settings import Settings
from mse.population.values import Values

Keys = tuple[str, ...]
Doubt = tuple[Keys, str]  # a setting's keys, and what is odd about it


@dataclass(frozen=True)
class Plausible:
    """The range in which settings are believed, and a `hint` at how they are to be written.

    `keys` are patterns, set off by spaces, in which `*` stands for any text. A value of 0 means
    "none" in any unit, so it always passes. With `typical`, only a setting's median is judged.
    """

    keys: str
    hint: str
    low: float = -math.inf
    high: float = math.inf
    typical: bool = False

    def judge(self, values: ArrayLike, keys: Keys = (), unit: str = "") -> Iterator[Doubt]:
        """Yield one doubt if a setting's values lie outside the range, and otherwise nothing.

        The doubt names the setting by `keys`, or by default by this range's keys.
        """
        judged = np.ravel(values)
        judged = judged[judged != 0]
        if not judged.size:
            return
        if self.typical:
            judged = np.median(judged, keepdims=True)
        keys = keys or tuple(self.keys.split("."))
        if judged.max() > self.high:
            yield keys, f"{judged.max():g}{unit} is implausibly high; {self.hint}"
        elif judged.min() < self.low:
            yield keys, f"{judged.min():g}{unit} is implausibly low; {self.hint}"


def implausible(settings: Settings, ranges: Iterable[Plausible]) -> Iterator[Doubt]:
    """Yield a doubt for each setting, at any depth, outside a range whose keys it matches."""
    numerical = [(".".join(keys), keys, values) for keys, values in _numbers_in(settings, ())]
    for plausible in ranges:
        patterns = [fnmatch.translate(pattern) for pattern in plausible.keys.split()]
        matcher = re.compile("|".join(patterns))
        for dotted_key, keys, values in numerical:
            if matcher.match(dotted_key):
                yield from plausible.judge(values, keys)


def _numbers_in(given: object, keys: Keys) -> Iterator[tuple[Keys, tuple[float, ...]]]:
    """Yield the keys and numbers of every numerical setting in `given`, which is at `keys`."""
    if isinstance(given, Values):
        yield keys, given.values
    elif isinstance(given, numbers.Real):
        yield keys, (float(given),)
    elif isinstance(given, Settings):
        for name, part in given:
            # A curve's main argument goes by the name of the curve itself.
            part_keys = keys if name in ("value", "values") else (*keys, name)
            yield from _numbers_in(part, part_keys)
    elif isinstance(given, Mapping):
        for name, part in given.items():
            yield from _numbers_in(part, (*keys, str(name)))
    elif isinstance(given, list | tuple) and all(isinstance(item, float) for item in given):
        yield keys, tuple(given)
    elif isinstance(given, list):
        for position, part in enumerate(given, 1):
            yield from _numbers_in(part, (*keys, str(position)))


def warn_of_implausible(doubts: Iterable[Doubt], *under: str) -> None:
    """Warn once of each doubted setting, with its first doubt. `under` goes before its keys."""
    first_causes: dict[Keys, str] = {}
    for keys, cause in doubts:
        first_causes.setdefault(keys, cause)
    for keys, cause in first_causes.items():
        dotted_key = ".".join((*under, *keys))
        warn(f"{dotted_key}: {cause}")
