"""What a summary is made of."""

from collections.abc import Sequence
from dataclasses import dataclass

from ccbm_fd.data.findings import INSTRUMENT_LIMITED, UNTESTED

Row = Sequence[str]


class Link(str):
    """The first cell of a row, which on a page leads to `target`."""

    target: str

    def __new__(cls, text: str, target: str) -> "Link":
        link = super().__new__(cls, text)
        link.target = target
        return link


@dataclass(frozen=True)
class Table:
    title: str
    rows: Sequence[Row]
    header: Row = ()


@dataclass(frozen=True)
class Synopsis:
    """In the order in which it is shown: the answer, its doubts, and then the diagnostics."""

    title: str
    headline: str
    tables: Sequence[Table]
    """The answer in full."""
    doubts: Sequence[str] = ()
    """Sentences on how far to trust it. They stand right below the headline."""
    listings: Sequence[Table] = ()
    """Parts of the answer that are too long for the terminal."""
    checks: Sequence[Table] = ()
    """The diagnostics that the terminal shows too."""
    details: Sequence[Table] = ()
    """Those for the page alone."""


def verdict(consistent: bool, grade: str = "") -> str:
    if grade == UNTESTED:
        return "There are no more readings than unknowns, so the fit could not be tested."
    if grade == INSTRUMENT_LIMITED:
        return "What the fit leaves is the instrument's own error, and the intervals allow for it."
    if consistent:
        return "The fit explains the data to within their noise."
    return "The fit does NOT explain the data, so the answer may be wrong."
