"""The matrices of single cells, for changes of the equation that touch few of them.

Firedrake would assemble a matrix of the whole mesh for each such change.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import FIAT
import firedrake as fd
import numpy as np
from scipy import sparse

from ccbm_fd.common.arrays import Floats, Indices
from ccbm_fd.fem.parallel import gather_rows

QUADRATURE_DEGREE = 4
"""Exact for P2, with a conductance that is quadratic."""


@dataclass(frozen=True, eq=False)
class Cells:
    """Some cells of a scalar Lagrange space. Every rank holds them all."""

    space: fd.FunctionSpace
    vertices: Indices
    """The corners of each, in the order of Firedrake's reference cell."""
    numbers: Indices
    """The nodes of each, counted over all ranks."""
    first_owned: int

    def only(self, chosen: np.ndarray) -> "Cells":
        return Cells(self.space, self.vertices[chosen], self.numbers[chosen], self.first_owned)

    def stiffness(self, corners: np.ndarray, kappa: Callable[..., np.ndarray]) -> np.ndarray:
        """The weights that `conduction` takes, for a conductance `kappa(x, y)`.

        `corners` has the shape (cells, variants, 3, 2), and may be complex.
        """
        x, y = np.moveaxis(_reference(self._element)[0] @ corners, -1, 0)
        first, second = (corners[..., k, :] - corners[..., 0, :] for k in (1, 2))
        products = [second * second, -first * second, first * first]
        metric = np.stack(products, axis=-2).sum(axis=-1) / double_areas(corners)[..., None]
        return kappa(x, y)[..., None] * metric[..., None, :]

    def conduction(self, stiffness: Floats, fields: Floats) -> Floats:
        """The loads ∫ κ ∇u·∇v, in the shape (nodes of these cells, fields, variants)."""
        terms = _reference(self._element)[1]
        weights = stiffness.reshape(*stiffness.shape[:2], len(terms))
        return self._loads(weights @ terms, fields)

    def transfer(self, weights: Floats, fields: Floats) -> Floats:
        """The same for ∫ μ u v. The `weights` are μ times `double_areas`."""
        return self._loads(weights[..., None] * _reference(self._element)[2], fields)

    def gather(self, owned: Floats) -> Floats:
        """The rows of the nodes of these cells, from those that each rank owns."""
        mine, rows = self._owned
        return gather_rows(self.space.mesh().comm, owned[rows], mine, len(self._nodes[0]))

    def scatter(self, loads: Floats) -> Floats:
        """The reverse, with zeros elsewhere."""
        mine, rows = self._owned
        owned = np.zeros((self.space.node_set.size, loads.shape[1]), order="F")
        owned[rows] = loads[mine]
        return owned

    def _loads(self, matrices: Floats, fields: Floats) -> Floats:
        nodes, local = self._nodes
        (cells, size), variants, count = local.shape, matrices.shape[1], fields.shape[1]
        loads = matrices.reshape(cells, variants * size, size) @ self.gather(fields)[local]
        targets = variants * local[:, None] + np.arange(variants)[:, None]
        entries = np.ones(targets.size), targets.ravel(), np.arange(targets.size + 1)
        adder = sparse.csc_array(entries, (variants * len(nodes), targets.size))
        summed = adder @ loads.reshape(-1, count)
        return summed.reshape(len(nodes), variants, count).swapaxes(1, 2)

    @property
    def _element(self) -> FIAT.FiniteElement:
        return self.space.finat_element.fiat_equivalent

    @cached_property
    def _nodes(self) -> tuple[Indices, Indices]:
        nodes, local = np.unique(self.numbers, return_inverse=True)
        return nodes, local.reshape(self.numbers.shape)

    @cached_property
    def _owned(self) -> tuple[Indices, Indices]:
        rows = self._nodes[0] - self.first_owned
        mine = np.flatnonzero((rows >= 0) & (rows < self.space.node_set.size))
        return mine, rows[mine]


def double_areas(corners: np.ndarray) -> np.ndarray:
    first, second = (corners[..., k, :] - corners[..., 0, :] for k in (1, 2))
    signed = first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]
    return signed * np.sign(signed.real)


@cache
def _reference(element: FIAT.FiniteElement) -> tuple[Floats, Floats, Floats]:
    """The barycentric quadrature points, the stiffness for each point and term, and the mass."""
    triangle = element.get_reference_element()
    rule = FIAT.create_quadrature(triangle, QUADRATURE_DEGREE)
    points, weights = np.array(rule.get_points()), np.array(rule.get_weights())
    table = element.tabulate(1, points)

    def products(first: tuple[int, int], second: tuple[int, int]) -> Floats:
        return np.einsum("q,aq,bq->qab", weights, table[first], table[second])

    x, y, value = (1, 0), (0, 1), (0, 0)
    terms = np.stack([products(x, x), products(x, y) + products(y, x), products(y, y)], axis=1)
    barycentric = np.column_stack([1 - points.sum(axis=1), points])
    mass = products(value, value).sum(axis=0).ravel()
    return barycentric, terms.reshape(-1, mass.size), mass
