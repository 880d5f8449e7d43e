"""Many layouts of discs at once, and the room that a sheet has for them."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import shapely

from ccbm_fd.common.arrays import Floats, Indices, Mask, Points
from ccbm_fd.inference.priors import crowding
from ccbm_fd.mesh.sizing import point_tree

PIXELS = 80
"""Across a sheet span."""
LEAST_CLEARANCE = 0.7
"""Of a centre from the edge, in radii. An elongated contact can lie nearer than its radius."""


@dataclass(frozen=True, eq=False)
class Layouts:
    """Arrays have a row for each layout, and then a column for each contact."""

    centres: Floats
    radii: Floats
    lengths: Floats
    """Transfer lengths."""
    roughness: Floats
    """As in `priors.BENDS`."""
    designed: bool = False
    """Whether the contacts of each layout are alike, and make an exact pattern."""

    def __len__(self) -> int:
        return len(self.radii)

    def __getitem__(self, rows: Indices | Mask | slice) -> "Layouts":
        centres, radii, lengths = self.centres[rows], self.radii[rows], self.lengths[rows]
        return Layouts(centres, radii, lengths, self.roughness[rows], self.designed)

    @property
    def count(self) -> int:
        return self.radii.shape[1]


class Room:
    """The part of a sheet that contacts may take, as a raster."""

    def __init__(self, region: shapely.Geometry, sites: Points) -> None:
        self.span, self.centre = np.sqrt(region.area), np.array(region.centroid.coords[0])
        self._pixel = self.span / PIXELS
        low, high = np.reshape(region.bounds, (2, 2))
        self._origin = low - self._pixel / 2  # a frame of pixels outside catches all beyond
        self._shape = np.ceil((high - low) / self._pixel).astype(int) + 2
        self.bounds = np.array([low, high])
        points = self._origin + self._pixel * np.indices(self._shape).reshape(2, -1).T
        edge = shapely.get_coordinates(shapely.segmentize(region.boundary, self._pixel / 2))
        rim = point_tree(edge)
        self._clearance = rim.query(points)[0] * shapely.contains_xy(region, *points.T)
        self.site_clearance = rim.query(sites)[0] * shapely.contains_xy(region, *sites.T)
        inner = np.flatnonzero(self.site_clearance > self._pixel)
        self._sites = inner[point_tree(sites[inner]).query(points)[1]]

    def sites(self, points: Floats) -> Indices:
        """The nearest to each point, of those inside."""
        return self._sites[self._pixels(points)]

    def log_weight(self, layouts: Layouts) -> Floats:
        """The prior's log odds of each layout for its gaps; -inf if it overlaps or sticks out."""
        centres, radii = layouts.centres, layouts.radii
        first, second = _pairs(layouts.count)
        apart = centres[:, first] - centres[:, second]
        gaps = np.hypot(apart[..., 0], apart[..., 1]) / (radii[:, first] + radii[:, second]) - 1
        inside = self._clearance[self._pixels(centres)] > LEAST_CLEARANCE * radii
        return np.where(inside.all(axis=1) & (gaps > 0).all(axis=1), -crowding(gaps), -np.inf)

    def _pixels(self, points: Floats) -> Indices:
        cells = ((points - self._origin) / self._pixel + 0.5).astype(int)
        cells = np.minimum(np.maximum(cells, 0), self._shape - 1)
        return cells[..., 0] * self._shape[1] + cells[..., 1]


@cache
def _pairs(count: int) -> tuple[Indices, ...]:
    return np.triu_indices(count, 1)
