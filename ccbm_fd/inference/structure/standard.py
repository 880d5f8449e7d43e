"""The study of a [structure]: a TLM, a circular TLM or a Kelvin resistor."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, pairwise

import numpy as np

from ccbm_fd.common.arrays import Floats, Indices
from ccbm_fd.common.errors import InputError
from ccbm_fd.common.normal import Z95
from ccbm_fd.data.budget import OHMS_PER_SQUARE
from ccbm_fd.data.case import Case
from ccbm_fd.data.findings import Estimate
from ccbm_fd.data.structure import Structure, Sweep
from ccbm_fd.data.structure_findings import Crowding, DeviceFit, Textbook
from ccbm_fd.fem.solver import SolverOptions
from ccbm_fd.geometry.devices import CIRCULAR, KELVIN, LONGEST_LENGTH, TLM, Device
from ccbm_fd.inference.structure import screening
from ccbm_fd.inference.structure.fit import (
    LENGTH,
    LOG_RATIO,
    LOG_RESISTANCE,
    MaterialProblem,
    Solution,
    diagonal,
    fit,
    levelled,
)
from ccbm_fd.inference.structure.intervals import Intervals
from ccbm_fd.inference.structure.models import STRETCH, Model, device_model
from ccbm_fd.inference.structure.response import STEP, on_lattice
from ccbm_fd.inference.structure.scatter import Patterns, Scatter
from ccbm_fd.inference.structure.study import (
    Study,
    first_material,
    of_stated_resistance,
    resistivity_unit,
)
from ccbm_fd.inference.structure.suspects import CONTACT, CURVE, Suspect, single_devices
from ccbm_fd.inference.structure.textbook import FORMULAS, Line, terms, textbook

GRID_ERROR = 5e-4
"""Of the resistances and of the transfer length; a standard deviation above what the tests see."""


@dataclass(frozen=True, eq=False)
class Design:
    """The distinct devices of a structure, which all its dies have in common."""

    case: Case
    sweeps: Sequence[Sweep]
    """One for each device."""
    resolution: int
    options: SolverOptions | None = None

    @property
    def structure(self) -> Structure:
        assert self.case.structure is not None
        return self.case.structure

    @cached_property
    def devices(self) -> list[Device]:
        return [sweep.device for sweep in self.sweeps]

    @cached_property
    def models(self) -> list[Model]:
        return [device_model(each, self.resolution, self.options) for each in self.devices]

    @property
    def leads(self) -> Floats:
        """1 for each device whose resistance holds the leads."""
        return np.array([sweep.two_wire for sweep in self.sweeps], float)

    def squares(self, lengths: Floats, ratio: float, stretched: str = "") -> Floats:
        """The resistance of each device over R_s, in a row for each transfer length."""
        models = self.models
        if stretched:
            models = [
                device_model(each, self.resolution, self.options, stretched)
                for each in self.devices
            ]
        pairs = zip(models, self.devices, strict=True)
        return np.hstack([m.response.readings(lengths / d.depth, ratio) for m, d in pairs])

    def scatter(self, measured: Floats, errors: Floats) -> Scatter:
        """Of the fit to resistances without the leads, which starts from the textbook's."""
        case, depths = self.case, np.array([device.depth for device in self.devices])
        line = textbook(self.devices, measured, case.sheet_resistance)
        ends = np.array([device.end for device in self.devices])
        free = np.array(
            [True, not case.sheet_resistance, ends.any() and case.conductance_ratio == 1]
        )
        shortest = depths * [model.response.shortest for model in self.models]
        limits = shortest.max(), LONGEST_LENGTH * depths.min()
        lengths = line.length.clip(min=0)
        if not free[LOG_RATIO] and self.structure.kind != KELVIN:
            # Under a contact that is short beside it, the line's l is really l coth(L / l).
            lengths /= (1 + (lengths / depths[0]) ** 2) ** 0.25
        start = first_material(case, lengths.clip(max=limits[1] / 2))
        if free[LOG_RATIO]:
            start[:, LOG_RATIO] = np.log(line.sheet_resistance / line.under_contact).clip(-2, 2)
        guessed = np.maximum(line.fitted, np.nanmin(measured, axis=1, keepdims=True))
        sizes = np.where(np.isnan(measured), guessed, measured)
        problem = MaterialProblem(measured, errors, sizes, self.squares, limits, free)
        # Halfway between equal weights, which suit scatter in the contacts, and relative ones.
        halfway = np.where(
            ends, sizes, np.sqrt(sizes * sizes[:, ~ends].mean(axis=1, keepdims=True))
        )
        first = fit(replace(levelled(problem, start), whitener=diagonal(problem.present / halfway)))
        of_contacts, shared = first.jacobian[..., LENGTH], self._ladder.sum(axis=0).max() > 1
        sharing = [of_contacts[..., None] * self._ladder] * bool(shared)
        if not (shared and self.structure.ladder):
            sharing.append(diagonal(of_contacts))
        return Scatter.of(first, Patterns(sizes, sharing))

    def intervals(self, scatter: Scatter) -> Intervals:
        structure, best = self.structure, scatter.solution
        of_contacts = np.abs(best.jacobian[..., LENGTH]) * best.scales[:, [LENGTH]]
        shared = [
            GRID_ERROR * best.fitted,
            GRID_ERROR * of_contacts,
            of_stated_resistance(self.case, best),
            structure.lead_tolerance / Z95 * self.leads + 0 * best.fitted,
        ]
        if structure.tolerance:
            names = dict.fromkeys(name for device in self.devices for name in device.lengths)
            shared += (self._of_dimension(best, name) for name in names)
        return Intervals(scatter, structure.scatter, np.stack(shared, axis=-1))

    def suspects(self) -> list[Suspect]:
        """Each device, and each contact that two devices of a ladder would share."""
        found = single_devices([sweep.name for sweep in self.sweeps])
        for shape in self._ladder.T[self._ladder.sum(axis=0) == 2]:
            first, second = (self.sweeps[k].name for k in np.flatnonzero(shape).tolist())
            found.append(Suspect(CONTACT, f"The contact between {first} and {second}", shape))
        return found

    def curves(self) -> list[Suspect]:
        """A bend at the wide gaps, and one at the narrow gaps."""
        front = np.array([not device.end for device in self.devices])
        if self.structure.kind == KELVIN:
            return []
        sheet, contacts = terms(self.devices)
        bends = (sheet / contacts) ** 2, np.log(sheet / contacts)
        return [Suspect(CURVE, "", front * contacts * bend) for bend in bends]

    @cached_property
    def _ladder(self) -> Floats:
        """The contacts of each device, if like devices lie in a row in the order of their gaps."""

        def kind(k: int) -> tuple[object, ...]:
            device = self.devices[k]
            return self.sweeps[k].label, device.end, device.width, device.depth, device.margin

        contacts = np.arange(2 * len(self.devices)).reshape(-1, 2)
        order = sorted(range(len(contacts)), key=lambda k: (kind(k), self.devices[k].gap))
        in_rows = self.structure.kind == TLM and self.structure.ladder is not False
        for _, row in groupby(order if in_rows else (), kind):
            for left, right in pairwise(row):
                contacts[right, 0] = contacts[left, 1]
        return (contacts[..., None] == np.unique(contacts)).sum(axis=1, dtype=float)

    def _of_dimension(self, best: Solution, name: str) -> Floats:
        """What a standard deviation of a dimension does to the resistances.

        The changes are those at the nearest solve, which is enough for an interval. An end
        resistance can be far from that, so its change is taken as a share.
        """
        depth, ratio = self.devices[0].depth, on_lattice(np.exp(best.material[0, LOG_RATIO]))
        lengths = best.material[:, LENGTH].clip(min=best.problem.lengths[0])
        lengths = depth * np.exp(STEP * np.round(np.log(lengths / depth) / STEP))
        near, sheet = self.squares(lengths, ratio), np.exp(best.material[:, [LOG_RESISTANCE]])
        ohms = np.where([device.end for device in self.devices], best.fitted / near, sheet)
        changes = ohms * (self.squares(lengths, ratio, name) - near)
        steps = STRETCH * np.array([device.lengths.get(name, np.inf) for device in self.devices])
        return self.structure.tolerance / Z95 * changes / steps


