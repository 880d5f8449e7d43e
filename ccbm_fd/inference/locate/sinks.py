"""Point sinks, fitted jointly to all patterns at the probes."""

from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.common.prior import Prior
from ccbm_fd.inference.gauss_newton import gauss_newton
from ccbm_fd.inference.posterior import Posterior
from ccbm_fd.observation.noise import Noise
from ccbm_fd.observation.observation import Observation
from ccbm_fd.physics.steklov import HarmonicModes

MOST_STEPS = 25
TOLERANCE = 0.5
EDGE_MARGIN = 0.01
"""Sinks stay this far from the edge, in sheet spans. Nearer, one could fit a single probe."""
LONGEST_MOVE = 0.3
"""In sheet spans."""

helmert = cache(linalg.helmert)


@dataclass(frozen=True, eq=False)
class Sinks:
    positions: Points
    strengths: Floats
    """A row for each sink and a column for each pattern. A column sums to ∫g."""

    def __len__(self) -> int:
        return len(self.positions)


class SinkModel:
    """The potentials that sinks give, in a sheet that is otherwise empty.

    Sinks fix the potential only up to a constant for each pattern, which takes its best value.
    """

    def __init__(self, observation: Observation, modes: HarmonicModes) -> None:
        self.observation, self.modes = observation, modes
        self.case = case = observation.case
        self.readings = observation.measured
        currents = [measurement.current for measurement in case.measurements]
        self.loads = modes.on_edge.T @ np.column_stack([modes.edge.load(g) for g in currents])
        self.totals = np.array([g.integral for g in currents])
        """∫g of each pattern."""
        values = [np.concatenate([g.starts, g.ends]) for g in currents]
        self._one_way = np.array([g.min() >= 0 or g.max() <= 0 for g in values])
        self.throughput = np.array(
            [np.diff(g.knots) @ np.abs(g.starts + g.ends) / 2 for g in currents]
        )
        self.at_probes = [modes.edge.at(m.arc) @ modes.on_edge for m in case.measurements]

    def net_loads(self, sinks: Sinks) -> Floats:
        """The mode amplitudes of g less the sinks, a column for each pattern."""
        return self.loads - self.modes.sample(sinks.positions).values.T @ sinks.strengths

    def potentials(self, sinks: Sinks, noise: Noise) -> Floats:
        """The mode amplitudes of the edge potential, a column for each pattern."""
        amplitudes = self.modes.compliance[:, None] * self.net_loads(sinks)
        misfits = self.observation.split(self.readings - self.probe(amplitudes))
        weights = self.observation.split(noise.deviation**-2)
        levels = [r @ w / w.sum() for r, w in zip(misfits, weights, strict=True)]
        amplitudes[0] = np.array(levels) / self.modes.on_edge[0, 0]
        return amplitudes

    def ambient(self, centres: Points, drains: Floats, edge: Floats) -> tuple[Floats, Floats]:
        """The potential at each sink, less its own logarithm; and the gradient of that.

        `drains` and the mode amplitudes `edge` of the edge potential are those of one pattern. The
        potential less the logarithms of all sinks is harmonic, so its edge values fix it.
        """
        weights, samples = drains / (2 * np.pi), self.modes.sample(centres)
        logs_on_edge = np.log(cdist(self.modes.edge.points, centres)) @ weights
        harmonic = edge - self.modes.of_edge_values(logs_on_edge)
        apart = np.maximum(cdist(centres, centres), np.finfo(float).eps) + np.eye(len(centres))
        pulls = np.einsum("jkd,jk->jd", centres[:, None] - centres, weights / apart**2)
        values = samples.values @ harmonic + np.log(apart) @ weights
        return values, samples.gradients @ harmonic + pulls

    def probe(self, amplitudes: Floats) -> Floats:
        """From a column of mode amplitudes for each pattern to the values at all the probes."""
        return np.concatenate([p @ a for p, a in zip(self.at_probes, amplitudes.T, strict=True)])

    def responses(self, loads: Floats, strengths: Floats, noise: Noise) -> Floats:
        """The change of the whitened residuals for each row of `loads`, drained at `strengths`."""
        columns = []
        weights = self.observation.split(noise.deviation**-2)
        for probes, q, w in zip(self.at_probes, strengths.T, weights, strict=True):
            change = -(probes @ (loads * self.modes.compliance).T) * q
            columns.append(change - w @ change / w.sum())
        return noise.whiten(np.vstack(columns))

    def fit(self, start: Sinks, noise: Noise, tolerance: float = TOLERANCE) -> "SinkFit | None":
        """The best sinks near `start`, or None if that is no place for them."""
        shares = helmert(len(start)) @ start.strengths
        first = SinkFit(self, noise, len(start), np.append(start.positions, shares))
        if not self.allows(first.sinks):
            return None
        return gauss_newton(first, MOST_STEPS, longest=1.0, tolerance=tolerance)[0]

    def allows(self, sinks: Sinks) -> bool:
        """Inside the sheet; and draining, wherever g has one sign and so the potential has too."""
        sheet = self.case.sheet
        draining = (sinks.strengths * self.totals)[:, self._one_way] > 0
        return bool(
            draining.all() and sheet.clearance(sinks.positions).min() > EDGE_MARGIN * sheet.span
        )


