"""The State of Alaska's rules, rfb and the P* buffer give their sources' worked examples."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

import mse
from support import external, run

pytestmark = pytest.mark.filterwarnings("ignore::mse.StudyWarning")
MILLION_POUNDS, POUND = 453.59237, 0.45359237  # in tonnes, and in kg


def advice(rule, data=None, **statuses):
    return mse.advise({"strategies": {"own": {"rule": rule}}}, pd.DataFrame(statuses), data=data)


def test_bristol_bay_in_2014_2018_and_2021():
    found = advice(
        "bristol_bay_state",
        red_mature_males=[11.149, 5.917, 6],
        red_legal_males=[7.764, 4.723, 5],
        red_mature_females=[23.590, 12.671, 8.068],
        red_mating_capacity=[22.151, 13.269, 13],
        red_female_biomass=[24364, 14657, 21.42 * MILLION_POUNDS],
        red_legal_weight=np.array([6.665, 7.092, 7]) * POUND,
    )
    effective = found.note_effective_spawning_biomass / MILLION_POUNDS
    assert effective.round(2).tolist() == [50.44, 32.31, 21.42]
    assert (found.tac / MILLION_POUNDS).round(2).tolist() == [9.29, 4.20, 0]
    assert found.reason.tolist() == ["a lower step", "a lower step", "too few mature females"]


@pytest.mark.parametrize(
    ("area", "inputs", "tac", "uncapped"),
    [
        ("east", (6.928, 6.485, 3.833, 1.980), 1897, 0.15 * 6.928 * 1980),
        ("west", (2.866, 4.797, 1.290, 1.922), 620, 0.2 * 2.866 / 4.797 * 2.866 * 1922),
    ],
)
def test_golden_king_crab_in_2024(area, inputs, tac, uncapped):
    mature, mean, legal, weight = inputs
    found = advice(
        f"golden_{area}_state",
        golden_mature_males=[mature, mature, 0.249 * mean],
        golden_mature_males_ave=mean,
        golden_legal_males=[legal, 100, legal],
        golden_legal_weight=weight,
    )
    assert found.tac.tolist() == pytest.approx([tac, uncapped, 0], abs=0.5)


def test_st_matthew():
    statuses = {"blue_mature_males": [1.5, 1.5, 0.99], "blue_legal_males": [0.8, 0.3, 0.8]}
    found = advice("st_matthew_state", blue_mature_males_ave=2.0, **statuses)
    assert found.tac.round(1).tolist() == [194.6, 144.8, 0]


def test_tanner_crab_in_2018_on_the_summer_survey():
    """The example defines the same quantities as the rule, but with means to 2017."""
    settings = {"strategies.own.rule": "tanner_state"}
    options = {"replicates": 1, "years": 1, "estimator": "perfect", "strategies": "own"}
    results = run("tanner-state", settings=settings | {"burn_in": 0}, **options)
    names = ["summer_elm", "summer_mmb", "summer_mmb_ave", "summer_mfb", "summer_mfb_ave", "tac"]
    found = [round(results[name].item()) for name in names]
    assert found == [13150, 41377, 42921, 7344, 11346, 5199]
    by_default = run("tanner", settings=settings | {"burn_in": 0}, **options)
    assert [round(by_default[name].item()) for name in names[:2]] == found[:2]
    assert round(by_default.summer_mmb_ave.item()) == round((36 * 42921 + 41377) / 37)


def test_mating_capacity_weighs_males_by_size():
    males = {"name": "animals", "measure": "numbers", "when": "this_year"}
    quantities = {
        "weighed": males | {"size_weights": [[100, 1], [130, 2.5]]},
        "middle": males | {"min_size": 100, "max_size": 130},
        "large": males | {"min_size": 130},
    }
    study = {"extends": "starter", "quantities": quantities, "only": ["flat"]}
    results = run(study, replicates=1, years=2, estimator="perfect")
    np.testing.assert_allclose(results.weighed, results.middle + 2.5 * results.large)


@pytest.mark.parametrize(("trigger", "tac"), [(0.3924721, 1219.4), (1.2, 971.5)])
def test_rfb_on_western_channel_plaice(trigger, tac):
    index = enumerate([1.3323659, 1.1327596, 0.8407277, 0.5996326, 1.0284297], 2017)
    rows = [("index", year, None, value) for year, value in index]
    larger = (319.1974 - 264) / (400 - 264)  # so that the mean from 264 mm upward is the real one
    lengths = {250: 0.2, 264: 1 - larger, 400: larger}
    rows += [("landed_sizes", 2021, length, share) for length, share in lengths.items()]
    data = pd.DataFrame(rows, columns=["series", "year", "bin", "value"])
    rule = {"name": "rfb", "l_infinity": 585, "k": 0.11, "trigger": trigger}
    found = advice(rule, data, last_tac=[1742], year=2023)
    assert [found.note_r[0], found.note_f[0]] == pytest.approx([0.738718, 0.927225], abs=1e-6)
    assert round(found.tac[0], 1) == tac


def test_rfb_holds_its_advice_for_two_years_in_the_loop():
    own = {"rule": {"name": "rfb", "l_infinity": 180, "k": 0.15}, "estimator": "none"}
    study = {"extends": "starter", "strategies": {"own": own}, "only": ["own"]}
    tac = run(study, replicates=3, years=6).tac.squeeze().values
    np.testing.assert_array_equal(tac[:, ::2], tac[:, 1::2])
    assert (np.diff(tac[:, ::2]) != 0).all()


@pytest.mark.parametrize(("reopen_with", "is_open"), [(0, False), (500, True)])
def test_rfb_after_a_closure(reopen_with, is_open):
    rule = {"name": "rfb", "l_infinity": 180, "k": 0.15, "reopen_with": reopen_with}
    study = {"extends": "starter", "strategies": {"own": {"rule": rule}}, "only": ["own"]}
    results = run(study, replicates=1, years=2, settings={"model.recent.tac.2025": 0})
    assert (results.tac > 0).all() == is_open
    assert ("there is no reopen_with" in results.reason.attrs["words"]) != is_open


@pytest.mark.slow
def test_rfb_keeps_the_contract(cli, write):
    rule = '{ name = "rfb", l_infinity = 180, k = 0.15 }'
    write("own.toml", f'extends = "starter"\nonly = ["own"]\nstrategies.own.rule = {rule}\n')
    output = cli("check", "own.toml")
    assert output.status == 0, output


def test_the_survey_is_one_that_counts_those_animals():
    quantities = {
        f"{sex}_{survey}": {"name": "animals", "sex": sex, "survey": survey}
        for sex, survey in (("male", True), ("male", "second"), ("male", "summer_survey"))
    }
    model = {"surveys": {"second": {"season": "summer", "catchability": {"all": 0.3}}}}
    model["data"] = {"index": {"last_year": 2020}, "later": {"source": "second", "cv": 0.2}}
    study = {"extends": "starter", "model": model, "quantities": quantities, "only": ["flat"]}
    results = run(study, replicates=1, years=1, estimator="perfect")
    assert results.male_True == results.male_second != results.male_summer_survey


def test_the_buffers_and_acl_of_petrale_sole():
    rule = {"name": "p_star_forty_ten", "upper": 0.25, "lower": 0.05}
    statuses = {"assessment_year": 2023, "ofl_at_fmsy": 2424, "ssb": 243, "unfished_ssb": 1000}
    found = advice(rule, year=[2025, 2026, 2027, 2034], **statuses)
    assert found.note_buffer.tolist() == [0.935, 0.930, 0.926, 0.896]
    assert round(found.tac[1]) == 2238
    statuses |= {"ofl_at_fmsy": 1000, "ssb": 250}
    assert advice("p_star_forty_ten", year=[2025], **statuses).tac[0] == pytest.approx(748)


def test_the_buffer_grows_between_assessments():
    own = {"rule": "p_star_forty_ten", "tac_counts": "total", "advice_lag": 2}
    own |= {"assessment_interval": 3, "between_assessments": "project"}
    study = {"extends": "finfish", "strategies": {"own": own}, "only": ["own"]}
    results = run(study, replicates=1, years=7, estimator="perfect").squeeze()
    assert results.note_buffer.values[2:].tolist() == [0.935, 0.930, 0.926, 0.935, 0.930]


@pytest.mark.slow
def test_a_rules_own_quantity_gives_way_to_a_plugin_and_to_the_study():
    @mse.rule(quantities={"large": {"name": "animals", "min_size": 130}})
    def of_large(large):
        return 0.1 * large

    @mse.quantity(unit="t", describes="this_year")
    def large():
        return 70.0

    def tac(plugins=(), **quantities):
        study = {"extends": "starter", "strategies": {"own": {"rule": "of_large"}}, "only": ["own"]}
        study["quantities"] = quantities
        options = {"replicates": 1, "years": 1, "estimator": "perfect"}
        return run(study, plugins=[of_large, *plugins], **options).tac.item()

    assert tac() == tac(large={"name": "animals", "min_size": 130}) > 7
    assert tac(large={"name": "animals", "min_size": 145}) < tac()
    assert tac([large]) == pytest.approx(7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "unit", "rule"),
    [
        ("bbrkc_2024", "t", "bristol_bay_state"),
        ("wag_2025", "t", "golden_west_state"),
        ("smbkc_2024", "t", "st_matthew_state"),
        ("snow_2025", "kt", "snow_state"),
        ("tanner_2025", "kt", "tanner_state"),
    ],
)
def test_each_rule_works_on_its_import_as_it_is(name, unit, rule):
    mse.import_gmacs(external(f"gmacs/{name}"), unit=unit, out="study")
    options = {"strategies": "own", "settings": {"strategies.own.rule": rule}, "replicates": 2}
    lacks_shells = name in ("snow_2025", "tanner_2025")
    with pytest.warns(match="no shell condition") if lacks_shells else nullcontext():
        truly = run("study", years=20, estimator="perfect", **options)
    assert not truly.failed.any()
    assert (truly.tac > 0).any()
    if name == "tanner_2025":  # its first survey is of males alone, and sees females as they are
        assert (truly.summer_mfb < 0.5 * truly.mfb).isel(year=0).all()
    refitted = run("study", years=2, estimator="assessment", **options)
    np.testing.assert_allclose(refitted.tac[..., 0], truly.tac[..., 0], rtol=1e-3)
