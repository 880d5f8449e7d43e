"""The published shape descent: every node follows the Sobolev gradient, with no remeshing."""

from collections.abc import Sequence
from dataclasses import dataclass

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.common.progress import Callback, Step, ignore
from ccbm_fd.common.ranks import on_root
from ccbm_fd.data.case import Case
from ccbm_fd.fem.parallel import mesh_comm
from ccbm_fd.fem.solver import BlockSolver, SolverOptions
from ccbm_fd.functionals.case_problem import CaseProblem
from ccbm_fd.functionals.functional import Functional
from ccbm_fd.functionals.modelled_edge import at_pads
from ccbm_fd.io.checkpoint import Checkpoint, State
from ccbm_fd.mesh.deformable import DeformableMesh
from ccbm_fd.mesh.generation import fitted_triangulation
from ccbm_fd.mesh.triangulation import Triangulation
from ccbm_fd.physics.forms import conduction

STEP_FACTOR = 0.5
"""s in t = s J / ‖θ‖²: the share of J that the first trial would remove if J were linear."""
LONGEST_MOVE = 0.5
"""In cells. Where the gradient is small the rule above asks for far more than the mesh can take."""
SHORTEST_MOVE = 1e-6
"""In sheet sizes. A step that moves no node this far changes no outline that matters."""
LEAST_QUALITY = 0.02
"""A cell this flat is about to invert."""

STEP_LIMIT = "reached the step limit"
STATIONARY = "no step lowers the cost"
TANGLED = "a further step would flatten a cell"


@dataclass(frozen=True, eq=False)
class Descent:
    outlines: tuple[Points, ...]
    history: Floats
    """J at the start and after each step."""
    stop_reason: str
    warnings: tuple[str, ...] = ()


def classic_descent(
    case: Case,
    outlines: Sequence[Points],
    functional: Functional,
    *,
    resolution: int = 100,
    steps: int = 200,
    comm: MPI.Comm,
    solver_options: SolverOptions | None = None,
    checkpoint: Checkpoint | None = None,
    resume: bool = False,
    callback: Callback = ignore,
) -> Descent:
    """Descend from `outlines` on a scaled case, with P1 elements, saving after every step.

    A step depends on nothing but the mesh, so a resumed run goes on as the first would have.
    """
    cell = case.sheet.size / resolution
    if saved := checkpoint.load() if checkpoint and resume else None:
        triangulation, history = _unpack(saved), list(saved["history"])
    else:
        triangulation = on_root(comm, lambda: fitted_triangulation(case.sheet, outlines, cell))
        history = []
    sheet_mesh = DeformableMesh(triangulation, mesh_comm(comm, len(triangulation.points)))
    edges = at_pads(case, outlines, comm)
    problem = CaseProblem(functional, case, sheet_mesh, 1, solver_options, edges=edges)
    stepper = _Stepper(problem, sheet_mesh, LONGEST_MOVE * cell, SHORTEST_MOVE * case.sheet.size)
    history = history or [problem.value()]
    obstacle = None
    while len(history) <= steps and not (obstacle := stepper.advance()):
        history.append(problem.value())
        if checkpoint:
            checkpoint.save({**_pack(sheet_mesh), "history": np.array(history)})
        callback(Step("descent", len(history) - 1, steps, history[-1], sheet_mesh.outlines))
    return Descent(sheet_mesh.outlines, np.array(history), obstacle or STEP_LIMIT, problem.warnings)


class _Stepper:
    def __init__(
        self, problem: CaseProblem, sheet_mesh: DeformableMesh, longest: float, shortest: float
    ) -> None:
        self._problem, self._mesh = problem, sheet_mesh
        self._longest, self._shortest = longest, shortest
        # In theory only the outlines matter. At other nodes the derivative of the discrete J is
        # that of its error, and following it flattens the cells beside a noisy edge.
        self._on_outline = np.isin(sheet_mesh.owned_vertices, sheet_mesh.nodes)[:, None]
        # The components of θ do not couple, so one scalar matrix serves both.
        space = fd.FunctionSpace(sheet_mesh.mesh, "CG", 1)
        u, v = fd.TrialFunction(space), fd.TestFunction(space)
        metric = conduction(u, v) + u * v * fd.dx
        edge = fd.DirichletBC(space, 0, "on_boundary")
        self._metric = BlockSolver(metric, positive=True, bcs=[edge])

    def advance(self) -> str | None:
        """Take one step, halving it until J falls; or leave the mesh as it is, and say why."""
        mesh, start, cost = self._mesh, self._mesh.points, self._problem.value()
        direction, norm_squared = self._direction()
        fastest = np.linalg.norm(direction, axis=1).max()
        if not norm_squared > 0:
            return STATIONARY
        step = min(STEP_FACTOR * abs(cost) / norm_squared, self._longest / fastest)
        # A cell that was made flatter than the limit, in a sharp corner say, may stay as it is.
        floor = np.minimum(LEAST_QUALITY, mesh.triangulation.quality(start))
        obstacle = STATIONARY
        while step * fastest >= self._shortest:
            if not mesh.move(start + step * direction, floor):
                obstacle = TANGLED
            elif self._problem.trial_value() < cost:
                return None
            else:
                obstacle = STATIONARY
            step /= 2
        mesh.move(start)
        return obstacle

    def _direction(self) -> tuple[Points, float]:
        """θ at all vertices, from (∇θ, ∇φ) + (θ, φ) = -dJ[φ] with θ = 0 on the edge; and ‖θ‖²."""
        load = -self._problem.shape_derivative().dat.data_ro * self._on_outline
        self._metric.reassemble()
        direction = self._metric.solve(load)
        norm_squared = self._mesh.comm.allreduce(float((load * direction).sum()))
        return self._mesh.gather_vertices(direction), norm_squared


def _pack(sheet_mesh: DeformableMesh) -> State:
    triangulation = sheet_mesh.triangulation
    return {
        "points": sheet_mesh.points,
        "cells": triangulation.cells,
        "regions": triangulation.regions,
        "interfaces": np.concatenate(triangulation.interfaces),
        "interface_ends": np.cumsum([len(vertices) for vertices in triangulation.interfaces]),
    }


def _unpack(saved: State) -> Triangulation:
    interfaces = np.split(saved["interfaces"], saved["interface_ends"][:-1])
    return Triangulation(saved["points"], saved["cells"], saved["regions"], tuple(interfaces))
