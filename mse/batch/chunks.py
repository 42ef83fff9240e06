"""Filling a netCDF file's compressed arrays, several times faster than netCDF itself can.

HDF5, the format beneath netCDF, stores an array as "chunks" that are compressed one by one. Ours
are those that HDF5's own shuffle and deflate filters would write, so any reader opens them. Only
the compressor differs: zlib would take a third as long as the simulation.
"""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from isal import isal_zlib

from mse.common.arrays import Array

_MOST_WAITING = 100  # chunks held in memory
_COMPRESSION_LEVEL = 1


def encode(values: Array) -> bytes:
    """Compress an array as HDF5's shuffle and deflate filters do.

    Shuffling puts the first byte of every number first, then every second byte, and so on. Like
    bytes then lie together, and compress better.
    """
    numbers = np.ascontiguousarray(values).reshape(-1)
    bytes_by_number = numbers.view(np.uint8).reshape(-1, values.itemsize)
    shuffled = np.ascontiguousarray(bytes_by_number.T)
    return isal_zlib.compress(shuffled.data, _COMPRESSION_LEVEL)


class _StoredVariable(NamedTuple):
    """What is needed to write a variable's chunks. h5py is slow to look these up each time."""

    handle: Any  # h5py's low-level dataset
    chunk_shape: tuple[int, ...]  # (replicate, year, ...)
    dtype: Any


class _WaitingChunk(NamedTuple):
    """A chunk that has been sent to be compressed, and is not yet written."""

    variable: _StoredVariable
    offset: tuple[int, ...]  # the index of its first value in the variable
    compressed: Future[bytes]


class ChunkWriter:
    """Writes values into the variables of an open HDF5 file, a chunk at a time.

    A second thread compresses while this one reads and writes; only this one touches HDF5.
    """

    def __init__(self, file: Any, compressor: ThreadPoolExecutor) -> None:
        self._file, self._compressor = file, compressor
        self._waiting: deque[_WaitingChunk] = deque()
        self._variables: dict[str, _StoredVariable] = {}

    def write(self, name: str, trial: tuple[int, int], first_replicate: int, values: Array) -> None:
        """Queue `values`, which are (replicate, year, ...), for the variable `name`.

        `trial` holds the positions of the scenario and the strategy. `first_replicate` is the
        position of the first row, and must start a chunk.
        """
        variable = self._variable(name)
        rows_in_chunk = variable.chunk_shape[0]
        other_axes_start = (0,) * (len(variable.chunk_shape) - 1)
        for row in range(0, len(values), rows_in_chunk):
            chunk = _as_whole_chunk(values[row : row + rows_in_chunk], variable)
            offset = (*trial, first_replicate + row, *other_axes_start)
            compressed = self._compressor.submit(encode, chunk)
            self._waiting.append(_WaitingChunk(variable, offset, compressed))
            self.flush(leaving=_MOST_WAITING)

    def flush(self, leaving: int = 0) -> None:
        """Write the queued chunks, oldest first, until no more than `leaving` are left."""
        while len(self._waiting) > leaving:
            chunk = self._waiting.popleft()
            chunk.variable.handle.write_direct_chunk(chunk.offset, chunk.compressed.result())

    def _variable(self, name: str) -> _StoredVariable:
        if name not in self._variables:
            dataset = self._file[name]
            chunk_shape = dataset.chunks[2:]  # a chunk holds one scenario and one strategy
            self._variables[name] = _StoredVariable(dataset.id, chunk_shape, dataset.dtype)
        return self._variables[name]


def _as_whole_chunk(rows: Array, variable: _StoredVariable) -> Array:
    """Return the rows in the stored type, padded with zeros: HDF5 stores only full-size chunks."""
    rows = rows.astype(variable.dtype, copy=False)
    if rows.shape == variable.chunk_shape:
        return rows
    rows_in_chunk, *row_shape = variable.chunk_shape
    padding = np.zeros((rows_in_chunk - len(rows), *row_shape), variable.dtype)
    return np.concatenate([rows, padding])


@contextmanager
def chunk_writer(path: Path) -> Iterator[ChunkWriter]:
    """Open a netCDF file whose variables already exist, and give a writer that fills them."""
    import h5py

    with h5py.File(path, "r+", locking=False) as file, ThreadPoolExecutor(1) as compressor:
        writer = ChunkWriter(file, compressor)
        yield writer
        writer.flush()
