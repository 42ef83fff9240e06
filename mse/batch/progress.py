"""Progress on standard error: a bar on a terminal, and a plain line now and then in a log."""

import sys
import time
from collections import deque
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

_SECONDS_BETWEEN_LINES = 30
_SECONDS_BEFORE_FIRST_LINE = 10  # it comes early, to give the time remaining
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


class Reporter:
    """Tells the user what a command is doing. It prints nothing unless it is `enabled`.

    To show progress, call `advance` as each unit of work ends, within `with counting(total)`.
    """

    def __init__(self, *, enabled: bool) -> None:
        self._enabled = enabled
        self._bar: Progress | None = None
        self._total = self._done = 0
        self._started = self._next_line_due = time.monotonic()
        self._latest_end_times: deque[float] = deque(maxlen=_UNITS_IN_PACE)

    def say(self, message: str) -> None:
        """Print a line on standard error."""
        if self._enabled:
            print(message, file=sys.stderr, flush=True)

    def counting(self, total: int) -> Self:
        """Return a context that shows the progress of `total` units of work."""
        self._total, self._done = total, 0
        self._latest_end_times.clear()
        return self

    def __enter__(self) -> Self:
        self._started = time.monotonic()
        self._next_line_due = self._started + _SECONDS_BEFORE_FIRST_LINE
        console = Console(stderr=True)
        if self._enabled and (sys.stderr.isatty() or console.is_jupyter):
            self._bar = Progress(
                BarColumn(),
                TaskProgressColumn(),
                TimeElapsedColumn(),
                TextColumn("{task.description}"),
                console=console,
                transient=True,
                refresh_per_second=2,
                redirect_stdout=False,
            )
            self._bar_task = self._bar.add_task("starting", total=self._total)
            self._bar.start()
        return self

    def advance(self) -> None:
        """Count one more unit as done, and move the bar or print a line if one is due."""
        now = time.monotonic()
        self._done += 1
        self._latest_end_times.append(now)
        seconds_left = self._seconds_per_unit() * (self._total - self._done)
        text = f"{self._done} of {self._total} units done, about {duration(seconds_left)} left"
        if self._bar:
            self._bar.update(self._bar_task, completed=self._done, description=text)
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
            self._bar.stop()
        if self._done == self._total:
            elapsed = duration(time.monotonic() - self._started)
            self.say(f"{self._done} of {self._total} units done in {elapsed}")
