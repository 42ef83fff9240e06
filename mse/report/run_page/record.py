"""What was run: a run's size, seed, settings and versions, for the end of its page."""

import json
from collections.abc import Iterator
from typing import Any

from mse.report.histories import histories_in_words
from mse.report.run_page.run import Run


def _settings(table: Any, prefix: str = "") -> Iterator[str]:
    """Each value in a study's nested table, as `dotted.key = value`."""
    for key, value in table.items() if isinstance(table, dict) else ():
        if isinstance(value, dict):
            yield from _settings(value, f"{prefix}{key}.")
        elif prefix or key not in ("label", "description"):
            yield f"{prefix}{key} = {str(value)[:200]}"


def what_was_run(run: Run) -> list[list[str]]:
    """The rows of the table that records the run's size, seed, settings and versions."""
    study, attributes, years = run.study, run.results.attrs, run.names("year")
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
        used = {*run.names(kind), *(name.partition("[")[0] for name in run.names(kind))}
        rows += [
            [f"{kind.capitalize()} {name}", "; ".join(_settings(table))]
            for name, table in study.get(key, {}).items()
            if name in used
        ]
    rows.append(["Factors", "; ".join(_settings(study.get("factors")))])
    rows.append(["Versions", "; ".join(f"{name} {version}" for name, version in versions.items())])
    rows.append(["Study's fingerprint", str(attributes["study_hash"])])
    return [row for row in rows if row[1]]
