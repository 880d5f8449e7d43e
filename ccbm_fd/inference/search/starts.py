"""The outlines from which a search begins."""

from ccbm_fd.common.arrays import Points
from ccbm_fd.geometry.outline import Outline, Outlines, outline_like
from ccbm_fd.geometry.outline_models import DISC, ELLIPSE, FREE_FORM, RECTANGLE, disc
from ccbm_fd.geometry.polygons import overlap
from ccbm_fd.inference.locate.location import Location

ALIKE = 0.95
"""The overlap (IoU) at which a drawn outline is taken to be meant as a simple model."""
MOST_RIVALS = 2


def starts_from(location: Location) -> list[Outlines]:
    """The located discs; then the best rivals with other counts."""
    by_count: dict[int, Outlines] = {}
    for discs in location.layouts:
        by_count.setdefault(len(discs.radii), tuple(map(disc, discs.centres, discs.radii)))
    return list(by_count.values())[: 1 + MOST_RIVALS]


def simplest_like(polygon: Points) -> Outline:
    for model in (DISC, RECTANGLE, ELLIPSE):
        if overlap((outline := outline_like(model, polygon)).polygon, polygon) > ALIKE:
            return outline
    return outline_like(FREE_FORM, polygon)
