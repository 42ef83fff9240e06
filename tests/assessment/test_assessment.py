"""The assessment is a real fit to generated data."""

import functools
from dataclasses import replace

import numpy as np
import pytest

import mse
from mse.assessment import Stopping, cold_fit, refit
from mse.assessment.optimiser import Optimum, packed
from mse.assessment.point_loops import unpack
from mse.batch.packing import fit_history
from mse.batch.worker import one_thread
from mse.loop.inbox import Inbox
from mse.loop.simulation import simulate
from mse.study.study import load_study
from mse_operating_models.quantities import mmb
from support import assert_same_numbers, model_of, run

SURVEY_INDICES = ["immature_males", "mature_males", "immature_females", "mature_females"]


@pytest.fixture(autouse=True)
def _one_thread():
    with one_thread():
        yield


def first_trial(study, settings=None, **options):
    loaded = load_study(study, estimator="assessment", settings=settings, **options)
    return loaded, next(iter(loaded.trials.values()))


@functools.cache
def tanner(cv=None):
    settings = {f"model.data.survey_{name}.cv": cv for name in SURVEY_INDICES if cv}
    loaded, trial = first_trial(
        "tanner", settings | {"estimator.starts": 1}, strategies="HCR4_1", years=30
    )
    return fit_history(trial, next(iter(loaded.assumed.values())))


@functools.cache
def closed_loop(cv=None):
    outcomes = [simulate(tanner(cv), range(index, index + 1)).arrays for index in range(4)]
    return {name: np.concatenate([own[name] for own in outcomes]) for name in outcomes[0]}


def median_error(arrays):
    return np.median(abs(arrays["mmb_seen"][:, 1:] / arrays["mmb"][:, :-1] - 1))


@pytest.mark.slow
def test_errors_are_real_but_small_and_grow_with_the_surveys_cv():
    assert 0.005 < median_error(closed_loop()) < 0.10
    assert median_error(closed_loop(cv=0.8)) > 1.2 * median_error(closed_loop())


@pytest.mark.slow
def test_a_refit_takes_few_evaluations_and_no_fallback():
    arrays = closed_loop()
    assert 3 < arrays["evaluations"][:, 1:].mean() <= 20
    assert arrays["converged"].all()
    assert not arrays["fallback"].any()


@pytest.mark.slow
def test_refits_match_tight_cold_fits():
    trial = tanner()
    model, inbox, fit = trial.model, Inbox(trial, 1), trial.memory
    streams, state = mse.Streams(5, [0], range(2018, 2060)), model.start(1)
    for year in range(2018, 2049):
        data = inbox.known_by(year, {})
        fit = refit(fit, data, year, Stopping())
        seen = mmb(fit.trajectory.view(year))
        if year in (2021, 2033, 2048):
            cold = cold_fit(fit.model, data, year, Stopping(1e-9, 3000))
            assert cold.optimum.converged
            assert seen == pytest.approx(mmb(cold.trajectory.view(year)), rel=1e-3)
        # A closure of five years is part of the test.
        advice = mse.Advice(tac=0.15 * seen * (year not in range(2028, 2033)))
        state = model.advance(state, advice, year, streams)[0]
        inbox.add(year + 1, model.observe(state, year + 1, streams, list(trial.series)))


@pytest.mark.parametrize(("m_factor", "q_factor"), [(1.1, 1.1), (0.9, 1.1), (1.1, 0.9)])
def test_exact_data_overrule_wrong_loose_priors(m_factor, q_factor):
    priors = {
        "natural_mortality.*": {"sd": 1.0, "mean_factor": m_factor},
        "surveys.*.catchability.*": {"sd": 1.0, "mean_factor": q_factor},
        "growth.*.large_after": {"sd": 0.2, "mean_factor": 0.97},
        "fleets.*.selectivity.*.midpoint": {"sd": 30, "mean_factor": 1.05},
    }
    settings = {"model.exact_data": True, "estimator.priors": priors, "estimator.starts": 1}
    loaded, trial = first_trial("tanner", settings)
    fit = fit_history(trial, next(iter(loaded.assumed.values()))).memory
    assert mmb(fit.trajectory.view(2018)) == pytest.approx(64_092, rel=0.02)
    assert fit.estimates()["natural_mortality.mature_male"] == pytest.approx(0.26507, rel=0.03)


