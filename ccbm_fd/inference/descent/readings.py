"""The readings as the descent uses them, and changes of them that are as large as their noise."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.fft import idct
from scipy.interpolate import make_lsq_spline

from ccbm_fd.common.arrays import Floats
from ccbm_fd.observation.noise import FINEST_READING
from ccbm_fd.observation.observation import Observation

PIECES = (24, 32, 48, 64, 96)
"""Of the cubic splines that may stand for a pattern's readings."""
PRICE = 3.0
"""What one more piece must gain, in χ². Pure noise gains 1."""
NOISY = 3 * FINEST_READING
"""The relative noise below which the readings are left as they are."""
SMOOTH_WAVES = 16
"""The cosine terms along the edge that carry most of what contacts do."""


class Smoother:
    """Takes out of f the noise that is finer than anything that the readings show of the contacts.

    Its share of J depends on the cells along the edge, and would outweigh a contact. The spline
    runs through the departures from a model, which supplies the kinks at corners and pads.
    """

    def __init__(self, observation: Observation, model: Floats) -> None:
        self._models = observation.split(model)
        noises = observation.estimate_noise(model).patterns
        departures = observation.split(observation.measured - model)
        self._filters = [
            _best_filter(departure, noise.deviation) if noise.relative > NOISY else np.copy
            for departure, noise in zip(departures, noises, strict=True)
        ]
        self.acts = any(smooth is not np.copy for smooth in self._filters)

    def __call__(self, readings: list[Floats]) -> list[Floats]:
        rows = zip(readings, self._models, self._filters, strict=True)
        return [model + smooth(values - model) for values, model, smooth in rows]


def disturbances(observation: Observation, model: Floats, floor: float) -> tuple[Floats, Floats]:
    """A draw of the noise; and one of its smooth part, with a relative error `floor` besides."""
    noise = observation.estimate_noise(model)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], len(model))
    smooth = []
    for deviation, typical, own in zip(
        *map(observation.split, (noise.deviation, observation.typical, signs)), strict=True
    ):
        waves = idct(own[:SMOOTH_WAVES], n=len(own), norm="ortho")
        smooth.append(np.hypot(deviation, floor * typical / np.sqrt(np.mean(waves**2))) * waves)
    return noise.deviation * signs, np.concatenate(smooth)


def _best_filter(values: Floats, deviation: Floats) -> Callable[[Floats], Floats]:
    costs: dict[Callable[[Floats], Floats], float] = {np.copy: PRICE * len(values)}
    for pieces in (count for count in PIECES if 2 * count <= len(values)):
        spline = partial(_spline, pieces)
        costs[spline] = np.sum(((spline(values) - values) / deviation) ** 2) + PRICE * pieces
    return min(costs, key=costs.__getitem__)


def _spline(pieces: int, values: Floats) -> Floats:
    places = np.linspace(0, 1, len(values))
    knots = np.pad(np.linspace(0, 1, pieces + 1), 3, mode="edge")
    return make_lsq_spline(places, values, knots)(places)
