"""Headings, axes and the glossary call a target what it is; figures keep a metric's own limit."""

from pathlib import Path

import numpy as np
import pytest

import mse
from mse import figures
from support import run

TIER_4 = {"years": [2000, 2010], "natural_mortality": 0.2}


def starter(settings, metrics=("p_mmb_below_bmsy",), **options):
    study = {"extends": "starter", "replicates": 3, "years": 6, "burn_in": 0, "metrics": metrics}
    return run(study, strategies="flat", settings=settings, **options)


def kobe_axes(results):
    figure = figures.kobe(results.isel(scenario=0))
    return figure.get_supxlabel(), figure.get_supylabel()


@pytest.mark.parametrize(
    ("settings", "biomass", "fishing"),
    [
        ({}, "B35", "F35"),
        ({"model.reference.spr": 0.425}, "B42.5", "F42.5"),
        ({"model.reference.tier4": TIER_4}, "Tier 4 B_MSY proxy", "Tier 4 F_MSY proxy"),
    ],
)
def test_a_target_is_named_as_it_is_defined(settings, biomass, fishing):
    starter(settings, out="run")
    assert mse.decision_table("run").columns[2] == f"MMB below {biomass} (%)"
    expected = f"Biomass over {biomass} (ratio)", f"Fishing over {fishing} (ratio)"
    assert kobe_axes(mse.open_run("run")) == expected
    page = Path("run/report.html").read_text(encoding="utf-8")
    assert f"It is measured against {biomass}." in page
    assert "The proxy for B_MSY: " in page
    assert ("below B35" in page) == (biomass == "B35")


@pytest.mark.parametrize(
    "settings",
    [
        {"scenarios.other.model.reference.spr": 0.4},
        {"quantities.bmsy": {"name": "ssb_ave"}},
    ],
)
def test_a_target_that_has_no_one_name_is_called_the_target(settings):
    results = starter(settings)
    assert mse.decision_table(results).columns[2].startswith("MMB below target")
    assert kobe_axes(results)[0] == "Biomass over its target (ratio)"


def test_results_stored_without_labels_claim_none():
    results = starter({})
    del results.bmsy.attrs["label"], results.fmsy.attrs["label"]
    assert mse.decision_table(results).columns[2] == "MMB below target (%)"
    assert kobe_axes(results)[1] == "Fishing over its reference rate (ratio)"


def test_a_pool_has_its_own_b_msy():
    expected = "Biomass over B_MSY (ratio)", "Fishing over F_lim (ratio)"
    assert kobe_axes(run("gulf", strategies="T5A")) == expected


def drawn_risk(figure):
    risk, threshold = figure.axes[0].lines
    return risk.get_ydata(), threshold.get_ydata()[0]


def test_yearly_risk_has_the_limit_point_and_threshold_of_its_metric():
    level = float(starter({}).ssb.median())
    metrics = {
        "ices_risk_1": True,
        "strict": {"name": "ices_risk_3", "limit": level, "at_most": 0.2},
    }
    results = starter({}, metrics).squeeze()
    risk, threshold = drawn_risk(figures.yearly_risk(results))
    np.testing.assert_allclose(risk, 100 * (results.ssb < level).mean("replicate"))
    assert (risk.mean(), threshold) == pytest.approx((50, 20))
    risk, threshold = drawn_risk(figures.yearly_risk(results, 0.1, metric="ices_risk_1"))
    np.testing.assert_allclose(risk, 100 * (results.ssb < results.b_lim).mean("replicate"))
    assert threshold == 10
    with pytest.raises(mse.InputError, match="'mean_tac' is not a probability"):
        figures.yearly_risk(results, metric="mean_tac")


def test_yearly_risk_has_the_threshold_of_years_at_risk():
    settings = {"metrics": ["years_at_risk"], "metrics.years_at_risk.threshold": 0.3}
    results = run("gulf", strategies="T5A", settings=settings)
    risk, threshold = drawn_risk(figures.yearly_risk(results))
    counted = mse.performance_table(results).set_index("metric").value["years_at_risk"]
    assert (threshold, (risk > threshold).sum()) == (30, counted)
