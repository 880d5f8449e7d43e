"""The matrices of single cells, for changes of the equation that touch few of them.

Firedrake would assemble a matrix of the whole mesh for each such change.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import FIAT
import firedrake as fd
import numpy as np
from scipy import sparse

from ccbm_fd.common.arrays import Floats, Indices
from ccbm_fd.fem.parallel import gather_rows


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

    def conduction(self, metrics: Floats, fields: Floats, kappas: Floats | None = None) -> Floats:
        """The loads ∫ κ ∇u·∇v, in the shape (nodes of these cells, variants, fields).

        The variants are those of the `metrics`, or of `kappas`, which has a row for each cell.
        """
        return self._loads(metrics @ _reference(self._element)[0], fields, kappas)

    def transfer(self, weights: Floats, fields: Floats) -> Floats:
        """The same for ∫ μ u v. The `weights` are μ times `double_areas`."""
        return self._loads(weights[..., None] * _reference(self._element)[1], fields)

    def gather(self, owned: Floats) -> Floats:
        """The rows of the nodes of these cells, from those that each rank owns."""
        mine, rows = self._owned
        if self.space.mesh().comm.size == 1:  # a copy less, which counts on a large mesh
            return owned[rows]
        return gather_rows(self.space.mesh().comm, owned[rows], mine, len(self._nodes[0]))

    def scatter(self, loads: Floats) -> Floats:
        """The reverse, with zeros elsewhere."""
        mine, rows = self._owned
        owned = np.zeros((self.space.node_set.size, loads.shape[1]), order="F")
        owned[rows] = loads[mine]
        return owned

    def _loads(self, matrices: Floats, fields: Floats, factors: Floats | None = None) -> Floats:
        nodes, local = self._nodes
        (cells, size), given, count = local.shape, matrices.shape[1], fields.shape[1]
        loads = matrices.reshape(cells, given * size, size) @ self.gather(fields)[local]
        factors = np.ones((cells, 1)) if factors is None else factors
        variants, each = given * factors.shape[1], factors.shape[1]
        targets = variants * local[:, None, :, None] + np.arange(variants).reshape(given, 1, each)
        weights = np.broadcast_to(factors[:, None, None], targets.shape).ravel()
        entries = weights, targets.ravel(), np.arange(0, targets.size + 1, each)
        adder = sparse.csc_array(entries, (variants * len(nodes), targets.size // each))
        summed = adder @ loads.reshape(-1, count)
        return summed.reshape(len(nodes), variants, count)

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


def metrics(corners: np.ndarray) -> np.ndarray:
    """The three weights of each cell's stiffness. `corners` ends in (3, 2), and may be complex."""
    first, second = (corners[..., k, :] - corners[..., 0, :] for k in (1, 2))
    pairs = (second, second), (-first, second), (first, first)
    products = [a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1] for a, b in pairs]
    return np.stack(products, axis=-1) / double_areas(corners)[..., None]


@cache
def _reference(element: FIAT.FiniteElement) -> tuple[Floats, Floats]:
    """The stiffness for each of the `metrics`, and the mass."""
    rule = FIAT.create_quadrature(element.get_reference_element(), 2 * element.degree())
    weights, table = np.array(rule.get_weights()), element.tabulate(1, rule.get_points())

    def products(first: tuple[int, int], second: tuple[int, int]) -> Floats:
        return np.einsum("q,aq,bq->ab", weights, table[first], table[second]).ravel()

    x, y, value = (1, 0), (0, 1), (0, 0)
    terms = [products(x, x), products(x, y) + products(y, x), products(y, y)]
    return np.array(terms), products(value, value)
