"""The readings of one geometry for any material, interpolated between a few solves.

Over R_s, they depend only on the transfer length and on R_s / R_sk. The solves lie on a fixed
lattice in the logarithms of those two, and each is made when it is first needed. So all dies of a
geometry share them, and no die's result depends on which came before it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from ccbm_fd.common.arrays import Floats

STEP = 0.3
"""Of the lattice, in the logarithms."""
STEEP = 2.1
"""A power of the transfer length that no resistance of a contact reaches."""

Solve: TypeAlias = Callable[[float, float], tuple[Floats, Floats]]
"""From the transfer length and R_s / R_sk to the readings, and the field under the contacts."""


@dataclass(frozen=True, eq=False)
class Response:
    """Interpolates `solve`, and keeps each solution of the lattice."""

    solve: Solve
    shortest: float
    """The shortest transfer length that the mesh resolves."""
    _solved: dict[tuple[int, int], tuple[Floats, Floats]] = field(default_factory=dict)
    _patches: dict[tuple[int, range, range], tuple[Floats, Floats]] = field(default_factory=dict)

    def readings(self, lengths: Floats, ratio: float) -> Floats:
        """A row for each length. Below `shortest` they go on in a straight line, even through zero.

        The readings are linear there, and a fit that may cross zero can tell how well it is known.
        """
        readings = self._interpolated(0, np.maximum(lengths, self.shortest), ratio)
        if (short := lengths < self.shortest).any():
            above = self._interpolated(0, np.array([self.shortest * math.exp(STEP)]), ratio)
            shares = (lengths[short, None] / self.shortest - 1) / math.expm1(STEP)
            readings[short] += (above - readings[short]) * shares
        return readings

    def field(self, length: float, ratio: float) -> Floats:
        return self._interpolated(1, np.array([max(length, self.shortest)]), ratio)[0]

    def _interpolated(self, part: int, lengths: Floats, ratio: float) -> Floats:
        alike: dict[range, list[int]] = {}
        for index, length in enumerate(lengths.tolist()):
            alike.setdefault(_nodes(length), []).append(index)
        parts = [self._between(part, rows, lengths[alike[rows]], ratio) for rows in alike]
        values = np.empty((len(lengths), parts[0].shape[1]))
        for indices, found in zip(alike.values(), parts, strict=True):
            values[indices] = found
        return values

    def _between(self, part: int, rows: range, lengths: Floats, ratio: float) -> Floats:
        """By a cubic in l, since resistances grow as l or l².

        What is steeper has decayed exponentially under a contact, and goes by its logarithm.
        """
        columns = _nodes(ratio)
        if (key := (part, rows, columns)) not in self._patches:
            values = np.array([[self._at(i, j)[part] for j in columns] for i in rows])
            growth = np.exp(STEEP * STEP * (len(rows) - 1))
            steep = np.abs(values[-1, 0]) > growth * np.abs(values[0, 0])
            signs = steep * np.trunc(np.sign(values).mean(axis=(0, 1)))
            self._patches[key] = np.log(np.abs(values), out=values, where=signs != 0), signs
        values, signs = self._patches[key]
        along = values[:, 0]
        if len(columns) > 1:
            along = _lagrange(np.array(columns), np.log([ratio]) / STEP)[0] @ values
        plain = _lagrange(np.exp(STEP * np.array(rows)), lengths) @ along
        if not signs.any():
            return plain
        logarithms = _lagrange(np.array(rows), np.log(lengths) / STEP) @ along
        return np.where(signs, signs * np.exp(logarithms * np.abs(signs)), plain)

    def _at(self, i: int, j: int) -> tuple[Floats, Floats]:
        if (i, j) not in self._solved:
            self._solved[i, j] = self.solve(math.exp(STEP * i), math.exp(STEP * j))
        return self._solved[i, j]


def on_lattice(value: float) -> float:
    """The nearest value that takes only one solve."""
    return math.exp(STEP * round(math.log(value) / STEP))


def _nodes(value: float) -> range:
    """The four round a value, or the one that it lies on."""
    place = math.log(value) / STEP
    if abs(place - (nearest := round(place))) < 1e-9:
        return range(nearest, nearest + 1)
    return range(math.floor(place) - 1, math.floor(place) + 3)


def _lagrange(nodes: Floats, places: Floats) -> Floats:
    """The weight of each node, in a row for each place."""
    same = np.eye(len(nodes), dtype=bool)
    factors = (places[:, None, None] - nodes) / (nodes[:, None] - nodes + same)
    return factors.prod(axis=2, where=~same)
