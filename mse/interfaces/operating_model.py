"""The abstract operating model, which is the true stock and fishery, and its optional protocols."""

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

    A model that `SimulatesHistory` has other versions of the `data` too.

    Attributes:
        data: All the data that are known when the first TAC is set, by series and then year.
        records: The past values of variables, such as `retained_catch` and `tac` in tonnes, by
            variable and then year.
        replaced_start: Whether the first projected year's stock was set by hand, and does not
            follow from these years.
    """

    data: Mapping[str, Mapping[int, ArrayLike]] = field(default_factory=dict)
    records: Mapping[str, Mapping[int, float]] = field(default_factory=dict)
    replaced_start: bool = False

    def tacs(self) -> dict[int, float]:
        """Return each past year's TAC, or its retained catch if no TAC is recorded.

        The last of them is the `last_tac` of the first projected year.
        """
        return {**self.records.get("retained_catch", {}), **self.records.get("tac", {})}


class OperatingModel(Plugin):
    """Plays the truth for a block of replicates, which lie along the first axis of its arrays.

    A subclass defines `start_year`, `provides`, `start`, `truth` and `advance`; the other methods
    are optional. Its annotated fields are its settings in a study. All that changes in a run
    belongs in its state, which may be any object.
    """

    kind: ClassVar[Kind] = "operating model"

    @abstractmethod
    def start_year(self) -> int:
        """The first projected year."""

    @abstractmethod
    def provides(self) -> Sequence[Variable | type[View]]:
        """The named values in `truth`, and the class of the view if quantities read it."""

    @abstractmethod
    def start(self, replicates: int) -> Any:
        """Make the state at the start of the first projected year.

        Args:
            replicates: How many replicates the block has.

        Returns:
            The state of those replicates.
        """

    @abstractmethod
    def truth(self, state: Any, year: int) -> View:
        """Give what a manager with perfect information would know when setting this year's TAC.

        Args:
            state: The state at the start of `year`.
            year: The calendar year.

        Returns:
            A view that holds what `provides` declares.
        """

    @abstractmethod
    def advance(
        self, state: Any, advice: Advice, year: int, streams: Streams
    ) -> tuple[Any, Mapping[str, ArrayLike]]:
        """Fish and live through the year.

        Args:
            state: The state at the start of `year`.
            advice: The year's advice, whose `tac` is in tonnes for each replicate.
            year: The calendar year.
            streams: The source of all its random numbers.

        Returns:
            A new state, and the year's record by name. The record holds `retained_catch` in tonnes,
            `total_catch` if that differs, and what `records` adds.
        """

    def check(self, years: range) -> None:
        """Raise `InputError` if it cannot be projected over these years.

        Args:
            years: The calendar years of the projection.
        """

    def runs_alone(self) -> bool:
        """Whether replicates must run one at a time, as when each has its own rates."""
        return False

    def start_with(self, streams: Streams) -> Any:
        """Make the state from which the loop starts. A model that draws it overrides this.

        Args:
            streams: The source of all its random numbers. Its length is the number of replicates.

        Returns:
            The state at the start of the first projected year; by default, that of `start`.
        """
        return self.start(len(streams))

    def misleads(self) -> bool:
        """Whether its data have faults, such as a bias, which a shortcut estimator would miss."""
        return False

    def series(self) -> Mapping[str, DataSeries]:
        """The data that it can generate."""
        return {}

    def observe(
        self, state: Any, year: int, streams: Streams, needs: Collection[str]
    ) -> Mapping[str, ArrayLike]:
        """Simulate the data that are new at the start of `year`.

        Args:
            state: The state at the start of `year`.
            year: The calendar year.
            streams: The source of all its random numbers.
            needs: The names of those of its `series` that are wanted.

        Returns:
            By name, each one's newest value in each replicate. NaN is a missing value.
        """
        return {}

    def history(self) -> History:
        """The data and records of the years before the projection."""
        return History()

    def records(self) -> Sequence[Variable]:
        """What `advance` records besides the two catches."""
        return ()

    def yardsticks(self) -> Sequence[Variable]:
        """Futures that no strategy affects, such as with no fishing; run if a metric reads one."""
        return ()

    def yardstick(self, name: str, years: range, streams: Streams) -> ArrayLike:
        """Project one of its `yardsticks`, the futures that no strategy affects.

        Args:
            name: The name of that variable.
            years: The calendar years of the projection.
            streams: The source of its random numbers, which gives the same draws as in the loop.

        Returns:
            Its values, as (replicate, year).
        """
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
        """Work out the catch at a fishing rate. Only rules that set a rate need this.

        Args:
            state: The state at the start of `year`.
            advice: The advice, whose `f` is the rate in each replicate.
            year: The calendar year.
            streams: The source of all its random numbers.

        Returns:
            The tonnes that the rate would take, in each replicate.
        """
        raise NotImplementedError(f"the model {self.name!r} takes a TAC, not a fishing rate")

    def emptied(self, state: Any) -> Any:
        """Take all the animals out of a state, for `mse check`.

        Args:
            state: A state of this model.

        Returns:
            The state with no animals left; None if that cannot be.
        """
        return None


@runtime_checkable
class RecruitsFromSpawners(Protocol):
    """An operating model whose recruitment may follow the stock, and so the strategy."""

    def has_stock_recruit_curve(self) -> bool:
        """Whether it does. If so, metrics hold their reference points fixed by default."""


@runtime_checkable
class DrawsParameters(Protocol):
    """An operating model whose replicates may each draw their own parameters."""

    def with_draws_of(self, scenario: Any) -> OperatingModel:
        """Return this model with the parameter draws of `scenario`, a model of its class."""


@runtime_checkable
class RatesByReplicate(Protocol):
    """An operating model that runs alone only because its view has one set of rates for all."""

    def with_rates_by_replicate(self) -> OperatingModel | None:
        """Return a version that takes blocks, whose view has rates by replicate; or None."""


@runtime_checkable
class SimulatesHistory(Protocol):
    """An operating model that simulates some of its past data, and can draw them again."""

    def simulated_series(self) -> Collection[str]:
        """The series whose past values have a simulated sampling error."""

    def history_data(self, number: int) -> Mapping[str, Mapping[int, ArrayLike]]:
        """All the past data, real ones too, in the history of this number.

        Number 0 is `history().data`. A number must always give the same data.
        """


@runtime_checkable
class CautionsEstimators(Protocol):
    """An operating model that can be set up in ways that its data do not reveal."""

    def cautions_for(
        self, estimator: EstimationMethod, first_data: Data, read: Collection[str]
    ) -> Iterable[str]:
        """Yield a warning for each thing that the estimator cannot learn from its data.

        It starts with `first_data`, and the strategy's rules read the quantities in `read`.
        """


@runtime_checkable
class HasDriftingPoints(Protocol):
    """An operating model with reference points that move with the stock, as with its recruits."""

    def drifting_points(self) -> Sequence[str]:
        """The names of those quantities, which metrics can hold at their first year's values."""


