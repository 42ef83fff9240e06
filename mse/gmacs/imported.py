"""A fitted GMACS run as a stock. From the year after its last, the conditions are those that its
projection file sets for the reference points."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mse.arrays import Array, ratio
from mse.gmacs import stock_parts
from mse.gmacs.printed import Printed
from mse.gmacs.projection_file import Span
from mse.gmacs.sources import Sources, Table, season_name
from mse.gmacs.stock_parts import Units, by_group, carried, curve, discard_mortality, steps
from mse.population.structure import stages_of

_MOST_STEPS_ESTIMATED = 4  # a selectivity that changes more often stays as GMACS has it
_ROUNDING = 1e-12  # the mean of equal values may differ from them by this


class Importer:
    def __init__(self, run: Printed, units: Units) -> None:
        self.run, self.data, self.units, self.sources = run, run.data, units, Sources(run.data)
        self.years = range(run.data.years[0], run.data.years.stop + 1)
        self.cautions: list[str] = []
        self._priors: Table = {}

    def _mean(self, values: Array, span: Span) -> Array:
        return np.asarray(
            values[span[0] - self.years[0] : span[1] - self.years[0] + 1].mean(axis=0)
        )

    def _then(self, values: Array, later: Array) -> Array:
        """The history, and the projection's value after it."""
        later = np.where(abs(later - values[-1]) < _ROUNDING, values[-1], later)
        return np.concatenate([values, later[None]])

    def _averaged(self, values: Array, span: Span) -> Array:
        return self._then(values, self._mean(values, span))

    def _of_growth_year(self, values: Array) -> Array:
        return self._averaged(values, (self.run.projection.growth_year,) * 2)

    def _by_sex(self, values: Array) -> Table:
        """From (year, sex, size)."""
        sexes = enumerate(self.data.sexes)
        return by_group({sex: curve(self.years, values[:, at]) for at, sex in sexes})

    def _by_state(self, values: Array, write: Any) -> Table:
        """From (year, sex, maturity, size)."""
        table = {}
        for at, sex in enumerate(self.data.sexes):
            own = values[:, at]
            if (own == own[:, :1]).all():
                table[sex] = write(self.years, own[:, 0])
            else:
                table[f"mature_{sex}"], table[f"immature_{sex}"] = (
                    write(self.years, own[:, state]) for state in (0, 1)
                )
        return table

    def model(
        self, growth: Array, recruit_sizes: Sequence[Array], first_numbers: Array, fmsy: float = 0
    ) -> Table:
        """`growth` is (year, sex, from, to); `first_numbers` is (sex, stage, size).

        The highest fishing rate is set well above `fmsy`.
        """
        run, data, projection = self.run, self.data, self.run.projection
        self.cautions, self._priors = [], {}
        shares = self._averaged(run.shares, projection.shares)
        model = stock_parts.outline(data, projection, shares, run.base_mortality)
        mortality = self._by_state(self._averaged(run.mortality, projection.mortality), curve)
        growth = self._of_growth_year(growth)
        model |= {
            "natural_mortality": {
                group: self._scaled(f"natural_mortality.{group}", own, 0.15)
                for group, own in mortality.items()
            },
            "weight": self._by_state(self._of_growth_year(run.weight) * self.units.to_kg, steps),
            "growth": {
                sex: {"name": "matrix", "rows": steps(self.years, growth[:, at])}
                for at, sex in enumerate(data.sexes)
            },
            "molt_probability": self._by_sex(self._of_growth_year(run.molting.clip(0, 1))),
            "maturity": self._by_sex(self._of_growth_year(run.maturity.clip(0, 1))),
            "recruitment": self._recruitment(recruit_sizes),
            **self._initial_numbers(first_numbers * self.units.to_millions),
            "fleets": {name: self._fleet(name) for name in self.sources.fleets},
            "surveys": {name: self._survey(name) for name in self.sources.surveys},
            "data": {name: series.table for name, series in self.sources.series.items()},
            "max_f": min(max(10.0, round(3 * fmsy)), 1000),
        }
        if model["molt_probability"] == {"all": 1.0}:
            del model["molt_probability"]
        if idle := self._idle_bycatch(model["fleets"]):
            model["reference"]["spr_without"] = idle
            self.cautions.append(
                f"As in GMACS, F35 leaves out the bycatch of {', '.join(idle)}, which had no catch "
                f"in {projection.growth_year}, the year of growth. It is still taken; to count it, "
                "remove reference.spr_without."
            )
        return model | {"priors": self._priors}

    def _idle_bycatch(self, fleets: Table) -> list[str]:
        """Fleets with a mean F that GMACS's F35 ignores, having no catch row in the growth year."""
        projection = self.run.projection
        if projection.tier != 3:
            return []
        rows = [row for row in self.data.catches if row.year == projection.growth_year]
        fishing = {(row.fleet, row.season) for row in rows}
        mean_f = self._mean(self.run.f, projection.bycatch)
        return [
            name
            for name, (fleet, season) in self.sources.fleets.items()
            if not fleets[name]["directed"]
            and (fleet, season) not in fishing
            and mean_f[:, fleet, season].any()
        ]

    def _scaled(self, key: str, values: Any, sd: float) -> Table:
        """A curve whose level the assessment estimates, while its shape and history are known."""
        self._priors[f"{key}.multiplier"] = {"sd": sd}
        first = next(iter(values.values())) if isinstance(values, dict) else values
        return (
            {"name": "by_size", "values": values} if isinstance(first, list) else {"value": values}
        )

    def _recruitment(self, sizes: Sequence[Array]) -> Table:
        recruits, span = self.run.recruits, self.run.projection.recruitment
        table = {
            "history": dict(
                zip(self.data.years, recruits.sum(axis=1) * self.units.to_millions, strict=True)
            ),
            "sizes": by_group(
                {sex: own.tolist() for sex, own in zip(self.data.sexes, sizes, strict=True)}
            ),
            "future": {"name": "resample", "years": list(span)},
        }
        if len(self.data.sexes) == 2:
            extended = self._averaged(recruits, span)
            table["male_share"] = steps(self.years, ratio(extended[:, 0], extended.sum(axis=1)))
        return table

    def _initial_numbers(self, numbers: Array) -> Table:
        tables: Table = {"initial_numbers": {}, "initial_old_shells": {}}
        data = self.data
        stages = stages_of(terminal_molt=data.maturities == 2, shell_condition=data.shells == 2)
        for sex, by_stage in zip(data.sexes, numbers, strict=True):
            for stage, own in zip(stages, by_stage, strict=True):
                key = "initial_old_shells" if stage.shell == "old" else "initial_numbers"
                group = "_".join(filter(None, (stage.maturity, sex)))
                if own.any():
                    tables[key][group] = self._scaled(f"{key}.{group}", own.tolist(), 0.5)
        return tables

    def _selectivity(self, key: str, values: Array, *, estimated: bool) -> tuple[Table, Array]:
        """A table by group, and by sex the factor that was taken out to keep it within 1."""
        factors = np.maximum(values.max(axis=(0, 2)), 1)
        factors[factors < 1 + 1e-6] = 1
        table = self._by_sex((values / factors[:, None]).clip(0, 1))
        for group, own in table.items() if estimated else ():
            if not isinstance(own, dict) or len(own) <= _MOST_STEPS_ESTIMATED:
                self._priors[f"{key}.selectivity.{group}"] = {"sd": 0.3}
        return table, factors

    def _is_measured(self, source: str) -> bool:
        series = self.sources.series.values()
        fitted = [one for one in series if one.kind == "sizes" and one.rows[0].weight]
        return any(one.table["source"] == source for one in fitted)

    def _fleet(self, name: str) -> Table:
        run, (fleet, season), span = (
            self.run,
            self.sources.fleets[name],
            self.run.projection.selectivity,
        )
        capture, retention = run.capture[:, :, fleet], run.retention[:, :, fleet].clip(0, 1)
        dying, goes_on = discard_mortality(self.data, fleet), run.fishes_later[season, fleet]
        # GMACS averages s and s (r + (1 - r) d), with d = 0 in a closed year. These give the same.
        discarded = capture * (1 - retention)
        later_capture, later_discarded = self._mean(capture, span), self._mean(discarded, span)
        later_dead = self._mean(discarded * np.nan_to_num(dying)[:, None, None], span)
        later_dying = np.where(
            later_discarded > 0,
            ratio(later_dead, later_discarded),
            self._mean(np.nan_to_num(dying), span),
        )
        later_dying = (
            later_dying.round(10)
            if np.ptp(later_dying) > 1e-9
            else np.full_like(later_dying, later_dying.max().round(10))
        )
        later_retention = np.where(
            later_capture > 0,
            1 - ratio(later_discarded, later_capture),
            self._mean(retention, span),
        )
        dying = carried(dying)
        directed = bool(run.projection.directed[fleet] and goes_on)
        if directed and not np.allclose(later_dying, dying[-1]):
            self.cautions.append(
                f"GMACS's reference points let {later_dying.mean():.3g} of the discards of {name} "
                f"die, not the latest {dying[-1]:g}: it averages over {span[0]}-{span[1]}, and "
                "counts a closed year as 0. The projection does the same; to change that, edit "
                f"its handling_mortality for {self.years[-1]}."
            )
        selectivity, factors = self._selectivity(
            f"fleets.{name}",
            self._then(capture, later_capture),
            estimated=directed and self._is_measured(name),
        )
        by_sex = run.f[:, :, fleet, season]
        rates = np.where(by_sex[:, 0] > 0, by_sex[:, 0], by_sex[:, -1])
        relative = np.where(rates[:, None] > 0, ratio(by_sex, rates[:, None]), np.nan)
        later = np.array([1, run.female_ratios[fleet]])[: len(factors)] * goes_on
        relative = np.vstack([relative, later]) * factors
        kept = self._by_sex(self._then(retention, later_retention.clip(0, 1)))
        handling = self._by_sex(
            self._then(dying[:, None, None] * np.ones_like(capture), later_dying.clip(0, 1))
        )
        return {
            "season": season_name(season),
            "directed": directed,
            "capture_rate": dict(zip(self.data.years, rates, strict=True)),
            "selectivity": selectivity,
            "relative_rate": {
                sex: own
                for at, sex in enumerate(self.data.sexes)
                if (own := steps(self.years, carried(relative[:, at]))) != 1
            },
            "retention": {group: own for group, own in kept.items() if own != 0},
            "handling_mortality": handling.get("all", handling),
        }

    def _survey(self, name: str) -> Table:
        run, survey = self.run, self.sources.surveys[name]
        seen = run.capture[:, :, survey.fleet]
        if survey.with_retention:
            seen = seen * run.retention[:, :, survey.fleet]
        selectivity, factors = self._selectivity(
            f"surveys.{name}", self._then(seen, seen[-1]), estimated=self._is_measured(name)
        )
        q = np.full((len(self.years), len(factors)), np.nan)
        for row, own in zip(self.data.indices, run.catchability, strict=True):
            if row in survey.rows:
                for sex in self.sources.sexes_of(row):
                    q[row.year - self.years[0], self.data.sexes.index(sex)] = own
        catchability = by_group(
            {
                sex: steps(self.years, np.nan_to_num(carried(q[:, at]), nan=1) * factors[at])
                for at, sex in enumerate(self.data.sexes)
            }
        )
        return {
            "season": season_name(survey.season),
            "catchability": {
                group: self._scaled(f"surveys.{name}.catchability.{group}", own, 0.3)
                for group, own in catchability.items()
            },
            "selectivity": selectivity,
        }
