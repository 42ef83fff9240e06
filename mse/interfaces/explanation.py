"""How a rule explains itself to the readers of a report, with its actual settings."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal, Protocol, runtime_checkable


@dataclass(frozen=True)
class Term:
    """Something that a rule reads. In an f-string it gives its words.

    Args:
        words: What a layperson would call it, such as "the mature male biomass".
        variable: The stored variable that holds it, such as "mmb_seen" or "note_forecast".
        unit: That variable's unit.
        truth: For a note that is an estimate, the variable that holds its true value in the year
            of the TAC.
        constant: The number that the study gave in place of a quantity, if it did.
    """

    words: str
    variable: str = ""
    _: KW_ONLY
    unit: str = "1"
    truth: str = ""
    constant: float | None = None

    def __str__(self) -> str:
        return self.words


@dataclass(frozen=True)
class Threshold:
    """A level below which a rule fishes less, or not at all. The report gives it as the reason.

    Args:
        of: What the rule compares with the threshold.
        below: The threshold, as a multiple of `times`, or else in the unit of `of`.
        times: The reference level, such as a long-term average.
        closes: Whether the fishery closes below it. If not, the rule takes a smaller share.
        only_if: A comparison that must be true for the threshold to apply.
    """

    of: Term
    below: float
    times: Term | None = None
    _: KW_ONLY
    closes: bool = False
    only_if: tuple[Term, Literal[">", "<="], Term] | None = None


@dataclass(frozen=True)
class Explanation:
    """What a rule does, for a reader who knows no modelling.

    Args:
        text: A few sentences. A mass written like "4,000 t" is shown in the reader's unit.
        thresholds: The levels at which the rule cuts or closes the fishery.
        cap: The rule's own cap on the TAC, such as "50% of the legal male biomass".
    """

    text: str
    thresholds: Sequence[Threshold] = ()
    cap: str = ""


TermOf = Callable[[str], Term]  # from a quantity's name


@runtime_checkable
class ExplainsItself(Protocol):
    """A rule that can say what it does."""

    def in_plain_words(self, term: TermOf) -> Explanation | None:
        """Explain the rule with its present settings. `term` words each quantity that it reads."""


@runtime_checkable
class NamesItself(Protocol):
    """A quantity whose settings decide what a layperson would call it."""

    def plain_name(self, term: TermOf) -> str:
        """Return a phrase such as "the number of legal males". `term` words other quantities."""


@runtime_checkable
class ExplainsStock(Protocol):
    """An operating model that has words for its own part in a strategy."""

    def quantity_in_plain_words(self, name: str) -> str:
        """Return a sentence on any threshold that lies within this quantity, or else nothing."""

    def gear_in_plain_words(self) -> str:
        """Return a sentence or two on the change of gear that this model has."""
