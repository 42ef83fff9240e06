"""Checks that a data series suits its stock. Each raises a `SettingError` if not."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

from mse.common.errors import InputError, SettingError, unknown
from mse.population.fleet_tables import Survey
from mse.population.structure import Structure
from mse.population.values import Values, check_sizes

if TYPE_CHECKING:
    from mse.population.sampling import Sampling

_LARGEST_CV = 10.0


def check_series(
    series: "Sampling", structure: Structure, fleets: Collection[str], surveys: Mapping[str, Survey]
) -> None:
    """Refuse a series that does not suit a stock of this structure, fleets and surveys."""
    _check_source(series, fleets, surveys)
    _check_cvs(series)
    if series.while_fishing and series.source not in surveys:
        raise SettingError(["while_fishing"], "applies only to a survey's series")
    for fleet in series.while_fishing:
        if fleet not in fleets:
            raise SettingError(["while_fishing"], unknown("fleet", fleet, fleets))
    _check_animals(series, structure)
    for row in series.plus_group:
        if row not in series.row_names(structure):
            cause = unknown("row", row, series.row_names(structure))
            raise SettingError(["plus_group", row], cause)
    if series.bins:
        try:
            series.bins.check(structure)
        except SettingError as error:
            raise error.under("bins") from None
    _check_ages(series, structure)
    if series.observed_sizes:
        _check_observed_sizes(series, structure)


def _check_source(
    series: "Sampling", fleets: Collection[str], surveys: Mapping[str, Survey]
) -> None:
    """Refuse an unknown source, and a survey's series with keys that only a fleet's has."""
    sources = [*fleets, *surveys]
    if series.source not in sources:
        raise SettingError(["source"], unknown("fleet or survey", series.source, sources))
    survey = surveys.get(series.source)
    if survey and series.catch != "total" and not survey.sorts_its_catch:
        raise SettingError(["catch"], "does not apply to a survey with no gear or retention")
    if series.measure == "spawning" and not survey:
        raise SettingError(["measure"], "only a survey can measure spawning biomass")
    if series.effort and survey:
        raise SettingError(["effort"], "applies only to a fleet's catches")
    for key in ("timing", "mortality_of", "selectivity_only"):
        if getattr(series, key) and not (survey or series.season):
            raise SettingError([key], "applies only to a survey, or to a series with a season")
    if series.source in surveys and series.season:
        raise SettingError(["season"], "does not apply to a survey")


def _check_animals(series: "Sampling", structure: Structure) -> None:
    """Refuse a sex, maturity or shell condition that the stock does not tell apart."""
    if series.sex not in (None, *structure.sexes):
        raise SettingError(["sex"], "is not one of the stock's sexes")
    if "maturity" in series.by and not structure.terminal_molt:
        cause = "maturity is a stage only with terminal_molt = true"
        raise SettingError(["by"], cause if structure.axis == "size" else "ages go only by sex")
    if ("shell" in series.by or series.shell) and not structure.shell_condition:
        key = "shell" if series.shell else "by"
        raise SettingError([key], "shell is a stage only with shell_condition = true")
    if series.mortality_of and not structure.terminal_molt:
        raise SettingError(["mortality_of"], "maturity is a stage only with terminal_molt")
    if not series.rows(structure):
        cause = "under a terminal molt, only mature animals have old shells"
        raise SettingError(["shell"], cause)


def _check_ages(series: "Sampling", structure: Structure) -> None:
    """Refuse a series' own ages, ageing error or lengths if they do not fit the stock's ages."""
    for key in ("ages", "ageing_error", "lengths"):
        if getattr(series, key) and structure.axis != "age":
            raise SettingError([key], "needs a stock whose classes are ages")
    try:
        key = "ages"
        if series.ages:
            series.ages.check(structure)
        key = "lengths" if series.lengths else "ageing_error"
        series.key(structure)
    except SettingError as error:
        raise error.under(key) from None
    except InputError as error:
        raise SettingError([key], str(error)) from None


def _check_cvs(series: "Sampling") -> None:
    """Refuse a total's CV, the usual one or any year's, that is too large to be meant."""
    if series.cv is None or series.large_cvs:
        return
    by_year = series.precision.by_year() if series.precision else {}
    cv_by_keys: dict[tuple[object, ...], float] = {("cv",): series.cv}
    cv_by_keys |= {("precision", year): cv for year, cv in by_year.items()}
    if series.added_cv:
        cv_by_keys["added_cv",] = series.added_cv.values[0]
    for keys, cv in cv_by_keys.items():
        if cv > _LARGEST_CV:
            raise SettingError(
                keys,
                f"a CV should be at most {_LARGEST_CV:g}; got {cv:g}. If that is in percent, "
                f"write {cv / 100:g}, or give a file's column times = 0.01",
            )


def _check_observed_sizes(series: "Sampling", structure: Structure) -> None:
    """Refuse a composition unless it has each of its rows, for the same years and classes."""
    names = series.row_names(structure)
    if set(series.observed_sizes) != set(names):
        raise SettingError(["observed_sizes"], f"needs just these entries: {', '.join(names)}")
    for name, row in series.observed_sizes.items():
        try:
            if not row.years or row.years != series.observed_years():
                raise InputError("needs sizes by year, for the same years in each entry")
            if key := series.key(structure):
                key.check_values(row, len(row.years))
                if series.ages and row.labels:
                    series.ages.check_plus_group(row.labels, is_marked=row.ends_in_plus_group)
            else:
                _check_own_classes(row, structure)
        except InputError as error:
            raise SettingError(["observed_sizes", name], str(error)) from None


def _check_own_classes(row: Values, structure: Structure) -> None:
    """Refuse observations that are not for the stock's classes, and say how they can be fewer."""
    try:
        check_sizes(row, structure.sizes, size_axes=1, step_count=len(row.years or ()))
    except InputError as error:
        if structure.axis == "size":
            raise
        hint = 'give the series its own ages, such as ages = [1, "4+"], or its lengths'
        raise InputError(f"{error}; {hint}") from None
