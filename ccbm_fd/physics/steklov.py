"""The sheet without contacts, reduced to its edge."""

from dataclasses import dataclass

import firedrake as fd
import numpy as np
import scipy.linalg
import shapely

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.fem.edge import EdgeTrace
from ccbm_fd.fem.solver import BlockSolver, Operator, SolverOptions
from ccbm_fd.geometry.sheet import Sheet
from ccbm_fd.mesh.sheet_mesh import SheetMesh
from ccbm_fd.physics.forms import conduction


@dataclass(frozen=True, eq=False)
class Samples:
    """The value of each mode at some points, and its gradient there."""

    values: Floats
    gradients: Floats


class HarmonicModes:
    """The Steklov modes: Δφ = 0, ∂φ/∂ν = λφ, orthonormal on the edge. The first is constant.

    At μ = 0 every field that matters is harmonic, and in this basis its problem is diagonal. By
    reciprocity, a unit sink at ξ loads mode k by -φ_k(ξ). One block of P2 solves gives them all.
    """

    def __init__(self, sheet: Sheet, sheet_mesh: SheetMesh, options: SolverOptions | None) -> None:
        self.triangulation = sheet_mesh.triangulation
        space = fd.FunctionSpace(sheet_mesh.mesh, "CG", 2)
        self.edge = edge = EdgeTrace(space, sheet)
        u, v = fd.TrialFunction(space), fd.TestFunction(space)
        robin = conduction(u, v) + u * v * fd.ds
        mass = edge.mass.toarray()
        fields = BlockSolver(robin, positive=True, options=options).solve(edge.scatter(mass))
        # A mode with eigenvalue λ comes out of the Robin problem scaled by 1 / (1 + λ).
        gains, modes = scipy.linalg.eigh(mass @ edge.gather(fields), mass)
        gains, self.on_edge = gains[::-1], np.ascontiguousarray(modes[:, ::-1])
        self.eigenvalues = np.concatenate([[0.0], 1 / gains[1:] - 1])
        fields = fields @ (self.on_edge / gains)
        self.overlaps = sheet_mesh.comm.allreduce(
            fields.T @ Operator(u * v * fd.dx).multiply(fields)
        )
        """∫ φ_j φ_k over the sheet."""
        self.on_vertices = sheet_mesh.gather_vertices(fields[sheet_mesh.vertex_rows(space)])
        self._from_edge = self.on_edge.T @ mass

        corners = self.triangulation.points[self.triangulation.cells]
        self._cell_tree = shapely.STRtree(shapely.polygons(corners))
        affine = np.concatenate([corners, np.ones((len(corners), 3, 1))], axis=2)
        self._barycentric = np.linalg.inv(affine)

    @property
    def compliance(self) -> Floats:
        """1 / λ: the potential of each mode for a unit load. A constant takes no current."""
        return np.concatenate([[0.0], 1 / self.eigenvalues[1:]])

    def of_edge_values(self, values: Floats) -> Floats:
        """The amplitude of each mode in the harmonic function with these edge values."""
        return self._from_edge @ values

    def sample(self, points: Points) -> Samples:
        """The modes at points of the sheet, linear within each cell."""
        cells = self._cell_tree.nearest(shapely.points(points))
        corners = self.on_vertices[self.triangulation.cells[cells]]
        slopes_and_offset = self._barycentric[cells] @ corners
        gradients = slopes_and_offset[:, :2]
        values = np.einsum("pd,pdk->pk", points, gradients) + slopes_and_offset[:, 2]
        return Samples(values, gradients)
