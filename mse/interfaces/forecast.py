"""A rule's forecast: the stock as the estimator expects it, in this year and later ones."""

import numbers
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mse.common.arrays import Array
from mse.common.input_limits import MAX_YEARS
from mse.interfaces.advice import Advice
from mse.interfaces.views import View

Amount = ArrayLike | Mapping[str, ArrayLike]  # of all the directed fleets, or by fleet


class Expected(NamedTuple):
    """What a year's fishing is expected to do. Masses are in tonnes.

    Attributes:
        f: The directed fishing rate, a year.
        catch: The catch that the TAC counts, which is either `retained` or `dead`.
        retained: What the directed fleets keep.
        dead: All that any fleet kills, kept or not.
        ssb: The spawning biomass at that year's mating.
    """

    f: Any  # the directed fishing rate
    catch: Any  # the one of the next two that the TAC counts
    retained: Any  # by the directed fleets
    dead: Any  # all that any fleet kills, kept or not
    ssb: Any  # spawning biomass at that year's mating


class ForecastView(View, ABC):
    """A view that knows what fishing will do. Its `projected` takes a rate as well as a TAC."""

    @abstractmethod
    def expected(self, advice: Advice) -> Expected:
        """Work out this year's outcome if the advice is followed.

        Args:
            advice: A TAC in tonnes or a fishing rate, as an array over replicates.

        Returns:
            The rate, the catches and the spawning biomass, as arrays over replicates.
        """

    @abstractmethod
    def last_fishing_rate(self) -> Array:
        """Last year's directed fishing rate, by replicate."""

    def catch_by_fleet(self, advice: Advice) -> Mapping[str, Array]:
        """Give each directed fleet's part of the `expected` catch.

        Args:
            advice: A TAC in tonnes or a fishing rate, as an array over replicates.

        Returns:
            By the fleet's name, its tonnes in each replicate.

        Raises:
            ValueError: The view has no fleets.
        """
        raise ValueError("this estimator's view has no fleets")

    def rate_for_fbar(self, fbar: Array) -> Array:
        """Find the directed fishing rate that gives a mean fishing mortality over ages.

        Args:
            fbar: That mortality, a year, in each replicate.

        Returns:
            The rate in each replicate.

        Raises:
            ValueError: The view has no ages.
        """
        raise ValueError("this estimator's view has no ages, and so no Fbar")

    def with_recruits(self, millions: Array) -> "ForecastView":
        """Change the recruitment that the view expects.

        Args:
            millions: The recruits of each year from now on, in millions, in each replicate.

        Returns:
            The same view, expecting those.

        Raises:
            ValueError: The view has no recruits.
        """
        raise ValueError("this estimator's view has no recruits")


