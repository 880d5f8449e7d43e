"""The readings as the descent gives them to a functional, and draws of their errors."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.fft import idct
from scipy.interpolate import make_lsq_spline
from scipy.linalg import hadamard

from ccbm_fd.common.arrays import Floats
from ccbm_fd.data.case import Case
from ccbm_fd.geometry.profile import EdgeProfile
from ccbm_fd.observation import observe
from ccbm_fd.observation.noise import FINEST_READING
from ccbm_fd.observation.observation import Observation

PIECES = (12, 16, 24, 32, 48, 64, 96)
"""Of the cubic splines that may stand for a pattern's readings."""
PIECE_GAIN = 3.0
"""What one more piece must gain, in χ². Pure noise gains 1."""
NOISY = 3 * FINEST_READING
"""The relative noise below which the readings are left as they are."""
MODEL_POINTS = 400
"""Between probes that are sparser than so many along the edge, the sheet model fills in f."""
SMOOTH_WAVES = 16
"""The cosine terms along the edge that carry most of what contacts do."""
DRAWS = 4


def filled(case: Case) -> Case:
    """With further probes in the gaps. Their readings are only there to be replaced."""
    sheet, patterns = case.sheet, []
    spacing = sheet.perimeter / MODEL_POINTS
    grid = spacing * (np.arange(MODEL_POINTS) + 0.5)
    for each in case.measurements:
        taken = np.histogram(each.arc, MODEL_POINTS, (-spacing / 2, grid[-1]))[0]
        arc = np.union1d(each.arc, grid[np.convolve(taken, np.ones(3), "same") == 0])
        values = EdgeProfile.through(sheet, each.arc, each.mean)(arc)
        patterns.append(replace(each, arc=arc, potentials=values[:, None], lines=None))
    return replace(case, measurements=tuple(patterns))


def shifted(observation: Observation, change: Floats) -> Observation:
    """With `change` added to every repeat of each reading."""
    pairs = zip(observation.case.measurements, observation.split(change), strict=True)
    patterns = tuple(replace(m, potentials=m.potentials + part[:, None]) for m, part in pairs)
    return observe(replace(observation.case, measurements=patterns))


class EdgeData:
    """f along the edge: a `model` at the `filled` probes, and the readings' departures from it.

    The model supplies the kinks at corners and pads. The departures are smoothed, as the share of
    the finest noise in J depends on the cells along the edge, and would outweigh a contact.
    """

    def __init__(self, observation: Observation, dense: Observation, model: Floats) -> None:
        self.observation, self._sheet = observation, observation.case.sheet
        self._arcs = [
            (few.arc, all_.arc)
            for few, all_ in zip(observation.patterns, dense.patterns, strict=True)
        ]
        self._models = dense.split(model)
        self.at_probes = np.concatenate(
            [np.interp(*arcs, part) for arcs, part in zip(self._arcs, self._models, strict=True)]
        )
        self._noise = observation.estimate_noise(self.at_probes)
        departures = observation.split(observation.measured - self.at_probes)
        self._filters = [
            _best_filter(departure, noise.deviation) if noise.relative > NOISY else np.copy
            for departure, noise in zip(departures, self._noise.patterns, strict=True)
        ]

    def profiles(self, readings: Floats) -> list[EdgeProfile]:
        through = partial(EdgeProfile.through, self._sheet)
        departures = self.observation.split(readings - self.at_probes)
        rows = zip(self._arcs, self._models, self._filters, departures, strict=True)
        return [
            through(dense, model + through(probes, smooth(departure))(dense))
            for (probes, dense), model, smooth, departure in rows
        ]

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
        return sum(min(len(probes), SMOOTH_WAVES) for probes, _ in self._arcs)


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
