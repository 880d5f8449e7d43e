"""One evaluation of a functional, on a tape of its own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import firedrake as fd
import numpy_adjoint  # noqa: F401 (lets pyadjoint tape the NumPy floats that `assemble` returns)
from pyadjoint import (
    AdjFloat,
    Control,
    Tape,
    continue_annotation,
    create_overloaded_object,
    set_working_tape,
    stop_annotating,
)
from ufl.core.expr import Expr

from ccbm_fd.fem.solver import SolverOptions
from ccbm_fd.functionals.blame import blamed, naming
from ccbm_fd.functionals.handover import hand_over
from ccbm_fd.functionals.inputs import copy_to
from ccbm_fd.functionals.quantities import Integral, PointSums, evaluate
from ccbm_fd.functionals.statement import Quantity, Reader, Statement
from ccbm_fd.functionals.states import States
from ccbm_fd.functionals.transplant import Transplant


@dataclass(frozen=True, eq=False)
class Recording:
    """The tape of one evaluation, with J and the numbers that J was made of."""

    tape: Tape
    value: AdjFloat
    controls: dict[str, Control]
    """"shape", a displacement of the mesh, and "mu", a change of μ. Both start at zero."""
    quantities: dict[Quantity, AdjFloat]


class Recorder:
    """Compiles one statement. The reader's inputs must be a replica: taping marks them."""

    def __init__(
        self,
        statement: Statement,
        reader: Reader,
        options: SolverOptions | None,
        copies: Mapping[Expr, Expr] | None = None,
    ) -> None:
        self.inputs = inputs = reader.inputs
        transplant = Transplant(statement, reader, copies or {})
        self.warnings = transplant.warnings
        self.statement = statement = transplant.statement
        self.states: list[States] = []
        for systems in statement.systems:
            with blamed(systems[0].term):
                self.states.append(States(systems, inputs, statement.roles, options))
        states = [each.state for systems in statement.systems for each in systems]
        sums = [each for each in statement.quantities if each.points is not None]
        with blamed(statement.functional):
            self._sums = PointSums(sums, inputs, states) if sums else None
            self._integrals = {
                each: Integral(each.summand, inputs, states)
                for each in statement.quantities
                if each.points is None
            }
        self._edge = fd.DirichletBC(inputs.mesh.coordinates.function_space(), 0, "on_boundary")

    def record(
        self,
        home: fd.MeshGeometry,
        *,
        replayable: bool = False,
        links: Sequence[tuple[fd.Function, fd.Function]] = (),
    ) -> Recording:
        """Solve and evaluate, with controls on the mesh `home`. The caller's tape sees nothing.

        The second Function of each of the `links` is recorded as a copy of the first.
        """
        inputs = self.inputs
        coordinates, added_mu = inputs.mesh.coordinates, inputs.added_mu
        shift = fd.Function(home.coordinates.function_space())
        change = fd.Function(fd.FunctionSpace(home, "CG", 1))
        controls = {"shape": Control(shift, riesz_map="H1"), "mu": Control(change)}
        if (mu0 := inputs.free_mu0) is not None:
            source = copy_to(home, mu0)
            controls["mu0"], links = Control(source), (*links, (source, mu0))
        # An earlier tape's record of these would otherwise be taken for their present values.
        for function in (inputs.contacts, *(each for pair in inputs.patterns for each in pair)):
            function.clear_block_variable()
        handovers = (
            (shift, inputs.mesh, coordinates.copy(deepcopy=True), self._edge),
            (change, added_mu, added_mu.copy(deepcopy=True), None),
            *((source, copy, fd.Function(copy.function_space()), None) for source, copy in links),
        )
        with stop_annotating(), set_working_tape() as tape:
            continue_annotation()
            for handover in handovers:
                hand_over(*handover)
            for states in self.states:
                with blamed(states.term):
                    states.solve(replayable=replayable)
            statement = self.statement
            with blamed(statement.functional):
                numbers = self._sums.record() if self._sums else {}
            for each, integral in self._integrals.items():
                with blamed(each.term):
                    numbers[each.symbol] = integral.record(replayable)
            with blamed(statement.functional), naming(statement.functional):
                value = evaluate(statement.value, numbers)
        quantities = {each: numbers[each.symbol] for each in statement.quantities}
        return Recording(tape, create_overloaded_object(value), controls, quantities)
