"""Means with deviations, factors by sex, effort, tags and phases, against sums made by hand."""

import numpy as np
import pytest
from scipy import stats

from mse.assessment import AssessmentModel, Stopping, cold_fit
from mse.assessment.penalties import penalty_terms
from mse.assessment.phases import through_phases
from mse.assessment.yearly_values import Yearly
from mse.loop.inbox import Inbox
from mse.study.study import load_study
from support import VARIANTS, model_of, run

pytestmark = pytest.mark.filterwarnings("ignore::mse.StudyWarning")
_, SETTINGS = VARIANTS["deviations_formulas_tags"]


@pytest.fixture(scope="module")
def model():
    return AssessmentModel(model_of("starter", **SETTINGS).assumptions(), {}, 1.0, 1.5)


@pytest.fixture(scope="module")
def table():
    """Recruits, the two fleets' rates, and the two factors, from 1995 to 2009."""
    values = np.random.default_rng(0).lognormal(0, 0.4, (15, 5)) * [2, 0.3, 0.01, 1, 1]
    values[3, 1] = 0
    return values


@pytest.fixture(scope="module")
def terms(model, table):
    found = penalty_terms(model, model.population.values, Yearly(table, 1.0 * (table > 0), 2010))
    return {name: value for (_, name), value in found.items()}


def test_recruitments_deviations_are_autocorrelated_and_corrected_for_bias(table, terms):
    deviations = np.log(table[:, 0]) - 0.7
    residuals = deviations - 0.3 * np.append(0, deviations[:-1])
    residuals[5:] += 0.6**2 / 2
    assert terms["recruitments"] == pytest.approx(-stats.norm.logpdf(residuals, 0, 0.6).sum())


def test_penalties_read_the_yearly_table(table, terms):
    recruits, pots, _, sexes, females = table.T
    deviations = np.log(pots[pots > 0] / 0.3)
    assert terms["centre"] == pytest.approx(100 * deviations.mean() ** 2)
    assert terms["limits"] == pytest.approx((np.maximum(deviations - 0.01, 0) ** 2).sum())
    level = np.log((0.2 * pots * females).mean())
    assert terms["level"] == pytest.approx(-stats.norm.logpdf(level, -3, 2))
    males = recruits * sexes / (1 + sexes)
    assert terms["all_sexes"] == pytest.approx(np.log((recruits - males).sum() / males.sum()) ** 2)
    assert terms["formula"] == pytest.approx(-stats.norm.logpdf(np.log(0.6), -0.5, 0.1))


def test_effort_stands_in_for_the_years_with_no_catch(table, terms):
    log_rates = np.log(table[7:14, 1] * table[7:14, 4])  # 2002-2008, in which effort is even
    residuals = log_rates[3:].mean() - log_rates[:3]
    expected = -stats.norm.logpdf(residuals, 0, np.sqrt(np.log(1.04))).sum()
    assert terms["females, from effort"] == pytest.approx(expected)


def test_tags_follow_molting_growth_and_the_gear(model, terms):
    rates = model.population.rates_in(model.population.values, 2000)
    molts, growth = rates.molt.probability.ravel(), rates.molt.growth[0]
    year = np.diag(molts) @ growth + np.diag(1 - molts)
    gear = rates.gears[0].capture[0, 0]
    first, second = year[0] * gear, np.linalg.matrix_power(year, 3)[1] * gear
    chances = np.array([first[1] / first.sum(), second[3] / second.sum()])
    assert terms["tagging"] == pytest.approx(-np.log(chances + 1e-5) @ [9, 4])


def test_factors_move_females_alone_and_only_in_their_years():
    with_factors = model_of("starter", **SETTINGS).start(1).view.history
    usual, special = (with_factors.rates_in(year).gears[0].death for year in (2009, 2010))
    np.testing.assert_allclose(special / usual, np.ones_like(usual) * [[[1]], [[2]]])
    shares = [with_factors.rates_in(year).recruit_shares[0].sum() for year in (1999, 2000, 2030)]
    assert shares == pytest.approx([0.5, 0.6, 0.5])


def test_a_phase_holds_what_is_not_yet_free():
    seen = []

    def bowl(point):
        seen.append(point.copy())
        return ((point - 1) ** 2).sum(), 2 * (point - 1)

    np.testing.assert_allclose(through_phases(bowl, np.zeros(2), np.array([5, 2])), 1, atol=0.02)
    assert next(point for point in seen if point[0])[1] == pytest.approx(1, abs=0.02)


@pytest.mark.slow
def test_a_fit_centres_the_sex_factors_and_leaves_early_recruits_at_their_mean():
    study = load_study("starter", estimator="assessment", settings=SETTINGS)
    (key, trial), *_ = study.trials.items()
    assumed = study.assumed[key]
    assert set(assumed.recruitment.sex_factor.values) == {1.0}  # the truth is hidden
    model = trial.strategy.estimator.model(assumed)
    fit = cold_fit(model, Inbox(trial, 1).known_by(2025, {}), 2025, Stopping(1e-8, 2000))
    assert fit.optimum.converged
    recruits, _, _, sexes, females = fit.trajectory.yearly.T
    assert recruits[:2] == pytest.approx([np.exp(fit.estimates()["named.log_mean"])] * 2)
    assert np.log(sexes).sum() == pytest.approx(0, abs=1e-12)
    assert np.log(sexes).std() > 0.01
    assert (females[:10] == 1).all()  # no catch of females is known before 2005
    assert (females[10:] != 1).any()


@pytest.mark.slow
def test_such_a_model_is_refitted_in_the_loop():
    settings = SETTINGS | {"estimator.audit_share": 1, "burn_in": 0}
    options = {"estimator": "assessment", "strategies": "ramp", "replicates": 2, "years": 6}
    results = run("starter", settings=settings, **options)
    assert results.converged.all()
    assert results.audit_ssb.max() < 1e-3
