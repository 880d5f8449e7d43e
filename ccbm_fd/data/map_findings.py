"""What the statistical map finds, as plain data in the case's own units."""

from dataclasses import dataclass, field

import numpy as np

from ccbm_fd.common.arrays import Floats, Indices, Mask, Points
from ccbm_fd.data.findings import Estimate, Findings, TopologicalGradient
from ccbm_fd.geometry.polygons import circle

RED_ZONE_MARGIN = 0.05
"""The published red zone lies within this share of the lowest mean."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ScanStatistics:
    """Statistics of ``P = ∫ δJ exp(-|x - p|² / width²) dx``, at each scan point p."""

    noise: float | None
    """The level of the synthetic noise; None when the samples are measured repeats."""
    samples: int
    """The number of samples."""
    critical_value: float
    """The interval is mean ± critical_value x std / √samples."""
    mean: Floats
    """The mean of P over the samples, less `bias`."""
    std: Floats
    """The standard deviation of one sample, and not of the mean."""
    bias: Floats
    """The quadratic bias that was taken off the plain sample mean to give `mean`."""

    @property
    def lower(self) -> Floats:
        """The lower end of each interval."""
        return self.mean - self._half_width

    @property
    def upper(self) -> Floats:
        """The upper end of each interval."""
        return self.mean + self._half_width

    @property
    def confidence_zone(self) -> Mask:
        """The points that the test flags: their whole interval is negative."""
        return self.upper < 0

    @property
    def red_zone(self) -> Mask:
        """The flagged points whose mean is within 5% of the lowest."""
        return self.confidence_zone & (self.mean <= (1 - RED_ZONE_MARGIN) * self.mean.min())

    @property
    def flagged_share(self) -> float:
        """The share of the scan points that lie in the `confidence_zone`."""
        return float(self.confidence_zone.mean())

    @property
    def _half_width(self) -> Floats:
        return self.critical_value * self.std / np.sqrt(self.samples)


@dataclass(frozen=True, eq=False)
class Convergence:
    """How far the mean of n samples lies from the map of the unperturbed data.

    Each error is a root mean square over the scan points and over all disjoint batches of n.
    """

    samples: Indices
    """The sizes n of the batches: 1, 2, 4, ..."""
    error: Floats
    """The distance for each n, once the bias is taken off."""
    uncorrected_error: Floats
    """The same with the quadratic bias left in: it levels off."""
    slope: float
    """The slope of log `error` against log `samples`; -0.5 in theory."""


@dataclass(frozen=True, eq=False)
class Place:
    """Where the second-order expansion puts a contact."""

    centre: Floats
    """The estimate of the contact's centroid."""
    covariance: Floats
    """The 2 x 2 covariance of `centre`, from the noise and from the contact's unknown extent."""
    share: float
    """The share of the current that it drains."""

    def zone(self, alpha: float = 0.05) -> Points:
        """The outline of the ellipse that holds the centroid with the probability 1 - `alpha`."""
        variances, axes = np.linalg.eigh(self.covariance)
        unit = circle(np.zeros(2), 1.0, 96)
        return self.centre + (unit * np.sqrt(-2 * np.log(alpha) * np.abs(variances))) @ axes.T


@dataclass(frozen=True, eq=False, kw_only=True)
class MapFindings(Findings, ScanStatistics):
    """The statistical map. `x`, `y` and the statistics are flat, over scan points in the sheet."""

    x: Floats
    """The first coordinate of each scan point."""
    y: Floats
    """The second coordinate."""
    spacing: tuple[float, float] | None
    """The steps in x and y of the grid whose cell centres were scanned; None for given points."""
    width: float
    """The width of the Gaussians."""
    alpha: float
    """The intervals have the level 1 - `alpha`."""
    family_wise: bool
    """Whether the intervals hold at all scan points at once, and not just at each."""
    source: str
    """Where the samples came from: "repeats" or "synthetic"."""
    functional: str
    """The name of the cost."""
    topological_gradient: TopologicalGradient
    """The lowest δJ of the mean readings, and where it is."""
    convergence: Convergence | None = None
    """None for measured repeats, without noise, and with too few samples."""
    sweep: tuple[ScanStatistics, ...] = ()
    """The map again at each further level of synthetic noise."""
    projections: dict[str, Estimate] = field(default_factory=dict)
    """∫ δJ φ for each of the user's test functions φ, with its 1 - alpha interval."""
    places: tuple[Place, ...] = ()
    """The contacts' places, by falling share of the current; none if they were not looked for."""
