"""One evaluation of a functional, on a tape of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np
import numpy_adjoint  # noqa: F401 (lets pyadjoint tape the NumPy floats that `assemble` returns)
from pyadjoint import (
    AdjFloat,
    Block,
    Control,
    Tape,
    continue_annotation,
    create_overloaded_object,
    set_working_tape,
    stop_annotating,
)

from ccbm_fd.common.arrays import Floats
from ccbm_fd.fem.solver import SolverOptions
from ccbm_fd.functionals.blame import blamed, naming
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

    def __init__(self, statement: Statement, reader: Reader, options: SolverOptions | None) -> None:
        self.inputs = inputs = reader.inputs
        transplant = Transplant(statement, reader)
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

    def record(self, home: fd.MeshGeometry, *, replayable: bool = False) -> Recording:
        """Solve and evaluate, with controls on the mesh `home`. The caller's tape sees nothing."""
        inputs = self.inputs
        coordinates, added_mu = inputs.mesh.coordinates, inputs.added_mu
        shift = fd.Function(home.coordinates.function_space())
        change = fd.Function(fd.FunctionSpace(home, "CG", 1))
        controls = {"shape": Control(shift, riesz_map="H1"), "mu": Control(change)}
        # An earlier tape's record of these would otherwise be taken for their present values.
        for function in (inputs.contacts, *(each for pair in inputs.patterns for each in pair)):
            function.clear_block_variable()
        handovers = (
            (shift, inputs.mesh, coordinates.copy(deepcopy=True), self._edge),
            (change, added_mu, added_mu.copy(deepcopy=True), None),
        )
        with stop_annotating(), set_working_tape() as tape:
            continue_annotation()
            for control, target, start, fixed in handovers:
                block = _Handover(control, start, fixed)
                tape.add_block(block)
                block.add_output(target.create_block_variable())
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


class _Handover(Block):
    """Adds a control on the user's mesh to a field of the replica, except where `fixed` says."""

    def __init__(
        self, control: fd.Function, start: fd.Function, fixed: fd.DirichletBC | None
    ) -> None:
        super().__init__()
        self.add_dependency(control)
        self._start, self._fixed = start, fixed
        self._home = control.function_space()

    def recompute_component(self, inputs: Sequence[fd.Function], *_: Any) -> fd.Function:
        total = self.evaluate_tlm_component(inputs, inputs)
        total.dat.data[:] += self._start.dat.data_ro
        return total

    def evaluate_tlm_component(
        self, inputs: Sequence[fd.Function], directions: Sequence[fd.Function], *_: Any
    ) -> fd.Function:
        return self._free(directions[0], self._start.function_space())

    def evaluate_adj_component(
        self, inputs: Sequence[fd.Function], adjoints: Sequence[fd.Cofunction], *_: Any
    ) -> fd.Cofunction:
        return self._free(adjoints[0], self._home.dual())

    evaluate_hessian_component = evaluate_adj_component

    def _free(self, field: fd.Function | fd.Cofunction | Floats, space: fd.FunctionSpace) -> Any:
        """In `space`, primal or dual."""
        free = fd.Function(space)
        free.dat.data_wo[:] = field if isinstance(field, np.ndarray) else field.dat.data_ro
        if self._fixed is not None:
            free.dat.data[self._fixed.nodes[self._fixed.nodes < len(free.dat.data_ro)]] = 0
        return free
