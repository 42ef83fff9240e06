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
    """What an estimator returns from one assessment.

    Attributes:
        view: The stock as it is believed to be. A failed fit may give None.
        memory: Anything that the estimator wants back at its next assessment.
        converged: Whether the fit succeeded. If not, the view is not used.
        diagnostics: The values of the estimator's `diagnostics()`, by name.
        multipliers: Errors by quantity: the factor, in each replicate, by which the view's value is
            multiplied before a rule reads it.
        cause: Why a fit failed. It is shown to the user.
        files: With a `cause`, files for the run to keep: each one's content, by its relative path.
    """

    view: View | None
    memory: Any = None
    converged: ArrayLike = True
    diagnostics: Mapping[str, ArrayLike] = field(default_factory=dict)
    multipliers: Mapping[str, ArrayLike] = field(default_factory=dict)  # errors, by quantity
    cause: str = ""
    files: Mapping[str, bytes] = field(default_factory=dict)  # by relative path


class EstimationMethod(Plugin):
    """An estimator gets `Data`, or the true `View` if it declares that it `sees_truth`.

    A subclass defines `estimate`. Its annotated fields are its settings in a study. The attributes
    below are class variables, which a study cannot set.

    Attributes:
        sees_truth: Whether it gets the true view in place of data.
        rates_by_replicate: Whether it can take a true view in which each replicate has its own
            rates.
        block_size: The most replicates that it takes at once.
        loop_block_size: With a `block_size` of 1, how many replicates the rest of the loop may
            still take together. It is then called for each in turn.
    """

    kind: ClassVar[Kind] = "estimator"
    sees_truth: ClassVar[bool] = False
    rates_by_replicate: ClassVar[bool] = False  # a true view may have each replicate's own rates
    block_size: ClassVar[int] = 100  # the most replicates that it takes at once
    # If that is 1, the rest of the loop may still take this many, and call it for each in turn.
    loop_block_size: ClassVar[int] = 1

    def provides(self, assumed: Any) -> Sequence[str | Variable | type[View]] | None:
        """Declare what its view gives.

        Args:
            assumed: What the base scenario's model gives as its `assumptions()`.

        Returns:
            The named values in its view, and the view's class if quantities read it. A plain name
            is one that the model or a quantity declares. None means all that the model provides,
            which suits an estimator that sees the truth.
        """
        return None

    def withholds(self, quantity: str) -> bool:
        """Whether a quantity that its view could give should be refused all the same.

        Args:
            quantity: The quantity's name.

        Returns:
            True if no rule may read it.
        """
        return False

    def has_past(self) -> bool:
        """Whether its view can tell of past years, as a long-term average needs."""
        return True

    def needs(self, offered: Mapping[str, DataSeries]) -> Collection[str]:
        """Choose the data series that it reads; no others are simulated.

        Args:
            offered: The series that the model can generate, by name.

        Returns:
            Their names. By default they are all that are offered, or none if it sees the truth.
        """
        return () if self.sees_truth else tuple(offered)

    def diagnostics(self) -> Sequence[Variable]:
        """What each estimate reports about itself."""
        return ()

    def check(self, assumed: Any) -> None:
        """Raise `InputError` if it cannot work with the base scenario's assumptions.

        Args:
            assumed: What the base scenario's model gives as its `assumptions()`.
        """

    def check_machine(self) -> None:
        """Raise `InputError` if this machine lacks what it needs. Only a run or a check asks."""

    def follows_jump(self, factor: float) -> bool:
        """Whether one survey is enough to tell it that the stock has jumped by this factor.

        Args:
            factor: The stock's biomass after the jump, over that before it.

        Returns:
            True if so. Otherwise a study with such a jump warns.
        """
        return False

    def prepare(self, assumed: Any, history: Data, year: int) -> Any:
        """Make the first memory, as by fitting the history.

        It is made once for each history, and shared by all its replicates: never change it.

        Args:
            assumed: What the base scenario's model gives as its `assumptions()`.
            history: The data that are known before the projection.
            year: The first projected year.

        Returns:
            The `memory` for the first call of `estimate`; by default, `assumed`.
        """
        return assumed

    @abstractmethod
    def estimate(self, memory: Any, seen: Any, year: int, streams: Streams) -> Estimate:
        """Estimate the stock as it is when the TAC of `year` is set.

        Args:
            memory: That of its last `Estimate`, or at first what `prepare` returned.
            seen: The `Data` known so far, or the true `View` if it `sees_truth`.
            year: The year of the assessment.
            streams: The source of all its random numbers.

        Returns:
            The view of the stock, the memory for next time, and whether the fit converged.
        """
