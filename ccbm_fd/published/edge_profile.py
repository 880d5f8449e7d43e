"""Counts contacts from the dips that they leave in the potential along the edge."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.data.case import Case, Measurement
from ccbm_fd.geometry.polygons import cross
from ccbm_fd.geometry.profile import EdgeProfile
from ccbm_fd.geometry.sheet import Sheet

SPACING = 0.002
"""Between samples of the profile. This and the two lengths below are in sheet sizes."""
SMOOTHING = 0.04
"""Narrower than the dip of any contact that keeps clear of the edge."""
CLUSTER_GAP = 0.15
"""Two normals that both pass this close to a contact point at that contact."""
LEAST_DIP = 0.01
"""As a share of the profile's range. A shallower dip is a ripple, even in exact data."""
NOISE_MARGIN = 4
"""Standard deviations of the smoothed noise that a dip must exceed."""
LEAST_SINE = 0.5
"""Normals that meet at under 30 degrees place their crossing poorly."""


def crossing_clusters(case: Case) -> Points:
    """A point for each contact at which inward normals from the minima of f cross.

    Normals of two different contacts cross too. But a contact makes its dips on the nearest edges,
    so crossings are taken nearest first, and each dip serves only one.
    """
    sheet = case.sheet
    contacts = np.empty((0, 2))
    for measurement in case.measurements:
        dips = _dips(sheet, measurement)
        starts, normals = sheet.point_at(dips), sheet.inward_normal_at(dips)
        free = np.ones(len(dips), bool)
        for _, pair, point in sorted(_crossings(sheet, starts, normals), key=lambda each: each[0]):
            if free[pair].all():
                free[pair] = False
                misses = np.abs(cross(normals[pair], contacts[:, None] - starts[pair]))
                if not (misses < CLUSTER_GAP * sheet.size).all(axis=1).any():
                    contacts = np.vstack([contacts, point])
    return contacts


def _dips(sheet: Sheet, measurement: Measurement) -> Floats:
    """The arc lengths of the clear minima of f on the outer edge."""
    readings = measurement.mean[sheet.loop_of(measurement.arc) == 0]
    if len(readings) < 3:
        return np.empty(0)
    length = sheet.loop_starts[1]
    arc = np.linspace(0, length, round(length / (SPACING * sheet.size)), endpoint=False)
    profile = EdgeProfile.through(sheet, measurement.arc, measurement.mean)(arc)
    smooth = gaussian_filter1d(profile, SMOOTHING / SPACING, mode="wrap")
    # For white noise of deviation s, the median size of a second difference is 0.674 √6 s, and
    # a Gaussian of width w averages 2√π w of the edge.
    noise = np.median(np.abs(np.diff(readings, 2))) / (0.674 * np.sqrt(6))
    averaged = max(1.0, 2 * np.sqrt(np.pi) * SMOOTHING * sheet.size * len(readings) / length)
    least = max(LEAST_DIP * np.ptp(smooth), NOISE_MARGIN * noise / np.sqrt(averaged))
    top = smooth.argmax()  # cut the loop open where it cannot split a dip
    found, _ = find_peaks(-np.roll(smooth, -top), prominence=least)
    return arc[(found + top) % len(arc)]


def _crossings(
    sheet: Sheet, starts: Points, normals: Points
) -> Iterator[tuple[float, list[int], Floats]]:
    """Of each two normals that cross in the sheet: their total length, which two, and where."""
    for first, second in combinations(range(len(starts)), 2):
        sine, offset = cross(normals[first], normals[second]), starts[second] - starts[first]
        if abs(sine) >= LEAST_SINE:
            lengths = cross(offset, normals[[second, first]]) / sine
            point = starts[first] + lengths[0] * normals[first]
            if lengths.min() > 0 and sheet.contains(point[None])[0]:
                yield lengths.sum(), [first, second], point
