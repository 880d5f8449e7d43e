"""The topological indicator of the weighted misfit: would one more inclusion explain it?

With s the whitened response to a small inclusion at a point, and r the residual, the best such
inclusion changes the misfit by -(s·r)² / (s·s), where the sign allows one.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely

from ccbm_fd.common.arrays import Floats, Indices, Points
from ccbm_fd.common.prior import Prior
from ccbm_fd.data.findings import Indicator
from ccbm_fd.geometry import polygons
from ccbm_fd.geometry.kinds import CONTACT, Kind
from ccbm_fd.geometry.outline import Outline
from ccbm_fd.geometry.outline_models import disc, ellipse, wave_spread
from ccbm_fd.geometry.regions import figure_of
from ccbm_fd.inference.candidate import Candidate
from ccbm_fd.inference.posterior import Posterior
from ccbm_fd.inference.priors import DEVICE_SPREAD
from ccbm_fd.inference.score_test import ScoreTest
from ccbm_fd.mesh.minima import find_minima

CLEARANCE = 0.03
"""A new inclusion is looked for at least this far from the others and the edge, in sheet spans."""
MOST_PLACES = 500
"""The responses at neighbouring places are almost the same, so more would add nothing."""
BLOCK = 2_000_000
"""So many responses are whitened at a time, as that makes several copies of them."""
WAVES = np.arange(2, 6)
REACHES = (0.05, 0.6)
"""The least and the most that a new inclusion reaches from its centre, as shares of its room."""
SHOWN_DEPTH = 0.2
"""The result shows only the minima that have this share of the indicator's range."""


@dataclass(frozen=True, eq=False)
class Insertions:
    """Small inclusions of one kind. Each array has an entry for each place and direction."""

    kind: Kind
    vertices: Indices
    """Of the fit's mesh."""
    places: Points
    angles: Floats
    room: Floats
    """The distance from each place to the nearest inclusion or edge."""
    test: ScoreTest
    """Its amplitudes are the inclusions' areas."""
    span: float

    @cached_property
    def best(self) -> int:
        """The likeliest, given the prior on size: errors of a terminal show as specks beside it."""
        sizes = np.log(self._radii / (self.kind.typical_radius * self.span)) / DEVICE_SPREAD
        return int((np.maximum(self.test.scores, 0) ** 2 - sizes**2).argmax())

    @property
    def score(self) -> float:
        return float(self.test.scores[self.best])

    @property
    def newcomer(self) -> Outline:
        place, radius, kind = self.places[self.best], self._radii[self.best], self.kind
        if kind.thin:
            return ellipse(place, radius, kind.elongation, self.angles[self.best], kind)
        return disc(place, radius, kind)

    @cached_property
    def _radii(self) -> Floats:
        limits = np.outer(REACHES, self.room) / np.sqrt(self.kind.elongation)
        return np.clip(np.sqrt(np.maximum(self.test.amplitudes, 0) / np.pi), *limits)


def insertions(
    fit: Candidate,
    kinds: Iterable[Kind] = (CONTACT,),
    error: Floats | None = None,
    most_places: float = MOST_PLACES,
) -> list[Insertions]:
    """For each of the `kinds`; none if there is no room.

    `error` is the mesh's, in the readings. It is smooth, and might pass for a faint inclusion.
    """
    problem, parameters = fit.problem, fit.parameters
    sheet, whiten = problem.observation.case.sheet, problem.noise.whiten_responses
    solved = fit.solved()
    points, rims = solved.mesh.points, solved.mesh.outlines
    wired = (region for terminal in problem.mesher.wired for region in terminal)
    taken = figure_of([*((rim,) for rim in rims), *wired])
    room = np.fmin(sheet.clearance(points), shapely.distance(taken, shapely.points(points)))
    free = np.flatnonzero(room > CLEARANCE * sheet.span)
    if not len(free):
        return []
    free = free[:: max(int(np.ceil(len(free) / most_places)), 1)]
    errors = np.empty((len(fit.fitted), 0)) if error is None else error[:, None]
    slopes = [errors[problem.observation.span.rows]]
    blocks = np.array_split(free, 1 + len(free) * len(slopes[0]) // BLOCK)

    # An outline that is a little simpler than the truth must not pass for another inclusion.
    searched = solved.mesh.triangulation.interfaces[len(parameters.drawn) :]
    for nodes, outline in zip(searched, fit.outlines, strict=True):
        waves = _waves(points[nodes], outline.radius)
        slopes.append(parameters.gain * solved.derivatives.shape(nodes, waves))
    wider = _with(fit.posterior, whiten(np.hstack(slopes)))
    # A lone contact has nowhere to drain to, and so acts as one that floats.
    drains = parameters.contact_count and not problem.observation.circuit.floating

    def responses(kind: Kind, angle: float, vertices: Indices) -> Floats:
        if kind is CONTACT and drains:
            return solved.model.common_mu * solved.derivatives.small_sinks(vertices)
        return solved.derivatives.small_dipoles(vertices, kind.polarisation(angle))

    def of(kind: Kind) -> Insertions:
        columns = [
            whiten(parameters.gain * responses(kind, angle, block))
            for angle in kind.angles
            for block in blocks
        ]
        at, angles = np.tile(free, len(kind.angles)), np.repeat(kind.angles, len(free))
        test = ScoreTest(wider, np.hstack(columns))
        return Insertions(kind, at, points[at], angles, room[at], test, sheet.span)

    return list(map(of, kinds))


def indicator(fit: Candidate) -> Indicator:
    """For one more contact, on the vertices of the fit's mesh and scaled to -1."""
    mesh = fit.solved().mesh
    values, cells = np.zeros(len(mesh.points)), mesh.triangulation.cells
    for free in insertions(fit, most_places=np.inf):
        values[free.vertices] = -(np.maximum(free.test.scores, 0) ** 2)
    values /= max(-values.min(), np.finfo(float).tiny)
    minima = find_minima(cells, values, min_depth=SHOWN_DEPTH)
    name = "indicator for a further contact" if fit.outlines else "second-order indicator"
    return Indicator(name, mesh.points, cells, values, mesh.points[minima.vertices], minima.basins)


def _waves(rim: Points, radius: float) -> Floats:
    """Shape (nodes, 2, waves): movements along the normal, as large as a free form's might be."""
    phases = 2 * np.pi * np.outer(np.arange(len(rim)), WAVES) / len(rim)
    heights = radius * np.tile(wave_spread(WAVES), 2) * np.hstack([np.cos(phases), np.sin(phases)])
    return polygons.outward_normals(rim)[:, :, None] * heights[:, None, :]


def _with(fit: Posterior, slopes: Floats) -> Posterior:
    """The fit with further parameters, each standard normal and now zero."""
    zeros = np.zeros(slopes.shape[1])
    return replace(
        fit,
        parameters=np.append(fit.parameters, zeros),
        jacobian=np.hstack([fit.jacobian, slopes]),
        prior=Prior.joined([fit.prior, Prior(zeros, zeros + 1)]),
    )
