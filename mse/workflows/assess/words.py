"""The words of `mse assess`: what each column of a fit is called, and the printed summary."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from mse.common.mass import TONNES_IN
from mse.report.columns import lay_out, wrap
from mse.report.text_tables import Column


class About(NamedTuple):
    """What the printout and the report of a fit say around their tables."""

    title: str
    note: str
    unit: str  # in which masses are shown
    years: tuple[int, int]  # the first and last that were fitted
    tier: int  # of the catch limits: 3 or 4
    buffer: float  # the share of the OFL that is taken off to give the ABC
    p_star: float  # the chance of overfishing that the other ABC accepts
    versions: dict[str, str]  # by package
    caveats: tuple[str, ...] = ()


class Meaning(NamedTuple):
    words: str
    unit: str  # "1" for a pure number


# Each column of a fit's tables, and each quantity of its summary.
COLUMNS = {
    "mmb": Meaning("Mature male biomass", "t"),
    "ssb": Meaning("Spawning biomass", "t"),
    "bmsy": Meaning("B_MSY proxy", "t"),
    "msst": Meaning("Minimum stock size threshold", "t"),
    "fmsy": Meaning("F_MSY proxy", "1/year"),
    "f_ofl": Meaning("F_OFL", "1/year"),
    "ofl": Meaning("Overfishing limit (OFL)", "t"),
    "ofl_retained": Meaning("Retained part of the OFL", "t"),
    "ofl_removals": Meaning("OFL as the dead catch removed", "t"),
    "abc": Meaning("ABC from the buffer", "t"),
    "abc_p_star": Meaning("ABC from P*", "t"),
    "projected_biomass": Meaning("Spawning biomass after F_OFL", "t"),
    "objective": Meaning("Objective", "1"),
    "max_gradient": Meaning("Largest gradient", "1"),
    "converged": Meaning("Converged", "1"),
    "parameters": Meaning("Parameters estimated", "1"),
    "parameters_at_bounds": Meaning("Parameters at a bound", "1"),
    "smallest_eigenvalue": Meaning("Smallest eigenvalue of the scaled Hessian", "1"),
    "gradient_error": Meaning("Relative error of the gradient", "1"),
    "mohns_rho": Meaning("Mohn's rho", "1"),
    "mohns_rho_without_survey": Meaning("Mohn's rho without the last survey", "1"),
    "biomass": Meaning("Spawning biomass", "t"),
    "biomass_se": Meaning("Standard error of spawning biomass", "t"),
    "recruitment": Meaning("Recruits of both sexes", "millions"),
    "recruitment_se": Meaning("Standard error of recruitment", "millions"),
    "spawner_recruits": Meaning("Mean recruits of the spawning sex", "millions"),
    "rate": Meaning("Capture rate of fully selected animals", "1/year"),
    "value": Meaning("Value", "see the unit beside it, if any"),
    "se": Meaning("Standard error", "that of the value"),
    "observed": Meaning("Observed", "that of the series; a share by size; mm of growth"),
    "expected": Meaning("Expected", "that of the observation"),
    "residual": Meaning("Residual, in standard deviations", "1"),
    "size": Meaning("Size", "mm"),
    "age": Meaning("Age", "years"),
    "bin": Meaning("A composition's own bin", "1"),
    "year": Meaning("Year", "year"),
    "held_at": Meaning("Held at", "that of the parameter"),
}


def cell_text(name: str, value: float | str, mass_unit: str) -> str:
    """Format one value of the column or quantity `name`, turning tonnes into `mass_unit`."""
    if isinstance(value, str):
        return value
    if not math.isfinite(value):
        return ""
    if name in ("converged", "at_bound"):
        return "yes" if value else "no"
    if name == "objective" or name.endswith("_term"):
        return f"{value:,.2f}"
    if name in COLUMNS and COLUMNS[name].unit == "t":
        value = value / TONNES_IN[mass_unit]
    return f"{value:,.0f}" if abs(value) >= 1e3 else f"{value:.4g}"


def heading(name: str, mass_unit: str) -> str:
    """Return the heading of the column or quantity `name`, such as "B_MSY proxy (kt)"."""
    if name not in COLUMNS:
        is_parameter = "." in name  # such as natural_mortality.male, which is shown as it is typed
        return name if is_parameter else name.replace("_", " ").capitalize()
    meaning = COLUMNS[name]
    shown_units = {"t": mass_unit, "1/year": "a year", "millions": "millions"}
    if meaning.unit in shown_units:
        return f"{meaning.words} ({shown_units[meaning.unit]})"
    return meaning.words


def opening(about: About) -> str:
    """Return the sentences that say which years a fit's figures and limits are for."""
    first, last = about.years
    return (
        f"Fitted to {first}-{last}. Spawning biomass is that of {last}; the Tier {about.tier} "
        f"limits are for {last + 1}, with a buffer of {about.buffer:.0%} or a P* of "
        f"{about.p_star:g}."
    )


def one_row_per_variant(variants: pd.DataFrame) -> pd.DataFrame:
    """Reduce the table of variants, which has a row for each year, to their yearless columns.

    `converged` becomes NaN for a variant that was not fitted, as it had no starts.
    """
    table = variants.drop(columns=["year", "biomass"]).drop_duplicates("variant")
    was_fitted = table["starts"] > 0
    return table.assign(converged=table["converged"].astype(float).where(was_fitted))


def summary_text(summary: pd.DataFrame, headings: dict[str, str], mass_unit: str) -> str:
    """Lay out a row for each quantity. `headings` names the columns to show, with their words."""
    quantities = summary["quantity"].tolist()
    columns = []
    for column, words in headings.items():
        values = zip(quantities, summary[column], strict=True)
        cells = [cell_text(quantity, value, mass_unit) for quantity, value in values]
        columns.append(Column(words, cells))
    return lay_out("", [heading(quantity, mass_unit) for quantity in quantities], columns)


def _variants_text(variants: pd.DataFrame, mass_unit: str) -> str:
    """Lay out each variant's biomass, reference points and OFL, a row for each."""
    table = one_row_per_variant(variants)
    columns = []
    for name in ("mmb", "ssb", "bmsy", "fmsy", "ofl"):
        if name in table:
            cells = [cell_text(name, value, mass_unit) for value in table[name]]
            columns.append(Column(heading(name, mass_unit), cells))
    return lay_out("Variant", table["variant"].tolist(), columns)


def fit_text(about: About, tables: Mapping[str, pd.DataFrame], cautions: list[str]) -> str:
    """Return what `mse assess` prints: the summary, any variants, and the cautions."""
    paragraphs = [
        wrap(f"{about.title}\n{opening(about)}"),
        summary_text(tables["summary"], {"value": "Estimate", "se": "s.e."}, about.unit),
    ]
    if "variants" in tables:
        paragraphs.append(_variants_text(tables["variants"], about.unit))
    closing_lines = [*cautions, *about.caveats, *about.note.splitlines()]
    paragraphs.append(wrap("\n".join(closing_lines)))
    return "\n\n".join(paragraph for paragraph in paragraphs if paragraph)
