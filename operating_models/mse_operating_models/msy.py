"""The quantities of true MSY, and the biomass had there never been fishing.

See docs/methods/msy.md.
"""

import warnings
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

import mse
from mse import Array
from mse.reference import Steady, StockView


def why_no_msy(view: StockView) -> str | None:
    """Say why a stock has no true MSY, or return None if it has one."""
    if view.population.stock.recruitment.curve is None:
        return "it has no stock-recruit curve"
    if np.isnan(view.at_msy.f).any():
        return "its steady catch has no peak between no fishing and max_f"
    return None


class _AtMsy(mse.Quantity):
    """A part of the equilibrium at MSY. It is NaN where there is none."""

    unit: ClassVar[str] = "t"

    def part_of(self, steady: Steady, view: StockView) -> Array:
        raise NotImplementedError

    def declare(self, name: str, inputs: Mapping[str, mse.Variable]) -> mse.Variable:
        return mse.Variable(name, self.unit, (self.__doc__ or name).rstrip("."))

    def view_class(self) -> type[mse.View]:
        return StockView

    def takes_rates_by_replicate(self) -> bool:
        return True

    def may_be_missing(self) -> bool:
        return True

    def compute(self, status: mse.Status) -> Array:
        view = status.view
        assert isinstance(view, StockView)
        if cause := why_no_msy(view):
            caution = f"The stock has no true MSY, since {cause}. So its quantities are NaN."
            warnings.warn(caution, mse.StudyWarning, stacklevel=1)
        return self.part_of(view.at_msy, view)


class Msy(_AtMsy):
    """Maximum sustainable yield, under the stock's own stock-recruit curve."""

    def part_of(self, steady: Steady, view: StockView) -> Array:
        return np.asarray(steady.catch(view.conditions.reference.msy_of))


class SsbAtMsy(_AtMsy):
    """Spawning biomass at true MSY."""

    def part_of(self, steady: Steady, view: StockView) -> Array:
        return np.asarray(steady.spawning)


class FAtMsy(_AtMsy):
    """The directed capture rate at true MSY."""

    unit: ClassVar[str] = "1/year"

    def part_of(self, steady: Steady, view: StockView) -> Array:
        return np.asarray(steady.f)


@mse.quantity(unit="t", describes="last_year", view=StockView)
def dynamic_b0(view: StockView) -> Array:
    """Spawning biomass had there never been fishing, with the same luck."""
    return view.never_fished_spawning()
