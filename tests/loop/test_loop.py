"""The loop's invariants."""

import numpy as np
import pytest
import xarray as xr

import mse
from support import assert_same_numbers, run

SHORTCUT = {"estimator": "shortcut", "settings": {"burn_in": 0}}


@pytest.fixture(scope="module")
def large():
    return run(
        "tanner-published",
        strategies="HCR7,HCR3,HCR4_1",
        replicates=103,
        years=12,
        jobs=2,
        **SHORTCUT,
    )


@pytest.mark.filterwarnings("ignore:these metrics are NaN")
@pytest.mark.parametrize(("replicates", "years"), [(1, 1), (1, 2), (7, 12), (102, 5)])
def test_numbers_depend_on_nothing_but_the_strategy(large, replicates, years):
    small = run(
        "tanner-published", strategies="HCR4_1,HCR7", replicates=replicates, years=years, **SHORTCUT
    )
    assert_same_numbers(
        small, large.sel(strategy=small.strategy, replicate=small.replicate, year=small.year)
    )


def test_strategies_meet_the_same_luck_and_replicates_do_not(large):
    assert (large.recruitment == large.recruitment.isel(strategy=0)).all()
    error = large.mmb_seen / large.mmb.shift(year=1)
    np.testing.assert_allclose(error.isel(strategy=0), error.isel(strategy=1), rtol=1e-12)
    assert len(np.unique(large.recruitment.isel(strategy=0))) == 103 * 12
    other = run("tanner-published", strategies="HCR7", replicates=2, years=2, seed=2, **SHORTCUT)
    assert not np.isin(other.recruitment, large.recruitment).any()


def test_a_perfect_manager_sees_last_years_mmb_and_this_years_ofl():
    results = run("tanner", estimator="perfect", strategies="HCR1", replicates=3, years=12)
    np.testing.assert_array_equal(results.mmb_seen[..., 1:], results.mmb[..., :-1])
    np.testing.assert_array_equal(results.ofl_seen, results.ofl)
    assert results.saw_truth.all()


def test_the_shortcut_has_its_bias_sd_and_autocorrelation():
    estimator = {"name": "shortcut", "bias": 0.2, "sd": 0.3, "autocorrelation": 0.5}
    results = run(
        "starter", estimator=estimator, strategies="flat", replicates=500, years=40
    ).squeeze()
    error = (results.legal_biomass_seen / results.legal_biomass).values
    assert error.mean() == pytest.approx(1.2, abs=0.015)
    logs = np.log(error)
    assert logs.std() == pytest.approx(0.3, abs=0.01)
    assert logs[:, 0].std() == pytest.approx(0.3, abs=0.03)
    assert np.corrcoef(logs[:, 1:].ravel(), logs[:, :-1].ravel())[0, 1] == pytest.approx(
        0.5, abs=0.03
    )
    for name in ("bmsy", "mmb_ave"):
        np.testing.assert_array_equal(results[f"{name}_seen"], results[name])


def test_the_managers_ofl_stops_the_fishery_only_if_asked():
    study = {
        "extends": "tanner",
        "strategies": {
            "on": {"rule": {"name": "constant_catch", "tac": "25 kt"}},
            "off": {"like": "on", "stop_at_ofl": False},
        },
    }
    results = run(study, strategies="on,off", replicates=2, years=2, **SHORTCUT)
    on, off = results.sel(strategy="on"), results.sel(strategy="off", year=2018)
    assert on.stopped_at_ofl.any()
    np.testing.assert_allclose(
        on.total_catch.values[on.stopped_at_ofl], on.ofl_seen.values[on.stopped_at_ofl]
    )
    np.testing.assert_allclose(off.retained_catch, 25_000)
    assert not off.stopped_at_ofl.any()


def test_a_fishing_rate_becomes_catch_and_obeys_the_limits():
    rules = {
        "rate": {"rule": {"name": "constant_f", "f": 0.3}},
        "capped": {"like": "rate", "ceiling": 100},
    }
    results = run(
        {"extends": "starter", "strategies": rules}, strategies="rate,capped", replicates=3, years=8
    )
    np.testing.assert_allclose(results.f.sel(strategy="rate"), 0.3)
    np.testing.assert_allclose(results.retained_catch, results.tac)
    assert (results.tac.sel(strategy="capped") == 100).all()


def test_a_scenario_changes_the_truth_from_its_year_and_shares_the_draws():
    worse = {"scenarios.worse.model.natural_mortality.all": {1995: 0.2, 2028: 0.4}}
    results = run("starter", strategies="flat", replicates=3, years=8, settings=worse)
    base, changed = results.sel(scenario="base"), results.sel(scenario="worse")
    np.testing.assert_array_equal(base.recruitment, changed.recruitment)
    np.testing.assert_allclose(base.mmb[..., :3], changed.mmb[..., :3])
    assert (changed.mmb[..., 3:] < base.mmb[..., 3:]).all()


def test_results_open_plainly_and_say_what_they_are():
    outputs = {"outputs": ["numbers", "data"]}
    run("starter", strategies="flat", replicates=2, years=8, out="run", settings=outputs)
    with xr.open_dataset("run/results.nc") as results:
        assert results.mmb.dims == ("scenario", "strategy", "replicate", "year")
        assert results.mmb.encoding["zlib"]
        assert results.numbers.dims[4:] == ("sex", "stage", "size")
        assert (results.data_survey_sizes.sum(["survey_sizes_group", "size"]) == 150).all()
        np.testing.assert_allclose(results.data_landings, results.retained_catch, rtol=0.15)
        for variable in results.variables.values():
            assert variable.attrs["units"]
            assert variable.attrs["long_name"]
        assert {"format_version", "seed", "package_versions", "study_hash", "plugin_hashes"} <= set(
            results.attrs
        )


def test_streams_differ_by_every_key():
    def draw(seed=7, replicate=1, owner="model", purpose="a", year=0):
        return mse.Streams(seed, [replicate], range(2), owner).normal(purpose, year).item()

    draws = [
        draw(),
        draw(seed=8),
        draw(replicate=0),
        draw(owner="estimator"),
        draw(purpose="b"),
        draw(year=1),
    ]
    assert len(set(draws)) == 6
    assert draw() == draws[0]
