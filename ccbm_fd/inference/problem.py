"""The inverse problem: parameters, a model of the sheet, and what was observed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from mpi4py import MPI
from scipy.linalg import block_diag

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.fem.solver import SolverOptions
from ccbm_fd.geometry.outline import Outlines
from ccbm_fd.inference.parameters import GEOMETRIC, SHORTEST_LENGTH, Name, Parameters
from ccbm_fd.inference.priors import FAULTY_ODDS, layout_log_prior
from ccbm_fd.mesh.mesher import Mesher, MeshPlan
from ccbm_fd.observation.noise import Noise
from ccbm_fd.observation.observation import Observation
from ccbm_fd.physics.forms import VARIATION_TERMS
from ccbm_fd.physics.moving_sheet import Discretisation, MovingSheet
from ccbm_fd.physics.sheet_model import Coefficients

DIFFERENCE_STEP = 1e-6
REFERRED_PAD_REFINEMENT = 8
"""At the ends of pads, where a reference cancels the error of the mesh."""


@dataclass(frozen=True, eq=False)
class InverseProblem:
    """Of a scaled case. Its functions take the parameters, and the plan of the mesh to solve on.

    It never changes, so `log_density` is one fixed function. Better weights make a new problem.
    """

    sheet: MovingSheet
    observation: Observation
    estimated_noise: Noise | None = None

    @staticmethod
    def of(
        observation: Observation,
        size: float,
        comm: MPI.Comm,
        options: SolverOptions | None = None,
        inner_growth: float = 1.0,
        varied: bool = False,
    ) -> "InverseProblem":
        """With cells of `size` along the edge. Only a `varied` one can have that block."""
        circuit = observation.circuit
        mesher = Mesher(circuit.sheet, size, circuit.currents, circuit.pads, inner_growth)
        if circuit.wired:
            case = observation.case
            stated = np.sqrt(case.conductance_ratio / case.mu0) if case.mu0 else np.inf
            mesher = replace(mesher, wired=circuit.wired, wired_length=stated)
        if observation.reference is not None:
            mesher = replace(mesher, pad_refinement=REFERRED_PAD_REFINEMENT)
        return InverseProblem(MovingSheet(circuit, mesher, comm, options, varied), observation)

    @property
    def noise(self) -> Noise:
        return self.estimated_noise or self.observation.first_noise

    @property
    def mesher(self) -> Mesher:
        return self.sheet.mesher

    def with_noise(self, noise: Noise) -> "InverseProblem":
        return replace(self, estimated_noise=noise)

    def differs_only_in_noise(self, other: "InverseProblem") -> bool:
        return self.sheet is other.sheet and self.observation is other.observation

    def resized(self, size: float) -> "InverseProblem":
        return replace(self, sheet=self.sheet.resized(size))

    def transfer_length(self, parameters: Parameters) -> float:
        return parameters.length * np.sqrt(self.observation.case.conductance_ratio)

    def plan(self, parameters: Parameters, old: MeshPlan | None = None) -> MeshPlan:
        """A new mesh. `old` is one on which the outlines are known to be valid."""
        shapes, length = parameters.shapes, self.transfer_length(parameters)
        return self.mesher.replan(shapes, length, old) if old else self.mesher.plan(shapes, length)

    def solve(self, parameters: Parameters, plan: MeshPlan) -> tuple[Discretisation, Floats]:
        """The model at parameters known to be valid, and its readings at the nominal R_s."""
        circuit = self.observation.circuit
        impedances = np.exp(parameters.values(Name.PAD_IMPEDANCE, len(circuit.pads)))
        coefficients = Coefficients(
            parameters.mu,
            impedances * (Name.PAD_IMPEDANCE in parameters),
            self.observation.case.conductance_ratio,
            parameters.values(Name.VARIATION, VARIATION_TERMS),
            parameters.values(Name.TAPS, len(circuit.sensing_taps)),
            parameters.length**-2 if parameters.length else np.inf,
        )
        if self.observation.reference is not None:
            self.sheet.solve_without_contacts(parameters.shapes, plan, coefficients)
        discretisation = self.sheet.on(parameters.shapes, plan)
        return discretisation, discretisation.model.solve(coefficients)

    def predict(self, parameters: Parameters, plan: MeshPlan) -> Floats:
        """The readings.

        With a reference the model supplies only the change that the contacts make. What the
        instrument adds then cancels, and so does most of the mesh's error.
        """
        discretisation, readings = self.solve(parameters, plan)
        offset = parameters.values(Name.OFFSET)
        return (
            parameters.gain * readings
            + offset
            + self.added_by_instrument(parameters, discretisation)
        )

    def added_by_instrument(self, parameters: Parameters, discretisation: Discretisation) -> Floats:
        """The reference, less the model of it."""
        if (reference := self.observation.reference) is None:
            return np.zeros(len(self.observation.measured))
        gain = np.exp(parameters.values(Name.SHEET_RESISTANCE))
        return reference - gain * discretisation.without_contacts[0]

    def residuals(self, parameters: Parameters, plan: MeshPlan) -> Floats | None:
        """Whitened; None if the parameters are not valid, or the mesh cannot follow them."""
        if Name.LENGTH in parameters and parameters.values(Name.LENGTH)[0] < SHORTEST_LENGTH / 5:
            return None
        if not self.sheet.step_to(parameters.shapes, plan):
            return None
        return self.noise.whiten(self.predict(parameters, plan) - self.observation.measured)

    def jacobian(self, parameters: Parameters, plan: MeshPlan) -> Floats:
        """The derivative of the readings along each free parameter."""
        discretisation, readings = self.solve(parameters, plan)
        derivatives, gain = discretisation.derivatives, parameters.gain
        contacts, circuit = len(parameters.shapes), self.observation.circuit
        parts, areas = np.eye(contacts + circuit.electrodes), contacts + len(circuit.wired)
        jacobian = np.zeros((len(readings), len(parameters.vector)))
        derivatives.expect(len(parameters.vector))
        if (moved := self._moved_rows(parameters)).size:
            jacobian[:, moved] = gain * derivatives.shape(self.motions(parameters, plan))

        @cache
        def of_log_mu() -> Floats:
            if discretisation.model.ideal:
                return np.zeros((len(readings), 1))
            return gain * derivatives.log_conductance(parts[:, :areas].sum(1, keepdims=True))

        def of_log_gain() -> Floats:
            return gain * readings[:, None] + (of_log_mu() if parameters.holds_resistivity else 0.0)

        def of_log_resistance() -> Floats:
            if (reference := self.observation.reference) is None:
                return of_log_gain()
            return (
                of_log_gain()
                + (self.added_by_instrument(parameters, discretisation) - reference)[:, None]
            )

        columns: dict[Name, Callable[[], Floats]] = {
            Name.LOG_LENGTH: lambda: -2 * of_log_mu(),
            Name.LENGTH: lambda: -2 * of_log_mu() / parameters.values(Name.LENGTH),
            Name.SCATTER: lambda: -gain * derivatives.log_conductance(parts[:, :contacts]),
            Name.SHEET_RESISTANCE: of_log_resistance,
            Name.DRIFT: of_log_gain,
            Name.VARIATION: lambda: gain * derivatives.variation(),
            Name.OFFSET: lambda: np.ones((len(readings), 1)),
            Name.TAPS: lambda: gain * derivatives.tap_shifts(),
            Name.PAD_IMPEDANCE: lambda: -gain * derivatives.log_conductance(parts[:, areas:]),
        }
        for name, block in parameters.free.items():
            if name not in GEOMETRIC and block.values.size:  # with no contacts, scatter is empty
                jacobian[:, parameters.rows_of(name)] = columns[name]()
        return jacobian

    def log_density(self, parameters: Parameters, plan: MeshPlan) -> float:
        """Of the posterior, up to a constant, at the likeliest inflation of the noise."""
        if (residuals := self.residuals(parameters, plan)) is None:
            return -np.inf
        inflations = self.noise.inflations(residuals, np.zeros(len(residuals)))
        likelihood = -np.sum((residuals / inflations) ** 2 / 2 + np.log(inflations))
        prior = parameters.prior.log_density(parameters.vector)
        return float(likelihood + prior + self.layout_log_prior(parameters.outlines))

    def layout_log_prior(self, outlines: Outlines) -> float:
        return layout_log_prior(outlines) - FAULTY_ODDS * len(outlines) * bool(self.noise.faults)

    def motions(self, parameters: Parameters, plan: MeshPlan) -> Floats:
        """How the owned vertices move with each geometric parameter: (vertices, 2, parameters)."""
        drawn = len(parameters.drawn)
        pairs = zip(parameters.outlines, plan.knots[drawn:], strict=True)
        blocks = [outline.node_derivatives(knots) for outline, knots in pairs]
        moved = self._moved_rows(parameters)[sum(block.shape[-1] for block in blocks) :]
        steps = DIFFERENCE_STEP * np.eye(len(parameters.vector))[moved]

        def drawn_nodes(step: Floats) -> Points:
            shapes = parameters.moved_to(parameters.vector + step).shapes
            return np.vstack(plan.nodes(shapes)[:drawn])

        rates = [(drawn_nodes(s) - drawn_nodes(-s)) / (2 * DIFFERENCE_STEP) for s in steps]
        movements = self.node_movements(parameters, plan, blocks)
        for rate in rates:
            rate = np.pad(rate, ((0, len(movements) - len(rate)), (0, 0)))
            movements = np.dstack([movements, rate])
        return self.sheet.on(parameters.shapes, plan).mesh.extend(movements)

    def node_movements(
        self, parameters: Parameters, plan: MeshPlan, blocks: list[Floats]
    ) -> Floats:
        """Of all nodes, from the movements (nodes, 2, n) of each outline that is searched for."""
        still = np.empty((sum(map(len, plan.knots[: len(parameters.drawn)])), 0))
        by_axis = [block_diag(still, *(block[:, axis] for block in blocks)) for axis in range(2)]
        return np.stack(by_axis, axis=1)

    def _moved_rows(self, parameters: Parameters) -> np.ndarray:
        keys = [*range(len(parameters.outlines)), *(n for n in parameters.free if n in GEOMETRIC)]
        rows = np.arange(len(parameters.vector))
        return np.concatenate([rows[:0], *(rows[parameters.rows_of(key)] for key in keys)])