def averaged(
    places: tuple[Indices, Indices], shape: tuple[int, int], ohms: Floats, errors: Floats
) -> tuple[Floats, Floats]:
    """The mean of the repeats on each device of each die, or NaN, and its standard error."""

    def total(values: Floats) -> Floats:
        np.add.at(totals := np.zeros(shape), places, values)
        return totals

    counts = total(np.ones(len(ohms)))
    means = total(ohms) / np.where(counts, counts, np.nan)
    seen = total((ohms - means[places]) ** 2) / np.maximum(counts - 1, 1)
    counts = np.maximum(counts, 1)
    return means, np.sqrt(np.maximum(seen, total(errors**2) / counts) / counts)


def study(case: Case, resolution: int, options: SolverOptions | None) -> Study:
    """Fit the material to the sweeps' resistances. The repeats on a device count as one."""
    structure = case.structure
    assert structure is not None
    named = [replace(s, name=s.name or f"sweep {k}") for k, s in enumerate(structure.sweeps, 1)]
    sweeps, warnings = _without_dead(named, structure)
    firsts: dict[tuple[Device, str], Sweep] = {}
    for sweep in sweeps:
        firsts.setdefault((sweep.device, sweep.label), sweep)
    device_of = np.array([list(firsts).index((sweep.device, sweep.label)) for sweep in sweeps])
    design = Design(case, list(firsts.values()), resolution, options)
    ohms, errors = np.array([(structure.without_leads(s), s.error) for s in sweeps]).T
    measured, mean_errors = averaged((0 * device_of, device_of), (1, len(firsts)), ohms, errors)
    flat = _flat(design, measured)
    intervals = design.intervals(design.scatter(measured, mean_errors))
    shown = next(k for k, device in enumerate(design.devices) if not device.end)
    return Study(
        structure.kind,
        intervals,
        [
            DeviceFit(s.name, value, s.error, np.nan, s.device.gap or None, s.device.end)
            for s, value in zip(sweeps, ohms.tolist(), strict=True)
        ],
        device_of,
        design.suspects() + design.curves(),
        design.devices[shown].depth,
        _crowding(design.devices[shown], design.models[shown], intervals.solution),
        _textbook(design, textbook(design.devices, measured, case.sheet_resistance), device_of),
        warnings,
        flat,
    )


