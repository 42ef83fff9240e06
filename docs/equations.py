"""A MkDocs hook that turns each LaTeX equation into MathML, so that the site needs no network."""

import html
import re
from typing import Any

from latex2mathml.converter import convert

# How the extension arithmatex marks an equation: \(...\) in a span, or \[...\] in a div.
_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def _as_mathml(equation: re.Match[str]) -> str:
    tag, latex = equation.groups()
    mathml = convert(html.unescape(latex), display="inline" if tag == "span" else "block")
    if unknown := re.search(r"\\[a-zA-Z]+", mathml):
        raise ValueError(f"the command {unknown[0]} cannot be drawn, in: {latex}")
    # The converter sets function names and the tilde as letters, with no space around them.
    mathml = re.sub(
        r"<mi>(ln|log|exp|sin)</mi>", r'<mo lspace="0.15em" rspace="0.15em">\1</mo>', mathml
    )
    mathml = mathml.replace("<mi>&#x0007E;</mi>", "<mo>&sim;</mo>")
    return f'<{tag} class="arithmatex">{mathml}</{tag}>'


def on_page_content(content: str, **_: Any) -> str:
    """Return a page's HTML with its equations drawn."""
    return _EQUATION.sub(_as_mathml, content)
