"""What each metric of a run's page means, and the terms that the page defines."""

from mse.report import series
from mse.report.metric_columns import formatted
from mse.report.run_page.option_data import in_each_unit
from mse.report.run_page.run import Run

_TERMS = {
    "TAC": "total allowable catch, the most that may be caught in a year",
    "ABC": "acceptable biological catch, the most that scientists advise killing in a year",
    "OFL": "overfishing limit, the most that all fleets together should kill in a year",
    "overfishing": "killing more in a year than the overfishing limit",
    "overfished": "so far below the target level that a rebuilding plan is called for",
    "limit level": "the stock size below which there is a danger of serious harm",
    "target level": "the stock size that management aims for",
    "biomass": "total weight",
    "spawning biomass": "the weight of the animals that breed",
    "kt": "thousand tonnes",
    "recruitment": "the young that join the stock each year",
    "bycatch": "what other fisheries catch by accident",
    "rebuilt": "back at the target level, if only once",
    "cap": "a ceiling that is part of the rule",
    "fishing mortality": "how hard the stock is fished: 0.2 kills about 18% of it in a year",
    "fishing rate": "how hard the stock is fished: 0.2 catches about 18% of the exposed animals",
    "compliance": "full if no year is at risk; potential if only closed years are",
    "SSB": "spawning stock biomass, the weight of the animals that breed",
    "MMB": "mature male biomass, at mating",
    "MFB": "mature female biomass, at mating",
    "MSY": "maximum sustainable yield, the highest catch that could last",
    "MSST": "minimum stock size threshold, below which the stock is overfished",
    "ICES": "the International Council for the Exploration of the Sea",
    "CPUE": "catch per unit of effort",
    "Tmin": "the shortest time in which the stock could be rebuilt",
    "Tmax": "the longest time that US guidelines allow for rebuilding",
    "Kobe green": "the stock is at or above its level at MSY, and is not fished too hard",
    "fixed": "measured against a target that is held at its first value",
    "standard error": "how far a figure may be off because only so many futures were simulated",
    "median": "the middle of the futures: half lie above it, and half below",
    "regret": "the most by which an option falls short of a scenario's best option",
}


def terms(run: Run) -> dict[str, str]:
    """Return the definition of each term, with the labels of the run's own reference points."""
    defined = dict(_TERMS)
    for term in ("MMB", "MFB"):  # a page on a fish has no use for these
        if term.lower() not in run.results:
            del defined[term]
    for measure in run.measures.values():
        call = measure.metric.call
        if measure.metric.is_built_in and call.name == "years_at_risk":
            chance = f"{100 * call.parameters['threshold']:g}%"
            defined["at risk"] = f"with over a {chance} chance that the stock is at its limit level"
    for name, variable in run.results.items():
        if "label" in variable.attrs and not str(name).endswith("_seen"):
            defined[variable.attrs["label"]] = variable.attrs["long_name"]
    if target := series.declared_roles(run.results).get("target_biomass"):
        _, has_definition, definition = run.results[target].attrs["long_name"].partition(": ")
        if has_definition:
            defined["target level"] += f", here {definition.removesuffix(' at mean recruitment')}"
    return defined


def amount(run: Run, metric: str, value: float) -> str:
    """Return a metric's value with its unit, or its code's word. A mass is in tonnes."""
    words: dict[float, str] = dict(enumerate(run.measures[metric].metric.codes))
    if words.get(value):
        return words[value]
    unit = run.metrics["unit"][run.metrics["metric"] == metric].iloc[0]
    shown, (text, _) = formatted([value], [], unit, "t")
    return f"{text}%" if shown == "%" else f"{text} {shown}".strip()


def limit_in_words(run: Run, name: str) -> str:
    """Return a metric's limits, such as "at most 5.0%"."""
    display = run.measures[name].display
    ends = {"at least": display.at_least, "at most": display.at_most}
    return " and ".join(
        f"{side} {amount(run, name, end)}" for side, end in ends.items() if end is not None
    )


def explanation(run: Run, name: str) -> dict[str, str]:
    """Return, by unit, a metric's summary, its inputs and settings, its years and its limits."""
    measure, results = run.measures[name], run.results
    call, parts = measure.metric.call, [measure.metric.meaning]
    for key, variable in call.inputs.items():
        if key != variable and variable in results:
            parts.append(f'"{key.capitalize()}" is: {results[variable].attrs["long_name"]}.')
        elif label := measure.labels.get(variable):
            parts.append(f"It is measured against {label}.")
    for key, value in {**call.parameters, **call.constants}.items():
        if (written := measure.written.get(key, value)) is not None:
            parts.append(f'Its setting "{key.replace("_", " ")}" is {written}.')
    if measure.fixed:
        points = " and ".join(
            f"{value:,.7g} {results[point].attrs['units']}"
            for point, value in measure.fixed.items()
        )
        if measure.display.reference_by_draw:
            points = f"the first year of each future's own draw, or with no draw, at {points}"
        parts.append(f"Its reference point is fixed at {points}.")
    if measure.metric.from_start:
        parts.append(f"It counts from {run.names('year')[0]}.")
    elif years := measure.display.years:
        parts.append(f"It always covers {years[0]}-{years[1]}.")
    if measure.sign:
        parts.append(f"{'Higher' if measure.sign > 0 else 'Lower'} is better.")
    if measure.has_limit:
        parts.append(f"The study requires {limit_in_words(run, name)}.")
    if name in run.added:
        parts.append("The study did not ask for it; this page adds it.")
    return in_each_unit(" ".join(filter(None, parts)), run.units)
