"""A first year that is given as shares of a total, and spawners that weigh the sexes."""

import numpy as np
import pytest

from support import model_of


def test_initial_total_rescales_new_and_old_shells_together():
    settings = {"initial_recruitment": 0, "initial_total": 21, "initial_numbers.all": [2] * 7}
    settings["initial_old_shells.all"] = [1] * 7
    model = model_of("starter", **{f"model.{key}": value for key, value in settings.items()})
    np.testing.assert_allclose(model.start(1).view.history.numbers[0, 0], [[2] * 7, [1] * 7])


def test_a_male_weight_mixes_the_sexes_biomass():
    def spawning(currency):
        settings = {"model.sexes": ["male", "female"], "model.recruitment.male_share": 0.7}
        model = model_of("starter", **settings, **{"model.reference.currency": currency})
        return model.start(1).view.history.spawning

    mixed = spawning({"sex": "both", "male_weight": 0.6})
    assert mixed == pytest.approx(0.6 * spawning("male") + 0.4 * spawning("female"))
