"""`resistivity` and `simulate` for test structures, which have only a few resistances."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ccbm_fd.common.errors import InputError
from ccbm_fd.common.mistakes import refuse
from ccbm_fd.common.ranks import on_root
from ccbm_fd.data.case import Case
from ccbm_fd.data.options import case_mistakes, unmeasured_readings
from ccbm_fd.data.terminals import METAL
from ccbm_fd.geometry.devices import KELVIN
from ccbm_fd.jobs.running import running

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

    from ccbm_fd.fem.solver import SolverOptions

SIMULATED_RESOLUTION = 96


def is_structure(case: object) -> bool:
    """Whether it has a [structure], or all its contacts are terminals."""
    return isinstance(case, Case) and bool(case.structure or (case.wired and not case.outlines))


def structure_mistakes(case: Case, moves_outlines: bool) -> list[str]:
    """What keeps `resistivity` from fitting it."""
    where, mistakes = case.source or "the case", unmeasured_readings(case)
    if moves_outlines:
        mistakes.append("align and fit_size move [contact] outlines, and this case has none")
    if any((table.connections == METAL).any() for table in case.readings):
        mistakes.append('a reading uses "metal", so [contact] needs the outlines that are on it')
    if case.structure is None:
        return [f"{where}: {mistake}" for mistake in mistakes]
    sweeps = case.structure.sweeps
    gaps = {sweep.device.gap for sweep in sweeps if not sweep.device.end}
    if not gaps:
        mistakes.append("an end resistance alone fixes nothing; add the sweeps across the gaps")
    elif len(gaps) < 2 and case.sheet_resistance is None and case.structure.kind != KELVIN:
        mistakes.append(
            "one gap cannot give both R_s and rho_c; add a device with another, or state "
            "[contact] sheet_resistance"
        )
    return [f"{where}: {mistake}" for mistake in mistakes] + [
        f"{sweep.source or where}: [[sweep]] needs a file or a resistance to be fitted"
        for sweep in sweeps
        if np.isnan(sweep.resistance) and not case.wafer
    ]


def structure_findings(
    case: Case, resolution: int, comm: "Comm", options: "SolverOptions | None"
) -> tuple[dict[str, Any], list[str]]:
    """The fields of `ResistivityFindings`, and the warnings. The meshes are too small to share."""
    from ccbm_fd.inference.structure import drawn, standard, study, wafer

    if case.wafer:
        return on_root(comm, lambda: wafer.findings(case, resolution, options))
    fitted = standard.study if case.structure else drawn.study
    return on_root(comm, lambda: study.findings(case, fitted(case, resolution, options)))


def simulated_structure(
    case: Case,
    noise: float | None,
    repeats: int,
    seed: int,
    resolution: int | None,
    comm: "Comm | None",
) -> Case:
    """With `repeats` devices for each sweep, which scatter by `noise`, or else as is stated."""
    structure = case.structure
    assert structure is not None
    sheet_resistance, ratio = case.sheet_resistance, case.conductance_ratio
    if case.wafer:
        raise InputError(
            f"{case.source or 'the case'}: a [wafer] is a table of measurements; to "
            "simulate one of its dies, give a [[sweep]] for each gap"
        )
    refuse(case_mistakes(case, mu0=True))
    if sheet_resistance is None or case.mu0 is None:
        raise InputError(
            f"{case.source or 'the case'}: [contact] needs sheet_resistance to simulate"
        )

    from ccbm_fd.inference.structure.standard import Design

    sweeps = [
        replace(sweep, label=f"{sweep.label} {k}".strip()) if repeats > 1 else sweep
        for sweep in structure.sweeps
        for k in range(1, repeats + 1)
    ]
    design = Design(case, sweeps, resolution or SIMULATED_RESOLUTION)
    with running(comm) as job:
        lengths = np.sqrt([ratio / case.mu0])
        exact = sheet_resistance * on_root(job.comm, lambda: design.squares(lengths, ratio))[0]
    scatter = (structure.scatter or 0.0) if noise is None else noise
    draws = np.random.default_rng(seed).standard_normal(len(sweeps))
    ohms = exact * np.exp(scatter * draws) + structure.lead_resistance * design.leads
    made = (replace(s, resistance=r, error=0.0) for s, r in zip(sweeps, ohms.tolist(), strict=True))
    return _as_measured(replace(case, structure=replace(structure, sweeps=tuple(made))))


def _as_measured(case: Case) -> Case:
    """Without the true R_s and R_sk, wherever the bench would have to find them."""
    assert case.structure is not None
    devices = [sweep.device for sweep in case.structure.sweeps]
    if len({device.gap for device in devices if not device.end}) < 2 or case.tolerances:
        return case
    if case.conductance_ratio == 1 or any(device.end for device in devices):
        return replace(case, sheet_resistance=None, conductance_ratio=1.0)
    kept = "the true R_s and R_sk stay in the case, as only an end resistance could give R_sk"
    return replace(case, warnings=(*case.warnings, kept))
