"""What a run folder holds of its study, from the folder alone."""

import contextlib
from typing import Any

import numpy as np
import pandas as pd

from mse.batch.folder import RunFolder
from mse.batch.store import Store
from mse.batch.units import DamagedError

# Each column counts the years in which a stored flag is set.
_COUNTED = {
    "assessments": "assessed",
    "fallbacks": "fallback",
    "suspect_fits": "suspect",
    "die_offs_fitted": "die_off_fitted",
    "stopped_at_ofl": "stopped_at_ofl",
    "stopped_at_max_f": "stopped_at_max_f",
    "bycatch_above_tac": "bycatch_above_tac",
}
_AUDITS = ("audit_ssb", "audit_ofl")  # of which the largest is kept


def tally(store: Store, trials: list[list[str]], replicates: int) -> pd.DataFrame:
    """A row for each trial; `done` includes the `failed`."""
    rows = []
    for scenario, strategy, key in trials:
        row: dict[str, Any] = {"scenario": scenario, "strategy": strategy}
        row |= dict.fromkeys(("done", "missing", "failed", "failed_fits", *_COUNTED), 0)
        row |= dict.fromkeys(_AUDITS, 0.0) | {"audits": 0, "seconds": 0.0, "first_error": ""}
        for unit in store.pieces(
            key, range(replicates), ["converged", *_AUDITS, *_COUNTED.values()]
        ):
            row["done"] += len(unit.replicates)
            row["failed"] += len(unit.errors)
            row["failed_fits"] += int((unit.arrays["converged"] == 0).sum())
            row["seconds"] += float(unit.seconds.sum())
            for column, name in _COUNTED.items():
                row[column] += int(np.count_nonzero(unit.arrays.get(name, 0)))
            for name in _AUDITS & unit.arrays.keys():
                row[name] = float(np.nanmax(unit.arrays[name], initial=row[name]))
            row["audits"] += int(np.isfinite(unit.arrays.get(_AUDITS[0], np.nan)).sum())
            if unit.errors and not row["first_error"]:
                row["first_error"] = (
                    f"replicate {min(unit.errors) + 1}, {unit.errors[min(unit.errors)]}"
                )
        rows.append(row | {"missing": replicates - row["done"]})
    table = pd.DataFrame(rows)
    # A trial that has not started is assumed to cost what the others did.
    pace = (table["seconds"] / table["done"]).fillna(
        table["seconds"].sum() / (table["done"].sum() or np.nan)
    )
    table["seconds_left"] = (table["missing"] * pace).where(table["missing"] > 0, 0.0)
    return table


def read_status(folder: RunFolder) -> pd.DataFrame:
    """It takes no lock, so that it can watch a running job, or read a folder that is read-only."""
    for _ in range(3):
        plan = folder.manifest()["plan"]
        with contextlib.suppress(FileNotFoundError), Store(folder.path) as store:
            keys = [key for _, _, key in plan["trials"]]
            store.verify(keys)
            try:
                table = tally(store, plan["trials"], plan["replicates"])
            except DamagedError:
                store.damaged.append(folder.results)
                store.close()
                table = tally(store, plan["trials"], plan["replicates"])
            table.attrs["damaged"] = [str(path) for path in store.damaged]
            table.attrs["assembled"] = folder.metrics.exists() and all(
                len(store.in_results(key)) == plan["replicates"] for key in keys
            )
            return table
    raise FileNotFoundError(f"{folder.path} keeps changing; try again")
