"""A functional on a Firedrake mesh: its value, its state and its derivatives."""

from collections.abc import Sequence
from typing import Literal

import firedrake as fd
from pyadjoint import ReducedFunctional, stop_annotating

from ccbm_fd.common.mistakes import quoted, refuse
from ccbm_fd.data.options import Range, choice_mistakes
from ccbm_fd.fem.solver import BlockSolver, SolverOptions
from ccbm_fd.functionals.evaluator import Evaluator
from ccbm_fd.functionals.functional import Functional
from ccbm_fd.functionals.inputs import Datum, Inputs, Scalar, copy_to, input_mistakes, read_patterns
from ccbm_fd.functionals.recording import Recorder, Recording
from ccbm_fd.functionals.setting import Setting
from ccbm_fd.functionals.statement import Reader

DEGREES = Range(1, 5, whole=True)


class Problem:
    """`functional` on `mesh`, with μ = mu0 x `contacts`, in the mesh's own units.

    `g` and `f` are numbers, UFL expressions or Functions, or lists of them for several current
    patterns. `contacts` is 1 in the contacts and 0 outside, cell by cell. Every method follows the
    mesh's coordinates, the Constants and Functions in those arguments, and whatever the functional
    reads; it solves only if one of them changed. The data move with the mesh.

    The work is done on a copy, so neither the mesh nor the caller's tape is touched. Every method
    is collective. `solver_options` are PETSc's, and are merged over the defaults.
    """

    def __init__(
        self,
        functional: Functional,
        mesh: fd.MeshGeometry,
        *,
        g: Scalar | Sequence[Scalar],
        f: Scalar | Sequence[Scalar],
        mu0: float,
        contacts: Scalar = 0.0,
        conductance_ratio: float = 1.0,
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
            )
            self._evaluator = Evaluator(functional, self._given, solver_options)
        self._mass: tuple[int, BlockSolver] | None = None

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the last evaluation had to assume, and what in it may mislead."""
        return tuple(dict.fromkeys(self._evaluator.warnings))

    def value(self) -> float:
        """J."""
        return float(self._current().value)

    def state(self, pattern: int = 0, term: int = 0) -> fd.Function:
        """u, with a component for each unknown. `term` counts the terms that have a state."""
        self._current()
        return copy_to(self.mesh, self._evaluator.statement.systems[term][pattern].state)

    def topological_gradient(self) -> fd.Function:
        """δJ, projected onto P1: a small contact B changes J by μ0 |B| δJ, if κ is uniform."""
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
        """dJ with respect to the mesh's coordinates; zero on the edge, which is held fixed."""
        return self._derivative("shape")

    def reduced_functional(self, control: Literal["shape", "mu"] = "shape") -> ReducedFunctional:
        """J, for pyadjoint's optimisers, as a function of a Function on the mesh that starts at 0.

        For "shape" that is the displacement of the mesh, ignored on the edge; for "mu" it is added
        to μ. The result has a tape and a mesh of its own, and does not follow later changes.
        """
        refuse(choice_mistakes("control", control, ("shape", "mu")))
        self._ready(control)
        with stop_annotating():
            recording = self._afresh(self._evaluator.replica.replica(), replayable=True)
        return ReducedFunctional(recording.value, recording.controls[control], tape=recording.tape)

    def _setting(self) -> Setting:
        return Setting(self.mesh)

    def _afresh(self, replica: Inputs, *, replayable: bool = False) -> Recording:
        """From forms that are built anew on a further replica."""
        reader = Reader(replica)
        recorder = Recorder(reader.read(self.functional), reader, self.solver_options)
        return recorder.record(self.mesh, replayable=replayable)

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
