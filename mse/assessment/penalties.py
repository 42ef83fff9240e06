"""The terms that need no numbers of animals: penalties, growth data, and non-quadratic priors."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np

from mse.arrays import Array, Backend
from mse.assessment.backend import fast_options, start_jax
from mse.assessment.likelihoods import normal_density
from mse.assessment.model import AssessmentModel, bucket
from mse.assessment.priors import Normal, on_scale
from mse.population.estimation import GrowthData, Penalty
from mse.population.population import Population


def _subject(
    model: AssessmentModel, name: str, penalty: Penalty, fit: tuple[Any, Any, Any], xp: Backend
) -> tuple[Any, Any]:
    """The values that a penalty is about, and whether each lies within the fitted years."""
    values, recruitment, year = fit
    population, stock = model.population, model.stock
    years = stock.first_year + np.arange(len(recruitment))
    if penalty.of == ["recruitment"]:
        return recruitment if penalty.natural else xp.log(recruitment), years < year
    if penalty.of == ["recruited_sex_ratio"]:
        share = population.process("recruitment.male_share", values, years, xp).ravel()
        recruits = recruitment * (years < year)
        odds = ((recruits * (1 - share)).sum() / (recruits * share).sum())[None]
        return odds if penalty.natural else xp.log(odds), np.ones(1, bool)
    places = model.penalised[name]
    steps = np.array(population.parameters.step_years)[places]
    links = "identity" if penalty.natural else np.array(population.parameters.links)[places]
    return on_scale(values[places], links, xp), (steps < year) & (steps <= stock.last_year)


def _penalty(penalty: Penalty, x: Any, live: Any, xp: Backend) -> Any:
    for _ in range({"differences": 1, "second_differences": 2}.get(penalty.on, 0)):
        x, live = xp.diff(x), live[1:] & live[:-1]
    if penalty.on == "from_first":
        x, live = x[1:] - x[0], live[1:]
    elif penalty.on == "mean":
        x, live = (x * live).sum() / live.sum(), True
    each = x**2 if penalty.sd is None else normal_density(x, penalty.sd)
    return penalty.weight * (each * live).sum()


def growth_residuals(population: Population, data: GrowthData, values: Any, xp: Backend) -> Any:
    """ln(observed / mean increment), for each animal."""
    sizes, increments = np.array(data.size), 0.0
    for sex in dict.fromkeys(data.sex):
        own = population.mean_size_after(sex, sizes, values, xp) - sizes
        increments = xp.where(np.array(data.sex) == sex, own, increments)
    return np.log(data.increment) - xp.log(increments)


def prior_density(normals: Iterable[Normal], values: Any, xp: Backend) -> Any:
    places, links, means, sds, _ = map(np.array, zip(*normals, strict=True))
    return normal_density(on_scale(values[places], links, xp) - means, sds).sum()


def penalty_terms(
    model: AssessmentModel, values: Any, recruitment: Any, year: Any, xp: Backend = np
) -> dict[tuple[str, str], Any]:
    """By kind and name, for a fit to the data known in `year`."""
    terms = {}
    if data := model.stock.growth_data:
        residuals = growth_residuals(model.population, data, values, xp)
        terms["growth", "molt increments"] = normal_density(residuals, np.array(data.cv)).sum()
    for name, penalty in model.stock.penalties.items():
        subject = _subject(model, name, penalty, (values, recruitment, year), xp)
        terms["penalty", name] = _penalty(penalty, *subject, xp)
    return terms


@lru_cache(maxsize=16)
def _compiled(model: AssessmentModel) -> Any:
    jax = start_jax()
    others = [normal for normal in model.estimated.normals if not normal.quadratic]

    def summed(own: Array, recruitment: Array, year: int) -> Any:
        values = jax.numpy.asarray(model.estimated.fill(model.population.values, own, jax.numpy))
        terms = penalty_terms(model, values, recruitment, year, jax.numpy)
        return sum(terms.values()) + (prior_density(others, values, jax.numpy) if others else 0.0)

    return jax.jit(jax.value_and_grad(summed, argnums=(0, 1)), compiler_options=fast_options())


class Penalties:
    """Their sum, with its gradients by the stock's own parameters and by recruitment."""

    def __init__(self, model: AssessmentModel, year: int) -> None:
        self._function, self._year = _compiled(model), year
        self._done = year - model.stock.first_year
        self._recruitment = np.ones(bucket(self._done))

    @staticmethod
    def needed(model: AssessmentModel) -> bool:
        all_quadratic = all(normal.quadratic for normal in model.estimated.normals)
        return bool(model.stock.penalties or model.stock.growth_data or not all_quadratic)

    def __call__(self, own: Array, recruitment: Array) -> tuple[float, Array, Array]:
        self._recruitment[: self._done] = recruitment[: self._done]
        with start_jax().enable_x64(True):
            value, (by_own, by_recruitment) = self._function(own, self._recruitment, self._year)
        return float(value), np.asarray(by_own), np.asarray(by_recruitment)[: self._done]
