"""What `mse.monitor` returns."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class Monitored:
    """New data set against an evaluation, with masses in tonnes.

    Attributes:
        observed: Each row of the table, with its `low` and `high` limits, its `percentile` among
            the simulated values, and an `alarm` of 0 or 1. A row that cannot be judged has NaN for
            its percentile.
        rates: By `test`, `scenario` and `year`, the `rate` of futures with an alarm so far, and
            the `median_year` of the first. Its `kind` is "false alarms" for the reference
            scenarios, and "power" for a robustness scenario.
        limits: The `low`, `median` and `high` of each `series` in each `year` of the review period.
        joint: By `year`, the joint test's `distance`, `limit` and `alarm`; empty without that test.
        catches: By `year`, the `tac`, the `catch` and their `ratio`, where the table gave both.
        alpha: By test, the share of the reference futures that lies outside one year's limits.
        strategy: The label of the adopted strategy.
        scenarios: The label of each scenario, by name.
        cautions: Sentences on what could not be judged, or was judged on too little.
    """

    observed: pd.DataFrame
    rates: pd.DataFrame
    limits: pd.DataFrame
    joint: pd.DataFrame
    catches: pd.DataFrame
    alpha: dict[str, float]
    strategy: str
    scenarios: dict[str, str]
    cautions: list[str]