@dataclass(frozen=True, eq=False)
class Forecast:
    """The stock at the start of `year`, as the estimator expects it.

    A rule gets the first as its argument `forecast`. Numbers go in and come out as arrays over
    replicates in a vectorized rule, and as plain numbers in any other. For example,
    `forecast.to(year).at(f=0.2).catch` is the catch at F = 0.2 in the year of the fishery.

    Attributes:
        view: The estimator's view of the stock, moved on to `year`.
        year: The year at whose start the forecast stands.
        advice_so_far: The advice that is already set, by the year of its fishery.
        tac_counts: What a TAC covers: the "retained" catch, or the "total" dead catch of all
            fleets.
        replicates: How many replicates its arrays hold; None for a rule that takes plain numbers.
        allocation: The strategy's shares of the catch by fleet, if it has any.
    """

    view: ForecastView
    year: int
    advice_so_far: Mapping[int, Advice]  # by the year of its fishery
    tac_counts: Literal["retained", "total"]
    replicates: int | None  # None for a rule that takes plain numbers
    allocation: Mapping[str, float] | None = None  # the strategy's shares of the catch

    @property
    def last_f(self) -> Any:
        """The directed fishing rate of the year before, for a forecast at the status quo."""
        return self._for_rule(self.view.last_fishing_rate())

    def at(self, *, f: Amount | None = None, tac: Amount | None = None) -> Expected:
        """Return this year's catches and spawning biomass, at a fishing rate or under a TAC.

        Args:
            f: The directed fishing rate, as one amount or as a dictionary by fleet.
            tac: In place of `f`, the TAC in tonnes, given in the same way.

        Returns:
            What the year's fishing is expected to do, with masses in tonnes.

        Raises:
            ValueError: Both or neither are given, or a number is negative or not finite.
        """
        outcome = self.view.expected(self._advice(f, tac))
        return Expected(*map(self._for_rule, outcome))

    def catch_by_fleet(
        self, *, f: Amount | None = None, tac: Amount | None = None
    ) -> dict[str, Any]:
        """Return each directed fleet's part of the catch that `at` expects.

        Args:
            f: The directed fishing rate, as one amount or as a dictionary by fleet.
            tac: In place of `f`, the TAC in tonnes, given in the same way.

        Returns:
            By the fleet's name, its catch in tonnes.

        Raises:
            ValueError: The view has no fleets, or `at` would refuse the arguments.
        """
        catches = self.view.catch_by_fleet(self._advice(f, tac))
        return {name: self._for_rule(catch) for name, catch in catches.items()}

    def f_for(self, *, fbar: ArrayLike) -> Any:
        """Return the fishing rate `f` at which this year's mean F over ages would be `fbar`.

        Args:
            fbar: The mean fishing mortality, a year, bycatch included.

        Returns:
            The directed fishing rate, for `at` or `to`.

        Raises:
            ValueError: The view has no ages, or `fbar` is negative or not finite.
        """
        return self._for_rule(self.view.rate_for_fbar(self._by_replicate("fbar", fbar)))

    def with_recruits(self, millions: ArrayLike) -> "Forecast":
        """Return the forecast with so many recruits each year, in place of the expected number.

        Args:
            millions: The recruits of each year that it steps through, in millions.

        Returns:
            A new forecast, for the start of the same year.

        Raises:
            ValueError: The view has no recruits, or `millions` is negative or not finite.
        """
        return replace(self, view=self.view.with_recruits(self._by_replicate("recruits", millions)))

    def to(self, year: int, *, f: Amount | None = None, tac: Amount | None = None) -> "Forecast":
        """Return the forecast for the start of a later `year`, or of this one.

        Each year before it is fished at the rate `f` or under the `tac`. With neither, each is
        fished under the TAC that has already been set for it.

        Args:
            year: The calendar year to step to.
            f: The directed fishing rate, as one amount or as a dictionary by fleet.
            tac: In place of `f`, the TAC in tonnes, given in the same way.

        Returns:
            A new forecast. This one does not change.

        Raises:
            ValueError: The year is past, a year on the way has no TAC to be fished under, or `f` or
                `tac` is bad.
        """
        if not isinstance(year, numbers.Integral) or not 0 <= year - self.year <= MAX_YEARS:
            raise ValueError(
                f"the forecast stands at the start of {self.year}, so to() needs that calendar "
                f"year or a later one; got {year!r}"
            )
        given = None if f is None and tac is None else self._advice(f, tac)
        view: Any = self.view
        for fished_year in range(self.year, year):
            advice = given or self.advice_so_far.get(fished_year)
            if advice is None:
                raise ValueError(f"no TAC is set yet for {fished_year}, so give to() an f or a tac")
            view = view.projected(advice)
        return replace(self, view=view, year=int(year))

    def _advice(self, f: Amount | None, tac: Amount | None) -> Advice:
        if (f is None) == (tac is None):
            raise ValueError("a forecast needs either a fishing rate f or a tac")
        name, given = ("tac", tac) if f is None else ("f", f)
        parts: dict[str, Any]
        if isinstance(given, Mapping):
            parts = {name: {fleet: self._by_replicate(name, one) for fleet, one in given.items()}}
        else:
            parts = {name: self._by_replicate(name, given), "allocation": self.allocation}
        return Advice(**parts, counts=self.tac_counts)

    def _by_replicate(self, name: str, given: Any) -> Array:
        """Check a rule's rate or TAC, and return it with a value for each replicate."""
        values = np.asarray(given, float)
        if values.shape not in ((), (self.replicates,)):
            wanted = "a number for each replicate" if self.replicates else "one number"
            raise ValueError(f"a forecast's {name} should be {wanted}")
        is_valid = np.isfinite(values) & (values >= 0)
        if not is_valid.all():
            first_bad = values[~is_valid].flat[0]
            raise ValueError(f"a forecast's {name} should be finite, and 0 or more: {first_bad:g}")
        return np.asarray(values + np.zeros(self.replicates or 1))

    def _for_rule(self, values: Array) -> Any:
        """Return a copy with a value for each replicate, or else a plain number."""
        if self.replicates is None:
            return np.asarray(values).item()
        return np.asarray(values + np.zeros(self.replicates))
