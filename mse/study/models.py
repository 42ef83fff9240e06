"""A study's operating models: one for each scenario, and for each strategy's gear in it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from mse.common.errors import InputError, SettingError, unknown
from mse.interfaces.operating_model import OperatingModel
from mse.interfaces.quantities import Status
from mse.interfaces.variables import RESERVED_NAMES
from mse.loop.failures import PLUGIN_ERRORS, explain
from mse.study.document import merge
from mse.study.draft import Draft
from mse.study.offers import Offer, Quantities, UnavailableError
from mse.study.scenarios import Scenario
from mse.study.strategies import Written


@contextmanager
def plugin_errors() -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except PLUGIN_ERRORS as error:
        raise InputError(f"it raised {explain(error)}") from error


class Models:
    """Each is built once, so that strategies with the same gear share its history and its fit."""

    def __init__(
        self, draft: Draft, defined: Mapping[str, Scenario], quantities: Quantities
    ) -> None:
        self._draft, self._defined, self._quantities = draft, defined, quantities
        self._built: dict[tuple[str, str], OperatingModel] = {}
        self._assumed: dict[int, Any] = {}

    def of(self, scenario: str, strategy: Written | None = None) -> OperatingModel:
        geared = strategy if strategy and strategy.management.gear else None
        if (key := (scenario, repr(geared and geared.management.gear))) not in self._built:
            self._built[key] = self._build(self._defined[scenario], geared)
        return self._built[key]

    def assumptions(self, scenario: str, strategy: Written) -> Any:
        model = self.of(scenario, strategy)
        if id(model) not in self._assumed:
            with self._draft.document.at("model"), plugin_errors():
                self._assumed[id(model)] = model.assumptions()
        return self._assumed[id(model)]

    def _build(self, scenario: Scenario, geared: Written | None) -> OperatingModel:
        """With its history, and with the study's quantities tried on it."""
        draft, quantities, changes = self._draft, self._quantities, scenario.table.model
        document, table = draft.document, draft.table
        written, places = (
            merge(table.model, changes),
            (*scenario.places * bool(changes), ("model",)),
        )
        if "gear" in written:
            with document.at(*places[0], "gear", otherwise=(("model", "gear"),)):
                raise InputError("gear belongs to a strategy, or to [management] for all of them")
        if geared:
            own = ("strategies", geared.key)
            written = written | {"gear": geared.management.gear}
            places = (own, (*own, "sweep"), ("management",), *places)
        with document.at(*places[0], otherwise=places[1:]), plugin_errors():
            name = written.get("name")
            if geared and "gear" not in draft.registry.find("operating model", name).parameters():
                raise SettingError(["gear"], f"the model {name!r} has no gear to change")
            model: OperatingModel = draft.registry.build("operating model", written)
            model.check(range(model.start_year(), model.start_year() + table.years))
            truth = model.truth(model.start(1), model.start_year())
            offer = Offer(model.provides(), quantities)
            reported = [name for name in model.reported() if name not in quantities.own]
        for name in [*quantities.own, *reported]:
            place = ("quantities", name) if name in quantities.own else places[0]
            with document.at(*place), plugin_errors():
                if name in RESERVED_NAMES:
                    raise InputError("results keep this name for themselves; choose another")
                try:
                    offer.require(name)
                except UnavailableError as error:
                    raise InputError(
                        f"this model cannot give it: {unknown('quantity', error, offer.names())}"
                    ) from None
                Status(truth, offer.recipes, 1, {})[name]
        return model
