"""The inverse problem: parameters, a model of the sheet, and what was observed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from mpi4py import MPI

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.fem.solver import SolverOptions
from ccbm_fd.geometry.outline import Outlines
from ccbm_fd.inference import terms
from ccbm_fd.inference.parameters import SHORTEST_LENGTH, Parameters
from ccbm_fd.inference.priors import layout_log_prior, phantom_odds
from ccbm_fd.mesh.mesher import Mesher, MeshPlan
from ccbm_fd.observation.noise import Noise
from ccbm_fd.observation.observation import Observation
from ccbm_fd.physics.derivatives import Derivatives
from ccbm_fd.physics.moving_sheet import Discretisation, MovingSheet
from ccbm_fd.physics.sheet_model import Coefficients

DIFFERENCE_STEP = 1e-6
PARTS_AT_ONCE = 16
"""The derivative along the conductance of each takes a column of the size of the mesh."""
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
    ) -> "InverseProblem":
        """With cells of `size` along the edge."""
        circuit = observation.circuit
        mesher = Mesher(circuit.sheet, size, circuit.currents, circuit.pads, inner_growth)
        mesher = replace(mesher, needles=circuit.needles)
        if circuit.wired:
            case = observation.case
            stated = np.sqrt(case.conductance_ratio / case.mu0) if case.mu0 else np.inf
            mesher = replace(mesher, wired=circuit.wired, wired_length=stated)
        if observation.reference is not None:
            mesher = replace(mesher, pad_refinement=REFERRED_PAD_REFINEMENT)
        modelled = observation.span.modelled(circuit)
        return InverseProblem(MovingSheet(modelled, mesher, comm, options), observation)

    @property
    def noise(self) -> Noise:
        return self.estimated_noise or self.observation.first_noise

    @property
    def mesher(self) -> Mesher:
        return self.sheet.mesher

    def with_noise(self, noise: Noise) -> "InverseProblem":
        return replace(self, estimated_noise=noise)

    def resized(self, size: float) -> "InverseProblem":
        return replace(self, sheet=self.sheet.resized(size))

    def transfer_length(self, parameters: Parameters) -> float:
        return parameters.length * np.sqrt(self.conductance_ratio(parameters))

    def conductance_ratio(self, parameters: Parameters) -> float:
        """R_s / R_sk."""
        (change,) = parameters.values(terms.UNDER_CONTACT)
        return self.observation.case.conductance_ratio * float(np.exp(-change))

    def plan(self, parameters: Parameters, old: MeshPlan | None = None) -> MeshPlan:
        """A new mesh. `old` is one on which the outlines are known to be valid."""
        shapes, length = parameters.shapes, self.transfer_length(parameters)
        return self.mesher.replan(shapes, length, old) if old else self.mesher.plan(shapes, length)

    def solve(self, parameters: Parameters, plan: MeshPlan) -> tuple[Discretisation, Floats]:
        """The model at parameters known to be valid, and its readings at the nominal R_s.

        Those, like its derivatives, are only the `rows` of the observation's span.
        """
        coefficients = Coefficients(
            parameters.mu,
            np.zeros(len(self.observation.circuit.pads)),
            self.observation.case.conductance_ratio,
            wired_mu=parameters.mu0,
            defect_conductances=np.array([kind.conductance for kind in parameters.defect_kinds]),
        )
        for term, block in parameters.blocks.items():
            coefficients = term.applied(coefficients, block.values)
        if self.observation.reference is not None:
            self.sheet.solve_without_contacts(parameters.shapes, plan, coefficients)
        discretisation = self.sheet.on(parameters.shapes, plan)
        return discretisation, discretisation.model.solve(coefficients)

    def predict(self, parameters: Parameters, plan: MeshPlan | None = None) -> Floats:
        """The readings; on a new mesh, if there is no `plan`.

        With a reference the model supplies only the change that the contacts make. What the
        instrument adds then cancels, and so does most of the mesh's error.
        """
        solution = Solution(
            self, parameters, *self.solve(parameters, plan or self.plan(parameters))
        )
        added = sum(term.added(block.values, solution) for term, block in parameters.blocks.items())
        by_instrument = self.added_by_instrument(parameters, solution.discretisation)
        modelled = parameters.gain * solution.readings + added
        return self.observation.span.expanded(modelled) + by_instrument

    def added_by_instrument(self, parameters: Parameters, discretisation: Discretisation) -> Floats:
        """The reference, less the model of it."""
        if (reference := self.observation.reference) is None:
            return np.zeros(len(self.observation.measured))
        gain = np.exp(parameters.values(terms.SHEET_RESISTANCE))
        return reference - gain * self.observation.span.expanded(discretisation.without_contacts[0])

    def residuals(self, parameters: Parameters, plan: MeshPlan) -> Floats | None:
        """Whitened; None if the parameters are not valid, or the mesh cannot follow them."""
        if terms.LENGTH in parameters and parameters.values(terms.LENGTH)[0] < SHORTEST_LENGTH / 5:
            return None
        if not self.sheet.step_to(parameters.shapes, plan):
            return None
        return self.noise.whiten(self.predict(parameters, plan) - self.observation.measured)

    def jacobian(self, parameters: Parameters, plan: MeshPlan) -> Floats:
        """The derivative of the readings along each free parameter."""
        return self.observation.span.expanded(self.responses(parameters, plan, exact=True))

    def responses(self, parameters: Parameters, plan: MeshPlan, exact: bool = False) -> Floats:
        """The `jacobian`, in the `rows` of the observation's span.

        Unless it is `exact`, it leaves out how the mesh's error changes away from the outlines. It
        then takes a fraction of the time.
        """
        solution = Solution(self, parameters, *self.solve(parameters, plan))
        derivatives, mesh = solution.derivatives, solution.discretisation.mesh
        jacobian = np.zeros((len(solution.readings), len(parameters.vector)))
        derivatives.expect(len(parameters.vector))
        for rows, nodes, rates in self._node_rates(parameters, plan):
            if exact:
                rates = mesh.gather_vertices(mesh.extend(_on_all_nodes(plan, nodes, rates)))
            vertices = np.arange(len(rates)) if exact else mesh.nodes[nodes]
            jacobian[:, rows] = parameters.gain * derivatives.shape(vertices, rates)
        for term, block in parameters.free.items():
            if not term.moves_outlines and block.values.size:  # with no contacts, scatter is empty
                jacobian[:, parameters.rows_of(term)] = term.columns(solution)
        return jacobian

    def log_density(self, parameters: Parameters, plan: MeshPlan) -> float:
        """Of the posterior, up to a constant, at the likeliest inflation of the noise."""
        if (residuals := self.residuals(parameters, plan)) is None:
            return -np.inf
        inflations = self.noise.inflations(residuals, np.zeros(len(residuals)))
        counts = self.noise.counts
        likelihood = -np.sum((residuals / inflations) ** 2 / 2 + counts * np.log(inflations))
        prior = parameters.prior.log_density(parameters.vector)
        return float(likelihood + prior + self.layout_log_prior(parameters.outlines))

    def layout_log_prior(self, outlines: Outlines) -> float:
        doubt = phantom_odds(outlines, self.mesher.sheet.span) if self.noise.faults else 0.0
        return layout_log_prior(outlines) - doubt

    def motions(self, parameters: Parameters, plan: MeshPlan) -> Floats:
        """How the owned vertices move with each geometric parameter: (vertices, 2, parameters)."""
        mesh = self.sheet.on(parameters.shapes, plan).mesh
        blocks = (_on_all_nodes(plan, *each[1:]) for each in self._node_rates(parameters, plan))
        return mesh.extend(np.dstack(list(blocks)))

    def _node_rates(
        self, parameters: Parameters, plan: MeshPlan
    ) -> Iterator[tuple[slice, slice, Floats]]:
        """Rows of the vector, the nodes that they move, and how: in the shape (nodes, 2, rows)."""
        drawn, ends = len(parameters.drawn), np.cumsum([0, *map(len, plan.knots)])
        for k, outline in enumerate(parameters.outlines):
            nodes = slice(*ends[drawn + k : drawn + k + 2])
            yield parameters.rows_of(k), nodes, outline.node_derivatives(plan.knots[drawn + k])

        def drawn_nodes(step: Floats) -> Points:
            shapes = parameters.moved_to(parameters.vector + step).shapes
            return np.vstack(plan.nodes(shapes)[:drawn])

        for rows in (parameters.rows_of(term) for term in parameters.free if term.moves_outlines):
            steps = DIFFERENCE_STEP * np.eye(len(parameters.vector))[rows]
            changes = np.dstack([drawn_nodes(step) - drawn_nodes(-step) for step in steps])
            yield rows, slice(ends[drawn]), changes / (2 * DIFFERENCE_STEP)


def _on_all_nodes(plan: MeshPlan, nodes: slice, rates: Floats) -> Floats:
    movements = np.zeros((sum(map(len, plan.knots)), *rates.shape[1:]))
    movements[nodes] = rates
    return movements


@dataclass(frozen=True, eq=False)
class Solution:
    """The model at some parameters, with the derivatives of the readings that terms share."""

    problem: InverseProblem
    parameters: Parameters
    discretisation: Discretisation
    readings: Floats
    """At the nominal R_s."""

    @property
    def derivatives(self) -> Derivatives:
        return self.discretisation.derivatives

    @property
    def modelled_reference(self) -> Floats:
        """Zero without a reference."""
        if self.problem.observation.reference is None:
            return np.zeros(len(self.readings))
        gain = np.exp(self.parameters.values(terms.SHEET_RESISTANCE))
        return gain * self.discretisation.without_contacts[0]

    def along_log_conductances(self, parts: slice) -> Floats:
        """A column for each of these parts of the model: along its ln μ, or its ln(1 / z)."""
        each = np.eye(self.discretisation.model.parts.shape[1])[:, parts]
        blocks = np.hsplit(each, range(PARTS_AT_ONCE, each.shape[1], PARTS_AT_ONCE))
        return self.parameters.gain * np.hstack(list(map(self.derivatives.log_conductance, blocks)))

    @cached_property
    def along_log_mu(self) -> Floats:
        """Of all contacts together."""
        model = self.discretisation.model
        if model.ideal:
            return np.zeros((len(self.readings), 1))
        contacts = np.arange(model.parts.shape[1]) < model.contacts + len(model.circuit.wired)
        return self.parameters.gain * self.derivatives.log_conductance(
            np.c_[contacts].astype(float)
        )

    @property
    def along_log_gain(self) -> Floats:
        through_mu = self.along_log_mu if self.parameters.holds_resistivity else 0.0
        return self.parameters.gain * self.readings[:, None] + through_mu
