"""The few directions in which a sheet can move readings that are many.

N terminals have at most N (N + 1) / 2 transfer resistances, and a reading is a sum of at most four.
So a column of the model is a sparse matrix times a short column of *coefficients*, and what would
take a dense row for each reading takes one for each coefficient. The model itself is asked only for
a few readings from which all others follow. Its *responses* have a row for each of those.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack, solve_triangular

from ccbm_fd.common.arrays import Floats, Indices
from ccbm_fd.physics.circuit import Circuit

REDUNDANCY = 3
"""With fewer readings than this for each resistance, a row for each reading costs no more."""
MOST_RESISTANCES = 1500
"""The work grows with the cube of their number, and beyond this outgrows what it saves."""
BLOCK = 4096
"""So many readings of a wide array are worked on at a time, to spare copies of it all."""
DEPENDENT = 1e-12
"""A unit vector adds no direction if the others leave less than this of its square."""


@dataclass(frozen=True, eq=False)
class Frame:
    """Orthonormal coordinates of readings over their `deviations`. These are the readings' own."""

    deviations: Floats

    @property
    def counts(self) -> Floats:
        """The number of readings that each coordinate stands for."""
        return np.ones(len(self.deviations))

    def of_values(self, values: Floats) -> Floats:
        return (values.T / self.deviations).T

    def of_coefficients(self, coefficients: Floats) -> Floats:
        return (coefficients.T / self.deviations).T

    def of_responses(self, responses: Floats) -> Floats:
        return self.of_values(responses)

    def of_block(self, values: Floats) -> Floats:
        """`of_values`, with further rows such that all products of two columns are kept."""
        return self.of_values(values)


class Span:
    """Of all the readings, which are then their own coefficients."""

    @property
    def rows(self) -> Indices | slice:
        """The readings that the model is asked for."""
        return slice(None)

    @staticmethod
    def of(circuit: Circuit) -> "Span":
        """That of the transfer resistances and a common offset, if those are far fewer."""
        entries = circuit.reader(circuit.sensed).tocoo()
        port, source = np.divmod(entries.col, len(circuit.sources))
        ends = np.sort([port, circuit.sources[source]], axis=0)
        pairs, pair = np.unique(ends[0] * circuit.sensed.shape[1] + ends[1], return_inverse=True)
        readings = entries.shape[0]
        if not 0 < len(pairs) <= min(readings / REDUNDANCY, MOST_RESISTANCES):
            return Span()
        resistances = sparse.csr_array((entries.data, (entries.row, pair)), (readings, len(pairs)))
        offset = sparse.csr_array(np.full((readings, 1), np.abs(entries.data).min()))
        basis = sparse.hstack([resistances, offset], format="csr")
        telling, from_rows = _telling_rows(basis)
        # By reciprocity those may leave out a source, which the model still has to know as one.
        drives = circuit.drives.tocsc()
        further = np.setdiff1d(drives.indices[drives.indptr[:-1]], telling)
        from_rows = np.pad(from_rows, ((0, 0), (0, len(further))))
        return SparseSpan(basis, np.append(telling, further), from_rows)

    def modelled(self, circuit: Circuit) -> Circuit:
        return circuit

    def expanded(self, responses: Floats) -> Floats:
        """In all the readings."""
        return self.values(self.coefficients(responses))

    def holding(self, families: Mapping[str, sparse.csr_array]) -> tuple["Span", dict[str, Floats]]:
        """A span that also holds these columns, and their coefficients in it."""
        return self, {name: columns.toarray() for name, columns in families.items()}

    def coefficients(self, responses: Floats) -> Floats:
        return responses

    def values(self, coefficients: Floats) -> Floats:
        return coefficients

    def squares(self, coefficients: Floats, triangle: Floats) -> Floats:
        """For each reading, the sum of the squared `values` of `coefficients` @ `triangle`."""
        columns = blas.dtrmm(1.0, triangle, coefficients.T, trans_a=True)
        return np.einsum("ji,ji->i", columns, columns)

    def frame(self, deviations: Floats) -> Frame:
        return Frame(deviations)


