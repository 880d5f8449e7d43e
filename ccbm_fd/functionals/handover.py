"""The tape's records of how the user's controls reach the private mesh."""

from collections.abc import Sequence
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI
from pyadjoint import AdjFloat, Block, get_working_tape
from pyadjoint.block_variable import BlockVariable

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.errors import InputError
from ccbm_fd.common.mistakes import quoted

UNTAPED = (
    "the tape cannot follow {}: a control must be on the Problem's own mesh, and be g, f, "
    "`contacts`, `mu0` or `conductance_ratio` itself, or be used only in the functional's integrals"
)


def name_of(control: fd.Function | fd.Constant) -> str:
    is_function = isinstance(control, fd.Function)
    return f"the Function {quoted(control.name())}" if is_function else f"the Constant {control}"


def hand_over(
    control: fd.Function,
    target: fd.Function | fd.MeshGeometry,
    start: fd.Function,
    fixed: fd.DirichletBC | None,
) -> None:
    """Record that `target` is `control` plus `start`, but for the nodes that are `fixed`."""
    block = _Handover(control, start, fixed)
    get_working_tape().add_block(block)
    block.add_output(target.create_block_variable())


def renew(function: fd.Function) -> None:
    """Drop an earlier tape's record of the user's Function, if its values have changed since."""
    saved = function.block_variable.saved_output
    pairs = zip(saved.subfunctions, function.subfunctions, strict=True)
    same = all(np.array_equal(old.dat.data_ro, new.dat.data_ro) for old, new in pairs)
    if not function.comm.allreduce(same, MPI.LAND):
        function.create_block_variable()


def guarded(value: AdjFloat, untaped: Sequence[fd.Function]) -> AdjFloat:
    """The same number. Its derivative along any of `untaped` is an error, and not a silent zero."""
    block, result = _Guard([value, *untaped]), AdjFloat(float(value))
    get_working_tape().add_block(block)
    block.add_output(result.block_variable)
    return result


class _Handover(Block):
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


class _Guard(Block):
    """Passes its first dependency on. The others must not be controls."""

    def __init__(self, dependencies: Sequence[Any]) -> None:
        super().__init__()
        for each in dependencies:
            self.add_dependency(each)

    def recompute_component(self, inputs: Sequence[Any], *_: Any) -> Any:
        for variable in self.get_dependencies()[1:]:
            if variable.is_control_dependent:
                raise InputError(UNTAPED.format(name_of(variable.output)))
        return inputs[0]

    def evaluate_tlm_component(self, inputs: Any, directions: Sequence[Any], *_: Any) -> Any:
        return self.recompute_component(directions)

    def evaluate_adj_component(
        self, inputs: Any, adjoints: Sequence[Any], *_: BlockVariable
    ) -> Any:
        return self.recompute_component(adjoints)

    evaluate_hessian_component = evaluate_adj_component
