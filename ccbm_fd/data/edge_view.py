"""Readings between terminals, as the current g and the potential f along the edge."""

import math
from dataclasses import replace

import numpy as np

from ccbm_fd.common.arrays import Floats, Indices
from ccbm_fd.common.errors import InputError
from ccbm_fd.data.case import Case, EdgePart, Measurement
from ccbm_fd.data.options import FEWEST_PROBES, NEEDS_RESISTANCE
from ccbm_fd.data.terminals import METAL, Terminal, all_rows, incidence
from ccbm_fd.geometry.profile import EdgeProfile

TAP_WIDTH = 1e-4
"""The share of the perimeter over which the current into a tap is spread."""
SAME_CURRENT = 0.01
MEAN_CURRENT = (
    "this method scales the readings of each pair of terminals to one positive current, which is "
    "wrong for a contact law that is not linear"
)


def edge_view(case: Case, method: str) -> Case:
    """The case with a measurement for each current pattern, whose probes are its terminals.

    A pad's current is given evenly to its metal, which spreads it as the sheet draws it. A case
    without terminals is returned as it is. An InputError says what `method` lacks.
    """
    if case.g_per_ohm:
        raise InputError(f"{case.source or 'the case'}: {NEEDS_RESISTANCE}")
    if not case.readings:
        return case
    connections, currents, voltages = all_rows(case.readings)
    resistances = voltages / currents
    measurements, uneven = [], False
    pairs, pair_of_row = np.unique(connections[:, :2], axis=0, return_inverse=True)
    for k, pair in enumerate(pairs):
        rows = np.flatnonzero(pair_of_row == k)
        terminals, potentials = _against_metal(connections[rows, 2:], resistances[rows])
        if len(terminals):
            current = float(np.abs(currents[rows]).mean())
            uneven |= not np.allclose(currents[rows], current, rtol=SAME_CURRENT, atol=0)
            measurements.append(_measurement(case, pair, current, terminals, current * potentials))
    if lacks := _lacks(case, measurements, bool((connections[:, :2] == METAL).any())):
        raise InputError(
            f"{case.source or 'the case'}: {method} needs the current g and the potential f along "
            f"the edge, and this case lacks {'; and '.join(lacks)}. `ccbm reconstruct`, with its "
            "default method and no functional, works on any readings"
        )
    return _viewed(replace(case, warnings=(*case.warnings, *[MEAN_CURRENT] * uneven)), measurements)


def finite_edge_view(case: Case, method: str) -> Case:
    """The same, for a method that also needs a contact of known and finite μ0."""
    view = edge_view(case, method)
    if view.mu0 is None or view.mu0 == math.inf:
        raise InputError(
            f"{case.source or 'the case'}: {method} needs a stated mu0, and a finite one: give "
            "[contact] a transfer_length above zero"
        )
    return view


def forced_view(case: Case) -> tuple[Case, Indices]:
    """A measurement for each pair and current that is forced, with a probe at every terminal.

    Also which of them each row of the readings belongs to.
    """
    connections, currents, _ = all_rows(case.readings)
    forced, of_row = np.unique(np.c_[connections[:, :2], currents], axis=0, return_inverse=True)
    every = np.arange(len(case.terminals))
    patterns = [
        _measurement(case, row[:2].astype(int), row[2], every, np.zeros(len(every)))
        for row in forced
    ]
    return _viewed(case, patterns), of_row.ravel()


def _viewed(case: Case, measurements: list[Measurement]) -> Case:
    return replace(
        case,
        measurements=tuple(measurements),
        terminals=tuple(terminal for terminal in case.terminals if not terminal.regions),
        readings=(),
        parts=(*case.parts, *(_part(case, terminal) for terminal in case.terminals)),
    )


def _part(case: Case, terminal: Terminal) -> EdgePart:
    span = terminal.arc[None, [0, -1]]
    return EdgePart(terminal.name, case.sheet.unwrapped(span[:, 0], case.sheet.widths(span)))


def _lacks(case: Case, measurements: list[Measurement], drained: bool) -> list[str]:
    lacks = []
    if case.wired:
        lacks.append("a sheet without contacts that are terminals")
    if case.floating:
        lacks.append("a common metal to measure f against, as its contacts float")
    elif not drained:
        lacks.append("a current that leaves through `metal`")
    if not case.floating and sum(len(m.arc) for m in measurements) < FEWEST_PROBES:
        lacks.append(f"at least {FEWEST_PROBES} potentials that readings tie to `metal`")
    if case.sheet_resistance is None:
        lacks.append("the sheet_resistance, which turns a current into g")
    return lacks


def _against_metal(pairs: Indices, differences: Floats) -> tuple[Indices, Floats]:
    """The terminals that a chain of readings ties to the metal, and their potentials."""
    tied = np.array([METAL])
    while len(more := np.union1d(tied, pairs[np.isin(pairs, tied).any(axis=1)])) > len(tied):
        tied = more
    terminals = tied[1:]
    potentials = np.linalg.lstsq(incidence(pairs, terminals), differences, rcond=None)[0]
    return terminals, potentials.astype(float)


def _measurement(
    case: Case, pair: Indices, current: float, terminals: Indices, potentials: Floats
) -> Measurement:
    sheet = case.sheet
    total = current * (case.sheet_resistance or 1.0) / case.units.volts
    spans, totals = [], []
    for index, sign in zip(pair, (1, -1), strict=True):
        if index != METAL:
            ends = case.terminals[index].arc
            half = TAP_WIDTH * sheet.perimeter / 2
            spans.append(ends if len(ends) == 2 else sheet.along(ends, np.array([-half, half])))
            totals.append(sign * total)
    arc = case.terminal_places[terminals]
    order = np.argsort(arc)
    profile = EdgeProfile.spread(sheet, np.array(spans), np.array(totals))
    noise = {table.noise for table in case.readings}
    return Measurement(
        case.pattern_name(pair),
        profile,
        arc[order],
        potentials[order, None],
        noise.pop() if len(noise) == 1 else None,
    )
