"""What `mse import ss3` and `mse import ices` print."""

import pandas as pd

from mse.report.columns import lay_out, wrap
from mse.report.decision import caveats_text
from mse.report.text_tables import Column
from mse.workflows.assess.words import cell_text


def import_text(summary: pd.DataFrame) -> str:
    """Return our figures beside the source's, how the histories agree, and the assumptions."""
    columns = [
        Column(heading, [cell_text("value", value, "t") for value in summary[name]])
        for name, heading in (("value", "Here"), ("reported", "Source"))
    ]
    gaps = ", ".join(f"{name} {gap:.0e}" for name, gap in summary.attrs["gaps"].items())
    return "\n\n".join(
        [
            lay_out("", summary["meaning"].tolist(), columns),
            wrap(f"The largest gaps between our stock's history and the source's: {gaps}."),
            caveats_text(summary.attrs["assumptions"]),
        ]
    )
