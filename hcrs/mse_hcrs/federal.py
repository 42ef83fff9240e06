"""The federal rule for Alaska's crab stocks, at the stock's own target or at another."""

from collections.abc import Callable, Collection, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

import mse
from mse import Array
from mse.population import Currency
from mse.reference import StockView
from mse_hcrs.shapes import Share
from mse_hcrs.words import percent

_AT_OWN_TARGET = "target_ofl_retained"


class _RetainedAtTarget(mse.Quantity):
    """The retained catch at F_OFL, with some of the stock's `reference` settings changed."""

    changes: dict[str, Any]

    def declare(self, name: str, inputs: Mapping[str, mse.Variable]) -> mse.Variable:
        return mse.Variable(name, "t", "The retained catch at F_OFL, under the rule's own target")

    def plain_name(self, term: Callable[[str], mse.Term]) -> str:
        return f"{term('ofl_retained')}, at the rule's own target"

    def takes_rates_by_replicate(self) -> bool:
        return True

    def view_class(self) -> type[mse.View]:
        return StockView

    def compute(self, status: mse.Status) -> Array:
        assert isinstance(status.view, StockView)
        try:
            view = status.view.under(**self.changes)
            return view.tier3.at_f_ofl.retained
        except mse.SettingError as error:
            raise error.under("currency") from None


class Tier3(mse.HarvestControlRule):
    """The federal Tier 3 rule: the retained catch at F_OFL, less a buffer.

    Attributes:
        buffer: The share of the retained catch at F_OFL that is taken off.
        spr: The target's share of the unfished spawning biomass per recruit, such as 0.35 for F35.
            It replaces the stock's own target, even a Tier 4 one, for this rule alone.
        currency: What counts as spawning biomass. It replaces the stock's own, for this rule alone.
    """

    name = "tier3"
    buffer: Share = 0.2
    spr: Annotated[float, Field(gt=0, lt=1)] | None = None
    currency: Currency | None = None

    def quantities(self) -> Mapping[str, mse.Quantity]:
        """Define the retained catch at the rule's own target, if it has one."""
        changes: dict[str, Any] = {}
        if self.spr:
            changes |= {"spr": self.spr, "tier4": None}
        if self.currency:
            changes["currency"] = self.currency
        return {_AT_OWN_TARGET: _RetainedAtTarget(changes=changes)} if changes else {}

    def needs(self) -> Collection[str]:
        return [self._retained_at_f_ofl]

    @property
    def _retained_at_f_ofl(self) -> str:
        """The name of the quantity from which the buffer is taken."""
        return _AT_OWN_TARGET if self.spr or self.currency else "ofl_retained"

    def advise(self, status: Mapping[str, Any]) -> Array:
        return np.asarray((1 - self.buffer) * status[self._retained_at_f_ofl])

    def in_plain_words(self, term: Callable[[str], mse.Term]) -> mse.Explanation:
        text = f"Takes {percent(1 - self.buffer)} of {term('ofl_retained')}."
        if self.spr or self.currency:
            kept = f", {percent(self.spr)} of the unfished level" if self.spr else ""
            text += f" It has its own target for the stock{kept}."
        return mse.Explanation(text)
