"""The noise-weighted fit of the transfer length and the placement, and its errors."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from scipy.special import stdtrit

from ccbm_fd.common.arrays import Floats
from ccbm_fd.data.case import Case
from ccbm_fd.fem.solver import SolverOptions
from ccbm_fd.geometry import polygons
from ccbm_fd.geometry.placement import LENGTH, Placement
from ccbm_fd.inference.gauss_newton import SETTLED, TrustedSteps, promised_fall
from ccbm_fd.inference.posterior import Posterior
from ccbm_fd.inference.resistivity.model import ContactModel
from ccbm_fd.observation.consistency import FINEST_READING, inconsistency
from ccbm_fd.observation.noise import Noise, estimate_noise, readings

SHORTEST_LENGTH = 1e-4
"""In sheet sizes. Below it a contact is an equipotential to any meter, and the fit stops."""
LONGEST_STEP = 0.7
"""In units of `Placement.scales`; below 1, so that the length stays positive."""
STEPS_PER_MESH = 12
MOST_MESHES = 8
MESH_REACH = 0.3
"""A mesh is made anew when a parameter has moved this far, in units of `Placement.scales`."""
STEP_LIMIT = "the step limit was reached"


@dataclass(frozen=True, eq=False)
class Uncertain:
    """Values, and the half-widths of their 95% intervals."""

    value: Floats
    margin: Floats


@dataclass(frozen=True, eq=False)
class Extraction:
    """The outcome, in scaled units."""

    parameters: Uncertain
    drains: Uncertain
    """As `ContactModel.drains`."""
    fitted: Floats
    noise: Noise
    consistent: bool
    reduced_chi_square: float
    history: Floats
    """The root mean square of the residuals after each step, over that of the readings."""
    stop_reason: str


def extract(
    case: Case,
    placement: Placement,
    resolution: int,
    comm: MPI.Comm,
    options: SolverOptions | None,
    report: Callable[[int, float, Floats], None],
) -> Extraction:
    """Approach on meshes of half the resolution, and finish on the whole.

    The difference between the two stands for the discretisation error. That is cautious: halving
    P2 cells leaves far less error than it removes.
    """
    search = _Search(case, placement, report)
    parameters = placement.as_drawn(_longest_length(case))
    for _ in range(MOST_MESHES):
        anchor = parameters
        coarse = ContactModel(case, placement, anchor, resolution // 2, comm, options)
        parameters = search.run(coarse, anchor, 0.0).parameters
        if np.abs((parameters - anchor) / placement.scales(anchor)).max() < MESH_REACH:
            break
    fine = ContactModel(case, placement, parameters, resolution, comm, options)
    error = fine.linearised(parameters)[0] - search.fitted
    drain_error = fine.drains(parameters) - coarse.drains(parameters)
    # The error changes sign along the edge, and is not known to be nil where it does.
    point = search.run(fine, parameters, np.hypot(error, np.sqrt(np.mean(error**2))))

    # That error is smooth, as is the meter's calibration, so neither averages out as noise does.
    noise = search.noise
    shift = point.shifts(noise.whiten(np.column_stack([error, FINEST_READING * search.fitted])))
    # A stated noise has infinite freedom, unless the residuals overrule it.
    freedom = sum(pattern.freedom for pattern in noise.patterns)
    quantile = stdtrit(freedom if point.inflation == 1 else min(freedom, point.freedom), 0.975)
    spread = quantile * np.hstack([point.spread_factor, shift])
    drains, rates = fine.linearised_drains(point.parameters)
    return Extraction(
        Uncertain(point.parameters, np.linalg.norm(spread, axis=1)),
        Uncertain(
            drains, np.hypot(np.linalg.norm(rates @ spread, axis=-1), quantile * drain_error)
        ),
        search.fitted,
        noise,
        inconsistency(case, noise, search.fitted, point.freedom) is None,
        point.chi_square / point.freedom,
        np.array(search.history),
        search.stop_reason,
    )


def _longest_length(case: Case) -> float:
    """1 / √μ0 if the whole potential were lost in the contacts, and none in the sheet."""
    area = sum(map(polygons.signed_area, case.outlines))
    strongest = max(
        case.measurements, key=lambda m: abs(m.current.integral) / m.current.magnitude.integral
    )
    return float(np.sqrt(area * np.abs(strongest.mean).mean() / abs(strongest.current.integral)))


class _Search:
    """Gauss-Newton steps that weigh the residuals anew at each point."""

    fitted: Floats
    noise: Noise
    stop_reason: str

    def __init__(
        self, case: Case, placement: Placement, report: Callable[[int, float, Floats], None]
    ) -> None:
        self._case, self._placement, self._report = case, placement, report
        self._readings = readings(case)
        self.history: list[float] = []

    def run(self, model: ContactModel, start: Floats, discretisation: Floats | float) -> Posterior:
        def residuals_at(parameters: Floats) -> Floats | None:
            fitted = model.potentials(parameters) if parameters[LENGTH] > 0 else None
            return None if fitted is None else self.noise.whiten(fitted - self._readings)

        steps = TrustedSteps(LONGEST_STEP)
        point = self._linearise(model, start, discretisation)
        self.stop_reason = STEP_LIMIT
        for _ in range(STEPS_PER_MESH):
            if promised_fall(point) < SETTLED / 10:
                self.stop_reason = "converged"
                break
            if point.parameters[LENGTH] < SHORTEST_LENGTH and point.gradient[LENGTH] > 0:
                self.stop_reason = "the transfer length is too short to measure"
                break
            better = steps.step(point, self._placement.scales(point.parameters), residuals_at)
            if better is None:
                self.stop_reason = "no step lowers the misfit"
                break
            point = self._linearise(model, better[0], discretisation)
        return point

    def _linearise(
        self, model: ContactModel, parameters: Floats, discretisation: Floats | float
    ) -> Posterior:
        self.fitted, jacobian = model.linearised(parameters)
        self.noise = estimate_noise(self._case, self.fitted, discretisation)
        misfit, whiten = self.fitted - self._readings, self.noise.whiten
        self.history.append(float(np.linalg.norm(misfit) / np.linalg.norm(self._readings)))
        self._report(len(self.history), self.history[-1], parameters)
        prior = self._placement.prior
        return Posterior(parameters, whiten(misfit), whiten(jacobian), prior, self.noise.smooth)
