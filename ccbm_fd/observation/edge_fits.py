"""The readings beside a fit, as the findings hold them."""

from collections.abc import Sequence

from ccbm_fd.common.arrays import Floats
from ccbm_fd.data.case import Case
from ccbm_fd.data.findings import EdgeFit
from ccbm_fd.observation.noise import Noise


def edge_fits(case: Case, noise: Noise, fitted: Sequence[Floats | None]) -> tuple[EdgeFit, ...]:
    """`fitted` has an entry for each pattern, in the units of `case`."""
    return tuple(
        EdgeFit(m.name, m.arc, case.sheet.point_at(m.arc), m.mean, u, n.relative, n.source)
        for m, u, n in zip(case.measurements, fitted, noise.patterns, strict=True)
    )
