"""Where a refit starts its new recruitments and capture rates, and their first variances.

`Problem` explains the point, the yearly table and its cells. A start changes how many evaluations
a refit needs, but not where it ends.
"""

from typing import NamedTuple

import numpy as np

from mse.assessment import coupled_cells
from mse.assessment.model import FIRST_FLEET_COLUMN, RECRUITMENT_COLUMN
from mse.assessment.optimiser import Optimum
from mse.assessment.problem import Problem
from mse.common.arrays import Array
from mse.reference.trajectory import Trajectory

_MOST_ROUNDS = 30
_NUDGE = 1e-4  # of a log, to measure the curvature
_LEAST_CURVATURE = 0.1  # for a rate that has neither a prior nor a catch
_NEAR_ENOUGH = 3.0  # (step / sd)^2; the step after one as short as this would be far shorter
_TIED_YEARS = 3


class Start(NamedTuple):
    point: Array
    inverse_hessian: Array  # its upper triangle


def start(problem: Problem, earlier: Optimum, trajectory: Trajectory, kept: Array) -> Start:
    """Return where a refit starts, given the `earlier` fit's optimum and its `trajectory`.

    `kept` marks the earlier coordinates that the problem still has. The new cells follow them.
    """
    known = earlier.point[kept]
    upper = _unpacked(problem, earlier.packed_inverse_hessian, kept)
    if problem.means:
        return Start(coupled_cells.start(problem, known, trajectory, upper), upper)
    point, new_variances = _extend(problem, known, trajectory)
    new = slice(len(known), None)
    upper[new, new] = np.diag(new_variances)
    for coordinate in range(new.start, problem.size):
        _tie_to_recent_rates(problem, upper, coordinate)
    return Start(point, upper)


@np.errstate(all="ignore")
def _extend(problem: Problem, known: Array, earlier: Trajectory) -> tuple[Array, Array]:
    """Return the point `known` with the new cells after it, and the variances of their logs.

    The new cells are fitted by Newton's method, with all else held. That needs only the last years.
    """
    new = slice(len(known) - problem.model.fixed_count, None)
    rows, columns = problem.cell_rows[new], problem.cell_columns[new]
    means = known[problem.means_part][columns]
    if not rows.size:
        return known, np.empty(0)
    prior_sds = problem.model.yearly_sd[columns]
    prior_precision = prior_sds**-2
    least_curvature = np.maximum(prior_precision, _LEAST_CURVATURE)
    # A survey that is far off may have other causes, so recruitment stays within 2 sds of its mean.
    reach = np.where(columns == RECRUITMENT_COLUMN, 2 * prior_sds, np.inf)
    first_row = problem.first_row_touched_by(rows, earlier)

    def slopes_at(deviations: Array) -> Array:
        point = np.concatenate([known, means + deviations])
        of_data = problem.gradient_of_late_data(point, first_row, earlier.numbers[first_row])
        return np.asarray(of_data[len(known) :] + prior_precision * deviations)

    deviations = np.zeros(len(rows))  # of the new logs from their means
    curvatures = least_curvature
    for _ in range(_MOST_ROUNDS):
        # The cells barely interact, so one nudge of them all gives each one's curvature.
        slopes = slopes_at(deviations)
        measured = (slopes_at(deviations + _NUDGE) - slopes) / _NUDGE
        if not np.isfinite(measured).all():
            break
        curvatures = np.maximum(measured, least_curvature)
        before = deviations
        deviations = (before - (slopes / curvatures).clip(-1, 1)).clip(-reach, reach)
        if ((before - deviations) * slopes).max() < _NEAR_ENOUGH:
            break
    return np.concatenate([known, means + deviations]), 1 / curvatures


def _unpacked(problem: Problem, earlier: Array, kept: Array) -> Array:
    """Return the upper triangle of a packed inverse Hessian, with zeros for the new cells.

    The earlier matrix is left as it is, since a failed fit or a die-off goes back to it.
    """
    from mse.assessment.point_loops import unpack  # Numba is slow to import

    if earlier.shape != (len(kept) * (len(kept) + 1) // 2,):  # the compiled loop checks no index
        raise ValueError("the earlier inverse Hessian should be packed")
    places = np.flatnonzero(kept)
    # Memory is asked for in round sizes. What one refit frees then fits the next, and need not be
    # fetched from the operating system, which takes longer than the copy.
    memory = np.empty(1 << (problem.size**2).bit_length())
    inverse_hessian = memory[: problem.size**2].reshape(problem.size, problem.size, order="F")
    unpack(earlier, places, inverse_hessian)
    return inverse_hessian


def _tie_to_recent_rates(problem: Problem, inverse_hessian: Array, coordinate: int) -> None:
    """Give a new directed capture rate the covariances of its fleet's last few, in place.

    A directed rate is its catch over the biomass, so it shares the errors of those before it. It
    is taken as their mean plus an error of its own, which keeps the matrix positive definite.
    """
    model = problem.model
    cell = coordinate - model.fixed_count
    column = problem.cell_columns[cell]
    if column - FIRST_FLEET_COLUMN not in np.flatnonzero(model.population.directed):
        return
    earlier_cells = np.flatnonzero(problem.cell_columns[:cell] == column)
    recent = model.fixed_count + earlier_cells[-_TIED_YEARS:]
    if recent.size:
        covariances = [_symmetric_row(inverse_hessian, row, coordinate) for row in recent]
        inverse_hessian[:coordinate, coordinate] = sum(covariances) / len(recent)
        inverse_hessian[coordinate, coordinate] += inverse_hessian[recent, coordinate].mean()


def _symmetric_row(upper: Array, row: int, length: int) -> Array:
    """Return the first `length` entries of a row of a symmetric matrix, from its upper triangle."""
    return np.concatenate([upper[:row, row], upper[row, row:length]])
