"""The sheet model for any outlines, on meshes that follow them or are made anew."""

from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import shapely
from mpi4py import MPI

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.ranks import on_root
from ccbm_fd.fem.parallel import mesh_comm
from ccbm_fd.fem.solver import SolverOptions
from ccbm_fd.mesh.deformable import GOOD_QUALITY, USABLE_QUALITY, DeformableMesh
from ccbm_fd.mesh.mesher import Mesher, MeshPlan, Shape
from ccbm_fd.physics.circuit import Circuit
from ccbm_fd.physics.derivatives import Derivatives
from ccbm_fd.physics.sheet_model import Coefficients, SheetModel

MESHES_KEPT = 12
VERTICES_KEPT = 20_000
"""Of large meshes fewer are kept, as each holds its factorisation and its fields."""


@dataclass(eq=False)
class Discretisation:
    """One mesh, and what is built on it when it is first needed."""

    mesh: DeformableMesh
    circuit: Circuit
    options: SolverOptions | None
    without_contacts: tuple[Floats, ...] = ()
    """The readings and the ports' potentials with the inclusions switched off, once asked for."""

    @cached_property
    def model(self) -> SheetModel:
        return SheetModel(self.circuit, self.mesh, self.options)

    @cached_property
    def derivatives(self) -> Derivatives:
        return Derivatives(self.model)


@dataclass(frozen=True, eq=False)
class MovingSheet:
    """Makes the meshes of one `mesher`, and keeps the last few."""

    circuit: Circuit
    mesher: Mesher
    comm: MPI.Comm
    options: SolverOptions | None
    _kept: OrderedDict[bytes, Discretisation] = field(default_factory=OrderedDict, init=False)

    @property
    def mesh_comm(self) -> MPI.Comm:
        """The ranks that share each mesh."""
        return mesh_comm(self.comm, self.circuit.sheet.polygon.area / self.mesher.size**2)

    @property
    def spare_ranks(self) -> MPI.Comm:
        """Those that can each solve something else, as they hold the mesh whole."""
        return self.comm if self.mesh_comm.size == 1 else MPI.COMM_SELF

    def resized(self, size: float) -> "MovingSheet":
        return replace(self, mesher=replace(self.mesher, size=size))

    def on(self, shapes: Sequence[Shape], plan: MeshPlan) -> Discretisation:
        """The mesh of `plan`, moved onto shapes that are known to be valid."""
        discretisation = self._made(shapes, plan)
        discretisation.mesh.follow(plan.nodes(shapes))
        return discretisation

    def solve_without_contacts(
        self, shapes: Sequence[Shape], plan: MeshPlan, coefficients: Coefficients
    ) -> None:
        """Once for each mesh, and as it was made, so that the result depends on its plan alone."""
        made = self._made(shapes, plan)
        if not made.without_contacts:
            made.mesh.follow(plan.rims)
            empty = replace(coefficients, mu=np.zeros(len(shapes)), defect_conductances=np.empty(0))
            readings = made.model.solve(empty)
            made.without_contacts = readings, made.model.at_ports()

    def step_to(self, shapes: Sequence[Shape], plan: MeshPlan) -> bool:
        """Move the mesh onto trial shapes, unless they are not valid or would spoil it.

        A curve can loop between two nodes, so it is also checked as it will be drawn.
        """
        simple = all(shapely.LinearRing(shape.polygon).is_simple for shape in shapes)
        return simple and self._follows(shapes, plan, USABLE_QUALITY)

    def renewed(self, shapes: Sequence[Shape], transfer_length: float, plan: MeshPlan) -> MeshPlan:
        """`plan`, or a new one if following the shapes has spoilt its mesh."""
        if self._made(shapes, plan).mesh.follow(plan.nodes(shapes), GOOD_QUALITY):
            return plan
        return self.mesher.replan(shapes, transfer_length, plan)

    def carried_over(
        self,
        shapes: Sequence[Shape],
        transfer_length: float,
        before: Sequence[Shape],
        old: MeshPlan,
    ) -> MeshPlan:
        """Move the mesh that held `before` onto the shapes if it stays good; else plan a new one.

        A shape that is unchanged keeps its nodes, so that it fits the data as well as it did.
        """
        plan = self.mesher.adapted(shapes, transfer_length, before, old)
        if plan and self._follows(shapes, plan, GOOD_QUALITY):
            return plan
        return self.mesher.plan(shapes, transfer_length, dict(zip(before, old.knots, strict=True)))

    def _follows(self, shapes: Sequence[Shape], plan: MeshPlan, least_share: float) -> bool:
        nodes = plan.nodes(shapes)
        valid = not self.mesher.misplaced(shapes, nodes).any()
        return valid and self._made(shapes, plan).mesh.follow(nodes, least_share)

    @property
    def _crowded(self) -> bool:
        vertices = sum(len(each.mesh.points) for each in self._kept.values())
        return len(self._kept) > 1 and vertices > VERTICES_KEPT

    def _made(self, shapes: Sequence[Shape], plan: MeshPlan) -> Discretisation:
        key = b"".join(rim.tobytes() for rim in plan.rims)
        if key not in self._kept:
            if self.mesher.misplaced(shapes, plan.rims).any():  # Gmsh would never return
                raise RuntimeError("outlines that cross cannot be meshed")
            while len(self._kept) == MESHES_KEPT or self._crowded:
                self._kept.popitem(last=False)
            made = on_root(self.mesh_comm, lambda: self.mesher.triangulate(plan))
            self._kept[key] = Discretisation(
                DeformableMesh(made, self.mesh_comm), self.circuit, self.options
            )
        self._kept.move_to_end(key)
        return self._kept[key]
