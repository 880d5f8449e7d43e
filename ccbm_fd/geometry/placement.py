"""Outlines that are known from a layout, and how the device may differ from that."""

from dataclasses import dataclass

import numpy as np

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.geometry import polygons


@dataclass(frozen=True, eq=False)
class DrawnOutline:
    """A polygon. The knot k + t lies the share t of the way from vertex k to the next."""

    polygon: Points

    def knots(self, spacing: float) -> Floats:
        """Every vertex, and equal steps of at most `spacing` between them."""
        counts = np.ceil(polygons.side_lengths(self.polygon) / spacing - 1e-6).astype(int)
        return np.concatenate([k + np.arange(n) / n for k, n in enumerate(np.maximum(counts, 1))])

    def nodes(self, knots: Floats) -> Points:
        side = knots.astype(int)
        return self.polygon[side] + (knots - side)[:, None] * polygons.sides(self.polygon)[side]


def placed(
    drawn: tuple[Points, ...], shift: Floats, rotation: float, bias: float
) -> tuple[Points, ...]:
    """Every edge moves outward by `bias`; then all turn about their common centroid, and shift."""
    biased = tuple(outline + bias * _mitres(outline) for outline in drawn) if bias else drawn
    if not (shift.any() or rotation):
        return biased
    areas = list(map(polygons.signed_area, drawn))
    pivot = np.average(list(map(polygons.centroid, drawn)), axis=0, weights=areas)
    cos, sin = np.cos(rotation), np.sin(rotation)
    turn = np.array([[cos, sin], [-sin, cos]])
    return tuple(pivot + shift + (outline - pivot) @ turn for outline in biased)


def _mitres(outline: Points) -> Points:
    """How each vertex moves when both of its sides move outward by 1."""
    leaving = polygons.sides(outline)[:, ::-1] * [1, -1] / polygons.side_lengths(outline)[:, None]
    arriving = np.roll(leaving, 1, axis=0)
    return (arriving + leaving) / (1 + (arriving * leaving).sum(axis=1, keepdims=True))
