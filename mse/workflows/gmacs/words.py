"""What `mse import gmacs` prints."""

import pandas as pd

from mse.report.columns import wrap
from mse.workflows.assess.words import summary_text

_ASSESSMENTS = {
    "real": "The study holds GMACS's own assessment; terms.csv has each term beside GMACS's.",
    "fitted": "The study holds GMACS's own assessment, fitted here; starts.csv has each start.",
    "idealised": "The study's assessment is an idealised one.",
}


def import_text(summary: pd.DataFrame) -> str:
    """Return our figures beside GMACS's, and how they agree."""
    facts = summary.attrs
    first, last = facts["years"]
    opening = (
        f"GMACS {facts['version']}, {first}-{last}. Biomass is at mating in {last}; the limits "
        f"are for {last + 1}."
    )
    closing = [_ASSESSMENTS[facts["assessment"]]]
    if "mohns_rho" in facts:
        closing.append(f"Its Mohn's rho, from peels, is {facts['mohns_rho']:+.2f}.")
    if "draws" in facts:
        closing.append(
            f"Each replicate starts from one of {facts['draws']} draws from the Hessian at the "
            "estimates, which leaves out all that the model fixes."
        )
    if facts.get("held_at_bounds"):
        closing.append(f"These are held at their bounds: {', '.join(facts['held_at_bounds'])}.")
    if "numbers_error" in facts:
        closing.append(
            f"Each year's numbers follow from the year before's to {facts['numbers_error']:.0e} of "
            f"their total, and the rebuilt biomass is within {facts['ssb_error']:.0e} of GMACS's."
        )
    closing.append(
        f"With biomass in {facts['unit']}, the run counts {facts['counted_in']}, and its largest "
        f"crab weighs {facts['heaviest_kg']:.2g} kg. If that or the biomass looks wrong, so is "
        "--unit."
    )
    headings = {"value": "Here"} | ({"reported": "GMACS"} if summary["reported"].any() else {})
    table = summary_text(summary, headings, facts["unit"])
    return "\n\n".join([wrap(opening), table, wrap("\n".join(closing))])
