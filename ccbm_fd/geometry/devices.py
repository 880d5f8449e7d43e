"""The devices of a test structure, and the part of each that symmetry leaves to be solved."""

from dataclasses import dataclass, replace

import numpy as np
import shapely

from ccbm_fd.geometry.sheet import Sheet

TLM, CIRCULAR, KELVIN = "tlm", "circular-tlm", "kelvin"
DIMENSIONS = {
    TLM: ("width", "contact_length", "margin"),
    CIRCULAR: ("radius",),
    KELVIN: ("contact", "overlap"),
}
ARM = 2.0
"""The length of a Kelvin resistor's arms, in widths. Their ends then matter by exp(-4π)."""
LONGEST_LENGTH = 1e3
"""The longest transfer length, in depths of the contact."""
SECTOR = 0.003
"""The angle, in radians, of the wedge that stands for a circular device."""

Box = tuple[float, float, float, float]


@dataclass(frozen=True)
class Cut:
    """Rectangles in units of the contact's depth. The ports are the pads, and then the contacts."""

    sheet: tuple[Box, ...]
    contacts: tuple[Box, ...]
    """The current crowds into the first, at its right side."""
    pads: tuple[Box, ...]
    """Each is a whole side of the sheet."""
    connection: tuple[int, int, int, int]
    """The ports from, to, plus and minus."""
    factor: float
    """The device's resistance over that of the cut."""
    wedge: bool = False
    """Whether x is a radius, and y an angle."""


@dataclass(frozen=True)
class Device:
    """One device of a test structure, in the case's unit. Dimensions of other kinds are zero."""

    kind: str
    """"tlm", "circular-tlm" or "kelvin"."""
    gap: float = 0.0
    """The distance between the two contacts of a TLM, or of a circular one."""
    end: bool = False
    """Whether a third contact of a TLM, one more gap on, is sensed against the second."""
    width: float = 0.0
    """TLM: the extent of a contact across the current."""
    contact_length: float = 0.0
    """TLM: the extent of a contact along the current."""
    margin: float = 0.0
    """TLM: how far the sheet reaches beyond the contacts."""
    radius: float = 0.0
    """Circular TLM: the radius of the inner contact."""
    contact: float = 0.0
    """Kelvin: the side of the square contact."""
    overlap: float = 0.0
    """Kelvin: how far the sheet reaches beyond the contact."""

    @property
    def lengths(self) -> dict[str, float]:
        """The dimensions that are not zero, by name."""
        names = ("gap", *DIMENSIONS[self.kind])
        return {name: value for name in names if (value := getattr(self, name))}

    @property
    def depth(self) -> float:
        """The extent of the contact along the current."""
        return self.contact_length or self.radius or self.contact

    def stretched(self, name: str, factor: float) -> "Device":
        """The device with the dimension `name` multiplied by `factor`."""
        return replace(self, **{name: getattr(self, name) * factor})

    @property
    def sheet(self) -> Sheet:
        """The whole of it. A circular device is shown to one radius beyond its gap."""
        if self.kind == CIRCULAR:
            return Sheet.from_disk(0, 0, 2 * self.radius + self.gap)
        if self.kind == KELVIN:
            return sheet_of(self.cut(self.depth).sheet).rescaled(np.zeros(2), 1 / self.depth)
        length, half = (2 + self.end) * (self.depth + self.gap) - self.gap, self.width / 2
        margin = self.margin
        return Sheet.from_rectangle(-margin, -half - margin, length + margin, half + margin)

    def cut(self, unit: float) -> Cut:
        """The part that symmetry leaves to be solved, with lengths in units of `unit`."""
        depth, gap = self.depth / unit, self.gap / unit
        if self.kind == CIRCULAR:
            # The metal all round ends where the longest transfer length has died away.
            apex, far = 1e-3 * depth, 10 * LONGEST_LENGTH * depth + 2 * gap
            disc, ring = (apex, 0.0, depth, SECTOR), (depth + gap, 0.0, far, SECTOR)
            whole = (apex, 0.0, far, SECTOR)
            return Cut((whole,), (disc, ring), (), (1, 0, 1, 0), SECTOR / (2 * np.pi), wedge=True)
        if self.kind == KELVIN:
            low, high = -self.overlap / unit, depth + self.overlap / unit
            far = high + ARM * (high - low)
            arms = (low, low, far, high), (low, low, high, far)
            ends = (far, low, far, high), (low, far, high, far)
            return Cut(arms, ((0.0, 0.0, depth, depth),), ends, (0, 2, 1, 2), 1.0)
        half, margin = self.width / unit / 2, self.margin / unit
        starts = (0.0, depth + gap, -depth - gap)
        contacts = tuple((start, 0.0, start + depth, half) for start in starts)
        if self.end:
            strip = (starts[2] - margin, 0.0, contacts[1][2] + margin, half + margin)
            return Cut((strip,), contacts, (), (1, 0, 2, 0), 0.5)
        # The middle of the gap is an equipotential, which an ideal pad stands for.
        middle = depth + gap / 2
        quarter, pad = (-margin, 0.0, middle, half + margin), (middle, 0.0, middle, half + margin)
        return Cut((quarter,), contacts[:1], (pad,), (0, 1, 0, 1), 1.0)


def sheet_of(boxes: tuple[Box, ...]) -> Sheet:
    union = shapely.union_all([shapely.box(*box) for box in boxes])
    return Sheet.from_polygon(shapely.get_coordinates(union.exterior)[:-1])
