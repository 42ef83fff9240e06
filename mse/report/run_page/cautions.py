"""How far a run's results can be trusted, and what an earlier release did not store."""

from collections.abc import Iterator
from typing import NamedTuple

from mse.performance.table import recalled_names
from mse.report.descriptions import labels_of, stored_descriptions
from mse.report.histories import history_caution
from mse.report.run_page.run import Run

_FEW_REPLICATES = 50
_MOST_NAMES = 20


class Caution(NamedTuple):
    text: str
    in_brief: str = ""  # a few words for the opening, which points to the rest


def _listed(names: list[str]) -> str:
    """Names as "a, b and c"; of a long list, the first few and a count of the rest."""
    if len(names) > _MOST_NAMES:
        return f"{', '.join(names[:_MOST_NAMES])} and {len(names) - _MOST_NAMES} more"
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def _labels(run: Run, dimension: str, names: list[str]) -> str:
    labels = labels_of(run.results, dimension)
    return _listed([labels[name] for name in dict.fromkeys(names)])


def failures(run: Run) -> Iterator[str]:
    """Yield the sentences that must come before any result."""
    metrics = run.metrics
    for name, text in (
        ("failed_replicates", "futures failed and are left out, which may bias the results of"),
        ("failed_fits", "assessments failed, so that the TAC was set without them, under"),
    ):
        rows = metrics[(metrics["metric"] == name) & (metrics["value"] > 0)]
        if len(rows):
            affected = _labels(run, "strategy", list(rows["strategy"]))
            yield f"{rows['value'].sum():,.0f} {text} {affected}."


def cautions(run: Run) -> list[Caution]:
    return [*_on_futures(run), *_on_assessments(run), *_on_what_is_stored(run)]


def _on_futures(run: Run) -> Iterator[Caution]:
    if (count := run.results.sizes["replicate"]) == 1:
        text = "There is one future, so nothing here shows how much is due to chance."
        yield Caution(text, "there is only one future")
    elif count < _FEW_REPLICATES:
        text = f"There are only {count} futures, too few to judge small risks or differences."
        yield Caution(text, f"{count} futures are too few to judge small risks")
    if caution := history_caution(run.results):
        yield Caution(caution)
    if count := len(run.study.get("caveats", [])):
        yield Caution("", f"the study lists {count} {'caveats' if count > 1 else 'caveat'}")


def _on_assessments(run: Run) -> Iterator[Caution]:
    results = run.results
    strategies = results["strategy"].to_numpy()
    if "suspect" in results and (count := int(results["suspect"].sum())):
        text = f"{count:,} assessments were far from their latest survey. Their advice was used."
        yield Caution(text, "some assessments went badly wrong")
    if "at_bound" in results and (count := int(results["at_bound"].sum())):
        is_affected = results["at_bound"].sum(["scenario", "replicate", "year"]).to_numpy() > 0
        affected = _labels(run, "strategy", strategies[is_affected].tolist())
        text = f"{count:,} assessments ended with a parameter at a bound, under {affected}."
        yield Caution(f"{text} Their advice was used.", "some assessments are doubtful")
    seeing = strategies[results["saw_truth"].to_numpy() > 0].tolist()
    if not seeing:
        return
    who = "Every option" if len(seeing) == len(strategies) else _labels(run, "strategy", seeing)
    yield Caution(
        f"{who} saw the true stock, perhaps with an added error, in place of an assessment. A real "
        "assessment can err in the same way for years, so the real risks may be higher.",
        "no real assessment was simulated",
    )
    if run.misleading:
        scenarios = _labels(run, "scenario", run.misleading)
        yield Caution(
            f"So the faults in the data of {scenarios} never reached them.",
            f"the faulty data of \u201c{scenarios}\u201d therefore had no effect",
        )


def _on_what_is_stored(run: Run) -> Iterator[Caution]:
    if names := recalled_names(run.measures):
        yield Caution(
            f"The run folder lacks the code of {_listed(names)}. The values are those that the run "
            "measured over the study's years; other years cannot be shown."
        )
    if stored_descriptions(run.results) is None:
        how = "They are worked out again from its study."
        if run.descriptions is None:
            how = "Its study cannot be loaded, so they are left out."
        yield Caution(f"An earlier release made this run, and stored no words for its rules. {how}")
    if not run.results.attrs.get("rule_tac_before_cap"):
        yield Caution(
            "That release did not store when a rule's cap set the TAC, so those years count as set "
            "by the rule. Some of its results have since been corrected; run the study again.",
            "an earlier release made this run",
        )
