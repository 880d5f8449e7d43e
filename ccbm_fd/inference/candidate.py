"""An inverse problem, linearised at some parameters."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ccbm_fd.common.arrays import Floats, Indices
from ccbm_fd.geometry.outline import Outlines
from ccbm_fd.geometry.sheet import Sheet
from ccbm_fd.inference import terms
from ccbm_fd.inference.parameters import Parameters
from ccbm_fd.inference.posterior import MILD, Posterior
from ccbm_fd.inference.problem import InverseProblem
from ccbm_fd.mesh.mesher import MeshPlan
from ccbm_fd.mesh.sheet_mesh import SheetMesh
from ccbm_fd.observation.noise import CLEAR_FAULT, FINEST_READING, Noise
from ccbm_fd.observation.observation import Sensitivities
from ccbm_fd.physics.moving_sheet import Discretisation

UNEXPLAINED = 1.5
"""The inflation of the noise from which a fit has missed something."""
PATCH = 1 / 10
"""The side, in sheet spans, of the patches by which a sheet may be uneven. The readings resolve
more near the edge, so there the patches are halved, and halved again."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """Parameters, with what it takes to improve them and to compare them with others."""

    problem: InverseProblem
    parameters: Parameters
    plan: MeshPlan
    fitted: Floats
    responses: Floats
    """The Jacobian, in the `rows` of the observation's span."""
    history: Floats = field(default_factory=lambda: np.empty(0))
    """The weighted mean square residual after each step that led here."""
    stop_reason: str = ""

    @property
    def outlines(self) -> Outlines:
        return self.parameters.outlines

    @property
    def jacobian(self) -> Floats:
        return self.problem.observation.span.expanded(self.responses)

    @cached_property
    def posterior(self) -> Posterior:
        noise, parameters = self.problem.noise, self.parameters
        residuals = noise.whiten(self.fitted - self.problem.observation.measured)
        jacobian = noise.whiten_responses(self.responses)
        vector, prior = parameters.vector, parameters.prior
        return Posterior(vector, residuals, jacobian, prior, noise.inflations, counts=noise.counts)

    @cached_property
    def working_posterior(self) -> Posterior:
        """The one that the optimiser follows."""
        point = self.posterior
        return replace(point, optimistic=True) if point.inflation > MILD else point

    @cached_property
    def log_prior(self) -> float:
        return self.problem.layout_log_prior(self.outlines)

    @cached_property
    def log_evidence(self) -> float:
        """Where the noise allows for faults, a further one must not replace an inclusion."""
        further = self.posterior.fault_penalty if self.problem.noise.faults else 0.0
        return self.posterior.log_evidence + self.log_prior - further

    @property
    def explains(self) -> bool:
        """If not, the outlines are too simple or too few. Chance alone can inflate a few rows."""
        point = self.posterior
        return point.inflation < UNEXPLAINED or point.inflation_log_odds < CLEAR_FAULT

    @property
    def misfit(self) -> float:
        """The weighted mean square residual, which does not depend on the level of the noise."""
        residuals = self.fitted - self.problem.observation.measured
        return float(np.average(residuals**2, weights=self.problem.noise.deviation**-2))

    @property
    def scales(self) -> Floats:
        return self.parameters.scales

    def under(self, noise: Noise) -> "Candidate":
        """The same point, with the readings weighted for another noise."""
        return replace(self, problem=self.problem.with_noise(noise))

    def solved(self) -> Discretisation:
        """The model, moved back to these parameters."""
        return self.problem.solve(self.parameters, self.plan)[0]

    def residuals_at(self, vector: Floats) -> Floats | None:
        """On the same mesh."""
        return self.problem.residuals(self.parameters.moved_to(vector), self.plan)

    def moved_to(self, vector: Floats) -> "Candidate":
        """On a new mesh, if the move has spoilt this one."""
        problem, parameters = self.problem, self.parameters.moved_to(vector)
        plan = problem.sheet.renewed(
            parameters.shapes, problem.transfer_length(parameters), self.plan
        )
        moved = linearised(problem, parameters, plan)
        return replace(moved, history=np.append(self.history, moved.misfit))

    def biases(self, error: Floats) -> Floats:
        """Columns of the parameters' standard deviations from errors that do not average out.

        They are the columns of `error`, such as the mesh's, and the meter's calibration. A model
        that misses the reference by some share is taken to miss the change from it by as much.
        """
        errors = [error, FINEST_READING * self.fitted]
        if (reference := self.problem.observation.reference) is not None:
            added = self.problem.added_by_instrument(self.parameters, self.solved())
            change = (
                self.fitted
                - added
                - (reference - added) * np.exp(self.parameters.values(terms.DRIFT))
            )
            noise = self.problem.noise.deviation
            excess = max(float(added @ added - noise @ noise), 0.0)
            errors.append(np.sqrt(excess / (reference @ reference)) * change)
        return self.posterior.shifts(self.problem.noise.whiten(np.column_stack(errors)))

    def estimate_noise(self, discretisation: Floats | float = 0.0) -> Noise:
        """From the residuals here."""
        observation = self.problem.observation
        return observation.estimate_noise(self.fitted, discretisation, self._sensitivities)

    def _sensitivities(self) -> Sensitivities:
        solved, gain = self.solved(), self.parameters.gain
        observation, at_ports = self.problem.observation, solved.model.at_ports()
        if solved.without_contacts:
            at_ports = at_ports - solved.without_contacts[1]
        patches = solved.derivatives.patches(patches_of(self.problem.mesher.sheet, solved.mesh))
        return Sensitivities(
            self.responses @ self.parameters.prior.factor,
            gain * patches,
            gain * observation.circuit.common_modes(at_ports),
            self.problem.added_by_instrument(self.parameters, solved),
        )


def linearised(problem: InverseProblem, parameters: Parameters, plan: MeshPlan) -> Candidate:
    fitted = problem.predict(parameters, plan)
    return Candidate(problem, parameters, plan, fitted, problem.responses(parameters, plan))


def patches_of(sheet: Sheet, mesh: SheetMesh) -> Indices:
    """The patch of each cell."""
    centres, side = mesh.points[mesh.triangulation.cells].mean(axis=1), PATCH * sheet.span
    depth = sheet.locate(centres)[1] / side
    halvings = (depth < 1.2).astype(int) + (depth < 0.4)
    squares = np.floor(
        centres / side * 2.0 ** halvings[:, None] + 1 / np.pi
    )  # off any symmetry line
    return np.unique(np.column_stack([squares, halvings]), axis=0, return_inverse=True)[1].ravel()
