"""Which further measurement would tell two groups of layouts apart."""

from dataclasses import replace

import numpy as np
import shapely

from ccbm_fd.common.arrays import Floats
from ccbm_fd.inference.candidate import Candidate
from ccbm_fd.inference.sampling.layouts import Layouts
from ccbm_fd.inference.sampling.smc import log_mean
from ccbm_fd.inference.sampling.surrogate import Surrogate

REPEATS = (4, 16, 64, 256)
SETTLED = 4.0
"""The log odds at which a doubt counts as gone."""
PLACES = 24
"""On the edge, at which a current is tried and potentials are compared."""
LEAST_NOISE = 0.003
"""Of a potential, as a share of the mean one. The model resolves no less."""


def repeats_needed(surrogate: Surrogate, reported: Layouts, rival: Layouts) -> int | None:
    """The factor on the number of readings, if the fit is right; None if no likely one will do."""
    for repeats in REPEATS:
        later = surrogate.likelihood.expecting(
            surrogate.fitted, 1 / repeats + surrogate.model_variances
        )
        if log_mean(later(reported)) - log_mean(later(rival)) > SETTLED:
            return repeats
    return None


def telling_current(
    surrogate: Surrogate, fit: Candidate, reported: Layouts, rival: Layouts
) -> Floats:
    """The point of the edge where a current should enter; and leave, if no metal can take it.

    It is the current under which the two predict the most different potentials along the edge,
    against the noise and their own scatter.
    """
    likelihood, observation = surrogate.likelihood, fit.problem.observation
    sheet, scatterer = observation.case.sheet, likelihood.scatterer
    edge = np.flatnonzero(sheet.locate(likelihood.sites)[1] < 0.01 * sheet.span)
    arcs = (np.arange(PLACES) + 0.5) / PLACES * sheet.perimeter
    places = sheet.point_at(arcs)
    ports = edge[np.linalg.norm(places[:, None] - likelihood.sites[edge], axis=2).argmin(axis=1)]
    to_metal = observation.circuit.needs_contacts
    # Without the metal, each port is paired with the one half way round.
    pairs = np.eye(PLACES) - (0 if to_metal else np.roll(np.eye(PLACES), PLACES // 2, axis=0))
    fields = scatterer.green[:, ports].swapaxes(1, 2) @ pairs
    noise = np.sqrt(np.mean((fit.problem.noise.deviation / observation.typical) ** 2))
    groups = [_discs(surrogate, layouts) for layouts in (reported, rival)]

    def separation(source: int) -> float:
        columns = [source, *range(PLACES)]
        net = pairs.sum(axis=0)[None, columns]
        tried = replace(scatterer, fields=fields[:, :, None, columns].copy(), net=net)
        probe = replace(likelihood, scatterer=tried, change=np.zeros(PLACES))
        first, second = (probe.predict(group)[0].reshape(-1, PLACES) for group in groups)
        level = max(noise, LEAST_NOISE) * np.abs(np.vstack([first, second])).mean()
        scatter = sum(np.cov(each.T, ddof=0) for each in (first, second))
        apart = first.mean(axis=0) - second.mean(axis=0)
        return float(apart @ np.linalg.solve(scatter + level**2 * np.eye(PLACES), apart))

    best = max(range(PLACES), key=separation)
    return places[[best] if to_metal else [best, (best + PLACES // 2) % PLACES]]


def _discs(surrogate: Surrogate, layouts: Layouts) -> Layouts:
    """The layouts as the present data correct them."""
    shapes = shapely.polygons(surrogate.likelihood.outlines(layouts))
    centres = shapely.get_coordinates(shapely.centroid(shapes)).reshape(layouts.centres.shape)
    return replace(layouts, centres=centres, radii=np.sqrt(shapely.area(shapes) / np.pi))
