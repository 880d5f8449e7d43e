"""What is expected of a layout before the data are seen. It decides only what they leave open.

The sampler draws from this prior. The fits use that of scattered contacts. Lengths are in sheet
spans, and each spread is the standard deviation of a logarithm.
"""

from collections import Counter
from dataclasses import dataclass
from itertools import combinations
from math import lgamma

import numpy as np
import shapely

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.prior import Prior
from ccbm_fd.data.case import Knowledge
from ccbm_fd.geometry.kinds import CONTACT
from ccbm_fd.geometry.outline import Outline, Outlines
from ccbm_fd.geometry.outline_models import DISC

DESIGNED = 0.4
"""The probability of a row, a ring or a grid of like contacts. Else they are scattered."""
CENTRED = 0.5
"""The probability that such a pattern lies in the middle of the sheet."""
ALIGNED = 0.7
"""The probability that it lies along the axes."""
FILLED = 0.5
"""The odds that a ring or a grid has one more contact in its middle, besides those of its count."""
PITCH = (0.3, 0.35)
"""The median and the spread of the distance between neighbours in it."""
DEVICE_SPREAD = 0.7
"""Of the radius, from one device to another."""
CONTACT_SPREAD = 0.35
"""The same among the scattered contacts of one device, which are made in one process."""
ALIKE_SPREAD = 0.02
"""The same among contacts that are drawn alike."""
BENDS = np.array([[0.005, 0.005, 0.003, 0.003, 0.06, 0.06], [0.2, 0.2, 0.05, 0.05, 0.02, 0.02]])
"""The standard deviations of an outline's terms with two, three and four waves, in radii. Half of
all outlines are discs or squares, and have the first row. The others add the second, times a
half-normal *roughness*. The fits have the models of `geometry.outline_models` in its place."""
RECTANGLE_BENDS = np.array(
    [[0, 0, 0, 0, -0.14, 0], [0.005, 0.005, 0.003, 0.003, 0.02, 0.01], [0.3, 0, 0, 0, 0.03, 0]]
)
"""For rectangles along the axes: the means, and then those two rows."""
CROWDING = 4.0
"""The log odds against two contacts that touch. The edge cannot tell them from one contact."""
REPULSION_RANGE = 0.5
"""The `relative_gap` at which those odds have fallen to even."""
FAULT_ODDS = 15.0
"""The log odds against a fault that the model lacks."""
FAULTY_ODDS = 3.0
"""Further log odds against each inclusion where there are faults, as those are not Gaussian."""
SPECK_RADIUS = 0.04
"""A smaller inclusion acts at one point, as a fault may. On a measured tank one has gained 11."""


@dataclass(frozen=True)
class Sizes:
    """The Gaussian prior of the contacts' log radii."""

    mean: float
    common: float
    """The standard deviation that all share."""
    own: float

    @staticmethod
    def of(known: Knowledge, span: float) -> "Sizes":
        mean, common, own = np.log(CONTACT.typical_radius * span), DEVICE_SPREAD, CONTACT_SPREAD
        if known.size:
            low, high = np.log(np.array(known.size) / np.sqrt(np.pi))
            mean, spread = (low + high) / 2, (high - low) / 4
            common = spread if known.alike else spread / np.sqrt(2)
            own = max(common, ALIKE_SPREAD)
        return Sizes(float(mean), float(common), ALIKE_SPREAD if known.alike else float(own))


def outline_prior(outlines: Outlines, span: float, known: Knowledge) -> Prior:
    """Anywhere in a sheet of this span, and of forms that their models expect.

    Contacts are of like sizes, as they are made in one process. Defects are not.
    """
    anywhere, of_contacts = span / np.sqrt(2 * np.pi), Sizes.of(known, span)

    def column(outline: Outline) -> Floats:
        kind, form = outline.kind, outline.model.prior
        of_defect = Sizes(np.log(kind.typical_radius * span), 0.0, DEVICE_SPREAD)
        sizes = of_contacts if kind is CONTACT else of_defect
        placement = [
            [np.nan, np.nan, sizes.mean],
            [anywhere, anywhere, sizes.own],
            [0.0, 0.0, sizes.common],
        ]
        return np.hstack([placement, [form.mean, form.spread, 0 * form.spread]])

    columns = map(column, outlines)
    mean, spread, common = np.hstack([np.empty((3, 0)), *columns])
    return Prior(mean, spread, common[:, None])


def count_log_prior(count: int) -> float:
    """Up to a constant."""
    return float(count * CONTACT.log_odds)


def crowding(gaps: Floats) -> Floats:
    """The log odds against contacts with these `relative_gap`s, which run along the last axis."""
    return CROWDING * np.maximum(1 - gaps / REPULSION_RANGE, 0).sum(axis=-1)


def layout_log_prior(outlines: Outlines) -> float:
    """Of the counts, the models and the gaps, and summed over the orderings of each kind."""
    models = sum(np.log(outline.model.weight) for outline in outlines)
    kinds = Counter(outline.kind for outline in outlines)
    counts = sum(count * kind.log_odds + lgamma(count + 1) for kind, count in kinds.items())
    gaps = np.array([relative_gap(*pair) for pair in combinations(outlines, 2)])
    return float(counts + models - crowding(gaps))


def phantom_odds(outlines: Outlines, span: float) -> float:
    """The further log odds against these inclusions, on a bench that has shown faults.

    A speck, or a gap between two like ones that nearly touch, is detail that a fault can supply. So
    is a form: the odds against its model count twice, as if the evidence counted by its root.
    """
    radii = np.array([outline.radius for outline in outlines]) / (SPECK_RADIUS * span)
    alike = (p for p in combinations(outlines, 2) if p[0].kind.insulates == p[1].kind.insulates)
    gaps = np.array([relative_gap(*pair) for pair in alike])
    details = np.sum(1 / (1 + radii**4)) + crowding(gaps) / CROWDING
    forms = sum(max(np.log(DISC.weight / outline.model.weight), 0.0) for outline in outlines)
    return float(FAULTY_ODDS * len(outlines) + (FAULT_ODDS - FAULTY_ODDS) * details + forms)


def relative_gap(first: Outline, second: Outline) -> float:
    """The distance between two outlines, as a share of the sum of their radii."""
    gap = shapely.distance(*(shapely.Polygon(outline.polygon) for outline in (first, second)))
    return float(gap / (first.radius + second.radius))
