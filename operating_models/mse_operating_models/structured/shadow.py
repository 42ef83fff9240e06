"""The true stock's shadow: the same stock with the same luck, which no fleet has ever fished."""

from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mse_operating_models.structured.state import State


class Shadow:
    """One year's state of that stock. Few studies read it, so it is worked out only when asked for.

    Until then it is a chain of steps back to the last year that was worked out.
    """

    def __init__(self, step: "Callable[..., State]", before: "Shadow | None" = None) -> None:
        """`step` makes the state from the one `before`, or from nothing in the first year."""
        self._step, self._before = step, before
        self._state: State | None = None

    def state(self) -> "State":
        waiting = [self]
        while waiting[-1]._state is None and waiting[-1]._before is not None:
            waiting.append(waiting[-1]._before)
        for year in reversed(waiting):
            if year._state is None:
                year._state = year._step(year._before._state) if year._before else year._step()
                year._before = None  # so that earlier years are not kept
        assert self._state is not None
        return self._state
