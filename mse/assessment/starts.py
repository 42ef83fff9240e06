"""Starting values, from the data and the priors alone."""

from collections.abc import Callable

import numpy as np

from mse.arrays import Array
from mse.assessment.model import AssessmentModel
from mse.assessment.problem import Problem
from mse.population.prediction import delay_of, predict
from mse.population.rates import Rates
from mse.population.year import YearPath, mortality_of, replay, run_year
from mse.reference.view import Trajectory

FIRST_RATE, _HIGHEST_RATE = 0.05, 5.0
_SMALL_SHARE = 0.85  # "small" classes are those that take this share of the recruits
_RECRUITMENT_VARIANCE = 0.1
_TIED_YEARS = 3


def _misfit(
    model: AssessmentModel, names: list[str], totals: Array, expected: Callable[[str], Array]
) -> tuple[Array, Array]:
    """The weighted sum of ln(observed / expected) over some series, and the sum of the weights."""
    summed, weights = np.zeros(totals.shape[:-1]), np.zeros(totals.shape[:-1])
    for name in names:
        observed, predicted = totals[..., model.totals.index(name)], expected(name)
        usable = (observed > 0) & (predicted > 0)
        weight = usable / model.stock.data[name].log_sd ** 2
        summed += weight * np.log(np.where(usable, observed, 1) / np.where(usable, predicted, 1))
        weights += weight
    return summed, np.maximum(weights, 1e-12)


def cold_start(problem: Problem, own: Array, logs: Array | None = None) -> Array:
    """Scale recruitment to the surveys and capture rates to the catches, from level or `logs`."""
    model, population = problem.model, problem.model.population
    rows, columns = np.divmod(problem.cells, len(model.yearly_sd))
    logs = np.where(columns == 0, 0.0, np.log(FIRST_RATE)) if logs is None else logs.copy()
    indices = [name for name in model.totals if model.stock.data[name].source in population.surveys]
    means = np.zeros(len(model.yearly_sd))
    for round_ in range(6):
        point = np.concatenate([own, means, logs])
        yearly = problem.yearly(point)
        rates, path = replay(population, problem.values(point), yearly[:, 1:], yearly[:, 0])
        totals = problem.observations.totals[: len(yearly)]

        def expected(
            name: str, known: tuple[Rates, YearPath, Array] = (rates, path, yearly[:, 1:])
        ) -> Array:
            return np.asarray(predict(population, model.stock.data[name], *known))

        summed, weights = _misfit(model, indices, totals, expected)
        logs[columns == 0] += summed.sum() / weights.sum()
        for column, names in enumerate(model.catches.values() if round_ else (), 1):
            summed, weights = _misfit(model, names, totals, expected)
            its = columns == column
            logs[its] = np.minimum(logs[its] + (summed / weights)[rows[its]], 0.0)
    return with_means(problem, own, logs)


def with_means(problem: Problem, own: Array, logs: Array) -> Array:
    means = np.zeros(len(problem.model.yearly_sd))
    columns = problem.cells % len(means)
    for column in np.unique(columns):
        means[column] = logs[columns == column].mean()
    return np.concatenate([own, means, logs])


