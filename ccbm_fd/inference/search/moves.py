"""Changes of a layout that follow from its outlines alone. They are proposals for a fit."""

from collections.abc import Collection, Iterator
from itertools import combinations

import numpy as np
import shapely
from scipy.cluster.vq import kmeans2
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from ccbm_fd.geometry.kinds import CONTACT, Kind
from ccbm_fd.geometry.outline import Outline, Outlines, outline_like
from ccbm_fd.geometry.outline_models import FREE_FORM, axes_of, disc, ellipse
from ccbm_fd.geometry.polygons import lobes
from ccbm_fd.inference.priors import relative_gap

ELONGATED = 1.3
"""An outline this much longer than wide may be two, or a crack."""
MOST_SPLITS = 2
NECKS = (0.15, 0.3)
"""At which an outline is cut into `lobes` that keep their shapes."""
NEIGHBOUR_GAP = 1.5
"""Two outlines may be one if their `relative_gap` is below this."""
CLUSTER_GAP = 0.5
"""The same, for three or more."""
BRIDGE = 0.8
"""Half the width of a bridge, as a share of the smaller radius."""
WIDENED_ELONGATION = 3.0
"""That with which a crack starts again as a void."""
DISPERSED_AREA = 0.4
"""The share of their area that contacts keep when they are dispersed."""


def drops(outlines: Outlines) -> Iterator[Outlines]:
    """Without the smallest contact, and without each defect."""
    contacts = sorted((o for o in outlines if o.kind is CONTACT), key=lambda o: o.radius)
    for dropped in (*contacts[:1], *(o for o in outlines if o.kind is not CONTACT)):
        yield _without(outlines, [dropped])


def merges(outlines: Outlines) -> Iterator[Outlines]:
    """With the nearest pair that could be one joined, and with the cluster that it lies in."""
    gaps = np.full((len(outlines), len(outlines)), np.inf)
    for (j, first), (k, second) in combinations(enumerate(outlines), 2):
        if first.kind is second.kind or (first.kind.insulates and second.kind.insulates):
            gaps[j, k] = gaps[k, j] = relative_gap(first, second)
    if gaps.min(initial=np.inf) < NEIGHBOUR_GAP:
        pair = np.unravel_index(gaps.argmin(), gaps.shape)
        _, labels = connected_components(gaps < CLUSTER_GAP)
        cluster = np.flatnonzero(labels == labels[pair[0]])
        for members in (pair, cluster) if len(cluster) > 2 else (pair,):
            group = [outlines[k] for k in members]
            yield (*_without(outlines, group), _joined(group))


def splits(outlines: Outlines) -> Iterator[Outlines]:
    """The most elongated outlines, each cut at its necks, or else into two discs."""
    axes = {outline: axes_of(outline) for outline in outlines if not outline.kind.thin}
    for outline in sorted(axes, key=lambda o: -axes[o][0])[:MOST_SPLITS]:
        others, (elongation, angle) = _without(outlines, [outline]), axes[outline]
        if pieces := lobes(outline.polygon, NECKS):
            yield (*others, *(outline_like(FREE_FORM, piece, outline.kind) for piece in pieces))
        elif elongation > ELONGATED:
            reach = outline.radius * np.sqrt(elongation) / 2
            offset = reach * np.array([np.cos(angle), np.sin(angle)])
            radius = min(outline.radius / np.sqrt(2), 0.8 * reach)
            centres = outline.centre + offset, outline.centre - offset
            yield (*others, *(disc(centre, radius, outline.kind) for centre in centres))


def kind_changes(outlines: Outlines, kinds: Collection[Kind]) -> Iterator[Outlines]:
    """Each defect as any other of the `kinds` that bends the current the same way."""
    for outline in (o for o in outlines if o.kind is not CONTACT):
        elongation, angle = axes_of(outline)
        for kind in kinds:
            if kind is outline.kind or kind.insulates != outline.kind.insulates:
                continue
            if kind.thin and elongation < ELONGATED:
                continue
            # It disturbs the current across it by its area times (1 + elongation), which is kept.
            other = kind.elongation if kind.thin else min(elongation, WIDENED_ELONGATION)
            radius = outline.radius * np.sqrt((1 + elongation) / (1 + other))
            yield (
                *_without(outlines, [outline]),
                ellipse(outline.centre, radius, other, angle, kind),
            )


def dispersions(outlines: Outlines, more: int) -> Iterator[Outlines]:
    """So many `more` contacts, all spread over the area of the present ones.

    From the edge a ring of contacts looks like one large, weak one, and no small addition helps it.
    """
    if not (contacts := [o for o in outlines if o.kind is CONTACT]):
        return
    covered = shapely.MultiPolygon([shapely.Polygon(o.polygon) for o in contacts])
    low, high = np.reshape(covered.bounds, (2, 2))
    points = np.random.default_rng(0).uniform(low, high, (4000, 2))
    points = points[shapely.contains_xy(covered, *points.T)]
    if len(points) > (count := len(contacts) + more):
        radius = np.sqrt(DISPERSED_AREA * covered.area / count / np.pi)
        centres = kmeans2(points, count, minit="++", seed=0)[0]
        yield (*(disc(centre, radius) for centre in centres), *_without(outlines, contacts))


def counterpart(outline: Outline, among: Outlines) -> Outline | None:
    """The one of the same kind and in about the same place, if there is one."""
    reach = np.linalg.norm(outline.polygon - outline.centre, axis=1).max() / 2
    near = (o for o in among if np.linalg.norm(o.centre - outline.centre) < reach)
    return next((other for other in near if other.kind is outline.kind), None)


def _without(outlines: Outlines, gone: Collection[Outline]) -> Outlines:
    return tuple(outline for outline in outlines if outline not in gone)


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
    polygon = shapely.get_coordinates(union.exterior)[:-1]
    joined = outline_like(FREE_FORM, polygon, group[radii.argmax()].kind)
    return joined.scaled_by(np.linalg.norm(radii) / joined.radius)
