"""From the rows of a table to probes on the edge."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ccbm_fd.common.arrays import Floats, Indices, Points
from ccbm_fd.common.errors import InputError
from ccbm_fd.common.limits import MOST_CELLS
from ccbm_fd.common.mistakes import abridged, refuse
from ccbm_fd.geometry.sheet import Sheet
from ccbm_fd.io.readers.shapes import SAME_POINT

SNAP_DISTANCE = 0.02
"""The farthest that a point is moved to the edge, as a share of 4 area / perimeter: that is the
side of a square, the diameter of a disk, and twice the width of a long strip."""
ROUNDING_DISTANCE = SNAP_DISTANCE / 20
"""Smaller moves undo the rounding of coordinates, and need no mention."""


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows of a table, in the case's units. NaN marks an empty potential."""

    path: Path
    lines: Indices
    points: Points
    g: Floats | None
    potentials: Floats


@dataclass(frozen=True, eq=False)
class Probes:
    """The same, with one row for each place, in order along the edge."""

    lines: Indices
    arc: Floats
    g: Floats | None
    potentials: Floats


def snap(sheet: Sheet, points: Points) -> tuple[Floats, Floats]:
    """As `Sheet.locate`, but a point at the start of a loop never lands at its end."""
    arc, distances = sheet.locate(points)
    loop = sheet.loop_of(arc)
    start, end = sheet.loop_starts[loop], sheet.loop_starts[loop + 1]
    at_start = np.minimum(arc - start, end - arc) < SAME_POINT * sheet.perimeter
    return np.where(at_start, start, arc), distances


def too_far(sheet: Sheet, points: Points, distances: Floats) -> dict[int, str]:
    """A message for each point that cannot be snapped, by its index."""
    reach = SNAP_DISTANCE * _breadth(sheet)
    return {
        int(k): f"the point ({points[k, 0]:.10g}, {points[k, 1]:.10g}) is {distances[k]:.3g} off "
        f"the edge of the sheet; only points within {reach:.3g} are moved onto it"
        for k in np.flatnonzero(distances > reach)
    }


def on_edge(sheet: Sheet, points: Points) -> Floats:
    """The arc lengths of points that must lie on the edge."""
    arc, distances = snap(sheet, points)
    refuse(too_far(sheet, points, distances).values())
    return arc


def stretch_between(sheet: Sheet, points: Points) -> Floats:
    """The arc lengths at which the shorter way between two points of the edge starts and ends."""
    ends = on_edge(sheet, points)
    loop, other_loop = sheet.loop_of(ends)
    if loop != other_loop:
        raise InputError("its two points lie on different edges of the sheet")
    forward, backward = sheet.widths(np.array([ends, ends[::-1]]))
    if min(forward, backward) < SAME_POINT * np.diff(sheet.loop_starts)[loop]:
        raise InputError("its two points coincide; a pad needs a width")
    if np.isclose(forward, backward, rtol=2e-6, atol=0):
        raise InputError("both ways between its points are equally long; split it into two pads")
    return ends if forward < backward else ends[::-1]


def place_probes(rows: Rows, sheet: Sheet, warnings: list[str]) -> Probes:
    arc, distances = snap(sheet, rows.points)
    far = too_far(sheet, rows.points, distances)
    mistakes = abridged([f"{rows.path}, line {rows.lines[k]}: {why}" for k, why in far.items()])
    if len(far) > len(arc) / 2:
        mistakes.append(f"{rows.path}: most rows miss the edge; compare their unit with [domain]'s")
    refuse(mistakes)
    rounding = ROUNDING_DISTANCE * _breadth(sheet)
    moved = [
        f"{rows.path}, line {rows.lines[k]}: the probe was {distances[k]:.3g} off the edge, "
        "and was moved onto it"
        for k in np.argsort(-distances)
        if distances[k] > rounding
    ]
    warnings += abridged(moved, 1)
    order = np.argsort(arc, kind="stable")
    new_place = np.diff(arc[order]) > SAME_POINT * sheet.perimeter
    places = [np.sort(group) for group in np.split(order, np.flatnonzero(new_place) + 1)]
    first = np.array([group[0] for group in places])
    shared = [group for group in places if len(group) > 1]
    potentials = rows.potentials[first]
    if shared:
        _check_one_g(rows, shared)
        potentials = _merged(rows, places)
        doubled = [
            f"{rows.path}, lines {rows.lines[group[0]]} and {rows.lines[group[1]]}: rows at one "
            "place were taken as repeats, and exact copies were dropped"
            for group in shared
        ]
        warnings += abridged(doubled, 1)
    return Probes(
        rows.lines[first], arc[first], None if rows.g is None else rows.g[first], potentials
    )


def _breadth(sheet: Sheet) -> float:
    return float(4 * sheet.polygon.area / sheet.perimeter)


def _check_one_g(rows: Rows, shared: list[Indices]) -> None:
    if rows.g is None:
        return
    differ = SAME_POINT * np.abs(rows.g).max()
    conflicts = [
        f"{rows.path}, line {rows.lines[others[0]]}: g differs from that on line "
        f"{rows.lines[group[0]]}, at the same place; for a current that jumps, use pads"
        for group in shared
        if len(others := group[np.abs(rows.g[group] - rows.g[group[0]]) > differ])
    ]
    refuse(abridged(conflicts))


def _merged(rows: Rows, places: list[Indices]) -> Floats:
    """The readings of each place side by side. A copied row would pass for a perfect repeat."""
    readings = [
        np.concatenate(list({row.tobytes(): row for row in rows.potentials[group]}.values()))
        for group in places
    ]
    width = max(map(len, readings))
    if width * len(places) > MOST_CELLS:
        raise InputError(f"{rows.path}: the repeats are beyond the limit of {MOST_CELLS:,} cells")
    return np.array([np.pad(r, (0, width - len(r)), constant_values=np.nan) for r in readings])
