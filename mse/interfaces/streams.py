"""Random numbers keyed by seed, replicate and purpose, so that strategies meet the same luck."""

import hashlib
from collections.abc import Sequence

import numpy as np

from mse.common.arrays import Array, read_only


class Streams:
    """Draws for a block of replicates. Asking again for a purpose and year gives the same draw.

        deviations = 0.6 * streams.normal("recruitment", year)

    Models and estimators are given one, and should take all their random numbers from it, so that
    every strategy meets the same luck. Its length is the number of replicates.

    Args:
        seed: The study's random seed.
        replicates: The number of each of the block's replicates in the study, from 0.
        years: The calendar years that the draws cover.
        owner: Whose draws they are, which keeps an estimator's apart from the model's.
    """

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
        """Draw standard normal numbers.

        Args:
            purpose: A name for what the draws are for, such as "recruitment". Each has its own
                stream.
            year: The calendar year, which must be one of the run's.
            shape: The shape of one replicate's draws; by default, a single number.

        Returns:
            A read-only array, as (replicate, *shape).
        """
        return self._draw("standard_normal", purpose, year, shape)

    def uniform(self, purpose: str, year: int, shape: tuple[int, ...] = ()) -> Array:
        """Draw uniform numbers from [0, 1).

        Args:
            purpose: A name for what the draws are for, such as "recruitment". Each has its own
                stream.
            year: The calendar year, which must be one of the run's.
            shape: The shape of one replicate's draws; by default, a single number.

        Returns:
            A read-only array, as (replicate, *shape).
        """
        return self._draw("random", purpose, year, shape)

    def generators(self, purpose: str, year: int) -> list[np.random.Generator]:
        """Make NumPy generators, for draws that use a varying amount of a stream.

        Args:
            purpose: A name for what the draws are for. Each has its own stream.
            year: The calendar year.

        Returns:
            A fresh generator for each replicate.
        """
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
