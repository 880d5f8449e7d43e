"""The semiconductor sheet, and the arc length that addresses every point of its edge."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from ccbm_fd.common.arrays import Floats, Indices, Mask, Points
from ccbm_fd.geometry import polygons

DISK_VERTICES = 720
"""Vertices of the polygon that stands for a disk in drawings and containment tests."""
SAME_PLACE = 1e-10
"""Arc lengths that differ by less than this share of the perimeter differ only by rounding."""


@dataclass(frozen=True, eq=False)
class Sheet:
    """A polygonal sheet, possibly with holes.

    `loops` holds the outer edge, anticlockwise, and then each hole, clockwise, so the sheet is
    always on the left. Arc length runs from 0 to `perimeter` through the loops in turn.
    """

    loops: tuple[Points, ...]
    """The vertices of each loop, as rows of x and y. The first is not repeated."""

    @staticmethod
    def from_polygon(outer: Points, holes: tuple[Points, ...] = ()) -> "Sheet":
        """The sheet inside the loop `outer` and outside the `holes`, which may run either way."""
        loops = [polygons.anticlockwise(np.asarray(loop, float)) for loop in (outer, *holes)]
        return Sheet((loops[0], *(hole[::-1].copy() for hole in loops[1:])))

    @staticmethod
    def from_rectangle(xmin: float, ymin: float, xmax: float, ymax: float) -> "Sheet":
        """The rectangle from (`xmin`, `ymin`) to (`xmax`, `ymax`)."""
        return Sheet((np.array([[xmin, ymin], [xmax, ymin], [xmax, ymax], [xmin, ymax]], float),))

    @staticmethod
    def from_disk(x: float, y: float, radius: float) -> "Sheet":
        """The disk of this `radius` round (`x`, `y`)."""
        centre = np.array([x, y], float)
        return DiskSheet((polygons.circle(centre, radius, DISK_VERTICES),), centre, radius)

    @cached_property
    def polygon(self) -> shapely.Polygon:
        """The sheet as Shapely holds it."""
        polygon = shapely.Polygon(self.loops[0], self.loops[1:])
        shapely.prepare(polygon)
        return polygon

    @cached_property
    def bounds(self) -> Points:
        """The lower left and upper right corners of the bounding box."""
        return np.array([self.loops[0].min(axis=0), self.loops[0].max(axis=0)])

    @property
    def size(self) -> float:
        """The longest side of the bounding box."""
        return float(np.ptp(self.bounds, axis=0).max())

    @property
    def span(self) -> float:
        """The side of a square of the same area. Unlike `size`, it is small for a thin strip."""
        return float(np.sqrt(self.polygon.area))

    @cached_property
    def loop_starts(self) -> Floats:
        """The arc length at which each loop starts, and last the perimeter."""
        return self._side_starts[np.cumsum([0, *map(len, self.loops)])]

    @property
    def perimeter(self) -> float:
        """The length of the whole edge, with that of the holes."""
        return float(self.loop_starts[-1])

    @property
    def corners(self) -> Floats:
        """The arc length of each vertex."""
        return self._side_starts[:-1]

    @property
    def corner_turns(self) -> Floats:
        """The angle through which the edge turns at each vertex; negative where re-entrant."""
        return np.concatenate([polygons.turning_angles(loop) for loop in self.loops])

    def loop_of(self, arc: Floats) -> Indices:
        """The index of the loop on which each of the arc lengths `arc` lies."""
        return np.searchsorted(self.loop_starts[1:-1], arc, side="right")

    def along(self, arc: Floats, distance: Floats | float) -> Floats:
        """The arc lengths that lie `distance` farther on, round their loops."""
        loop = self.loop_of(arc)
        start, length = self.loop_starts[loop], np.diff(self.loop_starts)[loop]
        return np.where(distance, start + (arc - start + distance) % length, arc)

    def widths(self, spans: Floats) -> Floats:
        """The length of each stretch of the edge. A row of `spans` holds its start and its end."""
        starts, ends = spans.T
        return (ends - starts) % np.diff(self.loop_starts)[self.loop_of(starts)]

    def gaps(self, arc: Floats) -> Floats:
        """The distance from each of rising arc lengths to the next one round its loop."""
        loop = self.loop_of(arc)
        round_again = arc[np.searchsorted(loop, loop)] + np.diff(self.loop_starts)[loop]
        return np.where(np.diff(loop, append=-1), round_again, np.roll(arc, -1)) - arc

    def path(self, span: Floats, count: int) -> Points:
        """`count` evenly spaced points on one stretch of the edge, ends included."""
        steps = np.linspace(0, self.widths(span[None])[0], count)
        return self.point_at(self.along(np.full(count, span[0]), steps))

    def covers(self, spans: Floats, arc: Floats) -> Mask:
        """Whether each of those stretches, ends included, holds each of the arc lengths."""
        loop, margin = self.loop_of(spans[:, :1]), SAME_PLACE * self.perimeter
        beyond = (arc - spans[:, :1] + margin) % np.diff(self.loop_starts)[loop]
        return (beyond <= self.widths(spans)[:, None] + 2 * margin) & (self.loop_of(arc) == loop)

    def point_at(self, arc: Floats) -> Points:
        """The x and y at each of the arc lengths `arc`."""
        side = self._side_of(arc)
        along = arc - self._side_starts[side]
        return self._vertices[side] + along[:, None] * self._tangents[side]

    def spans_of(self, segments: Floats) -> Floats:
        """The rising arc lengths of short segments along the edge, of shape (segments, 2, 2)."""
        halves = np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1) / 2
        return self.locate(segments.mean(axis=1))[0][:, None] + np.outer(halves, [-1, 1])

    def unwrapped(self, starts: Floats, widths: Floats) -> Floats:
        """Stretches as rows of rising arc lengths, cut where they pass their loop's start."""
        loop, ends = self.loop_of(starts), starts + widths
        first, last = self.loop_starts[loop], self.loop_starts[loop + 1]
        beyond = np.column_stack([first, first + ends - last])[ends > last]
        return np.vstack([np.column_stack([starts, np.minimum(ends, last)]), beyond])

    def inward_normal_at(self, arc: Floats) -> Points:
        """The unit normal that points into the sheet, at each of the arc lengths `arc`."""
        return self._tangents[self._side_of(arc)][:, ::-1] * [-1, 1]

    def locate(self, points: Points) -> tuple[Floats, Floats]:
        """The arc length of the edge point nearest to each point, and the distance to it."""
        side = self._side_tree.nearest(shapely.points(points))
        along = ((points - self._vertices[side]) * self._tangents[side]).sum(axis=1)
        start, end = self._side_starts[side], self._side_starts[side + 1]
        arc = np.clip(start + along, start, end)
        loop = self.loop_of(start)
        arc = np.where(arc >= self.loop_starts[loop + 1], self.loop_starts[loop], arc)
        return arc, np.linalg.norm(points - self.point_at(arc), axis=1)

    def contains(self, points: Points) -> np.ndarray:
        """Whether each point lies strictly inside."""
        return shapely.contains_xy(self.polygon, points[:, 0], points[:, 1])

    def clearance(self, points: Points) -> Floats:
        """The distance of each point from the edge, negative outside."""
        return np.where(self.contains(points), 1, -1) * self.locate(points)[1]

    def rescaled(self, origin: Floats, length: float) -> "Sheet":
        """The sheet in the coordinates (x - origin) / length."""
        return Sheet(tuple((loop - origin) / length for loop in self.loops))

    def _side_of(self, arc: Floats) -> Indices:
        return np.searchsorted(self._side_starts[1:-1], arc, side="right")

    @cached_property
    def _vertices(self) -> Points:
        return np.vstack(self.loops)

    @cached_property
    def _sides(self) -> Points:
        return np.vstack([polygons.sides(loop) for loop in self.loops])

    @cached_property
    def _side_starts(self) -> Floats:
        return np.concatenate([[0.0], np.cumsum(np.linalg.norm(self._sides, axis=1))])

    @cached_property
    def _tangents(self) -> Points:
        return self._sides / np.linalg.norm(self._sides, axis=1, keepdims=True)

    @cached_property
    def _side_tree(self) -> shapely.STRtree:
        ends = np.stack([self._vertices, self._vertices + self._sides], axis=1)
        return shapely.STRtree(shapely.linestrings(ends))


@dataclass(frozen=True, eq=False)
class DiskSheet(Sheet):
    """A disk. Its arc length follows the true circle, from the point due east of the centre."""

    centre: Floats
    radius: float

    @cached_property
    def loop_starts(self) -> Floats:
        return np.array([0.0, 2 * np.pi * self.radius])

    @property
    def corners(self) -> Floats:
        return np.empty(0)

    @property
    def corner_turns(self) -> Floats:
        return np.empty(0)

    def point_at(self, arc: Floats) -> Points:
        return self.centre - self.radius * self.inward_normal_at(arc)

    def inward_normal_at(self, arc: Floats) -> Points:
        return -np.column_stack([np.cos(arc / self.radius), np.sin(arc / self.radius)])

    def locate(self, points: Points) -> tuple[Floats, Floats]:
        x, y = (points - self.centre).T
        arc = np.arctan2(y, x) % (2 * np.pi) * self.radius
        return np.where(arc < self.perimeter, arc, 0.0), np.abs(np.hypot(x, y) - self.radius)

    def rescaled(self, origin: Floats, length: float) -> Sheet:
        x, y = (self.centre - origin) / length
        return Sheet.from_disk(x, y, self.radius / length)
