"""State equations that are not linear."""

from collections.abc import Callable, Iterator
from functools import partial

import firedrake as fd
import numpy as np
from firedrake.exceptions import ConvergenceError
from firedrake.petsc import PETSc

from ccbm_fd.fem.parallel import norm
from ccbm_fd.fem.solver import BlockSolver, SolveError, SolverOptions
from ccbm_fd.functionals.equation import Equation

NEWTON = {"snes_linesearch_type": "bt", "snes_rtol": 1e-12, "snes_max_it": 100}
SETTLED = 1e-7
"""The size of one more Newton step, relative to the state, below which it is the solution."""
RESTARTS = 4
RAMP = np.logspace(-4, 0, 13)
"""The shares of g and f by which a stubborn equation is led up to the whole."""


class Newton:
    """PETSc's Newton method with a line search, from one start after another.

    PETSc judges by the fall of the residual, which says little after a start at which an
    exponential law is huge. So a further step must be small. That step also leaves `solver` with
    the factors that the adjoint needs.
    """

    def __init__(
        self,
        equation: Equation,
        data: tuple[fd.Function, fd.Function],
        solver: BlockSolver,
        options: SolverOptions | None,
    ) -> None:
        self._equation, self._data, self._solver = equation, data, solver
        problem = fd.NonlinearVariationalProblem(equation.residual, equation.state, equation.bcs)
        parameters = NEWTON | dict(options or {})
        self._new_snes = partial(
            fd.NonlinearVariationalSolver, problem, solver_parameters=parameters
        )
        self._snes = self._new_snes()

    def solve(self) -> None:
        state, failure = self._equation.state, None
        for start in self._starts():
            try:
                start()
                return self._converge()
            except (ConvergenceError, SolveError, PETSc.Error) as error:
                failure, self._snes = error, self._new_snes()  # MUMPS remembers a failure
        state.zero()
        raise SolveError(
            "Newton's method found no solution of its state equations, from any start; the law may "
            f"be unable to drain this current. The last attempt: {failure}"
        ) from failure

    def _starts(self) -> Iterator[Callable[[], object]]:
        """The last solution, zero, the measured level, and a slow rise of the current."""
        state, f = self._equation.state, self._data[1]
        if norm(state.comm, state.dat.data_ro):
            yield lambda: None
        yield state.zero
        level = fd.assemble(f * fd.ds) / fd.assemble(1 * fd.ds(f.function_space().mesh()))
        yield lambda: state.assign(level or 1.0)
        yield self._ramp

    def _ramp(self) -> None:
        whole = [function.dat.data_ro.copy() for function in self._data]
        self._equation.state.zero()
        try:
            for share in RAMP:
                for function, values in zip(self._data, whole, strict=True):
                    function.dat.data_wo[:] = share * values
                self._snes.solve()
        finally:
            for function, values in zip(self._data, whole, strict=True):
                function.dat.data_wo[:] = values

    def _converge(self) -> None:
        state = self._equation.state
        for _ in range(RESTARTS):
            self._snes.solve()
            self._solver.reassemble()
            step = self._solver.solve(self._equation.imbalance())
            state.dat.data[:] -= step.reshape(state.dat.data_ro.shape)
            if norm(state.comm, step) <= SETTLED * norm(state.comm, state.dat.data_ro):
                return
        raise SolveError("its steps did not become small")
