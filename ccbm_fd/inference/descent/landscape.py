"""A functional as a function of the outlines, on meshes that follow them."""

from dataclasses import dataclass

import numpy as np
import shapely

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.errors import InputError
from ccbm_fd.common.recent import Recent
from ccbm_fd.data.findings import Indicator
from ccbm_fd.fem.solver import SolveError
from ccbm_fd.functionals.blame import NotFinite
from ccbm_fd.functionals.case_problem import CaseProblem
from ccbm_fd.functionals.functional import Functional
from ccbm_fd.geometry.outline import Outlines, parameters_of, with_parameters
from ccbm_fd.inference import unknowns
from ccbm_fd.inference.descent.readings import Smoother, disturbances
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
NOISE_MARGIN = 1.5
"""One draw of the noise gives its share of J only to within this factor."""
PROBLEMS_KEPT = 2


@dataclass(frozen=True, eq=False)
class Evaluation(Point):
    """J and its gradient, at one vector of the outlines' parameters."""

    misfit: float
    """The part of J that the state could remove. Gains are measured by it, and not by J itself,
    which a penalty or a logarithm would shift."""
    needs_remesh: bool
    """Whether the motion has spoilt the mesh's cells."""


@dataclass(frozen=True)
class ErrorLevels:
    """What the errors of the readings add to J."""

    noise: float
    smooth: float
    """That of their smooth part, and the mesh's: the most that fitting errors alone would gain."""

    def excess(self, point: Evaluation) -> float:
        """The misfit that noise does not account for."""
        return max(point.misfit - NOISE_MARGIN * self.noise, 0.0)


@dataclass(frozen=True, eq=False)
class Chart:
    """One mesh, and the outlines whose parameters move it."""

    problem: InverseProblem
    like: Outlines
    plan: MeshPlan

    def at(self, vector: Floats) -> Parameters:
        outlines = with_parameters(self.like, vector)
        return unknowns.stated(self.problem.observation.case).with_outlines(outlines)


