"""What a fit's figures are called, and its summary as text."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from mse.report.columns import lay_out, wrap
from mse.units import TONNES_IN


class About(NamedTuple):
    title: str
    note: str
    unit: str
    years: tuple[int, int]
    tier: int
    buffer: float
    p_star: float
    versions: dict[str, str]
    caveats: tuple[str, ...] = ()


# The words and unit of each column of a fit's tables.
COLUMNS = {
    "mmb": ("Mature male biomass", "t"),
    "ssb": ("Spawning biomass", "t"),
    "bmsy": ("B_MSY proxy", "t"),
    "msst": ("Minimum stock size threshold", "t"),
    "fmsy": ("F_MSY proxy", "1/year"),
    "f_ofl": ("F_OFL", "1/year"),
    "ofl": ("Overfishing limit (OFL)", "t"),
    "ofl_retained": ("Retained part of the OFL", "t"),
    "ofl_removals": ("OFL as the dead catch removed", "t"),
    "abc": ("ABC from the buffer", "t"),
    "abc_p_star": ("ABC from P*", "t"),
    "projected_biomass": ("Spawning biomass after F_OFL", "t"),
    "objective": ("Objective", "1"),
    "max_gradient": ("Largest gradient", "1"),
    "converged": ("Converged", "1"),
    "parameters": ("Parameters estimated", "1"),
    "parameters_at_bounds": ("Parameters at a bound", "1"),
    "smallest_eigenvalue": ("Smallest eigenvalue of the scaled Hessian", "1"),
    "gradient_error": ("Relative error of the gradient", "1"),
    "mohns_rho": ("Mohn's rho", "1"),
    "mohns_rho_without_survey": ("Mohn's rho without the last survey", "1"),
    "biomass": ("Spawning biomass", "t"),
    "biomass_se": ("Standard error of spawning biomass", "t"),
    "recruitment": ("Recruits of both sexes", "millions"),
    "recruitment_se": ("Standard error of recruitment", "millions"),
    "spawner_recruits": ("Mean recruits of the spawning sex", "millions"),
    "rate": ("Capture rate of fully selected animals", "1/year"),
    "value": ("Value", "see the unit beside it, if any"),
    "se": ("Standard error", "that of the value"),
    "observed": ("Observed", "that of the series; a share by size; mm of growth"),
    "expected": ("Expected", "that of the observation"),
    "residual": ("Residual, in standard deviations", "1"),
    "size": ("Size", "mm"),
    "age": ("Age", "years"),
    "year": ("Year", "year"),
    "held_at": ("Held at", "that of the parameter"),
}


def shown(name: str, value: float, mass_unit: str) -> str:
    """Masses are converted from tonnes."""
    if isinstance(value, str):
        return value
    if not math.isfinite(value):
        return ""
    if name in ("converged", "at_bound"):
        return "yes" if value else "no"
    if name == "objective" or name.endswith("_term"):
        return f"{value:,.2f}"
    value /= TONNES_IN[mass_unit] if COLUMNS.get(name, ("", ""))[1] == "t" else 1
    return f"{value:,.0f}" if abs(value) >= 1e3 else f"{value:.4g}"


def heading(name: str, mass_unit: str) -> str:
    words, unit = COLUMNS.get(
        name, (name if "." in name else name.replace("_", " ").capitalize(), "1")
    )
    unit = {"t": mass_unit, "1/year": "a year", "millions": "millions"}.get(unit, "")
    return f"{words} ({unit})" if unit else words


def context(about: About) -> str:
    first, last = about.years
    return (
        f"Fitted to {first}-{last}. Spawning biomass is that of {last}; the Tier {about.tier} "
        f"limits are for {last + 1}, with a buffer of {about.buffer:.0%} or a P* of "
        f"{about.p_star:g}."
    )


def figures_text(summary: pd.DataFrame, columns: dict[str, str], mass_unit: str) -> str:
    names = summary["quantity"].tolist()
    cells = [
        (words, [shown(*own, mass_unit) for own in zip(names, summary[column], strict=True)])
        for column, words in columns.items()
    ]
    return lay_out("", [heading(name, mass_unit) for name in names], cells)


def each_variant(variants: pd.DataFrame) -> pd.DataFrame:
    """One that was not fitted neither converged nor failed to."""
    table = variants.drop(columns=["year", "biomass"]).drop_duplicates("variant")
    return table.assign(converged=table["converged"].astype(float).where(table["starts"] > 0))


def fit_text(about: About, tables: Mapping[str, pd.DataFrame], cautions: list[str]) -> str:
    parts = [
        wrap(f"{about.title}\n{context(about)}"),
        figures_text(tables["summary"], {"value": "Estimate", "se": "s.e."}, about.unit),
    ]
    if "variants" in tables:
        table = each_variant(tables["variants"])
        columns = [
            (heading(name, about.unit), [shown(name, value, about.unit) for value in table[name]])
            for name in ("mmb", "ssb", "bmsy", "fmsy", "ofl")
            if name in table
        ]
        parts.append(lay_out("Variant", table["variant"].tolist(), columns))
    parts.append(wrap("\n".join([*cautions, *about.caveats, *about.note.splitlines()])))
    return "\n\n".join(filter(None, parts))


def import_text(summary: pd.DataFrame) -> str:
    facts = summary.attrs
    first, last = facts["years"]
    opening = (
        f"GMACS {facts['version']}, {first}-{last}. Biomass is at mating in {last}; the limits "
        f"are for {last + 1}."
    )
    closing = (
        f"Each year's numbers follow from the year before's to {facts['numbers_error']:.0e} of "
        f"their total, and the rebuilt biomass is within {facts['ssb_error']:.0e} of "
        f"GMACS's.\nWith biomass in {facts['unit']}, the run counts {facts['counted_in']}, and "
        f"its largest crab weighs {facts['heaviest_kg']:.2g} kg. If that or the biomass looks "
        "wrong, so is --unit."
    )
    table = figures_text(summary, {"value": "Here", "reported": "GMACS"}, facts["unit"])
    return "\n\n".join([wrap(opening), table, wrap(closing)])
