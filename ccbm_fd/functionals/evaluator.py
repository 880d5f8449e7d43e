"""A functional on a private mesh: what is kept between evaluations, and for how long."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import isfinite

import firedrake as fd
from mpi4py import MPI
from pyadjoint import compute_derivative

from ccbm_fd.common.errors import InputError
from ccbm_fd.fem.parallel import norm
from ccbm_fd.fem.solver import SolverOptions
from ccbm_fd.functionals.blame import NotFinite, blamed
from ccbm_fd.functionals.cautions import unit_warnings, zero_warnings
from ccbm_fd.functionals.functional import Functional
from ccbm_fd.functionals.inputs import Inputs, follow
from ccbm_fd.functionals.perturbations import perturbation
from ccbm_fd.functionals.recording import Recorder, Recording
from ccbm_fd.functionals.statement import Reader, Statement

LEAST_LEAK = 1e-3
"""μ |Ω| for a sheet that drains no net current: it fixes the level, and barely bends the field."""
PROBING_STEP = 1e-2
"""The multiple of a `perturbation` at which J is tested for a dependence that the tape misses."""
TAPE_TOLERANCE = 1e-5
"""The share of a change of J that the tape may miss, by rounding."""
NAMES = {"mu": "topological gradient", "mu0": "derivative along μ0", "shape": "shape derivative"}
HIDDEN = (
    "by interpolate, project, assemble or their data, which pyadjoint cannot see. Write the "
    "expression itself in the form, and pass an integral through fields.integral"
)


class Evaluator:
    """Works on a replica of `given`. Call it with annotation stopped; all is collective."""

    def __init__(
        self, functional: Functional, given: Inputs, options: SolverOptions | None
    ) -> None:
        self._given, self.replica = given, given.replica()
        self.reader = Reader(self.replica)
        self.warnings: list[str] = []
        """What the last evaluation had to assume, and what in it may mislead."""
        self.moves = 0
        """How often the mesh has been found to have moved."""
        self.holds_leak = False
        """Whether new data leave the leak of an empty sheet as it is."""
        self._leak = 0.0
        self.recording: Recording | None = None
        self._assembled = False
        self._options: dict[str, object] = {}
        self._compile(functional, options)

    def current(self, functional: Functional, options: SolverOptions | None) -> Recording:
        """Solves only if the mesh, the data or anything that the functional reads has changed."""
        given, replica = self._given, self.replica
        moved = follow(replica.mesh.coordinates, given.mesh.coordinates)
        redrawn = follow(replica.contacts, given.contacts)
        if given.free_mu0 is not None:
            redrawn |= follow(replica.free_mu0, given.free_mu0)
        remeasured = [
            follow(copy, original)
            for pair in zip(replica.patterns, given.patterns, strict=True)
            for copy, original in zip(*pair, strict=True)
        ]
        self.moves += moved
        # If anything below fails, no stale value is left.
        recording, self.recording = self.recording, None
        assembled, self._assembled = self._assembled and not (moved or redrawn), False
        if any(remeasured) and self._matrix_follows_data():
            assembled = False
        if not assembled:
            self._assemble()
        if self._options != dict(options or {}) or self._differs(self.reader.read(functional)):
            self._compile(functional, options)
            self._assemble()
            assembled = False
            if self._leak:  # which a form may hold in numbers of its own
                self._compile(functional, options)
        if recording is None or not assembled or any(remeasured):
            recording = self._record(functional)
        self.recording, self._assembled = recording, True
        return recording

    def forget(self) -> None:
        """Evaluate again at the next call."""
        self.recording = None

    def derivative(self, control: str) -> fd.Cofunction:
        """Of the recording that `current` gave, as far as the tape can see."""
        recording, functional = self.recording, self.statement.functional
        assert recording is not None
        with blamed(functional):
            slope = compute_derivative(recording.value, recording.controls[control], recording.tape)
        if not isfinite(size := norm(slope.comm, slope.dat.data_ro)):
            raise NotFinite(
                f"the {NAMES[control]} of the functional {functional} is NaN or infinite. A root "
                "or a power has no slope at zero: add a small number under it"
            )
        if not size:
            self.warnings.append(f"the {NAMES[control]} of {functional} is zero everywhere")
        return slope

    def adjoint(self, pattern: int, term: int) -> fd.Function:
        """Of the recording that `current` gave. A pass back along the tape leaves it behind."""
        equation = self.recorder.states[term].equations[pattern]
        equation.adjoint.zero()  # as it stays if the cost does not depend on this state
        self.derivative(
            "mu" if self.replica.added_mu in equation.residual.coefficients() else "shape"
        )
        return equation.adjoint

    def require_taped(self, control: str) -> bool:
        """Refuse a functional that depends on μ, or on the geometry, behind the tape's back.

        Say whether the recording of `current` has survived the test.
        """
        if control in self._taped:
            return True
        assert self.recording is not None
        functional, start = self.statement.functional, float(self.recording.value)
        with self._perturbed(control):
            if self._differs(statement := self.reader.read(functional)):
                self.recording, self._assembled = None, False
                for states in self.recorder.states:
                    states.reassemble()
                seen, true = (
                    float(recorder.record(self._given.mesh).value)
                    for recorder in (self.recorder, Recorder(statement, self.reader, self._options))
                )
                change = abs(seen - start) + TAPE_TOLERANCE * abs(start)
                if not abs(true - seen) <= TAPE_TOLERANCE * change:
                    source = "μ" if control == "mu" else "the geometry"
                    raise InputError(
                        f"the {NAMES[control]} of the functional {functional} would be wrong: it "
                        f"makes numbers or Functions from {source} {HIDDEN}"
                    )
        self._taped.add(control)
        return self.recording is not None

    @contextmanager
    def _perturbed(self, control: str) -> Iterator[None]:
        field = self.replica.added_mu if control == "mu" else self.replica.mesh.coordinates
        kept = field.dat.data_ro.copy()
        field.dat.data[:] += PROBING_STEP * perturbation(self.replica.mesh, control)
        try:
            yield
        finally:
            field.dat.data_wo[:] = kept

    def _compile(self, functional: Functional, options: SolverOptions | None) -> None:
        """From states that are zero, so that a form which holds their values shows it later."""
        self._digest, self.recording, self._assembled = "", None, False
        for state in self.reader.states.values():
            state.zero()
        self.statement = self.reader.read(functional)
        self.recorder = Recorder(self.statement, self.reader, options)
        self._digest, self._options = self.statement.digest(), dict(options or {})
        self._taped: set[str] = set()

    def _differs(self, statement: Statement) -> bool:
        return self.replica.mesh.comm.allreduce(statement.digest() != self._digest, MPI.LOR)

    def _record(self, functional: Functional) -> Recording:
        recording = self.recorder.record(self._given.mesh)
        if "state" not in self._taped and self._differs(self.reader.read(functional)):
            raise InputError(
                f"the functional {functional} gives other forms once the state is solved: it makes "
                f"numbers or Functions from u {HIDDEN}"
            )
        self._taped.add("state")
        if not isfinite(value := float(recording.value)):
            raise NotFinite(f"the cost of the functional {functional} is {value}, and not finite")
        self.warnings = [
            *self.recorder.warnings,
            *unit_warnings(self.statement, self.recorder.states, self.reader),
            *zero_warnings(recording, self._has_contact()),
        ]
        if self._leak:
            self.warnings.append(
                f"the state problem of {functional} is singular at μ = 0, where the current has "
                "nowhere to go; δJ is taken at the uniform μ that drains it at the measured "
                "potential"
            )
        return recording

    def _assemble(self) -> None:
        """Without a contact a Neumann problem has no solution. Then let the whole sheet leak."""
        replica, states = self.replica, self.recorder.states
        held, self._leak = self.holds_leak and self._leak, 0.0
        replica.added_mu.zero()
        for each in states:
            each.reassemble()
        if self._has_contact() or not any(each.is_singular() for each in states):
            return
        self._leak = held or _balancing_leak(replica)
        replica.added_mu.assign(self._leak)
        for each in states:
            each.reassemble()

    def _matrix_follows_data(self) -> bool:
        leaks = self._leak and not self.holds_leak
        return bool(leaks or any(each.follows_data for each in self.recorder.states))

    def _has_contact(self) -> bool:
        contacts = self.replica.contacts
        return contacts.comm.allreduce(bool(contacts.dat.data_ro.any()), MPI.LOR)


def _balancing_leak(inputs: Inputs) -> float:
    """The μ for which μ |Ω| mean(f) = ∮ g, by least squares over the patterns."""
    one = fd.Function(inputs.patterns[0][0].function_space()).assign(1)
    area, length = fd.assemble(one * fd.dx), fd.assemble(one * fd.ds)
    totals = [(fd.assemble(g * fd.ds), fd.assemble(f * fd.ds) / length) for g, f in inputs.patterns]
    power = sum(current * level for current, level in totals)
    squares = sum(level**2 for _, level in totals)
    return max(power / squares if squares else 0.0, LEAST_LEAK) / area
