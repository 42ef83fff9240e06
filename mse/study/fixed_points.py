"""Decides which reference points a study's metrics hold fixed, and where their values come from.

A reference point that follows mean recruitment sinks with a failing stock, and so hides its risk.
A fixed one is that of the base model in the first year, under the replicate's own draw.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from mse.common.errors import SettingError
from mse.interfaces.operating_model import DrawsParameters, OperatingModel, RecruitsFromSpawners
from mse.interfaces.quantities import FunctionQuantity, Status
from mse.interfaces.streams import Streams
from mse.interfaces.views import View
from mse.loop.trial import Trial, of_draw
from mse.performance.metric import Measure
from mse.study.offers import Offer, Quantities

DRIFTING = ("bmsy", "b_lim", "unfished_ssb")


@dataclass(frozen=True)
class FixedPoints:
    base: OperatingModel
    quantities: Quantities
    scenarios_differ: bool

    def at_start(self, name: str) -> float | None:
        """A quantity of the base model in the first year; None if it is absent or never moves."""
        offer = Offer(self.base.provides(), self.quantities)
        if not offer.gives(name) or offer.require(name).describes == "fixed":
            return None
        return float(Status(_first_truth(self.base), offer.recipes, 1, {})[name][0])

    def drifts(self, name: str) -> bool:
        """Whether it is such a reference point, one under another name, or made of them alone."""
        quantity = self.quantities.get(name)
        if name in DRIFTING or (quantity and quantity.plugin_name() in DRIFTING):
            return True
        if not isinstance(quantity, FunctionQuantity) or "view" in quantity.call.needs:
            return False
        return bool(quantity.needs()) and all(map(self.drifts, quantity.needs()))

    def with_draws(self, trial: Trial, *, is_base: bool) -> Trial:
        """If replicates start from different stocks, the trial stores each one's own points."""
        if type(trial.model) is not type(self.base):
            return trial
        source = self.base
        if not is_base and isinstance(source, DrawsParameters):
            source = source.with_draws_of(trial.model)
        stored = [name for name in trial.true_quantities if name in trial.variables]
        names = tuple(name for name in stored if self.drifts(name))
        if not names or not _varies_by_replicate(source, trial, names):
            return trial
        variables = dict(trial.variables)
        for name in names:
            about = trial.variables[name]
            long_name = f"Fixed at the first year of the replicate's own draw: {about.long_name}"
            variables[of_draw(name)] = replace(
                about, name=of_draw(name), long_name=long_name, describes="fixed"
            )
        return replace(
            trial,
            variables=variables,
            drawn_points=names,
            drawn_points_from=None if is_base else source,
        )

    def settled(self, measure: Measure, stored: Iterable[str]) -> Measure:
        """With the values of the points that it holds fixed, so that results can keep them."""
        asked = measure.display.reference
        if asked != "fixed" and not (asked is None and self._is_fixed_by_default(measure)):
            return measure
        values = {name: self.at_start(name) for name in measure.metric.needs() if self.drifts(name)}
        points = {name: value for name, value in values.items() if value is not None}
        if not points:
            if asked:
                raise SettingError(["reference"], f"the metric reads none of {', '.join(DRIFTING)}")
            return measure
        if set(map(of_draw, points)).isdisjoint(stored):
            return measure.rewritten(reference=points)
        return measure.rewritten(reference=points, reference_by_draw=True)

    def _is_fixed_by_default(self, measure: Measure) -> bool:
        base = self.base
        follows_fishing = isinstance(base, RecruitsFromSpawners) and base.has_stock_recruit_curve()
        if not (self.scenarios_differ or follows_fishing):
            return False
        needs = set(measure.metric.needs()) - {"year"}
        points = set(filter(self.drifts, needs))
        # A metric of the point itself, or of the error in it, must see it move.
        return points != needs and needs.isdisjoint(f"{name}_seen" for name in points)


def _first_truth(model: OperatingModel) -> View:
    return model.truth(model.start(1), model.start_year())


def _varies_by_replicate(model: OperatingModel, trial: Trial, names: Iterable[str]) -> bool:
    if model.runs_alone():
        return True
    replicates, year = range(2), trial.years.start
    streams = Streams(trial.seed, replicates, range(year, trial.years.stop + 1), "model")
    drawn = model.truth(model.start_with(streams), year)
    status = Status(drawn, trial.true_quantities, len(replicates), {})
    return any(np.ptp(status[name]) > 0 for name in names)
