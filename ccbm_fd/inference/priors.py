"""What is expected of a layout before the data are seen. It decides only what they leave open."""

from itertools import combinations

import numpy as np
import shapely

from ccbm_fd.common.prior import Prior
from ccbm_fd.geometry.outline import Outline, Outlines

TYPICAL_RADIUS = 0.1
"""The median radius, in sheet spans."""
DEVICE_SPREAD = 0.7
"""The standard deviation of log(radius) from one device to another."""
CONTACT_SPREAD = 0.35
"""The same among the contacts of one device, which are made in one process."""
MEAN_COUNT = 1.5
"""Of a Poisson distribution."""
CROWDING = 4.0
"""The log odds against two contacts that touch. The edge cannot tell them from one contact."""
ELBOW_ROOM = 0.5
"""The `relative_gap` at which those odds have fallen to even."""
FAULTY_ODDS = 15.0
"""Further log odds against each contact, where the residuals show faults. Those are not Gaussian,
as their model is, and earn a phantom about half of this. A measured object earns hundreds."""


def outline_prior(outlines: Outlines, span: float) -> Prior:
    """Anywhere in a sheet of this span, of like sizes, and of forms that their models expect."""
    anywhere = span / np.sqrt(2 * np.pi)
    placement = [
        [np.nan, np.nan, np.log(TYPICAL_RADIUS * span)],
        [anywhere, anywhere, CONTACT_SPREAD],
        [0.0, 0.0, DEVICE_SPREAD],
    ]
    forms = (outline.model.prior for outline in outlines)
    columns = [np.hstack([placement, [form.mean, form.spread, 0 * form.spread]]) for form in forms]
    mean, spread, common = np.hstack([np.empty((3, 0)), *columns])
    return Prior(mean, spread, common[:, None])


def layout_log_prior(outlines: Outlines) -> float:
    """Of the count, the models and the gaps. Poisson's n! cancels the contacts' orderings."""
    gaps = np.array([relative_gap(*pair) for pair in combinations(outlines, 2)])
    crowding = CROWDING * np.maximum(1 - gaps / ELBOW_ROOM, 0).sum()
    return float(sum(np.log(MEAN_COUNT * outline.model.weight) for outline in outlines) - crowding)


def relative_gap(first: Outline, second: Outline) -> float:
    """The distance between two outlines, as a share of the sum of their radii."""
    gap = shapely.distance(*(shapely.Polygon(outline.polygon) for outline in (first, second)))
    return float(gap / (first.radius + second.radius))
