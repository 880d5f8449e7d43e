"""The state equations of one functional, for every current pattern."""

from collections.abc import Mapping, Sequence

import firedrake as fd
import numpy as np
from mpi4py import MPI
from pyadjoint import get_working_tape, stop_annotating
from ufl.core.expr import Expr

from ccbm_fd.fem.solver import BlockSolver, SolverOptions
from ccbm_fd.functionals.digest import digest
from ccbm_fd.functionals.equation import Equation, FactorisedSolve
from ccbm_fd.functionals.inputs import Inputs
from ccbm_fd.functionals.newton import NEWTON, Newton
from ccbm_fd.functionals.statement import System

NULL_RESIDUAL = 1e-12
"""A matrix that shrinks a constant to this share of its own norm has only rounded it."""


class States:
    """Linear patterns with the same matrix share one factorisation, for states and adjoints."""

    def __init__(
        self,
        systems: Sequence[System],
        inputs: Inputs,
        roles: Mapping[Expr, str],
        options: SolverOptions | None,
    ) -> None:
        self.term = systems[0].term
        self.equations = [Equation(system, inputs) for system in systems]
        self.linear = all(each.linear for each in self.equations)
        self._options, self._comm = options, inputs.mesh.comm
        matrices = {
            digest([each.jacobian, list(system.fixed)], roles)
            for each, system in zip(self.equations, systems, strict=True)
        }
        shared = self._comm.allreduce(len(matrices) == 1, MPI.LAND)
        data = {function for pattern in inputs.patterns for function in pattern}
        self.follows_data = any(data & {*each.jacobian.coefficients()} for each in self.equations)
        """Whether the matrix holds g or f."""
        self._groups = {
            BlockSolver(group[0].jacobian, positive=False, bcs=group[0].bcs, options=options): group
            for group in ([self.equations] if shared else [[each] for each in self.equations])
        }
        pairs = zip(self._groups.items(), inputs.patterns, strict=False)
        self._newtons = [
            Newton(group[0], data, solver, options)
            for (solver, group), data in pairs
            if not self.linear
        ]

    def reassemble(self) -> None:
        """Follow the mesh and μ."""
        for solver in self._groups:
            solver.reassemble()

    def is_singular(self) -> bool:
        """Whether a constant can be added to an unknown, as in a pure Neumann problem."""
        solver, space = next(iter(self._groups)), self.equations[0].state.function_space()
        constants = np.tile(np.eye(space.value_size), (space.node_set.size, 1))
        images = np.abs(solver.multiply(constants)).max(axis=0, initial=0)
        self._comm.Allreduce(MPI.IN_PLACE, images, MPI.MAX)
        return bool(images.min() < NULL_RESIDUAL * solver.matrix.norm())

    def solve(self, *, replayable: bool) -> None:
        """Solve, and put the solves on the working tape.

        A tape that is `replayable` stands alone. Otherwise it borrows this object's factorisation,
        and holds only until the next `reassemble`.
        """
        with stop_annotating():
            for newton in self._newtons:
                newton.solve()
            if self.linear:
                self._solve_linear()
        options = ({"snes_type": "ksponly"} if self.linear else NEWTON) | dict(self._options or {})
        for solver, group in self._groups.items():
            for each in group:
                each.state.clear_block_variable()
                if replayable:
                    fd.solve(each.residual == 0, each.state, each.bcs, solver_parameters=options)
                else:
                    block = FactorisedSolve(each, solver)
                    get_working_tape().add_block(block)
                    block.add_output(each.state.create_block_variable())

    def _solve_linear(self) -> None:
        """One Newton step, from the edge values."""
        for solver, group in self._groups.items():
            for each in group:
                each.start_from_edge()
            steps = solver.solve(np.hstack([each.imbalance() for each in group]))
            for each, step in zip(group, steps.T, strict=True):
                each.state.dat.data[:] -= step.reshape(each.state.dat.data_ro.shape)