@runtime_checkable
class ReportsOfTruth(Protocol):
    """An operating model with quantities that every run stores, but no estimator is asked for."""

    def reported_of_truth(self) -> Sequence[str]:
        """Their names. One that the study or a plugin defines otherwise is left out."""


@runtime_checkable
class RecordsOnRequest(Protocol):
    """An operating model with records that are costly, and that few runs store."""

    def record_on_request(self, state: Any, stored: Collection[str]) -> Mapping[str, ArrayLike]:
        """Those of them that are `stored`, for the year that led to this state."""


@runtime_checkable
class RestatesUnits(Protocol):
    """An operating model for which some quantities have another unit than they declare."""

    def units_of_quantities(self) -> Mapping[str, str]:
        """The unit of each of those, by the name under which it is registered."""


@runtime_checkable
class HasFleets(Protocol):
    """An operating model that follows the `allocation` and `effort_shares` of its advice."""

    def directed_fleets(self) -> Sequence[str]:
        """The names of the fleets that can have a share of the TAC."""

    def catch_by_fleet(
        self, state: Any, advice: Advice, year: int, streams: Streams
    ) -> Mapping[str, ArrayLike]:
        """Each of those fleets' part of what `catch_at` gives."""


@runtime_checkable
class TakesGear(Protocol):
    """An operating model whose gear a strategy may change."""

    @classmethod
    def settings_with_gear(
        cls, settings: Mapping[str, Any], gear: Mapping[str, Any]
    ) -> Mapping[str, Any]:
        """Return the model's table from the study, changed to hold a strategy's `gear` table."""


def starting_truth(model: OperatingModel) -> View:
    """Return the true view of one replicate at the start of the first projected year."""
    return model.truth(model.start(1), model.start_year())


def fixed_values(model: OperatingModel) -> Mapping[str, Any]:
    """Return the model's named values that never change, such as a pool's reference points."""
    variables = [item for item in model.provides() if isinstance(item, Variable)]
    fixed_names = [variable.name for variable in variables if variable.describes == "fixed"]
    if not fixed_names:
        return {}
    values = starting_truth(model).named()
    return {name: values[name] for name in fixed_names if name in values}
