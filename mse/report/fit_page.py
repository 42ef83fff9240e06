"""A fit's report: one page that works offline."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from mse.report import fit_figures as figures
from mse.report.fit_words import About, context, each_variant, heading, shown
from mse.report.page import Part, image, page

_ADVICE = ["mmb", "ssb", "bmsy", "fmsy", "f_ofl", "ofl"]


def _rows(table: pd.DataFrame, unit: str) -> list[list[str]]:
    body: Any = table.to_dict("records")
    cells = [[shown(name, value, unit) for name, value in row.items()] for row in body]
    return [[heading(str(name), unit) for name in table], *cells]


def _figures_of(summary: pd.DataFrame, unit: str, columns: dict[str, str]) -> list[list[str]]:
    body: Any = summary.to_dict("records")
    rows = [
        [
            heading(row["quantity"], unit),
            *(shown(row["quantity"], row[name], unit) for name in columns),
        ]
        for row in body
    ]
    return [["", *columns.values()], *rows]


def _fit(tables: Mapping[str, pd.DataFrame], unit: str) -> Iterator[tuple[str, Part]]:
    summary, parameters = tables["summary"], tables.get("parameters", pd.DataFrame())
    advice, checks = (summary[(summary["unit"] != "1") == wanted] for wanted in (True, False))
    yield (
        "Advice",
        Part("", rows=_figures_of(advice, unit, {"value": "Estimate", "se": "Standard error"})),
    )
    bmsy = summary.set_index("quantity")["value"]["bmsy"]
    drawn = figures.history(tables["history"], tables["fishing"], bmsy, unit)
    yield "Advice", Part("The estimated history, with 95% intervals.", image(drawn))
    text = (
        "At an optimum the gradient is near 0 and every eigenvalue is above 0. The gradient's "
        "error is against differences of the objective."
    )
    yield "Checks", Part(text, rows=_figures_of(checks, unit, {"value": "Value"}))
    if len(parameters) and parameters["at_bound"].any():
        bounded = parameters[parameters["at_bound"]][["parameter", "estimate", "lower", "upper"]]
        yield (
            "Checks",
            Part(
                "These parameters are at a bound, so their standard errors mean little.",
                rows=_rows(bounded, unit),
            ),
        )
    if "starts" in tables:
        starts = tables["starts"].filter(["start", "converged", "objective", *_ADVICE])
        yield (
            "Checks",
            Part(
                "Where each start ended. The first is from the given values, and the rest are "
                "jittered; the fit is the best.",
                rows=_rows(starts, unit),
            ),
        )
    terms = tables["components"].rename(columns={"value": "objective"})
    by_kind = terms.groupby("kind", sort=False)["objective"].sum().reset_index()
    yield (
        "Objective",
        Part("The negative log posterior, by kind of term.", rows=_rows(by_kind, unit)),
    )
    yield "Objective", Part("Every term", rows=_rows(terms, unit), folded=True)
    if len(parameters):
        yield (
            "Objective",
            Part("The stock's estimated parameters", rows=_rows(parameters, unit), folded=True),
        )


def _data(tables: Mapping[str, pd.DataFrame], unit: str) -> Iterator[tuple[str, Part]]:
    for name, text, draw in (
        (
            "totals",
            "Catches and indices with their 95% intervals, and the fit in blue.",
            lambda own: figures.totals(own, unit),
        ),
        (
            "totals",
            "Their residuals. About 19 in 20 should lie in the shaded band, without runs.",
            figures.total_residuals,
        ),
        (
            "sizes",
            "Compositions, averaged over their years, and the fit in blue.",
            figures.sizes,
        ),
        (
            "sizes",
            "Their residuals: blue where more animals were seen than expected.",
            figures.size_residuals,
        ),
        ("growth", "Molt increments, and the fit in blue.", figures.growth),
    ):
        if name in tables:
            yield "Fits to the data", Part(text, image(draw(tables[name])))


def _refits(tables: Mapping[str, pd.DataFrame], unit: str) -> Iterator[tuple[str, Part]]:
    if "peels" in tables:
        text = (
            "The fit again without its latest years; the whole fit is in black. Mohn's rho, "
            "under Checks, is the mean relative gap of each peel's last biomass from it."
        )
        yield "Retrospective", Part(text, image(figures.peels(tables["peels"], unit)))
        last = tables["peels"].groupby(["last_survey", "peel"], sort=False).last().reset_index()
        last = last.filter(["last_survey", "peel", "converged", *_ADVICE])
        yield "Retrospective", Part("Each peel's advice", rows=_rows(last, unit), folded=True)
    if "profiles" in tables:
        if tables["profiles"]["converged"].any():
            text = (
                "The fit again with one parameter held. Each kind of term pulls towards its own "
                "lowest point."
            )
            yield "Profiles", Part(text, image(figures.profiles(tables["profiles"])))
        points = tables["profiles"].filter(
            ["parameter", "held_at", "converged", "objective", *_ADVICE]
        )
        yield "Profiles", Part("Each point's advice", rows=_rows(points, unit), folded=True)
    if "variants" in tables:
        text = (
            "Other models, each fitted afresh. Objectives compare only where data and "
            "likelihoods are the same."
        )
        rows = _rows(each_variant(tables["variants"]), unit)
        yield "Variants", Part(text, rows=[list(own) for own in zip(*rows, strict=True)])
        yield "Variants", Part("Their biomass.", image(figures.variants(tables["variants"], unit)))


def fit_page(about: About, tables: Mapping[str, pd.DataFrame], cautions: list[str]) -> str:
    parts = (part for own in (_fit, _data, _refits) for part in own(tables, about.unit))
    cautions = [*cautions, *about.caveats]
    return page(about.title, [context(about), about.note], cautions, parts, about.versions)
