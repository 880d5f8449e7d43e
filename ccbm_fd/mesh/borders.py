"""Where mesh nodes go round the contacts that are terminals."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import shapely

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.geometry import polygons, regions
from ccbm_fd.geometry.regions import Region
from ccbm_fd.geometry.sheet import Sheet

LAYER = 0.04
"""The transfer length, in sheet spans, below which cells shrink with it along the borders."""
MOST_NODES = 60
"""On all borders, for each cell across the sheet."""
CORNER_REFINEMENT = 8
GROWTH = 0.5
CORNER_TURN = np.pi / 6


@dataclass(frozen=True, eq=False)
class Borders:
    figures: tuple[shapely.MultiPolygon, ...]
    """Of each terminal."""
    paths: tuple[Points, ...]
    """The nodes between them and the bare sheet. A closed path ends where it starts."""
    junctions: Floats
    """The arc lengths at which paths meet the edge."""

    @staticmethod
    def of(
        sheet: Sheet, wired: Sequence[Sequence[Region]], size: float, transfer_length: float
    ) -> "Borders":
        """For cells of `size`. An ideal contact, with no transfer length, has no layer."""
        every = [region for terminal in wired for region in terminal]
        paths = regions.borders(sheet, every)
        total = sum(_lengths(path).sum() for path in paths)
        smallest = min((polygons.side_lengths(region[0]).sum() for region in every), default=0)
        share = min((transfer_length or np.inf) / LAYER, smallest, sheet.span)
        spacing = size / sheet.span * max(share, min(total / MOST_NODES, sheet.span))
        ends = np.reshape([path[[0, -1]] for path in paths], (-1, 2))
        near = shapely.dwithin(
            sheet.polygon.boundary, shapely.points(ends), regions.SLIVER * sheet.size
        )
        return Borders(
            tuple(map(regions.figure_of, wired)),
            tuple(_nodes(path, spacing) for path in paths),
            np.unique(sheet.locate(ends[near])[0]),
        )

    @property
    def nodes(self) -> tuple[Points, Floats]:
        """With the spacing at each."""
        spacings = (np.append(steps := _lengths(path), steps[-1]) for path in self.paths)
        return np.vstack([np.empty((0, 2)), *self.paths]), np.concatenate([[], *spacings])


def _lengths(path: Points) -> Floats:
    return np.linalg.norm(np.diff(path, axis=0), axis=1)


def _nodes(path: Points, spacing: float) -> Points:
    """Closer towards the corners and the ends, where the current crowds."""
    closed = np.array_equal(path[0], path[-1])
    sharp = np.abs(polygons.turning_angles(path[:-1] if closed else path)) > CORNER_TURN
    sharp = np.append(sharp, sharp[0]) if closed else np.array([True, *sharp[1:-1], True])
    nodes = []
    for (start, end), ends in zip(pairwise(path), pairwise(sharp), strict=True):
        length = float(np.linalg.norm(end - start))
        shares = np.linspace(0, 1, 2 + int(2 * CORNER_REFINEMENT * length / spacing))
        middles = (shares[:-1] + shares[1:]) / 2
        to_corner = length * np.where(np.c_[list(ends)], [middles, 1 - middles], np.inf).min(axis=0)
        local = np.minimum(spacing, spacing / CORNER_REFINEMENT + GROWTH * to_corner)
        cells = np.append(0, np.cumsum(length * np.diff(shares) / local))
        marks = np.linspace(0, cells[-1], int(np.ceil(cells[-1] - 1e-6)) or 1, endpoint=False)
        nodes.append(start + np.outer(np.interp(marks, cells, shares), end - start))
    return np.vstack([*nodes, path[-1]])
