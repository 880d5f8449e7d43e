"""The parts of a case's edge that a functional can name."""

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.data.case import Case
from ccbm_fd.geometry.sheet import Sheet

SIDES = {"left": (0, 0), "right": (1, 0), "bottom": (0, 1), "top": (1, 1)}
"""The corner of the bounding box, and the axis, that fix each."""
FLUSH = 1e-9
"""In sheet sizes."""
SEAM = 1e-3
"""The share of the perimeter that the chords of curved facets may leave between their spans."""


def edge_parts(case: Case) -> dict[str | int, Floats]:
    """The spans of each loop, of each side on the bounding box, and of the case's own parts."""
    sheet = case.sheet
    loops = np.column_stack([sheet.loop_starts[:-1], sheet.loop_starts[1:]])
    parts: dict[str | int, Floats] = {
        f"hole {k}" if k else "outer": loops[[k]] for k in range(len(loops))
    }
    knots = np.union1d(sheet.corners, sheet.loop_starts)
    sides = np.column_stack([knots[:-1], knots[1:]])
    inside = [sheet.point_at(sides @ [share, 1 - share]) for share in (0.25, 0.6)]
    for name, (corner, axis) in SIDES.items():
        apart = np.abs(np.array(inside)[..., axis] - sheet.bounds[corner, axis]).max(axis=0)
        if (flush := apart < FLUSH * sheet.size).any():
            parts[name] = sides[flush]
    return parts | {part.name: part.spans for part in case.parts}


def middle(sheet: Sheet, spans: Floats) -> Floats:
    """The one arc length halfway along a part, in whichever order a mesh lists its spans."""
    spans = spans[spans[:, 0].argsort()]
    loops, gaps = sheet.loop_of(spans.mean(axis=1)), spans[1:, 0] - spans[:-1, 1]
    if len(gaps) and loops[0] == loops[-1]:
        round_again = np.diff(sheet.loop_starts)[loops[0]] + spans[0, 0] - spans[-1, 1]
        if gaps.max() > round_again + SEAM * sheet.perimeter:  # it passes the start of its loop
            spans = np.roll(spans, -1 - gaps.argmax(), axis=0)
    starts, ends = spans.T
    reached = np.cumsum(ends - starts)
    index = np.searchsorted(reached, reached[-1] / 2)
    return ends[[index]] - (reached[index] - reached[-1] / 2)


def overlap(spans: Floats, starts: Floats, ends: Floats) -> Floats:
    """The length that `spans` cover between each start and its end."""
    lengths = np.minimum(spans[:, 1:], ends) - np.maximum(spans[:, :1], starts)
    return np.maximum(lengths, 0).sum(axis=0)
