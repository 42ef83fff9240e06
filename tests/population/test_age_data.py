"""The data of a stock by age: its series' own ages, ageing error, lengths and kinds of index."""

import numpy as np
import pytest
from scipy.stats import norm

import mse
from small_fish import AGE_0, HALVES, MATURE, SELECTED, WEIGHT, M, fished, study, tonnes
from support import model_of

EXACT = {"outputs": ["numbers", "data"], "model.exact_data": True}
MEAN_LENGTH = {"female": [15, 25, 33, 39, 43, 46], "male": [15, 24, 30, 34, 36, 37]}
EDGES = [10, 20, 30, 40, 50]


def sampled(settings=(), **series):
    table = {"source": "survey", "sample_size": 100, **series}
    results = fished(EXACT | {"model.data.sample": table} | dict(settings))
    return results.data_sample.values[0] / 100, results.numbers.values[0]


def shares(amounts):
    return np.divide(amounts, np.sum(amounts))


def spread(mean, sd, edges):
    """(age, bin), with open ends."""
    below = norm.cdf(np.array([-np.inf, *edges[1:-1], np.inf]), np.c_[mean], np.c_[sd])
    return np.diff(below)


def test_a_series_has_its_own_ages_with_a_plus_group_or_without():
    pooled, numbers = sampled(ages=[2, "4+"])
    np.testing.assert_allclose(pooled, shares([*numbers[1:3], numbers[3:].sum()]))
    np.testing.assert_allclose(sampled(ages=[2, 4])[0], shares(numbers[1:4]))


def test_ages_are_misread_before_they_are_pooled():
    ages, sd = np.arange(1, 7), np.linspace(0.3, 1.3, 6)
    error = {"sd": sd.tolist(), "mean": (0.9 * ages).tolist()}
    read, numbers = sampled(ages=[1, "5+"], ageing_error=error)
    np.testing.assert_allclose(read, shares(numbers) @ spread(0.9 * ages, sd, np.arange(6) + 0.5))
    np.testing.assert_allclose(sampled(ageing_error={"sd": 0})[0], shares(numbers))


def test_lengths_come_through_each_sexs_own_key():
    two_sexes = {
        "model.sexes": ["male", "female"],
        "model.reference.currency": "female",
        "model.recruitment.male_share": 0.3,
    }
    key = {"edges": EDGES, "mean": MEAN_LENGTH, "cv": 0.1}
    by_sex, numbers = sampled(two_sexes, lengths=key, by=["sex"])
    means = np.array([MEAN_LENGTH["male"], MEAN_LENGTH["female"]])
    wanted = shares(
        [n @ spread(mean, mean / 10, EDGES) for n, mean in zip(numbers, means, strict=True)]
    )
    np.testing.assert_allclose(by_sex, wanted)
    np.testing.assert_allclose(sampled(two_sexes, lengths=key)[0], wanted.sum(axis=0))


def test_bins_may_change_in_steps(write):
    rows = [
        f"{year},{age},{10 if age <= last_small else 20},1"
        for year, last_small in ((2010, 2), (2026, 4))
        for age in range(1, 7)
    ]
    write("bins.csv", "\n".join(["year,age,bin,share", *rows]))
    table = {"source": "survey", "sample_size": 1, "bins": {"file": "bins.csv"}}
    results = fished(EXACT | {"model.data.sample": table})
    for row, last_small in enumerate([2, 4, 4]):
        wanted = shares(results.numbers.values[row])[:last_small].sum()
        assert results.data_sample[row, 0] == pytest.approx(wanted)


def test_an_index_may_count_some_ages_or_the_spawning_biomass():
    index = {"source": "survey", "cv": 0.2}
    series = {
        "young": index | {"measure": "numbers", "ages": [2, 2]},
        "old": index | {"ages": [4, "4+"]},
        "eggs": index | {"measure": "spawning"},
    }
    results = fished(EXACT | {"model.data": series, "model.before_spawning": 0.3})
    np.testing.assert_allclose(results.data_young, results.numbers[:, 1])
    np.testing.assert_allclose(results.data_old, tonnes(results.numbers[:, 3:], WEIGHT[3:]))
    spawners = results.numbers * np.exp(-0.3 * (M + 0.3 * SELECTED))
    np.testing.assert_allclose(results.data_eggs, tonnes(spawners, WEIGHT * MATURE))


@pytest.mark.parametrize("added", [{}, {"added_cv": 0.4}])
def test_an_index_may_have_the_truth_for_its_mean(added):
    index = {"cv": 0.6, "distribution": "lognormal_mean", **added}
    settings = {"model.data.index": index, "outputs": ["numbers", "data"]}
    results = fished(settings | {"replicates": 3000, "years": 5}).isel(year=slice(1, None))
    truth = tonnes(results.numbers, WEIGHT).ravel()
    observed = results.data_index.values.ravel()
    assert (observed / truth).mean() == pytest.approx(1, abs=0.02)

    # The likelihood is highest at the truth too, and its residuals are standard normal.
    likelihood = model_of(study(settings)).population.likelihood("index")
    cvs = np.full(len(truth), 0.6)
    terms, scales = likelihood.data_terms(observed, cvs), np.linspace(0.7, 1.3, 61)
    best = scales[np.argmin([likelihood.value(scale * truth, terms, np).sum() for scale in scales])]
    assert best == pytest.approx(1, abs=0.021)
    residuals = likelihood.residuals(observed, truth, cvs)
    assert (residuals.mean(), residuals.std()) == pytest.approx((0, 1), abs=0.03)


