"""The objective's terms that need no numbers of animals: penalties, side data and some priors.

Priors that are normal in the optimiser's coordinates are simpler, and problem.py adds them.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mse.assessment.model import AssessmentModel
from mse.assessment.prior_densities import Flat, Normal
from mse.assessment.priors import ParameterPrior
from mse.assessment.side_data import side_terms
from mse.assessment.yearly_values import Counted, Yearly, recruitment_term, yearly_values
from mse.common.arrays import Array, Backend
from mse.population import formulas
from mse.population.links import on_scale
from mse.population.priors import Penalty

_TIMES_DIFFERENCED = {"differences": 1, "second_differences": 2}


class PenaltyEvaluation(NamedTuple):
    value: float
    stock_gradient: Array  # by the coordinates of the stock's estimated parameters
    yearly_gradient: Array  # by the yearly table, in the years that have ended


def _penalised(
    model: AssessmentModel, entry: str, penalty: Penalty, values: Any, yearly: Yearly, xp: Backend
) -> Counted:
    """Return what one entry of a penalty's `of` stands for: yearly values, a formula or parameters.

    Yearly values and parameters are on their log or link scales, unless the penalty is `natural`.
    """
    population = model.population
    if entry in model.yearly_names:
        natural, counted = yearly_values(model, entry, values, yearly, xp)
        return Counted(natural if penalty.natural else xp.log(natural), counted)
    if formulas.is_formula(entry):
        result = formulas.evaluate(entry, population.derived.named_values(values), xp)
        return Counted(xp.asarray([result]), np.ones(1))
    positions = np.array(population.parameters.matching(entry))
    step_years = np.array(population.parameters.step_years)[positions]
    links = "identity" if penalty.natural else np.array(population.parameters.links)[positions]
    counted = (step_years < yearly.year) * (step_years <= model.stock.last_year) * 1.0
    return Counted(on_scale(values[positions], links, xp), counted)


def unweighted_penalty(
    model: AssessmentModel, name: str, values: Any, yearly: Yearly, xp: Backend = np
) -> Any:
    """Return the sum of x^2, or with an sd, of the negative log normal density of x.

    The penalty's `on` says what x is: the values, their first or second differences, their
    distances from the first, or their mean. Only the years before the fit's count.
    """
    penalty = model.stock.penalties[name]
    parts = [_penalised(model, entry, penalty, values, yearly, xp) for entry in penalty.of]
    x = xp.concatenate([part.values for part in parts])
    counted = xp.concatenate([part.counted for part in parts])
    for _ in range(_TIMES_DIFFERENCED.get(penalty.on, 0)):
        x = xp.diff(x)
        counted = counted[1:] * counted[:-1]
    if penalty.on == "from_first":
        x = x[1:] - x[0]
        counted = counted[1:]
    elif penalty.on == "mean":
        x = (x * counted).sum() / xp.maximum(counted.sum(), 1)
        counted = np.ones(1)
    x = x - penalty.about
    if penalty.outside:
        x = x - xp.clip(x, *penalty.outside)
    terms = x**2 if penalty.sd is None else Normal(0.0, penalty.sd).term(x, xp)
    return (terms * counted).sum()


def negative_log_prior(priors: Sequence[ParameterPrior], values: Any, xp: Backend) -> Any:
    """Return the sum of these priors' terms, at the parameter vector `values`."""
    return sum(prior.density.term(values[prior.position], xp) for prior in priors)


def penalty_terms(
    model: AssessmentModel, values: Any, yearly: Yearly, xp: Backend = np
) -> dict[tuple[str, str], Any]:
    """Return the terms of side data, penalties and recruitment's deviations, by kind and name."""
    terms = {(kind, name): term for kind, name, term in side_terms(model, values, yearly, xp)}
    for name, penalty in model.stock.penalties.items():
        term = unweighted_penalty(model, name, values, yearly, xp) if penalty.weight else 0.0
        terms["penalty", name] = penalty.weight * term
    if model.stock.recruitment.deviations:
        terms["prior", "recruitments"] = recruitment_term(model, values, yearly, xp)
    return terms


def _other_priors(model: AssessmentModel) -> list[ParameterPrior]:
    """Return the priors that problem.py does not add, less the flat ones, which add nothing."""
    priors = model.estimated.priors
    return [
        prior for prior in priors if not (prior.is_quadratic or isinstance(prior.density, Flat))
    ]


def has_penalties(model: AssessmentModel) -> bool:
    """Say whether the model has any of this module's terms."""
    stock = model.stock
    has_effort = any(series.effort for series in stock.data.values())
    has_side_data = stock.growth_data or stock.tagging or has_effort
    return bool(
        stock.penalties or has_side_data or stock.recruitment.deviations or _other_priors(model)
    )


def sum_of_penalties(
    model: AssessmentModel, stock_coordinates: Any, yearly: Yearly, xp: Backend
) -> Any:
    """Return the sum of `penalty_terms` and the non-quadratic priors."""
    values = xp.asarray(model.estimated.fill(model.population.values, stock_coordinates, xp))
    penalties = sum(penalty_terms(model, values, yearly, xp).values())
    return penalties + negative_log_prior(_other_priors(model), values, xp)
