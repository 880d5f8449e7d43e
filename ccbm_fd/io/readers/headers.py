"""What the header of a table says about its columns."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

from ccbm_fd.common.errors import InputError
from ccbm_fd.common.limits import MOST_ROWS
from ccbm_fd.common.mistakes import quoted, refuse

Cell: TypeAlias = str | float
"""Text without surrounding blanks, or a number of a workbook."""

_UNIT_WORD = r"(?:[pnuμmck]|nano|micro|milli)?(?:m|v|a|volts?|met(?:er|re)s?)|microns?|mil|inch"
_UNIT_WORD += r"|(?:[uμmk]|milli|kilo|mega)?(?:ohms?|Ω)"
_BARE_UNIT = rf"(?:{_UNIT_WORD})(?:/(?:{_UNIT_WORD}))?"
_UNIT = rf"[\[({{] *(?P<bracketed>[^\])}}]*?) *[\])}}]|(?:in )?(?<=[ _/,])(?P<bare>{_BARE_UNIT})"
_POTENTIAL = r"(?P<potential>f|v|u|voltage|potential)[ _.#-]*(?P<repeat>\d*)"
CONNECTIONS = ("from", "to", "plus", "minus")
_UNIT_CELL = re.compile(rf"[ _]?(?:{_UNIT})|[ -]*", re.IGNORECASE)
BLANK_SEPARATED_HEADING = re.compile(
    rf'"[^"]*"|[^\s\[(]+(?:\s*[\[(][^\])]*[\])]|\s+(?:/\s*|in\s+)?(?![vVaAmM]\b)(?:{_BARE_UNIT})\b)?'
    r"|\S+",
    re.IGNORECASE,
)
"""One heading, with its unit, in a line such as `x [um] y [um] V (mV)`."""


@dataclass(frozen=True)
class Schema:
    """The columns of one kind of table, besides the potentials that any may have."""

    names: str
    """A pattern for their headings. The name of a column is the group that matches."""
    labels: tuple[str, ...]
    """The columns of text that it must have."""
    numbers: tuple[str, ...]
    """The columns of numbers that it must have."""
    example: str
    instead: str = ""
    """A column of numbers that may stand in for those and for the potentials."""
    most_rows: int = field(default=MOST_ROWS, kw_only=True)

    @cached_property
    def heading(self) -> re.Pattern[str]:
        return re.compile(rf"(?:{self.names}|{_POTENTIAL})[ _/,]*(?:{_UNIT})?", re.IGNORECASE)

    @property
    def missing(self) -> str:
        *others, last = (*self.labels, *self.numbers)
        return (
            f"no header names the columns {', '.join(others)} and {last}; "
            f"expected a line such as {self.example}"
        )


PROBES = Schema(
    r"(?:(?P<x>x)|(?P<y>y)|(?P<g>g))(?:[ _-]?(?:pos|position|coord|coordinate))?",
    (),
    ("x", "y"),
    "x,y,g,f",
)
READINGS = Schema(
    "|".join(
        f"(?P<{name}>{name}|{letter})" for name, letter in zip(CONNECTIONS, "abmn", strict=True)
    )
    + "|(?P<i>i|current)|(?P<r>r|resistance)",
    CONNECTIONS,
    ("i",),
    "from,to,plus,minus,I [mA],V [mV]",
    instead="r",
)


@dataclass(frozen=True)
class Column:
    index: int
    heading: str
    name: str
    """In lower case, without the unit and the number of the repeat."""
    repeat: int | None
    unit: str


@dataclass(frozen=True)
class Columns:
    named: dict[str, Column]
    """All but the potentials."""
    potentials: tuple[Column, ...]
    passed_over: tuple[Column, ...]
    """Columns such as V that would be potentials, were there no column f."""

    @property
    def used(self) -> tuple[Column, ...]:
        return (*self.named.values(), *self.potentials)


def known_columns(
    schema: Schema, header: Sequence[Cell], unit_row: Sequence[Cell] = ()
) -> list[Column]:
    """The columns whose headings mean something here."""
    columns = []
    for index, cell in enumerate(header):
        if match := schema.heading.fullmatch(plain_text(cell)):
            below = _unit_of(unit_row[index]) if index < len(unit_row) else None
            name = next(group for group, found in match.groupdict().items() if found)
            name = match[name].lower() if name == "potential" else name
            repeat = int(match["repeat"][:9]) if match["repeat"] else None
            unit = match["bracketed"] or match["bare"] or below or ""
            columns.append(Column(index, str(cell), name, repeat, unit))
    return _without_spare_columns(schema, columns)


def _without_spare_columns(schema: Schema, columns: list[Column]) -> list[Column]:
    """The letters a, b, m, n and a resistance count only where the full columns are missing."""
    spelt = [c for c in columns if c.name in CONNECTIONS and c.name in c.heading.lower()]
    columns = [c for c in columns if c in spelt or all(c.name != each.name for each in spelt)]
    names = {column.name for column in columns}
    potentials = names - set(schema.heading.groupindex) | names & {"potential"}
    if schema.instead not in names:
        return columns
    if potentials and names.issuperset(schema.numbers):
        return [column for column in columns if column.name != schema.instead]
    return [column for column in columns if column.name not in potentials]


def is_header(schema: Schema, cells: Sequence[Cell]) -> bool:
    names = {column.name for column in known_columns(schema, cells)}
    has_numbers = names.issuperset(schema.numbers) or schema.instead in names
    return has_numbers and names.issuperset(schema.labels)


def is_unit_row(schema: Schema, header: Sequence[Cell], cells: Sequence[Cell]) -> bool:
    """Whether `cells` holds the units of the columns, as some instruments write them."""
    columns = known_columns(schema, header)
    below = [_unit_of(cells[column.index]) for column in columns if column.index < len(cells)]
    return any(below) and None not in below


def choose_columns(schema: Schema, header: Sequence[Cell], unit_row: Sequence[Cell]) -> Columns:
    columns = known_columns(schema, header, unit_row)
    candidates = [
        c
        for c in columns
        if c.name in ("potential", schema.instead) or c.name not in schema.heading.groupindex
    ]
    potentials = [column for column in candidates if column.name == "f"] or candidates
    passed_over = tuple(column for column in candidates if column not in potentials)
    seen: dict[tuple[str, int | None], Column] = {}
    refuse(
        f"the columns {quoted(first.heading)} and {quoted(column.heading)} have the same name"
        for column in columns
        if column not in passed_over
        and (first := seen.setdefault((column.name, column.repeat), column)) is not column
    )
    if len({(column.name, column.repeat is None) for column in potentials}) > 1:
        raise InputError(
            f"it is unclear which of {quoted([column.heading for column in potentials])} hold the "
            "potential; head them f, or f1, f2, ... for repeats"
        )
    repeats = tuple(sorted(potentials, key=lambda column: column.repeat or 0))
    return Columns({c.name: c for c in columns if c not in candidates}, repeats, passed_over)


def plain_text(cell: Cell) -> str:
    """A heading in one spelling, with single blanks and no comment mark."""
    return " ".join(unicodedata.normalize("NFKC", str(cell)[:100]).lstrip("#%").split())


def _unit_of(cell: Cell) -> str | None:
    match = _UNIT_CELL.fullmatch(" " + plain_text(cell))
    return match and (match["bracketed"] or match["bare"] or "")
