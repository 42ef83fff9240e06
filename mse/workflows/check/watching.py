"""Stand-ins that pass each call on to a plugin, and note any promise that it breaks."""

import copy
import pickle
import random
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from mse.interfaces.plugins import Plugin
from mse.interfaces.rules import MEMORY
from mse.loop.failures import PLUGIN_ERRORS, explain
from mse.loop.rule_inputs import Memory
from mse.workflows.check.contents import Contents, contents, first_difference

RUNS = "runs without an error"
PICKLES = "survives pickling"
LEAVES_INPUTS = "leaves its inputs alone"
REPEATS = "answers the same twice"
NO_STATE = "keeps no state"
SEEDED = "draws random numbers only from its streams"
BLOCKS = "answers the same alone and in a block"
EMPTY = "copes with an empty stock"
NO_SURVEY = "copes with a missing survey"
PROMISES = (RUNS, PICKLES, LEAVES_INPUTS, REPEATS, NO_STATE, SEEDED, BLOCKS, EMPTY, NO_SURVEY)

_WATCHED = {
    "advise",
    "estimate",
    "compute",
    "start_with",
    "truth",
    "observe",
    "advance",
    "catch_at",
}


def _global_generators() -> bytes:
    """The state of Python's and NumPy's global random generators."""
    return pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002


@runtime_checkable
class _Duplicates(Protocol):
    def duplicate(self) -> Any: ...


def _with_own_memory(argument: Any) -> Any:
    """Return an argument with its own copy of any memory, so that it can be asked about again.

    That is a rule's status, or an estimator's memory that holds something outside itself.
    """
    if isinstance(argument, _Duplicates):
        return argument.duplicate()
    if not isinstance(argument, dict) or not isinstance(argument.get(MEMORY), Memory):
        return argument
    return argument | {MEMORY: copy.deepcopy(argument[MEMORY])}


class Call(NamedTuple):
    plugin: Plugin
    inputs: Contents
    answer: Contents


Calls = dict[tuple[Any, ...], Call]  # by the plugin's id, the method, and the call's number


class Watcher:
    """Gathers the broken promises. An error breaks the promise that is being `tested`."""

    def __init__(self) -> None:
        self.broken: dict[tuple[str, str, str], str] = {}  # details, by kind, name and promise
        self.tested = RUNS
        self.errors = 0
        self.calls: Calls = {}
        self.cleared: set[int] = set()  # plugins already tried, of which only errors are noted
        self._counts = Counter[tuple[Any, ...]]()

    def begin(self, promise: str) -> None:
        """Starts the test of a promise, and forgets the calls and errors of the last test."""
        self.tested, self.errors, self.calls = promise, 0, {}
        self._counts.clear()

    def note(self, plugin: Plugin, promise: str, detail: str) -> None:
        """Records that a plugin broke a promise. Only the first detail is kept."""
        self.broken.setdefault((plugin.kind, plugin.plugin_name(), promise), detail)

    def note_error(self, plugin: Plugin, detail: str) -> None:
        """Records an error against the promise being tested, unless the plugin never runs."""
        self.errors += 1
        if (plugin.kind, plugin.plugin_name(), RUNS) not in self.broken:
            wrote_to_input = "read-only" in detail  # NumPy's word for an array that is locked
            self.note(plugin, LEAVES_INPUTS if wrote_to_input else self.tested, detail)

    def call(
        self, plugin: Plugin, method: str, function: Callable[..., Any], *arguments: Any
    ) -> Any:
        """Returns `function(*arguments)`, and notes each promise that the plugin breaks in it.

        The function is called twice, to see whether it repeats its answer.
        """
        try:
            if id(plugin) in self.cleared:
                return function(*arguments)
            inputs, generators = contents(arguments), _global_generators()
            again = [_with_own_memory(argument) for argument in arguments]
            answer = function(*arguments)
            answered = contents(answer)
            if _global_generators() != generators:
                self.note(plugin, SEEDED, f"{method}() drew from a global random generator")
            changed_path = first_difference(inputs, contents(arguments))
            if changed_path is not None:
                position, _, path_within = changed_path.partition(".")
                name = path_within or f"number {int(position) + 1}"
                self.note(plugin, LEAVES_INPUTS, f"{method}() changed its input {name}")
            elif first_difference(answered, contents(function(*again))) is not None:
                cause = "it keeps state, or draws unseeded random numbers"
                self.note(plugin, REPEATS, f"{method}() gave two answers to one question: {cause}")
        except PLUGIN_ERRORS as error:
            if not getattr(error, "_noted", False):  # the innermost plugin is the one at fault
                error._noted = True  # type: ignore[union-attr]
                self.note_error(plugin, explain(error, plugin))
            raise
        if plugin.kind != "rule" or plugin.is_vectorized():  # type: ignore[attr-defined]
            key = (id(plugin), method)
            self._counts[key] += 1
            self.calls[*key, self._counts[key]] = Call(plugin, inputs, answered)
        return answer

    def watching(self, plugin: Plugin, **replaced: Callable[..., Any]) -> Any:
        """A stand-in for the plugin, whose calls are watched. Methods may be `replaced`."""
        return _StandIn(self, plugin, replaced)


class _StandIn:
    """Acts as a plugin does, but makes its main calls through a watcher."""

    def __init__(
        self, watcher: Watcher, plugin: Plugin, replaced: dict[str, Callable[..., Any]]
    ) -> None:
        self._watcher, self._plugin, self._replaced = watcher, plugin, replaced

    def __getattr__(self, name: str) -> Any:
        attribute = self._replaced.get(name) or getattr(self._plugin, name)
        if name not in _WATCHED:
            return attribute
        return lambda *arguments: self._watcher.call(self._plugin, name, attribute, *arguments)
