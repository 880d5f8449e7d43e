"""Changes of topology that are worth a fit: add, split, drop and merge."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import shapely

from ccbm_fd.data import polygons
from ccbm_fd.data.arrays import Floats, Points
from ccbm_fd.fitting.addition import Additions
from ccbm_fd.shape.fitter import Candidate, Fitter
from ccbm_fd.shape.models import ELLIPSE, FREE_FORM
from ccbm_fd.shape.outline import Outline, outline_like
from ccbm_fd.shape.starts import disc

CLEARANCE = 0.03
"""A new contact starts at least this far from the others and the edge, in sheet spans."""
MOST_PLACES = 500
"""The responses at neighbouring places are almost the same, so more would add nothing."""
ELONGATED = 1.3
"""A contact this much longer than wide may be two."""
NEIGHBOURS = 1.0
"""Contacts whose gap is below the sum of their radii times this may be one."""


@dataclass(frozen=True, eq=False)
class Vacancies:
    """The topological indicator of the weighted misfit, at the present μ, where there is room."""

    places: Points
    room: Floats
    additions: Additions

    @property
    def best(self) -> int:
        return int(self.additions.scores.argmax())


def vacancies(fitter: Fitter, candidate: Candidate) -> Vacancies | None:
    sheet = fitter.meshes.case.sheet
    mesh = fitter.meshes.solved(candidate.outlines, candidate.layout)
    points = mesh.sheet_mesh.points
    contacts = shapely.MultiPolygon(
        [shapely.Polygon(rim) for rim in candidate.layout.nodes(candidate.outlines)]
    )
    room = np.minimum(sheet.clearance(points), shapely.distance(contacts, shapely.points(points)))
    free = np.flatnonzero(room > CLEARANCE * sheet.span)
    if not len(free):
        return None
    free = free[:: int(np.ceil(len(free) / MOST_PLACES))]
    responses = fitter.noise.whiten(mesh.forward.sink_responses(free))
    return Vacancies(points[free], room[free], Additions(candidate.posterior, responses))


def with_more(fitter: Fitter, candidate: Candidate) -> Iterator[tuple[Outline, ...]]:
    """A new contact where the indicator is highest; and each elongated one cut in two."""
    outlines = candidate.outlines
    if free := vacancies(fitter, candidate):
        room, area = free.room[free.best], free.additions.amplitudes[free.best] / fitter.meshes.mu0
        radius = np.clip(np.sqrt(max(area, 0) / np.pi), 0.1 * room, 0.6 * room)
        yield (*outlines, disc(free.places[free.best], radius))
    for k, outline in enumerate(outlines):
        ellipse = outline_like(ELLIPSE, outline.polygon)
        sides = ellipse.dimensions["width"], ellipse.dimensions["height"]
        if max(sides) > ELONGATED * min(sides):
            angle = np.arctan2(ellipse.form[1], ellipse.form[0]) / 2
            offset = max(sides) / 4 * np.array([np.cos(angle), np.sin(angle)])
            radius = min(outline.radius / np.sqrt(2), max(sides) / 5)
            halves = disc(ellipse.centre + offset, radius), disc(ellipse.centre - offset, radius)
            yield (*outlines[:k], *outlines[k + 1 :], *halves)


def with_fewer(candidate: Candidate) -> Iterator[tuple[Outline, ...]]:
    """Without the smallest contact; and with each pair of near neighbours joined."""
    outlines = candidate.outlines
    if len(outlines) < 2:
        return
    smallest = min(outlines, key=lambda outline: outline.radius)
    yield tuple(outline for outline in outlines if outline is not smallest)
    for pair in sorted(combinations(outlines, 2), key=_relative_gap)[:2]:
        if _relative_gap(pair) < NEIGHBOURS or len(outlines) == 2:
            yield (*(outline for outline in outlines if outline not in pair), _joined(pair))


def _relative_gap(pair: tuple[Outline, Outline]) -> float:
    first, second = (shapely.Polygon(outline.polygon) for outline in pair)
    return float(first.distance(second) / sum(outline.radius for outline in pair))


def _joined(pair: tuple[Outline, Outline]) -> Outline:
    """Both, and a bridge between them, at their joint area."""
    shapes = [shapely.Polygon(outline.polygon).buffer(0) for outline in pair]
    width = 0.8 * min(outline.radius for outline in pair)
    union = shapely.union_all([*shapes, shapely.shortest_line(*shapes).buffer(width)])
    rim = polygons.anticlockwise(
        shapely.get_coordinates(
            union.convex_hull if union.geom_type != "Polygon" else union.exterior
        )[:-1]
    )
    joined = outline_like(FREE_FORM, rim)
    return joined.scaled_by(np.hypot(*(outline.radius for outline in pair)) / joined.radius)
