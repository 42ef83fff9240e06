"""Decides which reference points a study's metrics hold fixed, and where their values come from.

A reference point that follows mean recruitment sinks with a failing stock, and so hides its risk.
A fixed one is that of the base model in the first year, under the replicate's own draw.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mse.common.errors import SettingError
from mse.interfaces import conventional_names
from mse.interfaces.operating_model import (
    DrawsParameters,
    HasDriftingPoints,
    OperatingModel,
    RecruitsFromSpawners,
    starting_truth,
)
from mse.interfaces.quantities import FunctionQuantity, Status
from mse.interfaces.streams import Streams
from mse.loop.trial import Trial, of_draw
from mse.performance.beliefs import ADVICE_LAG
from mse.performance.metric import Measure
from mse.study.quantities import AvailableQuantities, Quantities


@dataclass(frozen=True)
class FixedPoints:
    """The reference points of a study's base model, as they are in the first projected year."""

    base: OperatingModel
    quantities: Quantities
    scenarios_differ: bool  # whether any scenario changes the base model

    @property
    def _drifting_names(self) -> Sequence[str]:
        """The points that the model declares, and any conventional ones that the study adds."""
        conventional = conventional_names.DRIFTING_POINTS
        if not isinstance(self.base, HasDriftingPoints):
            return conventional
        added = [name for name in conventional if name in self.quantities.defined]
        return list(dict.fromkeys([*self.base.drifting_points(), *added]))

    def at_start(self, name: str) -> float | None:
        """Return a quantity of the base model in the first year.

        The answer is None if the model lacks the quantity, or declares that it never changes.
        """
        available = AvailableQuantities(self.base.provides(), self.quantities)
        if not available.gives(name) or available.require(name).describes == "fixed":
            return None
        status = Status(starting_truth(self.base), available.recipes, 1, {})
        return float(status[name].item())

    def drifts(self, name: str) -> bool:
        """Whether a quantity is a reference point that moves with the stock.

        That holds for the points that the model names, for any of them that the study has renamed,
        and for a function of such points alone.
        """
        quantity = self.quantities.get(name)
        if name in self._drifting_names:
            return True
        if quantity and quantity.plugin_name() in self._drifting_names:
            return True
        if not isinstance(quantity, FunctionQuantity) or "view" in quantity.call.needs:
            return False
        needs = quantity.needs()
        return bool(needs) and all(self.drifts(need) for need in needs)

    def with_draws(self, trial: Trial, *, is_base: bool) -> Trial:
        """Return the trial, set to store each replicate's first reference points if those differ.

        They differ when replicates draw their parameters or their starting stock. `is_base` says
        that the trial's scenario leaves the base model as it is.
        """
        if type(trial.model) is not type(self.base):
            return trial
        source = self.base
        if not is_base and isinstance(source, DrawsParameters):
            source = source.with_draws_of(trial.model)
        stored = [name for name in trial.true_quantities if name in trial.variables]
        points = tuple(name for name in stored if self.drifts(name))
        if not points or not _varies_by_replicate(source, trial, points):
            return trial
        variables = dict(trial.variables)
        for name in points:
            point = trial.variables[name]
            long_name = f"Fixed at the first year of the replicate's own draw: {point.long_name}"
            variables[of_draw(name)] = replace(
                point, name=of_draw(name), long_name=long_name, describes="fixed", role=None
            )
        return replace(
            trial,
            variables=variables,
            drawn_points=points,
            drawn_points_from=None if is_base else source,
        )

    def written_into(self, measure: Measure, stored: Iterable[str]) -> Measure:
        """Return the measure with the values of the points that it holds fixed, if it holds any.

        The values go in its `reference`, so that results can keep them. `stored` names the run's
        variables.
        """
        asked = measure.display.reference
        is_fixed = self._is_fixed_by_default(measure) if asked is None else asked == "fixed"
        if not is_fixed:
            return measure
        values = {name: self.at_start(name) for name in measure.metric.needs() if self.drifts(name)}
        points = {name: value for name, value in values.items() if value is not None}
        if not points:
            if asked:
                known = ", ".join(self._drifting_names) or "the points that drift"
                raise SettingError(["reference"], f"the metric reads none of {known}")
            return measure
        points_of_draws = {of_draw(name) for name in points}
        if points_of_draws.isdisjoint(stored):
            return measure.rewritten(reference=points)
        return measure.rewritten(reference=points, reference_by_draw=True)

    def _is_fixed_by_default(self, measure: Measure) -> bool:
        """Whether a metric holds its points fixed when the study does not say.

        It does if they would otherwise differ between scenarios, or follow the fishing.
        """
        base = self.base
        follows_fishing = isinstance(base, RecruitsFromSpawners) and base.has_stock_recruit_curve()
        if not (self.scenarios_differ or follows_fishing):
            return False
        needs = set(measure.metric.needs()) - {"year", ADVICE_LAG}
        points = {name for name in needs if self.drifts(name)}
        # A metric of the point itself, or of the error in it, must see it move.
        reads_only_points = points == needs
        reads_their_estimates = any(f"{name}_seen" in needs for name in points)
        return not (reads_only_points or reads_their_estimates)


def _varies_by_replicate(model: OperatingModel, trial: Trial, names: Iterable[str]) -> bool:
    """Whether the model's replicates start with different values of any of these quantities.

    Two replicates are tried, except that those of a model that runs alone are taken to differ.
    """
    if model.runs_alone():
        return True
    replicates, year = range(2), trial.years.start
    streams = Streams(trial.seed, replicates, range(year, trial.years.stop + 1), "model")
    truth = model.truth(model.start_with(streams), year)
    status = Status(truth, trial.true_quantities, len(replicates), {})
    return any(np.ptp(status[name]) > 0 for name in names)
