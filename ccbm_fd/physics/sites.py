"""The sheet without contacts, as a small contact sees it: its fields, expanded about many sites."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from ccbm_fd.common.arrays import Floats, Indices, Mask, Points
from ccbm_fd.mesh.sizing import point_tree
from ccbm_fd.physics.sheet_model import SheetModel

ORDERS = np.array([0, 1, 1, 2, 2, 3, 3, 4, 4])
"""Of the harmonic polynomials 1, Re z, Im z, Re z², Im z², ... in which fields are expanded."""
SITE_SPACING = 1 / 22
"""In sheet spans."""
NEIGHBOURS = 18
"""The sites to which each expansion is fitted: two rings."""


def harmonics(z: np.ndarray) -> Floats:
    """Those polynomials at complex points, along a new last axis."""
    powers = np.cumprod(np.repeat(z[..., None], ORDERS[-1], axis=-1), axis=-1)
    return np.concatenate([np.ones((*z.shape, 1)), powers.view(float)], axis=-1)


@dataclass(frozen=True, eq=False)
class Sites:
    """Fields have the shape (sites, harmonics, ...). A net current leaves at a common ground."""

    points: Points
    forced: Floats
    """The field of a unit current into each of the circuit's sources."""
    sensed: Floats
    """The same for each of the model's sensors."""
    green: Floats
    """Shape (sites, sites, harmonics): about the first, the field of a unit source at the second.
    At the source itself, without its logarithm."""
    net_currents: Floats
    """Of the sources. That of a sensor is 1."""

    @staticmethod
    def of(model: SheetModel, spacing: float) -> "Sites":
        """From a serial model that has been solved without contacts."""
        mesh = model.sheet_mesh
        vertices = _thinned(mesh.points, spacing)
        points = mesh.points[vertices]
        rows = mesh.vertex_rows(model.space)[np.argsort(mesh.owned_vertices)[vertices]]
        expansion = _expansion(points, spacing)

        def expanded(values: Floats) -> Floats:
            return (expansion @ values).reshape(len(points), len(ORDERS), -1)

        loads = np.zeros((len(model.fields.sheet), len(rows)), order="F")
        loads[rows, np.arange(len(rows))] = 1.0
        unwired = np.zeros((len(model.fields.metals), len(rows)))
        green = model.network.solve(loads, unwired).sheet[rows]
        # Less its logarithm the field is smooth, and its value at the source follows from around.
        regular = green + np.log(cdist(points, points) + np.eye(len(rows))) / (2 * np.pi)
        np.fill_diagonal(regular, np.diagonal(expansion[:: len(ORDERS)] @ regular))
        _add_logarithms(green := expanded(regular), points)
        forced, sensed = model.fields.sheet[rows], model.sensor_fields.sheet[rows]
        circuit = model.circuit
        nets = np.ones(circuit.forced.shape[1])
        nets[: len(circuit.currents)] = [current.integral for current in circuit.currents]
        return Sites(
            points,
            expanded(forced),
            expanded(sensed),
            green.transpose(0, 2, 1).copy(),
            nets[circuit.sources],
        )

    def against_mean_of(self, sites: Mask) -> tuple["Sites", Floats]:
        """With potentials taken against their mean at some sites, and not against the ground.

        With it comes what that adds to the empty sheet's potentials[sensor, source]. Their spike
        at the ground then cancels, and what contacts add is smooth.
        """
        forced, sensed = self.forced.copy(), self.sensed.copy()
        of_forced, of_sensed = forced[sites, 0].mean(axis=0), sensed[sites, 0].mean(axis=0)
        forced[:, 0] -= of_forced
        sensed[:, 0] -= of_sensed
        added = -np.outer(of_sensed, self.net_currents) - of_forced
        return replace(self, forced=forced, sensed=sensed), added


def _thinned(points: Points, spacing: float) -> Indices:
    """Where the mesh is graded, only some of its vertices."""
    tree, kept = point_tree(points), np.ones(len(points), bool)
    for vertex, near in enumerate(tree.query_ball_point(points, 0.7 * spacing)):
        if kept[vertex]:
            kept[near] = False
            kept[vertex] = True
    return np.flatnonzero(kept)


def _expansion(points: Points, spacing: float) -> sparse.csr_array:
    """The matrix from values at the points to each one's coefficients, by least squares."""
    near = point_tree(points).query(points, NEIGHBOURS + 1)[1][:, 1:]
    offsets = (points[near] - points[:, None]) @ np.array([1, 1j]) / spacing
    weights = np.abs(offsets) ** -3
    fits = np.linalg.pinv(harmonics(offsets) * weights[..., None], rcond=1e-3) * weights[:, None]
    entries = fits / spacing ** ORDERS[:, None]
    columns = np.broadcast_to(near[:, None], entries.shape)
    starts = np.arange(0, entries.size + 1, NEIGHBOURS)
    return sparse.csr_array((entries.ravel(), columns.ravel(), starts))


def _add_logarithms(green: Floats, points: Points) -> None:
    """Add the expansions of -ln|z - source| / 2π, except at the source itself."""
    z = points @ np.array([1, 1j])
    apart = z[:, None] - z + np.eye(len(z))
    green[:, 0] -= np.log(np.abs(apart)) / (2 * np.pi)
    inverse, power = -1 / apart.conj(), np.full(apart.shape, 1 / (2 * np.pi) + 0j)
    np.fill_diagonal(inverse, 0)
    for order in range(1, ORDERS[-1] + 1):
        power *= inverse
        green[:, 2 * order - 1] += power.real / order
        green[:, 2 * order] += power.imag / order
