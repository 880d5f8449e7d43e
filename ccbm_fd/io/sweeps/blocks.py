"""The tables of numbers in an instrument's file, under whatever preamble."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ccbm_fd.common.errors import InputError
from ccbm_fd.common.limits import MOST_CELLS, MOST_TABLE_BYTES
from ccbm_fd.io.readers.files import decode, read_bytes
from ccbm_fd.io.readers.grid import BLANKS, MOST_LINES, SEPARATORS, Row, split, too_many_rows
from ccbm_fd.io.readers.headers import Cell
from ccbm_fd.io.readers.workbook import is_workbook, worksheet_rows
from ccbm_fd.io.sweeps.cells import is_gap, is_number, is_word, parts
from ccbm_fd.io.sweeps.units import measure

STATISTIC = re.compile(
    r"(mean|average|avg|median|min(imum)?|max(imum)?|st(an)?d(ard)?[ ._]*(dev\w*)?|stdev|sd|sigma"
    r"|sum|total|count|rms|variance|slope|intercept|statistics|summary)\W*",
    re.IGNORECASE,
)
_DECIMAL = re.compile(r"(?m)^Decimal_Separator[\t,;]([.,])")
_MISSPELT = re.compile(r"\W?\d[\d.,eE+-]* ?\w{0,2}\W?")
"""A number with a unit, in brackets, or with its sign behind it."""
_SIGN_APART = re.compile(r"(?<!\S)([+-]) +(?=\.\d|[\d.]+[kmuµμnpf]?[VA]\b)")
_OTHER_UNIT = re.compile(r"[\[(].*[\])]|m?s|sec|(?i:ohms?)|Ω|K|-+")
_RULE = re.compile(r"[-=:_*\s]*")


@dataclass
class Block:
    """Rows of numbers, and the text above them."""

    above: list[Row]
    """The rows since the last table, or since the start."""
    separator: str
    """Empty in a workbook."""
    decimal: str = ""
    """The decimal mark, if the file declares it."""
    worksheet: str = ""
    units: Sequence[Cell] = ()
    """Of each column, if the preamble declares them as LabVIEW's does."""
    rows: list[Row] = field(default_factory=list)
    below: list[Row] = field(default_factory=list)
    """Rows with a label and numbers that follow the data."""


def blocks_by_separator(path: Path, worksheet: str | None) -> Iterator[list[Block]]:
    """The blocks of the file, for each way in which its lines can be cut into cells."""
    content = read_bytes(path, MOST_TABLE_BYTES)
    if is_workbook(content):
        sheets = worksheet_rows(path, content, worksheet)
        yield [block for name, rows in sheets.items() for block in _blocks(rows, "", "", name)]
        return
    text = decode(path, content)
    if text.count("\n") > MOST_LINES:
        raise too_many_rows(path)
    declared, lines = _DECIMAL.search(text), text.split("\n")
    for separator in (each for each in SEPARATORS if each in text):
        if separator != BLANKS and text.count(separator) > MOST_CELLS:
            raise InputError(f"{path}: the table is beyond the limit of {MOST_CELLS:,} cells")
        rows = ((n, _cells(line, separator)) for n, line in enumerate(lines, start=1))
        yield _blocks(rows, separator, declared[1] if declared else "", "")


def _cells(line: str, separator: str) -> list[str]:
    if separator == BLANKS:
        line = _SIGN_APART.sub(r"\1", line)
        words = line.lstrip("#% ").split()
        # In a heading a unit belongs to the word before it, but not in a row such as "V mA".
        if words and all(measure(word)[0] or _OTHER_UNIT.fullmatch(word) for word in words):
            return words
    if separator == BLANKS and not is_number((line.split(None, 1) or [""])[0]):
        cells = split(line.lstrip("#% "), BLANKS, heading=True)
        remark = line.lstrip().startswith("#") and cells
        return [f"#{cells[0]}", *cells[1:]] if remark else cells
    return split(line, separator)


