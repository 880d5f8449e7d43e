"""The state equations of one functional, for every current pattern."""

from dataclasses import dataclass

import firedrake as fd
import numpy as np
import ufl
from firedrake.adjoint_utils.blocks import SolveVarFormBlock
from firedrake.assemble import get_assembler
from mpi4py import MPI
from pyadjoint import get_working_tape, stop_annotating
from ufl.algorithms import expand_derivatives

from ccbm_fd.data.errors import InputError
from ccbm_fd.fem.solver import BlockSolver, SolverOptions
from ccbm_fd.functionals.functional import Fields, Functional
from ccbm_fd.functionals.inputs import Inputs

NULL_RESIDUAL = 1e-12
"""A matrix that shrinks a constant to this share of its own norm has only rounded it."""


@dataclass(frozen=True, eq=False)
class Equation:
    state: fd.Function
    residual: ufl.Form
    bcs: list[fd.DirichletBC]


class States:
    """If the equations are linear, and their matrix is free of g and f, then one factorisation
    serves every pattern's state and adjoint. Any others go to Firedrake's Newton solver.
    """

    def __init__(
        self, functional: Functional, inputs: Inputs, options: SolverOptions | None
    ) -> None:
        element = inputs.patterns[0][0].ufl_element()
        self._space = fd.VectorFunctionSpace(inputs.mesh, element, dim=functional.unknowns)
        self._options = options
        self.equations = [self._equation(functional, fields) for fields in inputs.fields()]
        first = self.equations[0]
        jacobian = expand_derivatives(fd.derivative(first.residual, first.state))
        if jacobian.empty():
            raise InputError(f"{functional}.equations does not depend on the state u")
        self._linear = not {first.state, *inputs.patterns[0]} & set(jacobian.coefficients())
        self._solver = BlockSolver(jacobian, positive=False, bcs=first.bcs, options=options)
        self._residuals = [get_assembler(each.residual, bcs=each.bcs) for each in self.equations]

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
                block = _FactorisedSolve(each, self._solver)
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
        loads = np.column_stack([each.assemble().dat.data_ro.ravel() for each in self._residuals])
        for each, step in zip(self.equations, self._solver.solve(loads).T, strict=True):
            each.state.dat.data[:] -= step.reshape(each.state.dat.data_ro.shape)

    def _equation(self, functional: Functional, fields: Fields) -> Equation:
        state = fd.Function(self._space, name="state")
        residual = functional.equations(state, fd.TestFunction(self._space), fields)
        require_form(f"{functional}.equations", residual, rank=1)
        fixed = functional.dirichlet(fields)
        if not set(fixed) <= set(range(functional.unknowns)):
            raise InputError(f"{functional}.dirichlet names an unknown that it does not have")
        # A component's condition refuses a plain Function, but follows an expression in it.
        bcs = [
            fd.DirichletBC(self._space.sub(k), fd.Constant(1) * value, "on_boundary")
            for k, value in fixed.items()
        ]
        return Equation(state, residual, bcs)


def require_form(name: str, form: object, rank: int) -> None:
    """Refuse what an author's method returned, unless it is a form with `rank` arguments."""
    if not isinstance(form, ufl.Form) or len(form.arguments()) != rank:
        kind = "linear in the test function v" if rank else "with no test function"
        raise InputError(f"{name} must return a UFL integral (such as ... * dx), {kind}")


class _FactorisedSolve(SolveVarFormBlock):
    """Firedrake's record of a solve, whose adjoint reuses the state's factorisation."""

    def __init__(self, equation: Equation, solver: BlockSolver) -> None:
        super().__init__(equation.residual == 0, equation.state, equation.bcs)
        self._ksp = solver.ksp

    def _assemble_and_solve_adj_eq(
        self, adjoint_form: ufl.Form, load: fd.Cofunction, on_edge: bool
    ) -> tuple[fd.Function, None]:
        for bc in self.bcs:
            bc.zero(load)
        adjoint = fd.Function(self.function_space)
        with load.dat.vec_ro as source, adjoint.dat.vec_wo as target:
            self._ksp.solveTranspose(source, target)
        return adjoint, None
