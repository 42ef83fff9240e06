"""The futures from which rebuilding times are measured, whatever the strategy."""

from typing import NamedTuple

import mse


class Yardstick(NamedTuple):
    meaning: str
    bycatch: float  # a factor on the other fleets' rates
    share_of_f_ofl: float


YARDSTICKS = {
    "ssb_no_fishing": Yardstick("with no fishing by any fleet", 0.0, 0.0),
    "ssb_bycatch_only": Yardstick("with only the bycatch fleets fishing", 1.0, 0.0),
    "ssb_at_75_percent": Yardstick("with fishing at 75% of F_OFL", 1.0, 0.75),
}
VARIABLES = [
    mse.Variable(name, "t", f"Spawning biomass {own.meaning}, from the first projected year on")
    for name, own in YARDSTICKS.items()
]
