"""The reference points that a GMACS run printed, where they can be believed."""

import math
from typing import NamedTuple

from mse.importers.gmacs.blocks import Blocks, NamedValues
from mse.importers.gmacs.projection_file import Projection
from mse.importers.gmacs.tokens import number_or_nan


class Reported(NamedTuple):
    """GMACS's reference points, in the run's units. NaN is a value that cannot be compared with."""

    bmsy: float
    fmsy: list[float]  # by fleet
    f_ofl: list[float]  # by fleet
    ofl: float
    fault: str = ""  # why some are NaN, in words that follow "the reference points are"


def unusable(fleets: int, fault: str) -> Reported:
    """Return reference points that are all NaN, with the reason."""
    return Reported(math.nan, [math.nan] * fleets, [math.nan] * fleets, math.nan, fault)


def _directed_total(rates: list[float], projection: Projection) -> float:
    return sum(rate for rate, directed in zip(rates, projection.directed, strict=True) if directed)


def _checked(points: Reported, status: float, projection: Projection) -> Reported:
    """Return the printed points, or NaNs with a `fault` if they are absent, 0 or inconsistent.

    `status` is the printed ratio of next year's biomass to B_MSY.
    """
    fleets = len(projection.directed)
    values = [points.bmsy, points.ofl, *points.fmsy, *points.f_ofl]
    fmsy = _directed_total(points.fmsy, projection)
    f_ofl = _directed_total(points.f_ofl, projection)
    if all(map(math.isnan, values)):
        return unusable(fleets, "absent")
    if points.bmsy == 0 or fmsy == 0:
        return unusable(fleets, "0")
    if any(value < 0 for value in values):
        return unusable(fleets, "inconsistent (one is below 0)")
    if status == points.bmsy:
        return unusable(fleets, "inconsistent (Bcurr/BMSY equals BMSY)")
    if f_ofl > 1.001 * fmsy + 1e-4:
        return unusable(fleets, "inconsistent (F_OFL is above F_MSY)")
    if f_ofl == 0 and status > projection.beta:
        return unusable(fleets, "inconsistent (F_OFL is 0 for a stock above its limit)")
    if any(map(math.isnan, values)):
        return points._replace(fault="partly absent")
    return points


def reported_recent(output: Blocks, projection: Projection) -> Reported:
    """Read the reference points from the Gmacsall.out of a 2.20 run."""
    fleets = range(1, len(projection.directed) + 1)
    # Some builds misspell the block's name.
    names = [name for name in ("Derived quatities", "Derived quantities") if name in output]
    if not names:
        return unusable(len(fleets), "absent")
    derived = NamedValues(output[names[0]], skip=0)
    points = Reported(
        bmsy=derived.or_nan("BMSY"),
        fmsy=[derived.or_nan(f"Fmsy ({fleet})") for fleet in fleets],
        f_ofl=[derived.or_nan(f"Fofl ({fleet})") for fleet in fleets],
        ofl=derived.or_nan("OFL(tot)"),
    )
    return _checked(points, derived.or_nan("Bcurr/BMSY"), projection)


def reported_2020(report: Blocks, projection: Projection) -> Reported:
    """Read the reference points from the gmacs.rep of the 2020 build."""

    def values(name: str, count: int) -> list[float]:
        """Return the first row of a block, or NaNs unless it has `count` cells."""
        rows = report[name].rows if name in report else []
        cells = rows[0].cells if rows else []
        return list(map(number_or_nan, cells)) if len(cells) == count else [math.nan] * count

    def value(name: str) -> float:
        return values(name, count=1)[0]

    fleets = len(projection.directed)
    points = Reported(
        bmsy=value("spr_bmsy"),
        fmsy=values("sd_fmsy", fleets),
        f_ofl=values("sd_fofl", fleets),
        ofl=value("spr_cofl"),
    )
    return _checked(points, value("spr_depl"), projection)
