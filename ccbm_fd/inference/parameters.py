"""The parameters of a device and its bench, in named blocks."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property

import numpy as np

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.common.prior import Prior
from ccbm_fd.data.case import Knowledge
from ccbm_fd.geometry.outline import Outlines, parameters_of, with_parameters
from ccbm_fd.geometry.placement import DrawnOutline, placed
from ccbm_fd.inference.priors import outline_prior
from ccbm_fd.mesh.mesher import Shape


class Name(StrEnum):
    """The blocks besides the outlines. All are in scaled units, and zero where they are absent."""

    LOG_LENGTH = "log length"
    """ln(1 / √μ0), at the nominal R_s; -inf for ideal contacts."""
    LENGTH = "length"
    """1 / √μ0 itself, in its place. Readings are nearly linear in it where μ0 is hard to see, so
    its Gaussian interval holds where that of the logarithm would not."""
    SCATTER = "scatter"
    """ln of each contact's rho_c over the common one."""
    SHEET_RESISTANCE = "sheet resistance"
    """ln of R_s over its nominal value."""
    DRIFT = "drift"
    """ln of R_s over that during the reference."""
    VARIATION = "variation"
    """The amplitudes of `forms.variation`."""
    OFFSET = "offset"
    """Of every voltage."""
    TAPS = "taps"
    """How far along the edge each of the circuit's `sensing_taps` has moved."""
    PAD_IMPEDANCE = "pad impedance"
    """ln z of each pad. Where it is absent the pads are ideal."""
    ALIGNMENT = "alignment"
    """The shift in x and y, and the rotation in radians, of the drawn outlines."""
    BIAS = "bias"
    """How far every edge lies outside the drawn one."""


GEOMETRIC = (Name.ALIGNMENT, Name.BIAS)
SHORTEST_LENGTH = 1e-4
"""In sheet sizes. With a shorter transfer length a contact is an equipotential to any meter."""


@dataclass(frozen=True, eq=False)
class Block:
    values: Floats
    prior: Prior | None = None
    """None if the values are held fixed."""
    scale: Floats | float = 1.0
    """A change of each value that is large, but not wild."""


def gaussian(
    mean: Floats | list[float], spread: Floats | float, scale: Floats | float = 1.0
) -> Block:
    """A free block that starts at the mean of its prior."""
    values = np.array(mean, float)
    return Block(values, Prior(values, spread * np.ones(len(values))), scale)


@dataclass(frozen=True, eq=False)
class Parameters:
    """The free ones make a vector: those of each outline in turn, and then the free blocks'."""

    span: float
    """Of the sheet."""
    outlines: Outlines = ()
    """Of the contacts that are searched for."""
    drawn: tuple[Points, ...] = ()
    """Of the contacts that are known."""
    blocks: Mapping[Name, Block] = field(default_factory=dict)
    holds_resistivity: bool = True
    """Whether rho_c stays as it is when R_s changes; if not, μ0 does."""
    known: Knowledge = field(default_factory=Knowledge)

    @cached_property
    def free(self) -> dict[Name, Block]:
        return {
            name: self.blocks[name] for name in Name if name in self and self.blocks[name].prior
        }

    @cached_property
    def vector(self) -> Floats:
        return np.concatenate(
            [parameters_of(self.outlines), *(b.values for b in self.free.values())]
        )

    @cached_property
    def prior(self) -> Prior:
        others = (block.prior for block in self.free.values() if block.prior)
        return Prior.joined([outline_prior(self.outlines, self.span, self.known), *others])

    @property
    def scales(self) -> Floats:
        """For each entry of the vector, a change that is large but not wild."""
        others = (
            block.scale * (block.values if name is Name.LENGTH else np.ones(len(block.values)))
            for name, block in self.free.items()
        )
        return np.concatenate([[], *(outline.scales for outline in self.outlines), *others])

    def rows_of(self, key: int | Name) -> slice:
        """Where the outline with this index, or the block with this name, stands in the vector."""
        sizes: dict[int | Name, int] = {k: len(o.parameters) for k, o in enumerate(self.outlines)}
        sizes |= {name: len(block.values) for name, block in self.free.items()}
        start = sum(list(sizes.values())[: list(sizes).index(key)])
        return slice(start, start + sizes[key])

    def __contains__(self, name: Name) -> bool:
        return name in self.blocks

    def values(self, name: Name, size: int = 1) -> Floats:
        return self.blocks[name].values if name in self else np.zeros(size)

    def moved_to(self, vector: Floats) -> "Parameters":
        moved = {
            name: replace(b, values=vector[self.rows_of(name)]) for name, b in self.free.items()
        }
        outlines = with_parameters(self.outlines, vector)
        return replace(self, outlines=outlines, blocks={**self.blocks, **moved})

    def with_blocks(self, changes: Mapping[Name, Block | None]) -> "Parameters":
        """None removes a block."""
        blocks = {name: block for name, block in {**self.blocks, **changes}.items() if block}
        return replace(self, blocks=blocks)._with_scatter_for(self.shapes)

    def with_outlines(self, outlines: Outlines) -> "Parameters":
        return replace(self, outlines=outlines)._with_scatter_for(self.shapes)

    def _with_scatter_for(self, before: tuple[Shape, ...]) -> "Parameters":
        """With an entry for each contact: that of the nearest of the contacts `before`."""
        block = self.blocks.get(Name.SCATTER)
        if block is None or block.prior is None:
            return self
        shapes, values, spreads = self.shapes, block.values, block.prior.spread
        if len(before) == len(values) > 0 and shapes:
            old, new = (
                np.array([s.polygon.mean(axis=0) for s in each]) for each in (before, shapes)
            )
            nearest = np.linalg.norm(new[:, None] - old, axis=2).argmin(axis=1)
            values, spreads = values[nearest], spreads[nearest]
        else:
            values, spreads = np.zeros(len(shapes)), np.full(len(shapes), spreads.min(initial=1.0))
        fitted = replace(block, values=values, prior=Prior(0 * values, spreads))
        return replace(self, blocks={**self.blocks, Name.SCATTER: fitted})

    @cached_property
    def shapes(self) -> tuple[Shape, ...]:
        """All the contacts: those that were drawn, where they really lie, and then the others."""
        alignment, (bias,) = self.values(Name.ALIGNMENT, 3), self.values(Name.BIAS)
        drawn = placed(self.drawn, alignment[:2], alignment[2], bias)
        return (*map(DrawnOutline, drawn), *self.outlines)

    @property
    def polygons(self) -> tuple[Points, ...]:
        return tuple(shape.polygon for shape in self.shapes)

    @property
    def gain(self) -> float:
        """R_s over its nominal value."""
        return float(np.exp(self.values(Name.SHEET_RESISTANCE) + self.values(Name.DRIFT))[0])

    @property
    def length(self) -> float:
        """1 / √μ0; zero for ideal contacts."""
        linear = Name.LENGTH in self
        (nominal,) = self.values(Name.LENGTH) if linear else np.exp(self.values(Name.LOG_LENGTH))
        return float(nominal / np.sqrt(self.gain) if self.holds_resistivity else nominal)

    @property
    def mu(self) -> Floats:
        """Of each contact."""
        scatter = self.values(Name.SCATTER, len(self.shapes))
        return np.exp(-scatter) * (self.length**-2 if self.length else np.inf)
