"""Functions along the edge of the sheet."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.geometry.sheet import Sheet


@dataclass(frozen=True, eq=False)
class EdgeProfile:
    """A function of arc length that is linear between knots, and may jump at them."""

    knots: Floats
    """Arc lengths that rise from 0 to the perimeter, and include the start of every loop."""
    starts: Floats
    """The value at the start of each piece between two knots."""
    ends: Floats
    """The value at its end."""

    @staticmethod
    def through(sheet: Sheet, arc: Floats, values: Floats) -> "EdgeProfile":
        """Linear between the given points, round each loop; zero on a loop that has none."""
        knots = np.union1d(arc, sheet.loop_starts)
        starts, ends = np.zeros((2, len(knots) - 1))
        for loop, length in enumerate(np.diff(sheet.loop_starts)):
            given, pieces = sheet.loop_of(arc) == loop, sheet.loop_of(knots[:-1]) == loop
            if given.any():
                for side, at in ((starts, knots[:-1]), (ends, knots[1:])):
                    side[pieces] = np.interp(at[pieces], arc[given], values[given], period=length)
        return EdgeProfile(knots, starts, ends)

    @staticmethod
    def spread(sheet: Sheet, spans: Floats, totals: Floats) -> "EdgeProfile":
        """Each total, spread evenly over its stretch of the edge; zero elsewhere."""
        knots = np.union1d(sheet.loop_starts, spans)
        values = totals / sheet.widths(spans) @ sheet.covers(spans, (knots[:-1] + knots[1:]) / 2)
        return EdgeProfile(knots, values, values)

    def __call__(self, arc: Floats) -> Floats:
        """The values at the arc lengths `arc`."""
        piece = np.searchsorted(self.knots[1:-1], arc, side="right")
        fraction = (arc - self.knots[piece]) / np.diff(self.knots)[piece]
        return self.starts[piece] + fraction * (self.ends - self.starts)[piece]

    @property
    def integral(self) -> float:
        """The integral over the whole edge."""
        return float(np.diff(self.knots) @ (self.starts + self.ends) / 2)

    @property
    def magnitude(self) -> "EdgeProfile":
        """The absolute value, exact at the knots."""
        return EdgeProfile(self.knots, np.abs(self.starts), np.abs(self.ends))

    def rescaled(self, length: float, value: float) -> "EdgeProfile":
        """The profile with arc lengths divided by `length`, and values by `value`."""
        return EdgeProfile(self.knots / length, self.starts / value, self.ends / value)


@dataclass(frozen=True, eq=False)
class StatedProfile(EdgeProfile):
    """A current that the case file gives as pads, a constant or a formula."""

    statement: Mapping[str, object]
    """Its key and value there, so that a saved case says it in the same words."""
