"""How well a model explains the readings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI
from scipy.ndimage import gaussian_filter1d

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.common.errors import InputError
from ccbm_fd.data.case import Case
from ccbm_fd.data.findings import EXPLAINED, INSTRUMENT_LIMITED, UNEXPLAINED, Fit
from ccbm_fd.fem.solver import SolveError, SolverOptions
from ccbm_fd.functionals.functional import Functional
from ccbm_fd.functionals.own_potential import has_own_equations
from ccbm_fd.geometry.kinds import CONTACT, defects_beside
from ccbm_fd.inference import unknowns
from ccbm_fd.inference.candidate import Candidate
from ccbm_fd.inference.own_law import OwnLaw
from ccbm_fd.inference.problem import InverseProblem
from ccbm_fd.inference.screening import wiring_doubts
from ccbm_fd.inference.search.insertion import insertions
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
    "Something is in the sheet or the bench that the model lacks, so the outlines and their "
    "intervals may be wrong."
)
INSTRUMENT_ADVICE = (
    "The fit weighs the readings for that, and the intervals allow for it. An error that mimics "
    "a size or a shape cannot be seen."
)
ONLY_NOISE = (
    "The readings show nothing: they scatter by as much as their own size. Check that the "
    "current flows, and the meter's range."
)
SAME_AS_REFERENCE = (
    "The readings show nothing: they are the same as their reference, without even another noise. "
    "Check that `reference` names a measurement without the contacts."
)
MISSED_SCORE = 8.0
"""With this score an inclusion would about pay for its parameters and the `FAULT_ODDS`."""


@dataclass(frozen=True, eq=False)
class Progress:
    """How a model was reached."""

    cost: str
    history: Floats
    stop_reason: str


def verdict(
    observation: Observation,
    noise: Noise,
    fitted: Floats,
    freedom: float,
    progress: Progress,
    missed: str = "",
    miswired: tuple[str, ...] = (),
) -> tuple[Fit, tuple[str, ...]]:
    """The fit of a model that gives the readings `fitted`, with its grade; and the warnings.

    `freedom` is the number of readings less that of the fitted parameters. `missed` names what else
    the sheet seems to hold, and `miswired` are warnings of the wiring.
    """
    measured, reference = observation.measured, observation.reference
    residuals = fitted - measured
    fault = noise.fault(residuals, observation.typical, freedom)
    chi_square = float(np.sum((residuals / noise.deviation) ** 2) / freedom)
    finding = f"the residuals {fault} ({np.sqrt(chi_square):.2g} times the noise)"
    if reference is not None and np.allclose(reference, measured, rtol=1e-9, atol=0):
        grade, warnings = UNEXPLAINED, [SAME_AS_REFERENCE]
    elif 2 * residuals @ residuals > measured @ measured:
        grade, warnings = UNEXPLAINED, [ONLY_NOISE]
    elif missed or (fault and not noise.only_of_instrument):
        advice = TERMINALS_ADVICE if observation.case.readings else PROBES_ADVICE
        causes = "; ".join(filter(None, [fault and finding, missed]))
        grade, warnings = UNEXPLAINED, [f"The result does not explain the data: {causes}. {advice}"]
    elif fault:
        grade = INSTRUMENT_LIMITED
        warnings = [f"The instrument limits the result: {finding}. {INSTRUMENT_ADVICE}"]
    else:
        grade, warnings = EXPLAINED, []
    grade = UNEXPLAINED if miswired else grade
    patterns = observation.edge_fits(noise, fitted)
    fit = Fit(
        grade == EXPLAINED,
        chi_square,
        progress.stop_reason,
        progress.cost,
        progress.history,
        patterns,
        grade,
    )
    return fit, (*miswired, *warnings)


def verdict_of(fit: Candidate, noise: Noise, progress: Progress) -> tuple[Fit, tuple[str, ...]]:
    """The same for a finished search, which may have been told to leave out what is there."""
    observation, missed = fit.problem.observation, ""
    if noise.faults and observation.case.readings:
        kinds = CONTACT, *defects_beside(observation.case.floating)
        best = max(insertions(fit.under(noise), kinds), key=lambda each: each.score, default=None)
        if best and best.score > MISSED_SCORE:
            missed = f"one more {best.kind.name} would explain much of them"
    freedom = fit.posterior.freedom
    return verdict(
        observation,
        noise,
        fit.fitted,
        freedom,
        progress,
        missed,
        wiring_doubts(fit, not noise.only_of_instrument),
    )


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
        reached = progress.stop_reason, progress.cost, progress.history
        return Fit(False, None, *reached, patterns, UNEXPLAINED), ()
    problem = InverseProblem.of(observation, case.sheet.span / JUDGING_RESOLUTION, comm, options)
    parameters = replace(unknowns.stated(case), drawn=tuple(outlines))
    fitted = problem.predict(parameters)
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
