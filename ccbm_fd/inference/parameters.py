"""The parameters of a device and its bench, in a block for each term."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.common.prior import Prior
from ccbm_fd.data.case import Knowledge
from ccbm_fd.geometry.kinds import CONTACT, Kind
from ccbm_fd.geometry.outline import Outlines, parameters_of, with_parameters
from ccbm_fd.geometry.placement import DrawnOutline, placed
from ccbm_fd.inference import terms
from ccbm_fd.inference.priors import outline_prior
from ccbm_fd.inference.term import Block, Term
from ccbm_fd.mesh.mesher import Shape

SHORTEST_LENGTH = 1e-4
"""In sheet sizes. With a shorter transfer length a contact is an equipotential to any meter."""


@dataclass(frozen=True, eq=False)
class Parameters:
    """The free ones make a vector: those of each outline in turn, and then the free blocks'."""

    span: float
    """Of the sheet."""
    outlines: Outlines = ()
    """Of the inclusions that are searched for: the contacts, and then the defects."""
    drawn: tuple[Points, ...] = ()
    """Of those that are known, in the same order."""
    blocks: Mapping[Term, Block] = field(default_factory=dict)
    holds_resistivity: bool = True
    """Whether rho_c stays as it is when R_s changes; if not, μ0 does."""
    known: Knowledge = field(default_factory=Knowledge)
    drawn_defects: tuple[Kind, ...] = ()
    """The kinds of the last of the `drawn`, in a simulation."""

    @property
    def contacts(self) -> Outlines:
        return tuple(outline for outline in self.outlines if outline.kind is CONTACT)

    @property
    def defects(self) -> Outlines:
        return self.outlines[len(self.contacts) :]

    @property
    def defect_kinds(self) -> tuple[Kind, ...]:
        """Of the last of the `shapes`."""
        return (*self.drawn_defects, *(outline.kind for outline in self.defects))

    @property
    def contact_count(self) -> int:
        """With those that are drawn."""
        return len(self.drawn) + len(self.outlines) - len(self.defect_kinds)

    @cached_property
    def free(self) -> dict[Term, Block]:
        return {
            name: self.blocks[name]
            for name in terms.TERMS
            if name in self and self.blocks[name].prior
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
            block.scale * (block.values if name is terms.LENGTH else np.ones(len(block.values)))
            for name, block in self.free.items()
        )
        return np.concatenate([[], *(outline.scales for outline in self.outlines), *others])

    def rows_of(self, key: int | Term) -> slice:
        """Where the outline with this index, or the block with this name, stands in the vector."""
        sizes: dict[int | Term, int] = {k: len(o.parameters) for k, o in enumerate(self.outlines)}
        sizes |= {name: len(block.values) for name, block in self.free.items()}
        start = sum(list(sizes.values())[: list(sizes).index(key)])
        return slice(start, start + sizes[key])

    def __contains__(self, name: Term) -> bool:
        return name in self.blocks

    def values(self, name: Term, size: int = 1) -> Floats:
        return self.blocks[name].values if name in self else np.zeros(size)

    def moved_to(self, vector: Floats) -> "Parameters":
        moved = {
            name: replace(b, values=vector[self.rows_of(name)]) for name, b in self.free.items()
        }
        outlines = with_parameters(self.outlines, vector)
        return replace(self, outlines=outlines, blocks={**self.blocks, **moved})

    def with_blocks(self, changes: Mapping[Term, Block | None]) -> "Parameters":
        """None removes a block."""
        blocks = {name: block for name, block in {**self.blocks, **changes}.items() if block}
        return replace(self, blocks=blocks)._with_scatter_for(self)

    def with_outlines(self, outlines: Outlines) -> "Parameters":
        ordered = tuple(sorted(outlines, key=lambda outline: outline.kind is not CONTACT))
        return replace(self, outlines=ordered)._with_scatter_for(self)

    def _with_scatter_for(self, earlier: "Parameters") -> "Parameters":
        """With an entry for each contact: that of the nearest of the `earlier` contacts."""
        block = self.blocks.get(terms.SCATTER)
        if block is None or block.prior is None:
            return self
        before, shapes = (each.shapes[: each.contact_count] for each in (earlier, self))
        values, spreads = block.values, block.prior.spread
        if len(before) == len(values) > 0 and shapes:
            old, new = (
                np.array([s.polygon.mean(axis=0) for s in each]) for each in (before, shapes)
            )
            nearest = np.linalg.norm(new[:, None] - old, axis=2).argmin(axis=1)
            values, spreads = values[nearest], spreads[nearest]
        else:
            values, spreads = np.zeros(len(shapes)), np.full(len(shapes), spreads.min(initial=1.0))
        fitted = replace(block, values=values, prior=Prior(0 * values, spreads))
        return replace(self, blocks={**self.blocks, terms.SCATTER: fitted})

    @cached_property
    def shapes(self) -> tuple[Shape, ...]:
        """All the inclusions: those that were drawn, where they really lie, and then the others."""
        alignment, (bias,) = self.values(terms.ALIGNMENT, 3), self.values(terms.BIAS)
        drawn = placed(self.drawn, alignment[:2], alignment[2], bias)
        return (*map(DrawnOutline, drawn), *self.outlines)

    @property
    def polygons(self) -> tuple[Points, ...]:
        return tuple(shape.polygon for shape in self.shapes)

    @cached_property
    def gain(self) -> float:
        """R_s over its nominal value."""
        return float(np.exp(self.values(terms.SHEET_RESISTANCE) + self.values(terms.DRIFT))[0])

    @cached_property
    def length(self) -> float:
        """1 / √μ0; zero for ideal contacts."""
        linear = terms.LENGTH in self
        (nominal,) = self.values(terms.LENGTH) if linear else np.exp(self.values(terms.LOG_LENGTH))
        return float(nominal / np.sqrt(self.gain) if self.holds_resistivity else nominal)

    @property
    def mu0(self) -> float:
        """Infinite for ideal contacts."""
        return self.length**-2 if self.length else np.inf

    @property
    def mu(self) -> Floats:
        """Of each contact."""
        scatter = self.values(terms.SCATTER, self.contact_count)
        return np.exp(-scatter) * self.mu0
