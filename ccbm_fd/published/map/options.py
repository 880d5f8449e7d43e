"""The options that decide a statistical map, and the scan points that they stand for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccbm_fd.common.arrays import Points
from ccbm_fd.common.errors import InputError
from ccbm_fd.common.mistakes import abridged, quoted
from ccbm_fd.data.options import NOISE_MODELS, RANGES, Range, choice_mistakes, range_mistakes
from ccbm_fd.geometry.sheet import Sheet

KERNELS = {
    "gaussian": lambda distance: np.exp(-(distance**2) / 2),
    "exponential": lambda distance: np.exp(-distance),
}
"""The correlation of the noise at two probes, by their distance in correlation lengths."""

CORRELATION_LENGTHS = Range(0, 1000)
MOST_SWEEP_LEVELS = 50
MOST_SCAN_POINTS = int(RANGES["scan"].high) ** 2


@dataclass(frozen=True, kw_only=True)
class MapOptions:
    """The arguments of `statistical_map` of the same names."""

    samples: int | None
    width: float
    noise: float | None
    noise_model: str
    correlation_length: float
    kernel: str
    sweep: Sequence[float]
    alpha: float
    seed: int
    beta: float
    resolution: int

    def mistakes(self) -> list[str]:
        ranged = {name: value for name, value in vars(self).items() if name in RANGES}
        mistakes = range_mistakes(ranged)
        unset = {name for name, value in vars(self).items() if value is None} - {"samples", "noise"}
        mistakes += [f"{name} cannot be None" for name in sorted(unset)]
        mistakes += choice_mistakes("noise_model", self.noise_model, NOISE_MODELS)
        mistakes += choice_mistakes("kernel", self.kernel, KERNELS)
        if self.correlation_length not in CORRELATION_LENGTHS:
            length = quoted(self.correlation_length)
            mistakes.append(f"correlation_length must be {CORRELATION_LENGTHS}, not {length}")
        levels = np.array(self.sweep, object)
        too_many = levels.size > MOST_SWEEP_LEVELS
        if levels.ndim != 1 or too_many or any(level not in RANGES["noise"] for level in levels):
            mistakes.append(
                f"sweep must list at most {MOST_SWEEP_LEVELS} noise levels, each "
                f"{RANGES['noise']}, not {quoted(self.sweep)}"
            )
        return mistakes


def scan_points(sheet: Sheet, scan: int | Points) -> tuple[Points, tuple[float, float] | None]:
    """The given points; or the centres, in the sheet, of a grid's cells, and the cells' size."""
    if not isinstance(scan, np.ndarray | list | tuple):
        if scan not in RANGES["scan"]:
            raise InputError(f"scan must be {RANGES['scan']}, or points, not {quoted(scan)}")
        dx, dy = np.ptp(sheet.bounds, axis=0) / scan
        x, y = np.meshgrid(*(np.arange(scan) + 0.5,) * 2)
        points = sheet.bounds[0] + np.column_stack([dx * x.ravel(), dy * y.ravel()])
        if not (inside := sheet.contains(points)).any():
            raise InputError(f"no point of a {scan} x {scan} scan lies in the sheet; raise scan")
        return points[inside], (float(dx), float(dy))
    try:
        points = np.array(scan, float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.shape[1:] != (2,) or not 0 < len(points) <= MOST_SCAN_POINTS:
        raise InputError(f"scan must hold from 1 to {MOST_SCAN_POINTS:,} points, as rows of x, y")
    if outside := np.flatnonzero(~sheet.contains(points)).tolist():
        raise InputError(*abridged([f"scan[{k}] is not inside the sheet" for k in outside]))
    return points, None
