"""The terminals of a device, and the readings that an instrument took between them."""

from dataclasses import dataclass, replace

import numpy as np

from ccbm_fd.common.arrays import Floats, Indices, Mask

METAL = -1
"""Stands for the contacts' common metal, in place of the index of a terminal."""
METAL_NAME = "metal"


@dataclass(frozen=True, eq=False)
class Terminal:
    name: str
    kind: str
    """"pad" for metal along the edge, or "tap" for a point of it."""
    arc: Floats
    """The arc length of a tap; or those at which a pad starts and ends, going forward."""

    def rescaled(self, length: float) -> "Terminal":
        return replace(self, arc=self.arc / length)


@dataclass(frozen=True, eq=False)
class Readings:
    """One table. Each row forces a current between two terminals, and senses between two."""

    name: str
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

    @property
    def measured(self) -> bool:
        return bool(np.isfinite(self.voltages).all())


def on_driven_terminals(connections: Indices) -> Mask:
    """The readings that sense at a pad or tap which carries their current."""
    forced, sensed = connections[:, None, :2], connections[:, 2:, None]
    return ((sensed == forced) & (sensed != METAL)).any(axis=(1, 2))
