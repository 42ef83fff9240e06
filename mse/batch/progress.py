"""Progress on standard error: a bar on a terminal, and a plain line now and then in a log."""

import sys
import time
from collections import deque
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

_SECONDS_BETWEEN_LINES = 30
_UNITS_TO_SETTLE = 5
_UNITS_IN_PACE = 200


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s" if seconds >= 9.5 else f"{seconds:.1f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


class Reporter:
    def __init__(self, *, enabled: bool) -> None:
        self._enabled = enabled
        self._bar: Progress | None = None
        self._total = self._done = 0
        self._started = self._last_line = time.monotonic()
        self._ended: deque[float] = deque(maxlen=_UNITS_IN_PACE)

    def say(self, message: str) -> None:
        if self._enabled:
            print(message, file=sys.stderr, flush=True)

    def counting(self, total: int) -> Self:
        self._total, self._done = total, 0
        self._ended.clear()
        return self

    def __enter__(self) -> Self:
        self._started = time.monotonic()
        # The first line comes early, to give the time remaining.
        self._last_line = self._started - _SECONDS_BETWEEN_LINES * 2 / 3
        console = Console(stderr=True)
        if self._enabled and (sys.stderr.isatty() or console.is_jupyter):
            columns = (
                BarColumn(),
                TaskProgressColumn(),
                TimeElapsedColumn(),
                TextColumn("{task.description}"),
            )
            self._bar = Progress(
                *columns,
                console=console,
                transient=True,
                refresh_per_second=2,
                redirect_stdout=False,
            )
            self._task = self._bar.add_task("starting", total=self._total)
            self._bar.start()
        return self

    def advance(self) -> None:
        self._done += 1
        now = time.monotonic()
        # The pace is that of the latest units: the first also paid for starting the workers.
        self._ended.append(now)
        pace = (now - self._started) / self._done
        if self._done > _UNITS_TO_SETTLE:
            pace = (now - self._ended[0]) / (len(self._ended) - 1)
        left = pace * (self._total - self._done)
        text = f"{self._done} of {self._total} units done, about {duration(left)} left"
        if self._bar:
            self._bar.update(self._task, completed=self._done, description=text)
        elif now - self._last_line >= _SECONDS_BETWEEN_LINES and self._done < self._total:
            self._last_line = now
            self.say(text)

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()
        if self._done == self._total:
            self.say(
                f"{self._done} of {self._total} units done in "
                f"{duration(time.monotonic() - self._started)}"
            )
