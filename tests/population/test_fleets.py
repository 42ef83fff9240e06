"""Fleets in several seasons, with weights of their own, or under Pope's approximation."""

import numpy as np
import pytest

import mse
from small_fish import (
    HALVES,
    LINE,
    SELECTED,
    WEIGHT,
    YEAR,
    M,
    a_year_older,
    exposure,
    fished,
    tonnes,
)
from support import assert_same_numbers

ALL_YEAR = {"model.seasons": HALVES, "model.fleets.trawl.season": ["early", "year"]}
LANDED, DISCARDED = 1.3 * WEIGHT + 0.1, 0.5 * WEIGHT
KEPT = np.array([0, 0.4, 0.9, 1, 1, 1])
WEIGHED = {
    "model.fleets.trawl.weight.all": LANDED.tolist(),
    "model.fleets.trawl.discard_weight.all": DISCARDED.tolist(),
    "model.fleets.trawl.retention.all": KEPT.tolist(),
    "model.fleets.trawl.handling_mortality": 0.5,
    "outputs": ["numbers", "data"],
    "model.exact_data": True,
}


def test_a_fleet_in_two_halves_of_the_year_is_one_fleet():
    whole, halves = fished(), fished(ALL_YEAR | {"outputs": ["numbers", "data"]})
    for name in ("ssb", "retained_catch", "retained_catch_trawl", "fmsy", "ofl", "numbers"):
        np.testing.assert_allclose(halves[name], whole[name], rtol=1e-9, err_msg=name)


def test_a_mid_year_survey_sees_half_of_the_years_mortality():
    results = fished(ALL_YEAR | {"outputs": ["numbers", "data"], "model.exact_data": True})
    at_mid_year = results.numbers * np.exp(-(M + 0.3 * SELECTED) / 2)
    np.testing.assert_allclose(results.data_index, tonnes(at_mid_year, WEIGHT), rtol=1e-9)
    np.testing.assert_allclose(results.data_landings, results.retained_catch, rtol=1e-12)


def test_a_season_may_have_its_own_share_gear_and_weights():
    late = np.array([0, 0, 0.5, 1, 1, 0.5])
    in_season = {
        "early": {"share": 0.2},
        "year": {"share": 0.8, "selectivity": {"all": late.tolist()}}
        | {"weight": {"all": LANDED.tolist()}},
    }
    results = fished(ALL_YEAR | {"model.fleets.trawl.in_season": in_season})
    numbers = results.numbers.values[0]
    first, second = 0.3 * 0.2 * SELECTED, 0.3 * 0.8 * late
    at_mid_year = numbers * np.exp(-M / 2 - first)
    catch = tonnes(numbers * first * exposure(M / 2 + first), WEIGHT)
    catch += tonnes(at_mid_year * second * exposure(M / 2 + second), LANDED)
    assert results.retained_catch[0] == pytest.approx(catch, rel=1e-9)
    survivors = at_mid_year * np.exp(-M / 2 - second)
    np.testing.assert_allclose(results.numbers[1], a_year_older(survivors, 10), rtol=1e-9)


@pytest.mark.parametrize(
    "change",
    [
        {"strategies.own.gear.fleets.trawl.selectivity_shift": 1},
        {"strategies.own.gear.fleets.trawl.selectivity.all": [0, 0, 1, 1, 1, 1]},
        {"model.changes.less": {"parameter": "fleets.*.selectivity.*", "times": 0.5}},
    ],
    ids=["shift", "new", "scenario"],
)
def test_a_change_of_a_fleets_curve_reaches_those_of_its_seasons(change):
    repeated = {"model.fleets.trawl.in_season.year.selectivity.all": SELECTED.tolist()}
    assert_same_numbers(fished(ALL_YEAR | change), fished(ALL_YEAR | change | repeated))


def test_landings_and_discards_have_their_own_weights_and_spawners_the_stocks():
    discards = {"source": "trawl", "catch": "discarded", "cv": 0.1}
    everything = {"source": "trawl", "cv": 0.1}
    results = fished(WEIGHED | {"model.data.discards": discards, "model.data.all": everything})
    dead_share = KEPT + 0.5 * (1 - KEPT)
    captured = results.numbers * 0.3 * SELECTED * exposure(M + 0.3 * SELECTED * dead_share)
    landed, thrown_back = tonnes(captured * KEPT, LANDED), tonnes(captured * (1 - KEPT), DISCARDED)
    for name, wanted in {
        "tac": landed,
        "retained_catch": landed,
        "total_catch": landed + thrown_back / 2,
        "data_landings": landed,
        "data_discards": thrown_back,
        "data_all": landed + thrown_back,
        "data_index": tonnes(results.numbers, WEIGHT),
    }.items():
        np.testing.assert_allclose(results[name], wanted, rtol=1e-9, err_msg=name)


