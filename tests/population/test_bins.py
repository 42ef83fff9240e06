"""A composition may have bins of its own."""

import numpy as np
import pytest

import mse
from support import assert_same_numbers, blurred_bins, model_of, run

SIZES = [77.5, 92.5, 107.5, 122.5, 137.5, 152.5, 170]
# The first class is not measured, the next two are pooled, and the last three are a plus group.
POOLED = {
    "labels": [100, 122.5, 150],
    "matrix": [[0, 0, 0], [1, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0, 1], [0, 0, 1]],
}
SHORT = {"estimator": "assessment", "strategies": "ramp", "replicates": 2, "years": 3}


def with_bins(bins, **settings):
    return model_of("starter", **{"model.data.survey_sizes.bins": bins}, **settings)


def test_data_are_drawn_in_the_bins():
    exact = {"model.exact_data": True}
    by_class = model_of("starter", **exact).history().data["survey_sizes"][2020]
    model = with_bins(POOLED, **exact)
    pooled = by_class @ np.array(POOLED["matrix"])
    expected = 150 * pooled / pooled.sum()
    np.testing.assert_allclose(model.history().data["survey_sizes"][2020], expected)
    assert list(model.series()["survey_sizes"].axes.values())[-1] == pytest.approx(POOLED["labels"])


@pytest.mark.parametrize("bins", [POOLED, blurred_bins(7, 20)], ids=["fewer", "more"])
def test_a_fit_to_exact_data_in_bins_finds_the_truth(bins):
    settings = {"model.exact_data": True, "model.data.survey_sizes.bins": bins, "burn_in": 0}
    settings["estimator.recruitment_sd"] = 3
    results = run("starter", settings=settings, **SHORT).squeeze()
    assert results.converged.all()
    np.testing.assert_allclose(results.mmb_seen[:, 1:], results.mmb[:, :-1], rtol=0.03)


def test_bins_that_are_the_classes_change_nothing():
    same = {"model.data.survey_sizes.bins": {"labels": SIZES, "matrix": np.eye(7).tolist()}}
    options = SHORT | {"estimator": "survey", "strategies": "flat"}
    plain, binned = (run("starter", settings={"burn_in": 0} | own, **options) for own in ({}, same))
    assert_same_numbers(plain, binned)
    one, other = (
        model.history().data["survey_sizes"]
        for model in (model_of("starter"), model_of("starter", **same))
    )
    np.testing.assert_array_equal(list(one.values()), list(other.values()))


def test_the_matrix_may_come_from_a_file(write):
    rows = [
        f"{size},{label},{share}"
        for size, shares in zip(SIZES, POOLED["matrix"], strict=True)
        for label, share in zip(POOLED["labels"], shares, strict=True)
        if share or label == 100
    ]
    write("bins.csv", "\n".join(["size,bin,share", *reversed(rows)]))
    bins = with_bins({"file": "bins.csv"}).data["survey_sizes"].bins
    np.testing.assert_array_equal(bins.shares, POOLED["matrix"])
    write("bins.csv", "\n".join(["size,bin,share", *rows, rows[2]]))
    with pytest.raises(mse.InputError, match=r"bins\.csv.*row 13.*this class has this bin twice"):
        with_bins({"file": "bins.csv"})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"matrix": POOLED["matrix"][1:]}, "has 6 rows, but the stock has 7 classes"),
        ({"matrix": [[0.5, 0.4, 0]] * 7}, "should sum to 1, or be all 0; they sum to 0.9"),
        ({"matrix": [[0.5, 0.5]] * 7}, "has 2 shares, but there are 3 bins"),
        ({"matrix": [[0.5, 0.5, 0]] * 7}, "no class has a share in the bin 150"),
        ({"labels": [1, 3, 2]}, "should rise"),
        ({"classes": [1, 2, 3, 4, 5, 6, 7]}, r"should be the stock's, which are 77\.5"),
    ],
)
def test_bins_that_cannot_hold_are_refused(change, message):
    with pytest.raises(mse.InputError, match=message):
        with_bins(POOLED | change)
