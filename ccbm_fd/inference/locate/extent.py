"""What point sinks miss of contacts that have a size and a shape.

A contact drains most on the side where the potential is higher, which adds a dipole to its sink.
One that is not round adds a quadrupole. Both are drawn at random, as neither shape is known.
"""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import i0e, i1e

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.inference.locate.sinks import SinkModel, Sinks

ELONGATION = 0.2
"""The standard deviation of (a² - b²) / 4ab, for half axes a and b. It is 0.2 at a = 1.5 b."""
DIPOLE_DOUBT = 0.4
"""The share by which the dipole of a contact differs from that of a disc."""
LOPSIDEDNESS = 0.04
"""In radii: how far an ideal contact without a centre of symmetry drains from its centroid."""
DEPTHS = np.geomspace(1e-3, 1e4, 300)
"""Radii, in transfer lengths, between which the relations of a disc are interpolated."""
RING = np.exp(2j * np.pi * np.arange(8) / 8)


class Extent:
    """One contact at each of `sinks`. `edge` has the mode amplitudes of each pattern's potential.

    With `mu0` the radii follow from the currents. Without it each is drawn between that of an ideal
    contact and the largest that there is room for.
    """

    def __init__(self, model: SinkModel, sinks: Sinks, edge: Floats, mu0: float | None) -> None:
        self._model, self._sinks, centres = model, sinks, sinks.positions
        patterns = zip(sinks.strengths.T, edge.T, strict=True)
        fields = np.array([model.ambient(centres, *pattern)[1] for pattern in patterns])
        self._fields = (fields @ [1, 1j]).T
        signs = np.sign(model.totals)
        drains = np.maximum(sinks.strengths @ signs, 1e-6 * model.totals @ signs)
        self._log_ideal = -2 * np.pi * model.ambient(centres, drains, edge @ signs)[0] / drains
        apart = cdist(centres, centres) + np.diag(np.full(len(centres), np.inf))
        room = np.minimum(model.case.sheet.clearance(centres), apart.min(axis=1) / 2).clip(0)
        ratio = model.case.conductance_ratio
        # The logarithm of a disc's radius over that of the ideal one that drains as much.
        self._log_excess = i0e(DEPTHS) / (ratio * DEPTHS * i1e(DEPTHS))
        self._limits = np.exp(np.minimum(self._log_ideal, 0)), room
        if mu0 is not None:
            radii = np.log(DEPTHS / np.sqrt(mu0 / ratio))
            known = np.exp(np.interp(self._log_ideal, radii - self._log_excess, radii))
            self._limits = known, known
        self._room = room

    def draw(self, random: np.random.Generator) -> Floats:
        """The change of all the readings that one random size and shape for each contact makes."""
        model, sinks = self._model, self._sinks
        low, high = np.minimum(self._limits, self._room)
        radii = random.uniform(low, high).clip(np.finfo(float).tiny)
        skews, offsets, stretches = random.standard_normal((3, len(sinks), 2)) @ [1, 1j]
        induced = (2 * np.pi * radii * (1 + DIPOLE_DOUBT * skews))[:, None] * self._fields
        own = LOPSIDEDNESS * offsets[:, None] * sinks.strengths
        dipoles = (radii * self._polarisability(radii))[:, None] * (induced + own)
        slopes = model.modes.sample(sinks.positions).gradients
        loads = slopes[:, 0].T @ dipoles.real + slopes[:, 1].T @ dipoles.imag
        rings = (sinks.positions @ [1, 1j])[:, None] + radii[:, None] * RING
        weights = 2 * ELONGATION * (stretches[:, None] * RING**2).real / len(RING)
        on_rings = model.modes.sample(_points(rings)).values.reshape(*rings.shape, -1)
        loads += np.einsum("jr,jrk->kj", weights, on_rings) @ sinks.strengths
        return -model.probe(model.modes.compliance[:, None] * loads)

    def _polarisability(self, radii: Floats) -> Floats:
        """The dipole of a disc in a uniform field, over that of an ideal disc."""
        excess = np.log(radii) - self._log_ideal
        depths = np.interp(-excess, -self._log_excess, DEPTHS)
        admittance = self._model.case.conductance_ratio * (depths * i0e(depths) / i1e(depths) - 1)
        return (admittance - 1) / (admittance + 1)


def _points(numbers: np.ndarray) -> Points:
    return np.column_stack([numbers.real.ravel(), numbers.imag.ravel()])
