"""The published test: intervals for the means at the scan points, and the zones that they give."""

import numpy as np
from scipy.special import ndtri, stdtrit

from ccbm_fd.common.arrays import Floats, as_floats
from ccbm_fd.common.errors import InputError
from ccbm_fd.common.mistakes import quoted
from ccbm_fd.data.map_findings import ScanStatistics
from ccbm_fd.data.options import RANGES

FEW_SAMPLES = 30
"""Below this, the published normal quantile is over 4% too small, and Student's t takes over."""


def confidence_zone(samples: Floats, alpha: float = 0.05) -> ScanStatistics:
    """Test at each scan point whether the mean of the samples is negative.

    The intervals use the normal quantile, as the paper does, or Student's for under 30 samples.

    Args:
        samples: A row for each sample and a column for each point, as `gaussian_scan` gives them.
        alpha: Each interval has the level 1 - `alpha`.

    Returns:
        For each point the `mean`, the `lower` and `upper` ends of its interval, and whether it lies
        in the `confidence_zone` and in the `red_zone`.

    Raises:
        InputError: For fewer than two samples, numbers that are not finite, or a wrong `alpha`.
    """
    if alpha not in RANGES["alpha"]:
        raise InputError(f"alpha must be {RANGES['alpha']}, not {quoted(alpha)}")
    table = as_floats(samples)
    if table.ndim != 2 or len(table) < 2 or not table.size or not np.isfinite(table).all():
        raise InputError(
            "samples must hold finite numbers, in a row for each of at least two samples and a "
            "column for each point"
        )
    return scan_statistics(table.mean(axis=0), table.std(axis=0, ddof=1), len(table), alpha)


def scan_statistics(
    mean: Floats,
    std: Floats,
    count: int,
    alpha: float,
    *,
    bias: Floats | float = 0.0,
    student: bool = False,
) -> ScanStatistics:
    """The same test from the moments of `count` samples, with `bias` taken off their mean."""
    student |= count < FEW_SAMPLES
    return ScanStatistics(
        noise=None,
        samples=count,
        critical_value=-float(stdtrit(count - 1, alpha / 2) if student else ndtri(alpha / 2)),
        mean=mean - bias,
        std=std,
        bias=bias + np.zeros_like(mean),
    )
