"""A program written against one release works in every later one."""

import pytest

from public_surface import stored, surface


@pytest.fixture(scope="module")
def today():
    return surface()


def test_no_public_name_argument_flag_or_study_key_goes(today):
    assert sorted(stored() - today) == []


def test_every_new_one_is_listed(today):
    assert sorted(today - stored()) == [], "if these are to be kept, run tests/public_surface.py"


def test_figures_and_series_need_only_the_package(python):
    script = "import mse; print(mse.figures.kobe.__name__, mse.data.Series is mse.Series)"
    assert python("-c", script).out == "kobe True\n"
