"""The contact resistivity, for outlines that are known."""

from typing import TYPE_CHECKING

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.mistakes import refuse
from ccbm_fd.common.progress import Callback, Step, ignore
from ccbm_fd.data.case import Case
from ccbm_fd.data.options import case_mistakes, range_mistakes
from ccbm_fd.data.scaling import Scaling
from ccbm_fd.io import provenance
from ccbm_fd.jobs.running import running
from ccbm_fd.results import Resistivity

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

    from ccbm_fd.fem.solver import SolverOptions

RESOLUTION = 48
PROPORTIONAL = 1e-6
"""Currents that differ by less than this, once scaled alike, are one pattern."""
SIZE_NEEDS_PATTERNS = (
    "size and mu0 cannot both be fitted from one current pattern. Seen from the edge, a contact is "
    "a sink: the data give its place, its current, and the potential that it takes to drain that "
    "current. A smaller contact with a larger mu0 takes the same potential. For a disc of radius a "
    "in the middle of a disk of radius R, all that is measured is the one number "
    "I0(ka) / (ka I1(ka)) + ln(R / a), where k² = mu0. Take the size from the layout, or add "
    "patterns that enter from other sides, which show how the contact bends the flow round it."
)


def resistivity(
    case: Case,
    *,
    align: bool = False,
    fit_size: bool = False,
    resolution: int | None = None,
    comm: "Comm | None" = None,
    solver_options: "SolverOptions | None" = None,
    callback: Callback | None = None,
) -> Resistivity:
    """Estimate μ0 for the case's `outlines`, and all that follows from it; its own μ0 is not used.

    `align` also fits one shift and rotation of all outlines together. `fit_size` also fits a bias
    by which every edge lies outside the drawn one; that takes two different current patterns.
    """
    mistakes = case_mistakes(case, potentials=True, outlines=True)
    if fit_size and isinstance(case, Case) and _independent_patterns(case) < 2:
        mistakes.append(SIZE_NEEDS_PATTERNS)
    refuse(mistakes, range_mistakes({"resolution": resolution}))

    from ccbm_fd.geometry.placement import Placement
    from ccbm_fd.inference.resistivity.estimates import Estimates
    from ccbm_fd.inference.resistivity.fit import extract

    resolution = resolution or RESOLUTION
    scaling = Scaling.of(case)
    scaled = scaling.apply(case)
    placement = Placement(scaled.outlines, align, fit_size)

    def report(index: int, misfit: float, parameters: Floats) -> None:
        outlines = tuple(map(scaling.to_physical, placement.outlines(parameters)))
        (callback or ignore)(Step("resistivity", index, cost=misfit, outlines=outlines))

    with running(comm) as job:
        extraction = extract(scaled, placement, resolution, job.comm, solver_options, report)
    found = Estimates(case, scaling, placement, extraction)
    options = {"align": align, "fit size": fit_size, "resolution": resolution}
    return Resistivity(
        **vars(provenance.common(case, options, job.seconds(), found.warnings)),
        comm=job.comm,
        mu0=found.mu0,
        transfer_length=found.transfer_length,
        contact_resistivity=found.contact_resistivity,
        contacts=found.contacts,
        fit=found.fit,
        geometry=found.geometry,
        drawn=case.outlines,
    )


def _independent_patterns(case: Case) -> int:
    knots = np.unique(np.concatenate([m.current.knots for m in case.measurements]))
    middles, widths = (knots[:-1] + knots[1:]) / 2, np.diff(knots)
    currents = np.array([m.current(middles) * np.sqrt(widths) for m in case.measurements])
    currents /= np.linalg.norm(currents, axis=1, keepdims=True)
    return int(np.linalg.matrix_rank(currents, tol=PROPORTIONAL))
