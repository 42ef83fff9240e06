"""A TAC that is split between fleets, by the strategy or by its rule."""

import numpy as np
import pytest

import mse
from small_fish import LINE, SELECTED, WEIGHT, M, exposure, fished, study, tonnes
from support import assert_same_numbers, run

TWO_FLEETS = {
    "model.fleets.line": LINE,
    "model.data.lined": {"source": "line", "catch": "retained", "cv": 0.02},
    "model.recruitment.future.sd": 0.5,
    "replicates": 3,
}
SHARES = {"strategies.own.allocation": {"trawl": 0.7, "line": 0.3}}
DISCARDING = {
    "model.fleets.trawl.retention.all": [0, 0.5, 1, 1, 1, 1],
    "model.fleets.shrimp": LINE | {"directed": False, "selectivity": {"all": 0.3}},
}


def with_rule(rule, settings=(), **options):
    plugins = [by_fleet, sometimes_by_fleet, forecast_by_fleet]
    return fished(
        TWO_FLEETS | {"strategies.own.rule": rule} | dict(settings), plugins=plugins, **options
    )


def catch_of(tac):
    return {"name": "constant_catch", "tac": tac}


@mse.rule
def by_fleet(kind="tac", trawl=0.0, line=0.0, other="line"):
    return mse.Advice(**{kind: {"trawl": trawl, other: line}})


@mse.rule
def sometimes_by_fleet(ssb):
    return [mse.Advice(tac={"line": 900}), mse.Advice(f={"trawl": 0.2}), 2000][int(ssb) % 3]


@mse.rule
def forecast_by_fleet(forecast):
    return mse.Advice(tac=forecast.catch_by_fleet(f={"trawl": 0.1, "line": 0.4}))


@pytest.mark.parametrize("rule", [catch_of(2500), catch_of(4200), {"name": "constant_f", "f": 0.4}])
def test_fleets_land_their_shares(rule):
    results = with_rule(rule, SHARES | DISCARDING | {"years": 3})
    np.testing.assert_allclose(results.retained_catch_trawl, 0.7 * results.tac, rtol=1e-9)
    np.testing.assert_allclose(results.retained_catch_line, 0.3 * results.tac, rtol=1e-9)
    if "f" in rule:
        np.testing.assert_allclose(results.f, 0.4, rtol=1e-9)


def test_a_tac_of_all_dead_catch_is_shared_after_the_bycatch():
    results = with_rule(
        catch_of(3000), SHARES | DISCARDING | {"strategies.own.tac_counts": "total"}
    )
    np.testing.assert_allclose(results.total_catch, 3000, rtol=1e-9)
    of_trawl = results.retained_catch_trawl + results.dead_discards_trawl_female
    np.testing.assert_allclose(of_trawl, 0.7 * (3000 - results.dead_discards_shrimp_female))


def test_a_fleet_that_cannot_take_its_share_falls_short_alone():
    shares = {"strategies.own.allocation": {"trawl": 0.2, "line": 0.8}, "model.max_f": 0.5}
    results = with_rule(catch_of(4000), shares)
    assert results.stopped_at_max_f.any()
    np.testing.assert_allclose(results.retained_catch_trawl, 800, rtol=1e-9)
    assert (results.stopped_at_max_f == (results.retained_catch_line < 3199.99)).all()


def test_a_stop_at_the_ofl_keeps_the_shares():
    results = with_rule(catch_of(9000), SHARES | DISCARDING | {"strategies.own.stop_at_ofl": True})
    assert results.stopped_at_ofl.all()
    np.testing.assert_allclose(results.total_catch, results.ofl, rtol=1e-9)
    np.testing.assert_allclose(results.retained_catch_line, 0.3 * results.retained_catch)


def test_reference_points_do_not_move_with_the_shares():
    np.testing.assert_array_equal(
        with_rule(catch_of(2500), SHARES).fmsy, with_rule(catch_of(2500)).fmsy
    )


