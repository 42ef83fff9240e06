"""The estimator `production`: its settings, its priors' defaults, and each year's fit."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Annotated, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

import mse
from mse import Variable
from mse.assessment import ProductionFit, ProductionModel
from mse.population import Population, Stock, year_ranges
from mse_estimators.production.series import Layout, choose_index, fishery_totals, landings_of
from mse_estimators.production.view import ProductionView

Positive = Annotated[float, Field(gt=0)]
PositiveMass = Annotated[mse.Mass, Field(gt=0)]
Sd = Annotated[float, Field(ge=1e-3, le=100)]

_K_IN_CATCHES = 8  # the median of K by default, in multiples of the history's largest catch
_K_RANGE = 20  # its bounds by default are this many times below and above its median


class Growth(mse.Settings):
    """The lognormal prior of r, and its bounds.

    Attributes:
        median: The prior's median of r, the rate of growth a year.
        sd: The standard deviation of the log of r.
        bounds: The [lowest, highest] r that a fit may have.
    """

    median: Positive = 0.3
    sd: Sd = 0.5
    bounds: tuple[Positive, Positive] = (0.01, 1.5)


class Capacity(mse.Settings):
    """The lognormal prior of K, and its bounds.

    Attributes:
        median: The prior's median of K, the carrying capacity, in tonnes or with a unit. Without
            it, that is 8 times the history's largest catch.
        sd: The standard deviation of the log of K.
        bounds: The [lowest, highest] K that a fit may have, in tonnes or with a unit. Without them,
            they are 20 times below and above the median.
    """

    median: PositiveMass | None = None
    sd: Sd = 1.0
    bounds: tuple[PositiveMass, PositiveMass] | None = None


class Catchability(mse.Settings):
    """The lognormal prior of q, the index for each tonne of biomass.

    Attributes:
        median: The prior's median of q; 1 says that the index is about the biomass.
        sd: The standard deviation of the log of q.
    """

    median: Positive
    sd: Sd


class FirstDepletion(mse.Settings):
    """The lognormal prior of B / K in the first year with a catch.

    Attributes:
        median: The prior's median of the biomass, as a share of the carrying capacity.
        sd: The standard deviation of the log of that share.
    """

    median: Annotated[float, Field(gt=0, le=2)] = 0.8
    sd: Annotated[float, Field(ge=0, le=2)] = 0.4


def _as_list(names: object) -> object:
    return [names] if isinstance(names, str) else names


class _Memory(NamedTuple):
    layout: Layout
    model: ProductionModel
    fit: ProductionFit | None  # the last that converged


class Production(mse.EstimationMethod):
    """A surplus-production model with process error, fitted to the catches and one index.

    Attributes:
        catch: The names of the series to add up as the catch, each in tonnes. Without them, it is
            the directed fleets' retained catch, or in your own model its one fishery total.
        index: The name of the series that follows the biomass, in any unit. Without it, that is the
            series called index, or else the only survey total.
        index_cv: The index's coefficient of variation. Without it, the series' own is used.
        index_timing: Whether a year's index is of the biomass at the year's "start", or at its
            "end", after the fishery.
        shape: Pella and Tomlinson's shape, which is not estimated: 2 is Schaefer's model, and 1 is
            Fox's.
        process_sd: The standard deviation of the yearly process error in log biomass. It is not
            estimated.
        r: The prior and bounds of the rate of growth.
        k: The prior and bounds of the carrying capacity.
        q: The prior of the index's catchability. Without it, there is none.
        first_depletion: The prior of B / K in the first year with a catch.
    """

    block_size: ClassVar[int] = 1
    loop_block_size: ClassVar[int] = 100

    catch: Annotated[list[str], BeforeValidator(_as_list)] = []
    index: str | None = None
    index_cv: Annotated[float, Field(ge=1e-3, le=10)] | None = None
    index_timing: Literal["start", "end"] = "start"
    shape: Annotated[float, Field(ge=0.5, le=5)] = 2.0
    process_sd: Annotated[float, Field(ge=0, le=2)] = 0.1
    r: Growth = Growth()
    k: Capacity = Capacity()
    q: Catchability | None = None
    first_depletion: FirstDepletion = FirstDepletion()

    def provides(self, assumed: object) -> Sequence[str | Variable | type[mse.View]]:
        return [
            ProductionView,
            Variable("biomass", "t", "The production model's biomass at the start of the year"),
            Variable("msy", "t", "The production model's maximum sustainable yield"),
            *("ssb", "bmsy", "unfished_ssb", "fmsy", "c_msy"),
        ]

    def has_past(self) -> bool:
        return False

    def diagnostics(self) -> Sequence[Variable]:
        return [
            Variable("at_bound", "1", "The fit ended with a parameter at a bound", flag=True),
            Variable("production_r", "1/year", "The production model's rate of growth, r"),
            Variable("production_k", "t", "The production model's carrying capacity, K"),
        ]

    def needs(self, offered: Mapping[str, mse.DataSeries]) -> list[str]:
        """Return the index, and the catches or all that may prove to be catches."""
        index = choose_index(self.index, offered)
        totals = [name for name in fishery_totals(offered) if name != index]
        if not set(self.catch) <= set(totals) or len(set(self.catch)) < len(self.catch):
            choices = ", ".join(totals) or "none"
            cause = f"name fisheries' totals in tonnes, each once; the model has {choices}"
            raise mse.SettingError(["estimator", "catch"], cause)
        if not totals and self.k.median is None:
            cause = "is needed, since the model has no series of catches to suggest it"
            raise mse.SettingError(["estimator", "k", "median"], cause)
        if self.index_cv is None and not offered[index].cv:
            cause = f"is needed, since the model gives no CV for {index}"
            raise mse.SettingError(["estimator", "index_cv"], cause)
        return [index, *(self.catch or totals)]

    def check(self, assumed: object) -> None:
        for key, prior in (("r", self.r), ("k", self.k)):
            if prior.bounds and prior.bounds[0] >= prior.bounds[1]:
                raise mse.SettingError([key, "bounds"], "give the lower bound, then a higher one")
        if isinstance(assumed, Stock) and not self.catch:
            landings_of(Population(assumed))

    def prepare(self, assumed: object, history: mse.Data, year: int) -> _Memory:
        """Choose the series, set the priors, and fit the history."""
        layout = self._layout(assumed, history, year)
        catches, guessed = layout.catches(history, year)
        _warn_of_gaps(layout, guessed, year)
        memory = _Memory(layout, self._model(catches), fit=None)
        fit = _fit(memory, history, year)
        if fit and fit.at_bound:
            _warn(
                f"the production model's fit to the history has {' and '.join(fit.at_bound)} at a "
                "bound; check its priors, and that its index follows the stock that is fished"
            )
        return memory._replace(fit=fit if fit and fit.converged else None)

    def _layout(self, assumed: object, history: mse.Data, year: int) -> Layout:
        offered = {name: series.about for name, series in history.items()}
        index = choose_index(self.index, offered)
        population = Population(assumed) if isinstance(assumed, Stock) else None
        catch = self.catch or [name for name in offered if name != index]
        if population and not self.catch:
            catch = landings_of(population)
        elif len(catch) > 1 and not self.catch:
            raise mse.InputError(f"estimator.catch: name those to add up, of {', '.join(catch)}")
        first_years = [int(history[name].years[0]) for name in catch if history[name].years.size]
        return Layout(
            catch,
            index,
            first_year=min(first_years, default=year),
            years_late=int(self.index_timing == "end"),
            index_cv=self.index_cv or (None if population else offered[index].cv),
            population=population,
        )

    def _model(self, catches: mse.Array) -> ProductionModel:
        """Return the model with its priors. That of K may rest on the history's `catches`."""
        k_median = self.k.median or _K_IN_CATCHES * catches.max(initial=0.0)
        if not k_median:
            raise mse.InputError("estimator.k.median: is needed, since the history has no catch")
        k_bounds = self.k.bounds or (k_median / _K_RANGE, k_median * _K_RANGE)
        q_median, q_sd = (self.q.median, self.q.sd) if self.q else (1.0, math.inf)
        return ProductionModel(
            self.shape,
            self.process_sd,
            first_depletion=(self.first_depletion.median, self.first_depletion.sd),
            medians=np.array([self.r.median, k_median, q_median]),
            sds=np.array([self.r.sd, self.k.sd, q_sd]),
            bounds=np.array([self.r.bounds, k_bounds]),
        )

    def estimate(
        self, memory: _Memory, seen: mse.Data, year: int, streams: mse.Streams
    ) -> mse.Estimate:
        """Refit from the last fit that converged."""
        fit = _fit(memory, seen, year)
        if fit is None:
            return mse.Estimate(None, memory, converged=False, cause="there is no index yet")
        r, k, _ = np.exp(fit.logs).tolist()
        diagnostics = {"at_bound": bool(fit.at_bound), "production_r": r, "production_k": k}
        if not fit.converged:
            return mse.Estimate(None, memory, converged=False, diagnostics=diagnostics)
        biomass, last_rate = np.array([fit.biomass]), np.array([fit.last_rate])
        view = ProductionView(biomass, last_rate, r, k, memory.model.power)
        return mse.Estimate(view, memory._replace(fit=fit), diagnostics=diagnostics)


def _fit(memory: _Memory, seen: mse.Data, year: int) -> ProductionFit | None:
    """Fit the data known in `year`, unless they have no index."""
    data = memory.layout.by_year(seen, year)
    return None if np.isnan(data.log_index).all() else memory.model.fit(data, memory.fit)


def _warn_of_gaps(layout: Layout, guessed: list[int], year: int) -> None:
    """Warn of catches that are `guessed` in the first `year`, or of data that will never come."""
    if guessed:
        _warn(
            f"the catch of {year_ranges(set(guessed))} is not reported by {year}, so the "
            "production model repeats the year before's. A later catch is taken to be its TAC "
            "until it is reported."
        )
    if not layout.catch:
        _warn("the model has no series of catches, so production takes each TAC to be caught")
    ended = layout.population and layout.population.stock.data[layout.index].last_year
    if ended and ended <= year:
        _warn(f"the index {layout.index} ends in {ended}, so production will see no later change")


def _warn(text: str) -> None:
    warnings.warn(text, mse.StudyWarning, stacklevel=3)