def extend(problem: Problem, known: Array, earlier: Trajectory) -> Array:
    """Add the new cells: rates that give the reported catches, and recruits that the survey saw."""
    model, population = problem.model, problem.model.population
    rows, columns = np.divmod(problem.cells[len(known) - model.fixed_count :], len(model.yearly_sd))
    means = known[len(model.estimated.names) : model.fixed_count]
    point = np.concatenate([known, means[columns]])
    new = point[len(known) :]
    numbers = dict(enumerate(earlier.numbers))
    for row in range(
        min(rows.min(initial=len(numbers)), len(numbers) - 1), rows.max(initial=-1) + 1
    ):
        now, following = (earlier.rates_in(model.stock.first_year + at) for at in (row, row + 1))
        totals = problem.observations.totals[row]
        for _ in range(2):
            yearly = problem.yearly(point)[row]
            mortality = mortality_of(population, now, yearly[1:])
            path = run_year(population, now, numbers[row], mortality, yearly[0])

            def expected(
                name: str, known: tuple[Rates, YearPath, Array] = (now, path, yearly[1:])
            ) -> Array:
                return np.asarray(predict(population, model.stock.data[name], *known))

            for cell in np.flatnonzero((rows == row) & (columns > 0)):
                names = model.catches[population.fleets[columns[cell] - 1]]
                summed, weights = _misfit(model, names, totals, expected)
                new[cell] = min(new[cell] + summed / weights, np.log(_HIGHEST_RATE))
        after = path.moments[-1]
        for cell in np.flatnonzero((rows == row) & (columns == 0)):
            recruits = run_year(population, now, 0 * after, mortality, np.array(1.0)).moments[-1]
            others = after - yearly[0] * recruits
            seen = _recruits_seen(problem, row + 1, following, others, recruits)
            if seen is not None:
                spread = 2 * model.yearly_sd[0]
                new[cell] = np.clip(np.log(max(seen, 1e-300)), means[0] - spread, means[0] + spread)
            after = others + np.exp(new[cell]) * recruits
        numbers.setdefault(row + 1, after)
    return point


def _small_classes(recruits: Array) -> Array:
    by_size = recruits.sum(axis=(0, 1))
    return np.asarray(np.cumsum(by_size) - by_size < _SMALL_SHARE * by_size.sum())


def _recruits_seen(
    problem: Problem, row: int, rates: Rates, others: Array, recruits: Array
) -> float | None:
    """The recruitment at which small animals have the share that they had in the survey."""
    model, population = problem.model, problem.model.population
    small, missing, added = _small_classes(recruits), 0.0, 0.0
    for name, rows in model.compositions.items():
        series, counts = model.stock.data[name], problem.observations.counts[row, rows]
        if delay_of(population, series) or not counts.any():
            continue
        excess = small - counts[:, small].sum() / counts.sum()
        both = YearPath([np.stack([others, recruits])], [])
        without, each = (predict(population, series, rates, both, np.empty(0)) * excess).sum(
            axis=(1, 2)
        )
        missing, added = missing - without, added + each
    return missing / added if added > 0 else None


def rough_variances(problem: Problem, cells: Array, earlier: Trajectory) -> Array:
    """Of the logs of some cells, to border the inverse Hessian with."""
    model, totals = problem.model, problem.observations.totals
    indices = [
        at
        for at, name in enumerate(model.totals)
        if model.stock.data[name].source in model.stock.surveys
    ]
    variances = []
    for row, column in zip(*np.divmod(cells, len(model.yearly_sd)), strict=True):
        prior = model.yearly_sd[column] ** 2
        if column == 0:
            surveyed = (totals[row + 1 :, indices] > 0).any()
            small = _small_classes(earlier.rates_in(earlier.end).recruit_shares)
            measured = problem.observations.counts[row + 1 :, :, small].sum()
            variance = max(_RECRUITMENT_VARIANCE, 1 / (1 / prior + measured))
            variances.append(min(variance, prior) if surveyed else prior)
        else:
            names = model.catches[model.population.fleets[column - 1]]
            variances.append(
                1 / (1 / prior + sum(model.stock.data[name].log_sd ** -2 for name in names))
            )
    return np.array(variances)


def tie_to_recent_rates(problem: Problem, inverse_hessian: Array, new: Array) -> None:
    """A directed rate is its catch over the biomass, so it errs as those before it do.

    Each new one is taken as their mean plus its own error, which keeps the matrix positive.
    """
    model, upper = problem.model, inverse_hessian
    columns = problem.cells % len(model.yearly_sd)
    for at in new.tolist():
        column = columns[at - model.fixed_count]
        before = np.flatnonzero(columns[: at - model.fixed_count] == column)[-_TIED_YEARS:]
        if column and model.population.directed[column - 1] and before.size:
            before += model.fixed_count
            covariances = [np.append(upper[:own, own], upper[own, own:at]) for own in before]
            upper[:at, at] = sum(covariances) / len(before)
            upper[at, at] += upper[before, at].mean()
