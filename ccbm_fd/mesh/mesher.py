"""Meshes of one cell size that are fitted to outlines, and which outlines can be meshed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import TypeAlias

import numpy as np
import shapely

from ccbm_fd.common.arrays import Floats, Mask, Points
from ccbm_fd.geometry import polygons
from ccbm_fd.geometry.outline import Outline, Outlines
from ccbm_fd.geometry.placement import DrawnOutline
from ccbm_fd.geometry.profile import EdgeProfile
from ccbm_fd.geometry.regions import Region, figure_of
from ccbm_fd.geometry.sheet import Sheet
from ccbm_fd.mesh import sizing
from ccbm_fd.mesh.borders import Borders
from ccbm_fd.mesh.generation import triangulate
from ccbm_fd.mesh.triangulation import Triangulation

Shape: TypeAlias = Outline | DrawnOutline

COARSEST_CELL = 1 / 10
"""In sheet spans."""
SMALLEST_GAP = 2e-3
"""Contacts that are searched for keep this far from others and the edge, in sheet spans."""
SMALLEST_RADIUS = 1e-3
"""Of such a contact, in sheet spans."""
RIM_NODES = (24, 160)
"""The fewest nodes on such a contact, on the coarsest mesh, and the most."""
SPARSEST = 2 / 3
"""An outline that takes over old nodes needs at least this share of those that it would get."""
THIN_LAYER = 0.04
"""The transfer length, in sheet spans, below which cells shrink with it along drawn outlines."""
MOST_REFINEMENT = 12
SHRINKINGS = (0.98, 0.96, 0.93, 0.9, 0.85, 0.8, 0.7, 0.6, 0.5, 0.5)
"""The factors, in turn, for a start that overlaps another or leaves the sheet."""


@dataclass(frozen=True, eq=False)
class MeshPlan:
    """How outlines sit in a mesh. With a `Mesher`, this is all it takes to make that mesh again."""

    rims: tuple[Points, ...]
    """The nodes of each outline when the mesh was made."""
    knots: tuple[Floats, ...]
    """The knot that each of those nodes follows."""

    def nodes(self, shapes: Sequence[Shape]) -> list[Points]:
        return [shape.nodes(knots) for shape, knots in zip(shapes, self.knots, strict=True)]


@dataclass(frozen=True, eq=False)
class Mesher:
    sheet: Sheet
    size: float
    """Of the cells along the edge."""
    currents: tuple[EdgeProfile, ...]
    pads: Floats
    """The arc lengths at which each starts and ends."""
    inner_growth: float = 1.0
    """How much larger cells may be away from the edge and the outlines."""
    pad_refinement: float = sizing.PAD_REFINEMENT
    wired: tuple[tuple[Region, ...], ...] = ()
    """The contacts of each terminal that has any."""
    wired_length: float = np.inf
    """The transfer length to resolve under those."""
    needles: tuple[Points, Floats] | None = None
    """As in `sizing.edge_nodes`."""

    def triangulate(self, plan: MeshPlan) -> Triangulation:
        sheet, size, rims = self.sheet, self.size, plan.rims
        borders = Borders.of(sheet, self.wired, size, self.wired_length) if self.wired else None
        edge = sizing.edge_nodes(
            sheet, size, rims, self._singular, self.pads, self.pad_refinement, borders, self.needles
        )
        edge = sizing.facing(sheet, edge, rims, self.pads, borders)
        return triangulate(sheet, edge, rims, self.inner_growth * size, True, borders)

    @cached_property
    def room(self) -> shapely.Geometry:
        """The part of the sheet that outlines may take: all but the contacts that are terminals."""
        room = reduce(shapely.difference, map(figure_of, self.wired), self.sheet.polygon)
        shapely.prepare(room)
        return room

    def plan(
        self,
        shapes: Sequence[Shape],
        transfer_length: float,
        known: Mapping[Shape, Floats] | None = None,
    ) -> MeshPlan:
        """A new mesh for the shapes. Those with `known` knots keep them."""
        knots = tuple(
            known[shape] if known and shape in known else self._knots(shape, transfer_length)
            for shape in shapes
        )
        return MeshPlan(tuple(s.nodes(k) for s, k in zip(shapes, knots, strict=True)), knots)

    def replan(self, shapes: Sequence[Shape], transfer_length: float, old: MeshPlan) -> MeshPlan:
        """A new mesh for shapes that are valid on `old`.

        New nodes can trace a kink that the old ones stepped over; then the old ones are kept.
        """
        new = self.plan(shapes, transfer_length)
        if self.misplaced(shapes, new.rims).any():
            return MeshPlan(tuple(old.nodes(shapes)), old.knots)
        return new

    def adapted(
        self,
        shapes: Sequence[Shape],
        transfer_length: float,
        before: Sequence[Shape],
        old: MeshPlan,
    ) -> MeshPlan | None:
        """`old`, with its nodes following other shapes; None if they are too few for those."""
        if len(shapes) != len(before):
            return None
        knots = list(old.knots)
        for k, (shape, was, rim) in enumerate(zip(shapes, before, old.rims, strict=True)):
            if SPARSEST * len(self._knots(shape, transfer_length)) > len(rim):
                return None
            if isinstance(shape, Outline) and shape.parameters is not getattr(
                was, "parameters", None
            ):
                knots[k] = _matched_knots(shape, rim)
        return MeshPlan(old.rims, tuple(knots))

    def made_to_fit(self, outlines: Outlines, drawn: Sequence[Shape] = ()) -> Outlines | None:
        """The outlines, shrunk where they are misplaced; None if that does not help."""
        for factor in SHRINKINGS:
            grown = [shape.polygon for shape in (*drawn, *(o.scaled_by(1.005) for o in outlines))]
            misplaced = self.misplaced((*drawn, *outlines), grown)
            if not misplaced.any():
                return outlines
            pairs = zip(outlines, misplaced[len(drawn) :], strict=True)
            outlines = tuple(
                outline.scaled_by(factor) if bad else outline for outline, bad in pairs
            )
        return None

    def misplaced(self, shapes: Sequence[Shape], outlines: Sequence[Points]) -> Mask:
        """Which of the shapes' polygons cross themselves, vanish, touch, or leave the sheet."""
        if not shapes:
            return np.zeros(0, bool)
        sheet = self.sheet
        margins = sheet.span * np.array([isinstance(shape, Outline) for shape in shapes], float)
        figures = np.array([shapely.Polygon(outline) for outline in outlines], object)
        areas = np.array([polygons.signed_area(outline) for outline in outlines])
        sound = shapely.is_valid(figures) & (areas > np.pi * (SMALLEST_RADIUS * margins) ** 2)
        if not sound.all():
            return ~sound
        gaps = SMALLEST_GAP * margins
        outside = ~shapely.contains(self.room, figures)
        misplaced = outside | shapely.dwithin(figures, self.room.boundary, gaps)
        pairs = shapely.STRtree(figures).query(figures, "dwithin", gaps)
        misplaced[pairs[:, pairs[0] != pairs[1]]] = True
        return misplaced

    def _knots(self, shape: Shape, transfer_length: float) -> Floats:
        """Enough for the shape, for the cell size, and for the decay under the contact.

        An ideal contact, whose transfer length is zero, has no such decay.
        """
        span, perimeter = self.sheet.span, polygons.side_lengths(shape.polygon).sum()
        layer = transfer_length or np.inf
        if isinstance(shape, DrawnOutline):
            refinement = np.clip(THIN_LAYER * span / layer, 1, MOST_REFINEMENT)
            return shape.knots(self.size * min(1 / refinement, perimeter / span))
        refinement = COARSEST_CELL * span / self.size
        spacing = min(0.55 * self.size, 1.5 * layer / refinement)
        fewest, most = RIM_NODES
        wanted = max(perimeter / spacing, fewest * np.sqrt(max(refinement, 1)))
        count = 4 * int(np.ceil(min(wanted, most * max(refinement, 1)) / 4))
        return shape.model.knots(shape.form, count)

    @cached_property
    def _singular(self) -> Points:
        return sizing.singular_points(self.sheet, self.currents, self.size)


def _matched_knots(outline: Outline, rim: Points) -> Floats:
    """The outline's knots, started where they twist the mesh least."""
    knots = outline.model.knots(outline.form, len(rim))
    new, old = (np.fft.fft(points @ np.array([1, 1j])) for points in (outline.nodes(knots), rim))
    return np.roll(knots, int(np.fft.ifft(old * new.conj()).real.argmax()))
