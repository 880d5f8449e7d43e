"""The map's Monte Carlo, run on the second-order expansion of J at several points.

That expansion is the misfit of point sinks. Its minimum follows each sample of the data by one
Gauss-Newton step, and the scatter of the minima gives each place its confidence zone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI
from scipy.spatial.distance import pdist
from scipy.special import fdtri

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.data.case import Case
from ccbm_fd.data.map_findings import Place
from ccbm_fd.data.scaling import Scaling
from ccbm_fd.fem.solver import SolverOptions
from ccbm_fd.functionals.functional import Functional
from ccbm_fd.functionals.law_check import obeys_sheet_model
from ccbm_fd.functionals.modelled_edge import with_pad_currents
from ccbm_fd.inference.locate.discs import Discs, discs_of
from ccbm_fd.inference.locate.extent import Extent
from ccbm_fd.inference.locate.sink_search import NoRoom, sink_search
from ccbm_fd.inference.locate.sinks import SinkFit, Sinks
from ccbm_fd.mesh.mesher import SMALLEST_GAP
from ccbm_fd.physics.sheet_model import IDEAL
from ccbm_fd.published.map.options import MapOptions
from ccbm_fd.published.map.samples import NoisyCopies, Repeats, choose_samples, correlation_roots
from ccbm_fd.published.one_shot import starting_discs

DRAWS = 100
"""They give the axes of a zone to 7%."""
NUDGE = 1e-4
"""The share of a draw's shift that gives the slope of the places along it."""
RIVAL = np.log(20)
"""A fit whose log evidence is within this of the best is not ruled out."""
FEWEST_REPEATS = 8
"""Fewer give only the level of the noise, and not its correlation between the probes."""
NEAR = 1.5
"""Discs that are nearer than this times the sum of their radii may be the lobes of one contact."""
POOR_FIT = 2.0
"""The ratio of the residuals to the noise from which sinks do not explain the readings."""
NET_CURRENT = 1e-3
"""The share of a pattern's current that must leave through the contacts for sinks to show."""


@dataclass(frozen=True, eq=False)
class Grouping:
    """A fit of sinks, and a disc for each place, which holds one or more of them."""

    fit: SinkFit
    discs: Discs

    @property
    def count(self) -> int:
        return len(self.discs.radii)

    @property
    def crowded(self) -> bool:
        reach = (self.discs.radii + self.discs.radii[:, None])[np.triu_indices(self.count, 1)]
        return bool((pdist(self.discs.centres) < NEAR * reach).any())

    def merged(self, sinks: Sinks) -> Sinks:
        """One sink for each place, at the centre of the current that its members drain."""
        belongs = self.discs.members == np.arange(self.count)[:, None]
        weights = belongs * np.abs(sinks.strengths).sum(axis=1)
        centres = weights @ sinks.positions / weights.sum(axis=1, keepdims=True)
        return Sinks(centres, belongs @ sinks.strengths)


def find_places(
    case: Case,
    functional: Functional,
    options: MapOptions,
    comm: MPI.Comm,
    solver_options: SolverOptions | None,
) -> tuple[tuple[Place, ...], list[str]]:
    """The places in the case's own units, and warnings."""
    currents = [measurement.current for measurement in case.measurements]
    scaling = Scaling.of(case)
    scaled = scaling.apply(case)
    if not obeys_sheet_model(functional, scaled):
        return (), ["the map gives no places, as the functional has equations of its own"]
    if all(abs(g.integral) <= NET_CURRENT * g.magnitude.integral for g in currents):
        return (), ["the map gives no places, as no current leaves through the contacts"]
    mu0 = scaled.mu0 and min(scaled.mu0, IDEAL)

    def beside(contacts: Sequence[Points]) -> tuple[Grouping, list[str]]:
        fed = with_pad_currents(replace(scaled, mu0=mu0 or IDEAL), contacts, comm)
        return _likeliest(list(sink_search(fed, None, comm, solver_options).growing(1)), mu0)

    try:
        grouping, warnings = beside(())
        if len(case.pads):  # the currents in their metal depend on where the contacts are
            discs, least = grouping.discs, SMALLEST_GAP * scaled.sheet.span
            grouping, warnings = beside(
                starting_discs(scaled.sheet, discs.centres, discs.radii, least)
            )
    except NoRoom as error:
        return (), [f"the map gives no places, as {error}"]
    centres = _sampled_centres(grouping, mu0, options)
    drains = np.abs(grouping.merged(grouping.fit.sinks).strengths).sum(axis=1)
    places = [
        Place(
            scaling.to_physical(centres[:, k].mean(axis=0)),
            scaling.length**2 * np.cov(centres[:, k].T),
            float(drains[k] / drains.sum()),
        )
        for k in np.argsort(-drains)
    ]
    return tuple(places), warnings


