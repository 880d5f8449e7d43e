"""A functional on a Firedrake mesh: its value, its state and its derivatives."""

from collections.abc import Sequence
from typing import Literal

import firedrake as fd
from mpi4py import MPI
from pyadjoint import ReducedFunctional, compute_derivative, stop_annotating

from ccbm_fd.common.mistakes import quoted, refuse
from ccbm_fd.data.options import Range, choice_mistakes
from ccbm_fd.fem.solver import BlockSolver, SolverOptions
from ccbm_fd.functionals.functional import Functional
from ccbm_fd.functionals.inputs import (
    Inputs,
    Scalar,
    copy_to,
    follow,
    input_mistakes,
    read_patterns,
    read_scalar,
)
from ccbm_fd.functionals.recording import Recorder, Recording

DEGREES = Range(1, 5, whole=True)
LEAST_LEAK = 1e-3
"""μ |Ω| for a sheet that drains no net current: it fixes the level, and barely bends the field."""


class Problem:
    """`functional` on `mesh`, with μ = mu0 x `contacts`, in the mesh's own units.

    `g` and `f` are numbers, UFL expressions or Functions, or lists of them for several current
    patterns. `contacts` is 1 in the contacts and 0 outside, cell by cell. Expressions are evaluated
    once. The mesh's coordinates, and Functions that are already in the right space (CG `degree`;
    DG0 for `contacts`), are read again by every method, which solves only if they changed.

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
        self.warnings: tuple[str, ...] = ()
        """What the last evaluation had to assume."""
        with stop_annotating():
            patterns = read_patterns(fd.FunctionSpace(mesh, "CG", degree), g, f)
            inside = read_scalar("contacts", fd.FunctionSpace(mesh, "DG", 0), contacts)
            no_change = fd.Function(fd.FunctionSpace(mesh, "CG", 1))
            self._given = Inputs(mesh, patterns, inside, no_change, mu0, conductance_ratio)
            self._twin = self._given.twin()
            self._recorder = Recorder(functional, self._twin, solver_options)
        self._recording: Recording | None = None
        self._mass: BlockSolver | None = None

    def value(self) -> float:
        """J."""
        return float(self._current().value)

    def state(self, pattern: int = 0, term: int = 0) -> fd.Function:
        """u, with a component for each unknown. `term` counts the terms that have a state."""
        self._current()
        return copy_to(self.mesh, self._recorder.states[term].equations[pattern].state)

    def topological_gradient(self) -> fd.Function:
        """δJ, projected onto P1: a small contact B changes J by μ0 |B| δJ, if κ is uniform."""
        load = self._derivative("mu").dat.data_ro
        space = self._given.added_mu.function_space()
        with stop_annotating():
            if self._mass is None:
                mass = fd.TrialFunction(space) * fd.TestFunction(space) * fd.dx
                self._mass = BlockSolver(mass, positive=True)
            gradient = fd.Function(space, name="topological gradient")
            gradient.dat.data_wo[:] = self._mass.solve(load[:, None])[:, 0]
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
        with stop_annotating():
            recorder = Recorder(self.functional, self._snapshot(), self.solver_options)
            recording = recorder.record(self.mesh, replayable=True)
        return ReducedFunctional(recording.value, recording.controls[control], tape=recording.tape)

    def _snapshot(self) -> Inputs:
        """A further twin, as things stand."""
        self._current()
        return self._twin.twin()

    def _derivative(self, control: str) -> fd.Cofunction:
        recording = self._current()
        with stop_annotating():
            return compute_derivative(recording.value, recording.controls[control], recording.tape)

    def _current(self) -> Recording:
        given, twin = self._given, self._twin
        with stop_annotating():
            moved = follow(twin.mesh.coordinates, given.mesh.coordinates)
            redrawn = follow(twin.contacts, given.contacts)
            remeasured = [
                follow(copy, original)
                for pair in zip(twin.patterns, given.patterns, strict=True)
                for copy, original in zip(*pair, strict=True)
            ]
            if self._recording is None or moved or redrawn:
                self._recording = self._mass = None
                self._assemble()
            if self._recording is None or any(remeasured):
                self._recording = None  # if the solve fails, no stale value is left
                self._recording = self._recorder.record(self.mesh)
        return self._recording

    def _assemble(self) -> None:
        """Without a contact a Neumann problem has no solution. Then let the whole sheet leak."""
        twin, states = self._twin, self._recorder.states
        twin.added_mu.zero()
        self.warnings = ()
        for each in states:
            each.reassemble()
        has_contact = self.mesh.comm.allreduce(bool(twin.contacts.dat.data_ro.any()), MPI.LOR)
        if has_contact or not any(each.is_singular() for each in states):
            return
        twin.added_mu.assign(_balancing_leak(twin))
        for each in states:
            each.reassemble()
        self.warnings = (
            f"the state problem of {self.functional} is singular at μ = 0, where the current has "
            "nowhere to go; δJ is taken at the uniform μ that drains it at the measured potential",
        )


def _balancing_leak(inputs: Inputs) -> float:
    """The μ for which μ |Ω| mean(f) = ∮ g, by least squares over the patterns."""
    one = fd.Function(inputs.patterns[0][0].function_space()).assign(1)
    area, length = fd.assemble(one * fd.dx), fd.assemble(one * fd.ds)
    totals = [(fd.assemble(g * fd.ds), fd.assemble(f * fd.ds) / length) for g, f in inputs.patterns]
    power = sum(current * level for current, level in totals)
    squares = sum(level**2 for _, level in totals)
    return max(power / squares if squares else 0.0, LEAST_LEAK) / area
