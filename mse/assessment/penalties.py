"""The objective's terms that need no numbers of animals: penalties, growth data and some priors.

Priors that are normal in the optimiser's coordinates are simpler, and problem.py adds them.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mse.assessment.model import AssessmentModel
from mse.assessment.prior_densities import Flat, Normal
from mse.assessment.priors import ParameterPrior
from mse.common.arrays import Array, Backend
from mse.population.links import on_scale
from mse.population.population import Population
from mse.population.priors import GrowthData, Penalty

_TIMES_DIFFERENCED = {"differences": 1, "second_differences": 2}


class _Penalised(NamedTuple):
    """The values that a penalty is on."""

    values: Any
    counted: Any  # whether each lies within the fitted years


class PenaltyEvaluation(NamedTuple):
    value: float
    stock_gradient: Array  # by the coordinates of the stock's estimated parameters
    recruitment_gradient: Array  # by the recruitment of each year that has ended


def _penalised_values(
    model: AssessmentModel, name: str, values: Any, recruitment: Any, year: Any, xp: Backend
) -> _Penalised:
    """Return what the penalty `name` is on: recruitments, their sex ratio, or some parameters.

    They are on the log or link scale, unless the penalty is `natural`. `values` is the whole
    parameter vector, and `recruitment` is by year. Only the years before `year` count.
    """
    population, stock = model.population, model.stock
    penalty = stock.penalties[name]
    years = stock.first_year + np.arange(len(recruitment))
    if penalty.of == ["recruitment"]:
        scaled = recruitment if penalty.natural else xp.log(recruitment)
        return _Penalised(scaled, counted=years < year)
    if penalty.of == ["recruited_sex_ratio"]:
        male_share = population.process("recruitment.male_share", values, years, xp).ravel()
        recruits = recruitment * (years < year)
        females = (recruits * (1 - male_share)).sum()
        males = (recruits * male_share).sum()
        sex_ratio = xp.stack([females / males])
        scaled = sex_ratio if penalty.natural else xp.log(sex_ratio)
        return _Penalised(scaled, counted=np.ones(1, bool))
    positions = model.penalised[name]
    step_years = np.array(population.parameters.step_years)[positions]
    links = "identity" if penalty.natural else np.array(population.parameters.links)[positions]
    scaled = on_scale(values[positions], links, xp)
    return _Penalised(scaled, counted=(step_years < year) & (step_years <= stock.last_year))


def _penalty_value(penalty: Penalty, penalised: _Penalised, xp: Backend) -> Any:
    """Return weight x the sum of x^2, or with an sd, of the negative log normal density of x.

    `penalty.on` says what x is: the values, their first or second differences, their distances
    from the first, or their mean.
    """
    x, counted = penalised.values, penalised.counted
    for _ in range(_TIMES_DIFFERENCED.get(penalty.on, 0)):
        x = xp.diff(x)
        counted = counted[1:] & counted[:-1]
    if penalty.on == "from_first":
        x = x[1:] - x[0]
        counted = counted[1:]
    elif penalty.on == "mean":
        x = (x * counted).sum() / counted.sum()
        counted = True
    terms = x**2 if penalty.sd is None else Normal(0.0, penalty.sd).term(x, xp)
    return penalty.weight * (terms * counted).sum()


def growth_residuals(population: Population, data: GrowthData, values: Any, xp: Backend) -> Any:
    """Return ln(observed / expected molt increment) for each measured animal."""
    sizes = np.array(data.size)
    expected = 0.0
    for sex in dict.fromkeys(data.sex):
        increments = population.mean_size_after(sex, sizes, values, xp) - sizes
        expected = xp.where(np.array(data.sex) == sex, increments, expected)
    return np.log(data.increment) - xp.log(expected)


def negative_log_prior(priors: Sequence[ParameterPrior], values: Any, xp: Backend) -> Any:
    """Return the sum of these priors' terms, at the parameter vector `values`."""
    return sum(prior.density.term(values[prior.position], xp) for prior in priors)


def penalty_terms(
    model: AssessmentModel, values: Any, recruitment: Any, year: Any, xp: Backend = np
) -> dict[tuple[str, str], Any]:
    """Return the terms of the growth data and of each penalty, by kind and name.

    They are for a fit made in `year`, at the parameter vector `values` and `recruitment` by year.
    """
    terms = {}
    growth_data = model.stock.growth_data
    if growth_data:
        residuals = growth_residuals(model.population, growth_data, values, xp)
        by_animal = Normal(0.0, np.array(growth_data.cv)).term(residuals, xp)
        terms["growth", "molt increments"] = growth_data.weight * by_animal.sum()
    for name, penalty in model.stock.penalties.items():
        penalised = _penalised_values(model, name, values, recruitment, year, xp)
        terms["penalty", name] = _penalty_value(penalty, penalised, xp)
    return terms


def _other_priors(model: AssessmentModel) -> list[ParameterPrior]:
    """Return the priors that problem.py does not add, less the flat ones, which add nothing."""
    priors = model.estimated.priors
    return [
        prior for prior in priors if not (prior.is_quadratic or isinstance(prior.density, Flat))
    ]


def has_penalties(model: AssessmentModel) -> bool:
    """Say whether the model has any of this module's terms."""
    return bool(model.stock.penalties or model.stock.growth_data or _other_priors(model))


def sum_of_penalties(
    model: AssessmentModel, stock_coordinates: Any, recruitment: Any, year: Any, xp: Backend
) -> Any:
    """Return the sum of the penalties, the growth data's term and the non-quadratic priors."""
    values = xp.asarray(model.estimated.fill(model.population.values, stock_coordinates, xp))
    penalties = sum(penalty_terms(model, values, recruitment, year, xp).values())
    return penalties + negative_log_prior(_other_priors(model), values, xp)
