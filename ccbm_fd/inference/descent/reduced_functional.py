"""A functional as a function of the outlines, on meshes that follow them."""

from dataclasses import dataclass, replace

import numpy as np
import shapely

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.recent import Recent
from ccbm_fd.data.findings import Indicator
from ccbm_fd.fem.solver import SolveError
from ccbm_fd.functionals.blame import NotFinite
from ccbm_fd.functionals.case_problem import CaseProblem
from ccbm_fd.functionals.coverage import edge_assumptions
from ccbm_fd.functionals.functional import Functional
from ccbm_fd.functionals.modelled_edge import on_mesh
from ccbm_fd.inference.descent.readings import EdgeData
from ccbm_fd.inference.descent.replay import Replay
from ccbm_fd.inference.parameters import Parameters
from ccbm_fd.inference.problem import InverseProblem
from ccbm_fd.inference.quasi_newton import Point
from ccbm_fd.mesh.deformable import GOOD_QUALITY, DeformableMesh
from ccbm_fd.mesh.mesher import MeshPlan
from ccbm_fd.mesh.minima import find_minima

MESH_ERROR = 2e-4
"""The relative error of P2 on the edge, with 12 cells across. It falls with their fourth power."""
LEAST_ERROR = 3e-5
"""That of a straight line between 100 probes on a side."""
PROBLEMS_KEPT = 2
ANY_SIZE = 100.0
"""The factor on the prior's spread of the size that all contacts share. That size follows from the
mean potential, which a functional may weigh so lightly that the penalty would overrule it."""
FILLED_IN = (
    "The functional needs the potential on the whole edge, so between the probes it was taken to "
    "follow the sheet model."
)


@dataclass(frozen=True, eq=False)
class Evaluation(Point):
    """`value` and `gradient` are those of J plus the penalty."""

    cost: float
    """J itself."""
    misfit: float
    """The part of J that the state could remove, which a penalty or a logarithm does not shift."""
    needs_remesh: bool


@dataclass(frozen=True)
class ErrorLevels:
    """What errors of the readings add to J."""

    noise: float
    """All the noise together."""
    per_noise_term: float
    """One smooth term of it, on average. That is what a χ² of 1 is worth."""
    per_mesh_term: float
    """The same for the error of the mesh."""


@dataclass(frozen=True, eq=False)
class ReferenceMesh:
    """One mesh, and the parameters from which it is moved."""

    parameters: Parameters
    plan: MeshPlan


