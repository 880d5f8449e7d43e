"""What a summary is made of."""

from collections.abc import Sequence
from dataclasses import dataclass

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
    title: str
    headline: str
    tables: Sequence[Table]
    details: Sequence[Table] = ()
    """Tables for the page alone."""
