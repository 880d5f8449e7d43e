"""Finding the table of a sweep among the blocks of numbers in a file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from ccbm_fd.common.errors import InputError
from ccbm_fd.common.mistakes import abridged, quoted
from ccbm_fd.io.readers.grid import MOST_TITLE_LINES, Row
from ccbm_fd.io.readers.headers import plain_text
from ccbm_fd.io.sweeps.blocks import STATISTIC, Block, blocks_by_separator
from ccbm_fd.io.sweeps.cells import is_number, is_word, rough_value
from ccbm_fd.io.sweeps.choices import Choices
from ccbm_fd.io.sweeps.columns import Column, candidates, voltage_terms
from ccbm_fd.io.sweeps.header import Header, aligned_rows, columns_of, header_of
from ccbm_fd.io.sweeps.units import CURRENT, VOLTAGE

FEWEST_ROWS = 5
"""A shorter table that names no voltage or current, beside a longer one, is taken for settings."""


@dataclass(frozen=True, eq=False)
class Table:
    block: Block
    header: Header
    preamble: Sequence[Row]
    """The text above the numbers, from the start of the file."""

    @cached_property
    def rows(self) -> list[Row]:
        return aligned_rows(self.block, self.header)

    @cached_property
    def columns(self) -> list[Column]:
        return columns_of(self.rows, self.header)

    @property
    def remarks(self) -> list[str]:
        """The lines of the preamble that are neither the header nor a setting with a number."""
        return [
            " ".join(map(plain_text, cells))
            for line, cells in self.preamble
            if not (self.header.headings and line == self.header.line)
            and (self.block.separator == " " or not any(map(is_number, cells)))
        ]


@dataclass(frozen=True)
class Found:
    table: Table
    number: int = 0
    """Its place among the file's sweeps; zero if it is the only one."""
    curve: int | None = None
    """The curve within it that the user chose."""
    place: int = 1
    """Its place among all the tables that have the chosen columns, settings included."""
    warnings: list[str] = field(default_factory=list)


def find_table(path: Path, choices: Choices) -> Found:
    """The table that has both columns; failing that the likeliest, whose columns can be listed."""
    others: list[Table] = []
    unnamed: list[tuple[list[Table], list[Table]]] = []
    for blocks in blocks_by_separator(path, choices.worksheet):
        tables = _tables(blocks, choices)
        others += tables
        sweeps = [table for table in tables if _has_columns(table, choices)]
        if named := [table for table in sweeps if table.header.names_a_quantity]:
            longest = max(len(table.rows) for table in sweeps)
            if max(len(table.rows) for table in named) >= min(longest, FEWEST_ROWS):
                return _picked(path, named, tables, choices)
        if sweeps:
            unnamed.append((sweeps, tables))
    if unnamed:
        sweeps, tables = max(unnamed, key=lambda each: max(map(_likelihood, each[0])))
        return _picked(path, sweeps, tables, choices)
    if not others:
        raise InputError(
            f"{path}, line 1: found no table of numbers, such as one under the names V (V),I (mA)"
        )
    return Found(max(others, key=_likelihood))


def _likelihood(table: Table) -> tuple[bool, int, bool]:
    """A blank within a number is the sign of a wrong separator, as in "0,5 0,01" cut at commas."""
    whole = not any(re.fullmatch(r"\d+ +[-+]?\d+", str(cell)) for cell in table.rows[-1][1])
    return whole, len(table.rows), table.header.names_a_quantity


def _tables(blocks: list[Block], choices: Choices) -> list[Table]:
    """The blocks with their headers, each joined to an earlier one that it goes on from."""
    tables: list[Table] = []
    latest: dict[tuple[str, tuple[str, ...], tuple[str, ...]], Table] = {}
    preamble: list[Row] = []
    for block in blocks:
        header = _fitting(header_of(block), block, choices)
        preamble = preamble + block.above if len(preamble) < MOST_TITLE_LINES else preamble
        key = block.worksheet, header.headings, header.units
        if tables and not header.names_a_quantity and _follows_remark(tables[-1].block, block):
            tables[-1].block.rows += block.rows
        elif header.headings and key in latest and _goes_on(latest[key], block, choices):
            latest[key].block.rows += block.rows
        else:
            tables.append(Table(block, header, preamble))
            latest[key] = tables[-1]
    return tables


