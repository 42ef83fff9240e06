"""Metrics, their standard errors, and the printed table."""

import numpy as np
import pandas as pd
import pytest

import mse
from mse.performance.summaries import Pool
from support import run, toy


def test_yearly_change_leaves_out_years_after_a_closure(write):
    study = {"extends": "starter", "burn_in": 1, "years": 6, "replicates": 2, "only": ["flat"]}
    results = run(study, settings={"strategies.flat.fixed_tacs": [99, 10, 15, 0, 8, 4]})
    values = mse.performance_table(results).set_index("metric").value
    assert values["aav"] == pytest.approx((0.5 + 1 + 0.5) / 3)
    assert values["p_closure"] == pytest.approx(1 / 5)
    assert values["mean_tac"] == pytest.approx(37 / 5)
    assert (
        mse.performance_table(results.sel(year=[2026, 2027])).set_index("metric").value["mean_tac"]
        == 12.5
    )


@pytest.mark.parametrize("summary", ["mean", "median"])
def test_standard_errors_match_the_spread_over_seeds(summary):
    found = []
    for seed in range(400):
        generator = np.random.default_rng(seed)
        # Years within a replicate are alike, and some are left out.
        values = np.exp(
            0.5 * generator.normal(size=(60, 1)) + 0.3 * generator.normal(size=(60, 20))
        )
        pool = Pool(summary)
        for block in (values[:25], values[25:]):
            pool.add(block, generator.random(block.shape) < 0.8)
        estimate = pool.result()
        found.append((estimate.value, estimate.se))
    values, errors = np.transpose(found)
    assert errors.mean() == pytest.approx(values.std(), rel=0.1)


def test_a_metric_with_no_years_is_nan_with_a_warning():
    with pytest.warns(mse.StudyWarning, match="no years to cover"):
        run("starter", replicates=2, years=2, out="run")
    table = pd.read_csv("run/metrics.csv")
    assert list(table.columns) == ["scenario", "strategy", "metric", "value", "se", "unit"]
    assert table.value[table.metric == "mean_tac"].isna().all()


def test_a_missing_value_is_never_counted_as_false():
    results = toy({"name": "constant_rate", "biomass": "biomass"}, 4, assessment_interval=2)
    results.attrs["metrics"] = '{"low": {"name": "p_below", "of": "rule_tac", "limit": 50}}'
    with pytest.warns(mse.StudyWarning, match="not finite"):
        assert np.isnan(mse.performance_table(results).value[0])


def test_the_decision_table_fits_a_terminal_and_keeps_names_as_text(cli, write):
    write(
        "study.toml",
        """
        extends = "tanner"
        unit = "million lb"
        only = ["HCR1", "=2+5", "[bold]../x é", "a name that goes on and on, past forty letters"]
        [strategies]
        "=2+5".like = "HCR1"
        "[bold]../x é".like = "HCR1"
        "a name that goes on and on, past forty letters".like = "HCR1"
        [metrics]
        p_tac_above_5mlb.show = true
        """,
    )
    output = cli(
        "run",
        "study.toml",
        "--estimator",
        "perfect",
        "--replicates",
        2,
        "--years",
        12,
        "--jobs",
        1,
        "--out",
        "run",
    )
    assert output.status == 0
    assert max(map(len, output.out.splitlines())) <= 100
    assert "[bold]../x é" in output.out
    assert "saw the truth" in output.out
    metrics = pd.read_csv("run/metrics.csv").set_index(["strategy", "metric"]).value
    row = next(line for line in output.out.splitlines() if line.startswith("HCR1"))
    assert float(row.split()[1]) == pytest.approx(metrics["HCR1", "mean_tac"] / 453.59237, abs=0.05)
    assert "'=2+5" in metrics.index
    assert "=2+5" in mse.open_run("run").strategy
