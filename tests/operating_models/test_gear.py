"""Size limits and gear as strategies, and rules in numbers."""

import numpy as np
import pytest

import mse
from mse.study.study import load_study
from support import assert_same_numbers, run

METRICS = ["mean_retained_weight", "share_discarded"]


def study_of(base="starter", like="flat", **gears):
    strategies = {name: {"like": like, "gear": gear} for name, gear in gears.items()}
    study = {"extends": base, "strategies": strategies, "only": [like, *gears]}
    return study | {"metrics": METRICS, "burn_in": 0, "years": 8, "replicates": 3}


def rates_of(gear, year=2025, base="starter", like="flat", /, **model):
    study = load_study(study_of(base, like, new=gear) | {"model": model}, estimator="perfect")
    return study.trials["base", "new"].model.start(1).dynamics.conditions(year).rates


@pytest.mark.parametrize(
    ("base", "like", "size", "estimator"),
    [("tanner", "HCR4_1", 127, "shortcut"), ("starter", "flat", 130, "assessment")],
)
def test_the_present_size_changes_nothing_and_a_larger_lands_heavier_crab(
    base, like, size, estimator
):
    study = study_of(base, like, same={"legal_size": size}, larger={"legal_size": size + 15})
    results = run(study, estimator=estimator).drop_vars("seconds", errors="ignore")
    assert_same_numbers(results.sel(strategy="same"), results.sel(strategy=like))
    table = mse.performance_table(results).set_index(["metric", "strategy"]).value
    for metric in METRICS:
        assert table[metric, "larger"] > 1.05 * table[metric, like]
    larger = results.sel(strategy="larger")
    assert larger.converged.all()
    assert (larger.recruitment == results.recruitment.sel(strategy=like)).all()
    # The estimator follows the change, in the stock and in its reference points.
    assert (larger.fmsy > 1.15 * results.fmsy.sel(strategy=like)).all()
    assert abs(larger.fmsy_seen / larger.fmsy - 1).median() < 0.5
    assert (larger.fmsy_seen > 1.1 * results.fmsy_seen.sel(strategy=like)).all()


def test_nothing_changes_before_its_year_and_then_the_legal_quantities_do():
    results = run(study_of(later={"legal_size": 145, "from_year": 2028}))
    later, usual = (results.sel(strategy=name) for name in ("later", "flat"))
    for name in ("tac", "total_catch", "ssb", "ofl", "legal_biomass_seen"):
        assert (later[name] == usual[name]).sel(year=slice(2027)).all(), name
    first, before = later.sel(year=2028), usual.sel(year=2028)
    assert (first.ssb_seen == before.ssb_seen).all()
    for name in ("legal_biomass_seen", "elm_seen", "residual_biomass"):
        assert (first[name] < 0.8 * before[name]).all(), name


def test_a_limit_moves_the_retention_curve():
    sizes = np.array([77.5, 92.5, 107.5, 122.5, 137.5, 152.5, 170])
    moved = rates_of({"legal_size": 140}).gears[0].retention.ravel()
    np.testing.assert_allclose(moved, 1 / (1 + 19 ** (-(sizes - 140) / 6)))
    listed = {"name": "by_size", "values": [0, 0, 0, 0, 1, 1, 1]}
    fleets = {"pots": {"retention": {"all": listed}}}
    moved = rates_of({"legal_size": 135}, fleets=fleets).gears[0].retention.ravel()
    np.testing.assert_allclose(moved, [0, 0, 0, 0, 2 / 3, 1, 1])


def test_new_curves_replace_only_their_own_groups():
    change = {"selectivity": {"female": 0}, "handling_mortality": 0.1}
    gear = {"from_year": 2020, "fleets": {"TCF": change}}
    old, new = (rates_of(gear, year, "tanner", "HCR1").gears[0] for year in (2019, 2020))
    assert old.capture[1].any()
    assert not new.capture[1].any()
    assert (new.capture[0] == old.capture[0]).all()
    np.testing.assert_allclose(new.death, new.capture * (0.1 + 0.9 * old.retention))


