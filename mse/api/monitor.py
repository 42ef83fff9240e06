"""The public function that sets new data against an evaluation: `mse.monitor`."""

import os
from collections.abc import Mapping
from pathlib import Path

import xarray as xr

from mse.api.results import open_run
from mse.batch.folder import MANIFEST
from mse.batch.output import check_folder, publish
from mse.batch.provenance import package_versions
from mse.common.errors import InputError, unknown, warn
from mse.report.csv_text import to_csv
from mse.report.series import whole
from mse.tables import read_table
from mse.workflows.monitor.findings import Monitored
from mse.workflows.monitor.observed import read_observed
from mse.workflows.monitor.runner import Monitor, Protocol

_FILES = ("observed.csv", "rates.csv", "limits.csv", "joint.csv", "catches.csv", "report.html")


def monitor(
    run: str | os.PathLike[str] | xr.Dataset,
    observed: str | os.PathLike[str],
    *,
    strategy: str | None = None,
    alpha: float | None = None,
    false_alarms: float | None = None,
    until: int | None = None,
    tails: Mapping[str, str] | None = None,
    joint: bool = False,
    sheet: str | None = None,
    decimal: str | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> Monitored:
    """Say whether data that came after a strategy's adoption lie outside what was simulated.

        found = mse.monitor("runs/adopted", "observed.csv", strategy="ramp")
        print(found.observed[found.observed.alarm == 1])

    Args:
        run: The evaluation's run folder, or its results. Its study needs `outputs = ["data"]`.
        observed: A table with the columns series, year and value. A series is one of the model's
            totals, or an estimate such as `ssb_seen`. Rows of `tac` and `retained_catch` show
            whether the catch kept to the TAC.
        strategy: The adopted strategy. It may be left out if the run has only one.
        alpha: The share of the expected futures that lies outside one year's limits on one series;
            0.05 by default.
        false_alarms: In place of `alpha`, the highest acceptable chance of any false alarm in the
            review period.
        until: The last year of the review period; by default the fifth, or the last with data.
        tails: By series, "lower" or "upper" to watch only that side.
        joint: Whether also to test all the series together.
        sheet: The sheet, if the table is a workbook with several.
        decimal: The table's decimal mark, if its cells leave that in doubt.
        out: The folder for the tables and the page. Without it, nothing is written.
        overwrite: Whether to replace files in `out` that were edited, or are from elsewhere.

    Returns:
        The judged rows as `observed`, and the false alarm rate and the power as `rates`. Each of
        its `cautions` is also a `StudyWarning`.

    Raises:
        InputError: The table, the strategy or an option does not suit the run.
        RunError: The files cannot be written.
    """
    protocol = Protocol(alpha, false_alarms, until, tails, joint)
    results = whole(run) if isinstance(run, xr.Dataset) else open_run(run)
    strategies = results["strategy"].to_numpy().tolist()
    if strategy is None and len(strategies) > 1:
        raise InputError(f"say which was adopted with --strategy: {', '.join(strategies)}")
    if strategy is not None and strategy not in strategies:
        raise InputError(f"--strategy: {unknown('strategy', strategy, strategies)}")
    if out is not None:
        if (Path(out) / MANIFEST).exists():
            raise InputError(f"{out}: this is a run folder; choose another with --out")
        check_folder(Path(out), _FILES, overwrite=overwrite)
    rows = read_observed(read_table(observed, sheet=sheet, decimal=decimal), results)
    monitored = Monitor(results, strategy or strategies[0], rows, protocol).run()
    for caution in monitored.cautions:
        warn(caution)
    if out is not None:
        publish(Path(out), _output_files(monitored, results), overwrite=overwrite)
    return monitored


def _output_files(monitored: Monitored, results: xr.Dataset) -> dict[str, bytes]:
    from mse.workflows.monitor.page import monitor_page  # matplotlib is slow to import

    tables = {name: getattr(monitored, name.removesuffix(".csv")) for name in _FILES[:-1]}
    texts = {name: to_csv(table) for name, table in tables.items() if len(table)}
    title, unit = results.attrs["title"], results.attrs.get("unit", "t")
    texts["report.html"] = monitor_page(monitored, title, unit, package_versions())
    return {name: text.encode() for name, text in texts.items()}
