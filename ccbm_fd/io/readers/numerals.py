"""Numbers as tables spell them: with a decimal point or comma, and perhaps grouped digits."""

import math
import re
import sys
from collections.abc import Iterable
from dataclasses import dataclass

from ccbm_fd.common.errors import InputError
from ccbm_fd.common.limits import LARGEST_NUMBER
from ccbm_fd.common.mistakes import quoted
from ccbm_fd.io.readers.headers import Cell
from ccbm_fd.io.readers.overflow import is_overflow

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_ONE_MARK = re.compile(r"[+-]?\d*([.,])\d*(?:e[+-]?\d+)?")
_BOTH_MARKS = re.compile(r"[+-]?[1-9]\d{0,2}(?:([.,])\d{3})(?:\1\d{3})*(?!\1)([.,])\d+")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:[ '.,]\d{3})+(?!\d)")
_SPELLINGS = str.maketrans("\u2212\u2013EDd\u00a0\u202f\u2009\u2019", "--eee   '")


@dataclass(frozen=True)
class Notation:
    """How one table writes its numbers."""

    decimal: str = "."
    grouping: str = ""
    """The other mark, if some cell proves that it separates thousands."""

    @staticmethod
    def of(cells: Iterable[tuple[int, Cell]], separator: str) -> "Notation":
        """The notation that all cells, each given with its line, agree on."""
        examples: dict[str, tuple[int, str]] = {}
        certain = separator == ";"  # semicolons separate cells where commas separate decimals
        for line, cell in cells:
            if not isinstance(cell, str) or ("," not in cell and "." in examples):
                continue
            spelt = cell.translate(_SPELLINGS)
            if both := _BOTH_MARKS.fullmatch(spelt):
                return Notation(both[2], both[1])
            if one := _ONE_MARK.fullmatch(spelt.replace(" ", "").replace("'", "")):
                examples.setdefault(one[1], (line, cell))
                certain |= one[1] == "," and not _MAYBE_THOUSANDS.fullmatch(spelt)
        if "," not in examples:
            return Notation()
        line, cell = examples[","]
        if "." in examples:
            raise InputError(
                f"line {line}: {quoted(cell)} has a comma, but {quoted(examples['.'][1])} on line "
                f"{examples['.'][0]} a point; use one decimal mark, and no thousands separator"
            )
        if not certain:
            raise InputError(
                f"line {line}: the comma in {quoted(cell)} may mark decimals or thousands; "
                "save the table with decimal points"
            )
        return Notation(",")

    def reading(self, cell: Cell) -> float:
        """The number in a cell that an instrument wrote: infinite if it marks an overflow."""
        if is_overflow(cell):
            return math.inf
        value = self.read(cell, sys.float_info.max)
        return math.inf if is_overflow(value) else value

    def read(self, cell: Cell, largest: float = LARGEST_NUMBER) -> float:
        """The number in a cell, if it is no larger than `largest`."""
        if isinstance(cell, str):
            if cell.startswith("="):
                raise InputError(
                    f"{quoted(cell)} is not a number but a formula that was never calculated; "
                    "open the file in a spreadsheet, recalculate all of it, and save it"
                )
            whole, mark, fraction = cell.translate(_SPELLINGS).partition(self.decimal)
            if _GROUPED.fullmatch(whole):
                whole = re.sub(f"[ '{self.grouping}]", "", whole)
            spelt = whole + ("." if mark else "") + fraction
            if "." in whole or not _PLAIN.fullmatch(spelt):
                finite = "finite " if re.search("nan|inf|∞", cell.lower()) else ""
                raise InputError(f"{quoted(cell)} is not a {finite}number")
            value = float(spelt)
        else:
            value = cell
        if not abs(value) <= largest:
            limit = f" below {largest:g}" if math.isfinite(value) else ""
            raise InputError(f"{quoted(cell)} is not a finite number{limit}")
        return value
