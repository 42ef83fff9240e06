"""Whether the real catch kept to the TAC. If not, that may explain an alarm."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from mse.report import series
from mse.report.descriptions import stored_descriptions

_NOTABLE = 0.05  # a share of the TAC


def catches_beside_tacs(
    observed: pd.DataFrame, results: xr.Dataset, strategy: str, shares: series.Shares
) -> pd.DataFrame:
    """Return each year's TAC, catch and ratio, with the range of 90% of the simulated ratios."""
    described = stored_descriptions(results)
    counts_all = described and described["strategies"][strategy]["limits"]["counts"] == "total"
    catch = "total_catch" if counts_all else "retained_catch"
    by_year = observed.pivot(index="year", columns="variable", values="value")
    table = by_year.reindex(columns=["tac", catch]).set_axis(["tac", "catch"], axis=1).dropna()
    table = table[table.index >= results["year"].min().item()]
    table["ratio"] = (table["catch"] / table["tac"]).fillna(1)  # nothing caught in a closed year

    trials = results[["tac", catch, "failed"]].sel(strategy=[strategy], year=table.index.to_numpy())
    trials["ratio"] = trials[catch] / trials["tac"].where(trials["tac"] > 0)
    low, _, high = series.pooled_band(trials, "ratio", 0, shares) if len(table) else [[]] * 3
    catches = pd.DataFrame(table.assign(low=low, high=high).reset_index())
    catches.attrs["counts"] = catch
    return catches


def catch_cautions(catches: pd.DataFrame) -> Iterator[str]:
    if catches.empty:
        yield (
            "Whether the catch kept to the TAC is not checked: that needs rows for the series tac "
            f"and {catches.attrs['counts']}."
        )
    for row in catches[abs(catches["ratio"] - 1) > _NOTABLE].to_dict("records"):
        gap = row["ratio"] - 1
        how = f"{abs(gap):.0%} {'above' if gap > 0 else 'below'} the TAC"
        if np.isinf(gap):
            how = "taken though the fishery was closed"
        is_usual = row["low"] <= row["ratio"] <= row["high"]
        which = "the evaluation allowed for" if is_usual else "few simulated futures match"
        yield f"The catch of {row['year']} was {how}, which {which}."
