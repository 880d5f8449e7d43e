"""The state equations of one functional, for every current pattern."""

import firedrake as fd
import numpy as np
from mpi4py import MPI
from pyadjoint import get_working_tape, stop_annotating
from ufl.algorithms import expand_derivatives

from ccbm_fd.common.errors import InputError
from ccbm_fd.fem.solver import BlockSolver, SolverOptions
from ccbm_fd.functionals.equation import Equation, FactorisedSolve
from ccbm_fd.functionals.functional import Functional
from ccbm_fd.functionals.inputs import Inputs

NULL_RESIDUAL = 1e-12
"""A matrix that shrinks a constant to this share of its own norm has only rounded it."""


class States:
    """If the equations are linear, and their matrix is free of g and f, then one factorisation
    serves every pattern's state and adjoint. Any others go to Firedrake's Newton solver.
    """

    def __init__(
        self, functional: Functional, inputs: Inputs, options: SolverOptions | None
    ) -> None:
        self.equations = [Equation(functional, inputs, fields) for fields in inputs.fields()]
        first = self.equations[0]
        self._space, self._options = first.state.function_space(), options
        jacobian = expand_derivatives(fd.derivative(first.residual, first.state))
        if jacobian.empty():
            raise InputError(f"{functional}.equations does not depend on the state u")
        self._linear = not {first.state, *inputs.patterns[0]} & set(jacobian.coefficients())
        self._solver = BlockSolver(jacobian, positive=False, bcs=first.bcs, options=options)

    def reassemble(self) -> None:
        """Follow the mesh and μ."""
        self._solver.reassemble()

    def is_singular(self) -> bool:
        """Whether a constant can be added to an unknown, as in a pure Neumann problem."""
        constants = np.tile(np.eye(self._space.value_size), (self._space.node_set.size, 1))
        images = np.abs(self._solver.multiply(constants)).max(axis=0, initial=0)
        self._space.comm.Allreduce(MPI.IN_PLACE, images, MPI.MAX)
        return bool(images.min() < NULL_RESIDUAL * self._solver.matrix.norm())

    def solve(self, *, replayable: bool) -> None:
        """Solve, and put the solves on the working tape.

        A tape that is `replayable` stands alone. Otherwise it borrows this object's factorisation,
        and holds only until the next `reassemble`.
        """
        for each in self.equations:
            with stop_annotating():
                each.state.zero()
            each.state.clear_block_variable()
        if self._linear and not replayable:
            with stop_annotating():
                self._solve_linear()
            for each in self.equations:
                block = FactorisedSolve(each, self._solver)
                get_working_tape().add_block(block)
                block.add_output(each.state.create_block_variable())
            return
        method = {"snes_type": "ksponly"} if self._linear else {"snes_rtol": 1e-12}
        options = {**method, **(self._options or {})}
        for each in self.equations:
            fd.solve(each.residual == 0, each.state, each.bcs, solver_parameters=options)

    def _solve_linear(self) -> None:
        """One Newton step, from the edge values."""
        for each in self.equations:
            for bc in each.bcs:
                bc.apply(each.state)
        imbalances = [each.imbalance.assemble() for each in self.equations]
        loads = np.column_stack([each.dat.data_ro.ravel() for each in imbalances])
        for each, step in zip(self.equations, self._solver.solve(loads).T, strict=True):
            each.state.dat.data[:] -= step.reshape(each.state.dat.data_ro.shape)
