"""The recorded objective is the operating model's arithmetic, and its gradient is exact.

CI runs the comparison with JAX again for a generic CPU, and with the lowest Numba.
"""

import importlib.util
from pathlib import Path

import numpy as np
import pytest

import mse
from gmacs_run import Invented
from mse.assessment import AssessmentModel
from mse.assessment.model import RECRUITMENT_COLUMN
from mse.assessment.observations import arrange
from mse.assessment.problem import Problem
from mse.assessment.recorded_objective import DataLikelihood
from mse.assessment.recruit_curve import curve_data, sum_of_curve_terms
from mse.assessment.series_data import series_data, series_terms
from mse.assessment.starts import cold_start
from mse.loop.inbox import Inbox
from mse.population import predict
from mse.population.year import replay
from mse.study.study import load_study
from support import VARIANTS, assert_same_numbers, model_of, run, with_classes

pytestmark = pytest.mark.filterwarnings("ignore::mse.StudyWarning")

# Every kind of parameter is freed, so that every path carries a gradient.
PATTERNS = ["weight.*.*", "growth.*.*", "molt_probability.*.*", "recruitment.*"]
PATTERNS += ["initial_recruitment", "fleets.*.handling_mortality"]
STOCKS = VARIANTS | {"die_offs": ("starter", {"estimator.die_offs": True})}
STOCKS["all_fixed"] = (
    "finfish",
    {"estimator.priors": {key: {"fixed": True} for key in ("*", "*.*", "*.*.*.*", "*.*.*.*.*")}},
)
LARGER_STOCKS = {"snow": ("snow", {}), "imported": ("imported", {})}
LARGER_STOCKS |= {f"{count}_classes": ("starter", with_classes(count)) for count in (8, 33, 128)}


def problems(name, *gradients):
    """The history's fit by each way of working out gradients, and a point near its start."""
    study, settings = (STOCKS | LARGER_STOCKS)[name]
    if study == "starter":
        by_class = ["maturity.*", "recruitment.sizes.*"]
        patterns = PATTERNS + [f"{key}.*" if "classes" in name else key for key in by_class]
        if "formulas" in name:  # which take no priors
            patterns = [
                key for key in patterns if key not in ("recruitment.*", "initial_recruitment")
            ]
        settings = settings | {"estimator.priors": {pattern: {"sd": 0.05} for pattern in patterns}}
    if study == "imported":
        Invented().write(Path("run"))
        mse.import_gmacs("run", unit="t", out="imported")
    loaded = load_study(study, estimator="assessment", settings=settings)
    (key, trial), *_ = loaded.trials.items()
    year, estimator = trial.years.start, trial.strategy.estimator
    data = Inbox(trial, 1).known_by(year, {})
    die_offs = [year - 5] if estimator.die_offs else []
    found = []
    for gradient in gradients:
        model = estimator.model_copy(update={"gradient": gradient}).model(loaded.assumed[key])
        found.append(Problem(model, arrange(model, data, year, die_offs)))
    assert bool(model.estimated.names) == (name != "all_fixed")
    point = cold_start(found[0], model.estimated.mean)
    return *found, point + np.random.default_rng(1).normal(0, 0.02, len(point))


@pytest.mark.parametrize("name", sorted(STOCKS))
def test_the_recording_is_numpys_arithmetic_and_its_slope(name):
    problem, point = problems(name, "adjoint")
    model, values, yearly = problem.model, problem.values(point), problem.yearly(point)
    yearly = np.vstack([yearly, 0 * yearly[0]])  # the survey of the year after is known too
    capture_rates = yearly[:, model.fleet_columns]
    yearly[-1, model.factor_columns] = 1
    recruitment, factors = yearly[:, RECRUITMENT_COLUMN], yearly[:, model.factor_columns]
    rates, path = replay(model.population, values, capture_rates, recruitment, factors)

    def expected(name):
        series, years = model.stock.data[name], model.stock.first_year + np.arange(len(yearly))
        return predict(model.population, series, rates, path, capture_rates, years=years)

    terms = series_terms(model, values, expected, series_data(model, problem.observations), np)
    if model.curve:
        known = curve_data(model.stock, len(yearly), problem.observations.year)
        of_curve = (rates, path, recruitment, known, np)
        terms["the curve"] = sum_of_curve_terms(model.population, values, *of_curve)
    recorded = DataLikelihood(model, problem.observations)(point[problem.stock_part], yearly)
    assert recorded.value == pytest.approx(sum(terms.values()), rel=1e-12)
    np.testing.assert_allclose(recorded.numbers[:-1], path.moments[0], rtol=1e-9, atol=1e-11)

    gradient = problem(point)[1]
    for direction in np.random.default_rng(2).normal(0, 1e-6, (3, problem.size)):
        difference = problem(point + direction)[0] - problem(point - direction)[0]
        assert difference == pytest.approx(2 * gradient @ direction, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(STOCKS | LARGER_STOCKS))
def test_the_objective_and_gradient_match_jax(name):
    pytest.importorskip("jax")
    recorded, by_jax, point = problems(name, "adjoint", "jax")
    assert by_jax.model.gradient == "jax"
    (value, gradient), (true_value, true_gradient) = recorded(point), by_jax(point)
    assert np.isfinite(value)
    assert value == pytest.approx(true_value, rel=1e-12)
    np.testing.assert_allclose(gradient, true_gradient, rtol=1e-9, atol=1e-9)


SHORT = {"estimator": "assessment", "strategies": "ramp", "replicates": 2, "years": 3}


@pytest.mark.slow
def test_a_study_may_take_its_gradients_from_jax():
    pytest.importorskip("jax")
    default, by_jax = (
        run("starter", settings={"estimator.gradient": way, "burn_in": 0}, **SHORT)
        for way in ("adjoint", "jax")
    )
    assert by_jax.converged.all()
    np.testing.assert_allclose(by_jax.mmb_seen, default.mmb_seen, rtol=1e-3)


def test_without_jax_such_a_study_warns_and_runs(monkeypatch):
    find_spec = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util,
        "find_spec",
        lambda name, *rest: find_spec(name, *rest) if name != "jax" else None,
    )
    with pytest.warns(mse.StudyWarning, match=r'pip install "fishery-mse\[jax\]"'):
        asked = run("starter", settings={"estimator.gradient": "jax", "burn_in": 0}, **SHORT)
    assert_same_numbers(asked, run("starter", settings={"burn_in": 0}, **SHORT))
    stock = model_of("starter").assumptions()
    assert AssessmentModel(stock, {}, 1.0, 1.5, "jax").gradient == "adjoint"
