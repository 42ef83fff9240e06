"""What a rule says beside its TAC: its reason, and its notes.

No rule declares them, so the results gain their variables from what the rules turn out to say.
A reason travels as UTF-8 bytes, and gets its code only when all the replicates are gathered.
"""

import re
import reprlib
from collections.abc import Mapping, Sequence

import numpy as np

from mse.common.arrays import Array
from mse.interfaces.advice import Advice

REASON = "reason"
NOTE_PREFIX = "note_"
_NOTE_NAME = re.compile(r"[A-Za-z0-9_]{1,50}")
_LONGEST_REASON = 200  # characters

Remarks = dict[str, Array]  # by the name under which each is stored


class BadAnswerError(Exception):
    """The rule returned something that cannot be used. The message follows its name."""


def is_remark(name: str) -> bool:
    return name == REASON or name.startswith(NOTE_PREFIX)


def remarks_of(advice: Advice, shape: tuple[int, ...]) -> Remarks:
    """Return the advice's reason and notes, each as one value or an array of this `shape`."""
    remarks = {}
    if advice.reason is not None:
        words = np.asarray(advice.reason)
        if words.dtype.kind != "U" or words.shape not in ((), shape):
            raise BadAnswerError(
                f"gave the reason {reprlib.repr(advice.reason)}, which is not text"
            )
        if np.strings.str_len(words).max() > _LONGEST_REASON:
            raise BadAnswerError(f"gave a reason of over {_LONGEST_REASON} characters")
        remarks[REASON] = np.asarray(np.strings.encode(words, "utf-8"))
    if not isinstance(advice.notes or {}, Mapping):
        raise BadAnswerError("gave notes that are not a dictionary")
    for name, value in (advice.notes or {}).items():
        if not (isinstance(name, str) and _NOTE_NAME.fullmatch(name)):
            raise BadAnswerError(f"named a note {name!r}; use up to 50 letters, digits and _")
        numbers = np.asarray(value)
        if numbers.dtype.kind not in "fiub" or numbers.shape not in ((), shape):
            raise BadAnswerError(
                f"gave the note {name} = {reprlib.repr(value)}, which is no number"
            )
        remarks[NOTE_PREFIX + name] = numbers.astype(float)
    return remarks


def blank_like(example: Array, shape: tuple[int, ...]) -> Array:
    """Return an array of the example's type with no values: NaN, or else 0 or empty text."""
    if example.dtype.kind == "f":
        return np.full(shape, np.nan, example.dtype)
    return np.zeros(shape, example.dtype)


def put(into: Remarks, shape: tuple[int, ...], where: object, remarks: Remarks) -> None:
    """Write `remarks` at `where` in arrays of this `shape`, which are made or widened to fit."""
    for name, values in remarks.items():
        if name not in into:
            into[name] = blank_like(values, shape)
        elif values.itemsize > into[name].itemsize:  # a longer reason than any before
            into[name] = into[name].astype(values.dtype)
        into[name][where] = values  # type: ignore[call-overload]


def joined(parts: Sequence[Mapping[str, Array]], lengths: Sequence[int]) -> dict[str, Array]:
    """Join the arrays of consecutive replicates. A variable is blank in a part that lacks it."""
    examples = {name: array for part in parts for name, array in part.items()}
    return {
        name: np.concatenate(
            [
                part[name] if name in part else blank_like(example, (length, *example.shape[1:]))
                for part, length in zip(parts, lengths, strict=True)
            ]
        )
        for name, example in examples.items()
    }
