"""A view that holds numbers by sex, stage and size."""

from abc import ABC, abstractmethod

from mse.arrays import Array
from mse.errors import InputError, unknown
from mse.population.population import Population
from mse.population.rates import Rates
from mse.population.structure import Structure
from mse.views import View


class NumbersView(View, ABC):
    """Numbers are (replicate, sex, stage, size), in millions; times `rates.weight`, tonnes."""

    @property
    @abstractmethod
    def population(self) -> Population: ...

    @property
    @abstractmethod
    def rates(self) -> Rates:
        """This year's."""

    @property
    @abstractmethod
    def last_rates(self) -> Rates:
        """Last year's."""

    @property
    @abstractmethod
    def numbers(self) -> Array:
        """At the start of this year."""

    @abstractmethod
    def moment(self, index: int) -> Array:
        """Numbers at the start of one of last year's seasons, by its position."""

    @property
    def structure(self) -> Structure:
        return self.population.structure

    def last_year(self, season: str | None = None) -> Array:
        """Numbers at the start of one of last year's seasons; by default, at mating."""
        names = [about.name for about in self.population.stock.seasons]
        if season is not None and season not in names:
            raise InputError(unknown("season", season, names))
        return self.moment(self.population.mating if season is None else names.index(season))

    def average_years(self) -> tuple[int, int]:
        stock = self.population.stock
        return stock.reference.average_years or (stock.first_year, stock.last_year)
