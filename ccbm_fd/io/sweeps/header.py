"""The columns of a block, with the names and the units that the rows above it give them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ccbm_fd.io.readers.grid import BLANKS, Row
from ccbm_fd.io.readers.headers import Cell, plain_text
from ccbm_fd.io.sweeps.blocks import Block
from ccbm_fd.io.sweeps.cells import is_number
from ccbm_fd.io.sweeps.columns import Column
from ccbm_fd.io.sweeps.units import (
    CURRENT,
    NAMES,
    VOLTAGE,
    kind_of_name,
    measure,
    name_and_unit,
    one_unit,
)

MOST_HEADER_ROWS = 5
"""Names, units, comments and the like."""
_BRACKETS = "()[]{}<> "
_NOTE = re.compile(r"[\[(][^\])]*[\])]")


@dataclass(frozen=True)
class Header:
    line: int
    headings: tuple[str, ...] = ()
    """Empty if the block has no header."""
    units: tuple[str, ...] = ()
    """From rows of their own."""

    @property
    def names_a_quantity(self) -> bool:
        return any(map(_kind, self.headings))


def header_of(block: Block) -> Header:
    """The last row of names above the numbers; rows of units or comments may lie between."""
    above = [(line, list(map(plain_text, cells))) for line, cells in block.above]
    rows = [row for row in above if not _is_remark(row[1])][-MOST_HEADER_ROWS:]
    if not rows:
        return Header(block.rows[0][0])
    width = len(block.rows[0][1])
    names = len(rows) - 1
    for k in reversed(range(len(rows))):
        cells = rows[k][1]
        aligned = k == len(rows) - 1 or len(cells) == width
        settings = all(any(map(is_number, below)) for _, below in rows[k + 1 :])
        if aligned and k and _holds_units(cells) and sum(map(bool, rows[k - 1][1])) > 1:
            names = k - 1
        elif aligned and _names_both(cells, plainly=k < names and not settings):
            names = k
            break
    line, headings = rows[names]
    if block.separator == BLANKS and len(headings) > width:
        headings = _regrouped(headings, width)
    beside = [cells for _, cells in rows[names + 1 :]]
    beside += [c for _, c in rows[:names][-1:] if len(c) == len(headings) and _holds_units(c)]
    beside.append(list(map(plain_text, block.units)))
    units = [
        one_unit(_unit_in(cells, k) for cells in beside if k < len(cells))
        for k in range(len(headings))
    ]
    return Header(line, tuple(headings), tuple(units))


def aligned_rows(block: Block, header: Header) -> list[Row]:
    """The rows, with each unit that only a blank parts from its number put back beside it."""
    if block.separator != BLANKS:
        return block.rows
    rows: list[Row] = []
    for line, cells in block.rows:
        joined: list[Cell] = []
        for cell in cells:
            apart = joined and is_number(f"{joined[-1]} {cell}") and measure(str(cell))[0]
            if apart and len(cells) != len(header.headings):
                joined[-1] = f"{joined[-1]} {cell}"
            else:
                joined.append(cell)
        rows.append((line, joined))
    return rows


def columns_of(rows: Sequence[Row], header: Header) -> list[Column]:
    """A column for each heading or, if there are none, for each cell of the widest row."""
    headings = header.headings or ("",) * max(len(cells) for _, cells in rows)
    cells = [[row[k] if k < len(row) else "" for _, row in rows] for k in range(len(headings) + 1)]
    columns = []
    seen: Counter[str] = Counter()
    for k, heading in enumerate(headings):
        name, unit = name_and_unit(heading)
        unit = one_unit([unit, *header.units[k : k + 1]])
        behind = [plain_text(cell) for cell in cells[k + 1]]
        titled = "".join(headings[k + 1 : k + 2]).casefold() in ("unit", "units")
        if not titled and not all(measure(cell)[0] for cell in behind if cell):
            behind = []
        seen[heading] += 1
        channel = re.sub("|".join(pattern.pattern for pattern in NAMES.values()), "", name)
        channel = f"{channel} {re.findall(r'[0-9]+', name)} {seen[heading]}"
        columns.append(Column(k + 1, heading, name, unit, cells[k], behind, channel))
    return columns


def _kind(heading: str) -> str:
    name, unit = name_and_unit(heading)
    return measure(unit)[0] if unit else kind_of_name(name)


def _is_remark(cells: Sequence[str]) -> bool:
    """One cell that is no unit, or one note in brackets that the separator has cut up."""
    filled = [cell for cell in cells if cell]
    if len(filled) == 1:
        return bool(cells[0]) or not measure(filled[0].strip(_BRACKETS))[0]
    return not filled or (bool(_NOTE.fullmatch(" ".join(filled))) and not _names_both(cells, True))


def _names_both(cells: Sequence[str], plainly: bool) -> bool:
    """Whether a voltage and a current are among the cells; `plainly`, by more than a letter."""
    named = [
        c for c in cells if not plainly or name_and_unit(c)[1] or re.search("(?i)volt|curr", c)
    ]
    return {VOLTAGE, CURRENT} <= set(map(_kind, named))


def _holds_units(cells: Sequence[str]) -> bool:
    """A row such as V,A holds units, and one such as V,I names."""
    kinds = {measure(cell.strip(_BRACKETS))[0] for cell in cells}
    plain = all(cell[0] in "([{-" or measure(cell.partition("/")[0])[0] for cell in cells if cell)
    return plain or kinds >= {VOLTAGE, CURRENT}


def _unit_in(cells: Sequence[str], index: int) -> str:
    """What a row beside the names says of a column's unit. A comment such as "A" says nothing."""
    bare = cells[index].strip(_BRACKETS)
    if _holds_units(cells) or cells[0] == "":
        unit = name_and_unit(f"({bare})")[1]
        if unit and (_holds_units(cells) or measure(unit)[0]):
            return unit
    unit = bare if measure(bare)[0] else name_and_unit(cells[index])[1]
    return unit if measure(unit)[1] != 1 or "/" in unit else ""


def _regrouped(words: list[str], width: int) -> list[str]:
    """Headings of several words between blanks, if each ends in its unit."""
    headings = [""]
    for word in words:
        headings[-1] = f"{headings[-1]} {word}".strip()
        if name_and_unit(word)[1]:
            headings.append("")
    return headings[:-1] if headings[width:] == [""] else words
