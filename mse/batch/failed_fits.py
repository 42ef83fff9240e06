"""Keeps the files of a run's first failed fits, in failed-fits/1, failed-fits/2 and so on."""

import shutil
from collections.abc import Iterable
from pathlib import Path

from mse.common.errors import warn
from mse.loop.failures import MOST_FAILED_FITS_KEPT, FailedFit

_FOLDER = "failed-fits"
_WHY = "why-it-failed.txt"


def _places(run_folder: Path) -> list[Path]:
    return [run_folder / _FOLDER / str(number + 1) for number in range(MOST_FAILED_FITS_KEPT)]


def clear_failed_fits(run_folder: Path) -> None:
    """Remove those that earlier runs kept."""
    for place in _places(run_folder):
        if (place / _WHY).exists():
            shutil.rmtree(place, ignore_errors=True)


class FailedFitKeeper:
    """Stores failed fits while the run folder has room for them, and warns of the first."""

    def __init__(self, run_folder: Path) -> None:
        self._run_folder = run_folder
        self._has_warned = False

    def keep(self, failed_fits: Iterable[FailedFit], scenario: str, strategy: str) -> None:
        for failed in failed_fits:
            why = f"A fit of strategy {strategy} failed in scenario {scenario}, {failed}"
            place = self._new_place() if failed.files else None
            if place:
                _write(place, {**failed.files, _WHY: f"{why}\n".encode()})
                why += f"\nIts files are in {_FOLDER}/{place.name} of the run folder."
            if not self._has_warned:
                self._has_warned = True
                warn(why)

    def _new_place(self) -> Path | None:
        """Make the next numbered folder, if any is left. Only one of several shards can make it."""
        for place in _places(self._run_folder):
            try:
                place.mkdir(parents=True)
            except FileExistsError:
                continue
            return place
        return None


def _write(place: Path, files: dict[str, bytes]) -> None:
    for name, content in files.items():
        (place / name).parent.mkdir(parents=True, exist_ok=True)
        (place / name).write_bytes(content)
