"""Describes a fitted GMACS run as a stock, in the tables of a study's `[model]`.

From the year after the run's last, the conditions are those that its projection file sets for the
reference points.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mse.common.arrays import Array, ratio
from mse.importers.gmacs import stock_parts
from mse.importers.gmacs.printed import Printed
from mse.importers.gmacs.projected import (
    by_sex,
    discard_caution,
    highest_rate,
    leave_out_idle_bycatch,
    mean_over,
    projected_fleet,
    then,
)
from mse.importers.gmacs.projection_file import Span
from mse.importers.gmacs.sources import Sources, Survey, Table, season_name
from mse.importers.gmacs.stock_parts import (
    Units,
    by_group,
    curve,
    filled_forward,
    steps,
)
from mse.population.structure import stages_of

_MOST_STEPS_ESTIMATED = 4  # a selectivity that changes more often stays as GMACS has it


class _Selectivity(NamedTuple):
    """A selectivity that is kept within 1, as a stock's must be."""

    table: Table  # by sex, or under `all`
    factors: Array  # by sex: what it was divided by, which must multiply the rate or catchability


class Importer:
    """Builds the `[model]` table of a study from what a GMACS run printed.

    `years` are the run's and the first projected year, whose conditions then go on. After `model`,
    `cautions` holds the sentences that a user should be warned with.
    """

    def __init__(self, run: Printed, units: Units) -> None:
        self.run = run
        self.data = run.data
        self.units = units
        self.sources = Sources(run.data)
        self.years = range(run.data.years[0], run.data.years.stop + 1)
        self.cautions: list[str] = []
        self._priors: Table = {}

    def model(
        self, growth: Array, recruit_sizes: Sequence[Array], first_numbers: Array, fmsy: float = 0
    ) -> Table:
        """Return the stock's table, given the things that GMACS does not print.

        `growth` is (year, sex, from, to), and `recruit_sizes` each sex's shares by size.
        `first_numbers` is (sex, stage, size) at the first year's start, in the run's unit.
        The highest fishing rate is set well above `fmsy`.
        """
        run, data, projection = self.run, self.data, self.run.projection
        self.cautions = []
        self._priors = {}
        shares = self._then_mean(run.shares, projection.shares)
        mortality = self._by_state(self._then_mean(run.mortality, projection.mortality), curve)
        growth = self._then_growth_year(growth)
        weight_kg = self._then_growth_year(run.weight) * self.units.to_kg
        model = stock_parts.outline(data, projection, shares, run.base_mortality)
        model |= {
            "natural_mortality": {
                group: self._with_estimated_level(f"natural_mortality.{group}", values, sd=0.15)
                for group, values in mortality.items()
            },
            "weight": self._by_state(weight_kg, steps),
            "growth": {
                sex: {"name": "matrix", "rows": steps(self.years, growth[:, sex_index])}
                for sex_index, sex in enumerate(data.sexes)
            },
            "molt_probability": by_sex(self._then_growth_year(run.molting.clip(0, 1)), data),
            "maturity": by_sex(self._then_growth_year(run.maturity.clip(0, 1)), data),
            "recruitment": self._recruitment(recruit_sizes),
            **self._initial_numbers(first_numbers * self.units.to_millions),
            "fleets": {name: self._fleet(name) for name in self.sources.fleets},
            "surveys": {name: self._survey(name) for name in self.sources.surveys},
            "data": {name: series.table for name, series in self.sources.series.items()},
            "max_f": highest_rate(fmsy),
        }
        if model["molt_probability"] == {"all": 1.0}:
            del model["molt_probability"]
        self.cautions += leave_out_idle_bycatch(model, self.sources, projection)
        return model | {"priors": self._priors}

    def _then_mean(self, history: Array, span: Span) -> Array:
        """Append to a history its mean over a span of years, as the projection's value."""
        return then(history, mean_over(history, span, self.data))

    def _then_growth_year(self, history: Array) -> Array:
        """Append to a history its value in the year from which projections take their growth."""
        year = self.run.projection.growth_year
        return self._then_mean(history, Span(year, year))

    def _by_state(self, values: Array, write: Callable[[Sequence[int], Array], Any]) -> Table:
        """Write values by (year, sex, maturity, size) for each sex, split by maturity if need be.

        `write` turns the years, and one group's values by (year, size), into a study's value.
        """
        table = {}
        for sex_index, sex in enumerate(self.data.sexes):
            by_state = values[:, sex_index]
            states_are_alike = (by_state == by_state[:, :1]).all()
            if states_are_alike:
                table[sex] = write(self.years, by_state[:, 0])
            else:
                table[f"mature_{sex}"] = write(self.years, by_state[:, 0])
                table[f"immature_{sex}"] = write(self.years, by_state[:, 1])
        return table

    def _with_estimated_level(self, key: str, values: Any, sd: float) -> Table:
        """Return the stock's curve `key`, with a prior that lets an assessment estimate its level.

        Its shape and its changes over time stay known. `values` is a number, a list by size, or a
        table of either by year, and `sd` is that of the prior on the curve's multiplier.
        """
        self._priors[f"{key}.multiplier"] = {"sd": sd}
        first_value = next(iter(values.values())) if isinstance(values, dict) else values
        if isinstance(first_value, list):
            return {"name": "by_size", "values": values}
        return {"value": values}

    def _recruitment(self, sizes: Sequence[Array]) -> Table:
        """Return the stock's `recruitment`. `sizes` holds each sex's shares of recruits by size."""
        recruits, span = self.run.recruits, self.run.projection.recruitment
        millions = recruits.sum(axis=1) * self.units.to_millions
        sizes_by_sex = {
            sex: shares.tolist() for sex, shares in zip(self.data.sexes, sizes, strict=True)
        }
        table = {
            "history": dict(zip(self.data.years, millions, strict=True)),
            "sizes": by_group(sizes_by_sex),
            "future": {"name": "resample", "years": list(span)},
        }
        if len(self.data.sexes) == 2:
            of_each_sex = self._then_mean(recruits, span)
            males = of_each_sex[:, 0]
            table["male_share"] = steps(self.years, ratio(males, of_each_sex.sum(axis=1)))
        return table

    def _initial_numbers(self, numbers: Array) -> Table:
        """Return `initial_numbers` and `initial_old_shells` from millions by (sex, stage, size)."""
        tables: Table = {"initial_numbers": {}, "initial_old_shells": {}}
        data = self.data
        stages = stages_of(terminal_molt=data.maturities == 2, shell_condition=data.shells == 2)
        for sex, by_stage in zip(data.sexes, numbers, strict=True):
            for stage, by_size in zip(stages, by_stage, strict=True):
                if not by_size.any():
                    continue
                key = "initial_old_shells" if stage.shell == "old" else "initial_numbers"
                group = f"{stage.maturity}_{sex}" if stage.maturity else sex
                tables[key][group] = self._with_estimated_level(
                    f"{key}.{group}", by_size.tolist(), sd=0.5
                )
        return tables

    def _selectivity(self, key: str, values: Array, *, estimated: bool) -> _Selectivity:
        """Scale a selectivity by (year, sex, size) to at most 1, for the fleet or survey `key`.

        If it is to be `estimated`, each curve that changes only a few times gets a prior.
        """
        factors = np.maximum(values.max(axis=(0, 2)), 1)
        factors[factors < 1 + 1e-6] = 1  # so little above 1 is only rounding
        scaled = values / factors[:, None]
        table = by_sex(scaled.clip(0, 1), self.data)
        if estimated:
            for group, written in table.items():
                step_count = len(written) if isinstance(written, dict) else 1
                if step_count <= _MOST_STEPS_ESTIMATED:
                    self._priors[f"{key}.selectivity.{group}"] = {"sd": 0.3}
        return _Selectivity(table, factors)

    def _has_fitted_sizes(self, source: str) -> bool:
        """Whether GMACS fitted any size compositions of a fleet or survey."""
        return any(
            series.kind == "sizes" and series.is_fitted and series.table["source"] == source
            for series in self.sources.series.values()
        )

    def _fleet(self, name: str) -> Table:
        """Return one entry of the stock's `fleets`, with its history and its projected values."""
        run = self.run
        fleet, season = self.sources.fleets[name].fleet, self.sources.fleets[name].season
        capture = run.capture[:, :, fleet]  # this and the next: (year, sex, size)
        retention = run.retention[:, :, fleet].clip(0, 1)
        span = run.projection.selectivity
        projected = projected_fleet(self.data, span, fleet, capture, retention)
        goes_on = run.fishes_later[season, fleet]
        directed = bool(run.projection.directed[fleet] and goes_on)
        if directed:
            self.cautions += discard_caution(name, projected, span, self.data)
        selectivity = self._selectivity(
            f"fleets.{name}",
            then(capture, projected.capture),
            estimated=directed and self._has_fitted_sizes(name),
        )

        # The fleet's rate is that on males, or on females in a year when it takes no males.
        f_by_sex = run.f[:, :, fleet, season]
        male_f, female_f = f_by_sex[:, 0], f_by_sex[:, -1]
        rates = np.where(male_f > 0, male_f, female_f)
        past_ratios = np.where(rates[:, None] > 0, ratio(f_by_sex, rates[:, None]), np.nan)
        projected_ratios = [1, run.female_ratios[fleet]] if goes_on else [0, 0]
        ratios = np.vstack([past_ratios, projected_ratios[: len(self.data.sexes)]])
        ratios = ratios * selectivity.factors
        relative_rates = {
            sex: steps(self.years, filled_forward(ratios[:, sex_index]))
            for sex_index, sex in enumerate(self.data.sexes)
        }

        retained = by_sex(then(retention, projected.retention.clip(0, 1)), self.data)
        return {
            "season": season_name(season),
            "directed": directed,
            "capture_rate": dict(zip(self.data.years, rates, strict=True)),
            "selectivity": selectivity.table,
            "relative_rate": {sex: rate for sex, rate in relative_rates.items() if rate != 1},
            "retention": {group: share for group, share in retained.items() if share != 0},
            "handling_mortality": projected.handling_mortality,
        }

    def _survey(self, name: str) -> Table:
        """Return one entry of the stock's `surveys`. Its last year's values go on."""
        run, survey = self.run, self.sources.surveys[name]
        seen = run.capture[:, :, survey.fleet]  # (year, sex, size)
        if survey.with_retention:
            seen = seen * run.retention[:, :, survey.fleet]
        selectivity = self._selectivity(
            f"surveys.{name}", then(seen, seen[-1]), estimated=self._has_fitted_sizes(name)
        )
        catchability = {}
        for sex, factor in zip(self.data.sexes, selectivity.factors, strict=True):
            catchability[sex] = steps(self.years, self._yearly_catchability(survey, sex) * factor)
        return {
            "season": season_name(survey.season),
            "catchability": {
                group: self._with_estimated_level(f"surveys.{name}.catchability.{group}", q, sd=0.3)
                for group, q in by_group(catchability).items()
            },
            "selectivity": selectivity.table,
        }

    def _yearly_catchability(self, survey: Survey, sex: str) -> Array:
        """Return a survey's catchability of a sex in each year; 1 if it has no index of that sex.

        A year without an index has the catchability of the last one with.
        """
        by_year = np.full(len(self.years), np.nan)
        for row, q in zip(self.data.indices, self.run.catchability, strict=True):
            if row in survey.rows and sex in self.sources.sexes_of(row):
                by_year[row.year - self.years[0]] = q
        return np.nan_to_num(filled_forward(by_year), nan=1)
