"""A long table whose columns the case file names, with or without their unit."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from ccbm_fd.common.errors import InputError
from ccbm_fd.common.limits import MOST_TABLE_BYTES, MOST_WAFER_ROWS
from ccbm_fd.common.mistakes import abridged, gathering, quoted, refuse, suggestion
from ccbm_fd.io.readers.files import decode, read_bytes
from ccbm_fd.io.readers.grid import Grid, Row, starts_as_number, text_grid
from ccbm_fd.io.readers.headers import Cell, Schema, plain_text
from ccbm_fd.io.readers.table import drop_closing_remarks, label
from ccbm_fd.io.readers.workbook import is_workbook, workbook_grid

_WORDS = (
    r"(?:[pnuμmck]|nano|micro|milli|kilo|mega?)?(?:m|v|ohms?|Ω|met(?:er|re)s?)|microns?|mil|inch"
    r"|(?:°|deg ?)?[CK]"
)
_BRACKETS = r"[\[({] *([^\])}]*?) *[\])}]"
_UNIT = re.compile(rf"{_BRACKETS}|(?<![^ _/,.-])(?:in )?({_WORDS})(?![^ _/,.-])", re.IGNORECASE)
_GLUED = re.compile(r"(?<=\w)([kKmM](?i:ohms?|Ω)|(?<=[a-z])[NU]m)$")
_NOTE = re.compile(
    r"(?!.*(ohm|Ω|mil|micro|kilo|nano|mega|met|inch|log|norm|deg))"
    r"([a-z ]{3,}|\d[- ]?(w|wire|pt|t))",
    re.IGNORECASE,
)
"""What brackets may hold that is certainly no unit, such as "mean" or "4W"."""
_SEPARATORS = " _/,.-"


@dataclass(frozen=True)
class Heading:
    index: int
    text: str
    name: str
    """The heading without its unit."""
    unit: str

    @staticmethod
    def of(index: int, cell: Cell) -> "Heading":
        text = plain_text(cell)
        # A word that opens the heading is its name, as in "V" or "M_GAP".
        units = [u for u in _UNIT.finditer(text) if u.start() and not _NOTE.fullmatch(u[1] or "")]
        if not units:
            name, unit, *_ = *_GLUED.split(text), ""
            return Heading(index, label(cell), name, unit)
        found = next((each for each in units if each[1] is not None), units[-1])
        name = text[: found.start()].rstrip(_SEPARATORS) + text[found.end() :]
        return Heading(index, label(cell), name, found[1] or found[2] or "")


@dataclass(frozen=True)
class _Named(Schema):
    """It serves only to find the header."""

    wanted: tuple[str, ...] = ()

    @property
    def missing(self) -> str:
        return f"no header names the columns {', '.join(map(quoted, self.wanted))}"


@dataclass(frozen=True)
class NamedTable:
    path: Path
    grid: Grid
    headings: Mapping[str, Heading]
    """By the name that the case gives each."""
    rows: list[Row] = field(repr=False)
    """Each has a cell under every one of those."""

    def cells(self, name: str) -> list[Cell]:
        index = self.headings[name].index
        return [cells[index] for _, cells in self.rows]

    def at(self, line: int, name: str) -> str:
        return f"{self.path}, line {line}, column {quoted(self.headings[name].text)}"


def find_grid(path: Path, worksheet: str | None, names: Collection[str]) -> Grid:
    """The table that has these columns; or else one that has any, so that the rest can be named."""
    content = read_bytes(path, MOST_TABLE_BYTES)
    text = "" if is_workbook(content) else decode(path, content)
    failures: list[InputError] = []
    for anchors in (names, *([name] for name in names)):
        schema = _schema(anchors, names)
        try:
            if is_workbook(content):
                return workbook_grid(path, content, worksheet, schema)
            return text_grid(path, text, schema)
        except InputError as error:
            if schema.missing not in str(error):
                raise
            failures.append(error)
    raise failures[0]


def _schema(anchors: Collection[str], wanted: Collection[str]) -> Schema:
    def pattern(name: str) -> str:
        bare = "[ _]".join(map(re.escape, re.split("[ _]", Heading.of(0, name).name)))
        unit = rf"[ _/,.-]*(?:{_BRACKETS}|(?:in )?(?:{_WORDS}))"
        return f"{re.escape(plain_text(name))}|{bare}(?:{unit})?"

    groups = {f"column{k}": pattern(name) for k, name in enumerate(anchors)}
    names = "|".join(f"(?P<{group}>{each})" for group, each in groups.items())
    return _Named(names, tuple(groups), (), "", most_rows=MOST_WAFER_ROWS, wanted=tuple(wanted))


def named_table(
    path: Path, grid: Grid, names: Collection[str], reading: str, warnings: list[str]
) -> NamedTable:
    """The rows of a grid. A row may lack its last cell if that is the `reading`."""
    line, header = grid.header
    rows = [row for row in grid.rows if row[1] != header]  # joined files repeat it
    headings = [Heading.of(index, cell) for index, cell in enumerate(header) if cell != ""]
    if rows and (units := _units(rows[0][1])):
        rows = [row for row in rows if row[1] != rows[0][1]]
        headings = [replace(h, unit=h.unit or units.get(h.index, "")) for h in headings]
    warnings += drop_closing_remarks(path, rows, grid.separator)
    mistakes: list[str] = []
    chosen = {}
    for name in names:
        with gathering(mistakes, f"{path}, line {line}"):
            chosen[name] = _chosen(name, headings)
    refuse(mistakes, [] if rows else [f"{path}, line {line}: there are no rows below the header"])

    width = headings[-1].index + 1
    needed = 1 + max(heading.index for heading in chosen.values())
    if grid.separator:  # were a cell missing in the middle, one from its right would take its place
        needed = max(needed, min(width, sorted(len(row[1]) for row in rows)[len(rows) // 2]))
    least = needed - (chosen[reading].index == width - 1) if grid.separator else 0
    refuse(
        abridged(
            [
                f"{path}, line {number}: {len(cells)} cells under {width} headings"
                for number, cells in rows
                if len(cells) < least or any(map(starts_as_number, cells[len(header) :]))
            ]
        )
    )
    rows = [row if len(row[1]) >= needed else (row[0], [*row[1], *[""] * needed]) for row in rows]
    return NamedTable(path, grid, chosen, rows)


def _units(cells: Sequence[Cell]) -> dict[int, str]:
    """What a row of units gives each column; nothing if it is another row."""
    found = {k: _UNIT.fullmatch(plain_text(cell)) for k, cell in enumerate(cells)}
    if any(map(starts_as_number, cells)):
        return {}
    return {k: unit[1] or unit[2] or "" for k, unit in found.items() if unit}


def _chosen(name: str, headings: list[Heading]) -> Heading:
    wanted = Heading.of(0, name)
    spelt = [h for h in headings if plain_text(h.text).casefold() == plain_text(name).casefold()]
    found = [h for h in spelt if h.text == name] or spelt or [h for h in headings if _is(h, wanted)]
    if len(found) > 1:
        raise InputError(f"{quoted(name)} may be any of {quoted([h.text for h in found])}")
    if not found:
        advice = suggestion(name, [heading.text for heading in headings])
        raise InputError(f"there is no column {quoted(name)}; {advice}")
    return replace(found[0], unit=found[0].unit or wanted.unit)


def _is(heading: Heading, wanted: Heading) -> bool:
    names = {each.name.casefold().replace(" ", "_") for each in (heading, wanted)}
    units = {each.unit.casefold().replace("μ", "u") for each in (heading, wanted)} - {""}
    return len(names) == 1 and len(units) < 2
