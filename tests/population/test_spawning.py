"""When and how much a stock spawns, and the recruits that follow."""

import numpy as np
import pytest

import mse
from small_fish import (
    AGE_0,
    HALVES,
    MATURE,
    SELECTED,
    WEIGHT,
    YEAR,
    M,
    a_year_older,
    fished,
    study,
    tonnes,
)
from support import assert_same_numbers, model_of, run

SURVIVING = np.exp(-M * np.arange(6)) / [1, 1, 1, 1, 1, 1 - np.exp(-M)]
UNFISHED = tonnes(10 * SURVIVING, WEIGHT * MATURE)
BEVERTON_HOLT = {"model.recruitment.curve": {"name": "beverton_holt", "steepness": 0.6}}
YEARS = range(2005, 2025)


def beverton_holt(ssb, unfished=UNFISHED):
    return 4 * 0.6 * 10 * ssb / (unfished * 0.4 + ssb * 2)


def test_spawning_part_way_through_a_season_is_spawning_between_two():
    part_way = fished({"model.before_spawning": 0.5} | BEVERTON_HOLT)
    two_seasons = {"model.seasons": HALVES, "model.fleets.trawl.season": ["early", "year"]}
    between = fished(two_seasons | {"model.reference.mating_season": "year"} | BEVERTON_HOLT)
    for name in ("ssb", "recruitment", "fmsy", "bmsy", "ofl", "unfished_ssb"):
        np.testing.assert_allclose(part_way[name], between[name], rtol=1e-9, err_msg=name)


def test_fishing_and_natural_mortality_may_precede_spawning_in_other_shares():
    of_fishing = np.linspace(0.1, 0.6, 6)
    shares = {"natural_mortality": 0.7, "fishing": of_fishing.tolist()}
    results = fished({"model.before_spawning": shares})
    spawners = results.numbers * np.exp(-0.7 * M - of_fishing * 0.3 * SELECTED)
    np.testing.assert_allclose(results.ssb, tonnes(spawners, WEIGHT * MATURE), rtol=1e-9)


def test_fecundity_takes_the_place_of_mature_weight():
    fecundity = np.array([0, 0, 0.2, 0.8, 2, 3])
    results = fished({"model.fecundity.all": fecundity.tolist()})
    np.testing.assert_allclose(results.ssb, tonnes(results.numbers, fecundity), rtol=1e-12)
    assert results.unfished_ssb[0] == pytest.approx(tonnes(10 * SURVIVING, fecundity))


@pytest.mark.parametrize("before_spawning", [False, 0.4])
def test_recruits_of_age_0_come_from_that_years_spawning_and_are_fished(before_spawning):
    rule = {"name": "constant_catch", "tac": 3000}
    settings = {"strategies.own.rule": rule, "model.before_spawning": before_spawning}
    results = fished(AGE_0 | BEVERTON_HOLT | settings | {"model.reference.mating_season": "year"})
    unfished = UNFISHED * np.exp(-M * before_spawning)
    np.testing.assert_allclose(results.recruitment, beverton_holt(results.ssb, unfished))
    np.testing.assert_allclose(results.retained_catch, 3000, rtol=1e-9)
    survival = np.exp(-M - 0.1 * results.f)
    np.testing.assert_allclose(results.numbers[1:, 1], (results.recruitment * survival)[:-1])


def test_spawning_part_way_through_a_season_that_takes_no_time_is_refused():
    with pytest.raises(mse.InputError, match="nothing dies in 'start'"):
        fished(AGE_0 | {"model.before_spawning": 0.4})


def test_recruits_cannot_be_their_own_parents():
    with pytest.raises(mse.InputError, match="would enter before they are spawned"):
        fished(
            AGE_0
            | BEVERTON_HOLT
            | {"model.reference.mating_season": "year", "model.maturity.all": 0.5}
        )


