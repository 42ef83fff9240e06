"""What a layperson would call the quantities that a strategy reads."""

from collections.abc import Mapping

from mse.interfaces.explanation import NamesItself, Term
from mse.loop.trial import Trial

# Any other quantity is called by its own `plain_name`, or else by its long name.
PLAIN_NAMES = {
    "ssb": "the spawning biomass",
    "mmb": "the mature male biomass",
    "mfb": "the mature female biomass",
    "elm": "the marketable biomass of legal-size males",
    "commercial_biomass": "the commercial biomass",
    "survey_biomass": "the survey's spawning biomass",
    "recruitment": "the last recruitment",
    "next_recruitment": "the coming recruitment",
    "bmsy": "the target level",
    "b_msy": "the target level",
    "ssb_at_msy": "the level of the highest lasting catch",
    "b_lim": "the limit level",
    "b_usr": "the start of the healthy zone",
    "unfished_ssb": "the unfished level",
    "dynamic_b0": "the level that the stock would have had unfished",
    "f_lim": "the full share",
    "fbar": "the fishing mortality",
    "ofl": "the overfishing limit (OFL)",
    "ofl_at_fmsy": "the overfishing limit (OFL)",
    "ofl_retained": "the landed part of the overfishing limit (OFL)",
    "abc": "the acceptable biological catch (ABC)",
    "abc_retained": "the landed part of the acceptable biological catch (ABC)",
    "abc_legal": "the legal-size part of the acceptable biological catch (ABC)",
    "c_msy": "the catch at the highest sustainable fishing rate",
}


def term_for(trial: Trial, constants: Mapping[str, float], name: str) -> Term:
    """Return the words for one of the things that a trial's rules or limits read.

    `constants` are the reference points that have one value in every year and scenario.
    """
    if name not in trial.seen_quantities:  # a data series, or one of the manager's own values
        return Term(PLAIN_NAMES.get(name, f'"{name}"'))
    variable, quantity = trial.seen_quantities[name]
    if isinstance(quantity, NamesItself):
        words = quantity.plain_name(lambda other: term_for(trial, constants, other))
    elif name in PLAIN_NAMES:
        words = PLAIN_NAMES[name]
    elif quantity and quantity.plugin_name() in PLAIN_NAMES:  # the study has renamed it
        words = PLAIN_NAMES[quantity.plugin_name()]
    else:
        words = f'"{variable.long_name}"'
    if name in constants:
        return Term(words, unit=variable.unit, constant=constants[name])
    return Term(words, f"{name}_seen", unit=variable.unit)
