"""The report of `mse tune`: one page that works offline."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from mse.report.page import Part, image, page
from mse.workflows.tune import words
from mse.workflows.tune.figures import frontier

if TYPE_CHECKING:
    from mse.workflows.tune.findings import Tuned


def tune_page(tuned: "Tuned", versions: Mapping[str, str]) -> str:
    """Return the HTML of the report on a search."""
    opening = [words.opening(tuned), tuned.about["note"]]
    return page(tuned.about["title"], opening, words.cautions(tuned), _parts(tuned), versions)


def _parts(tuned: "Tuned") -> Iterator[tuple[str, Part]]:
    """Yield each part of the page, with the title of its section."""
    for table in words.tables(tuned):
        yield "Result", Part(table.title, rows=table.rows)
    yield "Result", Part("Every candidate of the search.", image(frontier(tuned)))
    if tuned.strategies:
        yield "To paste into the study", Part("", code=tuned.strategies)
