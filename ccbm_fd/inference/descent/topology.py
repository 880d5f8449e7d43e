"""Outlines with one contact more or less. These are only proposals: the functional judges them."""

from collections.abc import Sequence

import numpy as np
import shapely
from scipy.sparse.csgraph import connected_components

from ccbm_fd.common.arrays import Floats
from ccbm_fd.geometry.outline import Outline, Outlines, outline_like
from ccbm_fd.geometry.outline_models import DISC, FREE_FORM
from ccbm_fd.geometry.polygons import lobes

NEAR = 1.0
"""Contacts whose gap is below this many radii of the smaller may be parts of one."""
MINOR = 0.1
"""A contact with less than this share of the largest one's area may only be mending its shape."""
NECKS = (0.15, 0.3, 0.45, 0.6, 0.75)
"""At which an outline may part, as in `lobes`."""


def freed(outlines: Outlines) -> Outlines:
    """The same outlines, each free to take any form."""
    return tuple(
        Outline(FREE_FORM, np.append(o.placement, FREE_FORM.prior.mean)) if o.model is DISC else o
        for o in outlines
    )


def rounded(outlines: Outlines) -> Outlines:
    """Discs of the same centroids and areas."""
    return tuple(Outline(DISC, outline.placement) for outline in outlines)


def gaps(outlines: Outlines) -> Floats:
    """Between each pair, in radii of the smaller one; infinite on the diagonal."""
    shapes, radii = _shapes(outlines), np.array([outline.radius for outline in outlines])
    apart = shapely.distance(shapes[:, None], shapes) / np.minimum(radii[:, None], radii)
    return apart + np.diag(np.full(len(outlines), np.inf))


def merged(outlines: Outlines, gap: float) -> Outlines:
    """One outline for each chain of contacts that are at most `gap` apart."""
    count, chain = connected_components(gaps(outlines) <= gap)
    groups = [
        tuple(o for o, c in zip(outlines, chain, strict=True) if c == k) for k in range(count)
    ]
    return tuple(_joined(group) if len(group) > 1 else group[0] for group in groups)


def without_minor(outlines: Outlines, share: float = MINOR) -> Outlines:
    """Those with more than `share` of the largest area."""
    largest = max(outline.radius for outline in outlines)
    return tuple(o for o in outlines if (o.radius / largest) ** 2 > share)


def fewer(outlines: Outlines) -> list[Outlines]:
    """With the nearest two merged if they are near, and without the smallest if it is minor."""
    proposals = []
    if (gap := gaps(outlines).min()) < NEAR:
        proposals.append(merged(outlines, gap))
    if len(without_minor(outlines)) < len(outlines):
        smallest = min(outlines, key=lambda outline: outline.radius)
        proposals.append(tuple(o for o in outlines if o is not smallest))
    return proposals


def split(outlines: Outlines) -> list[Outlines]:
    """For each outline with a neck, the layout in which its lobes are discs of their own."""
    return [
        (*outlines[:k], *(outline_like(DISC, piece) for piece in pieces), *outlines[k + 1 :])
        for k, outline in enumerate(outlines)
        if (pieces := lobes(outline.polygon, NECKS))
    ]


def _joined(group: Outlines) -> Outline:
    """Their union, with the gaps between them closed."""
    union, reach = shapely.union_all(_shapes(group)), max(outline.radius for outline in group)
    closed = union.buffer(2 * reach).buffer(-2 * reach)
    whole = closed if isinstance(closed, shapely.Polygon) else union.convex_hull
    return outline_like(FREE_FORM, shapely.get_coordinates(whole.exterior)[:-1])


def _shapes(outlines: Sequence[Outline]) -> np.ndarray:
    return shapely.buffer([shapely.Polygon(outline.polygon) for outline in outlines], 0)
