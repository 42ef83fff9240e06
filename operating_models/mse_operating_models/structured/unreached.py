"""Finds settings of a structured model that would take no effect in the years of the run."""

from collections.abc import Iterable, Iterator, Mapping

from mse.population import Population
from mse_operating_models.structured.robustness import Change, Event

Keys = tuple[str, ...]  # the place of a setting in the study


def unreached_settings(
    population: Population, changes: Mapping[str, Change], events: Mapping[str, Event], years: range
) -> Iterator[tuple[Keys, str]]:
    """Yield the keys of each setting that starts after `years`, and a warning of it.

    Its year may well be mistyped.
    """
    for keys, year in _starting_years(population, changes, events, years.start):
        if year > years[-1]:
            yield keys, f"{year} is after the run's last year, {years[-1]}, so it has no effect"
    yield from _overruled_means(population)


def _overruled_means(population: Population) -> Iterator[tuple[Keys, str]]:
    """Yield each process that is averaged or resampled, but whose own next step always wins."""
    stock, parameters = population.stock, population.parameters
    first_year = stock.last_year + 1
    for table in ("averaged", "resampled"):
        for path in getattr(stock, table):
            spans = [span for key, span in parameters.spans.items() if key.startswith(f"{path}.")]
            if any(first_year in parameters.step_years[span] for span in spans):
                cause = f"has no effect on a curve with its own values for {first_year}; drop those"
                yield ("model", table, path), cause


def _starting_years(
    population: Population, changes: Mapping[str, Change], events: Mapping[str, Event], start: int
) -> Iterator[tuple[Keys, int]]:
    """Yield the keys of each dated setting, and the year in which it first acts from `start` on."""
    stock, parameters = population.stock, population.parameters
    if stock.gear and stock.gear.from_year:
        yield ("gear", "from_year"), stock.gear.from_year
    for name, event in events.items():
        for year in event.years:
            yield ("model", "events", name, "years"), year
    for name, change in changes.items():
        yield from _first_step(("model", "changes", name, "times"), change.times.labels, start)
        if change.years:
            yield ("model", "changes", name, "years"), change.years[0]
    multiplier_years = stock.recruitment.future.multiplier.labels
    yield from _first_step(
        ("model", "recruitment", "future", "multiplier"), multiplier_years, start
    )
    for key, span in parameters.spans.items():
        yield from _first_step(("model", *key.split(".")), parameters.step_years[span], start)


def _first_step(
    keys: Keys, step_years: Iterable[float] | None, start: int
) -> Iterator[tuple[Keys, int]]:
    """Yield `keys` with the first of a setting's `step_years` from `start` on, if it has one.

    Later steps may go on past the run: a setting is in doubt only if the run sees none of them.
    """
    projected = [int(year) for year in step_years or () if year >= start]
    if projected:
        yield keys, min(projected)