def _fitting(header: Header, block: Block, choices: Choices) -> Header:
    """No header, if the row is rather a title: it has another width, and the columns are known."""
    rows = aligned_rows(block, header)
    widths = {len(cells) for _, cells in rows}
    narrow = any(is_number(cell) for _, cells in rows for cell in cells[len(header.headings) :])
    wide = block.separator == " " and max(widths) < len(header.headings)
    numbered = not any(isinstance(c, str | None) for c in (choices.voltage, choices.current))
    split_decimals = block.separator == "," and not any("." in str(c) for _, r in rows for c in r)
    title = not header.names_a_quantity or (numbered and not split_decimals)
    return Header(rows[0][0]) if (narrow or wide) and len(widths) == 1 and title else header


def _follows_remark(last: Block, block: Block) -> bool:
    """A line of remarks among the numbers does not end a table."""
    return (
        last.worksheet == block.worksheet
        and bool(block.above)
        and all(str(c[0]).startswith("#") or sum(map(bool, c)) == 1 for _, c in block.above)
        and not any(STATISTIC.fullmatch(str(cells[0]).lstrip("# ")) for _, cells in block.above)
        and is_number(block.rows[0][1][0])
        and not is_word(last.rows[-1][1][0])
        and len(block.rows[0][1]) == len(last.rows[-1][1])
    )


def _goes_on(table: Table, block: Block, choices: Choices) -> bool:
    """Whether a repeated header only interrupts a sweep, for each point or on each page."""
    if len(block.rows) == 1:
        return True
    seam = replace(block, rows=table.block.rows[-2:] + block.rows[:2])
    columns = Table(seam, table.header, ()).columns
    for column in candidates(columns, VOLTAGE, voltage_terms(columns, choices.voltage)[0]):
        values = [rough_value(cell) for cell in column.cells]
        if values in (sorted(set(values)), sorted(set(values), reverse=True)):
            return True
    return False


def _has_columns(table: Table, choices: Choices) -> bool:
    terms = voltage_terms(table.columns, choices.voltage)
    voltages = [candidates(table.columns, VOLTAGE, term) for term in terms]
    currents = candidates(table.columns, CURRENT, choices.current)
    return all(voltages) and all(
        any(column.varies for column in found)
        for found in ([column for term in voltages for column in term], currents)
    )


def _picked(path: Path, sweeps: list[Table], tables: list[Table], choices: Choices) -> Found:
    sweeps = [
        t for t in sweeps if len(t.rows) >= FEWEST_ROWS or any(c.kind for c in t.columns)
    ] or sweeps
    if isinstance(choices.table, tuple):
        number, curve = choices.table
    elif len(sweeps) == 1:
        number, curve = 1, choices.table or 0
    else:
        number, curve = choices.table or 0, 0
    if not 1 <= number <= len(sweeps):
        places = [
            f"{k} at line {t.header.line}"
            + (f" of {quoted(t.block.worksheet)}" if t.block.worksheet else "")
            for k, t in enumerate(sweeps, start=1)
        ]
        raise InputError(
            f"{path}, line {sweeps[0].header.line}: the sweeps in this file are "
            f"{', '.join(abridged(places, 12))}; choose one with table = 1 in [[sweep]]"
        )
    table = sweeps[number - 1]
    following = [t for t in tables[tables.index(table) + 1 :][:1] if t not in sweeps]
    place = [t for t in tables if _has_columns(t, choices)].index(table) + 1
    warnings = _unread(path, table, following)
    return Found(table, number if len(sweeps) > 1 else 0, curve or None, place, warnings)


def _unread(path: Path, table: Table, following: list[Table]) -> list[str]:
    """Warnings of numbers beside the table that may have been data."""
    block = table.block
    labelled = [
        f"{path}, line {line}: a row that starts with {quoted(cells[0])} was left out"
        for line, cells in block.above + block.below
        if line > table.header.line
        and is_word(cells[0])
        and len(cells) == len(block.rows[0][1])
        and any(map(is_number, cells))
    ]
    cut = [
        f"{path}, line {block.rows[-1][0]}: the sweep ends here; the numbers below were not read"
        for other in (each.block for each in following)
        if other.worksheet == block.worksheet
        and len(other.rows) > 1
        and other.rows[0][0] > block.rows[-1][0]
        and len(other.rows[0][1]) == len(block.rows[-1][1])
    ]
    return abridged(labelled, 1) + cut