def test_a_rules_tacs_by_fleet_are_limited_together_and_held_together():
    limits = {"strategies.own": {"ceiling": 2000, "assessment_interval": 2}}
    results = with_rule({"name": "by_fleet", "trawl": 1000, "line": 1500}, SHARES | limits)
    assert (results.rule_tac[:, 0] == 2500).all()
    np.testing.assert_allclose(results.retained_catch_trawl, 800, rtol=1e-9)
    np.testing.assert_allclose(results.retained_catch_line, 1200, rtol=1e-9)


@pytest.mark.parametrize(
    ("rule", "lag"),
    [
        ({"name": "by_fleet", "kind": "f", "trawl": 0.1, "line": 0.4}, 0),
        ({"name": "by_fleet", "kind": "f", "trawl": 0.1, "line": 0.4}, 1),
        ("forecast_by_fleet", 0),
    ],
)
def test_a_rule_may_set_each_fleets_effort(rule, lag):
    settings = {"strategies.own.advice_lag": lag, "model.recruitment.future.sd": 0}
    results = with_rule(rule, settings).isel(year=slice(lag, None))
    line_rate = 0.4 * np.array(LINE["selectivity"]["all"])
    exposed = results.numbers * exposure(M + 0.1 * SELECTED + line_rate)
    np.testing.assert_allclose(results.retained_catch_line, tonnes(exposed * line_rate, WEIGHT))
    np.testing.assert_allclose(results.f, 0.5)


@pytest.mark.parametrize("shares", [{}, SHARES], ids=["usual effort", "allocation"])
def test_advice_that_is_by_fleet_in_only_some_replicates_is_the_same_in_any_block(shares):
    together = with_rule("sometimes_by_fleet", shares | {"replicates": 6})
    assert 0 < (together.retained_catch_trawl == 0).mean() < 1
    alone = with_rule("sometimes_by_fleet", shares)
    assert_same_numbers(
        together.isel(replicate=0), with_rule("sometimes_by_fleet", shares | {"replicates": 1})
    )
    assert_same_numbers(together.isel(replicate=slice(3)), alone)


@pytest.mark.filterwarnings("ignore::mse.StudyWarning")
def test_an_assessment_shares_a_late_catch_as_the_strategy_does():
    settings = {
        "model.exact_data": True,
        "model.recruitment.future.sd": 0,
        "strategies.own.allocation": {"trawl": 0.2, "line": 0.8},
        "model.data.ages": {"source": "survey", "sample_size": 1000},
        "replicates": 1,
    }
    lags = {"strategies.own.data_lags": {"trawl": 1, "line": 1}}
    prompt = with_rule(catch_of(2500), settings, estimator="assessment")
    late = with_rule(catch_of(2500), settings | lags, estimator="assessment")
    np.testing.assert_allclose(late.ofl_seen[1:], prompt.ofl_seen[1:], rtol=1e-3)


@pytest.mark.filterwarnings("ignore::mse.StudyWarning")
@pytest.mark.parametrize(
    ("settings", "message"),
    [({"other": "net"}, "unknown directed fleet 'net'"), ({"trawl": 9, "line": -5}, "line = -5")],
)
def test_bad_advice_by_fleet_is_named(settings, message):
    with pytest.warns(mse.StudyWarning, match=message):
        assert with_rule({"name": "by_fleet", **settings}).failed.all()


@pytest.mark.parametrize(
    ("allocation", "message"),
    [
        ({"trawl": 70, "line": 30}, "allocation: the shares should sum to 1, not 100"),
        ({"trawl": 1}, "needs a share for line too"),
        ({"trawl": 0.5, "shrimp": 0.5}, "unknown directed fleet 'shrimp'"),
    ],
)
def test_bad_shares_are_refused(allocation, message):
    with pytest.raises(mse.InputError, match=message):
        run(study(TWO_FLEETS | DISCARDING | {"strategies.own.allocation": allocation}))
