"""Those conditions of a translated stock's future that follow from its estimates."""

import copy
from typing import NamedTuple

import numpy as np

from mse.common.arrays import ratio
from mse.importers.gmacs import projected
from mse.importers.gmacs.real.run import Run
from mse.importers.gmacs.sources import Table
from mse.importers.gmacs.stock_parts import steps
from mse.population import Population, Stock, factors_of, predict
from mse.population.yearly import male_shares
from mse.reference import Trajectory


class Future(NamedTuple):
    model: Table
    cautions: list[str]


def with_future(run: Run, translated: Table) -> Future:
    """Return a stock's table with the discard mortality, sex ratio and F35 that GMACS projects."""
    model = copy.deepcopy(translated)
    data, span = run.data, run.projection.selectivity
    draft, years = Population(Stock.configure(model)), np.array(data.years)
    shape = (len(years), len(data.sexes), data.classes)
    cautions: list[str] = []
    for name, fleet in model["fleets"].items():
        capture = draft.selectivity(name, draft.values, years)[:, :, 0]
        retention = draft.process(f"fleets.{name}.retention", draft.values, years)[:, :, 0]
        curves = np.broadcast_to(capture, shape), np.broadcast_to(retention, shape)
        later = projected.projected_fleet(data, span, run.sources.fleets[name].fleet, *curves)
        fleet["handling_mortality"] = later.handling_mortality
        if fleet["directed"]:
            cautions += projected.discard_caution(name, later, span, data)
    if len(data.sexes) == 2:
        model["recruitment"]["male_share"] = _male_share(run, draft)
    cautions += projected.leave_out_idle_bycatch(model, run.sources, run.projection)
    history = Trajectory.of_stock(Population(Stock.configure(model)))
    _weigh_effort(model, history)
    model["max_f"] = projected.highest_rate(history.view(data.years.stop).conditions.fmsy)
    return Future(model, cautions)


def _weigh_effort(model: Table, history: Trajectory) -> None:
    """Rescale, in place, the effort of each catch of both sexes, so that it goes with males' F.

    GMACS sets such effort against the sexes' mean F, weighted by their catch for each unit of F.
    Those weights depend on the numbers of crab, and are held here as they are in this `history`.
    """
    population, stock = history.population, history.population.stock
    rates, path = history.path
    for name, series in stock.data.items():
        if not series.effort or series.sex or len(stock.sexes) == 1:
            continue
        males, females = (
            predict(
                population,
                series.model_copy(update={"sex": sex}),
                rates,
                path,
                history.capture_rates,
            )
            for sex in stock.sexes
        )
        years = stock.first_year + np.arange(len(males))
        capture = rates.gears[population.fleets.index(series.source)].capture
        selected = population.selectivity(series.source, history.values, years) * np.ones_like(
            capture
        )
        relative = capture.sum(axis=(2, 3)) / selected.sum(axis=(2, 3))  # (year, sex or 1)
        # mean F / males' F = (males + females) / (males + females / the females' relative F)
        males_over_mean = ratio(males + females / relative[:, -1], males + females)
        effort = model["data"][name]["effort"]
        for year in effort:
            effort[year] *= float(males_over_mean[year - stock.first_year])


def _male_share(run: Run, draft: Population) -> object:
    """Return the males' share of recruits. In the future it is that of all those that set B_MSY."""
    data, stock = run.data, draft.stock
    usual = draft.process("recruitment.male_share", draft.values, np.array(data.years)).ravel()
    usual = np.broadcast_to(usual, len(data.years))
    factors = factors_of(stock, len(usual))[:, 0] if stock.recruitment.sex_factor else 1.0
    recruits = draft.history_series(stock.recruitment.history)
    males = recruits * male_shares(usual, factors)
    means = [
        projected.mean_over(own, run.projection.recruitment, data) for own in (males, recruits)
    ]
    years = range(data.years[0], data.years.stop + 1)
    return steps(years, projected.then(usual, means[0] / means[1]))
