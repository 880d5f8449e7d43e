"""The study of a drawn structure: a case whose only contacts are terminals."""

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.errors import InputError
from ccbm_fd.data.case import Case
from ccbm_fd.data.scaling import Scaling
from ccbm_fd.data.structure_findings import DRAWN, Crowding, DeviceFit
from ccbm_fd.data.terminals import METAL, Readings, distinct_resistances, on_driven_terminals
from ccbm_fd.fem.solver import SolverOptions
from ccbm_fd.geometry.devices import LONGEST_LENGTH
from ccbm_fd.geometry.regions import figure_of
from ccbm_fd.inference.structure.fit import (
    LENGTH,
    MaterialProblem,
    Solution,
    diagonal,
    fit,
    levelled,
)
from ccbm_fd.inference.structure.intervals import Intervals
from ccbm_fd.inference.structure.models import Model, drawn_model
from ccbm_fd.inference.structure.response import on_lattice
from ccbm_fd.inference.structure.scatter import Patterns, Scatter
from ccbm_fd.inference.structure.study import Study, first_material, of_stated_resistance
from ccbm_fd.inference.structure.suspects import CONTACT, Suspect, single_devices
from ccbm_fd.mesh.borders import LAYER

TRIALS = np.array([0.01, 0.1, 1.0, 10.0])
"""The transfer lengths from which the start is chosen, in sides of a contact."""
LEAST_EFFECT = 3e-3
"""Readings that change by less than this share over all of those say nothing of the contacts."""
FLOOR = 0.01
"""No reading is weighted as if it were below this share of the largest."""
MOST_MESHES = 4
CONTACT_RATIOS = (0.4, 1.3, 5.0, 20.0, 80.0, 320.0)
"""Many readings of a few contacts can show that these differ by far more than the noise."""


def study(case: Case, resolution: int, options: SolverOptions | None) -> Study:
    """Fit the material on coarse meshes until one resolves its transfer length, then on a fine."""
    connections, measured, errors = distinct_resistances(case.readings)
    measured, errors = case.units.volts * measured, case.units.volts * errors
    scaling, count = Scaling.of(case), len(measured)
    # Only what decides the readings over R_s is kept, so that other dies find the same model.
    table = Readings("", connections, np.ones(count), np.full(count, np.nan))
    scaled, unit = scaling.apply(case), scaling.length
    bare = Case(scaled.sheet, None, (), terminals=scaled.terminals, readings=(table,))
    span, sizes = bare.sheet.span, np.maximum(np.abs(measured), FLOOR * np.abs(measured).max())
    side = np.sqrt(min(figure_of([each]).area for t in bare.wired for each in t.regions))
    free = np.array([True, case.sheet_resistance is None, False])

    def problem(model: Model) -> MaterialProblem:
        def squares(lengths: Floats, ratio: float) -> Floats:
            return model.response.readings(lengths / unit, ratio)

        lengths = unit * model.response.shortest, unit * LONGEST_LENGTH * side
        return MaterialProblem(measured[None], errors[None], sizes[None], squares, lengths, free)

    def model(cells: int, resolved: float) -> Model:
        shortest = on_lattice(min(resolved, TRIALS[0] * side) / 2)
        return drawn_model(bare, span / cells, resolved, shortest, options)

    resolved = LAYER * span
    rough = problem(model(resolution // 2, resolved))
    starts = first_material(case, unit * np.array([on_lattice(trial * side) for trial in TRIALS]))
    trials = rough.predict(starts)
    _check_signs(case, trials, measured)
    largest = np.abs(trials).max(axis=0)
    effects = np.ptp(trials, axis=0)
    seen = (effects > LEAST_EFFECT * np.maximum(largest, FLOOR * largest.max())).any()
    free[LENGTH] = seen
    _check_count(case, count, int(free.sum()))

    best = min((levelled(rough, start[None]) for start in starts), key=lambda each: each.misfit)
    for _ in range(MOST_MESHES if seen else 0):
        best = fit(levelled(problem(model(resolution // 2, resolved)), best.material))
        # By halves, so that dies of like contacts meet on one mesh.
        wanted = max(best.material[0, LENGTH] / unit, TRIALS[0] * side)
        if wanted >= resolved:
            break
        resolved /= 2 ** np.ceil(np.log2(resolved / wanted))
    fine = model(resolution, resolved)
    best = fit(levelled(problem(fine), best.material))
    assert fine.of_contacts is not None
    nearest = on_lattice(max(best.material[0, LENGTH] / unit, fine.response.shortest))
    of_contacts = fine.of_contacts(nearest, on_lattice(case.conductance_ratio))
    sharing = [of_contacts[None], diagonal(np.sqrt(sizes))[None]]
    stated = max((each.noise for each in case.readings if each.noise is not None), default=None)
    scatter = Scatter.of(best, Patterns(sizes[None], sharing, CONTACT_RATIOS))
    scatter = scatter.reweighted()
    best = scatter.solution
    shared = [best.fitted - problem(model(resolution // 2, resolved)).predict(best.material)]
    shared.append(of_stated_resistance(case, best))
    if not seen:
        shared.append(best.fitted * effects / np.maximum(largest, 1e-300))
    names = [", ".join(map(case.terminal_name, row)) for row in connections]
    contacts = [
        Suspect(CONTACT, f"The contact {terminal.name}", shape)
        for terminal, shape in zip(case.wired, of_contacts.T, strict=True)
        if seen
    ]
    return Study(
        DRAWN,
        Intervals(scatter, stated, np.stack(shared, axis=-1)),
        [
            DeviceFit(*row, np.nan)
            for row in zip(names, measured.tolist(), errors.tolist(), strict=True)
        ],
        np.arange(count),
        single_devices(names) + contacts,
        unit * side,
        _crowding(fine, best, scaling),
        warnings=_warnings(bare),
    )


def _check_signs(case: Case, trials: Floats, measured: Floats) -> None:
    if (np.sign(trials * measured) @ np.abs(measured)).max() <= 0:
        raise InputError(
            f"{case.source or 'the case'}: the voltages have the wrong sign for their currents. I "
            "enters at `from`, and V is the potential of `plus` less that of `minus`"
        )


def _check_count(case: Case, readings: int, unknowns: int) -> None:
    if not unknowns:
        raise InputError(
            f"{case.source or 'the case'}: these readings do not depend on the contacts, and the "
            "sheet_resistance is stated, so there is nothing to fit; leave it out to fit it"
        )
    if readings < unknowns:
        raise InputError(
            f"{case.source or 'the case'}: one resistance cannot give both R_s and rho_c; add a "
            "reading between other terminals, or state [contact] sheet_resistance"
        )


def _crowding(model: Model, best: Solution, scaling: Scaling) -> Crowding:
    """Under the current of the first reading."""
    length, _, log_ratio = best.material[0]
    points, cells = model.contacts
    density = np.abs(model.response.field(length / scaling.length, np.exp(log_ratio)))
    nothing = np.empty(0)
    return Crowding(scaling.to_physical(points), cells, density / density.max(), nothing, nothing)


def _warnings(case: Case) -> list[str]:
    pads = np.array([terminal.kind == "pad" for terminal in case.terminals])
    connections = case.readings[0].connections
    if not on_driven_terminals(np.where(pads[connections], connections, METAL)).any():
        return []
    return [
        "Some readings sense at a pad that carries their current. Pads were taken to be ideal, so "
        "any resistance of theirs counts as that of the sheet and the contacts."
    ]
