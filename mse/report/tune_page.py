"""A search's report."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from mse.report import tune_words
from mse.report.figures import frontier
from mse.report.page import Part, image, page

if TYPE_CHECKING:
    from mse.tuning.tuner import Tuned


def _parts(tuned: "Tuned") -> Iterator[tuple[str, Part]]:
    for title, rows in tune_words.tables(tuned):
        yield "Result", Part(title, rows=rows)
    yield "Result", Part("Every candidate of the search.", image(frontier(tuned)))
    if tuned.strategies:
        yield "To paste into the study", Part("", code=tuned.strategies)


def tune_page(tuned: "Tuned", versions: Mapping[str, str]) -> str:
    opening = [tune_words.opening(tuned), tuned.about["note"]]
    return page(tuned.about["title"], opening, tune_words.cautions(tuned), _parts(tuned), versions)
