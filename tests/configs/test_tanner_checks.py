"""Check values from an independent calculation with the published parameters, to 0.1%."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mse
from mse.reference import Conditions, Harvest
from mse.reference.tier3 import tier3
from support import model_of, run

YEARS = [1965, 1975, 1982, 1990, 2000, 2010, 2015, 2017]
HISTORY_KT = {
    "mmb": [55.004, 230.319, 70.874, 69.262, 19.517, 68.491, 82.012, 64.092],
    "mfb": [27.659, 87.987, 51.875, 40.933, 8.837, 17.870, 26.381, 18.403],
    "retained_catch": [1.953, 17.637, 2.457, 18.018, 0, 0, 8.752, 1.483],
}
EXAMPLE_TACS = {
    "HCR1": 4.8,
    "HCR2_1": 3.4667,
    "HCR2_2": 4.9333,
    "HCR2_3": 6.4,
    "HCR2_4": 7,
    "HCR3": 9,
    "HCR4_1": 4.0533,
    "HCR4_2": 5.3689,
    "HCR4_3": 5.7111,
    "HCR4_4": 4.2,
    "HCR5": 4.9333,
    "HCR6_3": 4.2,
    "HCR6_4": 5.6,
    "HCR6_5": 7,
    "HCR7": 7.2,
}
STATUS = {
    "mmb": 40,
    "mfb": 12,
    "mmb_ave": 50,
    "mfb_ave": 20,
    "elm": 14,
    "abc_legal": 9,
    "c_msy": 10,
    "last_tac": 1,
}

pytestmark = pytest.mark.filterwarnings("ignore:these metrics are NaN")


def near(expected):
    return pytest.approx(expected, rel=1e-3)


def first_year(study, **options):
    results = run(study, estimator="perfect", replicates=1, years=1, **options)
    return results.squeeze(["scenario", "replicate", "year"])


def test_the_history_is_rebuilt():
    now = first_year("tanner-published", strategies="HCR1", out="run").squeeze()
    history = xr.load_dataset("run/results.nc", group="history").squeeze()
    for name, expected in HISTORY_KT.items():
        assert history[name].sel(history_year=YEARS).values / 1000 == near(expected)
    assert history.recruitment.sel(history_year=slice(1981, 2017)).mean() == near(223.63)
    assert history.retained_catch.sel(history_year=slice(1965, 2017)).sum() == near(399_400)
    assert history.mmb_after_molt.sel(history_year=2017) == near(66_637)
    assert [now.mmb_ave, now.mfb_ave, now.bmsy] == near([51_765, 23_515, 30_292])


@pytest.mark.parametrize(
    ("study", "elm", "f35", "ofl", "mmb_after", "tacs"),
    [
        ("tanner", 19_656, 0.6991, 20_476, 36_338, [14_269, 9_828, 5_897, 15_727]),
        ("tanner-published", 27_326, 0.7206, 20_688, 36_103, [16_550, 10_032, 8_198, 13_663]),
    ],
)
def test_the_first_advice(study, elm, f35, ofl, mmb_after, tacs):
    at_ofl = {"strategies.at_ofl.rule": {"name": "tier3", "buffer": 0}}
    now = first_year(study, strategies="HCR3,HCR4_1,HCR6_3,HCR7,at_ofl", settings=at_ofl)
    assert now.tac.values[:4] == near(tacs)
    last = now.sel(strategy="at_ofl")
    assert [last.elm_seen, last.fmsy, last.ofl, last.mmb] == near([elm, f35, ofl, mmb_after])
    assert [last.total_catch, last.f] == near([ofl, f35])


@pytest.mark.parametrize(("bycatch", "f35", "ofl"), [(1.25, 0.7420, 20_868), (1.0, 0.7591, 21_032)])
def test_tier_3_at_the_real_assessments_settings(bycatch, f35, ofl):
    """Directed selectivity and retention are each averaged over 2013-15 and 2017."""
    view = model_of().start(1).view
    gears = [view.history.rates_in(year).gears[0] for year in (2013, 2014, 2015, 2017)]
    capture, kept = (np.mean([gear[part] for gear in gears], axis=0) for part in (0, 1))
    averaged = gears[0]._make([capture, kept, capture * (kept + 0.321 * (1 - kept))])
    rates = view.rates._replace(gears=(averaged, *view.rates.gears[1:]))
    conditions = Conditions(view.population, rates, bycatch * view.history.recent_rates(2018))
    outcome = tier3(Harvest(conditions, view.numbers, view.mean_recruitment), view.bmsy).at_f_ofl
    assert [conditions.fmsy, outcome.dead[0]] == near([f35, ofl])
    if bycatch > 1:
        assert outcome.spawning[0] == near(35_954)


def tacs(**changes):
    return mse.advise("tanner", pd.DataFrame([STATUS | changes])).set_index("strategy").tac


def test_every_example_tac():
    assert tacs().to_dict() == pytest.approx(EXAMPLE_TACS, abs=5e-5)


def test_a_threshold_closes_only_below_it():
    assert (tacs(mmb=12.5, mfb=8) > 0).all()
    assert list(tacs(mmb=12.49)[lambda tac: tac > 0].index) == ["HCR1"]
    assert list(tacs(mfb=4.99)[lambda tac: tac == 0].index) == ["HCR1", "HCR7"]


@pytest.mark.parametrize(
    ("mfb", "top_rate"), [(5.99, 0.05), (6, 0.10), (10, 0.15), (14, 0.20), (30, 0.20)]
)
def test_female_blocks_take_the_higher_rate_at_an_edge(mfb, top_rate):
    assert tacs(mfb=mfb, mmb=50, elm=100)["HCR5"] == pytest.approx(50 * top_rate)


def test_status_quo_is_halved_after_a_closure():
    assert tacs(last_tac=0)["HCR7"] == pytest.approx(3.6)
