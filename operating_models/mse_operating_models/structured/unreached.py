"""Settings of a structured model that would take effect only after the run's last year."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mse_operating_models.size_structured import SizeStructured

Keys = tuple[str, ...]


def unreached_settings(model: "SizeStructured", years: range) -> Iterator[tuple[Keys, str]]:
    """The keys of each, and why it has no effect. Its year may well be mistyped."""
    for keys, year in _starting_years(model, years):
        if year > years[-1]:
            yield keys, f"{year} is after the run's last year, {years[-1]}, so it has no effect"


def _starting_years(model: "SizeStructured", years: range) -> Iterator[tuple[Keys, int]]:
    def first_step(keys: Keys, steps: Iterable[float] | None) -> Iterator[tuple[Keys, int]]:
        # A series may go on past the run; it is in doubt only if the run sees none of it.
        if projected := [int(step) for step in steps or () if step >= years.start]:
            yield keys, min(projected)

    if model.gear and model.gear.from_year:
        yield ("gear", "from_year"), model.gear.from_year
    for name, event in model.events.items():
        yield from ((("model", "events", name, "years"), year) for year in event.years)
    for name, change in model.changes.items():
        yield from first_step(("model", "changes", name, "times"), change.times.labels)
        if change.years:
            yield ("model", "changes", name, "years"), change.years[0]
    multiplier = model.recruitment.future.multiplier
    yield from first_step(("model", "recruitment", "future", "multiplier"), multiplier.labels)
    parameters = model.population.parameters
    for key, span in parameters.spans.items():
        yield from first_step(("model", *key.split(".")), parameters.step_years[span])
