"""A GMACS model's observations, as a stock's `data`, `growth_data` and `tagging`."""

import statistics

import numpy as np

from mse.importers.future_series import TYPICAL
from mse.importers.gmacs.data_file import Increment, Row, Tag
from mse.importers.gmacs.real.control_biology import LINEAR
from mse.importers.gmacs.real.run import Run
from mse.importers.gmacs.sources import Fleet, Series, Table
from mse.importers.gmacs.tokens import FormatError

_LARGE_CV = 2.0
_TAGS_IN_MM, _TAGS_IN_CLASSES, _GAMMA_INCREMENTS = 2, 3, 4  # kinds of growth data
LAST_BUILD_WITHOUT_INCREMENTS, BUILD_WITH_INCREMENTS_AS_TAGS = 21, 22


def series_table(run: Run, series: Series) -> Table:
    """Return an entry of the stock's `data`, with its real values and how GMACS fits them."""
    first = series.rows[0]
    table = series.table | {"weight": first.weight, "catch": _part_of_catch(run, series)}
    if run.data.maturities == 2 and series.kind != "catch":
        table["mortality_of"] = "mature"
    if series.kind == "sizes":
        return _sizes(run, series, table)

    units = run.units
    factor = units.to_tonnes if first.measure == "biomass" else units.to_millions
    cvs = {row.year: row.cv for row in series.rows}
    table |= {
        "observed": {row.year: row.value * row.multiplier * factor for row in series.rows},
        "precision": cvs,
        "cv": statistics.median(list(cvs.values())[-TYPICAL:]),
        "large_cvs": max(cvs.values()) >= _LARGE_CV,
    }
    if series.kind == "catch":
        return table | _effort(run, series)
    if not any(row.timing for row in run.sources.surveys[series.table["source"]].rows):
        table.pop("mortality_of", None)
    added_cv = run.named.of(run.control.indices[first.series].added_cv)
    return table | ({"added_cv": added_cv.written} if added_cv.value > 0 else {})


def _part_of_catch(run: Run, series: Series) -> str:
    """Return whether the stock's series counts the "retained", the "discarded" or the "total"."""
    first = series.rows[0]
    part = "retained" if first.with_retention else first.catch
    gear = run.control.gears[first.fleet]
    sexes = [run.data.sexes.index(sex) for sex in run.sources.sexes_of(first)]
    levels = {gear.retention[sex].level for sex in sexes}
    is_flat = len(levels) == 1 and None not in levels
    counts_all = is_flat and (levels == {0}) == (part == "discarded")
    if part == "total" or (is_flat and series.kind == "sizes"):  # a flat curve changes no shares
        return "total"
    if not run.sources.fleets_behind(series.table["source"]):
        return "total" if counts_all else part
    if all(gear.retains[sex] or gear.retention[sex].level == 0 for sex in sexes):
        return part
    if counts_all:
        return "total"
    cause = "data that use a retention curve which the fleet's deaths do not are not supported"
    raise FormatError(run.data.path, first.line, cause)


def _is_of(row: Row, series: Series) -> bool:
    """Whether a row of catch belongs with a series, whether or not it has a value."""
    first = series.rows[0]
    return (row.block, Fleet(row.fleet, row.season), row.sex) == (
        first.block,
        Fleet(first.fleet, first.season),
        first.sex,
    )


def rows_of_effort(run: Run, series: Series) -> list[Row]:
    """Return the rows in which effort stands in for a catch of this series."""
    owner = next(
        one
        for one in run.sources.series.values()
        if one.kind == "catch" and _is_of(series.rows[0], one)
    )
    if owner is not series:  # a block may have several series, such as numbers and then biomass
        return []
    return [row for row in run.data.catches if _is_of(row, series) and row.value <= 0 < row.effort]


def _effort(run: Run, series: Series) -> Table:
    alone = rows_of_effort(run, series)
    if not alone:
        return {}
    beside_a_catch = [row for row in series.rows if row.effort > 0]
    return {
        "effort": {row.year: row.effort for row in sorted([*alone, *beside_a_catch])},
        "effort_cv": {row.year: row.cv for row in alone},
    }


def _sizes(run: Run, series: Series, table: Table) -> Table:
    """Complete the table of a series of size compositions."""
    first, data = series.rows[0], run.data
    matrices = [run.control.matrices[block] for block, _ in first.parts]
    names = table.pop("by", ["all"])
    if first.by:
        table["groups"] = names
    if not matrices[-1].is_of_catch:
        table.pop("mortality_of", None)
    is_survey = table["source"] in run.sources.surveys
    has_own_qs = is_survey and len({matrix.q_series for matrix in matrices}) > 1
    by_year = {row.year: np.reshape(row.sizes, (len(names), -1)) for row in series.rows}
    return table | {
        "timing": "mean" if matrices[-1].is_of_catch else "start",
        "selectivity_only": not has_own_qs,
        "likelihood": "robust" if matrices[-1].is_robust else "floored_multinomial",
        "plus_group": {
            name: float(data.sizes[bins - 1])
            for name, (_, bins) in zip(names, first.parts, strict=True)
            if bins < data.classes
        },
        "observed_sizes": {
            name: {year: amounts[place].tolist() for year, amounts in by_year.items()}
            for place, name in enumerate(names)
        },
    }


def growth_observations(run: Run) -> Table:
    """Return the stock's `tagging` or `growth_data`, if GMACS fits either."""
    data, emphasis = run.data, run.control.emphasis.tagging
    if data.growth_kind == _GAMMA_INCREMENTS:
        raise FormatError(data.path, 1, "the gamma likelihood of molt increments is not supported")
    if data.tags:
        rows = [_tag(run, tag) for tag in data.tags]
        return {
            "tagging": {key: [row[key] for row in rows] for key in rows[0]} | {"weight": emphasis}
        }
    is_linear = run.control.growth[0].increment_form == LINEAR
    if not (data.increments and is_linear and run.build > LAST_BUILD_WITHOUT_INCREMENTS):
        return {}
    table: Table = {
        key: [getattr(one, key) for one in data.increments] for key in Increment._fields
    }
    weight = emphasis if run.build == BUILD_WITH_INCREMENTS_AS_TAGS else 1.0
    return {"growth_data": table | {"year": data.years[0], "weight": weight}}


def _tag(run: Run, tag: Tag) -> Table:
    """Return one row of the stock's `tagging`."""
    data, sources = run.data, run.sources

    def place(number: float, count: int, what: str) -> int:
        if number not in range(1, count + 1):
            cause = f"expected {what} (1 to {count}) in this row of tags, but found {number:g}"
            raise FormatError(data.path, tag.line, cause)
        return int(number) - 1

    sizes = [tag.released, tag.recaptured]
    if data.growth_kind == _TAGS_IN_CLASSES:
        sizes = [float(data.sizes[place(number, data.classes, "a class")]) for number in sizes]
    sex = place(tag.sex, len(data.sexes), "a sex")
    periods = run.control.growth[sex].period_by_year
    period = place(tag.growth_period, max(periods) + 1, "a period of growth")
    fleet = place(tag.fleet, len(data.fleets), "a fleet")
    names = [name for name, one in (sources.fleets | sources.surveys).items() if one.fleet == fleet]
    if not names:
        cause = "tags that were caught by a fleet with no other data are not supported"
        raise FormatError(data.path, tag.line, cause)
    return {
        "sex": data.sexes[sex],
        "released": sizes[0],
        "recaptured": sizes[1],
        "years": tag.years,
        "count": tag.animals,
        "source": names[0],
        "year": tag.year,
        "growth_year": data.years[0] + periods.index(period),
    }
