"""Measures of closed outlines."""

from collections.abc import Sequence

import numpy as np
import shapely

from ccbm_fd.common.arrays import Floats, Points


def sides(outline: Points) -> Points:
    """The vector from each vertex to the next."""
    return np.concatenate([outline[1:], outline[:1]]) - outline


def side_lengths(outline: Points) -> Floats:
    return np.linalg.norm(sides(outline), axis=1)


def cross(first: Points, second: Points) -> Floats:
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def signed_area(outline: Points) -> float:
    """Positive when the outline runs anticlockwise."""
    return float(cross(outline - outline[0], sides(outline)).sum() / 2)


def centroid(outline: Points) -> Floats:
    local, step = outline - outline[0], sides(outline)  # a far offset would cancel the digits
    weights = cross(local, step)
    return outline[0] + weights @ (2 * local + step) / (3 * weights.sum())


def anticlockwise(outline: Points) -> Points:
    return outline if signed_area(outline) > 0 else outline[::-1].copy()


def turning_angles(outline: Points) -> Floats:
    """The angle through which the outline turns at each vertex, positive to the left."""
    leaving = sides(outline)
    arriving = np.roll(leaving, 1, axis=0)
    return np.arctan2(cross(arriving, leaving), (arriving * leaving).sum(axis=1))


def outward_normals(outline: Points) -> Points:
    """Of unit length, at the vertices of an anticlockwise outline."""
    tangents = np.roll(outline, -1, axis=0) - np.roll(outline, 1, axis=0)
    return tangents[:, ::-1] * [1, -1] / np.linalg.norm(tangents, axis=1, keepdims=True)


def circle(centre: Floats, radius: float, count: int = 128) -> Points:
    angles = 2 * np.pi * np.arange(count) / count
    return centre + radius * np.column_stack([np.cos(angles), np.sin(angles)])


def overlap(first: Points, second: Points) -> float:
    """Intersection over union (IoU)."""
    a, b = (shapely.Polygon(outline).buffer(0) for outline in (first, second))
    return float(a.intersection(b).area / a.union(b).area)


def lobes(outline: Points, necks: Sequence[float]) -> list[Points]:
    """The pieces into which it parts at the first of the `necks` that it has; none if it has none.

    A neck is a depth of erosion, as a share of the largest inscribed radius.
    """
    shape = shapely.Polygon(outline).buffer(0)
    for depth in shapely.maximum_inscribed_circle(shape).length * np.array(necks):
        if len(cores := shapely.get_parts(shape.buffer(-depth))) > 1:
            return [shapely.get_coordinates(core.buffer(depth).exterior)[:-1] for core in cores]
    return []
