"""Reads the words that a run stored for its strategies and scenarios."""

import json
from collections import Counter

import numpy as np
import pandas as pd
import xarray as xr

from mse.study.descriptions import Descriptions


def stored_descriptions(results: xr.Dataset) -> Descriptions | None:
    """Return the run's descriptions, or None if an earlier release made it."""
    text = results.attrs.get("descriptions")
    return json.loads(text) if text else None


def labels_of(results: xr.Dataset, dimension: str) -> dict[str, str]:
    """Return what readers call each "strategy" or "scenario", by name. No two are the same."""
    labels = {name: name for name in np.atleast_1d(results[dimension]).tolist()}
    if described := stored_descriptions(results):
        words = described["strategies"] if dimension == "strategy" else described["scenarios"]
        labels |= {name: words[name]["label"] for name in labels if name in words}
    counts = Counter(labels.values())
    return {
        name: label if counts[label] == 1 else f"{label} ({name})" for name, label in labels.items()
    }


def with_labels(table: pd.DataFrame, results: xr.Dataset) -> pd.DataFrame:
    """Return a table with the labels of its strategies and scenarios in place of their names."""
    return table.replace({key: labels_of(results, key) for key in ("strategy", "scenario")})
