"""`--estimator` gives every strategy one estimator, and loses none of that one's settings."""

import pytest

import mse
from mse.study.draft import read_draft
from mse_estimators.survey import Survey
from support import CASES, assert_same_numbers, run

SMOOTH = {"name": "survey", "smoothing": 3}


def estimators(strategies, option, *, estimator=None, **changes):
    tables = {name: {"rule": "no_fishing", **table} for name, table in strategies.items()}
    study = {"strategies": tables} | ({"estimator": estimator} if estimator else {})
    written = read_draft(study, estimator=option, **changes).strategies
    return [strategy.estimator for strategy in written.values()]


@pytest.mark.slow
@pytest.mark.parametrize("option", ["survey", Survey()])
def test_naming_the_estimator_in_use_changes_nothing(option):
    study = CASES / "estimator-option-drops-settings/study.toml"
    results = run(study, estimator=option, out="run")
    assert results.tac.mean(["scenario", "replicate", "year"]).round().values.tolist() == [849, 891]
    assert_same_numbers(results, run(study))
    assert_same_numbers(results, run("run/study.toml"))


def test_like_does_not_reach_past_a_strategy_with_another_estimator():
    strategies = {
        "a": {"estimator": SMOOTH},
        "b": {"like": "a", "estimator": {"name": "shortcut", "sd": 0.1}},
        "c": {"like": "b", "estimator": "survey"},
        "d": {"like": "b", "estimator": {"bias": 0.2}},
    }
    plain = {"name": "survey"}
    assert estimators(strategies, "survey") == [SMOOTH, plain, plain, plain]
    assert estimators(strategies, "shortcut")[3] == {"name": "shortcut", "sd": 0.1, "bias": 0.2}


def test_the_studys_settings_and_those_of_set_are_kept():
    strategies = {"a": {}, "b": {"estimator": "perfect"}}
    assert estimators(strategies, "survey", estimator=SMOOTH) == [SMOOTH, SMOOTH]
    assert estimators(strategies, Survey, estimator=SMOOTH) == [SMOOTH, SMOOTH]
    settings = {"estimator.smoothing": 3}
    assert estimators(strategies, "survey", estimator="shortcut", settings=settings) == [SMOOTH] * 2
    assert estimators({"a": {"estimator": {"smoothing": 3}}}, "survey") == [SMOOTH]


def test_a_strategy_that_does_not_follow_the_option_is_named():
    with pytest.warns(mse.StudyWarning, match="strategy a keeps its own smoothing"):
        found = estimators({"a": {"estimator": SMOOTH}, "b": {}}, SMOOTH | {"smoothing": 2})
    assert [table["smoothing"] for table in found] == [3, 2]
    swept = {"a": {"sweep": {"estimator": ["survey", "shortcut"]}}}
    with pytest.warns(mse.StudyWarning, match="strategy a sweeps its estimator"):
        assert estimators(swept, "perfect", estimator=SMOOTH) == [SMOOTH, {"name": "shortcut"}]
    swept["a"]["estimator"] = "shortcut"
    with pytest.raises(mse.InputError, match="would lose the study's settings for 'survey'"):
        estimators(swept, "perfect", estimator=SMOOTH)


def test_rules_can_be_looked_up_though_the_estimator_is_swept():
    settings = {"strategies.flat.sweep.estimator.sd": [0.1, 0.2]}
    table = mse.lookup("starter", strategies="flat", levels=[5000], settings=settings)
    assert table.tac.tolist() == 2 * [mse.lookup("starter", strategies="flat", levels=5000).tac[0]]
