"""The table `model.recent`: catches and data of the years since the fit (docs/how-to/today.md)."""

import warnings
from collections.abc import Collection, Iterator, Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

import mse
from mse import Array
from mse.population import (
    Population,
    Reads,
    Sampling,
    Stock,
    Tonnes,
    Values,
    data_cautions,
    delay_of,
    taken_in,
)
from mse_operating_models.structured.fished_year import FishedYear


class RecentSeries(mse.Settings):
    """The recent real values of one data series: a total's, or a composition's.

    Attributes:
        observed: A total's values by year: in tonnes or with a unit, or in millions of animals.
        observed_sizes: A composition's amounts by year and class, under each row's name or `all`.
        precision: The CV or sample size of each of those years, in place of the series' usual one.
    """

    observed: Tonnes | None = None
    observed_sizes: dict[str, Annotated[Values, Reads("log", "size")]] = {}
    precision: Annotated[Values, Reads("log", zero=False)] | None = None

    @model_validator(mode="wrap")
    @classmethod
    def _read_bare_values(cls, given: Any, validate: Any) -> Any:
        """Read values by year, or a file of them, as if they were written under `observed`."""
        if isinstance(given, Mapping) and any(key == "file" or key[:1].isdigit() for key in given):
            given = {"observed": given}
        return validate(given)

    def put_into(self, series: Sampling) -> Sampling:
        """Return the stock's `series` with these values in place of its own."""
        has_total, has_sizes = self.observed is not None, bool(self.observed_sizes)
        if series.cv:
            is_right, wanted = has_total and not has_sizes, "a total, so give observed"
        else:
            is_right, wanted = has_sizes and not has_total, "by class, so give observed_sizes"
        if not is_right:
            raise mse.InputError(f"this series is {wanted}, and nothing in its place")
        _by_year(self.observed, "observed")  # refuses a value with no year
        added_precision = _by_year(self.precision, "precision")
        precision = _as_values(_by_year(series.precision) | added_precision)
        return series.model_copy(update={**dict(self), "precision": precision})


