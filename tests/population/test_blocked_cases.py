"""Ordinary studies by age, as their users first wrote them, with any key that they now need.

Those about the layout of tables are in tests/tables/, and the missing catch in tests/assessment/.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mse
from small_fish import LINE, MATURE, SELECTED, WEIGHT, M, exposure, tonnes
from support import CASES, model_of, run

pytestmark = pytest.mark.filterwarnings("ignore::mse.StudyWarning")


def results_of(case, settings=(), **options):
    settings = {"outputs": ["numbers", "data"], **dict(settings)}
    return run(CASES / case / "study.toml", settings=settings, **options).squeeze()


def test_the_survey_estimator_serves_recruits_of_age_0():
    results = results_of("age-0-with-survey-estimator", {"model.exact_data": True})
    assert not results.failed.any()
    assert (results.tac > 0).all()


@pytest.mark.parametrize(("last", "mean"), [(1, 1.63), (50, 37.3)])
def test_autocorrelation_goes_on_from_the_history(last, mean):
    settings = {"model.recruitment.future.from_history": True, "outputs": []}
    settings["model.recruitment.history"] = {"2005-2020": 10, "2021-2024": last}
    recruits = results_of("autocorrelation-from-history", settings).recruitment
    assert recruits.mean() == pytest.approx(mean, rel=0.03)
    assert np.log(recruits).std() == pytest.approx(0.6 * np.sqrt(1 - 0.8**2), rel=0.05)


def test_landings_have_the_fleets_weights_and_spawners_the_stocks():
    results = results_of("catch-weight-at-age")
    caught = results.numbers * 0.3 * SELECTED * exposure(M + 0.3 * SELECTED)
    assert_allclose(results.retained_catch, tonnes(caught, [0.2, 0.45, 0.75, 1.0, 1.3, 1.55]))
    assert_allclose(results.ssb, tonnes(results.numbers, WEIGHT * MATURE))


def test_a_rule_can_read_the_biomass_had_there_never_been_fishing():
    settings = {"metrics.b.of": "dynamic_b0"}
    settings["strategies.f.rule"] = {"name": "constant_rate", "biomass": "dynamic_b0", "rate": 0.1}
    results = results_of("dynamic-b0", settings)
    assert_allclose([results.dynamic_b0, 10 * results.tac], 43_678, atol=0.5)


def test_the_tac_is_split_by_catch_shares(write):
    text = (CASES / "fleet-catch-shares/study.toml").read_text(encoding="utf-8")
    study = write("study.toml", text.replace("share = 0.6\n", ""))
    settings = {"model.fleets.line": LINE, "management.allocation": {"trawl": 0.6, "line": 0.4}}
    results = run(study, settings=settings).squeeze()
    assert_allclose(results.retained_catch_trawl, 0.6 * results.tac, rtol=1e-6)
    assert_allclose(results.retained_catch_line, 0.4 * results.tac, rtol=1e-6)


def test_a_fleets_share_key_points_to_the_allocation():
    with pytest.raises(mse.InputError, match=r"trawl\.share: .*allocation"):
        results_of("fleet-catch-shares")


def test_an_index_has_the_truth_for_its_mean():
    results = results_of("mean-unbiased-index", replicates=3000, years=2).isel(year=1)
    seen = results.data_index / tonnes(results.numbers, WEIGHT)
    assert seen.mean() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("estimator", ["survey", "assessment"])
def test_one_fleet_fishes_on_both_sides_of_a_survey(estimator):
    settings = {"model.exact_data": True, "strategies.f.rule": {"name": "constant_rate"}}
    settings["model.data.ages"] = {"source": "survey", "sample_size": 100}
    results = results_of("mid-year-survey-year-round-fleet", settings, estimator=estimator)
    assert_allclose(results.retained_catch, results.tac)
    assert_allclose(results.ssb_seen[1:], results.ssb[:-1], rtol=0.03)


def test_a_survey_has_its_own_plus_group():
    own_ages = {"model.data.ages.ages": [1, "4+"]}
    model = model_of(CASES / "survey-plus-group/study.toml", **own_ages)
    assert model.history().data["ages"][2005].shape == (1, 4)
    assert results_of("survey-plus-group", own_ages, estimator="assessment").converged.all()