@dataclass(frozen=True, eq=False)
class SinkFit:
    """The vector holds the positions, and then the changes of strength that keep their sums."""

    model: SinkModel
    noise: Noise
    count: int
    vector: Floats
    _trials: dict[bytes, "SinkFit"] = field(default_factory=dict)
    """The points that were tried from here, one of which becomes the next."""

    @cached_property
    def sinks(self) -> Sinks:
        positions, shares = np.split(self.vector, [2 * self.count])
        totals = self.model.totals
        exchanged = helmert(self.count).T @ shares.reshape(self.count - 1, len(totals))
        return Sinks(positions.reshape(-1, 2), totals / self.count + exchanged)

    @cached_property
    def working_posterior(self) -> Posterior:
        model, count, patterns = self.model, self.count, len(self.model.totals)
        samples = model.modes.sample(self.sinks.positions)
        loads = [
            samples.gradients.reshape(2 * count, -1),
            np.repeat(helmert(count) @ samples.values, patterns, 0),
        ]
        strengths = [
            np.repeat(self.sinks.strengths, 2, 0),
            np.tile(np.eye(patterns), (count - 1, 1)),
        ]
        jacobian = model.responses(np.vstack(loads), np.vstack(strengths), self.noise)
        anywhere = model.case.sheet.span / np.sqrt(2 * np.pi)
        prior = Prior(
            np.append(np.full(2 * count, np.nan), 0 * self._shares),
            np.append(np.full(2 * count, anywhere), self._shares),
        )
        return Posterior(self.vector, self._residuals, jacobian, prior, self.noise.inflations)

    @property
    def scales(self) -> Floats:
        return np.append(
            np.full(2 * self.count, LONGEST_MOVE * self.model.case.sheet.span), self._shares
        )

    @property
    def log_evidence(self) -> float:
        """With a prior against sinks far weaker than the rest, which fit noise near the edge."""
        strengths = np.abs(self.sinks.strengths).sum(axis=1)
        evenness = float(np.log(strengths / strengths.mean()).sum())
        return self.working_posterior.log_evidence + evenness

    def residuals_at(self, vector: Floats) -> Floats | None:
        moved = self.moved_to(vector)
        return moved._residuals if self.model.allows(moved.sinks) else None

    def moved_to(self, vector: Floats) -> "SinkFit":
        moved = SinkFit(self.model, self.noise, self.count, vector)
        return self._trials.setdefault(vector.tobytes(), moved)

    @cached_property
    def _residuals(self) -> Floats:
        fitted = self.model.probe(self.model.potentials(self.sinks, self.noise))
        return self.noise.whiten(fitted - self.model.readings)

    @property
    def _shares(self) -> Floats:
        return np.tile(self.model.throughput / self.count, self.count - 1)
