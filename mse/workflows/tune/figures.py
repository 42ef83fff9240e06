"""The figure of `mse tune`."""

from matplotlib.figure import Figure

from mse.report.figures import axis_label
from mse.report.page import BLUE, GREY, ORANGE, styled
from mse.workflows.tune.findings import Tuned


@styled()
def frontier(tuned: Tuned) -> Figure:
    """Draw a search's candidates: its first objective against its second.

    With one objective, the other axis is its first limit, or else its first parameter.

    Args:
        tuned: What `mse.tune` returned.

    Returns:
        A matplotlib figure. It marks the candidates outside the limits, those within them, the
        best, and any baselines.
    """
    goal, trials, mass = tuned.goal, tuned.trials, tuned.about["unit"]
    names = list(dict.fromkeys([*goal.objectives, *goal.limits, *trials.columns[:2]]))[:2]
    (y, y_heading, y_unit), (x, x_heading, x_unit) = (
        tuned.judged(name, as_limit=name in goal.limits and name not in goal.objectives)
        for name in names
    )
    x_label, x_factor = axis_label(x_heading, x_unit, mass)
    y_label, y_factor = axis_label(y_heading, y_unit, mass)
    figure = Figure((8, 4.5), layout="constrained")
    panel, best = figure.add_subplot(), trials[trials["best"]].sort_values(x)
    for rows, style, colour, size, label in (
        (trials[~trials["feasible"]], "x", "#aaaaaa", 4, "outside the limits"),
        (trials[trials["feasible"]], "o", BLUE, 3, "within the limits" if goal.limits else "tried"),
        (best, "o-", ORANGE, 6, "frontier" if len(goal.objectives) == 2 else "best"),
    ):
        if len(rows):
            panel.plot(
                rows[x] * x_factor,
                rows[y] * y_factor,
                style,
                color=colour,
                markersize=size,
                label=label,
            )
    for name, values in tuned.about["baselines"].items():
        if x in values and y in values:
            place = values[x] * x_factor, values[y] * y_factor
            panel.plot(*place, "D", color=GREY)
            panel.annotate(name, place, xytext=(6, -10), textcoords="offset points")
    panel.set(xlabel=x_label, ylabel=y_label)
    figure.legend(loc="outside upper right", ncols=3)
    return figure
