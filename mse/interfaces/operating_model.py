"""The abstract operating model: the true stock and its fishery."""

from abc import abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol, runtime_checkable

from numpy.typing import ArrayLike

from mse.interfaces.advice import Advice
from mse.interfaces.data import Data, DataSeries
from mse.interfaces.estimation import EstimationMethod
from mse.interfaces.plugins import Kind, Plugin
from mse.interfaces.streams import Streams
from mse.interfaces.variables import Variable
from mse.interfaces.views import View


@dataclass(frozen=True)
class History:
    """The years before the projection, which every replicate shares.

    `data` is by series, then year: all that is known when the first TAC is set. `records` is by
    variable, then year. With `replaced_start`, the first projected year's stock does not follow
    from them.
    """

    data: Mapping[str, Mapping[int, ArrayLike]] = field(default_factory=dict)
    records: Mapping[str, Mapping[int, float]] = field(default_factory=dict)
    replaced_start: bool = False

    def tacs(self) -> dict[int, float]:
        """The recorded `tac`, or else the `retained_catch`. The last is the first `last_tac`."""
        return {**self.records.get("retained_catch", {}), **self.records.get("tac", {})}


class OperatingModel(Plugin):
    """Plays the truth for a block of replicates, which lie along the first axis of its arrays."""

    kind: ClassVar[Kind] = "operating model"

    @abstractmethod
    def start_year(self) -> int:
        """The first projected year."""

    @abstractmethod
    def provides(self) -> Sequence[Variable | type[View]]:
        """The named values in `truth`, and the class of the view if quantities read it."""

    @abstractmethod
    def start(self, replicates: int) -> Any:
        """The state at the start of the first projected year."""

    @abstractmethod
    def truth(self, state: Any, year: int) -> View:
        """What a manager with perfect information would know when setting this year's TAC."""

    @abstractmethod
    def advance(
        self, state: Any, advice: Advice, year: int, streams: Streams
    ) -> tuple[Any, Mapping[str, ArrayLike]]:
        """Fish and live through the year. Returns a new state and the year's record.

        The record holds `retained_catch`, `total_catch` if that differs, and what `records` adds.
        """

    def check(self, years: range) -> None:
        """Raise `InputError` if it cannot be projected over these years."""

    def runs_alone(self) -> bool:
        """True if replicates differ in ways that one state cannot hold, such as their rates."""
        return False

    def start_with(self, streams: Streams) -> Any:
        """The state from which the loop starts, for a model that draws it."""
        return self.start(len(streams))

    def misleads(self) -> bool:
        """True if its data are not what they seem, which a shortcut would never notice."""
        return False

    def series(self) -> Mapping[str, DataSeries]:
        """The data that it can generate."""
        return {}

    def observe(
        self, state: Any, year: int, streams: Streams, needs: Collection[str]
    ) -> Mapping[str, ArrayLike]:
        """The needed series' newest values at the start of `year`. NaN is a missing value."""
        return {}

    def history(self) -> History:
        return History()

    def records(self) -> Sequence[Variable]:
        """What `advance` records besides the two catches."""
        return ()

    def yardsticks(self) -> Sequence[Variable]:
        """Futures that no strategy affects, such as with no fishing; run if a metric reads one."""
        return ()

    def yardstick(self, name: str, years: range, streams: Streams) -> ArrayLike:
        """One of them, as (replicate, year), under the same draws as the loop."""
        raise NotImplementedError(f"the model {self.name!r} does not define yardstick()")

    def reported(self) -> Sequence[str]:
        """The quantities to store in every run; by default, the named values."""
        return [item.name for item in self.provides() if isinstance(item, Variable)]

    def assumptions(self) -> Any:
        """What an estimator may take as known. Leave out all that it should have to estimate.

        A `SimpleView` says that each of its `values` is measured by the series of that name.
        """
        return None

    def catch_at(self, state: Any, advice: Advice, year: int, streams: Streams) -> ArrayLike:
        """The catch that the rate `advice.f` would take; needed only by rules that set a rate."""
        raise NotImplementedError(f"the model {self.name!r} takes a TAC, not a fishing rate")

    def emptied(self, state: Any) -> Any:
        """The state with no animals left, for `mse check`; None if that cannot be."""
        return None


@runtime_checkable
class RecruitsFromSpawners(Protocol):
    """An operating model whose recruitment may follow the stock, and so the strategy."""

    def has_stock_recruit_curve(self) -> bool:
        """If so, metrics hold their reference points fixed, unless they ask otherwise."""


@runtime_checkable
class DrawsParameters(Protocol):
    """An operating model whose replicates may each draw their own parameters."""

    def with_draws_of(self, scenario: Any) -> OperatingModel:
        """This model, but drawing as a scenario of the same class does."""


@runtime_checkable
class CautionsEstimators(Protocol):
    """An operating model that can be set up in ways that its data do not reveal."""

    def cautions_for(
        self, estimator: EstimationMethod, first_data: Data, read: Collection[str]
    ) -> Iterable[str]:
        """What an estimator cannot know, if it starts with these data and rules `read` these."""


def fixed_values(model: OperatingModel) -> Mapping[str, Any]:
    """The named values that never change, such as a pool's reference points."""
    names = [
        own.name
        for own in model.provides()
        if isinstance(own, Variable) and own.describes == "fixed"
    ]
    named = model.truth(model.start(1), model.start_year()).named() if names else {}
    return {name: named[name] for name in names if name in named}
