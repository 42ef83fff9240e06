"""Options of the stock and of its likelihood, each against a formula written out here."""

import math

import numpy as np
import pytest
from scipy import stats

import mse
from mse.assessment import AssessmentModel
from mse.assessment.penalties import penalty_terms
from mse.assessment.yearly_values import Yearly
from mse.population import Prior
from mse.reference.recorded import recorded_rates
from support import model_of, run

EDGES = np.array([70, 85, 100, 115, 130, 145, 160, 180.0])
SIZES = (EDGES[1:] + EDGES[:-1]) / 2


def starter(**settings):
    return model_of("starter", **{f"model.{key}": value for key, value in settings.items()})


def rates_of(model, year=2000):
    return model.population.rates_in(model.population.values, year)


def assessed(model, **priors):
    priors = {key: Prior.configure(prior) for key, prior in priors.items()}
    return AssessmentModel(model.assumptions(), priors, 1.0, 1.5)


@pytest.mark.parametrize("plus_group", [False, True])
def test_the_size_after_a_molt_may_be_the_gamma_variable(plus_group):
    own = {"distribution": "size_after", "plus_group": plus_group, "slope": 0.05}
    model = starter(**{"growth.all": own})
    below = stats.gamma.cdf(
        [*EDGES[:-1], np.inf if plus_group else EDGES[-1]], (1.05 * SIZES + 16)[:, None]
    )
    expected = np.triu(np.diff(below))
    expected /= expected.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(rates_of(model).molt.growth[0], expected, atol=1e-12)
    population = model.population
    recorded = recorded_rates(population, population.values, population.period_of(2000))
    np.testing.assert_allclose(recorded.molt.growth[0], expected, atol=1e-12)


def test_a_double_normal_has_its_own_sd_on_each_side():
    curve = {"name": "double_normal", "peak": 122.5, "rising_sd": 15, "falling_sd": 30}
    capture = rates_of(starter(**{"fleets.pots.selectivity.all": curve})).gears[0].capture
    sds = np.array([3, 2, 1, 0, 0.5, 1, 47.5 / 30])
    np.testing.assert_allclose(capture[0, 0], np.exp(-(sds**2) / 2))


def test_kinked_growth_follows_one_line_and_then_the_other():
    own = {
        "name": "kinked",
        "intercept": 2,
        "slope": 0.2,
        "kink": 120,
        "slope_after": -0.1,
        "scale": 1,
    }
    population = starter(**{"growth.all": own}).population
    sizes = np.array([80.0, 120, 160])
    assert population.mean_size_after("male", sizes, population.values) - sizes == pytest.approx(
        [18, 26, 22]
    )


def test_molt_probability_decides_who_gets_a_new_shell():
    model = starter(
        **{"molt_probability.all": {"name": "by_size", "values": [1, 1, 0.8, 0.6, 0.4, 0.2, 0]}}
    )
    view = model.start(1).view
    before = view.last_year()[0, 0].sum(axis=0) * math.exp(-0.35 * 0.2)
    np.testing.assert_allclose(
        view.numbers[0, 0, 1], before * [0, 0, 0.2, 0.4, 0.6, 0.8, 1], atol=1e-14
    )


def test_free_selectivity_and_availability_multiply_and_change_in_steps(write):
    rows = [
        f"{year},{size},{year - 1990 + at}"
        for year in (1995, 2010)
        for at, size in enumerate(SIZES)
    ]
    write("area.csv", "\n".join(["year,size,share", *rows]))
    free = {1995: [0.5] * 7, 2000: [0.1, 0.2, 0.9, 1, 0.7, 0.5, 0.4]}
    model = starter(
        **{
            "surveys.summer_survey.selectivity.all": {"name": "by_size", "values": free},
            "surveys.summer_survey.availability.all": {
                "file": "area.csv",
                "column": "share",
                "times": 0.01,
            },
        }
    )
    for year, step, area in ((1999, 1995, 5), (2000, 2000, 5), (2030, 2000, 20)):
        expected = 0.9 * np.array(free[step]) * (area + np.arange(7)) / 100
        np.testing.assert_allclose(rates_of(model, year).surveys[0][0, 0], expected)
    write("area.csv", "\n".join(["year,size,share", *rows[:-1]]))
    with pytest.raises(mse.InputError, match="no value for year 2010, size 170"):
        starter(
            **{"surveys.summer_survey.availability.all": {"file": "area.csv", "column": "share"}}
        )


