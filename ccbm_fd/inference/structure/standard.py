"""The study of a [structure]: a TLM, a circular TLM or a Kelvin resistor."""

from functools import partial

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.errors import InputError
from ccbm_fd.common.normal import Z95
from ccbm_fd.data.case import Case
from ccbm_fd.data.findings import Estimate
from ccbm_fd.data.structure import Structure, Sweep
from ccbm_fd.data.structure_findings import Crowding, DeviceFit, Textbook
from ccbm_fd.fem.solver import SolverOptions
from ccbm_fd.geometry.devices import CIRCULAR, KELVIN, LONGEST_LENGTH, TLM, Device
from ccbm_fd.inference.structure.fit import LENGTH, LOG_RATIO, MaterialProblem, Solution, fit
from ccbm_fd.inference.structure.intervals import Intervals
from ccbm_fd.inference.structure.models import STRETCH, Model, device_model
from ccbm_fd.inference.structure.response import on_lattice
from ccbm_fd.inference.structure.study import (
    OHMS_PER_SQUARE,
    Study,
    first_material,
    of_stated_resistance,
    resistivity_unit,
)
from ccbm_fd.inference.structure.textbook import FORMULAS, Line, textbook

GRID_ERROR = 5e-4
"""Of the resistances and of the transfer length; a standard deviation above what the tests see."""


def squares(models: list[Model], depth: float, length: float, ratio: float) -> Floats:
    """The resistance of each device, over R_s."""
    return np.concatenate([model.response.readings(length / depth, ratio) for model in models])


def study(case: Case, resolution: int, options: SolverOptions | None) -> Study:
    """Fit the material to the sweeps' resistances, starting from the textbook's line."""
    structure = case.structure
    assert structure is not None
    sweeps, devices = structure.sweeps, [sweep.device for sweep in structure.sweeps]
    leads, ends = np.array([(sweep.two_wire, sweep.device.end) for sweep in sweeps]).T
    measured = np.array([sweep.resistance for sweep in sweeps]) - structure.lead_resistance * leads
    line = textbook(devices, measured, case.sheet_resistance)
    if line.sheet_resistance <= 0:
        raise InputError(
            f"{case.source or 'the case'}: the resistance does not rise with the gap; check which "
            "sweep belongs to which gap"
        )
    models, depth = [device_model(each, resolution, options) for each in devices], devices[0].depth
    # Halfway between equal weights, which suit scatter in the contacts, and relative ones.
    sizes = np.where(ends, measured, np.sqrt(measured * measured[~ends].mean()))
    problem = MaterialProblem(
        measured,
        np.array([sweep.error for sweep in sweeps]),
        sizes,
        partial(squares, models, depth),
        (depth * max(model.response.shortest for model in models), LONGEST_LENGTH * depth),
        np.array([True, case.sheet_resistance is None, ends.any() and case.conductance_ratio == 1]),
    )
    start = first_material(case, _first_length(line, devices[0], problem.free[LOG_RATIO]))
    if problem.free[LOG_RATIO]:
        start[LOG_RATIO] = np.clip(np.log(line.sheet_resistance / line.under_contact), -2, 2)
    best = fit(problem, start)

    of_contacts = np.abs(best.jacobian[:, LENGTH]) * best.scales[LENGTH]
    shared = [GRID_ERROR * best.fitted, GRID_ERROR * of_contacts, of_stated_resistance(case, best)]
    shared += [
        structure.lead_tolerance / Z95 * leads,
        *_of_dimensions(structure, best, resolution, options),
    ]
    patterns = np.array([measured, np.maximum(of_contacts, 1e-6 * measured)])
    rows = zip(sweeps, measured.tolist(), strict=True)
    return Study(
        structure.kind,
        Intervals(best, patterns, structure.scatter, np.column_stack(shared)),
        [
            DeviceFit(_name(s, k), ohms, s.error, np.nan, s.device.gap or None, s.device.end)
            for k, (s, ohms) in enumerate(rows, start=1)
        ],
        _crowding(*next(p for p in zip(devices, models, strict=True) if not p[0].end), best),
        _textbook(case, line, bool(ends.any())),
    )


def _first_length(line: Line, device: Device, exact: bool) -> float:
    """Under a contact that is short beside it, the line's l is really l coth(L / l)."""
    length = max(line.length, 0.0)
    if not exact and device.kind != KELVIN:
        length /= (1 + (length / device.depth) ** 2) ** 0.25
    return min(length, LONGEST_LENGTH * device.depth / 2)


def _of_dimensions(
    structure: Structure, best: Solution, resolution: int, options: SolverOptions | None
) -> list[Floats]:
    """For each dimension, what a standard deviation of it does to the resistances.

    The changes are those at the nearest solve, which is enough for an interval. An end resistance
    can be far from that, so its change is taken as a share.
    """
    devices = [sweep.device for sweep in structure.sweeps]
    length, log_resistance, log_ratio = best.material
    depth, ratio = devices[0].depth, on_lattice(np.exp(log_ratio))
    length = depth * on_lattice(max(length, best.problem.lengths[0]) / depth)
    columns = []
    for name in devices[0].lengths if structure.tolerance else ():
        models = [device_model(device, resolution, options, name) for device in devices]
        near = best.problem.squares(length, ratio)
        ohms = np.where([d.end for d in devices], best.fitted / near, np.exp(log_resistance))
        changes = ohms * (squares(models, depth, length, ratio) - near)
        steps = STRETCH * np.array([device.lengths[name] for device in devices])
        columns.append(structure.tolerance / Z95 * changes / steps)
    return columns


def _name(sweep: Sweep, number: int) -> str:
    return sweep.name or f"sweep {number}"


def _textbook(case: Case, line: Line, with_end: bool) -> Textbook:
    assert case.structure is not None
    factor, unit = resistivity_unit(case)
    positive, resistivity = line.length > 0, factor * line.under_contact * line.length**2
    return Textbook(
        FORMULAS[case.structure.kind] + (", R_c / R_end = cosh(L / l)" if with_end else ""),
        Estimate(line.sheet_resistance, None, OHMS_PER_SQUARE),
        Estimate(resistivity, None, unit) if positive else None,
        Estimate(line.length, None, case.units.length) if positive else None,
        tuple(line.fitted.tolist()),
        Estimate(line.under_contact, None, OHMS_PER_SQUARE) if with_end else None,
    )


def _crowding(device: Device, model: Model, best: Solution) -> Crowding:
    depth, (length, _, log_ratio) = device.depth, best.material
    points, cells = model.contacts
    density = np.abs(model.response.field(length / depth, np.exp(log_ratio))) * model.contact_area
    x, y = points.T
    middle = np.flatnonzero(np.isclose(y, 0.5 if device.kind == KELVIN else 0, 0, 1e-12))
    middle = middle[np.argsort(-x[middle])]
    along, profile = depth * (1 - x[middle]), density[middle]
    if device.kind == TLM:  # the model has one half
        cells = np.vstack([cells, cells[:, ::-1] + len(points)])
        points, density = np.vstack([points, points * [1, -1]]), np.tile(density, 2)
    return Crowding(
        depth * points, cells[:0] if device.kind == CIRCULAR else cells, density, along, profile
    )
