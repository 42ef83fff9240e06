"""The abstract estimator: from data to a view of the stock."""

from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from mse.interfaces.data import Data, DataSeries
from mse.interfaces.plugins import Kind, Plugin
from mse.interfaces.streams import Streams
from mse.interfaces.variables import Variable
from mse.interfaces.views import View


@dataclass(frozen=True)
class Estimate:
    """`memory` comes back at the next assessment. If not `converged`, the view is not used.

    A failed fit may give its `cause`, which is shown, and with it `files` for the run to keep.
    """

    view: View | None
    memory: Any = None
    converged: ArrayLike = True
    diagnostics: Mapping[str, ArrayLike] = field(default_factory=dict)
    multipliers: Mapping[str, ArrayLike] = field(default_factory=dict)  # errors, by quantity
    cause: str = ""
    files: Mapping[str, bytes] = field(default_factory=dict)  # by relative path


class EstimationMethod(Plugin):
    """An estimator gets `Data`, or the true `View` if it declares that it `sees_truth`."""

    kind: ClassVar[Kind] = "estimator"
    sees_truth: ClassVar[bool] = False
    rates_by_replicate: ClassVar[bool] = False  # a true view may have each replicate's own rates
    block_size: ClassVar[int] = 100  # the most replicates that it takes at once
    # If that is 1, the rest of the loop may still take this many, and call it for each in turn.
    loop_block_size: ClassVar[int] = 1

    def provides(self, assumed: Any) -> Sequence[str | Variable | type[View]] | None:
        """The named values in its view, and the view's class if quantities read it.

        A plain name is one that the model or a quantity declares. None means all that the model
        provides, which suits an estimator that sees the truth.
        """
        return None

    def withholds(self, quantity: str) -> bool:
        """Whether a quantity that its view could give should be refused all the same."""
        return False

    def has_past(self) -> bool:
        """Whether its view can tell of past years, as a long-term average needs."""
        return True

    def needs(self, offered: Mapping[str, DataSeries]) -> Collection[str]:
        """The data series that it reads; no others are simulated."""
        return () if self.sees_truth else tuple(offered)

    def diagnostics(self) -> Sequence[Variable]:
        """What each estimate reports about itself."""
        return ()

    def check(self, assumed: Any) -> None:
        """Raise `InputError` if it cannot work with the base scenario's assumptions."""

    def check_machine(self) -> None:
        """Raise `InputError` if this machine lacks what it needs. Only a run or a check asks."""

    def follows_jump(self, factor: float) -> bool:
        """Whether one survey is enough to tell it that the stock has jumped by this factor."""
        return False

    def prepare(self, assumed: Any, history: Data, year: int) -> Any:
        """The first memory. It is made once, and shared by all replicates: never change it."""
        return assumed

    @abstractmethod
    def estimate(self, memory: Any, seen: Any, year: int, streams: Streams) -> Estimate:
        """The stock as it is believed to be when the TAC of `year` is set."""
