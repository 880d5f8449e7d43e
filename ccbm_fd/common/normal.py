"""Quantiles of the standard normal distribution."""

from statistics import NormalDist

Z95 = NormalDist().inv_cdf(0.975)
"""Half of a 95% interval, in standard deviations."""
MEDIAN_DEVIATION = NormalDist().inv_cdf(0.75)
"""The median absolute deviation, in standard deviations."""
