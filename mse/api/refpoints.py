"""The public function that works out reference points: `mse.refpoints`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mse.common.errors import warning_once
from mse.study.draft import StudySource, read_draft
from mse.workflows.refpoints.findings import ReferencePoints
from mse.workflows.refpoints.runner import execute


@warning_once()
def refpoints(
    config: StudySource,
    *,
    out: str | os.PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> ReferencePoints:
    """Work out the reference points of a study's base model, or of its cohorts.

        points = mse.refpoints("maximin-snow")
        print(points.summary)

    Args:
        config: A study: a path, an example's name such as "maximin-snow", or a dictionary.
        out: The folder for the summary, the curves and a report. Without it, nothing is written.
        settings: Changes to the study, by dotted key, such as `{"refpoints.max_f": 2}`.
        overwrite: Whether to replace files in `out` that were edited, or are from elsewhere.

    Returns:
        A `summary` table with the columns case, quantity, value and unit; the `curves` behind it,
        as an xarray Dataset; and a list of `cautions`.

    Raises:
        InputError: The study is bad, its model is not by size or age, or a file in `out` is in the
            way.
        RunError: The files cannot be written.
    """
    draft = read_draft(config, settings=settings, to_run=False)
    return execute(draft, None if out is None else Path(out), overwrite=overwrite)
