"""The decision table that `mse run` prints, and the notes that must be read with it."""

import math
import textwrap
from collections.abc import Iterator

import pandas as pd

from mse.report.columns import lay_out, wrap
from mse.study.study import Study
from mse.units import TONNES_IN

_MOST_NAMES = 8


def shown_unit(unit: str, mass_unit: str) -> tuple[str, float]:
    """The unit in which a metric is shown, and the factor that converts to it."""
    if unit in ("probability", "fraction"):
        return "%", 100
    return (
        (mass_unit, 1 / TONNES_IN[mass_unit]) if unit == "t" else ("" if unit == "1" else unit, 1)
    )


def formatted(
    values: list[float], errors: list[float], unit: str, mass_unit: str
) -> tuple[str, list[str]]:
    """The unit shown, and the values followed by their largest standard error."""
    shown, factor = shown_unit(unit, mass_unit)
    percent = shown == "%"
    error = max((error for error in errors if not math.isnan(error)), default=math.nan)
    scaled = [value * factor for value in (*values, error)]
    largest = max((abs(value) for value in scaled if math.isfinite(value)), default=0) or 1
    decimals = 1 if percent else min(max(2 - math.floor(math.log10(largest)), 0), 9)
    if unit == "years":
        decimals = int(any(value % 1 > 0 for value in scaled))

    def text(value: float) -> str:
        if not math.isfinite(value):
            return "n/a"
        # A risk that is small is not the same as none.
        return "<0.1" if percent and 0 < value < 0.05 else f"{value:,.{decimals}f}"

    return shown, [text(value) for value in scaled]


def _scenario_table(study: Study, metrics: pd.DataFrame) -> str:
    by_metric = dict(list(metrics.groupby("metric", sort=False)))
    columns = []
    for name, measure in study.measures.items():
        if measure.display.show:
            own = by_metric[name]
            unit, cells = formatted(
                own["value"].tolist(), own["se"].tolist(), own["unit"].iloc[0], study.table.unit
            )
            if words := dict(enumerate(measure.metric.codes)):
                cells = [
                    *(
                        words.get(value, cell)
                        for value, cell in zip(own["value"], cells, strict=False)
                    ),
                    "",
                ]
            columns.append((f"{measure.heading()}\n({unit})" if unit else measure.heading(), cells))
    for name, heading in (
        ("failed_replicates", "Failed replicates"),
        ("failed_fits", "Failed fits"),
    ):
        if by_metric[name]["value"].any():
            columns.append(
                (heading, [*(f"{count:,.0f}" for count in by_metric[name]["value"]), ""])
            )
    if study.table.replicates == 1:
        return lay_out(
            "Strategy", list(study.strategies), [(own, cells[:-1]) for own, cells in columns]
        )
    return lay_out("Strategy", [*study.strategies, "Max s.e."], columns, footer=1)


def _some(names: list[str], everyone: int) -> str:
    if len(names) == everyone > 1:
        return "Every strategy"
    more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(names[:_MOST_NAMES]) + more


def _notes(study: Study, work: pd.DataFrame) -> Iterator[str]:
    if study.table.replicates > 1:
        yield (
            "Max s.e. is the column's largest Monte Carlo standard error; metrics.csv has each one."
        )
    strategies = study.strategies
    if seeing := [name for name, own in strategies.items() if own.estimator.sees_truth]:
        used = ", ".join(sorted({strategies[name].estimator.plugin_name() for name in seeing}))
        yield (
            f"{_some(seeing, len(strategies))} saw the truth ({used}), so no assessment was fitted."
        )
    fitted = work[~work["strategy"].isin(seeing)]
    if len(fitted) or work["failed_fits"].any():
        yield (
            f"Of {fitted['assessments'].sum():,} assessments, {work['failed_fits'].sum():,} failed "
            f"and {work['fallbacks'].sum():,} needed a fallback."
        )
    if audits := int(work["audits"].sum()):
        yield (
            f"Polishing {audits:,} sampled fits moved spawning biomass by at most "
            f"{work['audit_ssb'].max():.4%}, and the OFL by {work['audit_ofl'].max():.4%}."
        )
    years = int(work["done"].sum()) * len(study.years)
    for column, event in (
        ("stopped_at_ofl", "The manager's OFL stopped the fishery short of its TAC"),
        ("stopped_at_max_f", "The TAC could not be taken even at the highest fishing rate"),
    ):
        if count := int(work[column].sum()):
            names = list(dict.fromkeys(work["strategy"][work[column] > 0]))
            yield (
                f"{event} in {count:,} of {years:,} simulated years "
                f"({_some(names, len(strategies))})."
            )
    if failed := int(work["failed"].sum()):
        yield (
            f"{failed:,} of {work['done'].sum():,} replicates FAILED and "
            "are left out, which may bias their rows."
        )


def decision_table(study: Study, metrics: pd.DataFrame, work: pd.DataFrame) -> str:
    table, years = study.table, study.years
    covered = years[table.burn_in :]
    window = f"metrics cover {covered[0]}-{covered[-1]}" if covered else "all within the burn-in"
    estimators = ", ".join(
        dict.fromkeys(own.estimator.plugin_name() for own in study.strategies.values())
    )
    parts = [
        wrap(
            f"{table.title or study.draft.name}\n{table.replicates:,} "
            f"replicate{'s' * (table.replicates > 1)} "
            f"of {years[0]}-{years[-1]}; {window}; estimator: {estimators}"
        )
    ]
    for scenario in study.scenarios:
        heading = wrap(f"Scenario: {scenario}") + "\n" if list(study.scenarios) != ["base"] else ""
        parts.append(heading + _scenario_table(study, metrics[metrics["scenario"] == scenario]))
    parts.append(wrap("\n".join([*_notes(study, work), *table.note.strip().splitlines()])))
    return "\n\n".join(parts)


def first_errors(work: pd.DataFrame) -> str:
    """Each strategy's first error."""
    failing = work[work["failed"] > 0].drop_duplicates("strategy")
    return "\n".join(
        f"Strategy {row['strategy']} failed in {row['failed']} of "
        f"{row['done']} replicates of scenario "
        f"{row['scenario']}. The first was\n{textwrap.indent(row['first_error'], '    ')}"
        for _, row in failing.iterrows()
    )
