import mse
from shapes import ramp


class Limits(mse.Settings):
    floor: float = 0.25


@mse.quantity(unit="t", describes="last_year")
def half(mmb):
    return mmb / 2


@mse.rule
def mine(half, average=mse.reads("mmb_ave"), rate=0.2):
    return rate * half * ramp(half / average, Limits().floor)