class Recent(mse.Settings):
    """Catches drive the stock through these years; `data` are only handed to the estimators.

    Attributes:
        retained_catch: What the directed fleets landed, by year, in tonnes or with a unit; 0 for a
            closure. The years follow the history with no gap.
        tac: The TAC by year, in tonnes or with a unit. It stands for a catch that is not yet known.
        bycatch: Each other fleet's dead catch by year, in tonnes or with a unit. Without it, the
            fleet fishes at its usual rate.
        recruitment: The recruits by year, in millions. Without it, a year gets the mean of the
            future draws, on any stock-recruit curve.
        data: The real values of data series in these years, by the series' name.
    """

    retained_catch: Tonnes | None = None
    tac: Tonnes | None = None
    bycatch: dict[str, Tonnes] = {}
    recruitment: Annotated[Values, Reads("log")] | None = None
    data: dict[str, RecentSeries] = {}

    @property
    def catches(self) -> dict[int, float]:
        """Each year's retained catch. A TAC stands for a catch that is not yet known."""
        return _by_year(self.tac, "tac") | _by_year(self.retained_catch, "retained_catch")

    def bycatch_in(self, year: int) -> dict[str, float]:
        """Return the dead catch of each bycatch fleet for which one is given in `year`."""
        by_fleet = {fleet: values.by_year() for fleet, values in self.bycatch.items()}
        return {fleet: by_year[year] for fleet, by_year in by_fleet.items() if year in by_year}

    @model_validator(mode="after")
    def _refuse_years_without_a_catch(self) -> Self:
        years = self.catches.keys()
        for fleet, values in self.bycatch.items():
            _require_within(years, values, "bycatch", fleet)
        _require_within(years, self.recruitment, "recruitment")
        return self

    def check(self, population: Population) -> None:
        """Refuse years, fleets and data that do not fit the stock, and warn of doubtful data."""
        stock = population.stock
        self._check_years_follow(stock.last_year)
        bycatch_fleets = [name for name, fleet in stock.fleets.items() if not fleet.directed]
        for name in self.bycatch:
            if name not in bycatch_fleets:
                choices = ", ".join(bycatch_fleets) or "none"
                cause = f"this is no bycatch fleet; the stock has: {choices}"
                raise mse.SettingError(["bycatch", name], cause)
        for name, added in self.data.items():
            self.observations(population, name)  # refuses faulty values
            series = stock.data[name].model_copy(update=dict(added))
            for caution in data_cautions(population, name, series):
                warnings.warn(caution, mse.StudyWarning, stacklevel=2)

    def _check_years_follow(self, last_fitted_year: int) -> None:
        """Refuse catches that overlap the fitted years, or that leave a gap after them."""
        for next_year, year in enumerate(sorted(self.catches), start=last_fitted_year + 1):
            key = "retained_catch" if year in _by_year(self.retained_catch) else "tac"
            if year < next_year:
                cause = f"{year} is in the model's own history, which ends in {last_fitted_year}"
                raise mse.SettingError([key], cause)
            if year > next_year:
                cause = f"has no value for {next_year}; each year needs one, if only 0"
                raise mse.SettingError([key], cause)

    def observations(self, population: Population, name: str) -> dict[int, Array]:
        """Return the values that are given for the series called `name`, by year."""
        if name not in self.data:
            return {}
        try:
            return self._checked_observations(population, name)
        except mse.SettingError as error:
            raise error.under("data", name) from None
        except mse.InputError as error:
            raise mse.SettingError(["data", name], str(error)) from None

    def _checked_observations(self, population: Population, name: str) -> dict[int, Array]:
        """Return a series' given values by year, and refuse any that it cannot take."""
        stock = population.stock
        if name not in stock.data:
            raise mse.InputError(f"this is no series; the stock has: {', '.join(stock.data)}")
        series = self.data[name].put_into(stock.data[name])
        series.check(population.structure, stock.fleets, stock.surveys)
        values = series.observations(population.structure)

        first = max(stock.last_year + 1, series.first_year or 0)
        last = min(stock.start_year() - delay_of(population, series), series.last_year or 9999)
        for year in values:
            if not first <= year <= last:
                raise mse.InputError(
                    f"{year} cannot be added: a value should be from {first} on, within the "
                    f"series' years, and known when the first TAC is set, in {stock.start_year()}"
                )
        is_index = series.cv and series.source in stock.surveys
        if is_index and min(values.values()) <= 0:
            raise mse.InputError("an index should be above 0; leave out a year with no survey")
        # A catch of 0 is a value, but a sample with no animals is none.
        return {year: value for year, value in values.items() if series.cv or value.any()}

    def design(self, population: Population, name: str) -> Sampling:
        """Return a series without its values, but with its precision in past and recent years."""
        stock = population.stock
        series = stock.data[name].design()
        added_precision = _by_year(self.data[name].precision) if name in self.data else {}
        if not added_precision:
            return series
        years = np.arange(stock.first_year, stock.last_year + 2)
        years = years[taken_in(population, series, years)]
        precision = dict(zip(years.tolist(), series.precision_in(years).tolist(), strict=True))
        return series.model_copy(update={"precision": _as_values(precision | added_precision)})

    def reported_catches(
        self, population: Population, replayed: FishedYear
    ) -> Iterator[tuple[str, dict[int, Array]]]:
        """Yield the name of each series that reports the recent catches, and its values by year."""
        stock = population.stock
        for fleet_name, fleet in stock.fleets.items():
            catches = self.catches if fleet.directed else _by_year(self.bycatch.get(fleet_name))
            if not catches:
                continue
            years = np.array(sorted(catches))
            for name, series in _catch_series(stock, fleet_name).items():
                expected = replayed.predicted(population, series)
                # A series that lists its years, as a real one does, lists only the fitted ones.
                years_taken = years[series.taken_in(years, stock.last_year)].tolist()
                yield name, {year: expected[year - stock.first_year] for year in years_taken}


def _catch_series(stock: Stock, fleet: str) -> dict[str, Sampling]:
    """Return the series of a fleet's landed biomass, or else all the series of its totals."""
    totals = {
        name: series for name, series in stock.data.items() if series.source == fleet and series.cv
    }
    landings = {
        name: series
        for name, series in totals.items()
        if series.catch == "retained" and series.measure == "biomass"
    }
    return landings or totals


def _require_within(catch_years: Collection[int], given: Values | None, *keys: str) -> None:
    """Refuse the setting at `keys` if it has a value for a year that has no catch."""
    other_years = [year for year in _by_year(given, *keys) if year not in catch_years]
    if other_years:
        raise mse.SettingError(keys, f"{min(other_years)} has no retained_catch or tac")


def _by_year(given: Values | None, *keys: str) -> dict[int, float]:
    """Return the values of the setting at `keys` by year, and refuse one that names no years."""
    if given is not None and given.labels is None:
        raise mse.SettingError(keys, "needs a value for each year, such as { 2025 = 1200 }")
    return given.by_year() if given else {}


def _as_values(by_year: Mapping[int, float]) -> Values | None:
    """Return values by year in the form that a setting holds, or None if there are none."""
    years = sorted(by_year)
    return Values(tuple(by_year[year] for year in years), tuple(years)) if years else None
