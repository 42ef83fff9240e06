"""The years that have been observed since a stock was fitted (docs/today.md)."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

import mse
from mse import Array
from mse.population import (
    Population,
    Rates,
    Reads,
    Sampling,
    Tonnes,
    Values,
    YearPath,
    data_cautions,
    delay_of,
    predict,
    taken_in,
)

Replayed = tuple[Rates, YearPath, Array]  # with a row for each year, from the stock's first
_FAR = 3.0  # standard deviations


class RecentSeries(mse.Settings):
    """The keys of a data series that hold real values. A total may be written as just those."""

    observed: Tonnes | None = None
    observed_sizes: dict[str, Annotated[Values, Reads("log", "size")]] = {}
    precision: Annotated[Values, Reads("log", zero=False)] | None = None

    @model_validator(mode="wrap")
    @classmethod
    def _from_values(cls, given: Any, validate: Any) -> Any:
        if isinstance(given, Mapping) and any(key == "file" or key[:1].isdigit() for key in given):
            given = {"observed": given}
        return validate(given)

    def as_series(self, series: Sampling) -> Sampling:
        if (self.observed is None, not self.observed_sizes) != (not series.cv, bool(series.cv)):
            wanted = (
                "a total, so give observed" if series.cv else "by class, so give observed_sizes"
            )
            raise mse.InputError(f"this series is {wanted}, and nothing in its place")
        for key in ("observed", "precision"):
            _by_year(getattr(self, key), key)
        precision = _by_year(series.precision) | _by_year(self.precision)
        return series.model_copy(update={**dict(self), "precision": _values(precision)})


def _by_year(given: Values | None, *keys: str) -> dict[int, float]:
    if given is not None and given.labels is None:
        raise mse.SettingError(keys, "needs a value for each year, such as { 2025 = 1200 }")
    return given.by_year() if given else {}


def _values(by_year: Mapping[int, float]) -> Values | None:
    years = sorted(by_year)
    return Values(tuple(by_year[year] for year in years), tuple(years)) if years else None


class Recent(mse.Settings):
    """Catches drive the stock through these years; `data` are only handed to the estimators."""

    retained_catch: Tonnes | None = None
    tac: Tonnes | None = None
    bycatch: dict[str, Tonnes] = {}
    recruitment: Annotated[Values, Reads("log")] | None = None
    data: dict[str, RecentSeries] = {}

    @property
    def catches(self) -> dict[int, float]:
        """A TAC stands for a catch that is not yet known."""
        return _by_year(self.tac, "tac") | _by_year(self.retained_catch, "retained_catch")

    @model_validator(mode="after")
    def _are_for_the_same_years(self) -> Self:
        others = {("bycatch", name): own for name, own in self.bycatch.items()}
        years = self.catches.keys()
        for keys, given in (others | {("recruitment",): self.recruitment}).items():
            if extra := _by_year(given, *keys).keys() - years:
                raise mse.SettingError(keys, f"{min(extra)} has no retained_catch or tac")
        return self

    def check(self, population: Population) -> None:
        stock, years = population.stock, sorted(self.catches)
        for wanted, year in enumerate(years, stock.last_year + 1):
            key = "retained_catch" if year in _by_year(self.retained_catch) else "tac"
            if year < wanted:
                cause = f"{year} is in the model's own history, which ends in {stock.last_year}"
                raise mse.SettingError([key], cause)
            if year > wanted:
                cause = f"has no value for {wanted}; each year needs one, if only 0"
                raise mse.SettingError([key], cause)
        others = [name for name, fleet in stock.fleets.items() if not fleet.directed]
        for name in self.bycatch.keys() - others:
            cause = f"this is no bycatch fleet; the stock has: {', '.join(others) or 'none'}"
            raise mse.SettingError(["bycatch", name], cause)
        for name in self.data:
            self.observations(population, name)
            added = stock.data[name].model_copy(update=dict(self.data[name]))
            for caution in data_cautions(population, name, added):
                warnings.warn(caution, mse.StudyWarning, stacklevel=2)

    def observations(self, population: Population, name: str) -> dict[int, Array]:
        """The values that are given for one series."""
        stock = population.stock
        if name not in self.data:
            return {}
        try:
            if name not in stock.data:
                raise mse.InputError(f"this is no series; the stock has: {', '.join(stock.data)}")
            series = self.data[name].as_series(stock.data[name])
            series.check(population.structure, stock.fleets, stock.surveys)
            values = series.observations(population.structure)
            first = max(stock.last_year + 1, series.first_year or 0)
            last = min(stock.start_year() - delay_of(population, series), series.last_year or 9999)
            for year in (year for year in values if not first <= year <= last):
                raise mse.InputError(
                    f"{year} cannot be added: a value should be from {first} on, within the "
                    f"series' years, and known when the first TAC is set, in {stock.start_year()}"
                )
            if series.cv and series.source in stock.surveys and min(values.values()) <= 0:
                raise mse.InputError("an index should be above 0; leave out a year with no survey")
        except mse.SettingError as error:
            raise error.under("data", name) from None
        except mse.InputError as error:
            raise mse.SettingError(["data", name], str(error)) from None
        # A catch of 0 is a value, but a sample with no animals is none.
        return {year: value for year, value in values.items() if series.cv or value.any()}

    def design(self, population: Population, name: str) -> Sampling:
        """A series with no values, but with the precision of each year in which it was taken."""
        series, stock = population.stock.data[name].design(), population.stock
        if name not in self.data or not (added := _by_year(self.data[name].precision)):
            return series
        years = np.arange(stock.first_year, stock.last_year + 2)
        years = years[taken_in(population, series, years)]
        precision = dict(zip(years.tolist(), series.precision_in(years).tolist(), strict=True))
        return series.model_copy(update={"precision": _values(precision | added)})

    def reported_catches(
        self, population: Population, replayed: Replayed
    ) -> Iterator[tuple[str, dict[int, Array]]]:
        """The catches above, as the values of the series that report them."""
        stock = population.stock
        for fleet, about in stock.fleets.items():
            years = self.catches if about.directed else _by_year(self.bycatch.get(fleet))
            totals = {key: own for key, own in stock.data.items() if own.source == fleet and own.cv}
            landings = {
                key: own
                for key, own in totals.items()
                if (own.catch, own.measure) == ("retained", "biomass")
            }
            for name, series in (landings or totals).items() if years else ():
                expected, own = predict(population, series, *replayed), np.array(sorted(years))
                taken = own[taken_in(population, series, own)].tolist()
                yield name, {year: expected[year - stock.first_year] for year in taken}


def warn_of_misfit(
    population: Population, name: str, year: int, seen: float, replayed: Replayed
) -> None:
    series, first = population.stock.data[name], population.stock.first_year
    share = float(mse.ratio(seen, predict(population, series, *replayed)[year - first]))
    if share > 0 and abs(np.log(share)) > _FAR * series.log_sd:
        warnings.warn(
            f"{name} in {year} is {share:.2g} times what the operating model expects, and a survey "
            f'does not move the true stock. Set model.today.survey = "{name}", give the recent '
            "recruitment, or fit the stock again.",
            mse.StudyWarning,
            stacklevel=2,
        )
