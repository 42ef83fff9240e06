"""Limits as they are really written: a lapse below a trigger, and a cap on all dead catch."""

import numpy as np
import pandas as pd
import pytest

import mse
from mse.management.limits import TAC_LIMITS
from support import run, toy

pytestmark = pytest.mark.filterwarnings("ignore::mse.StudyWarning")


@pytest.mark.parametrize("below", [50, "0.05 kt", "trigger"])
def test_the_limits_on_change_lapse_below_the_trigger(below):
    @mse.quantity(unit="t", describes="fixed")
    def trigger():
        return 50.0

    limits = {"max_increase": 0.25, "max_decrease": 0.2}
    limits["change_limits_lapse"] = {"level": "biomass", "below": below}
    rule = {"name": "scripted", "tacs": [1, 1, 30, 100]}
    results = toy(rule, 4, model={"biomass": [100, 49, 40, 50]}, plugins=[trigger], **limits)
    assert results.tac.values.tolist() == [8, 1, 30, 37.5]


@pytest.mark.parametrize(
    ("limits", "below", "words"),
    [({}, 50, "no max_increase or max_decrease"), ({"max_increase": 0.1}, 0.5, "not a share")],
)
def test_a_lapse_that_would_do_nothing_is_warned_of(limits, below, words):
    with pytest.warns(mse.StudyWarning, match=words):
        toy("no_fishing", 1, change_limits_lapse={"level": "biomass", "below": below}, **limits)


def test_advise_applies_the_lapse():
    own = {"rule": {"name": "constant_catch", "tac": 40793}, "max_increase": 0.25}
    own["change_limits_lapse"] = {"below": "200 kt"}
    statuses = pd.DataFrame({"ssb": [165002, 200000], "last_tac": 30000})
    assert mse.advise({"strategies": {"own": own}}, statuses).tac.tolist() == [40793, 37500]


def capped(cap, **settings):
    own = {"rule": {"name": "constant_catch", "tac": "1000 kt"}, "cap_at_abc": cap, **settings}
    study = {"extends": "starter", "strategies": {"own": own}, "only": ["own"]}
    return study | {"replicates": 3, "years": 6, "estimator": "perfect"}


@pytest.mark.parametrize("counts", ["retained", "total"])
def test_the_dead_catch_of_a_capped_year_is_the_abc(counts):
    results = run(capped("dead_catch", tac_counts=counts))
    assert (results.tac_limit == TAC_LIMITS.index("abc")).all()
    np.testing.assert_allclose(results.total_catch, results.abc, rtol=1e-8)


def test_the_plain_cap_keeps_its_meaning():
    results = run(capped(True))
    np.testing.assert_allclose(results.tac, results.abc)
    assert (results.total_catch > 1.01 * results.abc).all()


def test_the_fishery_closes_if_bycatch_alone_is_above_the_abc():
    results = run(capped("dead_catch"), settings={"model.reference.abc_buffer": 0.999})
    assert (results.total_catch > results.abc).all()
    assert results.closed.all()


def test_the_worked_example_of_the_cap():
    """An ABC of 1,000 t, 100 t of bycatch and 0.2 t of dead discards a tonne landed give 750 t."""
    pots = {"selectivity": {"all": [1] * 7}, "retention": {"all": [0.5] * 7}}
    settings = {f"model.fleets.pots.{key}": value for key, value in pots.items()}
    settings["model.fleets.pots.handling_mortality"] = 0.2  # of as many as are landed

    @mse.quantity(unit="t", describes="this_year", name="thousand")
    def thousand():
        return 1000.0

    settings |= {"quantities.abc": {"name": "thousand"}, "years": 1, "replicates": 1}
    settings["model.fleets.trawl.season"] = "summer"  # before the pots, so they do not move it
    results = run(capped("dead_catch"), settings=settings, plugins=[thousand])
    for _ in range(3):  # bycatch is nearly in proportion to its rate
        factor = settings.get("management.gear.bycatch", 1) * 100 / results.dead_discards_trawl_male
        settings["management.gear.bycatch"] = factor.item()
        results = run(capped("dead_catch"), settings=settings, plugins=[thousand])
    assert results.dead_discards_trawl_male.item() == pytest.approx(100, rel=1e-4)
    assert results.tac.item() == pytest.approx(750, rel=1e-4)


def test_a_wrong_cap_is_named():
    with pytest.raises(mse.InputError, match='cap_at_abc: should be true, false or "dead_catch"'):
        run(capped("dead"))
