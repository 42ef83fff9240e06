"""Random numbers keyed by seed, replicate and purpose, so that strategies meet the same luck."""

import hashlib
from collections.abc import Sequence

import numpy as np

from mse.common.arrays import Array, read_only


class Streams:
    """Draws for a block of replicates. Asking again for a purpose and year gives the same draw."""

    def __init__(self, seed: int, replicates: Sequence[int], years: range, owner: str = "") -> None:
        self._seed, self._replicates, self._years, self._owner = seed, replicates, years, owner
        self._drawn: dict[tuple[str, str, tuple[int, ...]], Array] = {}

    def __len__(self) -> int:
        return len(self._replicates)

    @property
    def replicates(self) -> Sequence[int]:
        """The number of each of the block's replicates in the study, from 0."""
        return self._replicates

    def normal(self, purpose: str, year: int, shape: tuple[int, ...] = ()) -> Array:
        """Standard normal draws, as (replicate, *shape)."""
        return self._draw("standard_normal", purpose, year, shape)

    def uniform(self, purpose: str, year: int, shape: tuple[int, ...] = ()) -> Array:
        """Draws from [0, 1), as (replicate, *shape)."""
        return self._draw("random", purpose, year, shape)

    def generators(self, purpose: str, year: int) -> list[np.random.Generator]:
        """A generator for each replicate, for draws that use a varying amount of a stream."""
        return self._generators(f"yearly/{purpose}", year)

    def _draw(self, method: str, purpose: str, year: int, shape: tuple[int, ...]) -> Array:
        """One year's draws by a method of NumPy's generator. The first call draws all years."""
        key = (method, purpose, shape)
        if key not in self._drawn:
            # Years come first in each stream, so a longer run only adds draws at its end.
            size = (len(self._years), *shape)
            streams = self._generators(f"{method}/{purpose}")
            draws = [getattr(stream, method)(size) for stream in streams]
            self._drawn[key] = read_only(np.stack(draws, axis=1))
        if year not in self._years:
            raise IndexError(f"draws cover {self._years[0]}-{self._years[-1]}, not {year}")
        return np.asarray(self._drawn[key][year - self._years.start])

    def _generators(self, purpose: str, *keys: int) -> list[np.random.Generator]:
        """A fresh generator for each replicate, seeded by it, the owner, purpose and keys."""
        digest = hashlib.sha256(f"{self._owner}\0{purpose}".encode()).digest()
        purpose_keys = [int.from_bytes(word, "little") for word in (digest[:4], digest[4:8])]
        seeds = [
            np.random.SeedSequence(self._seed, spawn_key=(replicate, *purpose_keys, *keys))
            for replicate in self._replicates
        ]
        return [np.random.Generator(np.random.PCG64(seed)) for seed in seeds]
