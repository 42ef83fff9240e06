"""The names that are assumed where nothing is declared (docs/reference/plugin-interfaces.md).

They serve models that declare no roles, drifting points or gear, and run folders that were written
before roles were stored. The general layers know a stock's variables by name only from here.
"""

from mse.interfaces.variables import Role

# The roles on the Kobe plot: of a structured stock, and of a biomass pool.
KOBE_PLOTS: tuple[dict[Role, str], ...] = (
    {"biomass": "ssb", "target_biomass": "bmsy", "fishing": "f", "target_fishing": "fmsy"},
    {
        "biomass": "commercial_biomass",
        "target_biomass": "b_msy",
        "fishing": "exploitation_rate",
        "target_fishing": "f_lim",
    },
)
CURRENCY: dict[Role, str] = {"biomass": "ssb", "target_biomass": "bmsy", "biomass_stand_in": "mmb"}

# A look-up table takes the first of these biomasses that a model gives, and the first two edges.
LOOKUP_BIOMASSES = ("commercial_biomass", "ssb")
ZONE_EDGES = ("b_lim", "b_usr", "bmsy")

# A report lists these biomasses first, and these others before the rest.
REPORTED_BIOMASSES = ("ssb", "commercial_biomass")
REPORTED_EARLY = ("mmb", "mfb", "recruitment", "risk", "ofl")

DRIFTING_POINTS = ("bmsy", "b_lim", "unfished_ssb")
GEAR_SETTING = "gear"
