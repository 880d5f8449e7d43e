"""How well a set of outlines explains the readings."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.data.case import Case
from ccbm_fd.data.findings import Fit
from ccbm_fd.jobs.reconstruction.settings import Settings
from ccbm_fd.mesh.known_contacts import known_contacts_mesh
from ccbm_fd.observation.consistency import inconsistency
from ccbm_fd.observation.edge_fits import edge_fits
from ccbm_fd.observation.noise import Noise, by_pattern, estimate_noise, readings
from ccbm_fd.physics.sheet_model import Forward

JUDGING_RESOLUTION = 24
"""The error of P2 is then below the finest reading that the verdict believes."""


@dataclass(frozen=True, eq=False)
class Progress:
    """How the outlines were reached."""

    cost: str
    history: Floats
    stop_reason: str


def verdict(
    case: Case, noise: Noise, fitted: Floats, freedom: float, progress: Progress
) -> tuple[Fit, tuple[str, ...]]:
    """The fit of a model that gives `fitted` at the probes, and a warning if it is poor."""
    warning = inconsistency(case, noise, fitted, freedom)
    chi_square = float(np.sum(((fitted - readings(case)) / noise.deviation) ** 2) / freedom)
    patterns = edge_fits(case, noise, by_pattern(case, fitted))
    fit = Fit(
        warning is None, chi_square, progress.stop_reason, progress.cost, progress.history, patterns
    )
    return fit, (warning,) if warning else ()


def verdict_on(
    case: Case, outlines: Sequence[Points], settings: Settings, progress: Progress
) -> tuple[Fit, tuple[str, ...]]:
    """The same for outlines that no fit at the probes has produced."""
    if not outlines or case.mu0 is None:
        # Without a model the readings stand in, smoothed enough to leave their noise over.
        smooth = np.concatenate(
            [gaussian_filter1d(m.mean, 2.0, mode="wrap") for m in case.measurements]
        )
        patterns = edge_fits(case, estimate_noise(case, smooth), [None] * len(case.measurements))
        return Fit(False, None, progress.stop_reason, progress.cost, progress.history, patterns), ()
    mesh = known_contacts_mesh(case, outlines, case.mu0, JUDGING_RESOLUTION, settings.comm)
    fitted = Forward(case, mesh, case.mu0, options=settings.solver_options).solve()
    return verdict(
        case,
        estimate_noise(case, fitted),
        fitted,
        max(len(fitted) - 3 * len(outlines), 1),
        progress,
    )
