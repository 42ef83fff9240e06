"""A table of text as LaTeX that needs no package, and is split so that it fits the page."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

from mse.common.errors import warn

# The page of LaTeX's `article`, in \footnotesize. Widths are in digits, which are half an em.
_PAGE_WIDTH = 74
_PAGE_LINES = 40
_GAP = 2
_WIDEST_LABEL = 24
_WIDEST_CELL = 20
_NARROWEST_HEADING = 11

_TEXT = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a line's end it would start an argument
    "*": "{*}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
}
_MATHEMATICS = {
    "±": r"\pm", "∓": r"\mp", "≥": r"\geq", "≤": r"\leq", "≠": r"\neq", "≈": r"\approx",
    "≫": r"\gg", "≪": r"\ll", "≡": r"\equiv", "∝": r"\propto", "∞": r"\infty", "∈": r"\in",
    "√": r"\surd", "∂": r"\partial", "↔": r"\leftrightarrow", "⇒": r"\Rightarrow",
    "\N{MINUS SIGN}": "-", "\N{TILDE OPERATOR}": r"\sim", "\N{DOT OPERATOR}": r"\cdot",
    "\N{PRIME}": "'", "\N{INCREMENT}": r"\Delta", "\N{N-ARY SUMMATION}": r"\Sigma",
    "\N{GREEK SMALL LETTER LAMDA}": r"\lambda", "\N{GREEK CAPITAL LETTER LAMDA}": r"\Lambda",
    "\N{GREEK SMALL LETTER FINAL SIGMA}": r"\varsigma", "\N{GREEK SMALL LETTER OMICRON}": "o",
    "\N{GREEK CAPITAL LETTER ETA}": r"\mathrm{H}", "\N{GREEK CAPITAL LETTER RHO}": r"\mathrm{P}",
    "\N{GREEK CAPITAL LETTER CHI}": r"\mathrm{X}", "ϕ": r"\phi", "ϵ": r"\epsilon",
}  # fmt: skip
_GREEK_CAPITALS = "ΓΔΘΞΠΣΦΨΩ"  # the others look like Latin letters, and have no command
# pdfLaTeX reads these as they stand: Latin-1, most of Latin Extended-A, and common signs.
_READ_AS_TYPED = re.compile("(?![ĦħĸĿŀŉŦŧ])[ -~¡-žȘ-ț\u2010-\u2015\u2018\u2019“”†‡•…‰€№™←↑→↓]")
_ONLY_IN_T1 = "«»ÐÞðþĄąĐđĘęĮįŊŋŲųǪǫ„\u201a\u2039\u203a\u02db"  # not in LaTeX's default fonts
# XeLaTeX and LuaLaTeX take any character, and pdfLaTeX those that a package has declared.
_CHARACTER_OR_CODE = (
    r"\def\charorcode#1#2{\ifdefined\Umathchar#1\else"
    r"\ifcsname u8:\detokenize{#1}\endcsname#1\else{\tiny U+#2}\fi\fi}"
)


def _known(character: str) -> str | None:
    """LaTeX for one character, or None if plain LaTeX has none."""
    if character in _TEXT:
        return _TEXT[character]
    if character in _MATHEMATICS:
        return f"${_MATHEMATICS[character]}$"
    if character in _ONLY_IN_T1:
        return rf"{{\ifdefined\Umathchar\else\fontencoding{{T1}}\selectfont\fi {character}}}"
    if _READ_AS_TYPED.fullmatch(character):
        return character
    if greek := re.fullmatch(r"GREEK \w+ LETTER (\w+)", unicodedata.name(character, "")):
        name = greek[1]
        if "\N{GREEK SMALL LETTER ALPHA}" <= character <= "ω":
            return f"$\\{name.lower()}$"
        if character in _GREEK_CAPITALS:
            return f"$\\{name.capitalize()}$"
        if "\N{GREEK CAPITAL LETTER ALPHA}" <= character <= "Ω":
            return "Y" if name == "UPSILON" else name[0]
    position = unicodedata.decomposition(character).partition(" ")[0]
    plain = unicodedata.normalize("NFKC", character)
    if position in ("<sub>", "<super>") and len(plain) == 1 and (inner := _known(plain)):
        return rf"\text{position.strip('<>')}script{{{inner}}}"
    return None


def _escaped(text: str) -> str:
    pieces = (
        _known(character) or rf"\charorcode{{{character}}}{{{ord(character):04X}}}"
        for character in text
    )
    return re.sub(r"([-',])(?=\1)", r"\1{}", "".join(pieces))  # or `--` would be set as one dash


def _tidied(text: str) -> str:
    composed = unicodedata.normalize("NFC", text)
    return " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", composed).split())


def _width(text: str) -> float:
    """Roughly, and rather too much than too little."""

    def of(character: str) -> float:
        if _known(character) is None:
            return 6  # its code
        if character in "mMW%@&" or not character.isascii():
            return 2
        if character.isupper() or character in "w=+<>#":
            return 1.6
        return 0.8 if character in " .,:;'()fijlrst" else 1.1

    return sum(map(of, text))


def _lines(text: str, width: float) -> list[str]:
    for characters in range(len(text), 0, -1):
        lines = textwrap.wrap(text, characters)
        if all(_width(line) <= width for line in lines):
            return lines
    return [text]


def _column(texts: Sequence[str], widest: float) -> list[list[str]]:
    """The lines of each cell. The heading wraps to the width of the cells under it."""
    heading, *cells = texts
    needed = max(_NARROWEST_HEADING, *map(_width, [*cells, *heading.split()]))
    return [_lines(text, min(needed, widest)) for text in texts]


def _batches(sizes: Iterable[tuple[int, float]], room: float) -> Iterator[list[int]]:
    """Runs of positions whose sizes fit the room, each with one position at least."""
    batch: list[int] = []
    used = 0.0
    for position, size in sizes:
        if batch and used + size > room:
            yield batch
            batch, used = [], 0
        batch.append(position)
        used += size
    yield batch


def _cell(lines: Sequence[str], side: str, anchor: str) -> str:
    text = r"\\".join(map(_escaped, lines))
    if len(lines) == 1:
        return text
    return rf"\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}{text}\end{{tabular}}"


def _tabular(columns: Sequence[list[list[str]]], rows: Sequence[int], labels: int) -> list[str]:
    sides = "l" * labels + "r" * (len(columns) - labels)

    def line(row: int, anchor: str) -> str:
        cells = (
            _cell(cells[row], side, anchor) for cells, side in zip(columns, sides, strict=True)
        )
        return " & ".join(cells) + r" \\"

    return [
        rf"\noindent\begin{{tabular}}{{{sides}}}",
        r"\hline",
        line(0, "b"),
        r"\hline",
        *(line(row, "t") for row in rows),
        r"\hline",
        r"\end{tabular}\par\medskip",
    ]


def latex_table(rows: Sequence[Sequence[str]], labels: int) -> str:
    """One `tabular`, or several if one would overrun the page.

    Each repeats the first row, which is the header, and the first `labels` columns.
    """
    texts = [[_tidied(text) for text in column] for column in zip(*rows, strict=True)]
    columns = [_column(column, _WIDEST_LABEL) for column in texts[:labels]]
    columns += [_column(column, _WIDEST_CELL) for column in texts[labels:]]
    widths = [_GAP + max(_width(line) for cell in cells for line in cell) for cells in columns]
    heights = [max(map(len, row)) for row in zip(*columns, strict=True)]

    lines = [r"\begingroup\footnotesize\setlength{\tabcolsep}{0.5em}"]
    characters = {character for column in texts for text in column for character in text}
    if lacking := sorted(character for character in characters if _known(character) is None):
        warn(
            f"plain pdfLaTeX cannot set {' '.join(lacking)}, and prints a code such as "
            f"U+{ord(lacking[0]):04X} instead; use XeLaTeX or LuaLaTeX with a font that has them"
        )
        lines.append(_CHARACTER_OR_CODE)
    for chosen in _batches(list(enumerate(widths))[labels:], _PAGE_WIDTH - sum(widths[:labels])):
        shown = columns[:labels] + [columns[position] for position in chosen]
        for part in _batches(list(enumerate(heights))[1:], _PAGE_LINES - heights[0]):
            lines += _tabular(shown, part, labels)
    return "\n".join([*lines, r"\endgroup", ""])
