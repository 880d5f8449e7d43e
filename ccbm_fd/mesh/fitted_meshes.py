"""Firedrake meshes that follow the outlines, and are made anew when they cannot."""

from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
import shapely
from mpi4py import MPI
from scipy.linalg import block_diag

from ccbm_fd.common.arrays import Floats, Mask, Points
from ccbm_fd.common.ranks import on_root
from ccbm_fd.data.case import Case
from ccbm_fd.fem.parallel import mesh_comm
from ccbm_fd.fem.solver import SolverOptions
from ccbm_fd.geometry import polygons
from ccbm_fd.geometry.outline import Outline, Outlines
from ccbm_fd.mesh import sizing
from ccbm_fd.mesh.generation import triangulate
from ccbm_fd.mesh.motion import MeshMotion
from ccbm_fd.mesh.sheet_mesh import SheetMesh
from ccbm_fd.physics.sheet_model import Forward

GOOD_QUALITY = 0.3
"""When any cell has kept less than this share of its first quality, the mesh is made anew."""
USABLE_QUALITY = 0.1
"""Below this share a trial step is refused, so no cell is ever inverted."""
SMALLEST_GAP = 2e-3
"""Contacts keep this far from each other and from the edge, in sheet spans."""
SMALLEST_RADIUS = 1e-3
"""In sheet spans."""
INNER_CELL = 2.5
"""Away from the edge and the outlines, cells may be this much larger: no probe is there."""
MESHES_KEPT = 12
RIM_NODES = (24, 160)
"""The fewest nodes on an outline, on the coarsest mesh, and the most."""
SPARSEST = 2 / 3
"""An outline that takes over old nodes needs at least this share of those that it would get."""
COARSEST_CELL = 1 / 10
"""In sheet spans."""


@dataclass(frozen=True, eq=False)
class Layout:
    """How outlines sit in a mesh. With the cell size, this is all it takes to rebuild that mesh."""

    rims: tuple[Points, ...]
    """The nodes of each outline when the mesh was made."""
    knots: tuple[Floats, ...]
    """The knot that each of those nodes follows."""

    def nodes(self, outlines: Outlines) -> list[Points]:
        return [outline.nodes(knots) for outline, knots in zip(outlines, self.knots, strict=True)]


class MovingMesh:
    """One mesh, with its forward problem. Its position is a function of the outlines' nodes."""

    def __init__(
        self, sheet_mesh: SheetMesh, case: Case, mu0: float, options: SolverOptions | None
    ) -> None:
        self.sheet_mesh = sheet_mesh
        self._problem = case, mu0, options
        self._motion = MeshMotion(sheet_mesh)
        made = sheet_mesh.triangulation
        self._first_quality = made.quality(made.points)
        self._nodes = self._first_nodes = made.points[np.concatenate(made.interfaces)]
        self._quality = 1.0

    @cached_property
    def forward(self) -> Forward:
        case, mu0, options = self._problem
        return Forward(case, self.sheet_mesh, mu0, options=options)

    def move(self, nodes: list[Points], least_quality: float) -> bool:
        """Follow the nodes, unless a cell would keep less than that share of its quality."""
        made, target = self.sheet_mesh.triangulation, np.vstack(nodes)
        if np.array_equal(target, self._nodes):
            return self._quality >= least_quality
        movement = self._motion.extend(target - self._first_nodes)
        points = made.points + self.sheet_mesh.gather_vertices(movement)
        quality = float((made.quality(points) / self._first_quality).min())
        if quality >= least_quality:
            self.sheet_mesh.move(points)
            self._nodes, self._quality = target, quality
        return quality >= least_quality

    def motions(self, outlines: Outlines, layout: Layout) -> Floats:
        """How the owned vertices move with each parameter: shape (vertices, 2, parameters)."""
        pairs = zip(outlines, layout.knots, strict=True)
        return self.extended([outline.node_derivatives(knots) for outline, knots in pairs])

    def extended(self, blocks: list[Floats]) -> Floats:
        """The same for any movements of each outline in turn, of shape (nodes, 2, movements)."""
        by_axis = [block_diag(*(block[:, axis] for block in blocks)) for axis in range(2)]
        return self._motion.extend(np.stack(by_axis, axis=1))


