"""The year, recorded with its rates left open, for sums that must be redone very many times.

One recording serves all the rates of a stock that have the same shapes, in any year or replicate.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from mse.autodiff import Recording, RowFunction, Step, Tape, TapeRun, recording_errors, xp
from mse.common.arrays import Array
from mse.population.fishing import fishing_of
from mse.population.population import Population
from mse.population.rates import Molt, Rates, arrays_in, map_rates, with_arrays
from mse.population.year import exposed_in, molt_matrix, mortality_of, run_year, steady_at_mating


@dataclass(frozen=True)
class _Outline:
    """A stock, and the shapes of some rates and other arrays: all that a recording depends on."""

    stock_key: str
    shapes: tuple[tuple[int, ...], ...]
    population: Population = field(compare=False)
    example: Rates = field(compare=False)

    def stand_ins(self) -> tuple[Recording, Rates, list[Array]]:
        """Start a recording whose inputs are these arrays. Return it, the rates and the others."""
        recording = Recording(sum(int(np.prod(shape)) for shape in self.shapes))
        arrays = _split(recording.inputs, self.shapes)
        rate_count = len(arrays_in(self.example))
        rates = with_arrays(self.example, arrays[:rate_count])
        return recording, rates._replace(molt=self._possible(rates.molt)), arrays[rate_count:]

    def _possible(self, molt: Molt) -> Molt:
        """Put a 0 for each move that no parameters could allow, so that it is not recorded."""
        population = self.population
        classes = np.arange(population.structure.shape[-1])
        moves = classes - classes[:, None]
        is_possible = (moves >= -population.most_down) & (moves <= population.most_up)
        molt = molt._replace(growth=np.where(is_possible, molt.growth, 0.0))
        is_first_stage = np.eye(len(population.structure.stages), 1)
        if population.structure.terminal_molt:  # only the first stage, the immature one, molts
            return molt._replace(probability=molt.probability * is_first_stage)
        return molt._replace(destination=is_first_stage[None])


def _flattened(
    population: Population, rates: Rates, others: Sequence[Array]
) -> tuple[_Outline, Array]:
    """Return the outline of these rates and other arrays, and all their values in one vector."""
    arrays = [*arrays_in(rates), *others]
    outline = _Outline(population.key, tuple(array.shape for array in arrays), population, rates)
    return outline, np.concatenate(arrays, axis=None, dtype=float)


def _split(vector: Array, shapes: Sequence[tuple[int, ...]]) -> list[Array]:
    """Cut a vector into arrays of these shapes."""
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes])
    pieces = np.split(vector, ends[:-1])
    return [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]


def rates_of_step(step: Step, by_period: Rates) -> Rates:
    """Turn rates with a leading axis of periods into those that a step reads in its own period."""

    def of_step(part: Array) -> Any:
        if part is by_period.molt.growth:
            return step.matrices(part)
        return step.parameters(part)

    return map_rates(by_period, of_step)


# ---- A year's catches and spawners, at any directed rate


def harvest_sums(
    population: Population,
    rates: Rates,
    bycatch: Array,
    directed_shares: Array,
    spawner_weights: Sequence[Array],
    *,
    by_fleet: bool = False,
) -> tuple[RowFunction, Array]:
    """Return the function of `_record_harvest`, and its memory at these rates.

    `bycatch` and `directed_shares` are by fleet, and each of `spawner_weights` is by cell.
    """
    outline, values = _flattened(population, rates, [bycatch, directed_shares, *spawner_weights])
    function = _record_harvest(outline, by_fleet=by_fleet)
    return function, function.memory_at(values)


def harvest_sums_by_replicate(
    population: Population,
    rates: Rates,
    bycatch: Array,
    directed_shares: Array,
    spawner_weights: Sequence[Array],
    *,
    by_fleet: bool = False,
) -> tuple[RowFunction, Array]:
    """The same, from arrays with a first axis of replicates. Each replicate gets a memory."""
    others = [bycatch, directed_shares, *spawner_weights]
    outline, _ = _flattened(population, rates.of_year(0), [array[0] for array in others])
    function = _record_harvest(outline, by_fleet=by_fleet)
    rows = [array.reshape(len(array), -1) for array in (*arrays_in(rates), *others)]
    values = np.hstack([np.broadcast_to(row, (len(bycatch), row.shape[1])) for row in rows])
    return function, function.memories_at(values)


@lru_cache(maxsize=64)
@recording_errors()
def _record_harvest(outline: _Outline, *, by_fleet: bool) -> RowFunction:
    """Record a year, from its first numbers and two inputs: the directed rate f, and recruitment.

    The outputs are, in tonnes: the retained catch / f, the directed fleets' dead catch / f, the
    bycatch fleets' dead catch, and then the numbers at mating summed with each spawner weight.
    `by_fleet`, each directed fleet has an input for its own rate, and its own two first outputs.
    """
    population = outline.population
    recording, rates, (bycatch, directed_shares, *spawner_weights) = outline.stand_ins()
    step = Step(population.structure.shape, periods=1, longest_row=population.structure.shape[-1])
    rates = rates_of_step(step, map_rates(rates, lambda part: part[None]))
    bycatch = step.numbers(bycatch * ~population.directed)
    directed = np.flatnonzero(population.directed).tolist()
    # `shares` says how much of each input's rate goes to each fleet.
    shares = [step.numbers(directed_shares * population.directed)]
    if by_fleet:
        shares = [step.numbers(one_fleet) for one_fleet in np.eye(len(population.fleets))[directed]]
    *input_rates, recruitment = step.inputs(len(shares) + 1)
    capture_rates = sum((f * share for f, share in zip(input_rates, shares, strict=True)), bycatch)

    mortality = mortality_of(population, rates, capture_rates, xp)
    path = run_year(population, rates, step.state, mortality, recruitment, xp)
    all_fishing = fishing_of(population, rates)

    def catch(fleet_rates: Any, tonnes: list[Array]) -> Any:
        by_fishing = zip(all_fishing, tonnes, strict=True)
        parts = (
            exposed_in(path, one.season) * (fleet_rates[one.fleet] * t) for one, t in by_fishing
        )
        return sum(parts, 0 * step.state)

    kept_tonnes = [one.kept_tonnes for one in all_fishing]
    dead_tonnes = [one.dead_tonnes for one in all_fishing]
    retained = [catch(share, kept_tonnes) for share in shares]
    dead = [catch(fleet_rates, dead_tonnes) for fleet_rates in (*shares, bycatch)]
    at_mating = path.moments[population.mating]
    spawners = [at_mating * step.parameters(weights[None]) for weights in spawner_weights]
    return RowFunction(recording, step, [*retained, *dead, *spawners])


# ---- The equilibrium for each recruit, at any capture rates


def steady_numbers(
    population: Population, rates: Rates, sex: str | None
) -> Callable[[Array], Array]:
    """Return `steady_at_mating` as a quick function of the capture rates alone."""
    fleet_count = len(population.fleets)
    outline, values = _flattened(population, rates, [np.zeros(fleet_count)])
    run = TapeRun(_record_steady_numbers(outline, sex))

    def at(capture_rates: Array) -> Array:
        values[-fleet_count:] = capture_rates
        return run.forward(values).reshape(population.structure.shape)

    return at


@lru_cache(maxsize=16)
@recording_errors()
def _record_steady_numbers(outline: _Outline, sex: str | None) -> Tape:
    recording, rates, (capture_rates,) = outline.stand_ins()
    population = outline.population
    molting = molt_matrix(population, rates)
    numbers = steady_at_mating(population, rates, capture_rates, molting, sex, xp)
    return Tape(recording, numbers.flat)


# ---- A period's rates, at any parameters


@dataclass(frozen=True)
class _Period:
    stock_key: str
    first_year: int
    population: Population = field(compare=False)


def recorded_rates(population: Population, values: Array, period: int) -> Rates:
    """Return `population.rates_in(values, period)`. After the first call it is far quicker."""
    tape, example, parts = _record_rates(_Period(population.key, period, population))
    outputs = TapeRun(tape).forward(values)
    return with_arrays(example, [outputs[places].reshape(shape) for places, shape in parts])


@lru_cache(maxsize=256)
@recording_errors()
def _record_rates(period: _Period) -> tuple[Tape, Rates, list[tuple[slice, tuple[int, ...]]]]:
    """Return the tape of a period's rates, an example of them, and each array's place and shape."""
    population = period.population
    recording = Recording(len(population.values))
    arrays = arrays_in(population.rates_in(recording.inputs, period.first_year, xp))
    ends = np.cumsum([array.size for array in arrays]).tolist()
    parts = [
        (slice(end - array.size, end), array.shape) for array, end in zip(arrays, ends, strict=True)
    ]
    tape = Tape(recording, [value for array in arrays for value in array.flat])
    return tape, population.rates_in(population.values, period.first_year), parts
