"""The finished work in a run folder, whether it lies in unit files or in results.nc."""

import contextlib
from collections import defaultdict
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Self

import numpy as np

from mse.batch.atomic import content_of
from mse.batch.netcdf import BLOCK, ResultsFile
from mse.batch.units import DamagedError, Unit, covers, load_unit
from mse.common.arrays import Array

GENERATION = "mse-generation"


def generation_of(folder: Path) -> str:
    """A mark that each `--overwrite` renews, and that all work carries; empty until the first.

    Keys cannot keep out a run that is still going, if what changed is something that we do not
    watch, such as a file that a plugin opens.
    """
    return (content_of(folder / GENERATION) or b"").decode(errors="replace").strip()


def runs_of(wanted: Array, longest: int) -> Iterator[range]:
    """The stretches where a mask is true, cut at every multiple of `longest`."""
    edges = np.flatnonzero(np.diff(wanted, prepend=False, append=False)).tolist()
    for start, stop in zip(edges[::2], edges[1::2], strict=True):
        for block in range(start - start % longest, stop, longest):
            yield range(max(block, start), min(block + longest, stop))


class Store:
    """A snapshot. Reading a unit raises FileNotFoundError if another run has since cleared it."""

    def __init__(self, folder: Path) -> None:
        self._folder, self.generation = folder, generation_of(folder)
        self.damaged: list[Path] = []
        # Units are listed first: they are cleared only once results.nc holds them.
        self.files: dict[str, dict[Path, range]] = defaultdict(dict)
        with contextlib.suppress(FileNotFoundError):
            for path in sorted((folder / "units").iterdir()):
                if named := covers(path):
                    self.files[named[0]][path] = named[1]
        self.results: ResultsFile | None = None
        self._open_results()

    def _open_results(self) -> None:
        self.close()
        path = self._folder / "results.nc"
        try:
            self.results = ResultsFile(path, self.generation)
        except FileNotFoundError:
            pass
        except DamagedError:
            if path not in self.damaged:
                self.damaged.append(path)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self.results:
            self.results.close()
            self.results = None

    @property
    def is_empty(self) -> bool:
        return self.results is None and not any(self.files.values())

    def verify(self, keys: Collection[str]) -> None:
        """Read these trials' unit files, and count as missing any that is damaged."""
        some_were_cleared = False
        for key in keys:
            for path in list(self.files[key]):
                try:
                    load_unit(path, self.generation)
                except DamagedError:
                    self.damaged.append(path)
                    del self.files[key][path]
                except FileNotFoundError:
                    del self.files[key][path]
                    some_were_cleared = True
        if some_were_cleared:  # into newer results than ours
            self._open_results()

    def in_results(self, key: str) -> range:
        return self.results.replicates if self.results and key in self.results.places else range(0)

    def done(self, key: str, replicates: int) -> Array:
        done = np.zeros(replicates, bool)
        for span in (self.in_results(key), *self.files[key].values()):
            done[span.start : span.stop] = True
        return done

    def pieces(self, key: str, wanted: range, names: list[str] | None = None) -> Iterator[Unit]:
        """The stored replicates among those wanted, each once and in order."""
        in_results = self.in_results(key)
        reached = wanted.start
        while reached < min(in_results.stop, wanted.stop) and self.results:
            stop = min(reached - reached % BLOCK + BLOCK, in_results.stop, wanted.stop)
            yield self.results.read(key, range(reached, stop), names)
            reached = stop
        for path, span in sorted(self.files[key].items(), key=lambda item: item[1].start):
            if fresh := range(max(span.start, reached), min(span.stop, wanted.stop)):
                yield load_unit(path, self.generation, names).part(fresh)
                reached = fresh.stop

    def blocks(self, key: str, replicates: int, names: list[str]) -> Iterator[Unit]:
        """All of a complete trial, in whole chunks, so that none is compressed twice."""
        held: list[Unit] = []
        for piece in self.pieces(key, range(replicates), names):
            wanted = np.arange(piece.replicates.stop) >= piece.replicates.start
            for span in runs_of(wanted, BLOCK):
                held.append(piece.part(span))
                if span.stop % BLOCK == 0 or span.stop == replicates:
                    yield _joined(held)
                    held = []


def _joined(parts: list[Unit]) -> Unit:
    if len(parts) == 1:
        return parts[0]
    return Unit(
        parts[0].key,
        range(parts[0].replicates.start, parts[-1].replicates.stop),
        {name: np.concatenate([part.arrays[name] for part in parts]) for name in parts[0].arrays},
        {index: error for part in parts for index, error in part.errors.items()},
        np.concatenate([part.seconds for part in parts]),
    )
