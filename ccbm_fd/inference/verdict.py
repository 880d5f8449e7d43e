"""How well a model explains the readings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI
from scipy.ndimage import gaussian_filter1d

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.common.errors import InputError
from ccbm_fd.data.case import Case
from ccbm_fd.data.findings import Fit
from ccbm_fd.fem.solver import SolveError, SolverOptions
from ccbm_fd.functionals.functional import Functional
from ccbm_fd.functionals.own_potential import has_own_equations
from ccbm_fd.inference import unknowns
from ccbm_fd.inference.own_law import OwnLaw
from ccbm_fd.inference.problem import InverseProblem
from ccbm_fd.observation import observe
from ccbm_fd.observation.noise import Noise
from ccbm_fd.observation.observation import Observation

JUDGING_RESOLUTION = 24
"""The error of P2 is then below the finest reading that the verdict believes."""
PROBES_ADVICE = (
    "Check mu0, the currents, the stated noise, and the probes for drift; the outlines and their "
    "intervals may be wrong."
)
TERMINALS_ADVICE = (
    "The fit weighs the readings for that, but an error that mimics a contact's size or shape "
    "cannot be seen, so the outlines may lie outside their intervals."
)


@dataclass(frozen=True, eq=False)
class Progress:
    """How a model was reached."""

    cost: str
    history: Floats
    stop_reason: str


def verdict(
    observation: Observation, noise: Noise, fitted: Floats, freedom: float, progress: Progress
) -> tuple[Fit, tuple[str, ...]]:
    """The fit of a model that gives the readings `fitted`, and a warning if it is poor.

    `freedom` is the number of readings less that of the fitted parameters.
    """
    residuals = fitted - observation.measured
    fault = noise.fault(residuals, observation.typical, freedom)
    chi_square = float(np.sum((residuals / noise.deviation) ** 2) / freedom)
    patterns = observation.edge_fits(noise, fitted)
    fit = Fit(
        not fault, chi_square, progress.stop_reason, progress.cost, progress.history, patterns
    )
    warning = (
        f"The result does not explain the data: the residuals {fault} "
        f"({np.sqrt(chi_square):.2g} times the noise). "
        + (TERMINALS_ADVICE if observation.case.readings else PROBES_ADVICE)
    )
    return fit, (warning,) if fault else ()


def verdict_on(
    case: Case,
    outlines: Sequence[Points],
    progress: Progress,
    comm: MPI.Comm,
    options: SolverOptions | None,
    functional: Functional | None = None,
) -> tuple[Fit, tuple[str, ...]]:
    """The same for outlines that no fit at the probes has produced.

    If the sheet model does not explain the readings, the law of `functional` may.
    """
    observation = observe(case)
    if not outlines or case.mu0 is None:
        # Without a model the readings stand in, smoothed enough to leave their noise over.
        parts = observation.split(observation.measured)
        smooth = np.concatenate([gaussian_filter1d(part, 2.0, mode="wrap") for part in parts])
        patterns = observation.edge_fits(observation.estimate_noise(smooth), None)
        return Fit(False, None, progress.stop_reason, progress.cost, progress.history, patterns), ()
    problem = InverseProblem.of(observation, case.sheet.span / JUDGING_RESOLUTION, comm, options)
    parameters = replace(unknowns.stated(case), drawn=tuple(outlines))
    fitted = problem.predict(parameters, problem.plan(parameters))
    freedom = max(len(fitted) - 3 * len(outlines), 1)
    judged = verdict(observation, observation.estimate_noise(fitted), fitted, freedom, progress)
    if judged[0].consistent or not (functional and has_own_equations(functional)):
        return judged
    try:
        law = OwnLaw(functional, case, outlines, JUDGING_RESOLUTION, comm, options)
        own = np.concatenate(law.readings(case))
    except (InputError, SolveError):  # its equations need not predict a potential
        return judged
    if np.linalg.norm(own - observation.measured) >= np.linalg.norm(fitted - observation.measured):
        return judged
    return verdict(observation, observation.estimate_noise(own), own, freedom, progress)
