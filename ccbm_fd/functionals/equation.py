"""The state equations of a functional for one current pattern, and their place on a tape."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import firedrake as fd
import ufl
from firedrake.assemble import AbstractFormAssembler, get_assembler
from pyadjoint import Block
from pyadjoint.block_variable import BlockVariable

from ccbm_fd.common.errors import InputError
from ccbm_fd.fem.solver import BlockSolver
from ccbm_fd.functionals.functional import Fields, Functional
from ccbm_fd.functionals.inputs import Inputs


class Equation:
    """F(u; v) = 0. Assemblers are kept, since UFL takes longer to derive a form than to run it."""

    def __init__(self, functional: Functional, inputs: Inputs, fields: Fields) -> None:
        space = fd.VectorFunctionSpace(inputs.mesh, fields.f.ufl_element(), dim=functional.unknowns)
        self.inputs = inputs
        self.state, self.adjoint = fd.Function(space, name="state"), fd.Function(space)
        self.residual = functional.equations(self.state, fd.TestFunction(space), fields)
        require_form(f"{functional}.equations", self.residual, rank=1)
        fixed = functional.dirichlet(fields)
        if not set(fixed) <= set(range(functional.unknowns)):
            raise InputError(f"{functional}.dirichlet names an unknown that it does not have")
        # A component's condition refuses a plain Function, but follows an expression in it.
        self.bcs = [
            fd.DirichletBC(space.sub(k), fd.Constant(1) * value, "on_boundary")
            for k, value in fixed.items()
        ]

    @cached_property
    def imbalance(self) -> AbstractFormAssembler:
        """F at the present state."""
        return get_assembler(self.residual, bcs=self.bcs)

    @cached_property
    def mu_sensitivity(self) -> AbstractFormAssembler:
        """-∂F(u; adjoint) / ∂μ."""
        return self._sensitivity(self.inputs.added_mu)

    @cached_property
    def shape_sensitivity(self) -> AbstractFormAssembler:
        """-∂F(u; adjoint) / ∂x."""
        return self._sensitivity(fd.SpatialCoordinate(self.inputs.mesh))

    def _sensitivity(self, variable: ufl.core.expr.Expr) -> AbstractFormAssembler:
        return get_assembler(fd.derivative(-fd.action(self.residual, self.adjoint), variable))


class FactorisedSolve(Block):
    """The record of a linear solve, whose adjoint reuses the state's factorisation.

    It reads the present fields, not saved ones, so it cannot be replayed. Firedrake's own record
    can, but factorises and derives anew for each adjoint. A test holds the two equal.
    """

    def __init__(self, equation: Equation, solver: BlockSolver) -> None:
        super().__init__()
        self._equation, self._ksp = equation, solver.ksp
        self.add_dependency(equation.inputs.mesh)
        if equation.inputs.added_mu in equation.residual.coefficients():
            self.add_dependency(equation.inputs.added_mu)

    def prepare_evaluate_adj(self, _: Any, adjoints: Sequence[fd.Cofunction], *__: Any) -> None:
        load = adjoints[0].copy()
        for bc in self._equation.bcs:
            bc.zero(load)
        with load.dat.vec_ro as source, self._equation.adjoint.dat.vec_wo as target:
            self._ksp.solveTranspose(source, target)

    def evaluate_adj_component(
        self, inputs: Any, adjoints: Any, variable: BlockVariable, *_: Any
    ) -> fd.Cofunction:
        equation = self._equation
        is_mesh = variable.output is equation.inputs.mesh
        return (equation.shape_sensitivity if is_mesh else equation.mu_sensitivity).assemble()


def require_form(name: str, form: object, rank: int) -> None:
    """Refuse what an author's method returned, unless it is a form with `rank` arguments."""
    if not isinstance(form, ufl.Form) or len(form.arguments()) != rank:
        kind = "linear in the test function v" if rank else "with no test function"
        raise InputError(f"{name} must return a UFL integral (such as ... * dx), {kind}")
