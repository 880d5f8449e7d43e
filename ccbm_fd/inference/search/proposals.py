"""Changes of topology that are worth a fit: add, split, drop and merge."""

from collections.abc import Iterator

import numpy as np
import shapely
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from ccbm_fd.geometry.outline import Outline, Outlines, outline_like
from ccbm_fd.geometry.outline_models import ELLIPSE, FREE_FORM, disc
from ccbm_fd.geometry.polygons import lobes
from ccbm_fd.inference.candidate import Candidate
from ccbm_fd.inference.priors import relative_gap
from ccbm_fd.inference.search.insertion import insertions

ELONGATED = 1.3
"""A contact this much longer than wide may be two."""
MOST_SPLITS = 2
NECKS = (0.15, 0.3)
"""At which a contact is cut into `lobes` that keep their shapes."""
NEIGHBOURS = 1.5
"""Contacts whose gap is below the sum of their radii times this may be one."""
HUDDLED = 0.5
"""The same, for three or more."""
BRIDGE = 0.8
"""Half the width of a bridge, as a share of the smaller radius."""


def with_more(candidate: Candidate) -> Iterator[Outlines]:
    """A new contact where the indicator is highest; and the splits."""
    if free := insertions(candidate):
        yield (*candidate.outlines, free.disc(free.best))
    yield from splits(candidate.outlines)


def splits(outlines: Outlines) -> Iterator[Outlines]:
    """The most elongated contacts, each cut at its necks, or else into two discs."""
    ellipses = {outline: outline_like(ELLIPSE, outline.polygon) for outline in outlines}
    for outline in sorted(outlines, key=lambda o: -_elongation(ellipses[o]))[:MOST_SPLITS]:
        others = [other for other in outlines if other is not outline]
        if pieces := lobes(outline.polygon, NECKS):
            yield (*others, *(outline_like(FREE_FORM, piece) for piece in pieces))
        elif (elongation := _elongation(ellipse := ellipses[outline])) > ELONGATED:
            angle = np.arctan2(ellipse.form[1], ellipse.form[0]) / 2
            reach = ellipse.radius * np.sqrt(elongation) / 2
            offset = reach * np.array([np.cos(angle), np.sin(angle)])
            radius = min(outline.radius / np.sqrt(2), 0.8 * reach)
            halves = disc(ellipse.centre + offset, radius), disc(ellipse.centre - offset, radius)
            yield (*others, *halves)


def _elongation(ellipse: Outline) -> float:
    sides = ellipse.dimensions["width"], ellipse.dimensions["height"]
    return max(sides) / min(sides)


def with_fewer(candidate: Candidate) -> Iterator[Outlines]:
    """Without the smallest contact; with the nearest pair joined; and with a huddle joined."""
    outlines = candidate.outlines
    needs_one = candidate.problem.observation.circuit.needs_contacts
    if len(outlines) <= (needs_one and not candidate.parameters.drawn):
        return
    smallest = min(outlines, key=lambda outline: outline.radius)
    yield tuple(outline for outline in outlines if outline is not smallest)
    gaps = np.array(
        [[relative_gap(a, b) if a is not b else np.inf for a in outlines] for b in outlines]
    )
    if gaps.min() < NEIGHBOURS:
        pair = np.unravel_index(gaps.argmin(), gaps.shape)
        _, huddles = connected_components(gaps < HUDDLED)
        huddle = np.flatnonzero(huddles == huddles[pair[0]])
        for group in (pair, huddle) if len(huddle) > 2 else (pair,):
            rest = (outline for k, outline in enumerate(outlines) if k not in group)
            yield (*rest, _joined([outlines[k] for k in group]))


def _joined(group: list[Outline]) -> Outline:
    """All of them, and the shortest bridges that connect them, at their joint area."""
    shapes = shapely.convex_hull([shapely.Polygon(outline.polygon) for outline in group])
    links = minimum_spanning_tree(shapely.distance(shapes[:, None], shapes)).nonzero()
    radii = np.array([outline.radius for outline in group])
    bridges = shapely.buffer(
        shapely.shortest_line(*shapes[np.array(links)]),
        BRIDGE * np.minimum(*radii[np.array(links)]),
    )
    union = shapely.union_all([*shapes, *bridges])
    joined = outline_like(FREE_FORM, shapely.get_coordinates(union.exterior)[:-1])
    return joined.scaled_by(np.linalg.norm(radii) / joined.radius)
