"""The unknowns of an extraction: the transfer length, and how the contacts differ from the mask."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.common.prior import Prior
from ccbm_fd.geometry import polygons

LENGTH = 0
"""The index of the parameter 1 / √μ0. Potentials are nearly linear in it where μ0 is hard to see,
so its Gaussian interval holds where that of μ0 or ln μ0 would not."""
ROTATION_SPREAD = 0.2
"""Radians. Far beyond any aligner's error; it only holds the rotation of a lone disc."""
FLAT_SPREAD = 1e3
"""In sheet sizes: wide enough to narrow no interval."""
MOVE_SCALE = 0.05
"""A move, in sheet sizes, over which the potentials stay fairly linear."""


@dataclass(frozen=True, eq=False)
class Placement:
    """Maps parameters to outlines: a bias moves every edge outward, then all turn and shift."""

    drawn: tuple[Points, ...]
    align: bool
    fit_size: bool

    @cached_property
    def names(self) -> tuple[str, ...]:
        aligned = ("shift_x", "shift_y", "rotation") if self.align else ()
        return ("length", *aligned, *(("bias",) if self.fit_size else ()))

    @cached_property
    def prior(self) -> Prior:
        turns = np.array(self.names) == "rotation"
        return Prior(np.where(turns, 0.0, np.nan), np.where(turns, ROTATION_SPREAD, FLAT_SPREAD))

    def as_drawn(self, length: float) -> Floats:
        return np.append(length, np.zeros(len(self.names) - 1))

    def scales(self, parameters: Floats) -> Floats:
        """For each parameter, a change that is large but not wild."""
        narrowest = min(np.sqrt(polygons.signed_area(outline)) for outline in self.drawn)
        special = {"length": parameters[LENGTH], "rotation": ROTATION_SPREAD, "bias": narrowest / 4}
        return np.array([special.get(name, MOVE_SCALE) for name in self.names])

    def outlines(self, parameters: Floats) -> tuple[Points, ...]:
        value = dict(zip(self.names, parameters, strict=True))
        biased = tuple(
            outline + value.get("bias", 0.0) * _mitres(outline) for outline in self.drawn
        )
        if not self.align:
            return biased
        cos, sin = np.cos(value["rotation"]), np.sin(value["rotation"])
        moved_pivot = self._pivot + np.array([value["shift_x"], value["shift_y"]])
        turn = np.array([[cos, sin], [-sin, cos]])
        return tuple(moved_pivot + (outline - self._pivot) @ turn for outline in biased)

    @cached_property
    def _pivot(self) -> Floats:
        """The centroid of all contacts together."""
        areas = list(map(polygons.signed_area, self.drawn))
        return np.average(list(map(polygons.centroid, self.drawn)), axis=0, weights=areas)


def _mitres(outline: Points) -> Points:
    """How each vertex moves when both of its sides move outward by 1."""
    leaving = polygons.sides(outline)[:, ::-1] * [1, -1] / polygons.side_lengths(outline)[:, None]
    arriving = np.roll(leaving, 1, axis=0)
    return (arriving + leaving) / (1 + (arriving * leaving).sum(axis=1, keepdims=True))
