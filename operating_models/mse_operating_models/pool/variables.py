"""The variables that a biomass pool gives and records, with their units and roles."""

from mse import Variable

SURVEYED = (
    Variable(
        "commercial_biomass",
        "t",
        "Commercial biomass after the fishery and recruitment",
        describes="last_year",
        role="biomass",
    ),
    Variable("recruitment", "t", "Biomass that recruits after the fishery", describes="last_year"),
    Variable("next_recruitment", "t", "Biomass that will recruit after this year's fishery"),
)
SSB = Variable(
    "ssb", "t", "Biomass left by the fishery, to which the limit applies", describes="last_year"
)
REFERENCE_POINTS = (
    Variable("b_lim", "t", "Limit reference point", describes="fixed", role="lower_zone_edge"),
    Variable(
        "b_usr", "t", "Upper stock reference point", describes="fixed", role="upper_zone_edge"
    ),
    Variable(
        "b_msy",
        "t",
        "Commercial biomass at MSY",
        describes="fixed",
        label="B_MSY",
        role="target_biomass",
    ),
    Variable(
        "f_lim",
        "1",
        "Reference exploitation rate",
        describes="fixed",
        label="F_lim",
        role="target_fishing",
    ),
)
RECORDED = (
    Variable("opening_biomass", "t", "Commercial biomass before the losses and the fishery"),
    Variable("residual_biomass", "t", "Biomass left after the losses and the fishery"),
    Variable("exploitation_rate", "1", "Catch over the opening biomass", role="fishing"),
    Variable("risk", "probability", "Chance that the residual biomass is at or below the limit"),
    Variable("stopped_at_max_f", "1", "The TAC was more than all that was left", flag=True),
)
