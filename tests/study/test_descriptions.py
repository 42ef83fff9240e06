"""Rules, strategies and scenarios describe themselves, and those words decide no number."""

import json
import re

import numpy as np
import pytest

import mse
from mse.study.document import read_toml
from mse.study.examples import command_for, examples
from mse.study.study import load_study
from mse_hcrs.federal import Tier3
from support import run

pytestmark = pytest.mark.filterwarnings("ignore::mse.StudyWarning")


def described(strategies, plugins=(), **more):
    study = {"extends": "starter", "strategies": strategies, "only": list(strategies), **more}
    return load_study(study, plugins).descriptions


def test_a_rule_gives_its_actual_settings_cap_and_thresholds():
    rule = {"name": "male_ramp", "max_rate": 0.17, "threshold": 0.3, "elm_cap": 0.45}
    mine = described({"mine": {"rule": rule, "max_decrease": 0.1, "floor": "2 kt"}})["strategies"]
    assert re.findall(r"[\d.]+%", mine["mine"]["rule"]["text"]) == ["17%", "5%", "30%", "45%"]
    assert mine["mine"]["management"][:2] == [
        "The TAC may fall by at most 10% a year.",
        "The fishery closes if the TAC would be under 2,000 t.",
    ]


def test_a_number_in_place_of_a_reference_becomes_the_threshold():
    rule = {"name": "hockey_stick", "reference": "8 kt", "limit": 0.5}
    words = described({"mine": {"rule": rule}})["strategies"]["mine"]["rule"]
    assert "at or above 8,000 t" in words["text"]
    assert [(one["below"], one["times"]) for one in words["thresholds"]] == [
        (8000, None),
        (4000, None),
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "settings"),
    [
        ("tanner", {"model.today.times": 0.15, "model.recruitment.future.multiplier": 0.4}),
        ("starter", {"model.recruitment.future.multiplier": 0.1}),
        ("gulf", {"years": 50}),
        ("snow-rebuilding", {"only": ["state"]}),
    ],
)
def test_the_declared_closures_are_those_that_happen(example, settings):
    settings = {"years": 15, "replicates": 1 if example == "gulf" else 10} | settings
    results = run(example, settings=settings, estimator="perfect").isel(scenario=0)
    closures = 0
    for name, strategy in json.loads(results.attrs["descriptions"])["strategies"].items():
        own = results.sel(strategy=name)
        closing = [one for one in strategy["rule"]["thresholds"] if one["closes"]]
        if not closing or strategy["rule"]["within_inputs"]:
            continue
        expected = False
        for threshold in closing:
            times = own[threshold["times"]] if threshold["times"] else 1
            is_below = own[threshold["of"]] < threshold["below"] * times
            if threshold["only_if"]:
                left, comparison, right = threshold["only_if"]
                is_below &= (own[left] > own[right]) == (comparison == ">")
            expected = expected | is_below
        np.testing.assert_array_equal(own.rule_tac == 0, expected, err_msg=name)
        closures += int(expected.sum())
    assert closures > 10


def test_every_built_in_rule_has_words_for_arguments_that_it_has():
    registry = load_study("starter").draft.registry
    needed = {"rfb": {"l_infinity": 90, "k": 0.1}, "ices_msy": {"f_msy": 0.3, "b_trigger": 1e3}}
    for name in registry.names("rule"):
        rule = registry.build("rule", {"name": name, **needed.get(name, {})})
        explanation = rule.in_plain_words(lambda quantity: mse.Term("it", f"{quantity}_seen"))
        assert explanation.text.endswith("."), name
        assert "_" not in explanation.text + explanation.cap, name


def test_a_users_rule_has_its_docstring_or_its_own_words():
    @mse.rule
    def plain(mmb, share=0.1):
        """A share of the males."""

    @mse.rule(explained_by=lambda mmb, share: f"Takes {share:.0%} of {mmb}.")
    def worded(mmb, share=0.1): ...

    class Halved(Tier3):
        """Half of the federal TAC."""

    tables = {name: {"rule": {"name": name, "share": 0.3}} for name in ("plain", "worded")}
    words = described(tables | {"halved": {"rule": "halved"}}, [plain, worded, Halved])
    texts = [strategy["rule"]["text"] for strategy in words["strategies"].values()]
    assert texts[0] == "A share of the males. Its settings: share 0.3."
    assert texts[1] == "Takes 30% of the mature male biomass."
    assert texts[2].startswith("Half of the federal TAC. Its settings: buffer 0.2.")


def test_words_that_fail_are_refused_before_any_work():
    @mse.rule(explained_by=lambda biomass: "")
    def worded(mmb): ...

    with pytest.raises(mse.InputError, match=r"strategies\.mine\.rule.*biomass"):
        described({"mine": {"rule": "worded"}}, [worded])


def test_labels_are_not_inherited_and_follow_sweeps_and_factors():
    words = described(
        {"copy": {"like": "flat"}, "flat": {"label": "Flat rate", "sweep": {"rate": [0.1]}}},
        factors={"a": {"x": {"label": "Warm", "description": "Hot."}}, "b": {"y": {}}},
    )
    labels = [strategy["label"] for strategy in words["strategies"].values()]
    assert labels == ["copy[rate=0.1]", "Flat rate: rate 0.1"]
    assert words["scenarios"] == {"a=x b=y": {"label": "Warm, y", "description": "Hot."}}


def test_a_study_that_alters_a_strategy_loses_its_words():
    words = described({"flat": {"rule": {"rate": 0.5}}, "ramp": {"rule": {"rate": 0.2}}})
    labels = [strategy["label"] for strategy in words["strategies"].values()]
    assert labels == ["flat", "Ramp"]


def test_new_words_reach_the_results_and_cost_no_work(monkeypatch):
    small = {"replicates": 2, "years": 7, "out": "run"}
    run("starter", **small)
    monkeypatch.setattr("mse.loop.simulation.run_years", None)
    results = run("starter", settings={"strategies.flat.label": "Même taux"}, **small)
    assert not results.failed.any()
    assert json.loads(results.attrs["descriptions"])["strategies"]["flat"]["label"] == "Même taux"


@pytest.mark.slow
def test_every_example_labels_and_describes_all_that_it_runs():
    for name, path in examples().items():
        if command_for(read_toml(path)) == "run":
            words = load_study(name).descriptions
            scenarios = words["scenarios"] if len(words["scenarios"]) > 1 else {}
            for key, one in (words["strategies"] | scenarios).items():
                assert one["label"] != key, (name, key)
                assert one["description"], (name, key)