def _likeliest(fits: list[SinkFit], mu0: float | None) -> tuple[Grouping, list[str]]:
    """Sinks are one place if their discs touch. Without μ0 the smallest, ideal discs decide."""
    best = max(fits, key=lambda fit: fit.log_evidence)
    groupings = {
        fit: Grouping(fit, discs_of(fit.model, fit.sinks, mu0 or IDEAL, fit.noise))
        for fit in fits
        if fit.log_evidence > best.log_evidence - RIVAL
    }
    count, warnings = groupings[best].count, []
    if others := sorted({each.count for each in groupings.values()} - {count}):
        warnings.append(
            f"the number of places may also be {' or '.join(map(str, others))}; the zones hold "
            f"only if it is {count}"
        )
    if groupings[best].crowded or (mu0 is None and count > 1):
        warnings.append("neighbouring places may be parts of one large contact")
    if best.working_posterior.inflation > POOR_FIT:
        warnings.append("point sinks do not explain the readings, so the places may be wrong")
    return next(each for each in groupings.values() if each.count == count), warnings


def _sampled_centres(grouping: Grouping, mu0: float | None, options: MapOptions) -> Floats:
    """Of shape (draws, places, 2). Each draw adds noise, and takes off the contacts' extent."""
    fit, model = grouping.fit, grouping.fit.model
    places = grouping.merged(fit.sinks)
    extent = Extent(model, places, model.potentials(fit.sinks, fit.noise), mu0)
    missed = [extent.draw(np.random.default_rng([options.seed, k, 1])) for k in range(DRAWS)]
    changes = fit.noise.whiten(np.transpose(missed) - _errors(fit, options))
    nudged = [
        grouping.merged(fit.moved_to(fit.vector + NUDGE * shift).sinks).positions
        for shift in fit.working_posterior.shifts(changes).T
    ]
    return places.positions + (nudged - places.positions) / NUDGE


def _errors(fit: SinkFit, options: MapOptions) -> Floats:
    """Columns that are as large as the errors of the mean readings, or as the `noise` asked for."""
    case, noise = fit.model.case, fit.noise
    source = choose_samples(case, options)[0][0]
    deviation, shared = noise.deviation * fit.working_posterior.inflation, np.zeros(DRAWS)
    if isinstance(source, NoisyCopies) and options.noise is not None:
        deviation = np.maximum(deviation, np.abs(source.deviation))
    if isinstance(source, Repeats) and source.count >= FEWEST_REPEATS:
        shared = _resampled(source, options)
        deviation = np.sqrt(deviation**2 - noise.deviation**2 + noise.discretisation**2)
    roots = correlation_roots(case, options)
    copies = NoisyCopies(DRAWS, 0.0, np.zeros_like(deviation), deviation, options.seed, roots)
    return copies.block(range(DRAWS)) + shared


def _resampled(repeats: Repeats, options: MapOptions) -> Floats:
    """Random sums of the repeats' departures from their mean, with the covariance of that mean.

    They are widened by Hotelling's quantile over that of χ², as the repeats are few.
    """
    count, alpha = repeats.count, options.alpha
    departures = repeats.readings - repeats.readings.mean(axis=1, keepdims=True)
    widening = (count - 1) / (count - 2) * fdtri(2, count - 2, 1 - alpha) / -np.log(alpha)
    weights = np.random.default_rng([options.seed, 0, 2]).standard_normal((count, DRAWS))
    return departures @ weights * np.sqrt(widening / (count * (count - 1)))
