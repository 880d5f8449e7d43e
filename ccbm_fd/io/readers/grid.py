"""From a file to rows of cells: finding the header, and the separator that it uses."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TypeAlias

from ccbm_fd.common.errors import InputError
from ccbm_fd.common.limits import MOST_CELLS, MOST_COLUMNS, MOST_ROWS
from ccbm_fd.common.mistakes import quoted
from ccbm_fd.io.readers.headers import (
    BLANK_SEPARATED_HEADING,
    Cell,
    Schema,
    is_header,
    known_columns,
)

Row: TypeAlias = tuple[int, Sequence[Cell]]
"""The number of a line, and its cells."""

MOST_TITLE_LINES = 500
MOST_LINES = 2 * MOST_ROWS + MOST_TITLE_LINES
"""Some exporters leave an empty line after every row."""
BLANKS = " "

SEPARATORS = ("\t", ";", ",", "|", BLANKS)
_STARTS_AS_NUMBER = re.compile(r"[+\u2212-]?[.,]?\d")
_WORD = re.compile(r'"[^"]*"|\S+')
_PADDING = " \t\u00a0\u202f\u200b'\""


@dataclass(frozen=True)
class Grid:
    header: Row
    rows: list[Row]
    """All below the header, but for empty rows, rules and comments."""
    separator: str
    """Empty for a workbook."""


def text_grid(path: Path, text: str, schema: Schema) -> Grid:
    if text.count("\n") > MOST_LINES * schema.most_rows // MOST_ROWS:
        raise too_many_rows(path, schema.most_rows)
    lines = text.split("\n")
    found: tuple[Row, str] | None = None
    # A title may mention the columns too, so the header is the last such line before the numbers.
    for number, line in enumerate(lines[:MOST_TITLE_LINES], start=1):
        if found and _starts_data(schema, found[0][1], split(line, found[1])):
            break
        for separator in SEPARATORS:
            if is_header(schema, cells := split(line.lstrip("#% "), separator, heading=True)):
                found = (number, cells), separator
                break
    if found is None:
        first = next((n for n, line in enumerate(lines) if line.strip()), 0)
        raise InputError(f"{path}, line {first + 1}: {schema.missing}, not {quoted(lines[first])}")
    header, separator = found
    body = lines[header[0] :]
    if separator == BLANKS:
        rows: Iterable[Row] = enumerate((split(line, BLANKS) for line in body), header[0] + 1)
    else:
        rows = _separated_rows(path, body, separator, header[0])
    return _bounded(path, header, rows, separator, schema.most_rows)


def cell_grid(path: Path, rows: Iterator[Row], schema: Schema) -> Grid | None:
    """The table in a worksheet, if there is one."""
    for header in islice(rows, MOST_TITLE_LINES):
        if is_header(schema, header[1]):
            return _bounded(path, header, rows, "", schema.most_rows)
    return None


def clean(cell: str) -> str:
    return cell.strip(_PADDING)


def starts_as_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(_STARTS_AS_NUMBER.match(cell))


def too_many_rows(path: Path, most: int = MOST_ROWS) -> InputError:
    return InputError(f"{path}: the table is beyond the limit of {most:,} rows")


def _starts_data(schema: Schema, header: Sequence[Cell], cells: Sequence[Cell]) -> bool:
    columns = known_columns(schema, header)
    indices = [c.index for c in columns if c.name in schema.numbers] or [
        c.index for c in columns if c.name == schema.instead
    ]
    return all(index < len(cells) and starts_as_number(cells[index]) for index in indices)


def split(line: str, separator: str, heading: bool = False) -> list[str]:
    line = line[: csv.field_size_limit()]
    if separator != BLANKS:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    elif heading:
        cells = BLANK_SEPARATED_HEADING.findall(line)
    else:
        cells = _WORD.findall(line.partition(" #")[0])
    return list(map(clean, cells[: MOST_COLUMNS + 1]))


def _separated_rows(path: Path, lines: list[str], separator: str, above: int) -> Iterator[Row]:
    """Strict about quotes: one left open in a remark would swallow the rows after it."""
    source = "\n".join(re.sub(r'(?<=") +(?=[\t;,|]|$)', "", line) for line in lines)
    source = re.sub(r"(?m)^ *#(?: .*)?$", "", source)
    reader = csv.reader(
        io.StringIO(source), delimiter=separator, skipinitialspace=True, strict=True
    )
    line = above + 1
    try:
        for cells in reader:
            yield line, list(map(clean, cells[: MOST_COLUMNS + 1]))
            line = above + reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{path}, line {line}: a quote is misplaced or left open ({error})"
        ) from None


def _bounded(path: Path, header: Row, rows: Iterable[Row], separator: str, most: int) -> Grid:
    most_lines, most_cells = (limit * most // MOST_ROWS for limit in (MOST_LINES, MOST_CELLS))
    if len(header[1]) > MOST_COLUMNS:
        raise InputError(f"{path}: the table is beyond the limit of {MOST_COLUMNS:,} columns")
    kept: list[Row] = []
    cell_count = 0
    for line, cells in rows:
        if any(str(cell).strip("-=:") for cell in cells) and not _is_comment(cells):
            kept.append((line, cells))
            cell_count += len(cells)
        if len(kept) > most or line > most_lines:
            raise too_many_rows(path, most)
        if cell_count > most_cells:
            raise InputError(f"{path}: the table is beyond the limit of {most_cells:,} cells")
    return Grid(header, kept, separator)


def _is_comment(cells: Sequence[Cell]) -> bool:
    """A leading # marks a comment, but #N/A is a spreadsheet's error, and #3 may name a tap."""
    first = str(cells[0])
    return first.startswith("#") and not re.fullmatch(r"#(\d+|N/A|[A-Z/0]+[!?])", first)
