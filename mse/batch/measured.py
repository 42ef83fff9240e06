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


def measured_file(
    results: xr.Dataset,
    measures: Mapping[str, Measure],
    estimates: Estimates,
    errors: Mapping[str, str],
) -> bytes | None:
    """Return the content of mse-metrics.json.gz, or None if all the `measures` are built in.

    `estimates` and `errors` are what `measure_all` found in the `results`. Each estimate is filed
    under a digest of the values that it was measured from.
    """
    study_measures = {
        name: measure for name, measure in measures.items() if not measure.metric.is_built_in
    }
    if not study_measures:
        return None
    metrics: dict[str, dict[str, Any]] = {
        name: describe(measure.metric) | {"stored_error": errors.get(name)}
        for name, measure in study_measures.items()
    }
    for (scenario, strategy, name), digest in input_digests(results, study_measures).items():
        metrics[name]["estimates"][digest] = as_plain_data(estimates[scenario, strategy, name])
    text = json.dumps({"made_with": _made_with(results), "metrics": metrics}, default=str)
    return gzip.compress(text.encode(), compresslevel=1, mtime=0)


def load_measured(folder: Path, results: xr.Dataset) -> dict[str, Metric]:
    """Return, by name, stand-ins for the run's own metrics, which give the values it measured.

    There are none if the `folder` has no file of such values, or one made for other `results`.
    """
    try:
        compressed = (folder / MEASURED).read_bytes()
        stored = json.loads(gzip.decompress(compressed))
    except FileNotFoundError:
        return {}
    except (OSError, EOFError, ValueError, zlib.error):
        raise InputError(
            f"{folder / MEASURED}: this file is damaged; run the study again, which reuses its work"
        ) from None
    if stored["made_with"] != _made_with(results):
        return {}
    return {name: recalled(description) for name, description in stored["metrics"].items()}


def _made_with(results: xr.Dataset) -> list[str]:
    """Return the attributes of the results that identify their metrics' settings and code."""
    return [str(results.attrs.get(name)) for name in ("metrics", "plugin_hashes")]
