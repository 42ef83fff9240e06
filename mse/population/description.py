"""A stock as a study file describes it, read and checked as a whole (docs/reference/stock.md)."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import model_validator

from mse.common.errors import SettingError
from mse.population.at_age import with_series_at_age
from mse.population.column_units import with_units
from mse.population.currency import of_females
from mse.population.formulas import with_formulas
from mse.population.gear_change import GearChange
from mse.population.recruit_years import by_model_year
from mse.population.stock_checks import check_tables_agree
from mse.population.stock_tables import StockTables


class Stock(StockTables):
    """A stock whose tables agree with each other, and any change of gear that a strategy makes.

    Its keys are declared in `StockTables`.

    Attributes:
        gear: A change of size limit, bycatch or gear. It comes from a strategy's `gear`.
    """

    gear: GearChange | None = None

    @model_validator(mode="before")
    @classmethod
    def _with_formulas_and_units(cls, given: Any) -> Any:
        return (
            with_units(with_series_at_age(with_formulas(given)))
            if isinstance(given, Mapping)
            else given
        )

    @model_validator(mode="before")
    @classmethod
    def _one_sex_needs_no_currency(cls, given: Any) -> Any:
        """Let a stock of one sex leave out `reference`, and count that sex as its spawners."""
        if not isinstance(given, Mapping):
            return given
        sexes = given.get("sexes")
        if not (isinstance(sexes, list | tuple) and len(sexes) == 1):
            return given
        stock = {"reference": {}, **given}
        # Males count by default, so only a stock of females must be told.
        if sexes[0] == "female":
            stock["reference"] = of_females(stock["reference"])
            recruitment = stock.get("recruitment")
            curve = recruitment.get("curve") if isinstance(recruitment, Mapping) else None
            if isinstance(curve, Mapping) and "currency" in curve:
                stock["recruitment"] = {**stock["recruitment"], "curve": of_females(curve)}
        return stock

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        check_tables_agree(self)
        vars(self)["recruitment"] = by_model_year(self)  # so that all else meets one kind of year
        if self.gear is not None:
            try:
                self.gear.check(self)
            except SettingError as error:
                raise error.under("gear") from None
        return self