@pytest.mark.parametrize(
    "settings",
    [
        AGE_0 | {"model.recruitment.curve": {"name": "beverton_holt", "steepness": 0.6}},
        {"model.seasons": HALVES, "model.fleets.trawl.season": ["early", "year"]},
        {"model.surveys.survey.timing": 0.5},
    ],
    ids=["after recruits of age 0", "between two seasons of fishing", "part-way through fishing"],
)
def test_the_survey_estimator_finds_the_truth_from_a_later_survey(settings):
    ages = {"source": "survey", "sample_size": 100}
    strategy = {"rule": {"name": "constant_rate", "rate": 0.3}}
    changes = {"model.data.ages": ages, "strategies.own": strategy, "estimator": "survey"}
    results = fished(EXACT | settings | changes)
    np.testing.assert_allclose(results.ssb_seen[1:], results.ssb[:-1], rtol=1e-6)


@pytest.mark.parametrize(
    ("series", "message"),
    [
        ({"ages": [1, 9]}, "ages: should lie within the stock's, 1 to 6"),
        ({"ages": ["1+", 4]}, "ages: needs the first and last ages"),
        ({"ages": [3, 3]}, "two ages or more"),
        ({"ageing_error": {"sd": [1, 2]}}, "ageing_error.sd: has 2 values, but the stock has 6"),
        ({"lengths": {"edges": EDGES, "mean": MEAN_LENGTH, "sd": 2}}, "mean: needs just these"),
        ({"lengths": {"edges": EDGES, "mean": [150] * 6, "sd": 2}}, "is it in their unit"),
        ({"ages": [1, 4], "plus_group": {"all": 3}}, "ages: give either this or plus_group"),
        ({"observed_sizes": {"all": {"2010": [4, 3, 2, 1]}}}, "give the series its own ages"),
    ],
)
def test_a_series_that_does_not_fit_the_ages_is_refused(series, message):
    with pytest.raises(mse.InputError, match=message):
        sampled(**series)


AT_AGE = {"source": "survey", "at_age": [2, "4+"], "cv": [0.2, 0.3, 0.4]}


def test_a_table_at_age_is_a_series_for_each_age(write):
    write("at_age.csv", "Year,1,2,3,4+\n2010,9,8000,,6000\n2011,9,7000,5000,-9")
    observed = {"file": "at_age.csv", "missing": -9, "times": 0.001}
    settings = EXACT | {"model.data.ibts": AT_AGE | {"observed": observed}}
    model = model_of(study(settings))
    assert [model.data[f"ibts_{age}"].cv for age in (2, 3, 4)] == [0.2, 0.3, 0.4]
    past = [model.history().data[f"ibts_{age}"] for age in (2, 3, 4)]
    assert past == [{2010: 8, 2011: 7}, {2011: 5}, {2010: 6}]
    results = fished(settings).isel(year=-1)
    assert results.data_ibts_2 == results.numbers[1]
    assert results.data_ibts_4 == pytest.approx(results.numbers.values[3:].sum())


@pytest.mark.parametrize(
    ("heading", "series", "message"),
    [
        ("2,3,4+", AT_AGE | {"at_age": [2, 4]}, r"ibts.observed: ends in 4\+"),
        ("3,4,5", AT_AGE, "goes on to age 5"),
        ("1,3,4", AT_AGE, "has no value for age 2"),
        ("2,3,4", AT_AGE | {"cv": [0.1, 0.2]}, "ibts.cv: has 2 values, but at_age has 3 ages"),
        ("2,3,4+", {"source": "survey", "sample_size": 9, "ages": [2, 4]}, r"ends in 4\+"),
    ],
)
def test_a_table_whose_ages_are_not_the_series_is_refused(write, heading, series, message):
    pointer = {"file": str(write("at_age.csv", f"Year,{heading}\n2010,8,7,6"))}
    observed = {"observed": pointer} if "cv" in series else {"observed_sizes": {"all": pointer}}
    with pytest.raises(mse.InputError, match=message):
        fished({"model.data.ibts": series | observed})


def test_one_age_of_a_table_may_have_keys_of_its_own():
    settings = {"model.data.young": {"source": "survey", "at_age": [1, 3], "cv": 0.3}}
    data = model_of(study(settings | {"model.data.young_2.cv": 0.5})).data
    assert [data[f"young_{age}"].cv for age in (1, 2, 3)] == [0.3, 0.5, 0.3]
