"""Each likelihood and prior, against its formula and against its own draws."""

import numpy as np
import pytest
from scipy import optimize, stats

import mse
from mse.assessment.prior_densities import Flat, Normal
from mse.population.likelihoods import ConstantCv, Lognormal, Multinomial, Robust
from support import model_of

COUNTS, NUMBERS = np.array([[[10.0, 30, 0, 60]]]), np.array([[[2.0, 3, 1, 4]]])
SAMPLE_SIZE = np.array([100.0])
MANY = 4000


def value(likelihood, observed, expected, precision):
    return likelihood.value(expected, likelihood.data_terms(observed, precision), np)


def draws(likelihood, expected, precision):
    streams = mse.Streams(1, range(MANY), range(2000, 2001))
    for_all = np.broadcast_to(expected, (MANY, *np.shape(expected)))
    return likelihood.draw(for_all, precision, streams, "test", 2000)


@pytest.mark.parametrize("added_cv", [None, 0.3])
def test_the_lognormal_is_the_normal_density_of_logs(added_cv):
    observed, expected, cvs = np.array([3.0, 8]), np.array([4.0, 5]), np.array([0.1, 0.4])
    likelihood = Lognormal(added_cv)
    sds = np.sqrt(np.log(1 + cvs**2) + np.log(1 + (added_cv or 0) ** 2))
    density = stats.norm.logpdf(np.log(observed), np.log(expected), sds) + np.log(2 * np.pi) / 2
    whole = value(likelihood, observed, expected, cvs) + likelihood.constant(observed, cvs)
    np.testing.assert_allclose(whole, -density)
    residuals = likelihood.residuals(observed, expected, cvs)
    np.testing.assert_allclose(residuals, np.log(observed / expected) / sds)


@pytest.mark.parametrize("kind", [Lognormal, ConstantCv])
def test_a_total_and_its_added_cv_are_recovered_from_its_own_draws(kind):
    observed, cvs = draws(kind(added_cv=0.12), 50.0, 0.1), np.full(MANY, 0.1)
    residuals = kind(added_cv=0.12).residuals(observed, np.array(50.0), cvs)
    assert (residuals.mean(), residuals.std()) == pytest.approx((0, 1), abs=0.05)
    best = optimize.minimize(
        lambda x: value(kind(added_cv=x[1]), observed, x[0], cvs).sum(), [40, 0.3], method="Powell"
    )
    assert best.x[0] == pytest.approx(50, rel=0.01)
    assert abs(best.x[1]) == pytest.approx(0.12, rel=0.1)


def test_the_multinomial_is_the_density_over_that_of_a_perfect_fit():
    counts, shares = COUNTS.ravel(), NUMBERS.ravel() / 10
    best = stats.multinomial.logpmf(counts, 100, counts / 100)
    found = value(Multinomial(), COUNTS, NUMBERS, SAMPLE_SIZE)
    found += Multinomial().constant(COUNTS, SAMPLE_SIZE)
    assert found == pytest.approx(best - stats.multinomial.logpmf(counts, 100, shares))


def test_the_robust_likelihood_is_fourniers():
    p, o = NUMBERS.ravel() / 10, COUNTS.ravel() / 100
    bells = np.exp(-100 * (p - o) ** 2 / (2 * (o * (1 - o) + 0.1 / 4)))
    found = value(Robust(), COUNTS, NUMBERS, SAMPLE_SIZE)
    assert found == pytest.approx(-np.log(bells + 0.01).sum(), rel=1e-6)


def test_multinomial_draws_have_standard_residuals():
    observed = draws(Multinomial(), NUMBERS[0], 100)
    assert (observed.sum(axis=(1, 2)) == 100).all()
    residuals = Multinomial().residuals(observed, NUMBERS, np.full(MANY, 100.0))
    np.testing.assert_allclose(residuals.mean(axis=0), 0, atol=0.06)
    np.testing.assert_allclose(residuals.std(axis=0), 1, atol=0.05)


@pytest.mark.parametrize(
    "density",
    [Normal(2, 0.5), Normal(-1, 0.3, "log"), Normal(1, 0.4, "logit"), Flat(2, 7)],
    ids=str,
)
def test_a_priors_draws_have_standard_residuals(density):
    residuals = density.residual(density.draw(np.random.default_rng(1), MANY))
    assert (residuals.mean(), residuals.std()) == pytest.approx((0, 1), abs=0.05)


def test_a_normal_prior_is_the_density_on_its_scale():
    assert Normal(-1, 0.3, "log").term(0.5) == pytest.approx(
        -stats.norm.logpdf(np.log(0.5), -1, 0.3)
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"survey_sizes.likelihood": "dirichlet"}, "likelihood 'dirichlet'.*multinomial"),
        ({"index.distribution": "lognormel"}, "distribution 'lognormel'.*lognormal"),
        ({"survey_sizes.added_cv": 0.1}, "added_cv"),
        ({"index.added_cv": {2000: 0.1}}, "added_cv: needs one number"),
        ({"index.added_cv": 20}, "added_cv"),
    ],
)
def test_a_likelihood_that_cannot_hold_is_refused(settings, message):
    with pytest.raises(mse.InputError, match=message):
        model_of("starter", **{f"model.data.{key}": value for key, value in settings.items()})
