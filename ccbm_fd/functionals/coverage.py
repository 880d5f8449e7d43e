"""What must be assumed about f where there are no probes."""

from collections.abc import Iterator

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.mistakes import quoted
from ccbm_fd.data.case import Case, Measurement
from ccbm_fd.geometry.sheet import Sheet

WIDEST_HARMLESS_GAP = 0.05
"""In sheet sizes. With f'' near 2 f, a straight line across it errs by under 0.1% of f."""
UNUSUAL_GAP = 3.0
"""In median gaps. Between probes that are farther apart, the edge counts as not measured."""


def measured_spans(sheet: Sheet, probes: Floats) -> Floats:
    """The stretches between neighbouring probes that are not unusually far apart."""
    gaps = sheet.gaps(probes)
    close = gaps <= max(WIDEST_HARMLESS_GAP * sheet.size, UNUSUAL_GAP * float(np.median(gaps)))
    return sheet.unwrapped(probes[close], gaps[close])


def edge_assumptions(case: Case) -> tuple[str, ...]:
    """Warnings for a method that needs f on the whole edge, if probes are sparse or missing."""
    return tuple(
        f"measurement {quoted(measurement.name)}: this method needs the potential on the whole "
        f"edge, so it was taken {assumption}"
        for measurement in case.measurements
        for assumption in _assumptions(case.sheet, measurement, bool(len(case.pads)))
    )


def _assumptions(sheet: Sheet, measurement: Measurement, modelled: bool) -> Iterator[str]:
    widest = sheet.gaps(measurement.arc).max()
    course = "to bend as in the sheet model" if modelled else "to be linear"
    if widest > WIDEST_HARMLESS_GAP * sheet.size:
        yield (
            f"{course} between the {len(measurement.arc)} probes; the widest gap is "
            f"{widest / sheet.perimeter:.0%} of the edge"
        )
    unprobed = len(sheet.loops) - len(np.unique(sheet.loop_of(measurement.arc)))
    if unprobed and not modelled:
        yield f"to equal the mean reading on the {unprobed} of the edge's loops with no probe"
