"""The report of `mse assess`: one page that works offline."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from mse.report.page import Part, image, page
from mse.report.text_tables import Rows, transposed
from mse.workflows.assess import figures as figures
from mse.workflows.assess.words import About, cell_text, heading, one_row_per_variant, opening

Tables = Mapping[str, pd.DataFrame]
_ADVICE_COLUMNS = ["mmb", "ssb", "bmsy", "fmsy", "f_ofl", "ofl"]


def fit_page(about: About, tables: Tables, cautions: list[str]) -> str:
    """Return the HTML of a fit's report, from the tables and cautions of its findings."""
    return page(
        about.title,
        [opening(about), about.note],
        [*cautions, *about.caveats],
        _parts(tables, about.unit),
        about.versions,
    )


def _parts(tables: Tables, mass_unit: str) -> Iterator[tuple[str, Part]]:
    """Yield each part of the page, in order, with the title of its section."""
    sections = {
        "Advice": _advice_parts,
        "Checks": _check_parts,
        "Objective": _objective_parts,
        "Fits to the data": _data_parts,
        "Retrospective": _retrospective_parts,
        "Profiles": _profile_parts,
        "Variants": _variant_parts,
    }
    for title, parts_of_section in sections.items():
        for part in parts_of_section(tables, mass_unit):
            yield title, part


def _table_rows(table: pd.DataFrame, mass_unit: str) -> Rows:
    """Format one of a fit's tables as rows of text, with its headings first."""
    records: Any = table.to_dict("records")
    rows = [[heading(str(name), mass_unit) for name in table]]
    for record in records:
        rows.append([cell_text(name, value, mass_unit) for name, value in record.items()])
    return rows


def _summary_rows(summary: pd.DataFrame, mass_unit: str, headings: dict[str, str]) -> Rows:
    """Format a row for each quantity. `headings` names the columns to show, with their words."""
    records: Any = summary.to_dict("records")
    rows = [["", *headings.values()]]
    for record in records:
        quantity = record["quantity"]
        cells = [cell_text(quantity, record[column], mass_unit) for column in headings]
        rows.append([heading(quantity, mass_unit), *cells])
    return rows


def _advice_parts(tables: Tables, mass_unit: str) -> Iterator[Part]:
    """Yield the table of reference points and catch limits, and the figure of the history."""
    summary = tables["summary"]
    advice = summary[summary["unit"] != "1"]  # the summary's pure numbers are its checks
    headings = {"value": "Estimate", "se": "Standard error"}
    yield Part("", rows=_summary_rows(advice, mass_unit, headings))
    bmsy = summary.set_index("quantity")["value"]["bmsy"]
    figure = figures.history(tables["history"], tables["fishing"], bmsy, mass_unit)
    yield Part("The estimated history, with 95% intervals.", image(figure))


def _check_parts(tables: Tables, mass_unit: str) -> Iterator[Part]:
    """Yield the tables of convergence checks, parameters at a bound, and where the starts ended."""
    summary = tables["summary"]
    checks = summary[summary["unit"] == "1"]  # the advice is in masses and rates
    text = (
        "At an optimum the gradient is near 0 and every eigenvalue is above 0. The gradient's "
        "error is against differences of the objective."
    )
    yield Part(text, rows=_summary_rows(checks, mass_unit, {"value": "Value"}))
    parameters = tables.get("parameters")
    if parameters is not None and parameters["at_bound"].any():
        at_bound = parameters[parameters["at_bound"]][["parameter", "estimate", "lower", "upper"]]
        text = "These parameters are at a bound, so their standard errors mean little."
        yield Part(text, rows=_table_rows(at_bound, mass_unit))
    if "starts" in tables:
        starts = tables["starts"].filter(["start", "converged", "objective", *_ADVICE_COLUMNS])
        text = (
            "Where each start ended. The first is from the given values, and the rest are "
            "jittered. The fit is the lowest that converged, unless a caution says otherwise."
        )
        yield Part(text, rows=_table_rows(starts, mass_unit))


def _objective_parts(tables: Tables, mass_unit: str) -> Iterator[Part]:
    """Yield the tables of the objective's terms and of the estimated parameters."""
    terms = tables["components"].rename(columns={"value": "objective"})
    by_kind = terms.groupby("kind", sort=False)["objective"].sum().reset_index()
    yield Part("The negative log posterior, by kind of term.", rows=_table_rows(by_kind, mass_unit))
    yield Part("Every term", rows=_table_rows(terms, mass_unit), folded=True)
    if "parameters" in tables:
        rows = _table_rows(tables["parameters"], mass_unit)
        yield Part("The stock's estimated parameters", rows=rows, folded=True)


def _data_parts(tables: Tables, mass_unit: str) -> Iterator[Part]:
    """Yield figures of the fit and its residuals, for each kind of data that the stock has."""
    if "totals" in tables:
        text = "Catches and indices with their 95% intervals, and the fit in blue."
        yield Part(text, image(figures.totals(tables["totals"], mass_unit)))
        text = "Their residuals. About 19 in 20 should lie in the shaded band, without runs."
        yield Part(text, image(figures.total_residuals(tables["totals"])))
    for name, kind in (("sizes", "Compositions"), ("binned", "Compositions in their own bins")):
        if name in tables:
            text = f"{kind}, averaged over their years, and the fit in blue."
            yield Part(text, image(figures.compositions(tables[name])))
            text = "Their residuals: blue where more animals were seen than expected."
            yield Part(text, image(figures.composition_residuals(tables[name])))
    if "growth" in tables:
        yield Part("Molt increments, and the fit in blue.", image(figures.growth(tables["growth"])))


def _retrospective_parts(tables: Tables, mass_unit: str) -> Iterator[Part]:
    """Yield the figure of the peels and the table of their advice, if any were fitted."""
    if "peels" not in tables:
        return
    peels = tables["peels"]
    text = (
        "The fit again without its latest years; the whole fit is in black. Mohn's rho, "
        "under Checks, is the mean relative gap of each peel's last biomass from it."
    )
    yield Part(text, image(figures.peels(peels, mass_unit)))
    last_years = peels.groupby(["last_survey", "peel"], sort=False).last().reset_index()
    advice = last_years.filter(["last_survey", "peel", "converged", *_ADVICE_COLUMNS])
    yield Part("Each peel's advice", rows=_table_rows(advice, mass_unit), folded=True)


def _profile_parts(tables: Tables, mass_unit: str) -> Iterator[Part]:
    """Yield the figure of the likelihood profiles and the table of their points, if any."""
    if "profiles" not in tables:
        return
    profiles = tables["profiles"]
    if profiles["converged"].any():
        text = (
            "The fit again with one parameter held. Each kind of term pulls towards its own "
            "lowest point."
        )
        yield Part(text, image(figures.profiles(profiles)))
    points = profiles.filter(["parameter", "held_at", "converged", "objective", *_ADVICE_COLUMNS])
    yield Part("Each point's advice", rows=_table_rows(points, mass_unit), folded=True)


def _variant_parts(tables: Tables, mass_unit: str) -> Iterator[Part]:
    """Yield a table with a column for each variant, and the figure of their biomass, if any."""
    if "variants" not in tables:
        return
    text = (
        "Other models, each fitted afresh. Objectives compare only where data and "
        "likelihoods are the same."
    )
    rows = _table_rows(one_row_per_variant(tables["variants"]), mass_unit)
    yield Part(text, rows=transposed(rows))
    yield Part("Their biomass.", image(figures.variants(tables["variants"], mass_unit)))
