"""A functional as pyadjoint's ReducedFunctional, of the package's controls and the user's own."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, TypeAlias

import firedrake as fd
import numpy as np
from mpi4py import MPI
from pyadjoint import Control, ReducedFunctional, set_working_tape
from ufl.algorithms import extract_type
from ufl.core.expr import Expr

from ccbm_fd.common.errors import InputError
from ccbm_fd.common.mistakes import quoted, refuse
from ccbm_fd.data.options import choice_mistakes
from ccbm_fd.fem.solver import SolverOptions
from ccbm_fd.functionals.evaluator import HIDDEN
from ccbm_fd.functionals.functional import Functional
from ccbm_fd.functionals.handover import UNTAPED, guarded, name_of, renew
from ccbm_fd.functionals.inputs import Datum, copy_to
from ccbm_fd.functionals.recording import Recorder
from ccbm_fd.functionals.statement import Reader, Statement

Controlled: TypeAlias = Literal["shape", "mu"] | fd.Function | fd.Constant
BUILT_IN = ("shape", "mu")


def control_mistakes(controls: Sequence[object]) -> list[str]:
    mistakes = [] if controls else ["a reduced functional needs at least one control"]
    for each in controls:
        if isinstance(each, str):
            mistakes += choice_mistakes("control", each, BUILT_IN)
        elif not isinstance(each, fd.Function | fd.Constant):
            kinds = '"shape", "mu", a Function or a Constant'
            mistakes.append(f"a control must be {kinds}, not {quoted(each)}")
    if len({each if isinstance(each, str) else id(each) for each in controls}) < len(controls):
        mistakes.append("a control is listed twice")
    return mistakes


def reduced_functional(
    functional: Functional,
    reader: Reader,
    data: Mapping[fd.Function, Datum],
    controls: Controlled | Sequence[Controlled],
    options: SolverOptions | None,
) -> ReducedFunctional:
    """On the inputs of `reader`, which nothing else may use. `data` says what they were made of.

    Each Function of the user's goes to the private mesh by way of a stand-in, which is the control.
    So the tape holds the Function itself too, but an optimiser does not change its record.
    """
    listed = controls if isinstance(controls, list | tuple) else None
    own = [each for each in listed or [controls] if not isinstance(each, str)]
    home, statement = reader.inputs.setting.home, reader.read(functional)
    taped, untaped = _sources(statement, data, home)
    refuse(UNTAPED.format(name_of(each)) for each in own if each in set(untaped))
    refuse(
        f"the functional {functional} does not use {name_of(each)} itself in its forms"
        for each in own
        if each not in set(taped)
    )
    for each in own:
        _require_whole_use(each, functional, reader)

    variables = [each for each in taped if isinstance(each, fd.Function) or each in set(own)]
    stand_ins = {each: _function_like(each, home) for each in variables}
    copies = {each: copy_to(reader.inputs.mesh, stand_in) for each, stand_in in stand_ins.items()}
    links = [(each, stand_ins[each]) for each in variables if isinstance(each, fd.Function)]
    functions = [each for each in untaped if isinstance(each, fd.Function)]
    for function in (*functions, *(original for original, _ in links)):
        renew(function)
    links += [(stand_ins[each], copies[each]) for each in variables]
    links += [(stand_ins[d.value], copy) for copy, d in data.items() if d.value in stand_ins]
    recorder = Recorder(statement, reader, options, copies)
    recording = recorder.record(home, replayable=True, links=links)
    with set_working_tape(recording.tape):
        value = guarded(recording.value, functions)
    chosen = [
        recording.controls[each] if isinstance(each, str) else Control(stand_ins[each])
        for each in listed or [controls]
    ]
    return ReducedFunctional(value, chosen if listed else chosen[0], tape=recording.tape)


def _sources(
    statement: Statement, data: Mapping[fd.Function, Datum], home: fd.MeshGeometry
) -> tuple[list[Expr], list[Expr]]:
    """The user's Functions and Constants: those that the tape can follow, and all the others."""
    systems = [each for term in statement.systems for each in term]
    inside = _terminals(
        [
            *(system.residual for system in systems),
            *(each.summand for each in statement.quantities if each.points is None),
        ]
    )
    outside = _terminals(
        [
            statement.value,
            *(value for system in systems for value in system.fixed.values()),
            *(each.summand for each in statement.quantities if each.points is not None),
        ]
    )
    for copy, datum in data.items():
        if copy in inside | outside:
            as_given = datum.value is datum.function and copy not in outside
            (inside if as_given else outside).update(_terminals([datum.value]))
    theirs = sorted(
        (inside | outside) - set(statement.roles), key=lambda t: (type(t).__name__, t.count())
    )
    followed = {each for each in set(theirs) - outside if _lies_on(each, home)}
    return [t for t in theirs if t in followed], [t for t in theirs if t not in followed]


def _terminals(items: Iterable[object]) -> set[Expr]:
    symbolic = (item for item in items if not np.isscalar(item))
    return {each for item in symbolic for each in extract_type(item, (fd.Function, fd.Constant))}


def _lies_on(terminal: fd.Function | fd.Constant, home: fd.MeshGeometry) -> bool:
    if isinstance(terminal, fd.Constant):
        return not terminal.ufl_shape
    plain = len(terminal.subfunctions) == 1 and terminal is not home.coordinates
    return plain and terminal.function_space().mesh() is home


def _function_like(terminal: fd.Function | fd.Constant, home: fd.MeshGeometry) -> fd.Function:
    """pyadjoint takes no Constant for a control, but a Function of the space R."""
    if isinstance(terminal, fd.Constant):
        return fd.Function(fd.FunctionSpace(home, "R", 0), val=float(terminal))
    return copy_to(home, terminal)


def _require_whole_use(
    control: fd.Function | fd.Constant, functional: Functional, reader: Reader
) -> None:
    """Refuse a control whose values also go into the forms as numbers, or into other Functions."""

    def forms() -> str:
        statement = reader.read(functional)
        statement.roles[control] = "control"
        return statement.digest()

    before, kept = forms(), control.dat.data_ro.copy()
    control.dat.data[:] = 1.01 * kept + 0.01 * (kept == 0)
    try:
        changed = forms() != before
    finally:
        control.dat.data[:] = kept
    if reader.inputs.mesh.comm.allreduce(changed, MPI.LOR):
        raise InputError(
            f"the derivative of the functional {functional} would be wrong: it makes numbers or "
            f"Functions from {name_of(control)} {HIDDEN}"
        )
