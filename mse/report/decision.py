"""The decision table that `mse run` prints, and the notes that must be read with it."""

import textwrap
from collections.abc import Iterable, Iterator

import pandas as pd
import xarray as xr

from mse.performance.comparison import reference_shares
from mse.report.across import comparison_tables
from mse.report.columns import wrap
from mse.report.histories import histories_in_words, history_caution
from mse.report.metric_columns import metric_table
from mse.report.retrospective import loop_rhos, rho_in_words, trials_unlike
from mse.report.tac_causes import CauseCounts
from mse.study.study import Study

_MOST_NAMES = 8
_ON_ERRORS = (
    "Max s.e. is the column's largest Monte Carlo standard error; metrics.csv has each one."
)
_CAPS = {
    "rule_cap": "The rule's CAP",
    "abc": "The ABC",
    "ceiling": "The ceiling",
    "max_increase": "The limit on a yearly rise",
    "max_decrease": "The limit on a yearly fall",
}


class Caution(str):
    """A note that says the results may mislead. `mse.run` gives each as a warning."""


def _some(names: list[str], everyone: int) -> str:
    """Some strategies' names as a short list, or "Every strategy" if they are `everyone`."""
    if len(names) == everyone > 1:
        return "Every strategy"
    more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(names[:_MOST_NAMES]) + more


def notes(study: Study, results: xr.Dataset, work: pd.DataFrame) -> Iterator[str]:
    """The sentences below the table. `work` has each trial's counts, as `mse status` gives them."""
    if caution := history_caution(results):
        yield Caution(caution)
    elif on_histories := histories_in_words(results):
        yield on_histories
    yield from _on_estimators(study, work)
    if rhos := loop_rhos(results):
        real = study.table.real_mohns_rho
        kind = Caution if trials_unlike(rhos, real) else str
        yield kind(rho_in_words(rhos, real))
    yield from _on_caps(study, results)
    yield from _on_fixed_points(study)
    yield from _on_audits(work)
    yield from _on_shortfalls(study, work)


def _on_estimators(study: Study, work: pd.DataFrame) -> Iterator[str]:
    """Say which strategies saw the truth, and how the others' assessments went."""
    strategies = study.strategies
    seeing = [name for name, strategy in strategies.items() if strategy.estimator.sees_truth]
    if seeing:
        used = ", ".join(sorted({strategies[name].estimator.plugin_name() for name in seeing}))
        yield (
            f"{_some(seeing, len(strategies))} had an estimator that saw the truth ({used}). It "
            "may add error of its own, but no assessment was fitted."
        )
    reading_data = {name for (_, name), trial in study.trials.items() if trial.series}
    # An estimator that reads no data, or sees the truth, may still report that a fit failed.
    with_failures = set(work["strategy"][work["failed_fits"] > 0])
    fitted = work[work["strategy"].isin(reading_data.difference(seeing) | with_failures)]
    if len(fitted):
        kind = Caution if work["failed_fits"].any() else str
        yield kind(
            f"Of {fitted['assessments'].sum():,} assessments, {work['failed_fits'].sum():,} failed "
            f"and {work['fallbacks'].sum():,} needed a fallback."
        )
    totals = work.groupby("strategy", sort=False)[["assessments", "failed_fits"]].sum()
    if mostly_failed := list(totals.index[2 * totals["failed_fits"] > totals["assessments"]]):
        yield Caution(
            f"MOST FITS FAILED under {_some(mostly_failed, len(strategies))}. Those rows show the "
            "TACs that on_failed_fit set, and say little of the rule."
        )
    if suspect := int(work["suspect_fits"].sum()):
        yield Caution(
            f"{suspect:,} fits are SUSPECT: they converged, but far from their latest survey. "
            "Their advice was used; after a die-off, the assessment's die_offs = true may mend "
            "them."
        )
    if at_bound := int(work["fits_at_bound"].sum()):
        affected = list(work["strategy"][work["fits_at_bound"] > 0].unique())
        yield Caution(
            f"{at_bound:,} fits ended with a parameter AT A BOUND, under "
            f"{_some(affected, len(strategies))}. Their advice was used."
        )
    if die_offs := int(work["die_offs_fitted"].sum()):
        yield f"The assessment estimated {die_offs:,} die-offs."
    faulty = [name for name, model in study.scenarios.items() if seeing and model.misleads()]
    if faulty:
        yield Caution(
            f"The faults in the data of {', '.join(faulty)} never reach those that saw the truth."
        )


