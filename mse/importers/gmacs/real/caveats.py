"""Where a study with the real assessment departs from it, in sentences for its readers."""

from collections.abc import Iterator

from mse.importers.gmacs.real.run import Run
from mse.importers.gmacs.sources import Table


def assumptions(run: Run, model: Table) -> Iterator[str]:
    """Yield the ways in which a translated stock's future is not simply the assessment's."""
    yield (
        "The future has the conditions of the reference points, with recruitment resampled from "
        "the years of B_MSY; the projection file's own recruitment and harvest strategies are not "
        "used."
    )
    yield (
        "The past data are real, but later ones are simulated from the model itself. They fit it "
        "better than real data do, so its refits may err less than the agency's will."
    )
    with_effort = [name for name, series in model["data"].items() if "effort" in series]
    if (
        any(model["data"][name].get("sex") is None for name in with_effort)
        and len(run.data.sexes) > 1
    ):
        yield (
            "Where effort stands in for a catch of both sexes, their shares of that catch are held "
            "as they were at the import."
        )
    ended = {"effort": with_effort, "tags": model.get("tagging"), "molts": model.get("growth_data")}
    kinds = [kind for kind, has_any in ended.items() if has_any]
    if kinds:
        listed = " and ".join(kinds)
        yield f"The real data on {listed} stay in every refit, but no more are simulated."
