"""Those conditions of a translated stock's future that follow from its estimates."""

import copy
from typing import NamedTuple

import numpy as np

from mse.importers.gmacs import projected
from mse.importers.gmacs.real.run import Run
from mse.importers.gmacs.sources import Table
from mse.importers.gmacs.stock_parts import steps
from mse.population import Population, Stock, factors_of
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
    model["max_f"] = projected.highest_rate(history.view(data.years.stop).conditions.fmsy)
    return Future(model, cautions)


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