def test_every_process_is_estimated():
    names = " ".join(tanner().memory.estimates())
    for process in (
        "natural_mortality",
        "catchability",
        "selectivity",
        "retention",
        "growth",
        "maturity",
    ):
        assert process in names
    assert len(tanner().memory.estimates()) == 148


def test_its_assumptions_hold_no_recruitment_and_no_observed_capture_rate():
    other = model_of(**{"model.recruitment.history": 50.0, "model.history_seed": 9})
    assumed = model_of().assumptions()
    assert repr(assumed) == repr(other.assumptions())
    rates = assumed.fleets["TCF"].capture_rate
    assert not any(
        rate for rate, year in zip(rates.values, rates.labels, strict=True) if year >= 1965
    )


def test_its_answer_follows_the_data_and_not_the_stock():
    """Double every catch and index, and the stock that it finds is twice as large."""
    trial = tanner()
    data = Inbox(trial, 1).known_by(2018, {})
    doubled = {
        name: replace(own, values=own.values * (2 if own.about.cv else 1))
        for name, own in data.items()
    }
    fit = refit(trial.memory, replace(data, series=doubled), 2018, Stopping())
    before, after = (mmb(own.trajectory.view(2018)) for own in (trial.memory, fit))
    assert after == pytest.approx(2 * before, rel=1e-3)


def test_a_packed_matrix_is_unpacked_without_the_coordinates_that_have_gone():
    matrix, kept = np.arange(1.0, 26).reshape(5, 5), np.array([0, 1, 3, 4])
    unpacked = np.full((6, 6), np.nan, order="F")
    optimum = Optimum(np.zeros(5), 0.0, packed(matrix), 0.0, converged=True)
    np.testing.assert_array_equal(optimum.inverse_hessian, np.triu(matrix))
    unpack(optimum.packed_inverse_hessian, kept, unpacked)
    np.testing.assert_array_equal(unpacked, np.pad(np.triu(matrix[np.ix_(kept, kept)]), (0, 2)))


def test_a_fit_falls_back_on_a_fresh_hessian():
    trial = tanner()
    data, fit = Inbox(trial, 1).known_by(2018, {}), trial.memory
    spoilt = fit.optimum._replace(
        point=fit.optimum.point + 0.002,
        packed_inverse_hessian=packed(np.eye(len(fit.optimum.point))),
    )
    mended = refit(replace(fit, optimum=spoilt), data, 2018, Stopping(max_evaluations=30))
    assert (mended.fallback, mended.optimum.converged) == (1, True)
    assert mended.optimum.value == pytest.approx(fit.optimum.value, abs=1e-4)


def test_fits_that_fail_are_flagged_and_counted(cli):
    options = [
        "--estimator",
        "assessment",
        "--strategies",
        "flat",
        "--replicates",
        1,
        "--years",
        3,
        "--jobs",
        1,
    ]
    settings = [
        "--set",
        "estimator.max_evaluations=1",
        "--set",
        "burn_in=0",
        "--set",
        "estimator.starts=1",
    ]
    output = cli("run", "starter", *options, *settings)
    results = mse.open_run("runs/starter").squeeze()
    assert results.converged.values.tolist() == [True, False, False]
    assert results.fallback.values.tolist() == [0, 2, 2]
    assert np.isfinite(results.tac).all()
    assert "2 failed" in output.out


@pytest.mark.slow
def test_refits_do_not_depend_on_workers_neighbours_or_length():
    options = {"estimator": "assessment", "settings": {"estimator.starts": 1, "burn_in": 0}}
    small = run("tanner", strategies="HCR4_1", replicates=1, years=2, **options)
    large = run("tanner", strategies="HCR1,HCR4_1", replicates=2, years=4, jobs=2, **options)
    assert_same_numbers(small, large.sel(strategy=["HCR4_1"], replicate=[1], year=small.year))


def test_it_copes_with_late_data_missing_surveys_and_rare_assessments():
    schedule = {
        "data_lags": {"TCF": 1, "GTF": 2, "NMFS": 1},
        "skipped_surveys": {"NMFS": [2020, 2021]},
        "assessment_interval": 2,
        "between_assessments": "project",
    }
    settings = {"management": schedule, "estimator.starts": 1}
    results = run(
        "tanner", strategies="HCR4_1", replicates=1, years=14, settings=settings
    ).squeeze()
    assert results.converged.all()
    assert not results.failed.any()
    assert np.median(abs(results.mmb_seen.values[1:] / results.mmb.values[:-1] - 1)) < 0.2
