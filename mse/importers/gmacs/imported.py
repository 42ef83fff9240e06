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
from mse.importers.gmacs.projection_file import Span
from mse.importers.gmacs.sources import Fleet, Sources, Survey, Table, season_name
from mse.importers.gmacs.stock_parts import (
    Units,
    by_group,
    curve,
    discard_mortality,
    filled_forward,
    steps,
)
from mse.population.structure import stages_of

_MOST_STEPS_ESTIMATED = 4  # a selectivity that changes more often stays as GMACS has it
_ROUNDING = 1e-12  # the mean of equal values may differ from them by this


class _Selectivity(NamedTuple):
    """A selectivity that is kept within 1, as a stock's must be."""

    table: Table  # by sex, or under `all`
    factors: Array  # by sex: what it was divided by, which must multiply the rate or catchability


class _ProjectedFleet(NamedTuple):
    """What a fleet does in the projection. Each is (sex, size)."""

    capture: Array  # its selectivity
    retention: Array
    discard_mortality: Array


def _then(history: Array, projected: Array) -> Array:
    """Append the projection's value to a history, whose first axis is the year.

    Where it differs from the last year's only by rounding, it repeats that year's exactly.
    """
    last = history[-1]
    projected = np.where(abs(projected - last) < _ROUNDING, last, projected)
    return np.concatenate([history, projected[None]])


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
            "molt_probability": self._by_sex(self._then_growth_year(run.molting.clip(0, 1))),
            "maturity": self._by_sex(self._then_growth_year(run.maturity.clip(0, 1))),
            "recruitment": self._recruitment(recruit_sizes),
            **self._initial_numbers(first_numbers * self.units.to_millions),
            "fleets": {name: self._fleet(name) for name in self.sources.fleets},
            "surveys": {name: self._survey(name) for name in self.sources.surveys},
            "data": {name: series.table for name, series in self.sources.series.items()},
            "max_f": min(max(10.0, round(3 * fmsy)), 1000),
        }
        if model["molt_probability"] == {"all": 1.0}:
            del model["molt_probability"]
        idle = self._idle_bycatch(model["fleets"])
        if idle:
            model["reference"]["spr_without"] = idle
            self.cautions.append(
                f"As in GMACS, F35 leaves out the bycatch of {', '.join(idle)}, which had no catch "
                f"in {projection.growth_year}, the year of growth. It is still taken; to count it, "
                "remove reference.spr_without."
            )
        return model | {"priors": self._priors}

    def _mean(self, history: Array, span: Span) -> Array:
        """Return the mean of a history, whose first axis is the year, over a span of years."""
        first_row = span.first - self.years[0]
        last_row = span.last - self.years[0]
        return np.asarray(history[first_row : last_row + 1].mean(axis=0))

    def _then_mean(self, history: Array, span: Span) -> Array:
        """Append to a history its mean over a span of years, as the projection's value."""
        return _then(history, self._mean(history, span))

    def _then_growth_year(self, history: Array) -> Array:
        """Append to a history its value in the year from which projections take their growth."""
        year = self.run.projection.growth_year
        return self._then_mean(history, Span(year, year))

    def _by_sex(self, values: Array) -> Table:
        """Write values by (year, sex, size) as a curve for each sex, or one for all if alike."""
        curves = {
            sex: curve(self.years, values[:, sex_index])
            for sex_index, sex in enumerate(self.data.sexes)
        }
        return by_group(curves)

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

    def _idle_bycatch(self, fleets: Table) -> list[str]:
        """Return the bycatch fleets, among the stock's `fleets`, that GMACS leaves out of F35.

        They have a mean F above 0, but no catch row in the projection's year of growth.
        """
        projection = self.run.projection
        if projection.tier != 3:
            return []
        rows = [row for row in self.data.catches if row.year == projection.growth_year]
        fishing_then = {Fleet(row.fleet, row.season) for row in rows}
        mean_f = self._mean(self.run.f, projection.bycatch)  # (sex, fleet, season)
        return [
            name
            for name, fleet in self.sources.fleets.items()
            if not fleets[name]["directed"]
            and fleet not in fishing_then
            and mean_f[:, fleet.fleet, fleet.season].any()
        ]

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
            by_sex = self._then_mean(recruits, span)
            males = by_sex[:, 0]
            table["male_share"] = steps(self.years, ratio(males, by_sex.sum(axis=1)))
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
        table = self._by_sex(scaled.clip(0, 1))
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
        dying_if_open = discard_mortality(self.data, fleet)
        projected = self._projected_fleet(capture, retention, np.nan_to_num(dying_if_open))
        dying = filled_forward(dying_if_open)
        goes_on = run.fishes_later[season, fleet]
        directed = bool(run.projection.directed[fleet] and goes_on)
        if directed:
            self._caution_of_discards(name, projected.discard_mortality, latest=dying[-1])
        selectivity = self._selectivity(
            f"fleets.{name}",
            _then(capture, projected.capture),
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

        retained = self._by_sex(_then(retention, projected.retention.clip(0, 1)))
        dying_by_size = dying[:, None, None] * np.ones_like(capture)
        handling = self._by_sex(_then(dying_by_size, projected.discard_mortality.clip(0, 1)))
        return {
            "season": season_name(season),
            "directed": directed,
            "capture_rate": dict(zip(self.data.years, rates, strict=True)),
            "selectivity": selectivity.table,
            "relative_rate": {sex: rate for sex, rate in relative_rates.items() if rate != 1},
            "retention": {group: share for group, share in retained.items() if share != 0},
            "handling_mortality": handling.get("all", handling),
        }

    def _projected_fleet(self, capture: Array, retention: Array, dying: Array) -> _ProjectedFleet:
        """Return the curves with which a fleet catches and kills as in GMACS's projections.

        `capture` (s) and `retention` (r) are (year, sex, size). `dying` (d) is each year's discard
        mortality, and 0 in a closed year. GMACS averages s and s (r + (1 - r) d) over some years.
        The same follows from these, where a mean of r or d stands in if the divisor is 0:

            s' = mean(s)
            r' = 1 - mean(s (1 - r)) / mean(s)
            d' = mean(s (1 - r) d) / mean(s (1 - r))
        """
        span = self.run.projection.selectivity
        discarded = capture * (1 - retention)
        mean_capture = self._mean(capture, span)
        mean_discarded = self._mean(discarded, span)
        mean_dead = self._mean(discarded * dying[:, None, None], span)
        projected_retention = np.where(
            mean_capture > 0, 1 - ratio(mean_discarded, mean_capture), self._mean(retention, span)
        )
        projected_dying = np.where(
            mean_discarded > 0, ratio(mean_dead, mean_discarded), self._mean(dying, span)
        )
        # Values that differ only by rounding are made equal, so that the study has one number.
        if np.ptp(projected_dying) > 1e-9:
            projected_dying = projected_dying.round(10)
        else:
            projected_dying = np.full_like(projected_dying, projected_dying.max().round(10))
        return _ProjectedFleet(mean_capture, projected_retention, projected_dying)

    def _caution_of_discards(self, name: str, projected: Array, latest: float) -> None:
        """Add a caution if a fleet's projected discard mortality differs from its latest."""
        if np.allclose(projected, latest):
            return
        span = self.run.projection.selectivity
        self.cautions.append(
            f"GMACS's reference points let {projected.mean():.3g} of the discards of {name} "
            f"die, not the latest {latest:g}: it averages over {span.first}-{span.last}, and "
            "counts a closed year as 0. The projection does the same; to change that, edit "
            f"its handling_mortality for {self.years[-1]}."
        )

    def _survey(self, name: str) -> Table:
        """Return one entry of the stock's `surveys`. Its last year's values go on."""
        run, survey = self.run, self.sources.surveys[name]
        seen = run.capture[:, :, survey.fleet]  # (year, sex, size)
        if survey.with_retention:
            seen = seen * run.retention[:, :, survey.fleet]
        selectivity = self._selectivity(
            f"surveys.{name}", _then(seen, seen[-1]), estimated=self._has_fitted_sizes(name)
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
