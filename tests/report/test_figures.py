"""Figures for papers have the history, reference lines, a zero, the study's unit and weights."""

import numpy as np
import pytest
import xarray as xr

import mse
from mse import figures
from support import run

pytestmark = pytest.mark.slow
SETTINGS = {
    "unit": "kt",
    "scenarios.base.weight": 3,
    "scenarios.poor.model.recruitment.future.multiplier": 0.5,
    "scenarios.dire": {"role": "robustness", "model": {"today": {"times": 0.01}}},
    "metrics.p_mmb_below_msst.at_most": 0.05,
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("run")
    run("starter", settings=SETTINGS, replicates=10, years=12, strategies="flat,ramp", out=path)
    return path


def test_over_time_has_the_history_the_metrics_levels_and_a_zero(folder):
    results = mse.open_run(folder)
    figure = figures.over_time(results.sel(scenario="poor"), "mmb")
    panel = figure.axes[1]
    assert (panel.get_title(), panel.get_ylim()[0]) == ("Ramp", 0)
    assert figure.get_supylabel().endswith("(kt)")
    legend = [text.get_text() for text in figure.legends[0].texts]
    assert legend == ["History", "Target level", "Overfished below"]
    past, target, overfished = (line.get_ydata() for line in panel.lines[-3:])
    history = xr.load_dataset(folder / "results.nc", group="history")
    np.testing.assert_allclose(past, history.mmb[1].dropna("history_year") / 1000)
    fixed = results.bmsy[0, 0, 0, 0].item() / 1000  # as the metrics hold it, though it sinks here
    np.testing.assert_allclose([target, 2 * overfished], fixed)


def test_several_scenarios_are_pooled_by_their_weights(folder):
    results = mse.open_run(folder)
    figure = figures.over_time(results, "tac", unit="t")
    assert figure.get_suptitle() == "Weighted scenarios: base (75%), poor (25%)"
    tacs = results.tac.sel(strategy="flat", scenario=["base", "base", "base", "poor"]).values
    median = np.quantile(tacs.reshape(40, -1), 0.5, axis=0, method="inverted_cdf")
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), median)

    means = mse.compare(results).query("statistic == 'weighted_mean'").set_index("metric").value
    points = figures.trade_off(results, "p_mmb_below_msst", "mean_tac").axes[0].containers
    drawn = np.array([point.lines[0].get_xydata()[0] for point in points], float)
    np.testing.assert_allclose(drawn[:, 0], 100 * means["p_mmb_below_msst"])
    np.testing.assert_allclose(drawn[:, 1], means["mean_tac"] / 1000)

    yearly = figures.by_year(results, "mean_tac").axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(yearly, tacs.mean(axis=(0, 1)) / 1000)
    risk = figures.yearly_risk(results, metric="p_mmb_below_bmsy").axes[0].lines[0].get_ydata()
    assert risk[5:].mean() == pytest.approx(100 * means["p_mmb_below_bmsy"].iloc[0])
    for draw in (figures.kobe, figures.estimates):
        assert draw(results).get_suptitle() == figure.get_suptitle()
