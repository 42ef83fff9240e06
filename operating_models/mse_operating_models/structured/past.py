"""The records and data of the years before the projection: the fitted ones, and any added since."""

from dataclasses import dataclass
from functools import cached_property

import mse
from mse import Array
from mse.population import Population
from mse_operating_models.structured import records, sampling
from mse_operating_models.structured.dynamics import Dynamics
from mse_operating_models.structured.recent import Recent


@dataclass(frozen=True, eq=False)
class Past:
    """Data that the study does not give are simulated from `seed`, with no noise if `exact`."""

    population: Population
    dynamics: Dynamics
    recent: Recent
    years: range
    seed: int
    exact: bool

    @cached_property
    def history(self) -> mse.History:
        replaced_start = self.dynamics.jump is not None
        return mse.History(self.data(0), self._records(), replaced_start=replaced_start)

    @cached_property
    def simulated_series(self) -> list[str]:
        """The series with a past value that is neither real nor exact."""
        if self.exact:
            return []
        given, designs = self._recent_data(), self.population.stock.data
        return [
            name
            for name, by_year in self.history.data.items()
            if not designs[name].observed_years() and by_year.keys() - given.get(name, {}).keys()
        ]

    def data(self, number: int) -> dict[str, dict[int, Array]]:
        """Return each series' values by year, in the history of this number."""
        data = sampling.historical_data(
            self.population, self.dynamics.replayed, self.seed, exact=self.exact, number=number
        )
        for name, given in self._recent_data().items():
            data[name] |= given
        return data

    def _records(self) -> dict[str, dict[int, float]]:
        """Return each recorded variable by year. The replay runs one year further than they do."""
        record = records.of_year(self.population, self.dynamics.replayed)
        record["recruitment"] = self.dynamics.past.recruitment
        by_year = {
            name: dict(zip(self.years, values.tolist(), strict=False))
            for name, values in record.items()
        }
        if self.recent.tac:
            by_year["tac"] = self.recent.tac.by_year()
        return by_year

    def _recent_data(self) -> dict[str, dict[int, Array]]:
        """Return the values that the study gives for the recent years, by series and year."""
        data = dict(self.recent.reported_catches(self.population, self.dynamics.replayed))
        for name in self.recent.data:
            data[name] = data.get(name, {}) | self.recent.observations(self.population, name)
        return data