class Meshes:
    """Makes the meshes of one cell size for a scaled case, and keeps the last few."""

    def __init__(
        self, case: Case, mu0: float, size: float, comm: MPI.Comm, options: SolverOptions | None
    ) -> None:
        self.case, self.mu0, self.size = case, mu0, size
        self._all_ranks, self._options = comm, options
        self._comm = mesh_comm(comm, case.sheet.polygon.area / size**2)
        self._singular = sizing.singular_points(
            case.sheet, [m.current for m in case.measurements], size
        )
        self._kept: OrderedDict[bytes, MovingMesh] = OrderedDict()

    def resized(self, size: float) -> "Meshes":
        return Meshes(self.case, self.mu0, size, self._all_ranks, self._options)

    def __getitem__(self, layout: Layout) -> MovingMesh:
        key = np.vstack(layout.rims).tobytes()
        if key not in self._kept:
            if not self.allows(list(layout.rims)):  # Gmsh would never return
                raise RuntimeError("outlines that cross cannot be meshed")
            if len(self._kept) == MESHES_KEPT:
                self._kept.popitem(last=False)
            sheet = self.case.sheet
            edge = sizing.edge_nodes(sheet, self.size, layout.rims, self._singular)
            made = on_root(
                self._comm,
                lambda: triangulate(sheet, edge, layout.rims, INNER_CELL * self.size, graded=True),
            )
            self._kept[key] = MovingMesh(
                SheetMesh(made, self._comm), self.case, self.mu0, self._options
            )
        self._kept.move_to_end(key)
        return self._kept[key]

    def lay_out(self, outlines: Outlines, known: Mapping[Outline, Floats] | None = None) -> Layout:
        """A new mesh for the outlines. Those with `known` knots keep them."""
        knots = tuple(
            known[o] if known and o in known else o.model.knots(o.form, self._node_count(o))
            for o in outlines
        )
        return Layout(tuple(o.nodes(k) for o, k in zip(outlines, knots, strict=True)), knots)

    def carried_over(self, outlines: Outlines, before: Outlines, old: Layout) -> Layout:
        """Move the mesh that held `before` onto the outlines if it stays good; else make a new one.

        An outline that is unchanged keeps its nodes, so that it fits the data as well as it did.
        """
        known = dict(zip(before, old.knots, strict=True))
        if len(outlines) == len(before):
            knots = tuple(
                known[was] if o.parameters is was.parameters else _matched_knots(o, rim)
                for o, was, rim in zip(outlines, before, old.rims, strict=True)
            )
            layout = Layout(old.rims, knots)
            nodes = layout.nodes(outlines)
            enough = all(
                SPARSEST * self._node_count(o) <= len(k)
                for o, k in zip(outlines, knots, strict=True)
            )
            if enough and self.allows(nodes) and self[layout].move(nodes, GOOD_QUALITY):
                return layout
        return self.lay_out(outlines, known)

    def renewed(self, outlines: Outlines, layout: Layout) -> Layout:
        """`layout`, or a new one if following the outlines has spoilt its mesh."""
        if self[layout].move(layout.nodes(outlines), GOOD_QUALITY):
            return layout
        return self.relaid(outlines, layout)

    def relaid(self, outlines: Outlines, old: Layout) -> Layout:
        """A new mesh for outlines that are valid on `old`.

        New nodes can trace a kink that the old ones stepped over; then the old ones are kept.
        """
        new = self.lay_out(outlines)
        return new if self.allows(list(new.rims)) else Layout(tuple(old.nodes(outlines)), old.knots)

    def step_to(self, outlines: Outlines, layout: Layout) -> bool:
        """Move the mesh onto trial outlines, unless they are not valid or would spoil it.

        A curve can loop between two nodes, so it is also checked as it will be drawn.
        """
        nodes = layout.nodes(outlines)
        return (
            self.allows(nodes)
            and all(shapely.LinearRing(outline.polygon).is_simple for outline in outlines)
            and self[layout].move(nodes, USABLE_QUALITY)
        )

    def solved(self, outlines: Outlines, layout: Layout) -> MovingMesh:
        """The mesh on outlines that are known to be valid, with its forward problem solved."""
        mesh = self[layout]
        mesh.move(layout.nodes(outlines), least_quality=-np.inf)
        mesh.forward.solve()
        return mesh

    def allows(self, outlines: list[Points]) -> bool:
        return not self.misplaced(outlines).any()

    def misplaced(self, outlines: list[Points]) -> Mask:
        """Which polygons cross themselves, have vanished, touch another, or leave the sheet."""
        sheet = self.case.sheet
        shapes = np.array([shapely.Polygon(outline) for outline in outlines])
        areas = np.array([polygons.signed_area(outline) for outline in outlines])
        sound = shapely.is_valid(shapes) & (areas > np.pi * (SMALLEST_RADIUS * sheet.span) ** 2)
        if not sound.all():
            return ~sound
        gaps = shapely.distance(shapes, sheet.polygon.boundary) * shapely.contains(
            sheet.polygon, shapes
        )
        for pair in map(list, combinations(range(len(shapes)), 2)):
            gaps[pair] = np.minimum(gaps[pair], shapely.distance(*shapes[pair]))
        return gaps <= SMALLEST_GAP * sheet.span

    def _node_count(self, outline: Outline) -> int:
        """Enough for the shape, for the cell size, and for the decay under the contact."""
        refinement = COARSEST_CELL * self.case.sheet.span / self.size
        transfer_length = np.sqrt(self.case.conductance_ratio / self.mu0)
        spacing = min(0.55 * self.size, 1.5 * transfer_length / refinement)
        fewest, most = RIM_NODES
        wanted = max(
            polygons.side_lengths(outline.polygon).sum() / spacing,
            fewest * np.sqrt(max(refinement, 1)),
        )
        return 4 * int(np.ceil(min(wanted, most * max(refinement, 1)) / 4))


def _matched_knots(outline: Outline, rim: Points) -> Floats:
    """The outline's knots, started where they twist the mesh least."""
    knots = outline.model.knots(outline.form, len(rim))
    new, old = (np.fft.fft(points @ np.array([1, 1j])) for points in (outline.nodes(knots), rim))
    return np.roll(knots, int(np.fft.ifft(old * new.conj()).real.argmax()))
