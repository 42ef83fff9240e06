"""Parameters that follow from named ones, and processes that hold their past mean."""

import numpy as np
import pytest

import mse
from mse.importers.stock_file import StockFile
from mse.population import Population
from support import assert_same_numbers, model_of, run

SHORT = {"estimator": "perfect", "strategies": "ramp", "replicates": 2, "years": 4}
NAMED = {
    "model.named": {"m": 0.2, "event": 0.5},
    "model.natural_mortality.all": {1995: "=m", 2000: "=m * exp(event)", 2001: "=m"},
    "model.priors": {"natural_mortality.*": False, "named.m": {"bounds": [0.1, 0.5]}},
    "burn_in": 0,
}


def plain(m, later=None):
    steps = {1995: m, 2000: m * np.exp(0.5), 2001: m} | ({2025: later} if later else {})
    return {"model.natural_mortality.all": steps, "burn_in": 0}


def mortality(settings, *years):
    population = model_of("starter", **settings).population
    by_year = population.process("natural_mortality", population.values, np.array(years))
    return by_year.ravel()


def test_a_formula_is_the_number_that_it_gives():
    assert_same_numbers(*(run("starter", settings=own, **SHORT) for own in (NAMED, plain(0.2))))


def test_a_number_replaces_a_formula():
    assert mortality(NAMED | {"model.natural_mortality.all": 0.3}, 2000) == pytest.approx([0.3])


@pytest.mark.parametrize(("of_named", "of_formula"), [(1.5, 1), (1, 1.5), (1.2, 1.25)])
def test_a_change_reaches_a_formula_through_its_name_and_by_itself(of_named, of_formula):
    changes = {
        "one": {"parameter": "named.m", "times": of_named},
        "two": {"parameter": "natural_mortality.*", "times": of_formula},
    }
    changed = run("starter", settings=NAMED | {"model.changes": changes}, **SHORT)
    stepped = run("starter", settings=plain(0.2, later=0.3), **SHORT)
    np.testing.assert_allclose(changed.mmb, stepped.mmb, rtol=1e-9)


def test_draws_of_a_named_parameter_move_its_formulas(write):
    write("draws.csv", "named.m\n0.26\n")
    drawn = run("starter", settings=NAMED | {"model.draws.file": "draws.csv"}, **SHORT)
    np.testing.assert_allclose(drawn.mmb, run("starter", settings=plain(0.26), **SHORT).mmb)
    write("draws.csv", "named.m\n0.26\n-0.1\n")
    with pytest.raises(mse.InputError, match=r"natural_mortality.all.1995, which is =m, would be"):
        run("starter", settings=NAMED | {"model.draws.file": "draws.csv"}, **SHORT)


def test_a_formula_takes_no_prior():
    settings = NAMED | {"model.priors": {}}
    with pytest.raises(mse.InputError, match="follows from =m, so it takes no prior"):
        run("starter", settings=settings, **SHORT | {"estimator": "assessment"})


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("=n", "unknown named parameter 'n'"),
        ("=m +", "cannot be read"),
        ("=m ^ 2", r"but not m \^ 2"),
        ("=m.real", "but not m.real"),
        ("=abs(m)", r"but not abs\(m\)"),
        ("=m / 0", "does not give a finite number"),
        ("=9 ** 9 ** 9", "does not give a finite number"),
        ("=(-m) ** 0.5", "does not give a finite number"),
        ("=-m", "should be 0 or more"),
        ("=" + "-" * 500 + "m", "at most 400 characters"),
    ],
)
def test_a_bad_formula_is_refused_at_its_key(formula, cause):
    with pytest.raises(mse.InputError, match=f"natural_mortality.all.*{cause}"):
        model_of("starter", **NAMED | {"model.natural_mortality.all": formula})


def test_a_written_stock_keeps_its_formulas_with_new_estimates():
    settings = NAMED | {"model.maturity.all": [0, "=m", 0.3, 0.8, 1, 1, 1]}
    population = Population(model_of("starter", **settings).assumptions())
    values = population.values.copy()
    values[population.derived.named["m"]] = 0.25
    written = StockFile(population, population.derived.applied(values)).model
    assert written["named"] == {"m": 0.25, "event": 0.5}
    assert written["natural_mortality"]["all"]["2000"] == "=m * exp(event)"
    assert written["maturity"]["all"][:2] == [0, "=m"]


def test_an_averaged_process_holds_its_mean_until_its_next_step():
    steps = {1995: 0.2, 2022: 0.4, 2024: 0.1, 2030: 0.7}
    settings = {"model.natural_mortality.all": steps}
    settings["model.averaged"] = {"natural_mortality": [2021, 2024]}
    assert mortality(settings, 2024, 2025, 2029, 2030) == pytest.approx([0.1, 0.275, 0.275, 0.7])
    with pytest.raises(mse.InputError, match=r"averaged\.mortality: unknown process"):
        mortality({"model.averaged.mortality": [2021, 2024]}, 2025)


def test_tier_4_follows_a_formula_for_its_mortality(write):
    write("draws.csv", "named.m\n0.26\n")
    tier4 = {"years": [2000, 2009], "natural_mortality": "=m", "gamma": 1.5}
    settings = NAMED | {"model.reference.tier4": tier4, "model.draws.file": "draws.csv"}
    np.testing.assert_allclose(run("starter", settings=settings, **SHORT).fmsy, 1.5 * 0.26)
