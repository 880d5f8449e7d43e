"""Whether what a fit leaves over could be noise."""

import numpy as np
from scipy.special import fdtri

from ccbm_fd.common.arrays import Floats
from ccbm_fd.data.case import Case
from ccbm_fd.observation.noise import Noise, readings, typical_readings

FALSE_ALARMS = 0.005
"""How often pure noise fails any of the tests."""
FINEST_READING = 1e-4
"""No instrument is calibrated better than this share of its reading, so a smaller misfit passes."""
STATED_SLACK = 1.1
"""A stated noise level is a round figure."""
BANDS = (8, 16, 32, 64)
"""The smoothest so many terms of the residual are tested together."""


def inconsistency(case: Case, noise: Noise, fitted: Floats, freedom: float) -> str | None:
    """A warning if the residuals are too large or too structured for the noise.

    `freedom` is the number of readings less that of the fitted parameters.
    """
    spectrum = noise.whiten(fitted - readings(case))
    if all(pattern.source == "stated" for pattern in noise.patterns):
        spectrum = spectrum / STATED_SLACK
    # The model's own error may be smooth, and so all fall in the band that is tested.
    error = np.hypot(noise.discretisation, FINEST_READING * typical_readings(case))
    allowance = np.linalg.norm(error / noise.deviation)
    noise_freedom = min(sum(pattern.freedom for pattern in noise.patterns), 1e6)
    level = FALSE_ALARMS / (len(BANDS) + 2)

    def excessive(terms: Floats, count: float, chance: float) -> bool:
        limit = np.sqrt(count * fdtri(count, noise_freedom, 1 - chance))
        return bool(np.linalg.norm(terms) > limit + allowance)

    bands = [spectrum[noise.orders < band] for band in BANDS]
    structured = any(excessive(band, len(band), level) for band in bands) or excessive(
        np.abs(spectrum).max(keepdims=True), 1, level / len(spectrum)
    )
    if not structured and not excessive(spectrum, freedom, level):
        return None
    ratio = np.sqrt(np.sum(((fitted - readings(case)) / noise.deviation) ** 2) / freedom)
    fault = "form a pattern along the edge that noise would not" if structured else "are too large"
    return (
        f"The result does not explain the data: the residuals {fault} "
        f"({ratio:.2g} times the noise). "
        "Check mu0, the currents, the stated noise, and the probes for drift; the outlines and "
        "their intervals may be wrong."
    )
