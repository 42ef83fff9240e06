"""Progress: a bar on a terminal or in a notebook, and a plain line now and then in a log."""

import importlib
import math
import sys
import time
from collections import deque
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

_SECONDS_BETWEEN_LINES = 30
_SECONDS_BEFORE_FIRST_LINE = 10  # it comes early, to give the time remaining
_SECONDS_BETWEEN_REDRAWS = 0.5
_UNITS_IN_WARM_UP = 5
_UNITS_IN_PACE = 200


def duration(seconds: float) -> str:
    """Return a length of time in the unit that suits it, such as "2.5 s", "12 min" or "1.5 h"."""
    if seconds < 9.5:
        return f"{seconds:.1f} s"
    if seconds < 90:
        return f"{seconds:.0f} s"
    if seconds < 90 * 60:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"


def _is_in_notebook() -> bool:
    return Console().is_jupyter


class _TerminalBar:
    def __init__(self, total: int) -> None:
        self._progress = Progress(
            BarColumn(),
            TaskProgressColumn(),
            TimeElapsedColumn(),
            TextColumn("{task.description}"),
            console=Console(stderr=True),
            transient=True,
            refresh_per_second=2,
            redirect_stdout=False,
        )
        self._task = self._progress.add_task("starting", total=total)
        self._progress.start()

    def show(self, done: int, text: str) -> None:
        self._progress.update(self._task, completed=done, description=text)

    def close(self) -> None:
        self._progress.stop()


class _NotebookBar:
    """The browser's own progress bar, which needs no widgets and stays in a saved notebook."""

    def __init__(self, total: int) -> None:
        ipython = importlib.import_module("IPython.display")  # which any notebook has
        self._total, self._shown_at = total, -math.inf
        self._output = ipython.display(self._content(0, "starting"), raw=True, display_id=True)

    def _content(self, done: int, text: str) -> dict[str, str]:
        bar = f'<progress value="{done}" max="{self._total}" style="width: 20em"></progress>'
        return {"text/html": f"{bar} {text}", "text/plain": text}

    def show(self, done: int, text: str) -> None:
        if done == self._total or time.monotonic() > self._shown_at + _SECONDS_BETWEEN_REDRAWS:
            self._shown_at = time.monotonic()
            self._output.update(self._content(done, text), raw=True)

    def close(self) -> None:
        pass  # the bar stays where it ended


class Reporter:
    """Tells the user what a command is doing. It prints nothing unless it is `enabled`.

    To show progress, call `advance` as each unit of work ends, within `with counting(total)`.
    """

    def __init__(self, *, enabled: bool) -> None:
        self._enabled = enabled
        self._bar: _TerminalBar | _NotebookBar | None = None
        self._total = self._done = 0
        self._started = self._next_line_due = time.monotonic()
        self._latest_end_times: deque[float] = deque(maxlen=_UNITS_IN_PACE)

    def say(self, message: str) -> None:
        """Print a line on standard error, unless a notebook would then show it as an error."""
        if self._enabled:
            print(message, file=sys.stdout if _is_in_notebook() else sys.stderr, flush=True)

    def counting(self, total: int) -> Self:
        """Return a context that shows the progress of `total` units of work."""
        self._total, self._done = total, 0
        self._latest_end_times.clear()
        return self

    def __enter__(self) -> Self:
        self._started = time.monotonic()
        self._next_line_due = self._started + _SECONDS_BEFORE_FIRST_LINE
        if self._enabled and _is_in_notebook():
            self._bar = _NotebookBar(self._total)
        elif self._enabled and sys.stderr.isatty():
            self._bar = _TerminalBar(self._total)
        return self

    def advance(self) -> None:
        """Count one more unit as done, and move the bar or print a line if one is due."""
        now = time.monotonic()
        self._done += 1
        self._latest_end_times.append(now)
        seconds_left = self._seconds_per_unit() * (self._total - self._done)
        text = f"{self._done} of {self._total} units done"
        if self._done < self._total:
            text += f", about {duration(seconds_left)} left"
        if self._bar:
            self._bar.show(self._done, text)
        elif now >= self._next_line_due and self._done < self._total:
            self._next_line_due = now + _SECONDS_BETWEEN_LINES
            self.say(text)

    def _seconds_per_unit(self) -> float:
        """Return the mean time from the end of one unit to the end of the next.

        The first unit also paid for starting the workers, so it counts only while there are few.
        """
        end_times = self._latest_end_times
        if self._done <= _UNITS_IN_WARM_UP:
            return (end_times[-1] - self._started) / self._done
        return (end_times[-1] - end_times[0]) / (len(end_times) - 1)

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.close()
        if self._done == self._total:
            elapsed = duration(time.monotonic() - self._started)
            self.say(f"{self._done} of {self._total} units done in {elapsed}")