def _without_dead(sweeps: list[Sweep], structure: Structure) -> tuple[list[Sweep], list[str]]:
    front = [sweep for sweep in sweeps if sweep.two_wire]
    if len(set(devices := [sweep.device for sweep in front])) < 3:
        return sweeps, []
    ohms = np.array([[structure.without_leads(sweep) for sweep in front]])
    high, low = (found[0] for found in screening.dead_devices(devices, ohms))
    if not screening.trends(devices, np.where(high | low, np.nan, ohms))[0].all():
        return sweeps, []  # it may as well be the others that are dead
    dead = {front[k]: "open" if high[k] else "shorted" for k in np.flatnonzero(high | low)}
    return [sweep for sweep in sweeps if sweep not in dead], [
        f"{sweep.name} seems {state}, with {sweep.resistance:.4g} Ω, and was left out."
        for sweep, state in dead.items()
    ]


def _flat(design: Design, measured: Floats) -> str:
    """Why nothing can be estimated, if R_s is unknown and the resistance ignores the gap."""
    if design.case.sheet_resistance:
        return ""
    front = np.where([device.end for device in design.devices], np.nan, measured)
    rises, falls = screening.trends(design.devices, front)
    ohms = float(np.nanmedian(front))
    if falls[0]:
        raise InputError(
            f"{design.case.source or 'the case'}: the resistance does not rise with the gap; check "
            "which sweep belongs to which gap"
        )
    if rises[0]:
        return ""
    cause = "Check the probes and the gaps; if they are right, state [contact] sheet_resistance"
    if not screening.SHORT_OHMS < ohms < screening.OPEN_OHMS:
        cause = f"The structure seems {'shorted' if ohms < screening.OPEN_OHMS else 'open'}"
    return f"The resistance, near {ohms:.2g} Ω, does not clearly rise with the gap. {cause}."


def _textbook(design: Design, line: Line, device_of: Indices) -> Textbook:
    (factor, unit), kind = resistivity_unit(design.case), design.structure.kind
    sheet, length, under, resistivity = (
        float(each[0])
        for each in (line.sheet_resistance, line.length, line.under_contact, line.resistivity)
    )
    positive, with_end = resistivity > 0, any(device.end for device in design.devices)
    return Textbook(
        FORMULAS[kind] + (", R_c / R_end = cosh(L / l)" if with_end else ""),
        Estimate(sheet, None, OHMS_PER_SQUARE),
        Estimate(factor * resistivity, None, unit) if positive else None,
        Estimate(length, None, design.case.units.length) if positive else None,
        tuple(line.fitted[0, device_of].tolist()),
        Estimate(under, None, OHMS_PER_SQUARE) if with_end else None,
    )


def _crowding(device: Device, model: Model, best: Solution) -> Crowding:
    depth, (length, _, log_ratio) = device.depth, best.material[0]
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
