"""Counting the done, missing and failed work in a run folder, from the folder alone."""

import contextlib
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mse.batch.folder import RunFolder
from mse.batch.store import Store
from mse.batch.units import DamagedError, Unit

# Each of these columns counts the years in which a stored flag is set.
_FLAG_OF_COLUMN = {
    "assessments": "assessed",
    "fallbacks": "fallback",
    "suspect_fits": "suspect",
    "fits_at_bound": "at_bound",
    "die_offs_fitted": "die_off_fitted",
    "stopped_at_ofl": "stopped_at_ofl",
    "stopped_at_max_f": "stopped_at_max_f",
    "bycatch_above_tac": "bycatch_above_tac",
}
_AUDITS = ("audit_ssb", "audit_ofl")  # each of these columns holds the largest stored value
_VARIABLES_READ = ["converged", *_AUDITS, *_FLAG_OF_COLUMN.values()]
_MOST_ATTEMPTS = 3


def read_status(folder: RunFolder) -> pd.DataFrame:
    """Return the `tally` of the study that was last run in the folder.

    Its `attrs` list the `damaged` files, and say whether the results are `assembled`. This takes
    no lock, so that it can watch a running job, or read a folder that is read-only.
    """
    for _ in range(_MOST_ATTEMPTS):
        plan = folder.manifest()["plan"]
        with contextlib.suppress(FileNotFoundError):  # a run cleared a unit file as we read
            return _status(folder, plan["trials"], plan["replicates"])
    raise FileNotFoundError(f"{folder.path} keeps changing; try again")


def _status(folder: RunFolder, trials: Sequence[Sequence[str]], replicates: int) -> pd.DataFrame:
    """Tally the folder once, counting damaged work as missing."""
    keys = [key for _scenario, _strategy, key in trials]
    with Store(folder.path) as store:
        store.verify(keys)
        try:
            table = tally(store, trials, replicates)
        except DamagedError:
            # The unit files were just verified, so the damage is in results.nc. Count without it.
            store.damaged.append(folder.results)
            store.close()
            table = tally(store, trials, replicates)
        all_in_results = all(len(store.in_results(key)) == replicates for key in keys)
        table.attrs["damaged"] = [str(path) for path in store.damaged]
        table.attrs["assembled"] = folder.metrics.exists() and all_in_results
    return table


def tally(store: Store, trials: Sequence[Sequence[str]], replicates: int) -> pd.DataFrame:
    """Return a row for each trial, which counts what is stored of its first `replicates`.

    Each of `trials` is a scenario, a strategy and their key. `done` includes the `failed`.
    """
    rows = []
    for scenario, strategy, key in trials:
        counts = _counts(store.pieces(key, range(replicates), _VARIABLES_READ))
        counts["missing"] = replicates - counts["done"]
        rows.append({"scenario": scenario, "strategy": strategy} | counts)
    table = pd.DataFrame(rows)
    table["seconds_left"] = _seconds_left(table)
    return table


def _counts(units: Iterable[Unit]) -> dict[str, Any]:
    """Sum up the units of one trial, by column. `missing` is left at 0, for the caller to fill."""
    counts: dict[str, Any] = {"done": 0, "missing": 0, "failed": 0, "failed_fits": 0}
    counts |= dict.fromkeys(_FLAG_OF_COLUMN, 0)
    counts |= dict.fromkeys(_AUDITS, 0.0)
    counts |= {"audits": 0, "seconds": 0.0, "first_error": ""}
    for unit in units:
        counts["done"] += len(unit.replicates)
        counts["failed"] += len(unit.errors)
        counts["failed_fits"] += int((unit.arrays["converged"] == 0).sum())
        counts["seconds"] += float(unit.seconds.sum())
        for column, flag in _FLAG_OF_COLUMN.items():
            if flag in unit.arrays:
                counts[column] += int(np.count_nonzero(unit.arrays[flag]))
        for audit in _AUDITS:
            if audit in unit.arrays:
                counts[audit] = float(np.nanmax(unit.arrays[audit], initial=counts[audit]))
        if "audit_ssb" in unit.arrays:  # it is NaN in the years whose fit was not audited
            counts["audits"] += int(np.isfinite(unit.arrays["audit_ssb"]).sum())
        if unit.errors and not counts["first_error"]:
            first_failed = min(unit.errors)
            counts["first_error"] = f"replicate {first_failed + 1}, {unit.errors[first_failed]}"
    return counts


def _seconds_left(table: pd.DataFrame) -> "pd.Series[float]":
    """Estimate the seconds of work left in each trial, from the time that its replicates took.

    A trial that has not started is assumed to cost what the others did. If none has, it is NaN.
    """
    all_done = table["done"].sum()
    overall_pace = table["seconds"].sum() / all_done if all_done else np.nan
    seconds_per_replicate = (table["seconds"] / table["done"]).fillna(overall_pace)
    seconds_left = table["missing"] * seconds_per_replicate
    return seconds_left.where(table["missing"] > 0, 0.0)
