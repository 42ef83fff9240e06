"""Quantities defined without code, and the survey estimator."""

import numpy as np
import pytest

import mse
from support import model_of, run, toy

QUANTITIES = {
    "my_mmb": {"name": "animals", "sex": "male", "maturity": "mature"},
    "my_elm": {
        "name": "animals",
        "sex": "male",
        "maturity": "mature",
        "min_size": 127,
        "old_shell": 0.4,
    },
    "count": {"name": "animals", "sex": "male", "maturity": "mature", "measure": "numbers"},
    "each": {"name": "animals", "sex": "male", "maturity": "mature", "measure": "mean_weight"},
    "surveyed": {
        "name": "animals",
        "sex": "male",
        "maturity": "mature",
        "measure": "numbers",
        "survey": "NMFS",
    },
    "newest": {
        "name": "animals",
        "sex": "female",
        "max_size": 60,
        "survey": "NMFS",
        "when": "this_year",
    },
    "my_ave": {"name": "average", "of": "my_mmb", "years": [1982, 2017]},
}
STUDY = {
    "extends": "tanner",
    "quantities": QUANTITIES,
    "management": {"stop_at_ofl": False},
    "strategies": {
        "mine": {"rule": {"name": "hockey_stick", "biomass": "my_mmb", "reference": "my_ave"}}
    },
    "only": ["mine"],
    "metrics": {"mean_each": {"name": "mean", "of": "each"}},
    "outputs": ["data"],
    "replicates": 2,
    "years": 12,
}


def test_definitions_agree_with_the_built_in_quantities_and_the_data():
    results = run(STUDY, estimator="perfect", settings={"model.exact_data": True})
    for own, built_in in (
        ("my_mmb", "mmb"),
        ("my_elm", "elm"),
        ("my_ave", "mmb_ave"),
        ("surveyed", "data_survey_mature_males"),
    ):
        np.testing.assert_allclose(results[own], results[built_in])
    np.testing.assert_allclose(results["count"] * results.each * 1000, results.mmb)
    row = mse.performance_table(results).set_index("metric").loc["mean_each"]
    assert (row.unit, row.value) == ("kg", pytest.approx(results.each[..., 10:].mean()))


def test_with_exact_data_the_survey_estimator_finds_the_truth():
    results = run(STUDY, estimator="survey", settings={"model.exact_data": True})
    assert not results.saw_truth.any()
    np.testing.assert_allclose(results.newest_seen, results.newest, rtol=1e-6)
    np.testing.assert_allclose(
        results.surveyed_seen[..., 1:], results.surveyed[..., :-1], rtol=1e-6
    )
    # It does not know the bycatch, which it therefore counts as still alive at mating.
    ratio = results.mmb_seen.values[..., 1:] / results.mmb.values[..., :-1]
    assert ((ratio > 1) & (ratio < 1.02)).all()


@pytest.mark.slow
def test_the_survey_estimator_has_the_surveys_cv_and_can_smooth():
    options = {
        "replicates": 200,
        "settings": {
            "quantities.newest": QUANTITIES["surveyed"] | {"when": "this_year", "max_size": 999}
        },
    }
    plain = run(STUDY | {"outputs": []}, estimator="survey", **options)
    assert np.log(plain.newest_seen / plain.newest)[..., 1:].std() == pytest.approx(
        0.0911, rel=0.06
    )
    smooth = run(STUDY, estimator={"name": "survey", "smoothing": 3}, **options | {"replicates": 2})
    running = smooth.data_survey_mature_males.rolling(year=3).mean()
    np.testing.assert_allclose(smooth.newest_seen[..., 2:], running[..., 2:])


def test_the_survey_estimator_serves_any_model_with_an_index():
    @mse.rule
    def cautious(survey_biomass, survey_cv):
        return survey_biomass * survey_cv

    results = toy("cautious", 2, estimator={"name": "survey", "smoothing": 4}, plugins=[cautious])
    assert results.tac.values == pytest.approx([199.85, 199.95])


def test_an_average_is_fixed_unless_it_is_updating():
    averages = {
        "quantities.moving": {"name": "average", "of": "mmb", "updating": True},
        "estimator.starts": 1,
    }
    results = run(
        "starter",
        estimator="assessment",
        strategies="flat",
        replicates=1,
        years=7,
        settings=averages,
    ).squeeze()
    assert len(np.unique(results.mmb_ave_seen)) == 1
    assert len(np.unique(results.moving_seen)) == 7
    assert results.moving_seen[0] == results.mmb_ave_seen[0] != results.mmb_ave[0]


def test_parameters_read_the_same_inline_and_from_a_table(write):
    write(
        "sizes.csv",
        "Size;Mature;Weight (kg)\n"
        + "".join(
            f"{z};0,{n};{n},5\n"
            for n, z in enumerate([77.5, 92.5, 107.5, 122.5, 137.5, 152.5, 170], 1)
        ).replace(".", ","),
    )
    in_file = {
        f"model.{key}.all": {"name": "by_size", "values": {"file": "sizes.csv", "column": column}}
        for key, column in (("maturity", "mature"), ("weight", "weight"))
    }
    inline = {
        "model.maturity.all": [n / 10 for n in range(1, 8)],
        "model.weight.all": [n + 0.5 for n in range(1, 8)],
    }
    np.testing.assert_array_equal(
        model_of("starter", **in_file).population.values,
        model_of("starter", **inline).population.values,
    )
