"""The state equations of a functional for one current pattern, and their place on a tape."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import AbstractFormAssembler, get_assembler
from pyadjoint import Block
from pyadjoint.block_variable import BlockVariable
from ufl.algorithms import expand_derivatives

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.errors import InputError
from ccbm_fd.fem.parallel import norm
from ccbm_fd.fem.solver import BlockSolver, require_converged
from ccbm_fd.functionals.inputs import Inputs
from ccbm_fd.functionals.statement import System


class Derivatives:
    """The derivatives of an integral. They are kept: deriving takes longer than assembling."""

    def __init__(self, form: ufl.Form) -> None:
        self._form = form
        self._assemblers: dict[int, AbstractFormAssembler] = {}

    def along(self, variable: fd.Function | fd.MeshGeometry) -> fd.Cofunction:
        if id(variable) not in self._assemblers:
            is_mesh = isinstance(variable, fd.MeshGeometry)
            slope = fd.derivative(
                self._form, fd.SpatialCoordinate(variable) if is_mesh else variable
            )
            self._assemblers[id(variable)] = get_assembler(slope)
        return self._assemblers[id(variable)].assemble()


class Equation:
    """F(u; v) = 0."""

    def __init__(self, system: System, inputs: Inputs) -> None:
        self.inputs, self.state, self.residual = inputs, system.state, system.residual
        space = self.state.function_space()
        self.adjoint, self._fixed = fd.Function(space, name="adjoint"), system.fixed
        self.jacobian = expand_derivatives(fd.derivative(self.residual, self.state))
        if self.jacobian.empty():
            raise InputError(f"{system.term}.equations does not depend on the state u")
        self.linear = self.state not in self.jacobian.coefficients()
        # A component's condition refuses a plain Function, but follows an expression in it.
        self.bcs = [
            fd.DirichletBC(space.sub(k), fd.Constant(1) * value, "on_boundary")
            for k, value in system.fixed.items()
        ]

    def start_from_edge(self) -> None:
        """Zero, but for the fixed values. Copying f is faster than interpolating it."""
        self.state.zero()
        for (k, value), bc in zip(self._fixed.items(), self.bcs, strict=True):
            if any(value is f for _, f in self.inputs.patterns):
                nodes = bc.nodes[bc.nodes < len(value.dat.data_ro)]
                rows = self.state.dat.data.reshape(-1, *self.state.ufl_shape)
                rows[nodes, k] = value.dat.data_ro[nodes]
            else:
                bc.apply(self.state)

    def imbalance(self) -> Floats:
        """F at the present state, as a column."""
        return self._imbalance.assemble().dat.data_ro.reshape(-1, 1)

    @cached_property
    def sensitivities(self) -> Derivatives:
        """Of -F(u; adjoint)."""
        return Derivatives(-fd.action(self.residual, self.adjoint))

    @cached_property
    def _imbalance(self) -> AbstractFormAssembler:
        return get_assembler(self.residual, bcs=self.bcs)


class FactorisedSolve(Block):
    """The record of a solve, whose adjoint reuses the factorised Jacobian at the solution.

    It reads the present fields, not saved ones, so it cannot be replayed. Firedrake's own record
    can, but factorises and derives anew for each adjoint. A test holds the two equal. Its
    derivatives are the owned values, which add up far faster than Cofunctions do.
    """

    def __init__(self, equation: Equation, solver: BlockSolver) -> None:
        super().__init__()
        self._equation, self._solver = equation, solver
        self.add_dependency(equation.inputs.mesh)
        for material in equation.inputs.materials:
            if material in equation.residual.coefficients():
                self.add_dependency(material)

    def prepare_evaluate_adj(self, _: Any, adjoints: Sequence[fd.Cofunction], *__: Any) -> None:
        load, ksp = adjoints[0].copy(), self._solver.ksp
        for bc in self._equation.bcs:
            bc.zero(load)
        if not np.isfinite(norm(load.comm, load.dat.data_ro)):  # the cost's fault, not the solver's
            self._equation.adjoint.assign(np.nan)
            return
        with load.dat.vec_ro as source, self._equation.adjoint.dat.vec_wo as target:
            ksp.solveTranspose(source, target)
        require_converged(ksp)

    def evaluate_adj_component(
        self, inputs: Any, adjoints: Any, variable: BlockVariable, *_: Any
    ) -> Floats:
        return self._equation.sensitivities.along(variable.output).dat.data_ro.copy()
