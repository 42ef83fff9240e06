"""Asks a rule for its advice, so that a bad answer fails only the replicates that got it."""

import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mse.common.arrays import Array
from mse.interfaces.advice import Advice
from mse.interfaces.rules import HarvestControlRule
from mse.loop.failures import PLUGIN_ERRORS, explain, place_of
from mse.loop.guards import MixedBlockError, raise_if_out_of_memory, same_directory
from mse.loop.remarks import BadAnswerError, Remarks, put, remarks_of
from mse.loop.rule_inputs import Memories, can_be_asked_together, inputs_for
from mse.loop.rule_views import Rows


@dataclass
class Ruling:
    """For each replicate: a TAC, or a rate where `is_rate`; 0 where there is an error."""

    amount: Array
    is_rate: Array
    cap: Array  # the rule's own cap on the TAC; infinite where it has none
    errors: dict[int, str]
    remarks: Remarks  # its reason and notes
    by_fleet: dict[str, Array]  # the parts of `amount`; NaN where the rule gave none

    @classmethod
    def empty(cls, replicates: int) -> "Ruling":
        no_cap = np.full(replicates, np.inf)
        return cls(np.zeros(replicates), np.zeros(replicates, bool), no_cap, {}, {}, {})

    @classmethod
    def choose(cls, condition: Array, *, if_true: "Ruling", if_false: "Ruling") -> "Ruling":
        """One ruling in the replicates where the condition holds, and the other elsewhere."""

        def chosen(where_true: Remarks, where_false: Remarks) -> Remarks:
            by_name: Remarks = {}
            for applies, given in ((condition, where_true), (~condition, where_false)):
                where_it_applies = {name: values[applies] for name, values in given.items()}
                put(by_name, condition.shape, applies, where_it_applies)
            return by_name

        return cls(
            amount=np.where(condition, if_true.amount, if_false.amount),
            is_rate=np.where(condition, if_true.is_rate, if_false.is_rate),
            cap=np.where(condition, if_true.cap, if_false.cap),
            errors=if_false.errors | if_true.errors,
            remarks=chosen(if_true.remarks, if_false.remarks),
            by_fleet=chosen(if_true.by_fleet, if_false.by_fleet),
        )


def ask(rule: HarvestControlRule, status: Mapping[str, Any], live: Array) -> Ruling:
    """The rule's ruling for the replicates that are `live`, from a status of arrays over all.

    A vectorized rule is asked about them together. If that fails, or the rule takes plain numbers,
    it is asked about each alone, and a fault is noted in the ruling's `errors` for that replicate.
    """
    ruling, chosen = Ruling.empty(len(live)), np.flatnonzero(live)
    vectorized = rule.is_vectorized()
    with same_directory() as go_back:
        if vectorized and len(chosen) > 1 and can_be_asked_together(status, chosen):
            try:
                _ask_about(chosen, rule, status, ruling)
            except PLUGIN_ERRORS as error:
                raise_if_out_of_memory(error)
            else:
                return ruling
        for replicate in chosen.tolist():
            go_back()  # so that no answer depends on a directory that an earlier call changed to
            try:
                _ask_about([replicate] if vectorized else replicate, rule, status, ruling)
            except MixedBlockError:
                raise
            except PLUGIN_ERRORS as error:
                raise_if_out_of_memory(error)
                ruling.errors[replicate] = _describe(error, rule, inputs_for(status, replicate))
    return ruling


def _ask_about(
    rows: Rows,
    rule: HarvestControlRule,
    status: Mapping[str, Any],
    ruling: Ruling,
) -> None:
    """Ask the rule about these replicates, check its answer, and write it into the ruling."""
    inputs = inputs_for(status, rows)
    lent = [(kept, inputs[name]) for name, kept in status.items() if isinstance(kept, Memories)]
    answer = rule.advise(inputs)
    shape = () if isinstance(rows, int) else (len(rows),)
    by_fleet = _by_fleet(answer, shape) if isinstance(answer, Advice) else {}
    if isinstance(answer, Advice):
        amount, cap, remarks = _parts_of(answer, shape)
    else:
        amount, cap, remarks = _checked(answer, shape, ""), np.inf, {}
    # Nothing is kept until all is checked, since a block that fails is asked again one by one.
    for memories, memory in lent:
        memories.keep(rows, memory)
    ruling.amount[rows], ruling.cap[rows] = amount, cap
    ruling.is_rate[rows] = isinstance(answer, Advice) and answer.f is not None
    put(ruling.remarks, ruling.amount.shape, rows, remarks)
    put(ruling.by_fleet, ruling.amount.shape, rows, by_fleet)


def _by_fleet(answer: Advice, shape: tuple[int, ...]) -> dict[str, Array]:
    """Check and return the parts by fleet of a rule's TAC or rate, if it gave any."""
    if answer.f is not None and answer.allocation:
        raise BadAnswerError("gave a rate with an allocation; give its f, or its tac, by fleet")
    parts = answer.allocation or answer.effort_shares or {}
    if not isinstance(parts, Mapping):
        raise BadAnswerError("gave shares that are not a dictionary by fleet")
    return {name: np.asarray(_checked(part, shape, f"{name} = ")) for name, part in parts.items()}


def _parts_of(answer: Advice, shape: tuple[int, ...]) -> tuple[Any, Any, Remarks]:
    """Check a rule's advice, and return its TAC or rate, its cap, and its remarks."""
    if answer.catch_limit is not None or answer.counts != "retained":
        raise BadAnswerError("set counts or catch_limit, which are settings of the strategy")
    is_rate = answer.f is not None
    amount = _checked(answer.f, shape, "f = ") if is_rate else _checked(answer.tac, shape, "tac = ")
    cap = np.inf
    if answer.cap is not None:
        cap = _checked(answer.cap, shape, "cap = ", may_be_infinite=True)
    return amount, cap, remarks_of(answer, shape)


def _describe(error: BaseException, rule: HarvestControlRule, inputs: Mapping[str, Any]) -> str:
    """The message for a failed replicate: what the rule did, where, and with which inputs."""
    if isinstance(error, BadAnswerError):
        cause = f"{error}\nin {place_of(rule.plugin_code())}"
    else:
        cause = f"raised {explain(error, rule)}"
    shown = [
        f"{name}={value:.6g}" for name, value in inputs.items() if isinstance(value, int | float)
    ]
    return f"the rule {rule.plugin_name()!r} {cause}\ninputs: {', '.join(shown) or 'none'}"


def _checked(
    answer: object, shape: tuple[int, ...], label: str, *, may_be_infinite: bool = False
) -> Any:
    """A rule's answer as floats, if it is one number of 0 or more, or an array of them in `shape`.

    Anything else raises an error, in which `label` says which part of the advice it was. Adding
    0.0 turns whole numbers into floats, and -0.0 into 0.0.
    """
    if type(answer) is float and 0 <= answer < np.inf:  # the usual answer of a plain rule
        return answer + 0.0
    try:
        values = np.asarray(np.ma.filled(answer, np.nan) if np.ma.isMaskedArray(answer) else answer)
    except (ValueError, TypeError):
        values = np.asarray(None)
    if values.dtype.kind not in "fiu" or values.shape not in ((), shape):
        wanted = "a number for each replicate" if shape else "a number"
        raise BadAnswerError(f"returned {label}{reprlib.repr(answer)}, which is not {wanted}")
    is_valid = (values >= 0) & ((values < np.inf) | may_be_infinite)
    if not is_valid.all():
        first_bad = values[~is_valid].flat[0]
        raise BadAnswerError(f"returned {label}{first_bad:g}; it should be finite, and 0 or more")
    return values + 0.0
