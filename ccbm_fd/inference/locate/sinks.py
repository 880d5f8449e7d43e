"""Point sinks, fitted jointly to all patterns at the probes."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import helmert

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.common.prior import Prior
from ccbm_fd.data.case import Case
from ccbm_fd.inference.gauss_newton import SETTLED, TrustedSteps, promised_fall
from ccbm_fd.inference.posterior import Posterior
from ccbm_fd.observation.noise import Noise, by_pattern, readings
from ccbm_fd.physics.steklov import HarmonicModes

MOST_STEPS = 25
EDGE_MARGIN = 0.01
"""Sinks stay this far from the edge, in sheet spans. Nearer, one could fit a single probe."""
LONGEST_MOVE = 0.3
"""In sheet spans."""


@dataclass(frozen=True, eq=False)
class Sinks:
    positions: Points
    strengths: Floats
    """A row for each sink and a column for each pattern. A column sums to ∫g."""

    def __len__(self) -> int:
        return len(self.positions)


@dataclass(frozen=True, eq=False)
class SinkFit:
    sinks: Sinks
    posterior: Posterior

    @property
    def log_evidence(self) -> float:
        """With a prior against sinks far weaker than the rest, which fit noise near the edge."""
        strengths = np.abs(self.sinks.strengths).sum(axis=1)
        return self.posterior.log_evidence + float(np.log(strengths / strengths.mean()).sum())


class SinkModel:
    """The potentials that sinks give, in a sheet that is otherwise empty.

    Sinks fix the potential only up to a constant for each pattern, which takes its best value.
    """

    def __init__(self, case: Case, modes: HarmonicModes) -> None:
        self.case, self.modes = case, modes
        currents = [measurement.current for measurement in case.measurements]
        self.loads = modes.on_edge.T @ np.column_stack([modes.edge.load(g) for g in currents])
        self.totals = np.array([g.integral for g in currents])
        """∫g of each pattern."""
        values = [np.concatenate([g.starts, g.ends]) for g in currents]
        self._one_way = np.array([g.min() >= 0 or g.max() <= 0 for g in values])
        self._throughput = np.array(
            [np.diff(g.knots) @ np.abs(g.starts + g.ends) / 2 for g in currents]
        )
        self.at_probes = [modes.edge.at(m.arc) @ modes.on_edge for m in case.measurements]
        self._readings = readings(case)

    def net_loads(self, sinks: Sinks) -> Floats:
        """The mode amplitudes of g less the sinks, a column for each pattern."""
        return self.loads - self.modes.sample(sinks.positions).values.T @ sinks.strengths

    def potentials(self, sinks: Sinks, noise: Noise) -> Floats:
        """The mode amplitudes of the edge potential, a column for each pattern."""
        amplitudes = self.modes.compliance[:, None] * self.net_loads(sinks)
        misfits = by_pattern(self.case, self._readings - self.probe(amplitudes))
        weights = by_pattern(self.case, noise.deviation**-2)
        levels = [np.average(r, weights=w) for r, w in zip(misfits, weights, strict=True)]
        amplitudes[0] = np.array(levels) / self.modes.on_edge[0, 0]
        return amplitudes

    def probe(self, amplitudes: Floats) -> Floats:
        """From a column of mode amplitudes for each pattern to the values at all the probes."""
        return np.concatenate([p @ a for p, a in zip(self.at_probes, amplitudes.T, strict=True)])

    def responses(self, loads: Floats, strengths: Floats, noise: Noise) -> Floats:
        """The change of the whitened residuals for each row of `loads`, drained at `strengths`."""
        columns = []
        weights = by_pattern(self.case, noise.deviation**-2)
        for probes, q, w in zip(self.at_probes, strengths.T, weights, strict=True):
            change = -(probes @ (loads * self.modes.compliance).T) * q
            columns.append(change - w @ change / w.sum())
        return noise.whiten(np.vstack(columns))

    def fit(self, start: Sinks, noise: Noise) -> SinkFit | None:
        """The best sinks near `start`, or None if that is no place for them."""
        count, span = len(start), self.case.sheet.span
        exchanges = helmert(count)  # the changes of strength that keep the sum

        def sinks_at(parameters: Floats) -> Sinks:
            shares = parameters[2 * count :].reshape(count - 1, len(self.totals))
            return Sinks(
                parameters[: 2 * count].reshape(-1, 2), self.totals / count + exchanges.T @ shares
            )

        def residuals_at(parameters: Floats) -> Floats | None:
            sinks = sinks_at(parameters)
            if not self._allowed(sinks):
                return None
            return noise.whiten(self.probe(self.potentials(sinks, noise)) - self._readings)

        def posterior_at(parameters: Floats, residuals: Floats) -> Posterior:
            sinks = sinks_at(parameters)
            samples = self.modes.sample(sinks.positions)
            patterns = len(self.totals)
            loads = [
                samples.gradients.reshape(2 * count, -1),
                np.repeat(exchanges @ samples.values, patterns, 0),
            ]
            strengths = [
                np.repeat(sinks.strengths, 2, 0),
                np.tile(np.eye(patterns), (count - 1, 1)),
            ]
            jacobian = self.responses(np.vstack(loads), np.vstack(strengths), noise)
            return Posterior(parameters, residuals, jacobian, prior, noise.smooth)

        shares = np.tile(self._throughput / count, count - 1)
        prior = Prior(
            np.concatenate([np.full(2 * count, np.nan), np.zeros_like(shares)]),
            np.concatenate([np.full(2 * count, span / np.sqrt(2 * np.pi)), shares]),
        )
        scales = np.concatenate([np.full(2 * count, LONGEST_MOVE * span), shares])
        parameters = np.concatenate(
            [start.positions.ravel(), (exchanges @ start.strengths).ravel()]
        )
        if (residuals := residuals_at(parameters)) is None:
            return None
        point, steps = posterior_at(parameters, residuals), TrustedSteps(longest=1.0)
        for _ in range(MOST_STEPS):
            if promised_fall(point) < SETTLED or not (
                step := steps.step(point, scales, residuals_at)
            ):
                break
            fall = point.cost(point.parameters, point.residuals) - point.cost(*step)
            point = posterior_at(*step)
            if fall < SETTLED:
                break
        return SinkFit(sinks_at(point.parameters), point)

    def _allowed(self, sinks: Sinks) -> bool:
        """Inside the sheet; and draining, wherever g has one sign and so the potential has too."""
        sheet = self.case.sheet
        draining = (sinks.strengths * self.totals)[:, self._one_way] > 0
        return bool(
            draining.all() and sheet.clearance(sinks.positions).min() > EDGE_MARGIN * sheet.span
        )
