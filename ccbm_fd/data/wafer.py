"""A prober's table: the resistances of one test structure, on many dies."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from ccbm_fd.common.arrays import Floats, Indices

Labels = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Wafer:
    """The dies, and the rows of the table. The case's `structure` has a sweep for each device."""

    group_columns: Labels
    """The headings of the columns that name a group, such as a wafer or a temperature."""
    die_columns: Labels
    """The headings of those that name a die within its group."""
    dies: tuple[tuple[Labels, Labels], ...]
    """For each die, its cells under the former and under the latter."""
    die: Indices
    """For each row, its place among the `dies`."""
    device: Indices
    """For each row, its place among the structure's sweeps."""
    resistances: Floats
    """In ohms, with the leads. Infinite for an overflow or an open, and NaN for no reading."""
    errors: Floats
    """Their standard deviations, or zero."""
    source: str = ""
    """The table's file."""

    @property
    def groups(self) -> list[Labels]:
        """In rising order of the columns that hold numbers, and otherwise as the table has them."""
        keys = list(dict.fromkeys(key for key, _ in self.dies))
        ranks = [numbers_in(c) or list(map(c.index, c)) for c in zip(*keys, strict=True)]
        return [row[-1] for row in sorted(zip(*ranks, keys, strict=True))]


def numbers_in(cells: Iterable[str]) -> list[float]:
    """Empty unless every cell is a finite number."""
    try:
        numbers = [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        return []
    return numbers if all(map(math.isfinite, numbers)) else []