@dataclass(frozen=True, eq=False)
class SparseSpan(Span):
    basis: sparse.csr_array
    """A row for each reading. The columns need not be independent."""
    telling: Indices
    """Readings from which all others follow, in any response of the model."""
    from_rows: Floats
    """The matrix from those to the coefficients."""

    @property
    def rows(self) -> Indices:
        return self.telling

    def modelled(self, circuit: Circuit) -> Circuit:
        forced, sensed = circuit.forced[self.rows], circuit.sensed[self.rows]
        return replace(circuit, forced=forced, sensed=sensed, common_mode=None)

    def holding(self, families: Mapping[str, sparse.csr_array]) -> tuple[Span, dict[str, Floats]]:
        basis = sparse.hstack([self.basis, *families.values()], format="csr")
        ends = np.cumsum([self.basis.shape[1], *(each.shape[1] for each in families.values())])
        from_rows = np.pad(self.from_rows, ((0, ends[-1] - ends[0]), (0, 0)))
        units = np.split(np.eye(ends[-1]), ends, axis=1)[1:-1]
        return SparseSpan(basis, self.rows, from_rows), dict(zip(families, units, strict=True))

    def coefficients(self, responses: Floats) -> Floats:
        return self.from_rows @ responses

    def values(self, coefficients: Floats) -> Floats:
        return self.basis @ coefficients

    def squares(self, coefficients: Floats, triangle: Floats) -> Floats:
        columns = blas.dtrmm(1.0, triangle, coefficients.T, trans_a=True)
        return self._products @ (columns.T @ columns).ravel()

    def frame(self, deviations: Floats) -> Frame:
        halves = (deviations**-2 @ self._products).reshape(self.basis.shape[1], -1) / 2
        # A frame lives as long as its noise does, and has no use for the `_products`.
        return SparseFrame(deviations, replace(self), *_root(halves + halves.T))

    @cached_property
    def _products(self) -> sparse.csr_array:
        """For each row b of the basis, a row that takes a flattened symmetric C to bᵀ C b."""
        (count, size), lengths = self.basis.shape, np.diff(self.basis.indptr)
        filled = np.arange(lengths.max()) < lengths[:, None]
        entries, columns = np.zeros(filled.shape), np.zeros(filled.shape, np.int32)
        entries[filled], columns[filled] = self.basis.data, self.basis.indices
        j, k = np.triu_indices(filled.shape[1])
        products = entries.take(j, axis=1)
        products *= entries.take(k, axis=1)
        products *= 1 + (j != k)
        places = (size * columns).take(j, axis=1)
        places += columns.take(k, axis=1)
        starts = np.arange(0, products.size + 1, len(j), dtype=np.int32)
        return sparse.csr_array((products.ravel(), places.ravel(), starts), (count, size**2))


@dataclass(frozen=True, eq=False)
class SparseFrame(Frame):
    """The coordinates in a span, and then the length of what lies outside it.

    That length is not linear in the values. But no parameter changes it, so sums of squares, and
    products with any response of the model, are those of the readings themselves.
    """

    span: SparseSpan
    root: Floats
    """The coordinates of the span's columns."""
    independent: Indices
    """The columns of which those are an upper triangle."""

    @cached_property
    def counts(self) -> Floats:
        rank = len(self.independent)
        return np.append(np.ones(rank), len(self.deviations) - rank)

    def of_values(self, values: Floats) -> Floats:
        basis = self.span.basis
        inside, coefficients = self._nearest(basis.T @ (values.T / self.deviations**2).T)
        outside = super().of_values(values - basis @ coefficients)
        return np.concatenate([inside, np.linalg.norm(outside, axis=0, keepdims=True)])

    def of_block(self, values: Floats) -> Floats:
        basis, gram = self.span.basis, np.zeros((values.shape[1],) * 2)
        inside, coefficients = self._nearest((basis.T * self.deviations**-2) @ values)
        for start in range(0, len(values), BLOCK):
            rows = slice(start, start + BLOCK)
            outside = (values[rows] - basis[rows] @ coefficients) / self.deviations[rows, None]
            gram += outside.T @ outside
        return np.vstack([inside, np.zeros(len(gram)), _root(gram)[0]])

    def of_coefficients(self, coefficients: Floats) -> Floats:
        return self.root @ coefficients

    def of_responses(self, responses: Floats) -> Floats:
        return self._from_rows @ responses

    def _nearest(self, pulls: Floats) -> tuple[Floats, Floats]:
        """The coordinates and the coefficients that solve these normal equations."""
        solve = partial(solve_triangular, self._triangle, check_finite=False)
        inside, coefficients = solve(pulls[self.independent], "T"), np.zeros(pulls.shape)
        coefficients[self.independent] = solve(inside)
        return inside, coefficients

    @cached_property
    def _triangle(self) -> Floats:
        return self.root[:-1, self.independent]

    @cached_property
    def _from_rows(self) -> Floats:
        return self.root @ self.span.from_rows


def _root(gram: Floats) -> tuple[Floats, Indices]:
    """R with RᵀR = `gram` and a last row of zeros; and the columns in which it is a triangle."""
    sizes = np.sqrt(np.maximum(gram.diagonal(), np.finfo(float).tiny))
    packed, order, rank, _ = lapack.dpstrf(gram / sizes / sizes[:, None], tol=DEPENDENT)
    root = np.zeros((rank + 1, len(gram)))
    root[:rank, order - 1] = np.triu(packed[:rank])
    return root * sizes, order[:rank] - 1


def _telling_rows(basis: sparse.csr_array) -> tuple[Indices, Floats]:
    """Rows that span all others, and the matrix from values in them to the least coefficients.

    By Gram and Schmidt, each time with the row of which most is left.
    """
    lengths = np.sqrt(basis.power(2).sum(axis=1))
    units = sparse.csr_array(sparse.diags_array(1 / lengths) @ basis)
    left, rows, axes = np.ones(len(lengths)), [], np.empty((0, basis.shape[1]))
    while left[row := int(left.argmax())] > DEPENDENT:
        axis = units[[row]].toarray()[0]
        for _ in range(2):  # once leaves the rounding of all that it has taken away
            axis -= (axes @ axis) @ axes
        axes = np.vstack([axes, axis / np.linalg.norm(axis)])
        left -= (units @ axes[-1]) ** 2
        rows.append(row)
    return np.array(rows), np.linalg.solve((basis[rows] @ axes.T).T, axes).T