def test_a_scenarios_change_reaches_the_new_gear():
    gear = {"fleets": {"pots": {"handling_mortality": 0.1, "selectivity_shift": 15}}}
    worse = {"worse": {"parameter": "fleets.pots.handling_mortality", "times": 3}}
    usual, new = rates_of({"bycatch": 1}).gears[0], rates_of(gear, changes=worse).gears[0]
    np.testing.assert_allclose(new.capture.ravel()[1:6], usual.capture.ravel()[:5])
    np.testing.assert_allclose(new.death, new.capture * (0.3 + 0.7 * usual.retention))


def test_a_die_off_is_still_estimated_when_the_bycatch_fleets_are_closed():
    study = study_of("finfish", "f40", closed={"bycatch": 0})
    study["model"] = {"today": {"times": 0.1}}
    results = run(study, strategies="closed", settings={"estimator.die_offs": True}, replicates=1)
    assert results.die_off_fitted[..., 0].all()
    assert abs(results.ssb_seen / results.ssb.shift(year=1) - 1).max() < 0.5


def test_gear_can_be_swept_and_a_changed_one_is_not_mixed_into_a_run():
    study = study_of(sizes={"from_year": 2026})
    study["strategies"]["sizes"]["sweep"] = {"gear": {"legal_size": [130, 145]}}
    results = run(study, out="run")
    np.testing.assert_array_equal(results.gear_legal_size, [np.nan, 130, 145])
    study["strategies"]["sizes"]["gear"]["from_year"] = 2027
    with pytest.raises(mse.InputError, match=r"gear\.from_year changed"):
        run(study, out="run")


@pytest.mark.parametrize(
    ("gear", "model", "message"),
    [
        ({"from_year": 2020}, {}, "strategies.new.gear.from_year: is in the past"),
        ({"legal_size": 5.5}, {}, "strategies.new.gear.legal_size: is outside the stock's"),
        ({"legal_size": 140}, {"reference": {"legal_size": "retained"}}, "present limit is not"),
        ({"fleets": {"pot": {}}}, {}, "did you mean 'pots'"),
        ({"fleets": {"pots": {"bycatch": 0}}}, {}, "this fleet is directed"),
        ({"fleets": {"pots": {"retention": {"all": [1]}}}}, {}, "new.gear.fleets.pots.retention"),
        ({"legal": 140}, {}, "strategies.new.gear.legal: unknown key"),
        ({"bycatch": 0}, {"gear": {"bycatch": 0}}, "model.gear: gear belongs to a strategy"),
    ],
)
def test_bad_input(gear, model, message):
    with pytest.raises(mse.InputError, match=message):
        rates_of(gear, **model)


def test_a_model_without_gear_says_so():
    with pytest.raises(mse.InputError, match="'biomass_pool' has no gear to change"):
        load_study("gulf", settings={"management.gear.legal_size": 100})


def test_a_rule_in_numbers(write):
    rule = {"name": "stepped_numbers", "threshold": 8, "steps": [[0, 0.1], [15, 0.15]]}
    columns = "mature_females,mature_males,legal_males,legal_weight"
    write("status.csv", f"{columns}\n7.9,10,8,3\n8,10,8,3\n15,10,8,3\n15,10,2,3\n")
    tacs = mse.advise({"strategies": {"state": {"rule": rule}}}, "status.csv").tac
    assert tacs.tolist() == pytest.approx([0, 3000, 4500, 3000])


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"name": "stepped", "biomass": "count"}, "needs 'count' in t, but that is in millions"),
        (
            {
                "name": "stepped_numbers",
                "abundance": "mmb",
                "weight": 3,
                "spawners": 1,
                "legal": "count",
            },
            "needs 'mmb' in millions, but that is in t",
        ),
    ],
)
def test_numbers_never_pass_for_tonnes(rule, message):
    study = {"extends": "starter", "strategies": {"mixed": {"rule": rule}}}
    study["quantities"] = {"count": {"name": "animals", "measure": "numbers"}}
    with pytest.raises(mse.InputError, match=message):
        load_study(study)
