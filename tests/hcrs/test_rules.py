"""The built-in rules."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mse
from mse.study.registry import Registry
from support import toy

REGISTRY = Registry()
amounts = st.one_of(st.just(0.0), st.floats(0, 1e9))


# Those two need series or a forecast, and have their own tests.
@pytest.mark.parametrize("name", sorted({*REGISTRY.names("rule")} - {"rfb", "ices_msy"}))
@given(st.data())
def test_any_status_gives_a_finite_tac_of_at_least_zero(name, data):
    # Its reference points are refused unless they are in order.
    points = {"b_lim": 1e4, "b_usr": 4e4, "f_lim": 0.3} if name == "precautionary" else {}
    rule = REGISTRY.build("rule", {"name": name, **points})
    # The second replicate is an empty stock.
    status = {need: np.array([data.draw(amounts), 0.0]) for need in rule.needs()}
    if "earlier" in status:
        status["earlier"] = {
            "index": np.array([data.draw(st.lists(amounts, min_size=6, max_size=6)), [0.0] * 6])
        }
    # The rule is called directly, since the loop would turn a bad answer into 0.
    answer = rule.advise(status)
    advice = answer if isinstance(answer, mse.Advice) else mse.Advice(tac=answer)
    amounts_given = np.broadcast_to(advice.f if advice.tac is None else advice.tac, 2)
    assert (np.isfinite(amounts_given) & (amounts_given >= 0)).all()
    assert advice.cap is None or (advice.cap >= 0).all()
    if rule.needs():
        assert amounts_given[1] == 0


@pytest.mark.parametrize(
    ("rule", "biomass", "tacs"),
    [
        (
            {"name": "hockey_stick", "reference": 100, "rate": 0.3},
            [24, 25, 62.5, 100, 200],
            [0, 0, 9.375, 30, 60],
        ),
        (
            {"name": "hockey_stick", "reference": "0.1 kt", "min_rate": 0.1},
            [24, 25, 100],
            [0, 2.5, 20],
        ),
        ({"name": "stepped", "reference": 100}, [49, 50, 99, 100], [0, 5, 9.9, 15]),
        ({"name": "forty_ten", "unfished": 100}, [9, 10, 25, 40, 80], [0, 0, 4, 8, 16]),
        ({"name": "index_target", "index": "ssb", "target": 100}, [24, 50, 500], [0, 500, 2000]),
        ({"name": "constant_rate"}, [0, 50], [0, 5]),
        ({"name": "constant_catch", "tac": "1 million lb"}, [0], [453.59237]),
    ],
)
def test_shapes(rule, biomass, tacs):
    advice = mse.advise({"strategies": {"one": {"rule": rule}}}, pd.DataFrame({"ssb": biomass}))
    assert advice.tac.tolist() == pytest.approx(tacs)


def test_the_trend_rule_follows_the_index():
    rule = {"name": "index_trend", "index": "biomass", "recent": 1, "before": 2}
    results = toy(rule, 4, model={"biomass": [100, 300, 400, 175]})
    # The history ends with 8 and 9, and the last catch was 10.
    changes = [100 / 8.5, 300 / 54.5, 400 / 200, 175 / 350]
    assert results.tac.values == pytest.approx(10 * np.cumprod(changes))
