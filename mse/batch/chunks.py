"""Filling a netCDF file's compressed arrays, several times faster than netCDF itself can.

The chunks are those that HDF5's own shuffle and deflate filters would write, so any reader opens
them. Only the compressor differs: zlib would take a third as long as the simulation.
"""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from isal import isal_zlib

from mse.common.arrays import Array

_MOST_WAITING = 100


def encode(values: Array) -> bytes:
    """The first bytes of all the numbers, then the second, and so on, deflated."""
    planes = np.ascontiguousarray(values).reshape(-1).view(np.uint8).reshape(-1, values.itemsize).T
    return isal_zlib.compress(np.ascontiguousarray(planes).data, 1)


class ChunkWriter:
    """A second thread compresses while this one reads and writes; only this one touches HDF5."""

    def __init__(self, file: Any, compressor: ThreadPoolExecutor) -> None:
        self._file, self._compressor = file, compressor
        self._waiting: deque[tuple[Any, tuple[int, ...], Future[bytes]]] = deque()
        self._arrays: dict[str, tuple[Any, tuple[int, ...], Any]] = {}

    def write(self, name: str, trial: tuple[int, int], first: int, values: Array) -> None:
        """`values` is (replicate, ...), from replicate `first`, which must start a chunk."""
        if name not in self._arrays:
            array = self._file[name]
            self._arrays[name] = array.id, array.chunks[2:], array.dtype
        array, shape, dtype = self._arrays[name]
        for start in range(0, len(values), shape[0]):
            chunk = values[start : start + shape[0]].astype(dtype, copy=False)
            if chunk.shape != shape:  # a chunk at the edge is stored at full size
                chunk = np.concatenate(
                    [chunk, np.zeros((shape[0] - len(chunk), *shape[1:]), dtype)]
                )
            offset = (*trial, first + start, *[0] * len(shape[1:]))
            self._waiting.append((array, offset, self._compressor.submit(encode, chunk)))
            self.flush(leaving=_MOST_WAITING)

    def flush(self, leaving: int = 0) -> None:
        while len(self._waiting) > leaving:
            array, offset, encoded = self._waiting.popleft()
            array.write_direct_chunk(offset, encoded.result())


@contextmanager
def chunk_writer(path: Path) -> Iterator[ChunkWriter]:
    import h5py

    with h5py.File(path, "r+", locking=False) as file, ThreadPoolExecutor(1) as compressor:
        writer = ChunkWriter(file, compressor)
        yield writer
        writer.flush()