def test_season_shares_may_change_but_always_make_a_year():
    def seasons(later):
        return [
            {"name": "summer", "natural_mortality": {1995: 0.3, 2005: 0.5}},
            {"name": "fishery"},
            {"name": "winter"},
            {
                "name": "mating",
                "natural_mortality": {1995: 0.7, 2005: later},
                "growth": True,
                "recruitment": True,
            },
        ]

    path = starter(seasons=seasons(0.5)).start(1).view.history.path[1]
    survival = path.moments[1].sum(axis=(1, 2, 3)) / path.moments[0].sum(axis=(1, 2, 3))
    assert survival[9:11] == pytest.approx(np.exp(-0.2 * np.array([0.3, 0.5])))
    with pytest.raises(mse.InputError, match=r"should sum to 1, not 1\.2 in 2005"):
        starter(seasons=seasons(0.7))


def test_a_fished_equilibrium_stays_where_it_starts():
    steady = {"recruitment.history": 2.0, "fleets.pots.capture_rate": 0.4}
    first = {"fleets.pots.initial_rate": 0.4, "fleets.trawl.initial_rate": 0.01}
    numbers = starter(**steady, **first).start(1).view.history.numbers
    np.testing.assert_allclose(numbers[-1], numbers[0], rtol=1e-9)
    assert starter(**steady).start(1).view.history.numbers[0].sum() > 1.1 * numbers[0].sum()


def test_free_starting_numbers_may_have_old_shells():
    given = {"initial_recruitment": 0, "initial_numbers.all": [1] * 7, "initial_old_shells.all": 3}
    assert starter(**given).start(1).view.history.numbers[0].tolist() == [[[1] * 7, [3] * 7]]


def test_a_changing_sex_ratio_leaves_b35_and_future_males_to_the_males_history():
    def males(share):
        both = {
            "sexes": ["male", "female"],
            "recruitment.history": {"1995-2009": 2, "2010-2024": 8},
        }
        settings = {f"model.{key}": value for key, value in both.items()}
        settings["model.recruitment.male_share"] = {1995: 0.5, 2010: 0.125, 2025: share}
        return run("starter", settings=settings, strategies="closed", replicates=3, years=8)

    one, other = males(0.2), males(0.6)
    np.testing.assert_allclose(one.recruitment, 1 / 0.2)
    for name in ("mmb", "bmsy"):
        np.testing.assert_allclose(one[name], other[name])


def test_tier_4_and_the_closure_test():
    tier4 = {"years": [2000, 2009], "natural_mortality": 0.2, "gamma": 1.5}
    view = starter(**{"reference.tier4": tier4}).start(1).view
    assert view.conditions.fmsy == pytest.approx(0.3)
    assert view.bmsy[0] == pytest.approx(view.history.spawning[5:15].mean())
    # Just above the threshold with no directed fishing, and below it after any.
    for test, is_open in (("at_f_ofl", False), ("without_directed", True)):
        view = starter(**{"reference.closure_test": test}).start(1).view
        low = view.scaled(0.2501 * view.bmsy / view.harvest.at(np.zeros(1)).spawning)
        assert (low.tier3.f_ofl[0] > 0) == is_open


def test_a_series_has_its_own_years_precision_and_real_values():
    model = starter(
        **{
            "data.survey_sizes.precision": {2000: 10, 2003: 40},
            "data.landed_sizes.last_year": 2001,
            "data.index.observed": {1999: 5.0, 2024: 7.0},
        }
    )
    data = model.history().data
    assert {year: counts.sum() for year, counts in data["survey_sizes"].items()} == {
        2000: 10,
        2003: 40,
    }
    assert max(data["landed_sizes"]) == 2001
    assert data["index"] == {1999: 5, 2024: 7}
    assert model.assumptions().data["index"].observed is None
    streams = mse.Streams(1, [0], range(2025, 2027))
    state = model.advance(model.start(1), mse.Advice(tac=np.array([50.0])), 2025, streams)[0]
    later = model.observe(state, 2026, streams, list(model.data))
    assert (later["survey_sizes"].sum(), "landed_sizes" in later) == (150, False)


