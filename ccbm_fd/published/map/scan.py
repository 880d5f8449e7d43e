"""The projection of fields on a Gaussian at each of many points."""

from collections.abc import Sequence

import firedrake as fd
import numpy as np
from mpi4py import MPI
from pyadjoint import stop_annotating

from ccbm_fd import _native
from ccbm_fd.common.arrays import Floats, Points, as_floats
from ccbm_fd.common.errors import InputError
from ccbm_fd.common.mistakes import quoted, refuse
from ccbm_fd.data.options import Range
from ccbm_fd.fem.lagrange import field_mistakes, node_points
from ccbm_fd.fem.solver import Operator

WIDTHS = Range(1e-100, 1e100)


class GaussianScan:
    """A Gaussian φ is interpolated at the nodes x_j, so that ∫ u φ = Σ_j φ(x_j) (M u)_j.

    `mass` is the mass matrix M of `space`.
    """

    def __init__(
        self, space: fd.FunctionSpace, mass: Operator, points: Points, width: float
    ) -> None:
        self._comm, self._nodes, self._mass = space.comm, node_points(space), mass
        self._points, self._width = points, width

    def __call__(self, columns: Floats) -> Floats:
        """From a column of owned values for each field to a row for each field, on every rank."""
        weights = self._mass.multiply(columns)
        sums = _native.gaussian_scan(self._nodes, weights, self._points, self._width)
        rows = np.ascontiguousarray(sums.T)
        self._comm.Allreduce(MPI.IN_PLACE, rows)
        return rows


def gaussian_scan(
    fields: fd.Function | Sequence[fd.Function], points: Points, width: float
) -> Floats:
    """Integrate each field against a Gaussian at each point: ``∫ field exp(-|x - p|² / width²)``.

    The Gaussians are interpolated in the fields' own space, so `width` should be larger than the
    cells. The call is collective over the mesh's ranks, which must all give the same points.

    Args:
        fields: A scalar Lagrange Function on a plane mesh, or several in the same space.
        points: The centres p, as rows of x and y.
        width: The width of the Gaussians, in the mesh's unit.

    Returns:
        An array with a row for each field and a column for each point, on every rank.

    Raises:
        InputError: For another kind of field, or points or a width that are not finite numbers.
    """
    fields = list(fields) if isinstance(fields, Sequence) else [fields]
    mistakes = [m for field in fields for m in field_mistakes("each field", field)]
    if not (mistakes or len({field.function_space() for field in fields}) == 1):
        mistakes.append("fields must hold one or more Functions, all in the same space")
    if width not in WIDTHS:
        mistakes.append(f"width must be a positive number, not {quoted(width)}")
    refuse(mistakes)
    centres, space = _rows_of_points(points), fields[0].function_space()
    with stop_annotating():
        mass = Operator(fd.TrialFunction(space) * fd.TestFunction(space) * fd.dx)
    columns = np.column_stack([field.dat.data_ro for field in fields])
    return GaussianScan(space, mass, centres, float(width))(columns)


def _rows_of_points(points: Points) -> Points:
    rows = np.atleast_2d(as_floats(points))
    if rows.shape[1:] != (2,) or not np.isfinite(rows).all():
        raise InputError(f"points must be rows of finite x and y, not {quoted(points)}")
    return rows