def _on_caps(study: Study, results: xr.Dataset) -> Iterator[str]:
    """Name the strategies whose TAC is mostly set by a cap. Their rates matter little."""
    causes = CauseCounts(results)
    span = (study.years.start + study.table.burn_in, study.years[-1])
    shares = causes.shares(span, reference_shares(results))
    for cause, cap in _CAPS.items():
        if cause in causes.names:
            by_strategy = zip(study.strategies, shares[:, causes.names.index(cause)], strict=True)
            capped = [f"{name} ({share:.0%})" for name, share in by_strategy if share > 0.5]
            if capped:
                yield f"{cap}, not the rule's rate, set the TAC in most years: {_some(capped, 0)}."


def _with_unit(value: float, name: str, study: Study) -> str:
    unit = study.variables[name].unit
    return f"{value:,.0f} t" if unit == "t" else f"{value:,.4g} {unit}"


def _on_fixed_points(study: Study) -> Iterator[str]:
    """Give the values of any reference points that the metrics hold fixed."""
    fixed: dict[str, float] = {}
    for measure in study.measures.values():
        fixed.update(measure.fixed)
    if fixed:
        points = ", ".join(
            f"{key} = {_with_unit(value, key, study)}" for key, value in fixed.items()
        )
        if any(measure.display.reference_by_draw for measure in study.measures.values()):
            points = f"those of each replicate's own draw, or with no draw, {points}"
        yield f"Fixed reference points do not follow recruitment or the scenario: {points}."


def _on_audits(work: pd.DataFrame) -> Iterator[str]:
    """Say how far the sampled refits moved when they were fitted again, more tightly."""
    if audits := int(work["audits"].sum()):
        yield (
            f"Polishing {audits:,} sampled fits moved spawning biomass by at most "
            f"{work['audit_ssb'].max():.4%}, and the OFL by {work['audit_ofl'].max():.4%}."
        )


def _on_shortfalls(study: Study, work: pd.DataFrame) -> Iterator[str]:
    """Count the years in which the catch was not the TAC, and the replicates that failed."""
    years = int(work["done"].sum()) * len(study.years)
    for column, event in (
        ("stopped_at_ofl", "The manager's OFL stopped the fishery short of its TAC"),
        ("stopped_at_max_f", "The TAC could not be taken even at the highest fishing rate"),
        ("bycatch_above_tac", "Bycatch alone was more than a TAC that counts all dead catch"),
    ):
        if count := int(work[column].sum()):
            names = list(dict.fromkeys(work["strategy"][work[column] > 0]))
            yield Caution(
                f"{event} in {count:,} of {years:,} simulated years "
                f"({_some(names, len(study.strategies))})."
            )
    if failed := int(work["failed"].sum()):
        yield (
            f"{failed:,} of {work['done'].sum():,} replicates FAILED and "
            "are left out, which may bias their rows."
        )


def caveats_text(caveats: Iterable[str]) -> str:
    return wrap("\n".join(["Caveats:", *(f"- {caveat}" for caveat in caveats)]), "  ")


def decision_table(
    study: Study,
    results: xr.Dataset,
    metrics: pd.DataFrame,
    work: pd.DataFrame,
    comparison: pd.DataFrame,
) -> str:
    """All that `mse run` prints: the metrics of each scenario, their comparison, and the notes."""
    table, years = study.table, study.years
    covered = years[table.burn_in :]
    window = f"metrics cover {covered[0]}-{covered[-1]}" if covered else "all within the burn-in"
    names = [strategy.estimator.plugin_name() for strategy in study.strategies.values()]
    estimators = ", ".join(dict.fromkeys(names))
    replicates = f"{table.replicates:,} replicates" if table.replicates > 1 else "1 replicate"
    summary = f"{replicates} of {years[0]}-{years[-1]}; {window}; estimator: {estimators}"
    parts = [wrap(f"{table.title or study.draft.name}\n{summary}")]
    for scenario in study.scenarios:
        role = "" if scenario in study.design.weights else " (robustness)"
        heading = (
            wrap(f"Scenario: {scenario}{role}") + "\n" if list(study.scenarios) != ["base"] else ""
        )
        parts.append(heading + metric_table(study, metrics[metrics["scenario"] == scenario]))
    parts += comparison_tables(study, comparison)
    below = [_ON_ERRORS] if table.replicates > 1 else []
    below += [*notes(study, results, work), *table.note.strip().splitlines()]
    parts.append(wrap("\n".join(below)))
    if table.caveats:
        parts.append(caveats_text(table.caveats))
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
