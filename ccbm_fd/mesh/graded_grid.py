"""Grids for devices made of rectangles, whose lines crowd towards every side of a contact.

The cells there are long and thin, so a few hundred resolve the decay under a contact for any
transfer length. Devices with the same numbers of cells differ only in their points.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ccbm_fd.common.arrays import Floats, Mask, Points
from ccbm_fd.geometry.devices import Box, Cut
from ccbm_fd.mesh.triangulation import Triangulation

Counts = tuple[tuple[int, ...], ...]
"""For x and for y, the cells in each stretch that grows away from a crowded line."""

COUNT_STEP = 3
"""Counts are multiples of this, so that devices of unlike gaps can share one mesh."""


@dataclass(frozen=True)
class GradedGrid:
    cut: Cut
    finest: float
    """The width of the cells along a contact's side."""

    def counts(self, growth: float) -> Counts:
        """For cells that are each at most `growth` times as wide as the last."""

        def count(start: float, end: float, graded: bool) -> int:
            cells = np.log1p(abs(end - start) / self.finest) / np.log(growth)
            return COUNT_STEP * int(np.ceil(cells / COUNT_STEP)) if graded else 1

        return tuple(tuple(count(*each) for each in self._stretches(axis)) for axis in range(2))

    def triangulation(self, counts: Counts) -> Triangulation:
        x, y = np.meshgrid(*(self._lines(axis, counts[axis]) for axis in range(2)))
        points, across = np.column_stack([x.ravel(), y.ravel()]), x.shape[1]
        corner = np.arange(x.size).reshape(x.shape)[:-1, :-1].reshape(-1, 1)
        cells = (corner + np.array([0, 1, across + 1, 0, across + 1, across])).reshape(-1, 3)
        centres = points[cells].mean(axis=1)
        kept = np.any([_inside(box, centres) for box in self.cut.sheet], axis=0)
        regions = sum(k * _inside(box, centres) for k, box in enumerate(self.cut.contacts, 1))
        used, cells = np.unique(cells[kept], return_inverse=True)
        return Triangulation(
            self.placed(points[used]), cells.reshape(-1, 3), np.array(regions)[kept]
        )

    def placed(self, points: Points) -> Points:
        """From the cut's coordinates to the plane."""
        x, y = points.T
        return np.column_stack([x, x * y]) if self.cut.wedge else points

    def _stretches(self, axis: int) -> list[tuple[float, float, bool]]:
        """Each with its crowded end first, and whether it has one."""
        boxes = (*self.cut.sheet, *self.cut.contacts)
        stops = sorted({side for box in boxes for side in box[axis::2]})
        crowded, stretches = stops[1:-1], []
        for low, high in pairwise(stops):
            if low in crowded and high in crowded:
                stretches += [(low, (low + high) / 2, True), (high, (low + high) / 2, True)]
            else:
                stretches.append(
                    (high, low, True) if high in crowded else (low, high, low in crowded)
                )
        return stretches

    def _lines(self, axis: int, counts: tuple[int, ...]) -> Floats:
        lines = []
        for (start, end, _), count in zip(self._stretches(axis), counts, strict=True):
            steps = np.expm1(np.linspace(0, np.log1p(abs(end - start) / self.finest), count + 1))
            lines += [start, *(start + (end - start) * steps[1:-1] / steps[-1]), end]
        return np.unique(lines)


def _inside(box: Box, points: Points) -> Mask:
    return np.asarray(((points > box[:2]) & (points < box[2:])).all(axis=1))
