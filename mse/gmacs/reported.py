"""The reference points that a GMACS run printed, where they can be believed."""

import math
from typing import NamedTuple

from mse.gmacs.blocks import Blocks, Named
from mse.gmacs.projection_file import Projection
from mse.gmacs.tokens import number_or_nan


class Reported(NamedTuple):
    """Rates are by fleet. A value is NaN where there is none to compare with; `fault` says why."""

    bmsy: float
    fmsy: list[float]
    f_ofl: list[float]
    ofl: float
    fault: str = ""


def _none(fleets: int, fault: str) -> Reported:
    return Reported(math.nan, [math.nan] * fleets, [math.nan] * fleets, math.nan, fault)


def _checked(points: Reported, status: float, projection: Projection) -> Reported:
    """`status` is next year's biomass over B_MSY."""
    fleets = len(projection.directed)
    values = [points.bmsy, points.ofl, *points.fmsy, *points.f_ofl]
    fmsy, f_ofl = (
        sum(rate for rate, directed in zip(rates, projection.directed, strict=True) if directed)
        for rates in (points.fmsy, points.f_ofl)
    )
    if all(map(math.isnan, values)):
        return _none(fleets, "absent")
    if points.bmsy == 0 or fmsy == 0:
        return _none(fleets, "0")
    for is_wrong, sign in (
        (any(value < 0 for value in values), "one is below 0"),
        (status == points.bmsy, "Bcurr/BMSY equals BMSY"),
        (f_ofl > 1.001 * fmsy + 1e-4, "F_OFL is above F_MSY"),
        (f_ofl == 0 and status > projection.beta, "F_OFL is 0 for a stock above its limit"),
    ):
        if is_wrong:
            return _none(fleets, f"inconsistent ({sign})")
    return points._replace(fault="partly absent") if any(map(math.isnan, values)) else points


def reported_recent(out: Blocks, projection: Projection) -> Reported:
    fleets = range(1, len(projection.directed) + 1)
    names = [name for name in ("Derived quatities", "Derived quantities") if name in out]
    if not names:
        return _none(len(fleets), "absent")
    derived = Named(out[names[0]], 0)
    points = Reported(
        bmsy=derived.or_nan("BMSY"),
        fmsy=[derived.or_nan(f"Fmsy ({fleet})") for fleet in fleets],
        f_ofl=[derived.or_nan(f"Fofl ({fleet})") for fleet in fleets],
        ofl=derived.or_nan("OFL(tot)"),
    )
    return _checked(points, derived.or_nan("Bcurr/BMSY"), projection)


def reported_2020(report: Blocks, projection: Projection) -> Reported:
    def values(name: str, count: int) -> list[float]:
        rows = report[name].rows if name in report else []
        cells = rows[0][1] if rows else []
        return list(map(number_or_nan, cells)) if len(cells) == count else [math.nan] * count

    fleets = len(projection.directed)
    points = Reported(
        bmsy=values("spr_bmsy", 1)[0],
        fmsy=values("sd_fmsy", fleets),
        f_ofl=values("sd_fofl", fleets),
        ofl=values("spr_cofl", 1)[0],
    )
    return _checked(points, values("spr_depl", 1)[0], projection)
