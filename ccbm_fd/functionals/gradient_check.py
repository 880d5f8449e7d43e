"""Taylor tests of a functional's two derivatives."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

import firedrake as fd
import numpy as np
from mpi4py import MPI
from pyadjoint import stop_annotating

from ccbm_fd.common.arrays import Floats
from ccbm_fd.functionals.inputs import Inputs
from ccbm_fd.functionals.problem import Problem
from ccbm_fd.functionals.recording import Recorder

STEPS = (1e-2, 5e-3, 2.5e-3)
"""In smallest cells for the shape, and 0.2 / size² for μ: third-order terms are then slight."""
LEAST_RATE = 1.9
"""A right derivative leaves a remainder of order 2, and a wrong one of order 1."""
ROUNDING = 1e-12
"""A remainder below this share of J is rounding: J is linear in that direction."""


@dataclass(frozen=True)
class GradientCheck:
    """The order at which J(m + h d) - J(m) - h dJ[d] falls; infinite where J is linear in m."""

    topological_rate: float
    shape_rate: float

    @property
    def passed(self) -> bool:
        return self.topological_rate >= LEAST_RATE and self.shape_rate >= LEAST_RATE

    def __str__(self) -> str:
        verdicts = (
            ("topological gradient", self.topological_rate, "numbers or Functions made from μ"),
            ("shape derivative", self.shape_rate, "numbers or Functions made from the geometry"),
        )
        return "\n".join(
            f"The {name} is right (Taylor rate {rate:.2f})."
            if rate >= LEAST_RATE
            else f"The {name} is wrong (Taylor rate {rate:.2f}, not 2). Look for {cause} by "
            "interpolate, project or assemble, which hide the dependence: write them in UFL. "
            "A kink in the cost, or a loose solver tolerance, has the same effect."
            for name, rate, cause in verdicts
        )


def check_gradient(problem: Problem) -> GradientCheck:
    """Compare both derivatives with the values of the functional nearby.

    Each value comes from forms that are built anew on a copy of the mesh. Replaying the tape would
    repeat whatever the tape missed, and would leave the mesh at the last trial point.
    """
    mesh = problem.mesh
    with stop_annotating():
        gradient = problem.topological_gradient()
        x, y, size = _unit_coordinates(mesh)
        change = fd.Function(gradient.function_space())
        change.interpolate((2 + fd.sin(3 * x + 1) * fd.cos(2 * y)) / fd.Constant(10 * size**2))
        shift = fd.Function(mesh.coordinates.function_space())
        swirl = fd.as_vector([fd.sin(4 * x + y), fd.cos(x - 3 * y + 1)])
        shift.interpolate(fd.Constant(_smallest_cell(mesh)) * swirl)
        fd.DirichletBC(shift.function_space(), 0, "on_boundary").apply(shift)
        mu_slope = fd.assemble(gradient * change * fd.dx)
        shape_slope = problem.shape_derivative().dat.inner(shift.dat)
        return GradientCheck(
            _rate(problem, lambda twin: twin.added_mu, change.dat.data_ro, mu_slope),
            _rate(problem, lambda twin: twin.mesh.coordinates, shift.dat.data_ro, shape_slope),
        )


def _rate(
    problem: Problem, varied: Callable[[Inputs], fd.Function], direction: Floats, slope: float
) -> float:
    start, remainders = problem.value(), []
    for step in STEPS:
        twin = problem._snapshot()
        varied(twin).dat.data[:] += step * direction
        recorder = Recorder(problem.functional, twin, problem.solver_options)
        remainders.append(abs(float(recorder.record(problem.mesh).value) - start - step * slope))
    if remainders[-1] <= ROUNDING * abs(start):
        return inf
    return float(np.polyfit(np.log(STEPS), np.log(remainders), 1)[0])


def _unit_coordinates(mesh: fd.MeshGeometry) -> tuple[fd.Function, fd.Function, float]:
    """x and y from the corner of the bounding box, in units of its longest side; and that side."""
    points = mesh.coordinates.dat.data_ro
    low = np.min(mesh.comm.allgather(points.min(axis=0, initial=inf)), axis=0)
    size = mesh.comm.allreduce((points - low).max(initial=0), MPI.MAX)
    x, y = (fd.SpatialCoordinate(mesh) - fd.Constant(low)) / fd.Constant(size)
    return x, y, size


def _smallest_cell(mesh: fd.MeshGeometry) -> float:
    areas = fd.assemble(fd.TestFunction(fd.FunctionSpace(mesh, "DG", 0)) * fd.dx).dat.data_ro
    return float(np.sqrt(mesh.comm.allreduce(areas.min(initial=inf), MPI.MIN)))
