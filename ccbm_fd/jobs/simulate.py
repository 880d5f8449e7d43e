"""Synthetic measurements for known contacts."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.limits import MOST_CELLS, MOST_ROWS
from ccbm_fd.common.mistakes import refuse
from ccbm_fd.data.case import Case, Measurement
from ccbm_fd.data.options import NOISE_MODELS, case_mistakes, choice_mistakes, range_mistakes
from ccbm_fd.data.terminals import METAL, Readings
from ccbm_fd.functionals.functional import Functional
from ccbm_fd.functionals.lookup import resolve_functional
from ccbm_fd.jobs.reconstruction.settings import PUBLISHED_BETA
from ccbm_fd.jobs.running import running
from ccbm_fd.jobs.structures import simulated_structure

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

RESOLUTION = 128
"""Finer than the mesh of any inversion, so that none meets its own discretisation in the data."""
PROBES = 400


def simulate(
    case: Case,
    *,
    noise: float | None = None,
    noise_model: str = "relative",
    repeats: int = 1,
    seed: int = 0,
    probes: int | None = None,
    resolution: int | None = None,
    functional: Functional | str | None = None,
    comm: "Comm | None" = None,
) -> Case:
    """The case with the potentials that its `outlines` and `defects` give, by P2 elements.

    With terminals, each row of the readings gets a new voltage, and so does each of a reference.
    A [structure] gets a resistance for each device.

    Args:
        case: The sheet, μ0, the currents and the `outlines`; or a [structure] with its material.
        noise: The level δ; for a [structure], the scatter between its devices. By default it is
            what each table states, or else none.
        noise_model: With n standard normal, a reading is u (1 + δ n) if "relative", and
            u (1 + δ ‖u‖∞ n) if "published", which depends on the unit of u.
        repeats: Readings at each probe, or devices for each sweep.
        seed: Of the noise, which is then the same on any number of ranks.
        probes: Spreads that many evenly round the edge, in place of those of each table. A
            measurement with no table gets 400.
        resolution: Cells across the sheet; by default 128, and 96 for a [structure].
        functional: A Functional, its name, or "module:object". Its own state equations take the
            place of the sheet model.
        comm: The ranks that take part; all of them by default.

    Returns:
        A new case, for any job or for `save_case`. It keeps the `outlines`.

    Raises:
        InputError: The case lacks what a simulation needs, or an option is out of range.
    """
    numbers = {"noise": noise, "repeats": repeats, "seed": seed, "probes": probes}
    refuse(
        _case_mistakes(case, probes),
        range_mistakes(numbers | {"resolution": resolution}),
        choice_mistakes(
            "noise_model", noise_model, NOISE_MODELS[:1] if _has_sweeps(case) else NOISE_MODELS
        ),
    )
    law = None if functional is None else resolve_functional(functional, PUBLISHED_BETA)
    refuse(_law_mistakes(case) if law else ())
    if case.structure:
        return simulated_structure(case, noise, repeats, seed, resolution, comm)
    unmeasured = tuple(_unmeasured(m, probes, case.sheet.perimeter) for m in case.measurements)
    refuse(
        (
            f"{len(m.arc):,} probes with {repeats:,} repeats are beyond the limit of "
            f"{MOST_CELLS:,} cells in a table"
            for m in unmeasured
            if len(m.arc) * (repeats + 3) > MOST_CELLS  # with x, y and g
        ),
        (
            f"{len(table.currents):,} readings with {repeats:,} repeats are beyond the limit of "
            f"{MOST_ROWS:,} rows in a table"
            for table in case.readings
            if len(table.currents) * repeats > MOST_ROWS
        ),
    )

    def level(stated: float | None, peak: float) -> float:
        chosen = (stated or 0.0) if noise is None else noise
        return chosen * peak if noise_model == "published" else chosen

    def noisy(exact: Floats, share: float, *stream: int) -> Floats:
        draws = np.random.default_rng([seed, *stream]).standard_normal((repeats, len(exact))).T
        return exact[:, None] * (1 + share * draws)

    from ccbm_fd.inference.simulation import exact_readings, readings_by_law

    with running(comm) as job:
        design = replace(case, measurements=unmeasured), resolution or RESOLUTION, job.comm
        solved, assumed = readings_by_law(law, *design) if law else (exact_readings(*design), ())
    given: list[Measurement | Readings] = [*unmeasured, *case.readings]
    measurements, tables = [], []
    for k, (table, exact) in enumerate(zip(given, solved, strict=True)):
        share = level(table.noise, exact.peak)
        stated, values = (
            table.noise if table.noise == share else None,
            noisy(exact.readings, share, k),
        )
        if isinstance(table, Measurement):
            measurements.append(replace(table, potentials=values, noise=stated))
            continue
        blank = exact.without_contacts
        tables.append(
            replace(
                table,
                connections=np.repeat(table.connections, repeats, axis=0),
                currents=np.repeat(table.currents, repeats),
                voltages=values.ravel(),
                reference=None
                if blank is None
                else noisy(blank, share, k, 1).mean(axis=1).repeat(repeats),
                noise=stated,
                lines=None,
            )
        )
    warnings = tuple(dict.fromkeys([*case.warnings, *assumed]))
    return replace(
        case, measurements=tuple(measurements), readings=tuple(tables), warnings=warnings
    )


def _has_sweeps(case: Case) -> bool:
    return isinstance(case, Case) and case.structure is not None


def _case_mistakes(case: Case, probes: int | None) -> list[str]:
    if _has_sweeps(case):
        return ["probes cannot be given for a [structure]"] * bool(probes)
    if not isinstance(case, Case) or not case.readings:
        return case_mistakes(case, mu0=True, outlines=True)
    drains = any((table.connections == METAL).any() for table in case.readings)
    mistakes = case_mistakes(case, mu0=bool(case.outlines or case.wired), outlines=drains)
    if case.sheet_resistance is None:
        mistakes.append(
            f"{case.source or 'the case'}: [contact] needs sheet_resistance to simulate voltages"
        )
    if probes:
        mistakes.append(
            "probes cannot be given for a case with terminals: its table says what is read"
        )
    return mistakes


def _law_mistakes(case: Case) -> list[str]:
    lacks = {
        "outlines": not case.outlines,
        "a sheet without contacts that are terminals": bool(case.wired),
        "a sheet without defects": bool(case.defects),
        "a finite mu0": case.mu0 == np.inf,
        "contacts on a common metal": case.floating,
        "readings without a reference": any(t.reference is not None for t in case.readings),
    }
    where = case.source or "the case"
    return [f"{where}: to simulate with a functional needs {name}" for name in lacks if lacks[name]]


def _unmeasured(measurement: Measurement, probes: int | None, perimeter: float) -> Measurement:
    arc = measurement.arc
    if probes or not len(arc):
        arc = np.linspace(0, perimeter, probes or PROBES, endpoint=False)
    return replace(measurement, arc=arc, potentials=np.empty((len(arc), 0)), lines=None)
