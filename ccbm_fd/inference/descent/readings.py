"""The readings as the descent gives them to a functional, and draws of their errors."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.fft import idct
from scipy.interpolate import make_lsq_spline
from scipy.linalg import hadamard

from ccbm_fd.common.arrays import Floats
from ccbm_fd.functionals.case_problem import CaseProblem
from ccbm_fd.functionals.modelled_edge import ModelledEdge
from ccbm_fd.observation.noise import FINEST_READING
from ccbm_fd.observation.observation import Observation

PIECES = (12, 16, 24, 32, 48, 64, 96)
"""Of the cubic splines that may stand for a pattern's readings."""
PIECE_GAIN = 3.0
"""What one more piece must gain, in χ². Pure noise gains 1."""
NOISY = 3 * FINEST_READING
"""The relative noise below which the readings are left as they are."""
SMOOTH_WAVES = 16
"""The cosine terms along the edge that carry most of what contacts do."""
DRAWS = 4


class EdgeData:
    """f along the edge: the sheet model's, and the readings' departures from it.

    The model supplies the kinks at corners and pads. The departures are smoothed, as the share of
    the finest noise in J depends on the cells along the edge, and would outweigh a contact.
    """

    def __init__(self, observation: Observation, edges: Sequence[ModelledEdge]) -> None:
        self.observation, self.edges = observation, edges
        self._modelled = np.concatenate([edge.readings for edge in edges])
        self._noise = observation.estimate_noise(self._modelled)
        departures = observation.split(observation.measured - self._modelled)
        self._filters = [
            _best_filter(departure, noise.deviation) if noise.relative > NOISY else np.copy
            for departure, noise in zip(departures, self._noise.patterns, strict=True)
        ]

    def give(self, cost: CaseProblem, error: Floats | float = 0.0) -> None:
        """Hand the readings to a problem that has these `edges`, with an `error` added."""
        readings, split = self.observation.measured + error, self.observation.split
        rows = zip(self.edges, self._filters, split(readings - self._modelled), strict=True)
        cost.measure(split(readings), [edge.readings + smooth(part) for edge, smooth, part in rows])

    def errors(self, floor: float) -> Floats:
        """Draws of the noise, of its smooth part, and of a smooth relative error `floor`.

        Their signs are orthogonal, so that the draws' cross terms in J mostly cancel.
        """
        observation, deviation = self.observation, self._noise.deviation
        signs = np.random.default_rng(0).choice([-1.0, 1.0], len(deviation))
        signs = signs * hadamard(DRAWS)[:, np.arange(len(signs)) % DRAWS]
        parts = [part.T for part in observation.split(signs.T)]
        waves = np.hstack([idct(p[:, :SMOOTH_WAVES], n=p.shape[1], norm="ortho") for p in parts])
        mesh_error = floor * observation.typical * waves / np.sqrt(np.mean(waves**2))
        return np.array([deviation * signs, deviation * waves, mesh_error])

    @property
    def smooth_terms(self) -> int:
        return sum(min(len(edge.readings), SMOOTH_WAVES) for edge in self.edges)


def _best_filter(values: Floats, deviation: Floats) -> Callable[[Floats], Floats]:
    costs: dict[Callable[[Floats], Floats], float] = {np.copy: PIECE_GAIN * len(values)}
    for pieces in (count for count in PIECES if 2 * count <= len(values)):
        spline = partial(_spline, pieces)
        costs[spline] = np.sum(((spline(values) - values) / deviation) ** 2) + PIECE_GAIN * pieces
    return min(costs, key=costs.__getitem__)


def _spline(pieces: int, values: Floats) -> Floats:
    places = np.linspace(0, 1, len(values))
    knots = np.pad(np.linspace(0, 1, pieces + 1), 3, mode="edge")
    return make_lsq_spline(places, values, knots)(places)
