"""The passes of a table: its runs up or down, and the curves that they make together."""

from dataclasses import dataclass
from itertools import islice, pairwise

import numpy as np

from ccbm_fd.common.arrays import Floats, Indices
from ccbm_fd.io.sweeps.noise import CLEAR, outliers, resolution
from ccbm_fd.io.sweeps.polynomials import Polynomials

TURN = 0.15
"""A sweep has turned once it has come back by this share of its range, which noise does not."""
FEWEST_POINTS = 3
"""In a pass that can be compared with another."""
WIDEST_LOOP = 0.3
"""Passes up and back whose slopes differ by more than this share are two curves."""
CLEAR_DIFFERENCE = 1e-4
"""A difference between two passes is real if noise makes it less often than this."""
GROSS_GAIN, POSSIBLE_DIFFERENCE = 0.1, 0.01
"""Slopes that differ by more than the first are beyond a meter's noise, and the second will do."""


@dataclass(frozen=True)
class Difference:
    """How two passes differ over the range that they share; zero where noise explains it."""

    gain: float = 0.0
    """Between their slopes, as a share of the mean."""
    opening: float = 0.0
    """The mean distance between them, as a share of the largest reading."""


def is_stepped(these: Floats, others: Floats) -> bool:
    """Whether these values were set and the others measured: their steps are the more regular."""

    def roughness(values: Floats) -> float:
        # The cap makes a jump to the next pass count alike in both.
        bends = np.minimum(np.abs(np.diff(values, 2)) / np.ptp(values), 0.05)
        # Steps that are each read several times are regular too, though less so than single ones.
        return float(min(bends.sum(), 1e-3 * len(values) if _repeats(values)[1] else np.inf))

    return roughness(these) <= roughness(others) + 1e-9


def split_passes(x: Floats) -> list[Indices]:
    """The rows of each run in one direction; or all as one, if they are in no order."""
    rows = np.arange(len(x))
    repeats, regular = _repeats(x)
    if regular:
        # Several curves that were sorted by x, or measured point by point.
        turns = np.concatenate([np.arange(count) for count in repeats]) % int(np.median(repeats))
        return [
            r[each]
            for k in range(turns.max() + 1)
            for r in [rows[turns == k]]
            for each in _runs(x[r])
        ]
    return _runs(x)


def _repeats(x: Floats) -> tuple[Indices, bool]:
    """How many rows in turn have each value, and whether nearly all values have the same few."""
    counts = np.diff(np.r_[0, np.flatnonzero(np.diff(x)) + 1, len(x)])
    usual = int(np.median(counts))
    return counts, len(counts) >= FEWEST_POINTS and usual > 1 and bool(
        np.mean(counts == usual) > 0.8
    )


def _runs(x: Floats) -> list[Indices]:
    starts, extreme, direction, least = [0], 0, 0.0, TURN * np.ptp(x)
    for k, value in enumerate(x):
        moved = value - x[extreme]
        if moved * direction > 0:
            extreme = k
        elif abs(moved) > least:
            if direction and extreme > starts[-1]:  # a single row is the jump back to the start
                step = abs(x[extreme] - x[starts[-1]]) / (extreme - starts[-1])
                twice = abs(x[extreme] - x[extreme - 1]) < step / 10  # then each run has the turn
                starts.append(extreme + 1 - int(twice))
            extreme, direction = k, np.sign(moved)
    runs = np.split(np.arange(len(x)), starts[1:])
    lengths = np.array([len(run) for run in runs])
    if lengths[lengths > FEWEST_POINTS].sum() < 0.6 * len(x) and set(lengths) != {FEWEST_POINTS}:
        return [np.arange(len(x))]
    # Cycles such as 0, 1, -1, 0 follow one another without a turn.
    forward, cut = _direction(x, runs[0]), []
    for run in runs:
        back = int(np.sum((x[run] - x[0]) * forward < least / 100))
        through = (
            _direction(x, run) == forward and FEWEST_POINTS <= back <= len(run) - FEWEST_POINTS
        )
        cut += np.split(run, [back]) if through and not _jumps(x, run) else [run]
    return cut


def _direction(x: Floats, rows: Indices) -> float:
    return float(np.sign(x[rows[-1]] - x[rows[0]]))


def _jumps(x: Floats, rows: Indices) -> bool:
    """Whether a pass starts anew, and not where the row before it was."""
    step = np.abs(np.diff(x[rows])).max(initial=0.0)
    return bool(abs(x[rows[0]] - x[max(rows[0] - 1, 0)]) > max(1.5 * step, TURN * np.ptp(x)))


def group_curves(x: Floats, y: Floats, passes: list[Indices]) -> list[list[Indices]]:
    """The passes that belong to one cycle, such as up and back, or 0 to 1 V and 0 to -1 V."""
    curves = [[passes[0]]]
    for rows in passes[1:]:
        curve = curves[-1]
        start = curve[0]
        step = np.abs(np.diff(x[start])).max(initial=0.0)
        again = _direction(x, rows) == _direction(x, start) and (
            abs(x[rows[0]] - x[start[0]]) <= 1.5 * step
        )
        found = [each for other in curve if (each := difference(x, y, other, rows))]
        if found and (again or _jumps(x, rows) or max(d.gain for d in found) > WIDEST_LOOP):
            curves.append([rows])
        else:
            curve.append(rows)
    return curves


def loops(x: Floats, y: Floats, curve: list[Indices]) -> list[Difference]:
    """Between each pass of a curve and the next, where that comes back."""
    found = (difference(x, y, first, second) for first, second in pairwise(curve))
    return [each for each in found if each]


def drifts(x: Floats, y: Floats, curves: list[list[Indices]]) -> list[Difference]:
    """Between each later pass and one of the first curve, if possible in the same direction."""
    found = []
    for rows in (rows for curve in curves[1:] for rows in curve):
        alike = sorted(curves[0], key=lambda other: _direction(x, other) != _direction(x, rows))
        found += list(islice(filter(None, (difference(x, y, each, rows) for each in alike)), 1))
    return found


def difference(x: Floats, y: Floats, first: Indices, second: Indices) -> Difference | None:
    """None if the two passes share too little of their ranges to be compared."""
    first, second = (rows[np.argsort(x[rows])] for rows in (first, second))
    margin = 0.01 * np.ptp(x[first])
    second = second[(x[second] >= x[first[0]] - margin) & (x[second] <= x[first[-1]] + margin)]
    shared = x[second]
    if min(len(first), len(shared)) < FEWEST_POINTS or np.ptp(shared) <= TURN * np.ptp(x[first]):
        return None
    theirs = np.interp(shared, x[first], y[first])
    gaps, step = y[second] - theirs, np.sqrt(2) * resolution(x[first], y[first])
    kept = ~outliers(shared, gaps, 1, step)
    fit = Polynomials(shared[kept], gaps[kept], 1, step)
    mean = Polynomials(shared[kept], (theirs + gaps / 2)[kept], 1)
    gain = abs(fit.slope(1)[0]) / (abs(mean.slope(1)[0]) or np.inf)
    opening, doubt = abs(fit.y.mean()), fit.noise(1) / np.sqrt(len(fit.y))
    limit = max(CLEAR, fit.student(1, CLEAR_DIFFERENCE))
    needed = POSSIBLE_DIFFERENCE if gain > GROSS_GAIN else CLEAR_DIFFERENCE
    return Difference(
        gain if fit.chance(0, 1) < needed else 0.0,
        opening / np.abs(mean.y).max() if opening > max(limit * doubt, step) else 0.0,
    )
