"""What a run measured with its own metrics, kept as plain data for readers who lack their code."""

import gzip
import json
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from mse.batch.folder import MEASURED
from mse.common.errors import InputError
from mse.performance.comparison import Estimates
from mse.performance.metric import Measure, Metric
from mse.performance.recalled import as_plain_data, describe, recalled
from mse.performance.table import input_digests


def _made_with(results: xr.Dataset) -> list[str]:
    return [str(results.attrs.get(name)) for name in ("metrics", "plugin_hashes")]


def measured_file(
    results: xr.Dataset,
    measures: Mapping[str, Measure],
    estimates: Estimates,
    errors: Mapping[str, str],
) -> bytes | None:
    """`estimates` and `errors` are those of `measure_all`. Built-in metrics need no keeping."""
    kept = {
        name: measure
        for name, measure in measures.items()
        if not str(getattr(measure.metric.plugin_code(), "__module__", "")).startswith("mse.")
    }
    if not kept:
        return None
    metrics: dict[str, dict[str, Any]] = {
        name: describe(measure.metric) | {"stored_error": errors.get(name)}
        for name, measure in kept.items()
    }
    for (scenario, strategy, name), digest in input_digests(results, kept).items():
        metrics[name]["estimates"][digest] = as_plain_data(estimates[scenario, strategy, name])
    text = json.dumps({"made_with": _made_with(results), "metrics": metrics}, default=str)
    return gzip.compress(text.encode(), 1, mtime=0)


def load_measured(folder: Path, results: xr.Dataset) -> dict[str, Metric]:
    """By the study's name for each. It is empty unless the file belongs with these results."""
    try:
        stored = json.loads(gzip.decompress((folder / MEASURED).read_bytes()))
    except FileNotFoundError:
        return {}
    except (OSError, EOFError, ValueError, zlib.error):
        raise InputError(
            f"{folder / MEASURED}: this file is damaged; run the study again, which reuses its work"
        ) from None
    if stored["made_with"] != _made_with(results):
        return {}
    return {name: recalled(description) for name, description in stored["metrics"].items()}
