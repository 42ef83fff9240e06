"""What a run found, in plain words: its cautions, its answer, and what each metric means."""

import json
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from mse.performance.comparison import APART, weighted_sum
from mse.performance.metric import Measure
from mse.performance.summaries import Estimate
from mse.performance.table import recalled_names
from mse.report.histories import histories_in_words, history_caution
from mse.report.metric_columns import formatted
from mse.report.run_data import Run

_FEW_REPLICATES = 50
_MOST_NAMES = 20
_NOTABLE_RISK = 0.2
_MOST_PROFILES = 40
_TERMS = {
    "TAC": "Total allowable catch: the limit that a strategy sets for a year.",
    "SSB": "Spawning stock biomass, in the stock's own measure of it.",
    "MMB": "Mature male biomass, at mating.",
    "MFB": "Mature female biomass, at mating.",
    "MSY": "Maximum sustainable yield. B_MSY is the biomass that gives it, and F_MSY the rate.",
    "MSST": "Minimum stock size threshold: below it the stock is overfished.",
    "Tmin": "The shortest time in which the stock could be rebuilt.",
    "Tmax": "The longest time that US guidelines allow for rebuilding.",
    "OFL": "Overfishing limit: the most that all fleets together should kill in a year.",
    "ABC": "Acceptable biological catch: the overfishing limit, less a buffer.",
}

Pooled = Mapping[str, Mapping[str, Estimate]]  # by metric, then strategy


class _Gap(NamedTuple):
    size: float
    is_clear: bool


def terms(run: Run) -> list[tuple[str, str]]:
    """Its reference points' labels, and the abbreviations that they and its headings use."""
    labelled = {
        variable.attrs["label"]: f"{variable.attrs['long_name']}."
        for name, variable in run.results.items()
        if "label" in variable.attrs and not str(name).endswith("_seen")
    }
    text = " ".join([*(measure.heading() for measure in run.measures.values()), *labelled.values()])
    used = {term: meaning for term, meaning in _TERMS.items() if term in text}
    return list((used | labelled).items())


def listed(names: list[str]) -> str:
    """Names as "a, b and c"; of a long list, the first few and a count of the rest."""
    if len(names) > _MOST_NAMES:
        return f"{', '.join(names[:_MOST_NAMES])} and {len(names) - _MOST_NAMES} more"
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def _amount(run: Run, metric: str, value: float, *, gap: bool = False) -> str:
    """A metric's value with its unit, or its code's word. A `gap` in percent is in points."""
    words: dict[float, str] = dict(enumerate(run.measures[metric].metric.codes))
    if not gap and words.get(value):
        return words[value]
    unit = run.metrics["unit"][run.metrics["metric"] == metric].iloc[0]
    shown, (text, _) = formatted([value], [], unit, run.study.get("unit", "t"))
    if shown == "%":
        return f"{text} points" if gap else f"{text}%"
    return f"{text} {shown}".strip()


def _limit(run: Run, name: str) -> str:
    """A metric's limits in words, such as "at most 5.0%"."""
    display = run.measures[name].display
    ends = {"at least": display.at_least, "at most": display.at_most}
    return " and ".join(
        f"{side} {_amount(run, name, end)}" for side, end in ends.items() if end is not None
    )


def explanation(run: Run, name: str) -> str:
    """What a metric means: its summary, inputs and settings, its years, and its limits."""
    measure, results = run.measures[name], run.results
    call, parts = measure.metric.call, [measure.metric.meaning]
    for key, variable in call.inputs.items():
        if key != variable and variable in results:
            parts.append(f'"{key.capitalize()}" is: {results[variable].attrs["long_name"]}.')
        elif label := measure.labels.get(variable):
            parts.append(f"It is measured against {label}.")
    for key, value in {**call.parameters, **call.constants}.items():
        if measure.written.get(key, value) is None:
            continue
        parts.append(f"The {key.replace('_', ' ')} is {measure.written.get(key, value)}.")
    if measure.fixed:
        points = listed([f"{point:,.0f} t" for point in measure.fixed.values()])
        if measure.display.reference_by_draw:
            points = (
                f"the first year of each replicate's variable draw, or with no draw, at {points}"
            )
        parts.append(f"Its reference point is fixed at {points}.")
    if measure.metric.from_start:
        parts.append(f"It counts from {run.labels('year')[0]}.")
    elif years := measure.display.years:
        parts.append(f"It always covers {years[0]}-{years[1]}.")
    if measure.sign:
        parts.append(f"{'Higher' if measure.sign > 0 else 'Lower'} is better.")
    if measure.has_limit:
        parts.append(f"The study's limit is {_limit(run, name)}.")
    return " ".join(filter(None, parts))


