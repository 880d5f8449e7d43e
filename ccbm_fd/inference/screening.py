"""The checks of a bench's wiring and units that come before any search, and one that follows it."""

from dataclasses import replace
from functools import partial

import numpy as np
from mpi4py import MPI

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.errors import InputError
from ccbm_fd.data.case import Case
from ccbm_fd.data.terminals import Readings
from ccbm_fd.fem.solver import SolverOptions
from ccbm_fd.inference import unknowns
from ccbm_fd.inference.candidate import Candidate
from ccbm_fd.inference.problem import InverseProblem
from ccbm_fd.inference.search.rough import central_disc
from ccbm_fd.mesh.mesher import COARSEST_CELL
from ccbm_fd.observation.terminals import TerminalObservation
from ccbm_fd.observation.wiring import LIKELY, SENSED, Wiring
from ccbm_fd.physics.sheet_model import SheetModel

GROSS_MISFIT = 0.05
"""Against a sheet whose inclusions are not yet known, only a misfit beyond this counts."""
WRONG_UNIT = 100.0
"""No inclusion changes the readings by this factor, and a wrong prefix changes them by 1,000."""
MOST_TERMINALS = 128
"""The checks take a solve for each terminal, and are left out for more."""
PAD_REFINEMENT = 4
NOTHING = (
    "the readings show nothing: neither their signs nor their sizes follow those of any sheet. "
    "Check that the current flows, and the meter's range"
)


def screened(
    case: Case, comm: MPI.Comm, options: SolverOptions | None
) -> tuple[Case, tuple[str, ...]]:
    """The scaled case without the readings of dead terminals, and the warnings about its wiring.

    Raises:
        InputError: The readings show a mistake of wiring or of units. Nothing is rewired.
    """
    if not case.readings or len(case.terminals) > MOST_TERMINALS:
        return case, ()
    observation = TerminalObservation(case, reduced=False)
    model = _rough_resistances(observation, comm, options)
    where = case.source or "the case"
    dead: dict[tuple[int, bool], slice] = {}
    doubts: list[str] = []
    for table, voltages in (
        ("reference", observation.reference),
        ("readings", observation.measured),
    ):
        if voltages is None:
            continue
        measured = voltages / observation.currents
        wiring = Wiring(case, observation.connections, measured, model, _guessed(observation))
        if (
            case.sheet_resistance
            and wiring.level
            and abs(np.log(wiring.level)) > np.log(WRONG_UNIT)
        ):
            _refuse_level(where, wiring.level, observation.circuit.needs_contacts)
        if mistake := wiring.mistake(GROSS_MISFIT):
            raise InputError(
                f"{where}: in the {table}, it seems that {mistake}. They fit the sheet only once "
                "that is undone; mend the table or [terminals]"
            )
        if wiring.shows_nothing:
            raise InputError(f"{where}: {NOTHING}")
        dead |= {(k, columns == SENSED): columns for k, columns in wiring.dead_terminals()}
        if not dead and (blamed := wiring.non_reciprocal()):
            doubts.append(
                f"In the {table}, those with {', '.join(map(case.terminal_name, blamed))} change "
                "when the current and the voltage change places, which no sheet can cause without "
                "a magnetic field. Check the leads and the channels of these terminals."
            )

    def kept(table: Readings) -> Readings:
        on_dead = [(table.connections[:, c] == k).any(axis=1) for (k, _), c in dead.items()]
        return table.only(~np.any(on_dead, axis=0))

    if not dead or not (tables := tuple(t for t in map(kept, case.readings) if len(t.currents))):
        return case, tuple(doubts)
    warnings = (
        f"{case.terminal_name(k)} seems to be dead, so the readings that "
        f"{'sense' if sensed else 'force a current through'} it were left out. Check its lead."
        for k, sensed in dead
    )
    return replace(case, readings=tables), (*doubts, *warnings)


def wiring_doubts(fit: Candidate, faulty: bool) -> tuple[str, ...]:
    """A mistake that was too slight to be sure of beforehand.

    The fitted model may show it. If the fit is `faulty`, a weaker sign from before counts too.
    """
    observation, sheet = fit.problem.observation, fit.problem.sheet
    if not isinstance(observation, TerminalObservation) or observation.reference is not None:
        return ()
    if len(observation.case.terminals) > MOST_TERMINALS:
        return ()
    measured = observation.measured / observation.currents
    wiring = partial(Wiring, observation.case, observation.connections, measured)
    mistake = wiring(_resistances(observation, fit.solved().model)).mistake(0.0)
    if faulty and not mistake:
        rough = _rough_resistances(observation, sheet.comm, sheet.options)
        mistake = wiring(rough, _guessed(observation)).mistake(GROSS_MISFIT, LIKELY)
    return (f"It seems that {mistake}. If so, mend that and run again.",) if mistake else ()


def _rough_resistances(
    observation: TerminalObservation, comm: MPI.Comm, options: SolverOptions | None
) -> Floats:
    """Of an empty sheet; or, if it needs contacts, with the drawn ones or a central one."""
    case = observation.case
    problem = InverseProblem.of(observation, COARSEST_CELL * case.sheet.span, comm, options)
    mesher = replace(problem.mesher, pad_refinement=PAD_REFINEMENT)
    problem = replace(problem, sheet=replace(problem.sheet, mesher=mesher))
    rough = unknowns.to_fit(observation)[0]
    if observation.circuit.needs_contacts:
        rough = replace(rough, drawn=case.outlines or (central_disc(mesher.room).polygon,))
    return _resistances(observation, problem.solve(rough, problem.plan(rough))[0].model)


def _guessed(observation: TerminalObservation) -> bool:
    return observation.circuit.needs_contacts and not observation.case.outlines


def _refuse_level(where: str, level: float, through_contacts: bool) -> None:
    if level > 1 and through_contacts:  # contacts that are nearly open read as high as they like
        return
    raise InputError(
        f"{where}: the voltages are {level:.2g} times what the stated sheet resistance and the "
        "currents would give; check sheet_resistance, and the units of I and V"
    )


def _resistances(observation: TerminalObservation, model: SheetModel) -> Floats:
    """Between the case's terminals, with the metal last."""
    order = np.argsort(observation.ports)
    return np.pad(model.port_resistances()[np.ix_(order, order)], (0, 1))
