"""What follows from one set of a stock's parameters: its past, recruits and future rates."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

import mse
from mse import Array
from mse.population import Population, observed, replay, total
from mse.reference import Conditions, StockView, Trajectory
from mse_operating_models.structured.fished_year import FishedYear
from mse_operating_models.structured.known_catch import AddedYear, year_with_catches
from mse_operating_models.structured.parameter_sets import ParameterSet
from mse_operating_models.structured.recent import Recent
from mse_operating_models.structured.recruits import Recruits
from mse_operating_models.structured.robustness import Change, Implementation
from mse_operating_models.structured.today import Today

_NO_JUMP = 0.01  # a smaller relative change in the starting numbers needs no warning


class SurveyValue(NamedTuple):
    """One real observation of a survey index."""

    year: int
    value: float


class Dynamics:
    """The true stock's past, and the rules by which it moves on, under one set of parameters.

    All replicates share one, unless parameters are drawn or follow a random walk. Then a replicate
    that runs alone has its own, and `streams` are that replicate's random numbers.
    """

    past: Trajectory  # to the start of the first projected year, with the `recent` years
    replayed: FishedYear  # the same years season by season, and then one unfished year
    first_view: StockView  # at the start of the first projected year
    jump: float | None = None  # biomass after `today` over that before it, if the data miss it

    def __init__(
        self,
        population: Population,
        parameters: ParameterSet,
        changes: Mapping[str, Change],
        recent: Recent,
        today: Today | None,
        implementation: Implementation,
        streams: mse.Streams | None = None,
    ) -> None:
        self.population = population
        self.implementation = implementation
        self._values = parameters.values
        self._fitted_factors = parameters.factors
        self._changes = changes
        self._recent = recent
        self._streams = streams
        self._start_year = population.stock.start_year()
        self._known_conditions: dict[tuple[float, ...], Conditions] = {}

        self._replay(parameters.recruitment, parameters.capture_rates)
        # Future recruitment and the usual bycatch rest on the fitted years alone.
        self.recruits = Recruits(self.past)
        self._usual_capture_rates = self.past.recent_rates(self.past.end)
        self._add_recent_years()
        if population.stock.recruitment.curve:
            self.past = replace(self.past, unfished_recruitment=self.recruits.level)
        self.first_view = self.past.view(self._start_year)
        if today:
            self._replace_start(today)

    # The past

    def _replay(self, recruitment: Array, capture_rates: Array) -> None:
        """Set `past` and `replayed`, by running the stock through years with these values."""
        # One year more, unfished, for the survey with which the next year opens.
        padded_recruitment = np.pad(recruitment, (0, 1))
        padded_rates = np.pad(capture_rates, ((0, 1), (0, 0)))
        later_years = len(padded_rates) - len(self._fitted_factors)
        factors = np.pad(self._fitted_factors, ((0, later_years), (0, 0)), constant_values=1.0)
        population, values = self.population, self._values
        rates, path = replay(population, values, padded_rates, padded_recruitment, factors)
        years = population.stock.first_year + np.arange(len(padded_rates))
        self.replayed = FishedYear(rates, path, padded_rates, years)
        numbers = path.moments[0].copy()
        self.past = Trajectory(
            population, values, numbers, capture_rates, recruitment, factors=factors[:-1]
        )

    def _add_recent_years(self) -> None:
        """Lengthen the past, one year at a time, with the catches taken since the fit."""
        for year in range(self.past.end, self._start_year):
            added = self._recent_year(year)
            self._replay(
                np.append(self.past.recruitment, added.recruitment),
                np.vstack([self.past.capture_rates, added.capture_rates]),
            )
            if self._recent.recruitment and year in self._recent.recruitment.by_year():
                self.recruits.go_on_from(self.past)

    def _recent_year(self, year: int) -> AddedYear:
        """Find the recruitment and capture rates of `year`, which follows the end of the past."""
        usual = Conditions(self.population, self.past.rates_in(year), self._usual_capture_rates)
        try:
            return year_with_catches(
                retained=self._recent.catches[year],
                bycatch=self._recent.bycatch_in(year),
                year=year,
                usual=usual,
                numbers=self.past.numbers[-1:],
                recruits_at=partial(self._recent_recruits, year),
            )
        except mse.SettingError as error:
            cause = f"in {year}, {error.cause}; are the catches in tonnes?"
            raise mse.SettingError(["recent", *error.keys], cause) from None

    def _recent_recruits(self, year: int, conditions: Conditions, f: Array) -> Array:
        """Return a recent year's recruits: as given, or else as expected at the rate `f`."""
        given = self._recent.recruitment.by_year() if self._recent.recruitment else {}
        if year in given:
            return np.array([given[year]])
        mean = np.array([self.recruits.expected_draw(year)])
        parents = self.recruits.parents_after(self.past)
        return self.recruits.allowed(mean, parents, conditions, self.past.numbers[-1:], f)

    def _replace_start(self, today: Today) -> None:
        """Start the projection from the numbers that `today` sets, and note any jump."""
        before = self.first_view
        try:
            after = today.applied(before, self._latest_misfit)
        except mse.SettingError as error:
            raise error.under("today") from None
        self.first_view = after
        # The survey that opens the first projected year sees the new numbers.
        opening_numbers = self.replayed.path.moments[0]
        opening_numbers[-1] = after.numbers[0]
        # A start that is moved to meet a real survey is no news to those who have that survey.
        if today.survey or np.allclose(after.numbers, before.numbers, rtol=_NO_JUMP, atol=0):
            return
        weight = before.rates.weight
        self.jump = mse.ratio(total(after.numbers, weight), total(before.numbers, weight)).item()

    def latest_survey(self, name: str) -> SurveyValue | None:
        """Return the latest real value of a series, or None if it is no index or has none."""
        stock = self.population.stock
        series = stock.data.get(name)
        if not (series and series.cv and series.source in stock.surveys):
            return None
        values = observed(self.population, name) if series.observed else {}
        values |= self._recent.observations(self.population, name)
        if not values:
            return None
        year = max(values)
        return SurveyValue(year, float(values[year]))

    def misfit(self, name: str, seen: SurveyValue) -> float:
        """Return a real value of the index called `name`, over what the true stock would give."""
        stock = self.population.stock
        expected = self.replayed.predicted(self.population, stock.data[name])
        return float(mse.ratio(seen.value, expected[seen.year - stock.first_year]))

    def _latest_misfit(self, name: str) -> float:
        """Return the `misfit` of an index's latest real value, and refuse any other series."""
        latest = self.latest_survey(name)
        if latest is None:
            raise mse.SettingError(["survey"], f"{name!r} is no survey index with real values")
        return self.misfit(name, latest)

    @cached_property
    def reference_recruitment(self) -> Array:
        """The past recruitments whose mean scales the reference points, such as B35."""
        return self.past.reference_recruitment(self._start_year)

    # The rates of projected years

    def conditions(self, year: int, seen_in: int | None = None) -> Conditions:
        """Return a projected year's rates, with its gear and the scenario's changes applied.

        With `seen_in`, random walks stay where they were in that earlier year, and what is
        resampled is at its mean.
        """
        period = self.population.period_of(year)
        factors = self._factors(year, seen_in)
        drawn_years = {} if seen_in else self._resampled_years(year)
        # Years with the same rates share one object, so its reference points are found once.
        key = (period, *factors, *drawn_years.values())
        if key not in self._known_conditions:
            values = self._changed_values(factors)
            for path, drawn_year in drawn_years.items():
                values = self.population.with_curves_of(drawn_year, path, values)
            rates = self.population.rates_in(values, period)
            self._remember(key, self._usual_conditions.with_rates(rates))
        return self._known_conditions[key]

    def _resampled_years(self, year: int) -> dict[str, int]:
        """Return the past year whose curves each resampled process has in a projected year.

        Processes with the same span take the same year. The first projected year has their means,
        since its opening survey and its reference points are shared with the history.
        """
        if self._streams is None or year <= self._start_year:
            return {}
        drawn_years = {}
        for path, (first, last) in self.population.stock.resampled.items():
            (uniform,) = self._streams.uniform(f"resampled/{first}-{last}", year)
            drawn_years[path] = first + int(uniform * (last - first + 1))
        return drawn_years

    def _remember(self, key: tuple[float, ...], conditions: Conditions) -> None:
        self._known_conditions[key] = conditions

    @cached_property
    def _usual_conditions(self) -> Conditions:
        return self.past.conditions(self._start_year, self._usual_capture_rates)

    def values_in(self, year: int) -> Array:
        """Return the parameter vector of a projected year, with the scenario's changes applied."""
        return self._changed_values(self._factors(year))

    def _factors(self, year: int, seen_in: int | None = None) -> list[float]:
        return [
            change.factor(name, self._start_year, year, self._streams, seen_in)
            for name, change in self._changes.items()
        ]

    def _changed_values(self, factors: list[float]) -> Array:
        """Return the parameters with each change's factor applied."""
        return self._changed(self._values, factors) if factors else self._values

    def _changed(self, unchanged: Array, factors: list[float]) -> Array:
        """Return a parameter vector with each change's factor applied. Shares stop at 1."""
        values = unchanged.copy()
        for positions, factor in zip(self._changed_positions, factors, strict=True):
            values[positions] *= factor
        derived = self.population.derived
        named = list(derived.named.values())
        if (values[named] != unchanged[named]).any():
            # The formulas follow their named parameters, and then take any factor of their own.
            values = derived.applied(values)
            for positions, factor in zip(self._changed_positions, factors, strict=True):
                values[[position for position in positions if position in derived.formulas]] *= (
                    factor
                )
        return np.where(self._is_share, values.clip(max=1), values)

    @cached_property
    def _is_share(self) -> Array:
        return np.asarray(np.array(self.population.parameters.links) == "logit")

    @cached_property
    def _changed_positions(self) -> list[list[int]]:
        """For each change, the positions in the parameter vector that it multiplies."""
        return [self._positions_of(change.parameter) for change in self._changes.values()]

    def _positions_of(self, pattern: str) -> list[int]:
        """Find the parameters that match, and those of any new gear that takes their place."""
        parameters = self.population.parameters
        positions = parameters.matching(pattern)
        for gear_pattern in (f"gear.{pattern}", f"gear.{pattern}.*"):
            with contextlib.suppress(mse.InputError):  # no new gear matches
                return positions + parameters.matching(gear_pattern)
        return positions
