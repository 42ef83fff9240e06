"""Reads and checks the config of `mse assess`: a study file with an `[assessment]` table."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from mse.assessment.diagnostics import held_at, peeled
from mse.assessment.stock_fit import FitSettings, StockFit, at_start
from mse.common.errors import InputError, SettingError, warning_once
from mse.common.mass import mass_unit
from mse.importers.gmacs.assessment import translate
from mse.interfaces.settings import NonNegative, Settings
from mse.population import Stock, implausible_stock, warn_of_implausible
from mse.study import document as documents
from mse.study.document import Document, merge
from mse.study.draft import StudySource, name_of
from mse.study.overrides import override
from mse.study.plugin_files import PluginFile
from mse.study.registry import Registry
from mse.study.schema import Name, StudyTable, Table

BASE = "base"  # what the main fit is called beside its variants
MOST_DRAWS = 5000
_DEFAULT_MODEL = "size_structured"


class GmacsFiles(Settings):
    """How to read a stock and its data from the GMACS files in the data folder.

    Attributes:
        unit: The unit of the biomasses in those files, such as "kt".
        parameters: A file of estimates to take the stock's values from, such as "gmacs.par".
    """

    unit: Annotated[str, AfterValidator(mass_unit)]
    parameters: str | None = None


class Variant(Settings):
    """Changes to the `[model]` and `[assessment]` tables that make another model to fit.

    Attributes:
        model: The keys of `[model]` that differ in this variant.
        assessment: The settings of the fit that differ: `starts`, `recruitment_sd`,
            `capture_rate_sd`, `projected_means` or `objective_constant`.
    """

    model: Table = {}
    assessment: Table = {}


class AssessmentTable(FitSettings):
    """The `[assessment]` table: how to fit, and which diagnostics to run.

    Attributes:
        starts: The number of starting points: the model's values, and then jitters of them. With 0
            nothing is fitted.
        recruitment_sd: The sd of the prior on log recruitments, about their estimated mean; or
            "none".
        capture_rate_sd: The sd of the prior on each fleet's log capture rates, about their
            estimated mean; or "none".
        projected_means: Yearly parameters whose mean goes on after the last year. Each needs a step
            in the year after it.
        objective_constant: A number to add to the objective that is reported.
        gmacs: Builds the model from the input files of GMACS's 2020 build, in the `--data` folder.
        peels: The number of years that the retrospective analysis takes off, one at a time.
        profiles: The values at which to hold a parameter for a likelihood profile, by parameter.
        variants: Other models to fit and to set beside this one, by name.
        draws: The number of parameter sets to draw from the fit's covariance, for draws.csv.
        p_star: The accepted chance of overfishing, P*, from which `abc_p_star` is worked out.
        extra_sd: Uncertainty in the OFL beyond the fit's own, for that ABC, as an sd of its log.
        keep_observations: Whether the fitted study that is written holds the real observations.
    """

    gmacs: GmacsFiles | None = None
    peels: Annotated[int, Field(ge=0, le=100)] = 5
    profiles: dict[str, Annotated[list[float], Field(max_length=100)]] = {}
    variants: Annotated[dict[Name, Variant], Field(max_length=100)] = {}
    draws: Annotated[int, Field(ge=0, le=MOST_DRAWS)] = 0
    p_star: Annotated[float, Field(gt=0, le=0.5)] = 0.49
    extra_sd: Annotated[NonNegative, Field(le=5)] = 0.0
    keep_observations: bool = True


@dataclass(frozen=True)
class Config:
    """A checked config, with its models ready to be fitted."""

    name: str
    study: StudyTable
    table: AssessmentTable
    start: StockFit  # the main model, at its starting values
    variants: dict[str, StockFit]  # each variant, at its starting values


@warning_once()
def read_config(
    source: StudySource, data: str | os.PathLike[str] | None, settings: Mapping[str, Any] | None
) -> Config:
    """Read a config, and refuse all that is wrong with it before any fit begins.

    `data` is the folder of its data files, and `settings` holds changes to it, by dotted key.
    """
    document = documents.load(source)
    override(document, settings=settings)
    folder = None if data is None else Path(data)
    with document.at():
        has_data_files = _locate_data_files(document.values, folder)
        study = StudyTable.configure(document.values)
        if study.assessment is None:
            raise InputError(
                "this has no [assessment] table, so it is not an assessment's config; "
                "try `mse assess snow-tables`"
            )
    model = study.model
    assessment = _without_dropped_refits(study.assessment)
    with document.at("assessment"):
        table = AssessmentTable.configure(assessment)
        if table.gmacs and folder is None:
            raise SettingError(["gmacs"], "it needs the folder of GMACS's files: give --data DIR")
    if table.gmacs and folder:
        # The config's keys win over the files', and an error names whichever gave its key.
        translated = translate(folder, table.gmacs.unit, table.gmacs.parameters)
        from_gmacs = Document(f"the GMACS files in {folder}")
        from_gmacs.apply({"model": translated.model}, from_gmacs.label, folder)
        document.origins = from_gmacs.origins | document.origins
        model = merge(from_gmacs.values["model"], model)
        assessment = translated.assessment | assessment
    elif folder and not has_data_files:
        raise InputError(f"--data {folder}: {document.label} reads nothing from a data folder")

    start = _unfitted(document, study, model, assessment)
    warn_of_implausible(implausible_stock(start.model.population), "model")
    _check_peels_and_profiles(document, table, start)
    variants = {}
    for name, variant in table.variants.items():
        place = ("assessment", "variants", name)
        with document.at(*place):
            if name == BASE:
                raise InputError("this name is the main fit's; choose another")
            FitSettings.configure(variant.assessment)
        variants[name] = _unfitted(
            document, study, merge(model, variant.model), assessment | variant.assessment, place
        )
    # An accepted stock's file can be run too, so its fit needs a folder of another name.
    name = name_of(document, study) + ("-fit" if start.model.stock.accepted else "")
    return Config(name, study, table, start, variants)


def _without_dropped_refits(assessment: Table) -> Table:
    """Return an `[assessment]` table without the profiles and variants that are set to false."""
    kept = dict(assessment)
    for key in ("profiles", "variants"):
        refits = assessment.get(key)
        if isinstance(refits, dict):
            kept[key] = {name: refit for name, refit in refits.items() if refit is not False}
    return kept


def _check_peels_and_profiles(document: Document, table: AssessmentTable, start: StockFit) -> None:
    """Set up the deepest peel and each profile's points, unfitted, to refuse impossible ones."""
    with document.at("assessment", "peels"):
        peeled(start, table.peels)
    for parameter, values in table.profiles.items():
        with document.at("assessment", "profiles", parameter):
            for value in values:
                held_at(start, parameter, value)


