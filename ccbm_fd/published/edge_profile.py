"""Counts contacts from the dips that they leave in the potential along the edge."""

from itertools import combinations

import numpy as np
from scipy.cluster.hierarchy import fclusterdata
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
"""Crossings closer than this point at the same contact."""
LEAST_DIP = 0.01
"""As a share of the profile's range. A shallower dip is a ripple, even in exact data."""
NOISE_MARGIN = 4
"""Standard deviations of the smoothed noise that a dip must exceed."""
LEAST_SINE = 0.5
"""Normals that meet at under 30 degrees place their crossing poorly."""


def crossing_clusters(case: Case) -> Points:
    """The centre of each cluster of crossings of the inward normals at the minima of f."""
    sheet = case.sheet
    crossings = np.vstack([_crossings(sheet, _dips(sheet, m)) for m in case.measurements])
    if len(crossings) < 2:
        return crossings
    labels = fclusterdata(crossings, CLUSTER_GAP * sheet.size, criterion="distance")
    return np.array([crossings[labels == label].mean(axis=0) for label in np.unique(labels)])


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


def _crossings(sheet: Sheet, dips: Floats) -> Points:
    crossings = []
    rays = zip(sheet.point_at(dips), sheet.inward_normal_at(dips), strict=True)
    for (start, normal), (other_start, other_normal) in combinations(rays, 2):
        sine, offset = cross(normal, other_normal), other_start - start
        if abs(sine) >= LEAST_SINE:
            along, other_along = cross(offset, other_normal) / sine, cross(offset, normal) / sine
            if along > 0 and other_along > 0:
                crossings.append(start + along * normal)
    points = np.reshape(crossings, (-1, 2))
    return points[sheet.contains(points)]
