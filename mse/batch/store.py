"""The finished work in a run folder, whether it lies in unit files or in results.nc."""

import contextlib
from collections import defaultdict
from collections.abc import Collection, Container, Iterator
from pathlib import Path
from typing import Self

import numpy as np

from mse.batch.atomic import content_of
from mse.batch.netcdf import REPLICATES_IN_CHUNK, ResultsFile
from mse.batch.units import DamagedError, Unit, load_unit, parse_unit_name
from mse.common.arrays import Array
from mse.loop.remarks import joined

GENERATION = "mse-generation"


def generation_of(folder: Path) -> str:
    """Return the folder's generation: a mark that each `--overwrite` renews, and all work carries.

    It is empty until the first overwrite. It keeps out the work of a run that is still going.
    Keys cannot, if what changed is something that we do not watch, such as a file that a plugin
    opens.
    """
    content = content_of(folder / GENERATION) or b""
    return content.decode(errors="replace").strip()


def cut_at_multiples(span: range, size: int) -> Iterator[range]:
    """Cut a range at every multiple of `size`. At 100, 50-250 gives 50-100, 100-200 and 200-250."""
    start = span.start
    while start < span.stop:
        next_multiple = (start // size + 1) * size
        stop = min(next_multiple, span.stop)
        yield range(start, stop)
        start = stop


class Store:
    """The work that a run folder held at the moment when this was made.

    A trial's work is found by its `key`, the digest of all that decides its numbers. Reading a
    unit raises FileNotFoundError if another run has since cleared its file.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.generation = generation_of(folder)
        self.damaged: list[Path] = []
        # The replicates in each unit file, by key and then by path. These are listed before
        # results.nc is opened, because a unit is cleared only once results.nc holds it.
        self.unit_files: dict[str, dict[Path, range]] = defaultdict(dict)
        with contextlib.suppress(FileNotFoundError):
            for path in sorted((folder / "units").iterdir()):
                if name := parse_unit_name(path):
                    self.unit_files[name.key][path] = name.replicates
        self.results: ResultsFile | None = None
        self._open_results()

    def _open_results(self) -> None:
        """Open the folder's present results.nc. `results` is None if that is absent or damaged."""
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
        """Close results.nc. From then on, only the work in unit files counts as stored."""
        if self.results:
            self.results.close()
            self.results = None

    @property
    def is_empty(self) -> bool:
        return self.results is None and not any(self.unit_files.values())

    def verify(self, keys: Collection[str]) -> None:
        """Read these trials' unit files, and count as missing any that is damaged."""
        some_were_cleared = False
        for key in keys:
            for path in list(self.unit_files[key]):
                try:
                    load_unit(path, self.generation)
                except DamagedError:
                    self.damaged.append(path)
                    del self.unit_files[key][path]
                except FileNotFoundError:
                    del self.unit_files[key][path]
                    some_were_cleared = True
        if some_were_cleared:  # another run has moved them into a newer results.nc than ours
            self._open_results()

    def in_results(self, key: str) -> range:
        """Return the replicates of a trial that results.nc holds. They always start from 0."""
        if self.results and key in self.results.positions:
            return self.results.replicates
        return range(0)

    def done(self, key: str, replicates: int) -> Array:
        """Return, for each of a trial's first `replicates`, whether it is stored."""
        is_done = np.zeros(replicates, bool)
        for span in (self.in_results(key), *self.unit_files[key].values()):
            is_done[span.start : span.stop] = True
        return is_done

    def pieces(
        self, key: str, wanted: range, names: Container[str] | None = None
    ) -> Iterator[Unit]:
        """Yield those of a trial's `wanted` replicates that are stored, each once and in order.

        They come from results.nc as far as it goes, and then from unit files, which may overlap.
        The pieces hold every variable, or only those in `names`.
        """
        next_replicate = wanted.start
        from_results = range(wanted.start, min(self.in_results(key).stop, wanted.stop))
        for span in cut_at_multiples(from_results, REPLICATES_IN_CHUNK):
            if self.results:
                yield self.results.read(key, span, names)
                next_replicate = span.stop
        files = self.unit_files[key]
        for path in sorted(files, key=lambda path: files[path].start):
            in_file = files[path]
            unread = range(max(in_file.start, next_replicate), min(in_file.stop, wanted.stop))
            if unread:
                yield load_unit(path, self.generation, names).part(unread)
                next_replicate = unread.stop

    def whole_chunks(self, key: str, replicates: int, names: list[str]) -> Iterator[Unit]:
        """Yield a trial's first `replicates`, regrouped into one unit for each chunk of results.nc.

        All of them must be stored. The units hold the variables in `names`.
        """
        parts_of_chunk: list[Unit] = []
        for piece in self.pieces(key, range(replicates), names):
            for span in cut_at_multiples(piece.replicates, REPLICATES_IN_CHUNK):
                parts_of_chunk.append(piece.part(span))
                ends_chunk = span.stop % REPLICATES_IN_CHUNK == 0 or span.stop == replicates
                if ends_chunk:
                    yield _joined(parts_of_chunk)
                    parts_of_chunk = []


def _joined(parts: list[Unit]) -> Unit:
    """Join units of one trial, each of which starts where the one before it stops."""
    first, last = parts[0], parts[-1]
    if len(parts) == 1:
        return first
    # A variable may be absent from some: a rule's note, or one that a later release added.
    arrays = joined([part.arrays for part in parts], [len(part.replicates) for part in parts])
    return Unit(
        key=first.key,
        replicates=range(first.replicates.start, last.replicates.stop),
        arrays=arrays,
        errors={index: error for part in parts for index, error in part.errors.items()},
        seconds=np.concatenate([part.seconds for part in parts]),
    )
