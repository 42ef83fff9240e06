"""Models declare their variables' roles, their drifting points and their gear."""

import numpy as np
import pandas as pd
import pytest

import mse
from mse import figures
from mse.interfaces import conventional_names
from mse.study.study import load_study
from support import run


class Lake(mse.OperatingModel):
    """A stock that stays at 600 t, in a lake whose target falls by 100 t a year from 800 t."""

    share_landed: float = 1.0

    def start_year(self):
        return 2000

    def provides(self):
        return [
            mse.Variable("fish", "t", "Fish in the lake", role="biomass"),
            mse.Variable("goal", "t", "The goal", role="target_biomass", label="Goal"),
            mse.Variable("best_share", "1", "The best share to take", role="target_fishing"),
            mse.Variable("alarm", "t", "Too few", describes="fixed", role="lower_zone_edge"),
            mse.Variable("plenty", "t", "Enough", describes="fixed", role="upper_zone_edge"),
        ]

    def records(self):
        return [mse.Variable("share_taken", "1", "The share that is taken", role="fishing")]

    def drifting_points(self):
        return ["goal"]

    @classmethod
    def settings_with_gear(cls, settings, gear):
        return {**settings, "share_landed": 1 - gear["escapes"]}

    def start(self, replicates):
        return np.full(replicates, 600.0)

    def truth(self, state, year):
        goal = 800.0 - 100 * (year - 2000)
        points = {"goal": goal, "best_share": 0.2, "alarm": 200.0, "plenty": 500.0}
        return mse.SimpleView({"fish": state}, points)

    def advance(self, state, advice, year, streams):
        catch = self.share_landed * advice.tac
        return state, {"retained_catch": catch, "share_taken": catch / state}


def kobe_axes(results):
    figure = figures.kobe(results.isel(scenario=0))
    return figure.get_supxlabel(), figure.get_supylabel()


def test_a_model_with_its_own_names_gets_all_that_the_built_in_ones_do():
    rule = {"name": "constant_rate", "biomass": "fish", "rate": 0.1}
    below_goal = {"name": "p_below", "of": "fish", "limit": "goal"}
    study = {
        "model": {"name": "lake"},
        "estimator": "perfect",
        "replicates": 2,
        "years": 4,
        "burn_in": 0,
        "strategies": {"usual": {"rule": rule}, "wide": {"rule": rule, "gear": {"escapes": 0.5}}},
        "metrics": {"moving": below_goal, "held": {**below_goal, "reference": "fixed"}},
    }
    run(study, plugins=[Lake], out="run").close()
    results = mse.open_run("run")

    assert kobe_axes(results) == (
        "Biomass over Goal (ratio)",
        "Fishing over its reference rate (ratio)",
    )
    catches = results.retained_catch.mean(["scenario", "replicate", "year"]).to_series()
    assert catches.to_dict() == {"usual": 60, "wide": 30}
    # The stock is below the falling goal in two years of four, and below its first value in all.
    metrics = pd.read_csv("run/metrics.csv").query("strategy == 'usual'").set_index("metric")
    assert metrics.value["held"] == 2 * metrics.value["moving"] > 0

    table = mse.lookup(study, plugins=[Lake], levels=[100, 1000], strategies="usual")
    assert table.tac.tolist() == [10, 100]
    assert table.attrs["biomass"] == "Fish in the lake"
    assert table.attrs["zones"] == {"alarm": 200, "plenty": 500}


@pytest.fixture
def no_conventional_names(monkeypatch):
    """Leave the general layers with only what a model declares."""
    unused = {
        "KOBE_PLOTS": (),
        "CURRENCY": dict.fromkeys(conventional_names.CURRENCY, "unused"),
        "LOOKUP_BIOMASSES": ("unused", "unused"),
        "ZONE_EDGES": (),
        "DRIFTING_POINTS": (),
        "GEAR_SETTING": "unused",
    }
    for name, value in unused.items():
        monkeypatch.setattr(conventional_names, name, value)


@pytest.mark.usefixtures("no_conventional_names")
@pytest.mark.parametrize(
    ("study", "strategy", "settings", "target", "edges"),
    [
        ("starter", "flat", {}, "B35", ["b_lim", "bmsy"]),
        ("starter", "flat", {"quantities.bmsy.name": "ssb_ave"}, "its target", ["b_lim", "bmsy"]),
        ("starter", "flat", {"quantities.b_usr.name": "ssb_ave"}, "B35", ["b_lim", "b_usr"]),
        ("gulf", "T5A", {}, "B_MSY", ["b_lim", "b_usr"]),
    ],
)
def test_the_built_in_models_declare_their_roles(study, strategy, settings, target, edges):
    results = run(study, strategies=strategy, settings=settings, replicates=2)
    assert kobe_axes(results)[0] == f"Biomass over {target} (ratio)"
    table = mse.lookup(study, strategies=strategy, settings=settings)
    assert list(table.attrs["zones"]) == edges


@pytest.mark.usefixtures("no_conventional_names")
def test_a_structured_stock_declares_its_currency_its_drifting_points_and_its_gear():
    study = {
        "extends": "starter",
        "model": {"reference": {"currency": {"min_size": 120}}},
        "management": {"gear": {"bycatch": 0.5}},
        "metrics": {"p_mmb_below_bmsy": {"reference": "fixed"}},
    }
    with pytest.warns(mse.StudyWarning, match="is measured as p_ssb_below_bmsy"):
        loaded = load_study(study, strategies="flat")
    assert list(loaded.measures["p_mmb_below_bmsy"].display.reference) == ["bmsy"]
    assert loaded.trials["base", "flat"].model.gear.bycatch == 0.5


def test_a_look_up_table_runs_over_a_commercial_biomass_that_the_study_adds():
    settings = {"quantities.commercial_biomass": {"name": "animals", "legal": True}}
    table = mse.lookup("starter", strategies="flat", settings=settings)
    assert table.attrs["biomass"] == "Biomass of legal animals at spawning"
