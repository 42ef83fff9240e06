"""Builds a study's operating models: one for each scenario, and for each strategy's gear."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from mse.common.errors import InputError, SettingError, unknown
from mse.interfaces import conventional_names
from mse.interfaces.operating_model import (
    DrawsParameters,
    OperatingModel,
    TakesGear,
    starting_truth,
)
from mse.interfaces.quantities import Status
from mse.interfaces.variables import RESERVED_NAMES, Role, Variable
from mse.interfaces.views import View
from mse.loop.failures import PLUGIN_ERRORS, explain
from mse.study.document import merge
from mse.study.draft import Draft
from mse.study.quantities import AvailableQuantities, Quantities, UnavailableError
from mse.study.scenarios import BASE, Scenario
from mse.study.strategies import WrittenStrategy


@contextmanager
def plugin_errors() -> Iterator[None]:
    """Turn whatever a plugin raises while a study loads into an `InputError`."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except PLUGIN_ERRORS as error:
        raise InputError(f"it raised {explain(error)}") from error


class Models:
    """Builds each model once, so that strategies with the same gear share its history and fit."""

    def __init__(
        self, draft: Draft, scenarios: Mapping[str, Scenario], quantities: Quantities
    ) -> None:
        self._draft, self._scenarios, self._quantities = draft, scenarios, quantities
        self._built: dict[tuple[str, str], OperatingModel] = {}  # by scenario and gear
        self._assumed: dict[int, Any] = {}  # by the model's id

    def of(self, scenario: str, strategy: WrittenStrategy | None = None) -> OperatingModel:
        """Return a scenario's model, with the strategy's gear if it sets any."""
        gear = strategy.management.gear if strategy else None
        key = (scenario, repr(gear or None))
        if key not in self._built:
            self._built[key] = self._build(self._scenarios[scenario], strategy if gear else None)
        return self._built[key]

    def assumptions(self, scenario: str, strategy: WrittenStrategy) -> Any:
        """Return what an estimator may take as known of the scenario's model under a strategy."""
        model = self.of(scenario, strategy)
        if id(model) not in self._assumed:
            with self._draft.document.at("model"), plugin_errors():
                self._assumed[id(model)] = model.assumptions()
        return self._assumed[id(model)]

    def _build(
        self, scenario: Scenario, strategy_with_gear: WrittenStrategy | None
    ) -> OperatingModel:
        """Build and check a scenario's model, and compute each stored quantity from it once."""
        document, study = self._draft.document, self._draft.table
        settings: Mapping[str, Any] = merge(study.model, scenario.table.model)
        # The tables in which a faulty setting may be written, the most specific first.
        places: list[tuple[str, ...]] = [("model",)]
        if scenario.table.model:
            places = [*scenario.places, *places]
        if "gear" in settings:
            with document.at(*places[0], "gear", otherwise=(("model", "gear"),)):
                raise InputError("gear belongs to a strategy, or to [management] for all of them")
        if strategy_with_gear:
            strategy_place = ("strategies", strategy_with_gear.key)
            places = [strategy_place, (*strategy_place, "sweep"), ("management",), *places]

        with document.at(*places[0], otherwise=tuple(places[1:])), plugin_errors():
            if strategy_with_gear:
                settings = self._with_gear(settings, strategy_with_gear.management.gear or {})
            model: OperatingModel = self._draft.registry.build("operating model", settings)
            if scenario is not self._scenarios[BASE] and not strategy_with_gear:
                base = self.of(BASE)
                if isinstance(base, DrawsParameters) and type(base) is type(model):
                    base.with_draws_of(model)  # it refuses settings that the draws would replace
            model.check(range(model.start_year(), model.start_year() + study.years))
            truth = starting_truth(model)
            available = AvailableQuantities(model.provides(), self._quantities)
            _check_roles(model)
            reported = [name for name in model.reported() if name not in self._quantities.defined]

        for name in self._quantities.defined:
            with document.at("quantities", name), plugin_errors():
                _try_quantity(name, available, truth)
        for name in reported:
            with document.at(*places[0]), plugin_errors():
                _try_quantity(name, available, truth)
        return model

    def _with_gear(self, settings: Mapping[str, Any], gear: Mapping[str, Any]) -> Mapping[str, Any]:
        """Return a model's settings with a strategy's gear in them, if the model takes gear."""
        name: Any = settings.get("name")
        model_class = self._draft.registry.find("operating model", name)
        if isinstance(model_class, TakesGear):
            return model_class.settings_with_gear(settings, gear)
        if conventional_names.GEAR_SETTING in model_class.parameters():
            return {**settings, conventional_names.GEAR_SETTING: gear}
        raise SettingError(["gear"], f"the model {name!r} has no gear to change")


def _check_roles(model: OperatingModel) -> None:
    """Refuse a model that gives one role to two of its variables."""
    holders: dict[Role, str] = {}
    for variable in [*model.provides(), *model.records()]:
        if isinstance(variable, Variable) and variable.role:
            holder = holders.setdefault(variable.role, variable.name)
            if holder != variable.name:
                raise InputError(
                    f"{holder!r} and {variable.name!r} both have the role {variable.role!r}"
                )


def _try_quantity(name: str, available: AvailableQuantities, truth: View) -> None:
    """Compute a quantity from the true view, so that any fault in it shows before the run."""
    if name in RESERVED_NAMES:
        raise InputError("results keep this name for themselves; choose another")
    try:
        available.require(name)
    except UnavailableError as error:
        cause = unknown("quantity", error, available.names())
        raise InputError(f"this model cannot give it: {cause}") from None
    _ = Status(truth, available.recipes, 1, {})[name]