def cautions(run: Run) -> Iterator[str]:
    """The sentences that a reader must see first: failures, few replicates, and a seen truth."""
    results, metrics = run.results, run.metrics
    for name, text in (
        ("failed_replicates", "replicates failed and are left out, which may bias the results of"),
        ("failed_fits", "assessments failed, so that on_failed_fit set the TAC, under"),
    ):
        rows = metrics[(metrics["metric"] == name) & (metrics["value"] > 0)]
        if len(rows):
            yield f"{rows['value'].sum():,.0f} {text} {listed(list(rows['strategy'].unique()))}."
    if names := recalled_names(run.measures):
        yield (
            f"The run folder lacks the code of {listed(names)}. The values are those that the run "
            "measured over the study's years; other years cannot be shown."
        )
    if "suspect" in results and (count := int(results["suspect"].sum())):
        yield f"{count:,} assessments were far from their latest survey. Their advice was used."
    if "at_bound" in results and (count := int(results["at_bound"].sum())):
        is_affected = results["at_bound"].sum(["scenario", "replicate", "year"]).to_numpy() > 0
        affected = listed(results["strategy"].to_numpy()[is_affected].tolist())
        yield (
            f"{count:,} assessments ended with a parameter at a bound, under {affected}. Their "
            "advice was used."
        )
    if (count := results.sizes["replicate"]) == 1:
        yield "There is one replicate, so nothing here shows how much is due to chance."
    elif count < _FEW_REPLICATES:
        yield f"There are only {count} replicates, too few to judge small risks or differences."
    if caution := history_caution(results):
        yield caution
    if seeing := results["strategy"].to_numpy()[results["saw_truth"].to_numpy() > 0].tolist():
        who = "Every strategy" if len(seeing) == results.sizes["strategy"] else listed(seeing)
        yield f"{who} saw the true stock, perhaps with an added error, in place of an assessment."
        if run.misleading:
            yield f"So the faults in the data of {listed(run.misleading)} never reached them."


def _weights(run: Run) -> dict[str, float]:
    """The reference scenarios' weights, scaled to sum to 1; if there are none, all count alike."""
    scenarios = run.labels("scenario")
    weights = {
        name: weight for name, weight in run.design.weights.items() if name in scenarios and weight
    }
    weights = weights or dict.fromkeys(scenarios, 1.0)
    return {name: weight / sum(weights.values()) for name, weight in weights.items()}


def _pooled(run: Run, metric: str) -> dict[str, Estimate]:
    """Each strategy's value of a metric, as its weighted mean over the reference scenarios."""
    weights = _weights(run)
    return {
        name: weighted_sum(
            [(weight, run.estimates[key, name, metric]) for key, weight in weights.items()]
        )
        for name in run.labels("strategy")
    }


def _gap(measure: Measure, better: Estimate, worse: Estimate) -> _Gap:
    """By how much one estimate is better than another, and whether that is beyond the noise.

    With one replicate there is no noise to judge by, so any lead counts.
    """
    gap = weighted_sum([(measure.sign, better), (-measure.sign, worse)])
    return _Gap(gap.value, gap.value > APART * np.nan_to_num(gap.se))


def _missed(run: Run, strategy: str) -> list[str]:
    """The headings of the limits that a strategy misses in any reference scenario."""
    return [
        measure.heading()
        for name, measure in run.measures.items()
        if measure.has_limit
        and not all(
            measure.passes(run.estimates[scenario, strategy, name].value) == 1
            for scenario in _weights(run)
        )
    ]


def _best(measure: Measure, estimates: Mapping[str, Estimate], among: list[str]) -> str | None:
    """The strategy among these that does best on a metric; None if none has a value."""
    known = [name for name in among if np.isfinite(estimates[name].value)]
    return max(known, key=lambda name: measure.sign * estimates[name].value, default=None)


def answer(run: Run) -> tuple[list[str], list[list[str]]]:
    """The page's opening sentences, and the rows of a table of what each strategy gives up."""
    strategies, objective = run.labels("strategy"), run.study.get("objective")
    missed = {name: _missed(run, name) for name in strategies}
    passing = [name for name in strategies if not missed[name]]
    pooled = {
        name: _pooled(run, name)
        for name, measure in run.measures.items()
        if measure.sign and (measure.display.show or name == objective)
    }
    text = [_on_limits(run, passing)]
    if objective in pooled:
        text += _on_winner(run, objective, pooled[objective], passing)
    elif objective is None:
        text.append("It states no objective, so this page names no winner.")
    if len(strategies) < 2 or not pooled:
        return text, []
    shown = (passing + [name for name in strategies if missed[name]])[:_MOST_PROFILES]
    if len(shown) < len(strategies):
        text.append(
            f"The next table has the first {len(shown)} strategies; the decision table has all."
        )
    if run.results.sizes["scenario"] > 1:
        text.append("Values in the next table are weighted means over the reference scenarios.")
    missed_by_shown = {name: missed[name] for name in shown}
    return text, _profiles(run, missed_by_shown, pooled, passing or strategies)


def _on_limits(run: Run, passing: list[str]) -> str:
    """Say how many strategies meet the study's limits, and what those are."""
    limits = [
        f"{measure.heading()}: {_limit(run, name)}"
        for name, measure in run.measures.items()
        if measure.has_limit
    ]
    if not limits:
        return "The study sets no limits, so no strategy is ruled out."
    count = run.results.sizes["strategy"]
    where = " in every reference scenario" if run.results.sizes["scenario"] > 1 else ""
    who = f": {listed(passing)}" if 0 < len(passing) < count else ""
    return (
        f"{len(passing)} of {count} strategies meet the study's limits{where}{who}. "
        f"The limits are: {'; '.join(limits)}."
    )


