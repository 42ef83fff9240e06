"""The estimator for a rule that reads only data."""

from collections.abc import Collection, Mapping, Sequence
from typing import ClassVar

import mse


class NoEstimate(mse.EstimationMethod):
    """Nothing is estimated. The rule reads its data series for itself."""

    name = "none"
    block_size: ClassVar[int] = 500

    def provides(self, assumed: object) -> Sequence[str]:
        return []

    def needs(self, offered: Mapping[str, mse.DataSeries]) -> Collection[str]:
        return ()

    def prepare(self, assumed: object, history: mse.Data, year: int) -> None:
        return None

    def estimate(
        self, memory: None, seen: mse.Data, year: int, streams: mse.Streams
    ) -> mse.Estimate:
        return mse.Estimate(mse.SimpleView({}))
