"""From point sinks to the discs that would drain the same current."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.spatial.distance import cdist
from scipy.special import i0e, i1e

from ccbm_fd.common.arrays import Floats, Indices, Points
from ccbm_fd.inference.locate.sinks import SinkModel, Sinks
from ccbm_fd.observation.noise import Noise

TOUCHING = 1.1
"""Discs whose centres are nearer than this times the sum of their radii are taken as one."""
RADIUS_RANGE = (1e-3, 1.0)
"""In sheet spans. Outside it the data, or μ0, are wrong, and the nearer end is used."""


@dataclass(frozen=True, eq=False)
class Discs:
    centres: Points
    radii: Floats
    members: Indices
    """For each sink, the disc that it went into."""


def discs_of(model: SinkModel, sinks: Sinks, mu0: float, noise: Noise) -> Discs:
    """A disc for each sink. Those that overlap are one contact, and become one disc."""
    signs = np.sign(model.totals)  # the problem is linear, so the patterns add up to one
    edge = model.potentials(sinks, noise) @ signs
    span = model.case.sheet.span
    drains = np.maximum(sinks.strengths @ signs, 1e-6 * model.totals @ signs)
    members, centres, strengths = np.arange(len(sinks)), sinks.positions, drains
    while True:
        rims = model.ambient(centres, strengths, edge)[0]
        radii = np.array([
            bessel_radius(q, rim, mu0, model.case.conductance_ratio, span)
            for q, rim in zip(strengths, rims, strict=True)
        ])  # fmt: skip
        apart = cdist(centres, centres) + np.diag(np.full(len(centres), np.inf))
        touching = apart < TOUCHING * (radii + radii[:, None])
        if not touching.any():
            return Discs(centres, radii, members)
        # The nearest pair only: two sinks in one place get radii that would swallow all others.
        kept, merged = divmod(np.where(touching, apart, np.inf).argmin(), len(centres))
        members = np.unique(np.where(members == merged, kept, members), return_inverse=True)[1]
        weights = (members == np.arange(len(centres) - 1)[:, None]) * drains
        strengths = weights.sum(axis=1)
        centres = weights @ sinks.positions / strengths[:, None]


def bessel_radius(drain: float, rim: float, mu0: float, conductance: float, span: float) -> float:
    """The r at which q = 2π κ k r I1(kr) / I0(kr) · ū, with k = √(μ0 / κ).

    The mean potential on the rim is ū = `rim` + q ln(r) / 2π.
    """

    def excess(log_radius: float) -> float:
        kr = np.sqrt(mu0 / conductance) * np.exp(log_radius)
        return float(2 * np.pi * rim / drain + log_radius - i0e(kr) / (conductance * kr * i1e(kr)))

    low, high = np.log(span * np.array(RADIUS_RANGE))
    if excess(low) * excess(high) > 0:
        return float(np.exp(low if excess(low) > 0 else high))
    return float(np.exp(brentq(excess, low, high)))
