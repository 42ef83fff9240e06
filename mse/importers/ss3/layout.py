"""How an SS3 run's sexes, ages, seasons and fleets are named and laid out in our stock."""

from typing import Any

import numpy as np

from mse.common.arrays import Array
from mse.importers.ss3.contents import Run
from mse.importers.study_tables import StudyTables, key_from

SETTLEMENT = "settlement"


class Layout:
    """Writes a run's arrays as a study's settings. The CSV files gather in `tables`."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.first_age = run.calendar.settlement_age  # younger classes are empty
        self.ages = range(self.first_age, int(run.ages[-1]) + 1)
        self.years = range(int(run.years[0]), int(run.years[-1]) + 1)
        # The benchmark year's conditions hold from the first projected year.
        self.years_and_future = range(self.years.start, self.years.stop + 1)
        self.sexes = ["female", "male"][: run.n_sexes]
        count = len(run.calendar.season_durations)
        self.seasons = (
            [f"season_{number + 1}" for number in range(count)] if count > 1 else ["year"]
        )
        self.fleet_names: dict[int, str] = {}
        for fleet in run.fleets:
            self.fleet_names[fleet.number] = key_from(fleet.name, self.fleet_names.values())
        self.tables = StudyTables(self.ages)

    def our_season(self, season: int) -> int:
        """Return the position of one of SS3's seasons among ours, which include settlement."""
        return season + (season >= self.run.calendar.settlement_season)

    def by_sex(self, values: Array) -> dict[str, Array]:
        """Split (year + 1, sex, age) into groups, at our ages. Like sexes share one group."""
        values = values[..., self.first_age :]
        if np.allclose(values, values[:, :1], rtol=1e-9, atol=0):
            return {"all": values[:, 0]}
        return {sex: values[:, position] for position, sex in enumerate(self.sexes)}

    def curves(self, stem: str, values: Array) -> dict[str, Any]:
        """Return the setting for shares or amounts that are given as (year + 1, sex, age)."""
        return {
            group: self.tables.curve(_stem_of(stem, group), self.years_and_future, of_group)
            for group, of_group in self.by_sex(values).items()
        }

    def weights(self, stem: str, values: Array) -> dict[str, Any]:
        """The same for weights, which need a value for each age."""
        return {
            group: self.tables.steps_by_age(_stem_of(stem, group), self.years_and_future, of_group)
            for group, of_group in self.by_sex(values).items()
        }

    def selectivities(self, stem: str, values: Array) -> dict[str, Any]:
        """The same for a selectivity, which may pass 1."""
        if values.max() <= 1:
            return self.curves(stem, values)
        by_group = self.weights(stem, values)
        return {group: {"name": "relative", "values": given} for group, given in by_group.items()}

    def held(self, by_year: dict[int, Any]) -> Array:
        """Return a value for each year and the future: the latest given, or else the first."""
        years = sorted(by_year)
        latest = np.searchsorted(years, self.years_and_future, side="right") - 1
        return np.array([by_year[year] for year in years])[np.maximum(latest, 0)]

    def steps(self, stem: str, values: Array) -> Any:
        """Return the setting for one number in each year and the future."""
        return self.tables.steps_by_year(stem, self.years_and_future, values)

    def catchability(self, survey: str, by_year: Array) -> Any:
        """The same for a curve, which would take a bare file for values by age."""
        steps = self.steps(f"{survey}.catchability", by_year)
        return {"value": steps} if isinstance(steps, dict) else steps


def _stem_of(stem: str, group: str) -> str:
    return stem if group == "all" else f"{stem}_{group}"
