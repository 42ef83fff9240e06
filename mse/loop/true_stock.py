"""The operating model of one block of replicates, with its state and its random draws."""

from collections.abc import Iterable, Mapping
from functools import cached_property

from numpy.typing import ArrayLike

from mse.common.arrays import Array
from mse.interfaces.advice import Advice
from mse.interfaces.operating_model import HasFleets, RecordsOnRequest
from mse.interfaces.quantities import per_replicate
from mse.interfaces.views import View
from mse.loop.trial import Trial


class TrueStock:
    """It stands at the start of `year`, and `fish_and_grow` moves it to the start of the next."""

    def __init__(self, trial: Trial, replicates: range) -> None:
        self._trial = trial
        models = trial.models_for_blocks() or (trial.model, trial.drawn_points_from)
        self._model, self._source_of_points = models
        self._streams = trial.streams(replicates, "model")
        self.year = trial.years.start
        self._state = self._model.start_with(self._streams)
        self._costly_records = self._model if isinstance(self._model, RecordsOnRequest) else None

    @cached_property
    def truth(self) -> View:
        """What a manager with perfect information would know now."""
        return self._model.truth(self._state, self.year)

    def catch_at(self, advice: Advice) -> Array:
        """The tonnes that the advice's fishing rate would take this year, in each replicate."""
        catch = self._model.catch_at(self._state, advice, self.year, self._streams)
        return per_replicate(catch, len(self._streams), "the catch at a fishing rate")

    def catch_by_fleet(self, advice: Advice) -> dict[str, Array]:
        """Each directed fleet's part of that catch."""
        assert isinstance(self._model, HasFleets)
        catches = self._model.catch_by_fleet(self._state, advice, self.year, self._streams)
        count = len(self._streams)
        return {name: per_replicate(one, count, f"{name}'s catch") for name, one in catches.items()}

    def fish_and_grow(self, advice: Advice) -> Mapping[str, ArrayLike]:
        """Live through the year under this advice, and return the model's record of that year."""
        self._state, record = self._model.advance(self._state, advice, self.year, self._streams)
        if self._costly_records is not None:
            requested = self._costly_records.record_on_request(self._state, self._trial.variables)
            record = {**requested, **record}
        self.year += 1
        vars(self).pop("truth", None)  # it was last year's
        return record

    def observe(self, series: Iterable[str]) -> Mapping[str, ArrayLike]:
        """Simulate the newest value of each of these data series."""
        needs = list(dict.fromkeys(series))
        if not needs:
            return {}
        return self._model.observe(self._state, self.year, self._streams, needs)

    def yardstick(self, name: str) -> ArrayLike:
        """A future that no strategy affects, under the same draws, as (replicate, year)."""
        return self._model.yardstick(name, self._trial.years, self._streams)

    def source_of_fixed_points(self) -> View:
        """The first year's view from which each replicate's fixed reference points are read."""
        source = self._source_of_points
        if source is None:
            return self.truth
        return source.truth(source.start_with(self._streams), self._trial.years.start)
