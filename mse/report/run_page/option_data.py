"""The strategies and scenarios of a run's page, in words."""

import re

from mse.common.mass import TONNES_IN
from mse.performance.comparison import ACROSS, design_of
from mse.report.descriptions import labels_of
from mse.report.run_page.run import Json, Run

_TONNES = re.compile(r"(?<![\w.,])(\d[\d,]*(?:\.\d+)?) t\b")
_UNKNOWN_RULE = "This run did not store what the rule does."


def in_each_unit(text: str, units: list[str]) -> dict[str, str]:
    """Return a text by unit, with each mass that it writes as "4,000 t" turned into that unit."""

    def converted(unit: str) -> str:
        def one_mass(match: re.Match[str]) -> str:
            mass = float(match[1].replace(",", "")) / TONNES_IN[unit]
            return f"{mass:,.0f} {unit}" if mass >= 1000 else f"{mass:.4g} {unit}"

        return _TONNES.sub(one_mass, text)

    return {unit: converted(unit) for unit in (units if _TONNES.search(text) else ["t"])}


def option_data(run: Run) -> Json:
    """Return each strategy and scenario. Sentences that all strategies share are given once."""
    described = run.descriptions["strategies"] if run.descriptions else {}
    management = [described[name]["management"] for name in run.names("strategy") if described]
    first_sentences = management[0] if management else []
    shared = [
        sentence
        for sentence in first_sentences
        if all(sentence in sentences for sentences in management)
    ]
    strategies = []
    for name, label in labels_of(run.results, "strategy").items():
        strategy: Json = {"name": name, "label": label, "description": ""}
        words = [_UNKNOWN_RULE]
        if own := described.get(name):
            rules = [rule for rule in (own["rule"], own["plan"]) if rule]
            words = [rule["text"] for rule in rules]
            words += [one for one in own["management"] if one not in shared]
            strategy |= {key: own[key] for key in ("description", "limits", "series")}
            strategy["rules"] = [
                {
                    "thresholds": rule["thresholds"],
                    "cap": in_each_unit(rule["cap"], run.units),
                    "withinInputs": rule["within_inputs"],
                }
                for rule in rules
            ]
        strategies.append(strategy | {"words": in_each_unit(" ".join(words), run.units)})
    return {
        "strategies": strategies,
        "shared": in_each_unit(" ".join(shared), run.units),
        "scenarios": _scenarios(run),
    }


def _scenarios(run: Run) -> list[Json]:
    """Return each of the run's `views`."""
    described = run.descriptions["scenarios"] if run.descriptions else {}
    of_reference = design_of(run.results).weights or run.shares
    scenarios = [
        {
            "name": name,
            "label": label,
            "description": described[name]["description"] if described else "",
            "isReference": name in of_reference,
            "share": run.shares.get(name, 0),
        }
        for name, label in labels_of(run.results, "scenario").items()
    ]
    if ACROSS in run.views:
        scenarios.append({"name": ACROSS, "label": "Main scenarios, weighted", "isPooled": True})
    return scenarios
