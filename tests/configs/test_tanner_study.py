"""Both examples at the paper's size, against an independent calculation and the paper."""

import functools

import pandas as pd
import pytest

import mse
from support import DATA


@functools.cache
def metrics(study, estimator):
    """By rule and metric, with masses in kt."""
    results = mse.run(study, estimator=estimator, replicates=100, years=100, progress=False)
    table = mse.performance_table(results)
    table["value"] = table.value.where(table.unit != "t", table.value / 1000)
    return table.pivot(index="strategy", columns="metric", values="value")


@pytest.mark.parametrize(
    ("study", "estimator", "reading", "sigma"),
    [
        ("tanner", "perfect", "text", 0),
        ("tanner-published", "perfect", "study", 0),
        ("tanner-published", "shortcut", "study", 0.1),
    ],
)
@pytest.mark.slow
def test_every_metric_matches_the_independent_calculation(study, estimator, reading, sigma):
    reference = pd.read_csv(DATA / "reference_results.csv")
    reference = reference[
        (reference.reading == reading)
        & (reference.sigma == sigma)
        & (reference.rule != "HCR5_fault")
    ]
    ours = metrics(study, estimator)
    assert len(reference) == 15 * 15
    for row in reference.itertuples():
        value = ours.loc[row.rule, row.metric.removesuffix("_kt")]
        assert abs(value - row.mean) <= 5 * row.sd + 0.01, (row, value)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["perfect", pytest.param("shortcut", marks=pytest.mark.slow)])
def test_the_published_tables_are_reproduced(estimator):
    tables = [
        pd.read_csv(DATA / name, index_col="rule")
        for name in ("table6_conservation.csv", "table7_economic.csv")
    ]
    names = {"mmb_kt": "mean_mmb", "mmb_over_bmsy": "mean_mmb_over_bmsy", "tac_kt": "mean_tac"}
    # The paper's rows for rule 5 come from a fault in its code, not from the rule that it
    # describes.
    paper = pd.concat(tables, axis=1).rename(columns=names).drop("HCR5")
    ours = metrics("tanner-published", estimator).loc[paper.index, paper.columns]
    difference, relative = ours - paper, ours / paper - 1
    paired = (ours / ours.loc["HCR4_1"]) / (paper / paper.loc["HCR4_1"]) - 1

    def within(values, low, high):
        assert values.between(low, high).all(), values

    within(ours.p_mmb_below_msst, 0, 0.003)
    within(difference.p_catch_above_ofl, -0.04, 0.18)
    within(difference.p_catch_above_abc, -0.06, 0.14)
    within(difference.p_mmb_below_bmsy, -0.02, 0.08)
    within(relative.mean_mmb, -0.10, 0.18)
    within(relative.mean_mmb_over_bmsy, -0.11, 0.11)
    within(ours.p_closure.drop("HCR7"), 0, 0.004)
    assert 0 < ours.p_closure["HCR7"] <= 0.04
    within(relative.mean_tac.drop("HCR7"), -0.12, 0.26)
    within(relative.mean_tac[["HCR7"]], -0.12, 0.32)
    within(difference.aav.drop("HCR7"), -0.05, 0.05)
    within(difference.aav[["HCR7"]], -0.12, 0)
    within(difference.p_tac_above_5mlb, -0.05, 0.05)
    within(difference.p_tac_above_10mlb, -0.08, 0.14)
    within(difference.p_tac_above_20mlb, -0.08, 0.14)
    within(difference.p_mmb_below_ave, -0.09, 0.14)
    within(paired.mean_tac, -0.09, 0.05)
    within(paired.mean_mmb, -0.03, 0.05)
    assert ours.mean_tac.corr(paper.mean_tac, method="spearman") >= 0.93
    assert ours.mean_mmb.corr(paper.mean_mmb, method="spearman") >= 0.95