def test_a_hockey_stick_falls_in_a_line_below_its_break():
    curve = {"name": "hockey_stick", "break_point": "12 kt"}
    rule = {"name": "constant_f", "f": 0.5}
    results = fished({"model.recruitment.curve": curve, "strategies.own.rule": rule})
    assert results.ssb[0] > 12_000 > results.ssb[-1]
    np.testing.assert_allclose(results.recruitment, 10 * np.minimum(1, results.ssb / 12_000))


def test_a_break_above_the_unfished_biomass_is_warned_of():
    with pytest.warns(mse.StudyWarning, match="break_point: is above the unfished 43,6"):
        fished({"model.recruitment.curve": {"name": "hockey_stick", "break_point": 1e5}})


def test_a_curve_may_state_its_own_level():
    noisy = {"model.recruitment.future.sd": 0.5} | BEVERTON_HOLT
    stated = study(noisy | {"model.recruitment.curve.unfished_recruitment": 10})
    stated["model"]["recruitment"] |= {"future": {"name": "lognormal", "sd": 0.5}}
    np.testing.assert_allclose(run(stated).squeeze().ssb, fished(noisy).ssb, rtol=1e-12)


@pytest.mark.parametrize(
    ("labelled_by", "first_age", "strong_year"),
    [("entry", 1, 2024), ("entry", 3, 2024), ("spawning", 1, 2023), ("spawning", 3, 2021)],
)
def test_a_table_of_recruits_is_labelled_as_the_user_says(labelled_by, first_age, strong_year):
    history = {str(year): 10 for year in range(2000, 2026)} | {str(strong_year): 50}
    settings = {
        "model.classes.ages": [first_age, first_age + 5],
        "model.recruitment": {"history": history, "labelled_by": labelled_by},
    }
    view = model_of(study(settings)).start(1).view
    assert view.as_of(2024).numbers[0, 0, 0, 0] == 50
    assert view.numbers[0, 0, 0, 0] == 10


def test_recruits_by_year_whose_labels_are_in_doubt_are_warned_of_or_refused():
    history = {"2005-2023": 10, "2024": 50}
    with pytest.warns(mse.StudyWarning, match="has the first age in 2025"):
        fished({"model.recruitment.history": history})
    with pytest.raises(mse.InputError, match=r"no value for 2025; by year of entry.* 2006-2025"):
        fished({"model.recruitment": {"history": history, "labelled_by": "entry"}})


def after_poor_years(**settings):
    recruitment = {
        "history": {"2005-2020": 10, "2021-2024": 1},
        "labelled_by": "model_year",
        "future": {"sd": 0.6, "autocorrelation": 0.8, "from_history": True},
    }
    return fished({"model.recruitment": recruitment, "replicates": 2000} | settings)


def test_autocorrelation_goes_on_from_the_last_historical_deviation():
    logs = np.log(after_poor_years(years=2).recruitment.values)
    assert np.exp(logs[:, 0]).mean() == pytest.approx(1.63, rel=0.02)
    # After n years the sd is 0.6 sqrt(1 - 0.8^2n), and the mean keeps 0.8^n of the deviation.
    assert logs.std(axis=0) == pytest.approx(0.6 * np.sqrt([0.36, 1 - 0.8**4]), rel=0.04)
    assert logs[:, 1].mean() == pytest.approx(np.log(10) - 0.18 + 0.64 * -2.1226, abs=0.03)


def test_it_fades_through_added_years_unless_their_recruits_are_given():
    recent = {"retained_catch": {"2025": 1000}}
    faded = after_poor_years(years=1, **{"model.recent": recent})
    assert np.log(faded.recruitment).mean() == pytest.approx(2.1226 * 0.36, abs=0.03)
    given = after_poor_years(years=1, **{"model.recent": recent | {"recruitment": {"2025": 1}}})
    assert given.recruitment.mean() == pytest.approx(1.63, rel=0.02)


