"""Says whether a run's standard errors cover the error of its simulated history."""

import xarray as xr

from mse.performance.clusters import histories_of

_FEW_HISTORIES = 20


def history_caution(results: xr.Dataset) -> str:
    """Return a warning if the replicates share one simulated history, or only a few; else ""."""
    histories, replicates = histories_of(results), results.sizes["replicate"]
    if histories == 1 and replicates > 1:
        return (
            "The past data are simulated, once. Their error is shared by all replicates, so the "
            f"standard errors leave it out. Set histories = {replicates} to give each its own."
        )
    if 1 < histories < min(replicates, _FEW_HISTORIES):
        return (
            f"The standard errors rest on only {histories} simulated histories, so they are rough, "
            f"and a difference may seem clear by chance. Set histories to {_FEW_HISTORIES} or more."
        )
    return ""


def histories_in_words(results: xr.Dataset) -> str:
    """Say how several simulated histories were dealt to the replicates; "" if there were not."""
    histories, replicates = histories_of(results), results.sizes["replicate"]
    if min(histories, replicates) < 2:
        return ""
    if histories >= replicates:
        return "Each replicate has its own simulated history, so the standard errors cover that."
    return (
        f"The replicates share {histories:,} simulated histories. The standard errors come from "
        "the spread between those, and may not fall with more replicates alone."
    )
