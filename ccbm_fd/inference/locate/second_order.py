"""The second-order topological indicator of the CCBM cost, and the choice of β."""

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.physics.steklov import HarmonicModes

CLEAR_SIGNAL = 4.0
"""A mode counts as measured when it stands this many standard deviations above the noise."""


class SecondOrderIndicator:
    """How much the best point sink at each vertex would change J = ∫ u_i².

    With G the Green's function of the state at μ = 0 and H(ξ) = ‖Im G_ξ‖², a sink of strength q
    gives J - q v_i(ξ) + q² H(ξ). The best one changes J by -v_i² / 4H, at q = v_i / 2H.
    """

    def __init__(self, modes: HarmonicModes, beta: float) -> None:
        self._beta = beta
        self._response = 1 / (modes.eigenvalues + 1j * beta)
        greens = modes.on_vertices * self._response.imag
        self._weighted_greens = greens @ modes.overlaps
        self._h = (self._weighted_greens * greens).sum(axis=1)

    def __call__(self, loads: Floats, potentials: Floats) -> Floats:
        """The indicator, summed over patterns; zero where only a source would help.

        Both arguments hold mode amplitudes, a column for each pattern: `loads` those of g less the
        sinks found so far, and `potentials` those of f.
        """
        u_i = (self._response[:, None] * (loads + 1j * self._beta * potentials)).imag
        v_i = 2 * self._weighted_greens @ u_i
        return -(np.maximum(v_i, 0) ** 2).sum(axis=1) / (4 * self._h)


def choose_beta(modes: HarmonicModes, signal: Floats, noise: Floats) -> float:
    """The β at which J is most sensitive to the finest mode that the data still hold.

    J weights a misfit in the mode with eigenvalue λ by β²λ / (λ² + β²)², which peaks at λ = β/√3.
    `signal` is the contacts' share of each mode's amplitude, and `noise` its standard deviation.
    """
    measured = np.flatnonzero((np.abs(signal) > CLEAR_SIGNAL * noise).any(axis=1))
    return float(np.sqrt(3) * modes.eigenvalues[measured.max(initial=1)])
