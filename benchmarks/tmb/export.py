"""One year's Tanner crab fit, as the data of tanner.cpp."""

from typing import Any

import numpy as np

from mse.assessment.problem import Problem

SEXES = ("male", "female")


class _Rows(dict[tuple[int, ...], int]):
    """Distinct rows of a table, so that each period's curve is computed once."""

    def position(self, *row: int) -> int:
        return self.setdefault(row, len(self))


def tmb_data(problem: Problem) -> dict[str, Any]:
    model, observed = problem.model, problem.observations
    stock, population = model.stock, model.population
    places = {name: at for at, name in enumerate(population.parameters.names)}
    years = range(stock.first_year, observed.year + 1)
    curves, gears, mortalities = _Rows(), _Rows(), _Rows()

    def place(name: str, year: int) -> int:
        steps = (f"{name}.{first}" for first in range(year, stock.first_year - 1, -1))
        return next((places[key] for key in (name, *steps) if key in places), -1)

    def curve(path: str, form: Any, multiplier: str, year: int) -> int:
        kind = 2 if hasattr(form, "gap") else int(form.width is not None)
        names = ("midpoint", "width" if kind == 1 else "slope", "gap", "falling_slope")
        arguments = [place(f"{path}.{name}", year) for name in names]
        return curves.position(
            kind, int(getattr(form, "scale_at", 0)), place(multiplier, year), *arguments
        )

    def gear(fleet: int, sex: str, year: int) -> int:
        path, described = (
            f"fleets.{population.fleets[fleet]}",
            stock.fleets[population.fleets[fleet]],
        )
        capture = curve(
            f"{path}.selectivity.{sex}",
            described.selectivity[sex],
            f"{path}.relative_rate.{sex}",
            year,
        )
        kept = f"{path}.retention.{sex}"
        retention = (
            curve(kept, described.retention[sex], f"{kept}.maximum", year)
            if sex in described.retention
            else -1
        )
        return gears.position(fleet, capture, retention)

    def survey(sex: str, year: int) -> int:
        form = stock.surveys["NMFS"].selectivity[sex]
        return curve(
            f"surveys.NMFS.selectivity.{sex}", form, f"surveys.NMFS.catchability.{sex}", year
        )

    def mortality(group: str, year: int) -> int:
        name = f"natural_mortality.{group}"
        return mortalities.position(place(name, year), place(f"{name}.multiplier", year))

    fleets = range(len(population.fleets))
    groups = [group for sex in SEXES for group in ("immature", f"mature_{sex}", f"mature_{sex}")]
    by_year = {
        "gear_in": [
            [gear(fleet, sex, year) for fleet in fleets for sex in SEXES] for year in years
        ],
        "survey_in": [[survey(sex, year) for sex in SEXES] for year in years],
        "mortality_in": [[mortality(group, year) for group in groups] for year in years],
    }
    rates = population.rates_in(population.values, stock.first_year)
    growth = ("growth.{}.small_after", "growth.{}.large_after", "growth.{}.scale", "maturity.{}.27")
    data = {
        "sizes": population.structure.sizes,
        "values": population.values,
        "estimated": model.estimated.positions,
        "link": [("identity", "log", "logit").index(link) for link in model.estimated.links],
        "prior_mean": model.estimated.mean,
        "prior_sd": model.estimated.sd,
        "yearly_sd": model.yearly_sd,
        "cells": np.column_stack(np.divmod(problem.cells, len(model.yearly_sd))),
        "given": observed.given,
        "curves": list(curves),
        "gears": list(gears),
        "mortalities": list(mortalities),
        "growth": [[places[name.format(sex)] for name in growth] for sex in SEXES],
        "large_size": [dict(stock.growth[sex])["large_size"] for sex in SEXES],
        "handling": [
            population.values[places[f"fleets.{name}.handling_mortality"]] for name in stock.fleets
        ],
        "recruit_shares": rates.recruit_shares[0, 0],
        "weight": rates.weight.reshape(6, -1),
        "totals": np.nan_to_num(observed.totals),
        "counts": observed.counts.reshape(len(years), -1),
    }
    return {
        name: np.asarray(value).tolist()
        for name, value in (data | by_year | _series(problem)).items()
    }


def _series(problem: Problem) -> dict[str, Any]:
    model, population = problem.model, problem.model.population
    names = [*model.totals, *model.compositions]
    series, row_of, sds = [], np.full((len(names), 6), -1), []
    for index, name in enumerate(names):
        sampling = model.stock.data[name]
        fleet = (
            population.fleets.index(sampling.source) if sampling.source in population.fleets else -1
        )
        first = model.compositions[name].start if name in model.compositions else -1
        lognormal = sampling.distribution == "lognormal"
        series.append(
            [
                fleet,
                int(sampling.catch == "retained"),
                int(first < 0 and sampling.measure == "biomass"),
                int(lognormal),
                first,
            ]
        )
        sds.append(sampling.log_sd if lognormal else sampling.cv)
        for row, cells in enumerate(sampling.rows(population.structure)):
            row_of[index, [3 * sex + stage for sex, stage in cells]] = row
    return {"series": series, "row_of": row_of, "sd": sds}
