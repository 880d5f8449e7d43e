"""The topological indicator of the weighted misfit, at the fitted μ: is a contact missing?"""

from dataclasses import dataclass, replace

import numpy as np
import shapely

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.common.prior import Prior
from ccbm_fd.geometry import polygons
from ccbm_fd.geometry.outline_models import wave_spread
from ccbm_fd.inference.posterior import Posterior
from ccbm_fd.inference.score_test import Additions
from ccbm_fd.inference.search.fitter import Candidate, Fitter

CLEARANCE = 0.03
"""A new contact is looked for at least this far from the others and the edge, in sheet spans."""
MOST_PLACES = 500
"""The responses at neighbouring places are almost the same, so more would add nothing."""
WAVES = np.arange(2, 6)


@dataclass(frozen=True, eq=False)
class Vacancies:
    places: Points
    room: Floats
    """The distance from each place to the nearest contact or edge."""
    additions: Additions
    """Amplitudes are μ0 times the area of a small contact at each place."""

    @property
    def best(self) -> int:
        return int(self.additions.scores.argmax())


def vacancies(
    fitter: Fitter, candidate: Candidate, error: Floats | None = None
) -> Vacancies | None:
    """None if there is no room for another contact.

    `error` is the mesh's, at the probes. It is smooth, and might pass for a faint contact.
    """
    sheet = fitter.meshes.case.sheet
    mesh = fitter.meshes.solved(candidate.outlines, candidate.layout)
    points, rims = mesh.sheet_mesh.points, candidate.layout.nodes(candidate.outlines)
    contacts = shapely.MultiPolygon(map(shapely.Polygon, rims))
    room = np.minimum(sheet.clearance(points), shapely.distance(contacts, shapely.points(points)))
    free = np.flatnonzero(room > CLEARANCE * sheet.span)
    if not len(free):
        return None
    free = free[:: int(np.ceil(len(free) / MOST_PLACES))]
    responses = fitter.noise.whiten(mesh.forward.sink_responses(free))
    # An outline that is a little simpler than the truth must not pass for a missed contact.
    waves = [_waves(rim, o.radius) for rim, o in zip(rims, candidate.outlines, strict=True)]
    slopes = fitter.noise.whiten(mesh.forward.shape_jacobian(mesh.extended(waves)))
    if error is not None:
        slopes = np.column_stack([slopes, fitter.noise.whiten(error)])
    return Vacancies(
        points[free], room[free], Additions(_with(candidate.posterior, slopes), responses)
    )


def _waves(rim: Points, radius: float) -> Floats:
    """Shape (nodes, 2, waves): movements along the normal, as large as a free form's might be."""
    phases = 2 * np.pi * np.outer(np.arange(len(rim)), WAVES) / len(rim)
    heights = radius * np.tile(wave_spread(WAVES), 2) * np.hstack([np.cos(phases), np.sin(phases)])
    return polygons.outward_normals(rim)[:, :, None] * heights[:, None, :]


def _with(fit: Posterior, slopes: Floats) -> Posterior:
    """The fit with further parameters, each standard normal and now zero."""
    zeros, prior = np.zeros(slopes.shape[1]), fit.prior
    wider = Prior(
        np.append(prior.mean, zeros),
        np.append(prior.spread, zeros + 1),
        np.append(prior.common, zeros),
    )
    return replace(
        fit,
        parameters=np.append(fit.parameters, zeros),
        jacobian=np.hstack([fit.jacobian, slopes]),
        prior=wider,
    )
