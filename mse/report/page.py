"""A report as one page that works offline, and the look of its figures."""

import base64
import contextlib
import io
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import matplotlib as mpl
from matplotlib.figure import Figure

from mse.report.templates import template

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, YELLOW, GREY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#555555"
_COLOURS = (BLUE, ORANGE, GREEN, "#CC79A7", YELLOW, "#56B4E9", GREY)
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": mpl.cycler(color=_COLOURS),  # type: ignore[attr-defined]
    "legend.frameon": False,
    "text.parse_math": False,  # a name with $ in it stays text
}


def nth_colour(position: int) -> str:
    """One of our colours, in turn. Matplotlib's "C1" would be looked up outside our style."""
    return _COLOURS[position % len(_COLOURS)]


@contextlib.contextmanager
def styled() -> Iterator[None]:
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class Part(NamedTuple):
    """A sentence, then a figure, a table whose first row is its header, or text to copy."""

    text: str
    image: str = ""
    rows: list[list[str]] = []
    code: str = ""
    folded: bool = False


def image(figure: Figure) -> str:
    """A figure as a PNG in base 64, to be embedded in a page."""
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=120, metadata={"Software": None})
    return base64.b64encode(content.getvalue()).decode()


def page(
    title: str,
    opening: Iterable[str],
    cautions: Iterable[str],
    parts: Iterable[tuple[str, Part]],
    versions: Mapping[str, str],
) -> str:
    """A page of HTML. Each of its parts comes with the title of its section."""
    sections: dict[str, list[Part]] = {}
    with styled():
        for section, part in parts:
            sections.setdefault(section, []).append(part)
    return template("page.html").render(
        title=title,
        opening=filter(None, opening),
        cautions=cautions,
        sections=sections,
        versions=versions,
    )