def _unfitted(
    document: Document,
    study: StudyTable,
    model: Table,
    assessment: Table,
    place: tuple[str, ...] = (),
) -> StockFit:
    """Build a fit at its starting values, from a `[model]` and an `[assessment]` table.

    For a variant, `place` holds the keys of its table in the document, which errors then name.
    """
    model_class = _fittable_class(document, study, model.get("name", _DEFAULT_MODEL))
    with document.at(*place, "model", otherwise=(("model",), ("assessment",))):
        if model_class is None:
            raise SettingError(["name"], "only a size_structured or age_structured model is fitted")
        if "recent" in model:
            cause = "a fit does not use these catches and surveys; add them to the stock's data"
            raise SettingError(["recent"], cause)
        unused = {"name", *_simulation_settings(model_class)}
        stock = Stock.configure({key: value for key, value in model.items() if key not in unused})
        settings = {key: assessment[key] for key in FitSettings.model_fields if key in assessment}
        return at_start(stock, FitSettings.configure(settings))


def _fittable_class(document: Document, study: StudyTable, name: Any) -> type[Stock] | None:
    """Return the class of the operating model with this name, or None unless it is a `Stock`."""
    registry = Registry()
    if name not in registry.names("operating model"):
        # Only then are the study's plugin files run, as a fit needs nothing else from them.
        with document.at("plugins"):
            files = PluginFile.read_all([Path(path) for path in study.plugins])
            definitions = [definition for file in files for definition in file.definitions()]
            registry = Registry([*definitions, *document.objects])
    if name not in registry.names("operating model"):
        return None
    with document.at("model", "name"):
        model_class: object = registry.find("operating model", name)
    if isinstance(model_class, type) and issubclass(model_class, Stock):
        return model_class
    return None


def _simulation_settings(model_class: type[Stock]) -> set[str]:
    """Return the settings that an operating model adds to `Stock`, which a fit leaves out."""
    return model_class.model_fields.keys() - Stock.model_fields.keys()


def _locate_data_files(table: Any, folder: Path | None, place: tuple[str, ...] = ()) -> bool:
    """Replace each `data_file` in nested tables with a `file` whose path is in the data folder.

    The tables are changed in place. Returns whether there was any such key. `place` holds the keys
    that lead to `table`, for errors.
    """
    if not isinstance(table, dict):
        return False
    file_name = table.get("data_file")
    if not isinstance(file_name, str):
        # A list, since `any` over a generator would stop at the first file and miss the rest.
        found = [_locate_data_files(inner, folder, (*place, key)) for key, inner in table.items()]
        return any(found)
    if folder is None:
        raise SettingError(place, f"it needs the folder that holds {file_name}: give --data DIR")
    del table["data_file"]
    table["file"] = str(folder / file_name)
    return True
