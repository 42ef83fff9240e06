"""Reads SS3's own reference points, from Report.sso and Forecast-report.sso."""

import itertools

import numpy as np

from mse.common.arrays import Array
from mse.importers.ss3.contents import ReferencePoints
from mse.importers.ss3.frame import Frame
from mse.importers.ss3.tables import OutputFile, Table

# Each quantity's label, then any older one.
_LABELS = {
    "ssb_virgin": ("SSB_Virgin", "SPB_Virgin"),
    "recruits_virgin": ("Recr_Virgin",),
    "ssb_unfished": ("SSB_unfished",),
    "recruits_unfished": ("Recr_unfished",),
    "ssb_spr": ("SSB_SPR", "SSB_SPRtgt"),
    "dead_catch_spr": ("Dead_Catch_SPR", "TotYield_SPRtgt"),
    "ssb_btgt": ("SSB_Btgt",),
    "dead_catch_btgt": ("Dead_Catch_Btgt", "TotYield_Btgt"),
    "ssb_msy": ("SSB_MSY",),
    "dead_catch_msy": ("Dead_Catch_MSY", "TotYield_MSY"),
    "retained_catch_msy": ("Ret_Catch_MSY", "RetYield_MSY"),
}
_RELATIVE_F = "Bmark_relF(by_fleet_&seas)", "Bmark_relF"


def read_reference_points(
    frame: Frame, forecast: OutputFile | None, n_fleets: int, report_relative_f: Array | None
) -> ReferencePoints:
    table = frame.report.table("DERIVED_QUANTITIES")
    quantities = _derived_quantities(table)
    for name in ("ssb_virgin", "recruits_virgin"):
        if name not in quantities:
            raise table.error(f"{_LABELS[name][0]} is missing, or is not above 0")
    return ReferencePoints(
        ssb_virgin=quantities["ssb_virgin"],
        recruits_virgin=quantities["recruits_virgin"],
        ssb_unfished=quantities.get("ssb_unfished"),
        recruits_unfished=quantities.get("recruits_unfished"),
        ssb_spr=quantities.get("ssb_spr"),
        dead_catch_spr=quantities.get("dead_catch_spr"),
        ssb_btgt=quantities.get("ssb_btgt"),
        dead_catch_btgt=quantities.get("dead_catch_btgt"),
        ssb_msy=quantities.get("ssb_msy"),
        dead_catch_msy=quantities.get("dead_catch_msy"),
        retained_catch_msy=quantities.get("retained_catch_msy"),
        spr_target=_spr_target(forecast) if forecast else None,
        forecast_relative_f=_relative_f(forecast, frame.n_seasons, n_fleets) if forecast else None,
        report_relative_f=report_relative_f,
    )


def _derived_quantities(table: Table) -> dict[str, float]:
    name_of = {label.lower(): name for name, labels in _LABELS.items() for label in labels}
    quantities: dict[str, float] = {}
    for row in table.rows("Label", "Value"):
        name = name_of.get(row.word("Label").lower())
        if name is not None:
            value = row.number("Value", may_be_blank=True)
            if value > 0:  # SS3 prints 0 for what it has not worked out
                quantities.setdefault(name, value)
    return quantities


def _spr_target(forecast: OutputFile) -> float | None:
    table = forecast.find("SPR_target")
    if table is None:
        return None
    line = next(table.lines())
    target = line.number(1, "the target")
    if not 0 < target <= 1:
        raise line.error(f"the target should be above 0 and at most 1, but is {target:g}")
    return target


def _relative_f(forecast: OutputFile, n_seasons: int, n_fleets: int) -> Array | None:
    table = forecast.find(*_RELATIVE_F)
    if table is None:
        return None
    lines = list(itertools.islice(table.lines(), 1, 1 + n_seasons))
    if len(lines) < n_seasons:
        raise table.error(f"there should be {n_seasons} rows, one for each season")
    rows = [line.numbers(0, n_fleets, "a season's row", may_be_blank=True) for line in lines]
    shares = np.array(rows)
    # With no fishing in the benchmark years, the shares are 0 or are not numbers.
    return shares if shares.sum() > 0 else None