@pytest.mark.parametrize(
    ("penalty", "expected"),
    [
        ({"on": "values", "natural": True}, 1 + 4 + 64),
        ({"on": "differences", "natural": True, "weight": 2}, 2 * (1 + 36)),
        ({"on": "second_differences", "natural": True}, 25),
        ({"on": "from_first"}, 10 * math.log(2) ** 2),
        ({"on": "mean"}, (4 / 3 * math.log(2)) ** 2),
        ({"on": "differences", "sd": 0.5}, -stats.norm.logpdf(np.log([2, 4]), 0, 0.5).sum()),
    ],
)
def test_penalties_cover_the_fitted_years(penalty, expected):
    walk = {"value": 0.2, "multiplier": {1995: 1, 1996: 2, 1997: 8, 1998: 3}}
    own = penalty | {"of": ["natural_mortality.all.multiplier"]}
    model = assessed(starter(**{"natural_mortality.all": walk, "penalties.walk": own}))
    terms = penalty_terms(
        model, model.population.values, Yearly(np.ones((3, 3)), np.ones((3, 3)), 1998)
    )
    assert terms == {("penalty", "walk"): pytest.approx(expected)}


def test_growth_data_are_lognormal_about_the_mean_increment(write):
    write("molts.csv", "Sex,Premolt mm,Postmolt mm\nMale,80,95\nmale,100,120")
    model = assessed(starter(growth_data={"file": "molts.csv", "cv": 0.1}))
    (term,) = penalty_terms(
        model, model.population.values, Yearly(np.ones((3, 3)), np.ones((3, 3)), 1998)
    ).values()
    assert term == pytest.approx(-stats.norm.logpdf(np.log([15, 20]), math.log(16), 0.1).sum())
    write("molts.csv", "sex,premolt_mm,postmolt_mm\nmale,80,95\nmale,100,20")
    with pytest.raises(mse.InputError, match="row 3, column 'postmolt_mm': should be above"):
        starter(growth_data={"file": "molts.csv", "cv": 0.1})


def test_bounds_hold_and_tied_and_fixed_parameters_follow():
    priors = {
        "natural_mortality.all": {"bounds": [0.1, 0.3]},
        "fleets.trawl.selectivity.*.*": {"like": "fleets.pots.selectivity.*.*"},
        "surveys.*.catchability.*": {"fixed": True},
    }
    model = assessed(starter(), **priors)
    estimated, names = model.estimated, model.population.parameters.names
    mortality = []
    for shift in np.linspace(-9, 9, 200):
        values = dict(
            zip(names, estimated.fill(model.population.values, estimated.mean + shift), strict=True)
        )
        mortality.append(values["natural_mortality.all"])
        assert values["fleets.trawl.selectivity.all.midpoint"] == pytest.approx(120 + shift)
        assert values["surveys.summer_survey.catchability.all"] == 0.9
    assert 0.1 <= min(mortality) < 0.1001 < 0.2999 < max(mortality) <= 0.3 + 1e-15


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ({"bounds": [0.3, 0.5]}, r"is 0\.2, which is outside its bounds"),
        ({"bounds": [-1, 0.5]}, "the bounds pass the values"),
        ({"bounds": [0.5, 0.1]}, "the lower should come first"),
        ({"free": True, "mean": 0.3}, "needs an sd"),
        ({"like": "maturity.all"}, "it names 1 parameters, but maturity.all names 7"),
    ],
)
def test_priors_that_cannot_hold_are_refused(prior, message):
    with pytest.raises(mse.InputError, match=message):
        assessed(starter(), **{"natural_mortality.all": prior})


@pytest.mark.parametrize("dying", [0.2, 1.0])
def test_gmacs_ofl_is_less_than_the_removals_unless_all_discards_die(dying):
    handling = {f"fleets.{fleet}.handling_mortality": dying for fleet in ("pots", "trawl")}
    removals, published = (
        starter(**handling, **{"reference.ofl_form": form}).start(2).view.tier3
        for form in ("removals", "gmacs")
    )
    np.testing.assert_array_equal(published.f_ofl, removals.f_ofl)
    shares = np.divide(published.at_f_ofl[:2], removals.at_f_ofl[:2])
    assert (shares == pytest.approx(1)) if dying == 1 else ((shares > 0.9) & (shares < 0.999)).all()
