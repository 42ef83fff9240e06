"""What `mse monitor` found, in sentences and tables for its printout and its page."""

from collections.abc import Iterator

import numpy as np

from mse.performance.comparison import ACROSS
from mse.report.columns import wrap
from mse.report.text_tables import TitledTable, table_text
from mse.workflows.monitor.findings import Monitored

_TESTS = {"each": "each series alone", "joint": "all series together"}
_LOW_POWER = 0.5


def verdict(monitored: Monitored) -> Iterator[str]:
    """Yield the answer, and how much to make of it."""
    judged = monitored.observed.dropna(subset="percentile")
    alarms = judged[judged["alarm"] == 1]
    if judged.empty:
        yield "NOTHING COULD BE JUDGED yet: no value is of a year in which the futures differ."
        return
    if alarms.empty:
        yield f"No alarm: all {len(judged)} new values lie within what the evaluation simulated."
    else:
        which = [
            f"{row['series']} is {'low' if row['value'] < row['low'] else 'high'} in {row['year']}"
            for row in alarms.to_dict("records")
        ]
        yield (
            f"ALARM: {len(alarms)} of {len(judged)} new values lie outside what the evaluation "
            f"simulated ({'; '.join(which)}). That calls for a review; it need not change the TAC."
        )
    if len(monitored.joint):
        years = monitored.joint["year"][monitored.joint["alarm"] == 1].astype(str)
        found = f"raise an ALARM in {', '.join(years)}" if len(years) else "raise no alarm"
        yield f"Taken together, the series {found}."

    year, rates = judged["year"].max(), monitored.rates.set_index("scenario")
    so_far = rates["rate"][(rates["test"] == "each") & (rates["year"] == year)]
    yield (
        f"If the stock is as the evaluation expected, an alarm comes by chance alone in "
        f"{so_far[ACROSS]:.0%} of futures by {year}. That is the false alarm rate."
    )
    power = so_far.drop(ACROSS)
    if power.empty:
        yield "The run has no robustness scenario, so the chance of noticing trouble is unknown."
    elif len(weak := power[power < _LOW_POWER]):
        missed = [f"{rate:.0%} for {monitored.scenarios[str(name)]}" for name, rate in weak.items()]
        yield (
            "Some troubles would most likely have gone unnoticed so far. The chance of an alarm, "
            f"or power, is only {'; '.join(missed)}."
        )


def rate_tables(monitored: Monitored) -> Iterator[TitledTable]:
    """Yield, for each test, the false alarm rate and the power by year."""
    for test, rates in monitored.rates.groupby("test", sort=False):
        years = rates["year"].unique().tolist()
        rows = [["If the truth is", *map(str, years), "Half have one by"]]
        for scenario, own in rates.groupby("scenario", sort=False):
            name = "As expected (false alarms)"
            if scenario != ACROSS:
                name = f"{monitored.scenarios[str(scenario)]} (power)"
            median = own["median_year"].iloc[0]
            half = f"{median:.0f}" if np.isfinite(median) else f"after {years[-1]}"
            rows.append([name, *(f"{100 * rate:.1f}" for rate in own["rate"]), half])
        alpha = monitored.alpha[str(test)]
        yield TitledTable(
            f"Futures with an alarm by each year (%), testing {_TESTS[str(test)]}. In any one "
            f"year, {100 * alpha:.3g}% of the expected futures lie outside the limits.",
            rows,
        )


def monitor_text(monitored: Monitored) -> str:
    """Return what the command says beside its CSV."""
    paragraphs = [wrap("\n".join(verdict(monitored)))]
    paragraphs += [table_text(table) for table in rate_tables(monitored)]
    return "\n\n".join(paragraphs)