def test_past_process_error_is_known_and_ends_with_the_history():
    factors = {str(year): [1] * 6 for year in YEARS} | {"2024": [1, 2, 1, 1, 0.5, 1]}
    results, plain = fished({"model.process_error.history.all": factors}), fished()
    np.testing.assert_allclose(results.numbers[0], plain.numbers[0] * factors["2024"])
    survivors = results.numbers.values[0] * np.exp(-M - 0.3 * SELECTED)
    np.testing.assert_allclose(results.numbers[1], a_year_older(survivors, 10))
    np.testing.assert_allclose(results.fmsy, plain.fmsy)
    del factors["2010"]
    with pytest.raises(mse.InputError, match="has none for 2010"):
        fished({"model.process_error.history.all": factors})


def test_future_process_error_is_lognormal_in_every_age_but_the_first():
    results = fished({"model.process_error.sd": 0.1, "replicates": 500, "years": 2})
    errors = np.log(results.numbers[:, 1] / fished().numbers[1]).values
    assert errors.std(axis=0) == pytest.approx([0] + [0.1] * 5, abs=0.01)
    assert abs(errors.mean(axis=0)).max() < 0.015
    assert abs(np.corrcoef(errors[:, 1], errors[:, 2])[0, 1]) < 0.15


def test_weights_and_selectivity_may_be_resampled_from_the_same_past_year():
    def by_year(curve, factors):
        return {str(year): (curve * factor).tolist() for year, factor in factors.items()}

    paths = ("weight", "fleets.trawl.selectivity")
    settings = {
        "model.weight.all": by_year(WEIGHT, {2005: 1, 2023: 0.8, 2024: 1.2}),
        "model.fleets.trawl.selectivity.all": by_year(SELECTED, {2005: 0.5, 2023: 0.6, 2024: 0.9}),
        "replicates": 3,
        "years": 12,
    }
    results = fished(settings | {"model.resampled": dict.fromkeys(paths, (2022, 2024))})
    weight_factor = (results.ssb / tonnes(results.numbers, WEIGHT * MATURE)).values[:, 1:-1]
    survival = results.numbers.values[:, 2:, 4] / results.numbers.values[:, 1:-1, 3]
    pairs = np.round([weight_factor.ravel(), (-np.log(survival.ravel()) - M) / 0.3], 6)
    assert set(zip(*pairs, strict=True)) == {(1, 0.5), (0.8, 0.6), (1.2, 0.9)}
    averaged = fished(settings | {"model.averaged": dict.fromkeys(paths, (2022, 2024))})
    assert_same_numbers(
        results[["tac", "bmsy"]].isel(year=0), averaged[["tac", "bmsy"]].isel(year=0)
    )


def test_replicates_may_take_the_draws_in_turn(write):
    write("draws.csv", "initial_recruitment,recruitment.history.2024\n10,1\n10,2\n10,3")
    results = fished(
        {"model.draws.file": "draws.csv", "model.draws_in_turn": True, "replicates": 5}
    )
    assert results.numbers[:, 0, 0].values.tolist() == [1, 2, 3, 1, 2]


def test_popes_season_has_spawning_part_way_too():
    results = fished({"model.seasons": [YEAR | {"fishing": "pope"}], "model.before_spawning": 0.25})
    spawners = results.numbers * (np.exp(-M) * (1 - 0.3 * SELECTED)) ** 0.25
    np.testing.assert_allclose(results.ssb, tonnes(spawners, WEIGHT * MATURE), rtol=1e-9)


@pytest.mark.parametrize("table", ["averaged", "resampled"])
def test_a_mean_that_the_curves_own_step_overrules_is_warned_of(table):
    weights = {"2005": WEIGHT.tolist(), "2025": (2 * WEIGHT).tolist()}
    with pytest.warns(mse.StudyWarning, match=f"{table}.weight: has no effect .* for 2025"):
        fished({"model.weight.all": weights, f"model.{table}.weight": [2020, 2024]})