@dataclass(eq=False)
class ReducedShapeFunctional:
    """J of the outlines' parameters, and of ln(1 / √μ0) if that is free, on a scaled case.

    The functional is not evaluated for an answer that `replay` holds.
    """

    functional: Functional
    problem: InverseProblem
    replay: Replay

    def __post_init__(self) -> None:
        self.case = self.problem.observation.case
        self.span = self.case.sheet.span
        self.failure: Exception | None = None
        """Why the last evaluation that gave nothing did so."""

    def remesh(self, parameters: Parameters, old: ReferenceMesh | None) -> ReferenceMesh | None:
        """None if the outlines cannot have a mesh. They are valid on `old`."""
        plan = self.problem.plan(parameters, old.plan if old else None)
        misplaced = self.problem.mesher.misplaced(parameters.outlines, plan.rims).any()
        return None if misplaced else ReferenceMesh(parameters, plan)

    def centre_data_on(self, mesh: ReferenceMesh) -> None:
        """From now on, take g and f about the sheet model at the parameters of this mesh."""
        at = mesh.parameters
        case, moved = (
            replace(self.case, mu0=at.mu0),
            self.problem.sheet.on(at.shapes, mesh.plan).mesh,
        )
        self._data = EdgeData(self.problem.observation, on_mesh(case, moved))
        self._costs: Recent[CaseProblem] = Recent(PROBLEMS_KEPT)

    def evaluate(self, mesh: ReferenceMesh, weight: float, vector: Floats) -> Evaluation | None:
        """With `weight` times the prior's χ² for a penalty. None if J has no value there."""
        parameters = mesh.parameters.moved_to(vector)

        def compute() -> Floats:
            if not self.problem.sheet.step_to(parameters.shapes, mesh.plan):
                return np.empty(0)
            moved, cost = self._on(mesh, vector)
            try:
                value, gradient = cost.with_slopes(self.problem.motions(parameters, mesh.plan))
                along_length = [-2 * cost.log_mu0_slope()] if parameters.free else []
            except (NotFinite, SolveError) as error:
                self.failure = error
                return np.empty(0)
            needs_remesh = not moved.follow(mesh.plan.nodes(parameters.shapes), GOOD_QUALITY)
            return np.array([value, cost.misfit(), needs_remesh, *gradient, *along_length])

        if not len(numbers := self.replay.answer("cost", vector, compute)):
            return None
        common = parameters.prior.common
        prior = replace(parameters.prior, common=None if common is None else ANY_SIZE * common)
        value = numbers[0] + weight * np.sum(prior.residuals(vector) ** 2)
        gradient = numbers[3:] + 2 * weight * prior.pull(vector)
        return Evaluation(vector, value, gradient, numbers[0], numbers[1], bool(numbers[2]))

    def levels(self, mesh: ReferenceMesh, vector: Floats) -> ErrorLevels:
        """By second differences of J along the errors, which are exact if it is quadratic in f."""

        def rise(cost: CaseProblem, error: Floats, start: float) -> float:
            self._data.give(cost, error)
            return float(np.nan_to_num(cost.trial_value() - start, posinf=0.0))

        def compute() -> Floats:
            _, cost = self._on(mesh, vector)
            cells, start = self.span / self.problem.mesher.size, cost.trial_value()
            errors = self._data.errors(max(MESH_ERROR * (12 / cells) ** 4, LEAST_ERROR))
            rises = [[rise(cost, each, start) for each in (*kind, *-kind)] for kind in errors]
            self._data.give(cost)
            terms = self._data.smooth_terms
            return np.mean(rises, axis=1).clip(0) / [1, terms, terms]

        return ErrorLevels(*self.replay.answer("levels", vector, compute))

    def insertion_site(self, mesh: ReferenceMesh, vector: Floats) -> tuple[Floats, float, float]:
        """Where δJ promises most to a disc that has room: the place, that room, and δJ.

        δJ itself is lowest on the edge. Under a nonlinear law it holds only for a vanishing
        contact, and may span many decades: then only its sign is used, and it is given as NaN.
        """

        def compute() -> Floats:
            moved, cost = self._on(mesh, vector)
            values, points = moved.gather_vertices(cost.lumped_gradient()), moved.points
            contacts = shapely.MultiPolygon(map(shapely.Polygon, moved.outlines))
            apart = shapely.distance(contacts, shapely.points(points))
            room = np.maximum(np.minimum(self.case.sheet.clearance(points), apart), 0)
            best = np.argmin((values if cost.linear else np.sign(values)) * room**2)
            slope = values[best] if cost.linear or values[best] >= 0 else np.nan
            return np.array([*points[best], room[best], slope])

        numbers = self.replay.answer("site", vector, compute)
        return numbers[:2], numbers[2], numbers[3]

    def indicator(self, mesh: ReferenceMesh, vector: Floats) -> Indicator:
        """δJ at these outlines."""
        moved, cost = self._on(mesh, vector)
        values, cells = moved.gather_vertices(cost.lumped_gradient()), moved.triangulation.cells
        minima = find_minima(cells, values).interior()
        name, places = "topological gradient at the result", moved.points[minima.vertices]
        return Indicator(name, moved.points, cells, values, places, minima.basins)

    def warnings(self, mesh: ReferenceMesh, vector: Floats) -> tuple[str, ...]:
        """What had to be assumed at these outlines, and what in the functional may mislead."""
        _, cost = self._on(mesh, vector)
        cost.shape_derivative()
        filled_in = cost.reads_whole_edge and bool(edge_assumptions(self.case))
        return (*self.case.warnings, *[FILLED_IN] * filled_in, *cost.warnings)

    def _on(self, mesh: ReferenceMesh, vector: Floats) -> tuple[DeformableMesh, CaseProblem]:
        sheet, parameters = self.problem.sheet, mesh.parameters.moved_to(vector)
        moved = sheet.on(parameters.shapes, mesh.plan).mesh

        def posed() -> CaseProblem:
            free, edges = bool(parameters.free), self._data.edges
            cost = CaseProblem(self.functional, self.case, moved, 2, sheet.options, free, edges)
            self._data.give(cost)
            return cost

        cost = self._costs.get(moved, posed)
        if parameters.free:
            cost.set_mu0(parameters.mu0)
        return moved, cost