def test_the_ofl_is_weighed_as_the_catch_is():
    rule = {"name": "constant_rate", "biomass": "ofl", "rate": 1}
    results = fished(WEIGHED | {"strategies.own": {"rule": rule, "tac_counts": "total"}})
    np.testing.assert_allclose(results.total_catch, results.ofl, rtol=1e-9)
    np.testing.assert_allclose(results.f, results.f_ofl, rtol=1e-8)


def test_a_cpue_has_its_fleets_weights_and_a_survey_may_have_its_own():
    cpue = {"season": "year", "gear": "trawl", "catchability": {"all": 0.01}}
    settings = {
        "model.surveys.cpue": cpue,
        "model.data.cpue": {"source": "cpue", "catch": "retained", "timing": "mean", "cv": 0.2},
        "model.surveys.survey.weight.all": DISCARDED.tolist(),
    }
    results = fished(WEIGHED | settings)
    np.testing.assert_allclose(results.data_cpue, 0.01 * results.retained_catch / 0.3, rtol=1e-9)
    np.testing.assert_allclose(results.data_index, tonnes(results.numbers, DISCARDED), rtol=1e-9)


def test_popes_season_takes_the_catch_at_its_middle():
    results = fished({"model.seasons": [YEAR | {"fishing": "pope"}]})
    numbers = results.numbers.values[0]
    catch = tonnes(numbers * np.exp(-M / 2) * 0.3 * SELECTED, WEIGHT)
    assert results.retained_catch[0] == pytest.approx(catch, rel=1e-12)
    survivors = numbers * np.exp(-M) * (1 - 0.3 * SELECTED)
    np.testing.assert_allclose(results.numbers[1], a_year_older(survivors, 10), rtol=1e-12)


def test_popes_season_cannot_take_more_than_there_is():
    greedy = {"name": "constant_catch", "tac": 1e6}
    results = fished({"model.seasons": [YEAR | {"fishing": "pope"}], "strategies.own.rule": greedy})
    at_mid_year = tonnes(results.numbers * np.exp(-M / 2), WEIGHT)
    np.testing.assert_allclose(results.retained_catch, 0.99 * at_mid_year, rtol=1e-9)
    assert results.stopped_at_max_f.all()
    assert (results.numbers > 0).all()


def test_a_fleet_that_is_not_directed_can_land_its_catch():
    bycatch = {"model.fleets.line": LINE | {"directed": False}}
    discarding, landing = fished(bycatch), fished(bycatch | {"model.fleets.line.lands": True})
    assert "retained_catch_line" not in discarding
    np.testing.assert_allclose(landing.retained_catch_line, discarding.dead_discards_line_female)
    assert (landing.dead_discards_line_female == 0).all()
    for name in ("retained_catch", "total_catch", "ssb"):
        np.testing.assert_allclose(landing[name], discarding[name], rtol=1e-12)


def test_future_rates_take_the_place_of_recent_ones():
    settings = {"model.fleets.line": LINE | {"future_rate": 2}, "model.fleets.trawl.future_rate": 1}
    results = fished(settings)
    line_rate = 0.2 * np.array(LINE["selectivity"]["all"])
    exposed = results.numbers * exposure(M + line_rate + 0.1 * SELECTED)
    np.testing.assert_allclose(results.retained_catch_line, tonnes(exposed * line_rate, WEIGHT))


def test_a_studys_own_quantity_keeps_the_name_of_a_fleets_landings():
    results = fished({"quantities.retained_catch_trawl": {"name": "ssb"}})
    np.testing.assert_array_equal(results.retained_catch_trawl, results.ssb)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"season": ["year", "year"]}, "season: a season is given twice"),
        ({"season": ["early", "late"]}, "season: unknown season 'late'"),
        ({"in_season": {"early": {"share": 1}}}, "a share for each of its seasons"),
        ({"in_season": {"early": {"share": 0.3}, "year": {"share": 0.6}}}, "sum to 1, not 0.9"),
        ({"season": "year", "in_season": {"year": {}}}, "fishes in several seasons"),
        ({"weight": {"all": [1, 2]}}, "weight.all: has 2 values"),
    ],
)
def test_a_fleet_that_cannot_be_is_refused(settings, message):
    with pytest.raises(mse.InputError, match=message):
        fished(ALL_YEAR | {f"model.fleets.trawl.{key}": part for key, part in settings.items()})
