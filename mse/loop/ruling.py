"""Asking a rule for its advice, so that a bad answer fails only the replicates that got it."""

import reprlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mse.advice import Advice
from mse.arrays import Array
from mse.loop.failures import PLUGIN_ERRORS, explain, place_of
from mse.loop.guards import raise_if_out_of_memory, same_directory
from mse.rules import HarvestControlRule


class _BadAnswerError(Exception):
    pass


@dataclass
class Ruling:
    """For each replicate: a TAC, or a rate where `is_rate`; 0 where there is an error."""

    amount: Array
    is_rate: Array
    cap: Array
    errors: dict[int, str]


def ask(rule: HarvestControlRule, status: Mapping[str, Any], live: Array) -> Ruling:
    """`status` holds arrays over replicates; the rule is asked about those that are `live`."""
    with same_directory() as go_back:
        return _ask(rule, status, live, go_back)


def _ask(
    rule: HarvestControlRule, status: Mapping[str, Any], live: Array, go_back: Callable[[], None]
) -> Ruling:
    count = len(live)
    ruling = Ruling(np.zeros(count), np.zeros(count, bool), np.full(count, np.inf), {})
    chosen = np.flatnonzero(live)
    vectorized = rule.is_vectorized()
    if vectorized and len(chosen) > 1:
        try:
            _store(ruling, chosen, rule.advise(_part(status, chosen)), (len(chosen),))
        except PLUGIN_ERRORS as error:
            raise_if_out_of_memory(error)  # else each is asked alone below, to find those at fault
        else:
            return ruling
    for index in chosen.tolist():
        go_back()  # so that no answer depends on those before it
        where = [index] if vectorized else index
        try:
            _store(ruling, where, rule.advise(_part(status, where)), (1,) if vectorized else ())
        except PLUGIN_ERRORS as error:
            raise_if_out_of_memory(error)
            if isinstance(error, _BadAnswerError):
                cause = f"{error}\nin {place_of(rule.plugin_code())}"
            else:
                cause = f"raised {explain(error, rule)}"
            inputs = ", ".join(
                f"{name}={value:.6g}"
                for name, value in _part(status, index).items()
                if name != "earlier"
            )
            ruling.errors[index] = (
                f"the rule {rule.plugin_name()!r} {cause}\ninputs: {inputs or 'none'}"
            )
    return ruling


def _part(status: Mapping[str, Any], where: Any) -> dict[str, Any]:
    """A copy, so that a rule that changes its inputs changes nothing else."""
    part: dict[str, Any] = {}
    for name, value in status.items():
        if isinstance(value, np.ndarray):
            own = value[where]
            part[name] = own.copy() if own.ndim else own.item()
        else:
            part[name] = _part(value, where) if isinstance(value, Mapping) else value
    return part


def _store(ruling: Ruling, where: Any, answer: object, shape: tuple[int, ...]) -> None:
    if not isinstance(answer, Advice):
        ruling.amount[where] = _checked(answer, shape, "")
        return
    if answer.catch_limit is not None or answer.counts != "retained":
        raise _BadAnswerError("set counts or catch_limit, which are settings of the strategy")
    is_rate = answer.f is not None
    amount = _checked(answer.f if is_rate else answer.tac, shape, "f = " if is_rate else "tac = ")
    if answer.cap is not None:
        ruling.cap[where] = _checked(answer.cap, shape, "cap = ")
    ruling.amount[where], ruling.is_rate[where] = amount, is_rate


def _checked(answer: object, shape: tuple[int, ...], label: str) -> Any:
    if type(answer) is float and 0 <= answer < np.inf:
        return answer + 0.0  # the usual answer of a plain rule, and the sum turns -0.0 into 0.0
    wanted = "a number for each replicate" if shape else "a number"
    try:
        values = np.asarray(np.ma.filled(answer, np.nan) if np.ma.isMaskedArray(answer) else answer)
    except (ValueError, TypeError):
        values = np.asarray(None)
    if values.dtype.kind not in "fiu" or values.shape not in ((), shape):
        raise _BadAnswerError(f"returned {label}{reprlib.repr(answer)}, which is not {wanted}")
    good = (values >= 0) & ((values < np.inf) | label.startswith("cap"))
    if not good.all():
        bad = values[~good].flat[0]
        raise _BadAnswerError(f"returned {label}{bad:g}; it should be finite, and 0 or more")
    return values + 0.0
