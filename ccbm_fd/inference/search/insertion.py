"""The topological indicator of the weighted misfit, at the fitted μ: is a contact missing?"""

from dataclasses import dataclass, replace

import numpy as np
import shapely

from ccbm_fd.common.arrays import Floats, Indices, Points
from ccbm_fd.common.prior import Prior
from ccbm_fd.geometry import polygons
from ccbm_fd.geometry.outline import Outline
from ccbm_fd.geometry.outline_models import disc, wave_spread
from ccbm_fd.geometry.regions import figure_of
from ccbm_fd.inference.candidate import Candidate
from ccbm_fd.inference.posterior import Posterior
from ccbm_fd.inference.score_test import ScoreTest

CLEARANCE = 0.03
"""A new contact is looked for at least this far from the others and the edge, in sheet spans."""
MOST_PLACES = 500
"""The responses at neighbouring places are almost the same, so more would add nothing."""
BLOCK = 2_000_000
"""So many responses are whitened at a time, as that makes several copies of them."""
WAVES = np.arange(2, 6)
RADII = (0.05, 0.6)
"""The least and the most that a new contact starts with, as shares of its room."""


@dataclass(frozen=True, eq=False)
class Insertions:
    """A small contact at each of some vertices of a fit's mesh."""

    vertices: Indices
    places: Points
    room: Floats
    """The distance from each place to the nearest contact or edge."""
    test: ScoreTest
    """Its amplitudes are the contacts' areas."""

    @property
    def best(self) -> int:
        return int(self.test.scores.argmax())

    def disc(self, place: int) -> Outline:
        radius = np.sqrt(max(self.test.amplitudes[place], 0) / np.pi)
        return disc(self.places[place], np.clip(radius, *self.room[place] * np.array(RADII)))


def insertions(
    fit: Candidate, error: Floats | None = None, most_places: float = MOST_PLACES
) -> Insertions | None:
    """None if there is no room for another contact.

    `error` is the mesh's, in the readings. It is smooth, and might pass for a faint contact.
    """
    problem, parameters = fit.problem, fit.parameters
    sheet, whiten = problem.observation.case.sheet, problem.noise.whiten
    solved = fit.solved()
    points, rims = solved.mesh.points, solved.mesh.outlines
    wired = (region for terminal in problem.mesher.wired for region in terminal)
    contacts = figure_of([*((rim,) for rim in rims), *wired])
    room = np.fmin(sheet.clearance(points), shapely.distance(contacts, shapely.points(points)))
    free = np.flatnonzero(room > CLEARANCE * sheet.span)
    if not len(free):
        return None
    free = free[:: max(int(np.ceil(len(free) / most_places)), 1)]

    def responses(vertices: Indices) -> Floats:
        if problem.observation.circuit.floating or not rims:  # a lone one has nowhere to drain to
            return solved.derivatives.small_dipoles(vertices)
        return solved.model.common_mu * solved.derivatives.small_sinks(vertices)

    slopes = [np.empty((len(fit.fitted), 0))] if error is None else [error[:, None]]
    if fit.outlines:
        # An outline that is a little simpler than the truth must not pass for a missed contact.
        pairs = zip(rims[len(parameters.drawn) :], fit.outlines, strict=True)
        waves = problem.node_movements(
            parameters, fit.plan, [_waves(r, o.radius) for r, o in pairs]
        )
        slopes.append(parameters.gain * solved.derivatives.shape(solved.mesh.extend(waves)))
    wider = _with(fit.posterior, whiten(np.hstack(slopes)))
    blocks = np.array_split(free, 1 + len(free) * len(fit.fitted) // BLOCK)
    test = ScoreTest(wider, np.hstack([whiten(parameters.gain * responses(b)) for b in blocks]))
    return Insertions(free, points[free], room[free], test)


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
