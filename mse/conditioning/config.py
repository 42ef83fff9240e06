"""An assessment's config: a study file with an `[assessment]` table (docs/fitting.md)."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from mse.assessment.diagnostics import held_at, peeled
from mse.assessment.stock_fit import FitSettings, StockFit, at_start
from mse.errors import InputError, SettingError, warning_once
from mse.gmacs.assessment import translate
from mse.population import Stock, implausible_stock, warn_of_implausible
from mse.settings import NonNegative, Settings
from mse.study import document as documents
from mse.study.document import Document, merge
from mse.study.draft import StudySource, name_of
from mse.study.overrides import override
from mse.study.schema import Name, StudyTable, Table
from mse.units import mass_unit

BASE = "base"
_OF_THE_SIMULATION = (
    "name",
    "history_seed",
    "exact_data",
    "changes",
    "events",
    "observation",
    "implementation",
    "draws",
    "today",
)


class GmacsFiles(Settings):
    unit: Annotated[str, AfterValidator(mass_unit)]
    parameters: str | None = None


class Variant(Settings):
    model: Table = {}
    assessment: Table = {}


class AssessmentTable(FitSettings):
    gmacs: GmacsFiles | None = None
    peels: Annotated[int, Field(ge=0, le=100)] = 5
    profiles: dict[str, Annotated[list[float], Field(max_length=100)]] = {}
    variants: Annotated[dict[Name, Variant], Field(max_length=100)] = {}
    draws: Annotated[int, Field(ge=0, le=5000)] = 0
    p_star: Annotated[float, Field(gt=0, le=0.5)] = 0.49
    extra_sd: Annotated[NonNegative, Field(le=5)] = 0.0
    keep_observations: bool = True


@dataclass(frozen=True)
class Config:
    name: str
    study: StudyTable
    table: AssessmentTable
    start: StockFit
    variants: dict[str, StockFit]


@warning_once()
def read_config(
    source: StudySource, data: str | os.PathLike[str] | None, settings: Mapping[str, Any] | None
) -> Config:
    """Everything is refused here, before any fit."""
    document = documents.load(source)
    override(document, settings=settings)
    folder = None if data is None else Path(data)
    with document.at():
        uses_folder = _locate_data(document.values, folder)
        study = StudyTable.configure(document.values)
        if study.assessment is None:
            raise InputError(
                "this has no [assessment] table, so it is not an assessment's config; "
                "try `mse assess snow-tables`"
            )
    model, written = study.model, _without_dropped(study.assessment)
    with document.at("assessment"):
        table = AssessmentTable.configure(written)
        if table.gmacs and folder is None:
            raise SettingError(["gmacs"], "it needs the folder of GMACS's files: give --data DIR")
    if table.gmacs and folder:
        files = translate(folder, table.gmacs.unit, table.gmacs.parameters)
        below = Document(f"the GMACS files in {folder}")
        below.apply({"model": files.model}, below.label, folder)
        document.origins = below.origins | document.origins
        model, written = merge(below.values["model"], model), files.assessment | written
    elif folder and not uses_folder:
        raise InputError(f"--data {folder}: {document.label} reads nothing from a data folder")
    start = _start(document, (), model, written)
    warn_of_implausible(implausible_stock(start.model.population), "model")
    with document.at("assessment", "peels"):
        peeled(start, table.peels)
    for parameter, values in table.profiles.items():
        with document.at("assessment", "profiles", parameter):
            for value in values:
                held_at(start, parameter, value)
    variants = {}
    for name, own in table.variants.items():
        keys = ("assessment", "variants", name)
        with document.at(*keys):
            if name == BASE:
                raise InputError("this name is the main fit's; choose another")
            FitSettings.configure(own.assessment)
        variants[name] = _start(document, keys, merge(model, own.model), written | own.assessment)
    return Config(name_of(document, study), study, table, start, variants)


def _without_dropped(table: Table) -> Table:
    return table | {
        key: {name: own for name, own in table[key].items() if own is not False}
        for key in ("profiles", "variants")
        if isinstance(table.get(key), dict)
    }


def _start(document: Document, keys: tuple[str, ...], model: Table, written: Table) -> StockFit:
    with document.at(*keys, "model", otherwise=(("model",), ("assessment",))):
        if model.get("name", "size_structured") not in ("size_structured", "age_structured"):
            raise SettingError(["name"], "only a size_structured or age_structured model is fitted")
        own = {key: value for key, value in model.items() if key not in _OF_THE_SIMULATION}
        settings = {key: written[key] for key in FitSettings.model_fields if key in written}
        return at_start(Stock.configure(own), FitSettings.configure(settings))


def _locate_data(value: Any, folder: Path | None, *keys: str) -> bool:
    """A `data_file` is a `file` in the data folder. True if there is any."""
    if not isinstance(value, dict):
        return False
    if not isinstance(name := value.get("data_file"), str):
        return any([_locate_data(item, folder, *keys, key) for key, item in value.items()])  # noqa: C419
    if folder is None:
        raise SettingError(keys, f"it needs the folder that holds {name}: give --data DIR")
    value["file"] = str(folder / value.pop("data_file"))
    return True