def _on_winner(
    run: Run, objective: str, estimates: Mapping[str, Estimate], passing: list[str]
) -> Iterator[str]:
    """Name the passing strategy that does best on the objective, and any too close to tell."""
    measure = run.measures[objective]
    best = _best(measure, estimates, passing)
    if best is None:
        return
    others = [name for name in passing if name != best]
    near = [name for name in others if not _gap(measure, estimates[best], estimates[name]).is_clear]
    tie = f" It cannot be told from {listed(near)}." if near else ""
    yield (
        f'The objective is "{measure.heading()}". Within the limits, {best} does best, '
        f"at {_amount(run, objective, estimates[best].value)}.{tie}"
    )


def _profiles(
    run: Run, missed: dict[str, list[str]], pooled: Pooled, rivals: list[str]
) -> list[list[str]]:
    """A row for each strategy in `missed`: the limits that it fails, its largest losses against
    the best of the `rivals`, and those that it cannot be told from on the first metric.
    """
    first_metric = next(iter(pooled))
    main = run.measures[first_metric]
    columns = {"Strategy": list(missed)}
    if any(measure.has_limit for measure in run.measures.values()):
        columns["Limits"] = [
            f"Fails {listed(limits)}" if limits else "Meets them" for limits in missed.values()
        ]
    columns["Gives up most, against the best on each count"] = [
        "; ".join(_losses(run, strategy, pooled, rivals)[:2]) or "Nothing clear"
        for strategy in missed
    ]
    if run.results.sizes["replicate"] > 1:
        ties = [_too_close(main, pooled[first_metric], strategy) for strategy in missed]
        columns[f"Too close to tell on {main.heading()}"] = [
            listed(near) if near else "None" for near in ties
        ]
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def _losses(run: Run, strategy: str, pooled: Pooled, rivals: list[str]) -> list[str]:
    """Where a strategy is clearly worse than the best rival, in words, the largest loss first.

    A loss is sized against its metric's spread over all strategies.
    """
    losses = []
    for name, estimates in pooled.items():
        measure = run.measures[name]
        leader = _best(measure, estimates, rivals)
        if leader is None or measure.metric.codes:
            continue
        gap = _gap(measure, estimates[leader], estimates[strategy])
        if gap.is_clear:
            spread = np.ptp(np.nan_to_num([estimate.value for estimate in estimates.values()]))
            if measure.metric.unit == "probability":  # so that a tiny spread is no great loss
                spread = max(spread, _NOTABLE_RISK)
            amount = _amount(run, name, gap.size, gap=True)
            losses.append(
                (-gap.size / spread, f"{measure.heading()}: {amount} worse than {leader}")
            )
    return [words for _, words in sorted(losses)]


def _too_close(measure: Measure, estimates: Mapping[str, Estimate], strategy: str) -> list[str]:
    """The other strategies that are neither clearly better nor clearly worse on a metric."""
    this = estimates[strategy]
    return [
        name
        for name, other in estimates.items()
        if name != strategy
        and np.isfinite(other.value + this.value)
        and not (_gap(measure, other, this).is_clear or _gap(measure, this, other).is_clear)
    ]


def _settings(table: Any, prefix: str = "") -> Iterator[str]:
    """Each value in a study's nested table, as `dotted.key = value`."""
    for key, value in table.items() if isinstance(table, dict) else ():
        if isinstance(value, dict):
            yield from _settings(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key} = {str(value)[:200]}"


def what_was_run(run: Run) -> list[list[str]]:
    """The rows of the table that records the run's size, seed, settings and versions."""
    study, attributes, years = run.study, run.results.attrs, run.labels("year")
    versions = json.loads(attributes["package_versions"])
    rows = [
        ["Item", "Setting"],
        ["Size", f"{run.results.sizes['replicate']:,} replicates of {years[0]}-{years[-1]}"],
        ["Histories", histories_in_words(run.results)],
        ["Seed", str(attributes["seed"])],
        ["Operating model", str(study.get("model", {}).get("name", ""))],
        [
            "Future recruitment",
            "; ".join(_settings(study.get("model", {}).get("recruitment", {}).get("future")))
            if isinstance(study.get("model", {}).get("recruitment"), dict)
            else "",
        ],
        ["Estimator", "; ".join(_settings(study.get("estimator")))],
        ["Management", "; ".join(_settings(study.get("management")))],
    ]
    for kind, key in (("scenario", "scenarios"), ("strategy", "strategies")):
        used = {*run.labels(kind), *(name.partition("[")[0] for name in run.labels(kind))}
        rows += [
            [f"{kind.capitalize()} {name}", "; ".join(_settings(table))]
            for name, table in study.get(key, {}).items()
            if name in used
        ]
    rows.append(["Factors", "; ".join(_settings(study.get("factors")))])
    rows.append(["Versions", "; ".join(f"{name} {version}" for name, version in versions.items())])
    rows.append(["Study's fingerprint", str(attributes["study_hash"])])
    return [row for row in rows if row[1]]