class Landscape:
    """The reduced functional: J of the outlines' parameters, on a scaled case.

    Nothing is meshed or solved for an answer that `replay` holds.
    """

    def __init__(self, functional: Functional, problem: InverseProblem, replay: Replay) -> None:
        self.functional, self.problem, self.replay = functional, problem, replay
        self._observation = problem.observation
        self.case = self._observation.case
        self.failure: Exception | None = None
        """Why the last evaluation that gave nothing did so."""
        self.reads_whole_edge = True
        """Whether the functional uses f between all probes. `indicator` finds out."""
        self._smoother: Smoother | None = None
        self._costs: Recent[CaseProblem] = Recent(PROBLEMS_KEPT)

    def chart(self, outlines: Outlines, old: Chart | None = None) -> Chart | None:
        """A new mesh; None if the outlines cannot have one. They are valid on `old`."""
        parameters = unknowns.stated(self.case).with_outlines(outlines)
        plan = self.problem.plan(parameters, old.plan if old else None)
        misplaced = self.problem.mesher.misplaced(outlines, plan.rims).any()
        return None if misplaced else Chart(self.problem, outlines, plan)

    def evaluate(self, chart: Chart, vector: Floats) -> Evaluation | None:
        """None if the mesh cannot follow, or J has no value there."""

        def compute() -> Floats:
            parameters, sheet = chart.at(vector), chart.problem.sheet
            if not sheet.step_to(parameters.shapes, chart.plan):
                return np.empty(0)
            mesh, cost = self._on(chart, vector)
            motions = chart.problem.motions(parameters, chart.plan)
            try:
                value, gradient = cost.with_slopes(motions)
            except (NotFinite, SolveError) as error:
                self.failure = error
                return np.empty(0)
            needs_remesh = not mesh.follow(chart.plan.nodes(parameters.shapes), GOOD_QUALITY)
            return np.array([value, cost.misfit(), needs_remesh, *gradient])

        if not len(numbers := self.replay.answer(vector, compute)):
            return None
        return Evaluation(vector, numbers[0], numbers[3:], numbers[1], bool(numbers[2]))

    def smooth_readings(self, chart: Chart, vector: Floats) -> bool:
        """From now on, about the sheet model at these outlines. Say whether that changes J."""
        model = self.replay.answer(vector, lambda: self._model(chart, vector))
        self._smoother = Smoother(self._observation, model)
        for cost in self._costs:
            self._measure(cost, 0.0)
        return self._smoother.acts

    def levels(self, chart: Chart, point: Evaluation) -> ErrorLevels:
        """By second differences of J along the errors, which are exact if it is quadratic in f."""

        def compute() -> Floats:
            _, cost = self._on(chart, point.parameters)
            cells = self.span / chart.problem.mesher.size
            floor = max(MESH_ERROR * (12 / cells) ** 4, LEAST_ERROR)
            errors = disturbances(self._observation, self._model(chart, point.parameters), floor)
            rises = []
            for error in (sign * each for each in errors for sign in (1, -1)):
                self._measure(cost, error)
                rises.append(np.nan_to_num(cost.trial_value() - point.value, posinf=0.0))
            self._measure(cost, 0.0)
            return np.maximum(np.reshape(rises, (2, 2)).mean(axis=1), 0)

        return ErrorLevels(*self.replay.answer(point.parameters, compute))

    def insertion_site(self, chart: Chart, vector: Floats) -> tuple[Floats, float, float]:
        """Where δJ promises most to a disc that has room: the place, that room, and δJ.

        δJ itself is lowest on the edge. Under a nonlinear law it holds only for a vanishing
        contact, and may span many decades: then only its sign is used, and it is given as NaN.
        """

        def compute() -> Floats:
            mesh, cost = self._on(chart, vector)
            values, points = mesh.gather_vertices(cost.lumped_gradient()), mesh.points
            contacts = shapely.MultiPolygon(map(shapely.Polygon, mesh.outlines))
            apart = shapely.distance(contacts, shapely.points(points))
            room = np.maximum(np.minimum(self.case.sheet.clearance(points), apart), 0)
            best = np.argmin((values if cost.linear else np.sign(values)) * room**2)
            slope = values[best] if cost.linear or values[best] >= 0 else np.nan
            return np.array([*points[best], room[best], slope])

        numbers = self.replay.answer(vector, compute)
        return numbers[:2], numbers[2], numbers[3]

    def indicator(self, chart: Chart, vector: Floats) -> tuple[Indicator, tuple[str, ...]]:
        """δJ at these outlines, and the warnings of the functional."""
        mesh, cost = self._on(chart, vector)
        cost.shape_derivative()
        self.reads_whole_edge = cost.reads_whole_edge
        values, cells = mesh.gather_vertices(cost.lumped_gradient()), mesh.triangulation.cells
        minima = find_minima(cells, values).interior()
        name, places = "topological gradient at the result", mesh.points[minima.vertices]
        return Indicator(name, mesh.points, cells, values, places, minima.basins), cost.warnings

    def first(self, outlines: Outlines) -> tuple[Chart, Evaluation]:
        """At the start, where J must have a value and a slope."""
        chart = self.chart(outlines)
        point = chart and self.evaluate(chart, parameters_of(outlines))
        if not (chart and point):
            raise self.failure or InputError("the first outlines cannot be meshed")
        if not point.gradient.any():
            doubts = self.indicator(chart, point.parameters)[1]
            raise InputError(
                f"the functional {self.functional} does not change with the outlines: its shape "
                "derivative is zero",
                *doubts,
            )
        return chart, point

    @property
    def span(self) -> float:
        return self.case.sheet.span

    def _model(self, chart: Chart, vector: Floats) -> Floats:
        return chart.problem.predict(chart.at(vector), chart.plan)

    def _on(self, chart: Chart, vector: Floats) -> tuple[DeformableMesh, CaseProblem]:
        sheet = chart.problem.sheet
        mesh = sheet.on(chart.at(vector).shapes, chart.plan).mesh

        def posed() -> CaseProblem:
            cost = CaseProblem(self.functional, self.case, mesh, 2, sheet.options)
            self._measure(cost, 0.0)
            return cost

        return mesh, self._costs.get(mesh, posed)

    def _measure(self, cost: CaseProblem, error: Floats | float) -> None:
        readings = self._observation.split(self._observation.measured + error)
        cost.measure(readings, self._smoother(readings) if self._smoother else None)
