"""The readings of one geometry for any material, interpolated between a few solves.

Over R_s, they depend only on the transfer length and on R_s / R_sk. The solves lie on a fixed
lattice in the logarithms of those two, and each is made when it is first needed. So all dies of a
geometry share them, and no die's result depends on which came before it.
"""

import math
from collections.abc import Callable, Sequence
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

    def readings(self, length: float, ratio: float) -> Floats:
        """Below `shortest` they go on in a straight line, even through zero.

        The readings are linear there, and a fit that may cross zero can tell how well it is known.
        """
        if length >= self.shortest:
            return self._between(0, length, ratio)
        low, high = (self._between(0, self.shortest * math.exp(k * STEP), ratio) for k in (0, 1))
        return low + (high - low) * (length / self.shortest - 1) / math.expm1(STEP)

    def field(self, length: float, ratio: float) -> Floats:
        return self._between(1, max(length, self.shortest), ratio)

    def _between(self, part: int, length: float, ratio: float) -> Floats:
        """By a cubic in l, since resistances grow as l or l².

        What is steeper has decayed exponentially under a contact, and goes by its logarithm.
        """
        rows, columns = _nodes(length), _nodes(ratio)
        if (key := (part, rows, columns)) not in self._patches:
            values = np.array([[self._at(i, j)[part] for j in columns] for i in rows])
            growth = np.exp(STEEP * STEP * (len(rows) - 1))
            steep = np.abs(values[-1, 0]) > growth * np.abs(values[0, 0])
            signs = steep * np.trunc(np.sign(values).mean(axis=(0, 1)))
            self._patches[key] = np.log(np.abs(values), out=values, where=signs != 0), signs
        values, signs = self._patches[key]
        along = _lagrange(columns, math.log(ratio) / STEP) @ values
        plain = _lagrange([math.exp(STEP * i) for i in rows], length) @ along
        logarithms = _lagrange(rows, math.log(length) / STEP) @ along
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


def _lagrange(nodes: Sequence[float], place: float) -> Floats:
    return np.array([math.prod((place - b) / (a - b) for b in nodes if b != a) for a in nodes])
