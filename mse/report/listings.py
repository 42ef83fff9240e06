"""What `mse list`, `mse check` and `mse status` print."""

import json
import math
import textwrap
from pathlib import Path

import joblib
import pandas as pd

from mse.batch.progress import duration
from mse.report.columns import lay_out, wrap
from mse.report.decision import first_errors

_HEADINGS = {"quantity": "Quantities"}


def _setting(name: str, default: object) -> str:
    """A parameter as `name=default`, or its bare name if the default is empty or long."""
    if default is ...:
        return f"{name} (required)"
    if default is None or default in ({}, [], ()):
        return name
    try:
        return f"{name}={json.dumps(default, separators=(',', ':'))}"
    except TypeError:
        return f"{name}={default!r}" if len(repr(default)) < 25 else name


def catalogue_text(catalogue: pd.DataFrame) -> str:
    """What `mse list` prints: each example and plugin, with what it reads and its parameters."""
    lines = []
    for kind, rows in catalogue.groupby("kind", sort=False):
        lines += ["", _HEADINGS.get(str(kind), f"{str(kind).capitalize()}s")]
        for _, row in rows.iterrows():
            lines.append(wrap(f"  {row['name']}: {row['summary']}".removesuffix(": "), " " * 6))
            settings = [_setting(*item) for item in row["parameters"].items()]
            for label, items in (("reads", row["needs"]), ("parameters", settings)):
                if items:
                    lines.append(wrap(f"      {label}: {', '.join(items)}", " " * 8))
    return "\n".join(lines[1:])


def status_text(work: pd.DataFrame, folder: Path) -> str:
    """What `mse status` prints: each trial's replicates done, missing and failed, then notes."""
    counts = {
        "done": "Done",
        "missing": "Missing",
        "failed": "Failed",
        "failed_fits": "Failed fits",
    }
    columns = [
        (heading, [f"{n:,}" for n in (*work[name], work[name].sum())])
        for name, heading in counts.items()
    ]
    columns.append(("Time spent", [duration(s) for s in (*work["seconds"], work["seconds"].sum())]))
    several = work["scenario"].nunique() > 1
    labels = work["scenario"] + " / " + work["strategy"] if several else work["strategy"]
    missing, left = int(work["missing"].sum()), work["seconds_left"].sum(skipna=False)
    if missing:
        time_left = (
            "unknown until a unit ends"
            if math.isnan(left)
            else f"about {duration(left)} for one worker"
        )
        state = (
            f"{missing:,} of {missing + work['done'].sum():,} replicates "
            f"are missing. Time left: {time_left}."
        )
    else:
        state = (
            "All work is done."
            if work.attrs["assembled"]
            else "All work is done, but not assembled."
        )
    notes = [
        state,
        *(f"{path} is damaged, and counts as missing." for path in work.attrs["damaged"]),
    ]
    if missing or not work.attrs["assembled"]:
        notes.append(f"If no run is going on, continue with: mse run {folder / 'study.toml'}")
    table = lay_out("Replicates of", [*labels, "All"], columns, footer=1)
    return "\n".join([table, "", *notes, first_errors(work)]).rstrip()


def check_text(findings: pd.DataFrame, jobs: int | None) -> str:
    """What `mse check` prints: the sound plugins, each broken promise, and the run's cost."""
    lines = ["The study is valid."]
    for kind, rows in findings.groupby("kind", sort=False):
        sound = [
            str(name) for name, checks in rows.groupby("plugin", sort=False) if checks["kept"].all()
        ]
        if sound:
            lines.append(wrap(f"ok    {kind}: {', '.join(sound)}", " " * 8))
    for _, row in findings[~findings["kept"]].iterrows():
        lines.append(f"FAIL  {row['kind']} {row['plugin']}: {row['promise']}")
        lines.append(textwrap.indent(row["detail"], " " * 8))
    if "seconds" in findings.attrs:
        cost = findings.attrs
        workers = min(jobs if jobs and jobs > 0 else joblib.cpu_count(), cost["units"])
        wall = cost["setup_seconds"] + cost["seconds"] / workers
        noun = "workers" if workers > 1 else "worker"
        lines.append(f"Time: about {duration(wall)} with {workers} {noun}.")
        lines.append(
            f"Disk: about {_size(cost['bytes'])}, and {_size(cost['peak_bytes'])} while it runs."
        )
    return "\n".join(lines)


def _size(count: float) -> str:
    return f"{count / 1e9:.1f} GB" if count >= 1e9 else f"{max(count / 1e6, 0.1):.1f} MB"
