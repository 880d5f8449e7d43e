"""A functional on a Firedrake mesh: its value, its state and its derivatives."""

from collections.abc import Sequence

import firedrake as fd
from pyadjoint import ReducedFunctional, stop_annotating

from ccbm_fd.common.mistakes import quoted, refuse
from ccbm_fd.data.options import Range
from ccbm_fd.fem.solver import BlockSolver, SolverOptions
from ccbm_fd.functionals.evaluator import Evaluator
from ccbm_fd.functionals.functional import Functional
from ccbm_fd.functionals.inputs import (
    Datum,
    Inputs,
    Number,
    Scalar,
    copy_to,
    input_mistakes,
    read_patterns,
)
from ccbm_fd.functionals.recording import Recorder, Recording
from ccbm_fd.functionals.reduced import Controlled, control_mistakes, reduced_functional
from ccbm_fd.functionals.setting import Setting
from ccbm_fd.functionals.statement import Reader

DEGREES = Range(1, 5, whole=True)


class Problem:
    """A functional on your own mesh, with its value, state and derivatives in that mesh's units.

    Every method follows the mesh's coordinates, the Constants and Functions in the arguments, and
    whatever the functional reads; it solves only if one of them changed. The data move with the
    mesh. The work is done on a copy, so neither the mesh nor the caller's tape is touched. Every
    method is collective over the mesh's ranks.

    Args:
        functional: The cost and its state equations.
        mesh: A plane Firedrake mesh of triangles or quadrilaterals.
        g: The current ∂u/∂ν on the edge: a number, a UFL expression or a Function; or a list of
            them, one for each current pattern.
        f: The measured potential on the edge, given in the same way.
        mu0: μ in the contacts, in 1 / length²: a number or a Constant.
        contacts: 1 in the contacts and 0 outside, cell by cell. By default the sheet is empty.
        conductance_ratio: κ under the contacts, given in the same way; it is 1 outside.
        degree: The degree of the Lagrange elements, from 1 to 5.
        solver_options: PETSc options, merged over those of a direct solver.

    Raises:
        InputError: For a wrong argument, or a functional that cannot be evaluated.
    """

    _free_mu0: fd.Function | None = None

    def __init__(
        self,
        functional: Functional,
        mesh: fd.MeshGeometry,
        *,
        g: Scalar | Sequence[Scalar],
        f: Scalar | Sequence[Scalar],
        mu0: Number,
        contacts: Scalar = 0.0,
        conductance_ratio: Number = 1.0,
        degree: int = 1,
        solver_options: SolverOptions | None = None,
    ) -> None:
        mistakes = input_mistakes(mesh, {"mu0": mu0, "conductance_ratio": conductance_ratio})
        if not isinstance(functional, Functional):
            mistakes.append(f"expected a Functional, such as CCBM(), not {quoted(functional)}")
        if degree not in DEGREES:
            mistakes.append(f"degree must be {DEGREES}, not {quoted(degree)}")
        refuse(mistakes)
        self.functional = functional
        self.mesh = mesh
        self.solver_options = solver_options
        with stop_annotating():
            data = read_patterns(fd.FunctionSpace(mesh, "CG", degree), g, f)
            inside = Datum("contacts", fd.FunctionSpace(mesh, "DG", 0), contacts)
            self._data = [inside, *(datum for pair in data for datum in pair)]
            self._given = Inputs(
                mesh,
                tuple((current.function, potential.function) for current, potential in data),
                inside.function,
                fd.Function(fd.FunctionSpace(mesh, "CG", 1)),
                mu0,
                conductance_ratio,
                self._setting(),
                self._free_mu0,
            )
            self._evaluator = Evaluator(functional, self._given, solver_options)
        self._mass: tuple[int, BlockSolver] | None = None

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the last evaluation had to assume, and what in it may mislead."""
        return tuple(dict.fromkeys(self._evaluator.warnings))

    def value(self) -> float:
        """Evaluate the cost.

        Returns:
            J, summed over the current patterns.
        """
        return float(self._current().value)

    def state(self, pattern: int = 0, term: int = 0) -> fd.Function:
        """Solve the state equations.

        Args:
            pattern: The index of the current pattern.
            term: For a sum of functionals, the index among the terms that have a state.

        Returns:
            A copy of u, with a component for each unknown.
        """
        self._current()
        return copy_to(self.mesh, self._evaluator.statement.systems[term][pattern].state)

    def adjoint(self, pattern: int = 0, term: int = 0) -> fd.Function:
        """Solve the adjoint equations.

        With the residual F(u; v) of the state equations, the adjoint p makes J - F(u; p) stationary
        in u. For the built-in costs ∂J/∂μ then has the term -u · p. For CCBM that is all of δJ, and
        the paper's complex adjoint is v = i (p[0] + i p[1]).

        Args:
            pattern: The index of the current pattern.
            term: For a sum of functionals, the index among the terms that have a state.

        Returns:
            A copy of p, with a component for each unknown.
        """
        self._current()
        with stop_annotating():
            return copy_to(self.mesh, self._evaluator.adjoint(pattern, term))

    def topological_gradient(self) -> fd.Function:
        """Differentiate J with respect to μ.

        Returns:
            δJ, projected onto P1. If κ is uniform, a small contact of area A changes J by μ0 A δJ.
        """
        load, moves = self._derivative("mu").dat.data_ro, self._evaluator.moves
        space = self._given.added_mu.function_space()
        with stop_annotating():
            if self._mass is None or self._mass[0] != moves:
                mass = fd.TrialFunction(space) * fd.TestFunction(space) * fd.dx
                self._mass = moves, BlockSolver(mass, positive=True)
            gradient = fd.Function(space, name="topological gradient")
            gradient.dat.data_wo[:] = self._mass[1].solve(load[:, None])[:, 0]
        return gradient

    def shape_derivative(self) -> fd.Cofunction:
        """Differentiate J with respect to the mesh's coordinates.

        Returns:
            dJ, on the space of the coordinates. It is zero on the edge, which is held fixed.
        """
        return self._derivative("shape")

    def reduced_functional(
        self,
        controls: Controlled | Sequence[Controlled] = "shape",
        *,
        control: Controlled | None = None,
    ) -> ReducedFunctional:
        """J in the form that pyadjoint's optimisers take.

        Args:
            controls: One control, or a list. "shape" is a displacement of the mesh, which is
                ignored on the edge, and "mu" is a P1 field that is added to μ; both start at zero.
                Any other is a Function or a Constant of yours, and starts at its present value. A
                Constant becomes a Function of the space R.
            control: Another name for `controls`.

        Returns:
            J as a function of the controls. It has a tape and a mesh of its own, and neither
            follows later changes nor makes any.

        Raises:
            InputError: For a control whose derivative the tape would get wrong.
        """
        controls = controls if control is None else control
        listed = controls if isinstance(controls, list | tuple) else [controls]
        refuse(control_mistakes(listed))
        self._current()
        for name in (each for each in listed if isinstance(each, str)):
            self._ready(name)
        with stop_annotating():
            replica = self._evaluator.replica.replica()
            copies = replica.contacts, *(each for pair in replica.patterns for each in pair)
            data = dict(zip(copies, self._data, strict=True))
            return reduced_functional(
                self.functional, Reader(replica), data, controls, self.solver_options
            )

    def _setting(self) -> Setting:
        return Setting(self.mesh)

    def _afresh(self, replica: Inputs) -> Recording:
        """From forms that are built anew on a further replica."""
        reader = Reader(replica)
        recorder = Recorder(reader.read(self.functional), reader, self.solver_options)
        return recorder.record(self.mesh)

    def _derivative(self, control: str) -> fd.Cofunction:
        self._ready(control)
        with stop_annotating():
            return self._evaluator.derivative(control)

    def _ready(self, control: str) -> None:
        self._current()
        with stop_annotating():
            if not self._evaluator.require_taped(control):
                self._current()

    def _current(self) -> Recording:
        with stop_annotating():
            for datum in self._data:
                datum.refresh()
            return self._evaluator.current(self.functional, self.solver_options)
