"""The terminals of a device, and the readings that an instrument took between them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ccbm_fd.common.arrays import Floats, Indices, Mask
from ccbm_fd.geometry.regions import Region

METAL = -1
"""Stands for the contacts' common metal, in place of the index of a terminal."""
METAL_NAME = "metal"


@dataclass(frozen=True, eq=False)
class Terminal:
    """A place at which an instrument can force a current or sense a potential."""

    name: str
    """The name by which the readings refer to it."""
    kind: str
    """Its form: "pad" for metal along the edge, "tap" for a point of it, or "contact"."""
    arc: Floats
    """The arc length of a tap; or those at which a pad starts and ends, going forward. For
    a contact, that of the nearest point of the edge."""
    regions: tuple[Region, ...] = ()
    """The known contacts that its metal joins."""

    def rescaled(self, origin: Floats, length: float) -> "Terminal":
        """The terminal in the coordinates (x - `origin`) / `length`."""
        regions = tuple(tuple((loop - origin) / length for loop in each) for each in self.regions)
        return replace(self, arc=self.arc / length, regions=regions)


@dataclass(frozen=True, eq=False)
class Readings:
    """One table. Each row forces a current between two terminals, and senses between two."""

    name: str
    """The name under which the report lists the table."""
    connections: Indices
    """The columns from, to, plus and minus, as indices of the case's terminals or `METAL`."""
    currents: Floats
    """In amperes. They enter at `from`."""
    voltages: Floats
    """The potential of `plus` less that of `minus`. All NaN if they are only to be simulated."""
    reference: Floats | None = None
    """What each row reads, at its own current, without the contacts."""
    noise: float | None = None
    """The relative standard deviation of one reading, if the user states it."""
    lines: Indices | None = None
    """The line of the table that each row came from, for messages."""
    source: str = ""
    """That table's file."""
    reference_source: str = ""
    """The file of the reference."""

    def only(self, rows: Mask) -> "Readings":
        """The table with just these rows."""
        arrays: dict[str, Any] = {
            name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        return replace(self, **arrays)

    @property
    def measured(self) -> bool:
        """Whether every row has a voltage."""
        return bool(np.isfinite(self.voltages).all())


def all_rows(tables: Sequence[Readings]) -> tuple[Indices, Floats, Floats]:
    """The connections, the currents and the voltages of the tables, one after another."""
    currents, voltages = np.hstack([[table.currents, table.voltages] for table in tables])
    return np.vstack([table.connections for table in tables]), currents, voltages


def incidence(pairs: Indices, terminals: Indices) -> Floats:
    """A row for each pair, with 1 in the column of its first terminal and -1 in its second's."""
    return 1.0 * (pairs[:, :1] == terminals) - (pairs[:, 1:] == terminals)


def distinct_resistances(tables: Sequence[Readings]) -> tuple[Indices, Floats, Floats]:
    """The connections that differ, with V / I and its standard error, in the order of the rows.

    Swapping a pair, or the forced pair with the sensed one, reads the same resistance again.
    """
    connections, currents, voltages = all_rows(tables)
    pairs = connections.reshape(-1, 2, 2)
    keys = np.array([sorted(row) for row in np.sort(pairs).tolist()]).reshape(-1, 4)
    _, first, group, counts = np.unique(keys, True, True, True, axis=0)
    signs, group = np.sign(np.diff(pairs)).prod(axis=(1, 2)), group.ravel()
    voltages, weights = voltages * signs * signs[first][group], np.bincount(group, currents**2)
    slopes = np.bincount(group, currents * voltages) / weights
    squares = np.bincount(group, (voltages - slopes[group] * currents) ** 2)
    order = np.argsort(first)
    errors = np.sqrt(squares / np.maximum(counts - 1, 1) / weights)
    return connections[first[order]], slopes[order], errors[order]


def on_driven_terminals(connections: Indices) -> Mask:
    """The readings that sense at a terminal which carries their current."""
    forced, sensed = connections[:, None, :2], connections[:, 2:, None]
    return ((sensed == forced) & (sensed != METAL)).any(axis=(1, 2))
