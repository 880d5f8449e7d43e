"""Points and polygons in the case file."""

import numpy as np
import shapely

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.common.errors import InputError
from ccbm_fd.common.limits import LARGEST_NUMBER, MOST_VERTICES
from ccbm_fd.common.mistakes import quoted
from ccbm_fd.data.case import Units
from ccbm_fd.geometry import polygons
from ccbm_fd.io.readers.units import length

SAME_POINT = 1e-9
"""Points closer than this fraction of their figure's size differ by rounding only."""
STRAIGHT = 1e-6
"""Turns below this, in radians, are the rounding of points on a straight side."""
THINNEST = 1e-6
"""The least area, over the size squared, of a polygon that can be meshed."""
FARTHEST_OFFSET = 1e10
"""The distance from the origin, in sizes, at which a figure keeps only six digits."""


def coordinates(value: object, names: tuple[str, ...], units: Units) -> Floats:
    if not isinstance(value, list) or len(value) != len(names):
        raise InputError(f"expected [{', '.join(names)}], not {quoted(value)}")
    return np.array([length(entry, units) for entry in value])


def point(value: object, units: Units) -> Floats:
    return coordinates(value, ("x", "y"), units)


def rectangle(value: object, units: Units) -> Points:
    xmin, ymin, xmax, ymax = coordinates(value, ("xmin", "ymin", "xmax", "ymax"), units)
    if xmin >= xmax or ymin >= ymax:
        raise InputError(f"{quoted(value)} must have xmin < xmax and ymin < ymax")
    return simple(np.array([[xmin, ymin], [xmax, ymin], [xmax, ymax], [xmin, ymax]]))


def disk(value: object, units: Units) -> tuple[Floats, float]:
    *centre, radius = coordinates(value, ("x", "y", "radius"), units)
    if radius <= 0:
        raise InputError(f"the radius must be positive, not {radius:g}")
    simple(polygons.circle(np.array(centre), radius))
    return np.array(centre), float(radius)


def polygon(value: object, units: Units) -> Points:
    if not isinstance(value, list):
        raise InputError(f"expected [[x, y], [x, y], ...], not {quoted(value)}")
    return simple(np.array([point(entry, units) for entry in value]).reshape(-1, 2))


def simple(points: Points) -> Points:
    """The polygon anticlockwise and without repeated points, if it does not cross itself."""
    if len(points) > MOST_VERTICES:
        raise InputError(f"{len(points):,} vertices are beyond the limit of {MOST_VERTICES:,}")
    points = _distinct(points)
    if len(points) < 3:
        raise InputError("a polygon needs at least three different points")
    size = np.ptp(points, axis=0).max()
    if size < max(1 / LARGEST_NUMBER, np.abs(points).max() / FARTHEST_OFFSET):
        raise InputError("the shape is too small for its coordinates to resolve it")
    if not shapely.LinearRing(points).is_simple:
        place = shapely.is_valid_reason(shapely.Polygon(points)).partition("[")[2].rstrip("]")
        raise InputError(f"the polygon crosses or touches itself at ({place.replace(' ', ', ')})")
    if abs(polygons.signed_area(points)) < THINNEST * size**2:
        raise InputError("the shape has next to no area")
    return polygons.anticlockwise(points)


def corners_of(ring: shapely.LinearRing) -> Points:
    """A ring without the points on its straight sides, from its lowest left corner."""
    # A side of no length has no direction, and would hide the turn at both of its ends.
    points = _distinct(shapely.get_coordinates(ring))
    points = simple(points[np.abs(polygons.turning_angles(points)) > STRAIGHT])
    rounded = np.round((points - points.min(axis=0)) / np.ptp(points, axis=0) / STRAIGHT)
    return np.roll(points, -np.lexsort(rounded.T)[0], axis=0)


def _distinct(points: Points) -> Points:
    """A closed outline without the points that the next one repeats."""
    if not (np.abs(points) <= LARGEST_NUMBER).all():
        raise InputError(f"a coordinate is beyond the limit of {LARGEST_NUMBER:g}")
    size = np.ptp(points, axis=0).max() if len(points) else 0.0
    return points[polygons.side_lengths(points) > SAME_POINT * size]
