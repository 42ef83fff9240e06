"""Properties of the stock's arithmetic, for each kind of year that it can describe."""

import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mse
from mse.population.fishing import fishing_of
from mse.population.year import mortality_of
from support import VARIANTS, model_of

variants = st.sampled_from(sorted(VARIANTS))
seeds = st.integers(0, 1000)


@functools.cache
def variant(name):
    study, settings = VARIANTS[name]
    return model_of(study, **settings)


def random_state(model, seed, scale):
    state = model.start(3)
    numbers = state.view.last_moments[-1]
    numbers *= scale * np.random.default_rng(seed).lognormal(0, 2, numbers.shape)
    return state


def advance(model, state, seed=1, **advice):
    year = model.start_year()
    arrays = {
        key: value if isinstance(value, str) else np.full(3, value) for key, value in advice.items()
    }
    return model.advance(
        state, mse.Advice(**arrays), year, mse.Streams(seed, range(3), range(year, year + 2))
    )


@given(variants, seeds, st.floats(0, 1000))
def test_deaths_and_survivors_add_up_and_none_is_negative(name, seed, f):
    model = variant(name)
    view = random_state(model, seed, 1).view
    population, rates = view.population, view.rates
    capture_rates = view.conditions.capture_rates(np.full(3, f))
    path = view.conditions.year(view.numbers, np.full(3, f), np.full(3, 7.0))
    assert all((numbers >= 0).all() for numbers in path.moments)
    for index, season in enumerate(model.seasons):
        before, (survival, exposure) = path.moments[index], path.mortality[index]
        natural = season.natural_mortality.values[-1] * rates.natural_mortality
        if exposure is None:
            deaths = before * -np.expm1(-natural)
        else:
            fishing = sum(
                capture_rates[:, one.fleet, None, None, None] * one.gear.death
                for one in fishing_of(population, rates)
                if one.season == index
            )
            deaths = before * exposure * (natural + fishing)
            if season.fishing == "pope":  # half of M, then the catch, then the other half
                caught = before * exposure * fishing
                first_half = before * -np.expm1(-natural / 2)
                deaths = (
                    first_half + caught + (before - first_half - caught) * -np.expm1(-natural / 2)
                )
        after = path.moments[-1 if season is model.seasons[-1] else index + 1]
        arrived = after.sum((1, 2, 3)) - 7.0 * season.recruitment
        np.testing.assert_allclose(
            arrived + deaths.sum((1, 2, 3)), before.sum((1, 2, 3)), rtol=1e-9
        )
        # The assessment's way to the same season, from every fleet's own rate.
        general = mortality_of(population, rates, capture_rates)[index].survival
        if survival is not None:
            np.testing.assert_allclose(before * survival, before * general, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("fishing", ["continuous", "pulse_on_captures"])
def test_survival_follows_the_textbook_formula(fishing):
    seasons = [
        {"name": "summer", "natural_mortality": 0.5},
        {
            "name": "fishery",
            "natural_mortality": 0.2 * (fishing == "continuous"),
            "fishing": fishing,
        },
        {"name": "winter", "natural_mortality": 0.2 * (fishing != "continuous")},
        {"name": "mating", "natural_mortality": 0.3, "growth": True, "recruitment": True},
    ]
    view = model_of("starter", **{"model.seasons": seasons}).start(1).view
    capture, kept, _ = view.rates.gears[0]
    survival = view.conditions.mortality(1, np.array(0.7)).survival
    if fishing == "continuous":
        expected = np.exp(-0.2 * 0.2 - 0.7 * capture * (kept + 0.2 * (1 - kept)))
    else:
        caught = 1 - np.exp(-0.7 * capture)
        expected = 1 - caught + (1 - 0.2) * caught * (1 - kept)
    np.testing.assert_allclose(survival, expected, rtol=1e-9)


@given(
    st.floats(-20, 60), st.floats(-0.3, 0.5), st.floats(0.05, 10), st.booleans(), st.integers(1, 9)
)
def test_growth_rows_sum_to_one(intercept, slope, scale, plus_group, most):
    population = variant("starter").population
    form = population.stock.growth["all"].model_copy(
        update={"plus_group": plus_group, "max_classes": most}
    )
    arguments = {"intercept": intercept, "slope": slope, "scale": scale}
    matrix = form.evaluate(
        population.structure, {k: np.full((1, 1), v) for k, v in arguments.items()}, np
    )[0]
    np.testing.assert_allclose(matrix.sum(axis=1), 1, rtol=1e-12)
    assert (matrix >= 0).all()
    assert not np.tril(matrix, -1).any()
    assert not np.triu(matrix, most + 1).any()


def test_growth_over_unequal_classes_is_the_gamma_distribution():
    view = variant("starter").start(1).view
    edges = np.array([70, 85, 100, 115, 130, 145, 160, np.inf])
    expected = np.diff(stats.gamma.cdf(edges - view.structure.sizes[:, None], 16, scale=1.0))
    np.testing.assert_allclose(view.rates.molt.growth[0], expected, atol=1e-12)


@given(
    variants, seeds, st.sampled_from([0, 1e-9, 0.01, 1, 50]), st.floats(0, 1e6), st.floats(0, 1e5)
)
def test_the_catch_is_the_tac_unless_a_recorded_limit_stopped_it(name, seed, scale, tac, limit):
    model = variant(name)
    state, record = advance(
        model, random_state(model, seed, scale), seed, tac=tac, catch_limit=limit
    )
    assert all(np.isfinite(value).all() for value in record.values())
    assert (state.view.numbers >= 0).all()
    at_ofl, at_max = record["stopped_at_ofl"], record["stopped_at_max_f"]
    free = ~(at_ofl | at_max)
    np.testing.assert_allclose(record["retained_catch"][free], tac, rtol=1e-8, atol=1e-200)
    assert (record["retained_catch"][~free] < tac).all()
    assert record["f"][at_max] == pytest.approx(model.max_f)
    fished = record["f"] > 0
    assert (record["total_catch"][fished] <= limit * (1 + 1e-8) + 1e-200).all()
    np.testing.assert_allclose(
        record["total_catch"][at_ofl & fished], limit, rtol=1e-8, atol=1e-200
    )


@pytest.mark.parametrize("name", ["tanner", "starter"])
def test_an_empty_stock_gives_no_catch_and_no_nan(name):
    model = variant(name)
    empty = model.emptied(model.start(3))
    assert not empty.view.tier3.at_f_ofl.dead.any()
    state, record = advance(model, empty, tac=5000.0)
    assert not record["total_catch"].any()
    assert record["stopped_at_max_f"].all()
    year = model.start_year() + 1
    data = model.observe(
        state, year, mse.Streams(1, range(3), range(year, year + 1)), list(model.series())
    )
    assert all(np.isfinite(value).all() for value in [*record.values(), *data.values()])


def test_a_tac_may_count_all_dead_catch():
    model = variant("tanner")
    record = advance(model, model.start(3), tac=5000.0, counts="total")[1]
    np.testing.assert_allclose(record["total_catch"], 5000, rtol=1e-9)
    discards = sum(value for name, value in record.items() if name.startswith("dead_discards"))
    np.testing.assert_allclose(record["retained_catch"] + discards, 5000, rtol=1e-9)
    assert (discards > 100).all()


@pytest.mark.parametrize("name", sorted(VARIANTS))
def test_fishing_at_f35_settles_at_35_percent(name):
    view = variant(name).start(1).view
    conditions, numbers = view.conditions, view.numbers
    for _ in range(300):
        path = conditions.year(numbers, np.array([conditions.fmsy]), view.mean_recruitment)
        numbers = path.moments[-1]
    spawning = conditions.spawning(path.moments[view.population.mating])
    assert spawning == pytest.approx(view.bmsy, rel=1e-8)


def test_f_ofl_follows_the_ramp_and_closes():
    view = variant("tanner").start(40).view.scaled(np.linspace(0.02, 1.2, 40))
    f, status = view.tier3.f_ofl, view.tier3.at_f_ofl.spawning / view.bmsy
    is_open = f > 0
    ramp = view.conditions.fmsy * np.minimum(1, (status - 0.1) / 0.9)
    np.testing.assert_allclose(f[is_open], ramp[is_open], rtol=1e-9)
    assert (status[is_open] > 0.25).all()
    assert 0 < (~is_open).sum() < (f < view.conditions.fmsy).sum() < 40
    assert (view.tier3.at_f_ofl.dead[~is_open] > 0).all()  # bycatch goes on


def test_generated_data_have_their_stated_precision():
    model, count = variant("tanner"), 2000
    streams = mse.Streams(3, range(count), range(2018, 2020))
    state = model.advance(model.start(count), mse.Advice(tac=np.full(count, 5e3)), 2018, streams)[0]
    names = list(model.series())
    noisy = model.observe(state, 2019, streams, names)
    exact = model.model_copy(update={"exact_data": True}).observe(state, 2019, streams, names)
    assert sum(bool(series.cv) for series in model.data.values()) == 12
    for name, series in model.data.items():
        if series.cv:
            error = noisy[name] / exact[name]
            assert error.std() / error.mean() == pytest.approx(series.cv, rel=0.07)
            assert np.median(error) == pytest.approx(1, abs=0.02)
        else:
            assert (noisy[name].sum(axis=(1, 2)) == 100).all()
            np.testing.assert_allclose(noisy[name].mean(axis=0), exact[name].mean(axis=0), atol=0.4)
