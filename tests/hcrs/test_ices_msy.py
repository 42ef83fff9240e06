"""ICES's MSY rule, on a stock whose forecast can be checked. The spec's cod is with its import."""

import numpy as np
import pytest

import mse
from small_fish import LINE, fished
from support import assert_same_numbers

ICES = {"model.reference.fbar": [2, 4], "strategies.own.advice_lag": 1, "years": 6}


def advised(settings=(), **rule):
    rule = {"name": "ices_msy", "f_msy": 0.2, "b_trigger": 10_000, **rule}
    results = fished(ICES | {"strategies.own.rule": rule} | dict(settings))
    return results.isel(year=slice(1, None))


def test_above_the_trigger_the_fishery_has_the_fbar_of_f_msy():
    bycatch = {"model.fleets.line": LINE | {"directed": False}}
    results = advised(bycatch, intermediate_year="tac", b_trigger=5000)
    np.testing.assert_allclose(results.fbar, 0.2)
    np.testing.assert_allclose(results.note_forecast_ssb, results.ssb)


@pytest.mark.parametrize("before_spawning", [False, 0.7])
def test_below_it_fbar_agrees_with_the_ssb_of_the_fisherys_year(before_spawning):
    settings = {"model.before_spawning": before_spawning}
    results = advised(settings, intermediate_year="tac", b_trigger=30_000)
    np.testing.assert_allclose(results.fbar, 0.2 * results.ssb / 30_000)


def test_the_intermediate_year_is_by_default_at_the_last_fbar():
    closed_first = {"strategies.own.fixed_tacs": [0]}
    assert advised(closed_first).tac[0] == pytest.approx(advised().tac[0])
    assert advised(closed_first, intermediate_year="tac").tac[0] > 1.2 * advised().tac[0]


def test_an_assumed_recruitment_takes_the_place_of_the_expected():
    usual, same, more = (
        advised(**given).tac[0] for given in ({}, {"recruits": 10}, {"recruits": 30})
    )
    assert same == pytest.approx(usual)
    assert more > 1.01 * usual


def test_limits_on_change_hold_only_from_the_trigger_up():
    last_tac = advised(f_msy=0.25).tac.values[0]  # about the history's last catch
    limited = advised(f_msy=0.05, max_decrease=0.2).tac.values
    np.testing.assert_allclose(limited[1:3] / limited[:2], 0.8)
    lapsed = advised(f_msy=0.05, max_decrease=0.2, b_trigger=20_000)
    assert lapsed.tac[0] == lapsed.note_advice[0] < 0.3 * last_tac


def test_the_advice_is_lowered_until_it_leaves_b_lim_or_to_0():
    results = advised(f_msy=0.6, b_lim=13_000, intermediate_year="tac")
    np.testing.assert_allclose(results.ssb[1:], 13_000, rtol=1e-8)
    assert advised(b_lim=40_000).tac[0] == 0


def test_it_is_the_same_in_any_block():
    noisy = {"model.recruitment.future.sd": 0.8, "model.before_spawning": 0.5}
    rule = {"b_trigger": 14_000, "b_lim": 12_000, "max_increase": 0.25}
    together = advised(noisy | {"replicates": 4}, **rule)
    assert_same_numbers(
        together.isel(replicate=0).drop_vars("reason"), advised(noisy, **rule).drop_vars("reason")
    )


def test_a_stock_with_no_ages_for_fbar_is_refused():
    with pytest.raises(mse.InputError, match=r"give them as model\.reference\.fbar"):
        fished({"strategies.own.rule": {"name": "ices_msy", "f_msy": 0.2, "b_trigger": 1}})


@pytest.mark.slow
def test_it_keeps_the_contract(cli, write):
    rule = '{ name = "ices_msy", f_msy = 0.15, b_trigger = "8 kt", max_increase = 0.25 }'
    own = f"strategies.own = {{ rule = {rule}, advice_lag = 1 }}\nmodel.reference.fbar = [4, 10]\n"
    write("own.toml", f'extends = "finfish"\nonly = ["own"]\n{own}')
    output = cli("check", "own.toml")
    assert output.status == 0, output