def _blocks(rows: Iterable[Row], separator: str, decimal: str, worksheet: str) -> list[Block]:
    """A block starts at a row with two numbers, and ends at a row of text without any."""
    blocks: list[Block] = []
    text: list[Row] = []
    units: Sequence[Cell] = ()
    for row in rows:
        cells, running = row[1], bool(blocks) and not text
        numbers = sum(map(is_number, cells))
        if not numbers and _RULE.fullmatch("".join(map(str, cells))):
            continue
        remark = str(cells[0]).startswith("#") and not is_gap(cells[0])
        if running and not remark and _continues(blocks[-1].rows[-1][1], cells, numbers):
            blocks[-1].rows.append(row)
        elif not remark and (numbers > 1 or (numbers and _has_gaps_only(cells))):
            first = [row]
            while text and _is_flawed(text[-1][1], cells):
                first.insert(0, text.pop())
            blocks.append(Block(text, separator, decimal, worksheet, units, first))
            text = []
        else:
            text.append(row)
            units = ["", *cells[1:]] if cells[0] == "Y_Unit_Label" else units
    for block in blocks:
        _set_labelled_rows_aside(block)
    return blocks


def _set_labelled_rows_aside(block: Block) -> None:
    """Headings, settings and statistics may hold numbers too, but they stand out by a word."""
    counts = Counter(cell for _, cells in block.rows for cell in set(filter(is_word, cells)))
    summaries = {
        w for w, n in counts.items() if STATISTIC.fullmatch(str(w)) and n < len(block.rows) / 2
    }
    rows = [row for row in block.rows if summaries.isdisjoint(row[1])] or block.rows
    plain = [k for k, (_, cells) in enumerate(rows) if not is_word(cells[0])]
    start, end = (plain[0], plain[-1] + 1) if len(plain) > 1 else (0, len(rows))
    if end - start > 2 and _are_headings(rows[start][1], rows[start + 1][1], rows[end - 1][1]):
        start += 1
    block.above, block.rows, block.below = block.above + rows[:start], rows[start:end], rows[end:]


def _are_headings(first: Sequence[Cell], *others: Sequence[Cell]) -> bool:
    """Whether a row of numbers names the columns: as 0,1,2 above decimals, or as ,1 V,2 V."""
    filled = [cell for cell in first if cell != ""]
    below = [cell for cells in others for cell in cells if is_number(cell)]
    if all(parts(cell)[1] for cell in filled):
        return not any(parts(cell)[1] for cell in below)
    counting = list(map(str, filled)) in (
        [str(k + start) for k in range(len(filled))] for start in (0, 1)
    )
    return counting and sum("." in str(cell) for cell in below) > len(below) / 2


def _continues(last: Sequence[Cell], cells: Sequence[Cell], numbers: int) -> bool:
    if not numbers:
        return _has_gaps_only(cells) or _is_flawed(cells, last)
    return is_number(cells[0]) or is_number(last[0]) or _same_tag(last[0], cells[0])


def _is_flawed(cells: Sequence[Cell], sound: Sequence[Cell]) -> bool:
    """Whether a row with too few numbers is one of data all the same, like the `sound` one."""
    if len(cells) != len(sound) or str(cells[0]).startswith("#"):
        return False
    if is_number(sound[0]) or is_gap(sound[0]):
        return any(map(is_number, cells)) or bool(_MISSPELT.fullmatch(str(cells[0])))
    return cells[0] != "" and _same_tag(cells[0], sound[0])


def _same_tag(first: Cell, second: Cell) -> bool:
    """Rows of settings differ in their first word; rows of data share it, but for any digits."""
    words = [re.sub(r"\d+", "", str(cell)) for cell in (first, second)]
    dated = all(re.search(r"\d:\d", str(cell)) for cell in (first, second))
    return words[0] == words[1] or dated or is_gap(first) or is_gap(second)


def _has_gaps_only(cells: Sequence[Cell]) -> bool:
    """Whether a reading is marked as missing, and there is no other text."""
    words = [str(cell) for cell in cells if cell != "" and not is_number(cell)]
    return bool(words) and all(map(is_gap, words))
