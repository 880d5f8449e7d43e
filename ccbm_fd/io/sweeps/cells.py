"""What one cell of an instrument's file holds: a number, perhaps with a unit, a gap, or a word."""

import re

from ccbm_fd.io.readers.headers import Cell
from ccbm_fd.io.readers.overflow import is_overflow

_GAP = re.compile(r"|-+|#[A-Z/0]+[!?]?|[+-]?(nan|inf(inity)?)|n/?a|none", re.IGNORECASE)
_NUMBER = re.compile(
    r"(?:(?P<sign>[+\u2212\u2013-]) *)?"
    r"(?P<digits>[.,]?\d(?:[\d.,' \u00a0\u202f]*[\d.,])?(?:[eEdD][+\u2212-]?\d+)?)"
    r"(?:\s*(?P<unit>(?i:[kmuµμnpf]?(?:v|a|volts?|amps?)(?: ?dc)?))|(?P<prefix>[kmuµμnpf]))?"
)


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(_NUMBER.fullmatch(cell))


def is_gap(cell: Cell) -> bool:
    """Whether it is what programs write where there is no reading, or none in range."""
    return isinstance(cell, str) and (bool(_GAP.fullmatch(cell)) or is_overflow(cell))


def is_word(cell: Cell) -> bool:
    return isinstance(cell, str) and cell[:1].isalpha() and not is_gap(cell)


def parts(cell: Cell) -> tuple[Cell, str, str]:
    """The number, the unit behind it as in "2 mA", and the bare prefix behind it as in "2m"."""
    if isinstance(cell, str) and (match := _NUMBER.fullmatch(cell)):
        return (match["sign"] or "") + match["digits"], match["unit"] or "", match["prefix"] or ""
    return cell, "", ""


def rough_value(cell: Cell) -> float:
    """The number, read without regard to the file's notation or to units; NaN if that fails."""
    try:
        return float(str(parts(cell)[0]).replace(",", "."))
    except ValueError:
        return float("nan")
