"""What an assessment assumes, before it sees any data."""

from collections.abc import Mapping
from functools import cached_property
from typing import Literal

import joblib
import numpy as np

from mse.assessment.priors import choose
from mse.errors import InputError
from mse.population.description import Prior, Stock
from mse.population.population import Population

# JAX compiles the objective for each of these numbers of years, so a fit is padded to the next.
_BUCKETS = (20, 40, 60, 80, 100, 120, 145, 170)


class AssessmentModel:
    """The yearly values form a table: recruitment, then each fleet's capture rate."""

    def __init__(
        self,
        stock: Stock,
        priors: Mapping[str, Prior],
        recruitment_sd: float,
        capture_rate_sd: float,
        gradient: Literal["adjoint", "jax"] = "adjoint",
    ) -> None:
        self.stock, self.gradient = stock, gradient
        self.population = Population(stock)
        inherited = {key: prior for key, prior in stock.priors.items() if key not in priors}
        self.estimated = choose(self.population, {**inherited, **priors})
        self.yearly_sd = np.array([recruitment_sd] + [capture_rate_sd] * len(stock.fleets))
        self.totals = [name for name, series in stock.data.items() if series.cv]
        self.compositions: dict[str, slice] = {}  # each one's rows among those of all
        first = 0
        for name, series in stock.data.items():
            if series.sample_size:
                self.compositions[name] = slice(
                    first, first + len(series.rows(self.population.structure))
                )
                first = self.compositions[name].stop
        self.catches = {
            fleet: [name for name in self.totals if stock.data[name].source == fleet]
            for fleet in stock.fleets
        }
        self.assumed_rates = np.column_stack(
            [self.population.history_series(fleet.capture_rate) for fleet in stock.fleets.values()]
        )
        for name, fleet in stock.fleets.items():
            if fleet.directed and not self.catches[name]:
                raise InputError(f"the assessment needs a catch series, with a cv, from {name}")
        if not any(stock.data[name].source in stock.surveys for name in self.totals):
            raise InputError("the assessment needs a survey index: a series with a cv")

    @property
    def fixed_count(self) -> int:
        """Parameters that are not yearly: the stock's own, then the mean of each yearly column."""
        return len(self.estimated.names) + len(self.yearly_sd)

    @cached_property
    def _key(self) -> str:
        return str(joblib.hash((repr(self.stock), self.estimated.names)))

    # Copies are equal, so that a worker compiles once however many strategies it runs.
    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, AssessmentModel) and self._key == other._key

    def padded_years(self, year: int) -> int:
        """It depends on the fit's own years alone, so a longer run changes no earlier fit."""
        needed = year - self.stock.first_year + 1
        if self.gradient == "adjoint":
            return needed
        bucket = next((size for size in _BUCKETS if size >= needed), _BUCKETS[-1])
        while bucket < needed:
            bucket += bucket // 5
        return bucket

    def first_row(self, series: str) -> int:
        """The first of the fit's years in which a series can have a value."""
        return max((self.stock.data[series].first_year or 0) - self.stock.first_year, 0)
