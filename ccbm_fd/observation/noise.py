"""The noise of the readings: stated, from repeats, or from the roughness of one sweep."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import dct, idct

from ccbm_fd.common.arrays import Floats, Indices, Mask
from ccbm_fd.data.case import Case, Measurement

ADDITIVE_SHARES = (0.0, 0.1, 0.5, 1.0)
"""The shares of the variance that may be independent of the reading, as an amplifier's is."""
ADDITIVE_EVIDENCE = 3.0
"""The gain in log likelihood that it takes to give up purely relative noise."""
SMALLEST_LEVEL = 1e-2
"""No reading is weighted as if it were below this share of its pattern's typical reading."""
SMOOTH_TERMS = 48
"""The cosine terms along the edge, of each pattern, in which the errors of a model mostly lie."""
MESH_MARGIN = 5.0
"""The factor on the discretisation error in the finer terms."""
ROUNDING = 1e-8
"""The least relative error of any value, so that exact data have finite weights."""


@dataclass(frozen=True, eq=False)
class PatternNoise:
    relative: float
    """The relative standard deviation of one reading."""
    deviation: Floats
    """The standard deviation of the mean reading at each probe."""
    source: str
    freedom: float
    """The degrees of freedom behind the estimate."""


@dataclass(frozen=True, eq=False)
class Noise:
    """Arrays have a row for each probe of the first pattern, then of the second, and so on."""

    patterns: tuple[PatternNoise, ...]
    discretisation: Floats
    """The size of the model's own error at each probe."""

    @cached_property
    def measurement(self) -> Floats:
        return np.concatenate([pattern.deviation for pattern in self.patterns])

    @cached_property
    def deviation(self) -> Floats:
        """What a residual is divided by."""
        return np.hypot(self.measurement, self.discretisation)

    @cached_property
    def orders(self) -> Indices:
        """For each row of a whitened array, the number of half waves that its term makes."""
        return np.concatenate([np.arange(len(pattern.deviation)) for pattern in self.patterns])

    @property
    def smooth(self) -> Mask:
        return self.orders < SMOOTH_TERMS

    def whiten(self, values: Floats) -> Floats:
        """The cosine spectrum of `values` / `deviation`, pattern by pattern and column by column.

        The transform is orthogonal, so noise comes out independent and standard normal.
        """
        parts = self._split((values.T / self.deviation).T)
        spectrum = np.concatenate([dct(part, norm="ortho", axis=0) for part in parts])
        return (spectrum.T * self._trust).T

    def unwhiten(self, spectrum: Floats) -> Floats:
        parts = [idct(part, norm="ortho") for part in self._split(spectrum / self._trust)]
        return self.deviation * np.concatenate(parts)

    @cached_property
    def _trust(self) -> Floats:
        """The mesh's error swings within each cell, and differently on every mesh. Where it rivals
        the noise, the fine terms would prefer one layout to another for its mesh alone.
        """
        shares = [
            np.full(len(p), p.mean()) for p in self._split(self.discretisation / self.deviation)
        ]
        return np.where(self.smooth, 1.0, 1 / np.hypot(1, MESH_MARGIN * np.concatenate(shares)))

    def _split(self, values: Floats) -> list[Floats]:
        return np.split(values, np.flatnonzero(self.orders == 0)[1:])


def readings(case: Case) -> Floats:
    """The mean reading at the probes of each pattern in turn."""
    return np.concatenate([measurement.mean for measurement in case.measurements])


def typical_readings(case: Case) -> Floats:
    """For each probe, the mean size of its pattern's readings."""
    return np.concatenate([np.full(len(m.arc), np.abs(m.mean).mean()) for m in case.measurements])


def by_pattern(case: Case, values: Floats) -> list[Floats]:
    """Split values at all the probes into those of each pattern."""
    return np.split(values, np.cumsum([len(m.arc) for m in case.measurements])[:-1])


def estimate_noise(case: Case, fitted: Floats, discretisation: Floats | float = 0.0) -> Noise:
    """The noise about `fitted`, a model of the potentials at the probes that may still be rough.

    Relative noise is scaled by the model, not by the readings: weights that follow the readings
    favour those that fell low, and would bias a fit by twice the squared noise.
    """
    pairs = zip(case.measurements, by_pattern(case, fitted), strict=True)
    patterns = tuple(_pattern_noise(measurement, model) for measurement, model in pairs)
    return Noise(patterns, np.broadcast_to(discretisation, fitted.shape))


def _pattern_noise(measurement: Measurement, fitted: Floats) -> PatternNoise:
    typical = np.sqrt(np.mean(measurement.mean**2)) or 1.0
    squares = np.maximum(fitted**2, (SMALLEST_LEVEL * typical) ** 2)
    levels = [np.sqrt((1 - share) * squares + share * typical**2) for share in ADDITIVE_SHARES]
    if measurement.noise is not None:
        level, relative, source, freedom = levels[0], measurement.noise, "stated", np.inf
    else:
        weights = _scatter_freedom(measurement)
        # Repeats that agree exactly, or are very few, say less than the sweep itself does.
        repeated = weights.sum() >= len(fitted) / 2
        estimate = _scatter if repeated else _roughness
        relatives = np.maximum([estimate(measurement, fitted, lv) for lv in levels], ROUNDING)
        weights = weights if repeated else np.full(len(fitted), 0.5)
        likelihood = -np.log(relatives[:, None] * levels) @ weights
        likelihood[0] += ADDITIVE_EVIDENCE
        best = int(np.argmax(likelihood))
        level, relative = levels[best], float(relatives[best])
        source, freedom = "repeats" if repeated else "data", float(weights.sum())
    deviation = max(relative, ROUNDING) * level / np.sqrt(measurement.repeats)
    return PatternNoise(relative, deviation, source, freedom)


def _scatter_freedom(measurement: Measurement) -> Floats:
    potentials = measurement.potentials
    differ = (np.nanmax(potentials, axis=1) > np.nanmin(potentials, axis=1)).any()
    return (measurement.repeats - 1.0) * differ


def _scatter(measurement: Measurement, fitted: Floats, level: Floats) -> float:
    """The pooled standard deviation of the repeats about their own means."""
    departures = (measurement.potentials - measurement.mean[:, None]) / level[:, None]
    return float(np.sqrt(np.nansum(departures**2) / (measurement.repeats - 1).sum()))


def _roughness(measurement: Measurement, fitted: Floats, level: Floats) -> float:
    """The upper half of the residual's spectrum along the edge.

    White noise has the same power everywhere in it. Whatever is smooth, be it a missed contact or
    a drift of the instrument, lies in the lower half, and so is not taken for noise.
    """
    repeats = measurement.repeats
    spectrum = dct((measurement.mean - fitted) / level * np.sqrt(repeats), norm="ortho")
    return float(np.sqrt(np.mean(spectrum[len(spectrum) // 2 :] ** 2)))
