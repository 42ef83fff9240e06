"""The base of views that hold a stock's numbers by sex, stage and size."""

from abc import ABC, abstractmethod

from mse.common.arrays import Array
from mse.common.errors import InputError, unknown
from mse.interfaces.views import View
from mse.population.population import Population
from mse.population.rates import Rates
from mse.population.structure import Structure


class NumbersView(View, ABC):
    """A view of a stock's numbers, as (replicate, sex, stage, size).

    They are in millions, so that numbers times `rates.weight` are tonnes.
    """

    @property
    @abstractmethod
    def population(self) -> Population: ...

    @property
    @abstractmethod
    def rates(self) -> Rates:
        """This year's rates."""

    @property
    @abstractmethod
    def last_rates(self) -> Rates:
        """Last year's rates."""

    @property
    @abstractmethod
    def numbers(self) -> Array:
        """The numbers at the start of this year."""

    @abstractmethod
    def moment(self, index: int) -> Array:
        """Numbers at the start of one of last year's seasons, by its position."""

    @property
    def structure(self) -> Structure:
        return self.population.structure

    def last_year(self, season: str | None = None) -> Array:
        """Numbers at the start of one of last year's seasons; by default, at mating."""
        if season is None:
            return self.moment(self.population.mating)
        names = [known.name for known in self.population.stock.seasons]
        if season not in names:
            raise InputError(unknown("season", season, names))
        return self.moment(names.index(season))

    def average_years(self) -> tuple[int, int]:
        """The first and last years of a long-term average; by default, the whole history."""
        stock = self.population.stock
        return stock.reference.average_years or (stock.first_year, stock.last_year)
