"""What a run found, in plain words: its cautions, its answer, and what each metric means."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mse.performance.comparison import APART, weighted_sum
from mse.performance.metric import Measure
from mse.performance.summaries import Estimate
from mse.performance.table import recalled_names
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
    if len(names) > _MOST_NAMES:
        return f"{', '.join(names[:_MOST_NAMES])} and {len(names) - _MOST_NAMES} more"
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def _amount(run: Run, metric: str, value: float, *, gap: bool = False) -> str:
    unit = run.metrics["unit"][run.metrics["metric"] == metric].iloc[0]
    if not gap and (word := dict(enumerate(run.measures[metric].metric.codes)).get(value)):  # type: ignore[call-overload]
        return str(word)
    shown, (text, _) = formatted([value], [], unit, run.study.get("unit", "t"))
    return (
        f"{text} points" if gap and shown == "%" else f"{text}{' ' * (shown != '%')}{shown}".strip()
    )


def _limit(run: Run, name: str) -> str:
    display = run.measures[name].display
    ends = {"at least": display.at_least, "at most": display.at_most}
    return " and ".join(
        f"{side} {_amount(run, name, end)}" for side, end in ends.items() if end is not None
    )


def explanation(run: Run, name: str) -> str:
    measure, results = run.measures[name], run.results
    call, parts = measure.metric.call, [measure.metric.meaning]
    for key, own in call.inputs.items():
        if key != own and own in results:
            parts.append(f'"{key.capitalize()}" is: {results[own].attrs["long_name"]}.')
        elif label := measure.labels.get(own):
            parts.append(f"It is measured against {label}.")
    for key, value in {**call.parameters, **call.constants}.items():
        if measure.written.get(key, value) is None:
            continue
        parts.append(f"The {key.replace('_', ' ')} is {measure.written.get(key, value)}.")
    if measure.fixed:
        points = listed([f"{own:,.0f} t" for own in measure.fixed.values()])
        if measure.display.reference_by_draw:
            points = f"the first year of each replicate's own draw, or with no draw, at {points}"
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
    results, metrics = run.results, run.metrics
    for name, text in (
        ("failed_replicates", "replicates failed and are left out, which may bias the results of"),
        ("failed_fits", "assessments failed to converge, under"),
    ):
        own = metrics[(metrics["metric"] == name) & (metrics["value"] > 0)]
        if len(own):
            yield f"{own['value'].sum():,.0f} {text} {listed(list(own['strategy'].unique()))}."
    if names := recalled_names(run.measures):
        yield (
            f"The run folder lacks the code of {listed(names)}. The values are those that the run "
            "measured over the study's years; other years cannot be shown."
        )
    if "suspect" in results and (count := int(results["suspect"].sum())):
        yield f"{count:,} assessments were far from their latest survey. Their advice was used."
    if (count := results.sizes["replicate"]) == 1:
        yield "There is one replicate, so nothing here shows how much is due to chance."
    elif count < _FEW_REPLICATES:
        yield f"There are only {count} replicates, too few to judge small risks or differences."
    if seeing := results["strategy"].to_numpy()[results["saw_truth"].to_numpy() > 0].tolist():
        who = "Every strategy" if len(seeing) == results.sizes["strategy"] else listed(seeing)
        yield f"{who} saw the true stock, perhaps with an added error, in place of an assessment."
        if run.misleading:
            yield f"So the faults in the data of {listed(run.misleading)} never reached them."


def _weights(run: Run) -> dict[str, float]:
    scenarios = run.labels("scenario")
    weights = {name: own for name, own in run.design.weights.items() if name in scenarios and own}
    weights = weights or dict.fromkeys(scenarios, 1.0)
    return {name: own / sum(weights.values()) for name, own in weights.items()}


def _pooled(run: Run, metric: str) -> dict[str, Estimate]:
    weights = _weights(run)
    return {
        name: weighted_sum(
            [(own, run.estimates[key, name, metric]) for key, own in weights.items()]
        )
        for name in run.labels("strategy")
    }


def _gap(measure: Measure, better: Estimate, worse: Estimate) -> tuple[float, bool]:
    """And whether it is beyond the noise. With one replicate there is no noise to judge by."""
    gap = weighted_sum([(measure.sign, better), (-measure.sign, worse)])
    return gap.value, gap.value > APART * np.nan_to_num(gap.se)


def _missed(run: Run, strategy: str) -> list[str]:
    return [
        measure.heading()
        for name, measure in run.measures.items()
        if measure.has_limit
        and not all(
            measure.passes(run.estimates[own, strategy, name].value) == 1 for own in _weights(run)
        )
    ]


def _best(measure: Measure, own: Mapping[str, Estimate], among: list[str]) -> str | None:
    known = [name for name in among if np.isfinite(own[name].value)]
    return max(known, key=lambda name: measure.sign * own[name].value, default=None)


def answer(run: Run) -> tuple[list[str], list[list[str]]]:
    """Sentences, and a table of what each strategy gives up."""
    strategies, measures = run.labels("strategy"), run.measures
    missed = {name: _missed(run, name) for name in strategies}
    passing = [name for name in strategies if not missed[name]]
    limits = [
        f"{own.heading()}: {_limit(run, name)}" for name, own in measures.items() if own.has_limit
    ]
    where = " in every reference scenario" * (run.results.sizes["scenario"] > 1)
    text = ["The study sets no limits, so no strategy is ruled out."]
    if limits:
        who = f": {listed(passing)}" if 0 < len(passing) < len(strategies) else ""
        text = [
            f"{len(passing)} of {len(strategies)} strategies meet the study's limits{where}{who}. "
            f"The limits are: {'; '.join(limits)}."
        ]
    objective = run.study.get("objective")
    judged = {
        name: own
        for name, own in measures.items()
        if own.sign and (own.display.show or name == objective)
    }
    pooled = {name: _pooled(run, name) for name in judged}
    if objective in judged and (best := _best(measures[objective], pooled[objective], passing)):
        own, measure = pooled[objective], measures[objective]
        near = [
            name for name in passing if name != best and not _gap(measure, own[best], own[name])[1]
        ]
        tie = f" It cannot be told from {listed(near)}." if near else ""
        text.append(
            f'The objective is "{measure.heading()}". Within the limits, {best} does best, '
            f"at {_amount(run, objective, own[best].value)}.{tie}"
        )
    elif objective is None:
        text.append("It states no objective, so this page names no winner.")
    shown = (passing + [name for name in strategies if missed[name]])[:_MOST_PROFILES]
    if len(strategies) < 2 or not judged:
        return text, []
    if len(shown) < len(strategies):
        text.append(
            f"The next table has the first {len(shown)} strategies; the decision table has all."
        )
    if where:
        text.append("Values in the next table are weighted means over the reference scenarios.")
    return text, _profiles(
        run, {name: missed[name] for name in shown}, pooled, passing or strategies
    )


def _profiles(
    run: Run,
    missed: dict[str, list[str]],
    pooled: dict[str, dict[str, Estimate]],
    rivals: list[str],
) -> list[list[str]]:
    best = {name: _best(run.measures[name], own, rivals) for name, own in pooled.items()}
    spans = {
        name: np.ptp(np.nan_to_num([each.value for each in own.values()]))
        for name, own in pooled.items()
    }
    for name in spans:  # so that a spread of next to nothing does not pass for a great loss
        if run.measures[name].metric.unit == "probability":
            spans[name] = max(spans[name], _NOTABLE_RISK)
    first, limited = next(iter(pooled)), any(own.has_limit for own in run.measures.values())
    main, noisy = run.measures[first], run.results.sizes["replicate"] > 1
    rows: list[list[str]] = [
        [
            "Strategy",
            "Limits",
            "Gives up most, against the best on each count",
            f"Too close to tell on {main.heading()}",
        ]
    ]
    for strategy, failures in missed.items():
        losses = []
        for name, own in pooled.items():
            if (leader := best[name]) and not run.measures[name].metric.codes:
                gap, is_clear = _gap(run.measures[name], own[leader], own[strategy])
                if is_clear:
                    words = (
                        f"{run.measures[name].heading()}: {_amount(run, name, gap, gap=True)} "
                        f"worse than {leader}"
                    )
                    losses.append((-gap / spans[name], words))
        own = pooled[first]
        near = [
            other
            for other in own
            if other != strategy
            and np.isfinite(own[other].value + own[strategy].value)
            and not any(
                _gap(main, own[a], own[b])[1] for a, b in ((other, strategy), (strategy, other))
            )
        ]
        verdict = f"Fails {listed(failures)}" if failures else "Meets them"
        given_up = "; ".join(words for _, words in sorted(losses)[:2]) or "Nothing clear"
        rows.append([strategy, verdict, given_up, listed(near) if near else "None"])
    kept = [0, *[1] * limited, 2, *[3] * noisy]
    return [[row[at] for at in kept] for row in rows]


def _settings(table: Any, prefix: str = "") -> Iterator[str]:
    for key, value in table.items() if isinstance(table, dict) else ():
        if isinstance(value, dict):
            yield from _settings(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key} = {str(value)[:200]}"


def what_was_run(run: Run) -> list[list[str]]:
    study, attributes, years = run.study, run.results.attrs, run.labels("year")
    versions = json.loads(attributes["package_versions"])
    rows = [
        ["Item", "Setting"],
        ["Size", f"{run.results.sizes['replicate']:,} replicates of {years[0]}-{years[-1]}"],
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
            [f"{kind.capitalize()} {name}", "; ".join(_settings(own))]
            for name, own in study.get(key, {}).items()
            if name in used
        ]
    rows.append(["Factors", "; ".join(_settings(study.get("factors")))])
    rows.append(["Versions", "; ".join(f"{name} {own}" for name, own in versions.items())])
    rows.append(["Study's fingerprint", str(attributes["study_hash"])])
    return [row for row in rows if row[1]]
