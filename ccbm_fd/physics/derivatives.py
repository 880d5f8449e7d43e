"""Derivatives of the readings, by reciprocity.

With u the field of the forced current and w that of a unit current in the sensed pair, a reading
changes by -a'(u, w), where a' is the change of the bilinear form. So one field for each terminal
serves every reading and every parameter.
"""

import numpy as np
from scipy.spatial.distance import cdist

from ccbm_fd.common.arrays import Floats, Indices
from ccbm_fd.fem.cells import Cells, double_areas, metrics
from ccbm_fd.physics.metals import Potentials
from ccbm_fd.physics.sheet_model import SheetModel, variation_terms

TAP_STEP = 1e-6
SHARP_TURN = 0.2
"""In radians. A milder corner is part of a curve."""
IMAGINARY_STEP = 1e-20
"""The imaginary part of a function, this far off the real axis, gives its exact derivative."""


class Derivatives:
    """At the model's last solve. Each method gives a row for each reading."""

    def __init__(self, model: SheetModel) -> None:
        self._model = model
        self._cells = model.sheet_mesh.cells_of(model.space)
        self._regions = model.sheet_mesh.triangulation.regions

    def expect(self, parameters: int) -> None:
        """Say how many derivatives will follow, so that all of them take the cheaper way."""
        if not self._by_loads(parameters):
            _ = self._model.sensor_fields

    def shape(self, vertices: Indices, motions: Floats) -> Floats:
        """Along motions of these vertices of the mesh, of shape (vertices, 2, motions).

        The work grows with the cells that they touch. If those of an outline move alone, the
        result lacks only how the mesh's own error changes as the other vertices follow.
        """
        model, points = self._model, self._model.sheet_mesh.points
        row = np.full(len(points), -1)
        row[vertices] = np.arange(len(vertices))
        touched = (row[self._cells.vertices] >= 0).any(axis=1)
        cells = self._cells.only(touched)
        rates = np.pad(motions, ((0, 1), (0, 0), (0, 0)))[row[cells.vertices]]
        rates = rates.reshape(len(rates), 6, motions.shape[2]).swapaxes(1, 2) / IMAGINARY_STEP
        corners = self._corners(cells) + 1j * IMAGINARY_STEP * np.eye(6).reshape(6, 3, 2)
        slopes = (self._kappa(touched, corners)[..., None] * metrics(corners)).imag
        along, across = cells.conduction(rates @ slopes, model.fields.sheet), None
        if not model.ideal:  # under an ideal contact no potential drops
            mu = model.mu_of_region[self._regions[touched], None]
            weights = mu * np.einsum("cmx,cx->cm", rates, double_areas(corners).imag)
            across = cells.transfer(weights, model.source_drops)
        return self._changes(cells, along, across)

    def log_conductance(self, groups: Floats) -> Floats:
        """As ln μ, or ln(1 / z), of the parts changes by each column of `groups`."""
        model = self._model
        weights = (model.parts @ groups).T
        if self._by_loads(len(weights)):
            fields = (self._fields_of(None, w[:, None] * model.transfer) for w in weights)
            return -model.read(np.stack(list(map(model.at_sensors, fields)), axis=2))
        drops = model.sensor_drops
        changes = [
            -drops[rows].T @ (weight[rows, None] * model.transfer[rows])
            for weight, rows in zip(weights, map(np.flatnonzero, weights), strict=True)
        ]
        return model.read(model.sheet_mesh.comm.allreduce(np.stack(changes, axis=2)))

    def variation(self) -> Floats:
        """Along each term of the sheet's variation."""
        by_region = self._model.kappa_of_region[self._regions, None]
        terms = variation_terms(self._corners(self._cells)[:, 0])
        return self._along_kappa(self._cells, by_region * terms)

    def log_conductance_under_contacts(self) -> Floats:
        """As ln κ changes under all the contacts that have a μ."""
        under = self._model.mu_of_region[self._regions] > 0
        cells = self._cells.only(under)
        return self._along_kappa(cells, self._kappa(under, self._corners(cells)))

    def pad_widths(self) -> Floats:
        """As both ends of every pad move outward along the edge, at the same total conductance."""
        mesh, circuit = self._model.sheet_mesh, self._model.circuit
        sheet, ends = circuit.sheet, circuit.pads.ravel()
        outward = np.tile([-1.0, 1.0], len(circuit.pads)) * TAP_STEP
        places = sheet.point_at(ends)
        directions = (sheet.point_at(sheet.along(ends, outward)) - places) / TAP_STEP
        # The mesh near an end slides with it. Nothing else that has a place may move.
        corners = sheet.point_at(sheet.corners[np.abs(sheet.corner_turns) > SHARP_TURN])
        rims = (mesh.points[vertices] for vertices in mesh.triangulation.interfaces)
        fixed = np.vstack([sheet.point_at(circuit.taps), corners, *rims])
        apart = np.hstack(
            [cdist(places, fixed), cdist(places, places) / 2 + np.diag(ends + np.inf)]
        )
        reach = np.maximum(apart.min(axis=1), TAP_STEP)
        shares = np.maximum(1 - cdist(mesh.points, places) / reach, 0) * (reach > TAP_STEP)
        moved = np.flatnonzero(shares.any(axis=1))
        return self.shape(moved, (shares[moved] @ directions)[:, :, None])

    def tap_shifts(self) -> Floats:
        """As each of the circuit's `sensing_taps` moves along the edge."""
        model, circuit = self._model, self._model.circuit
        ports = len(circuit.currents) + circuit.sensing_taps
        slopes = (model.at_ports(TAP_STEP) - model.at_ports(-TAP_STEP))[ports] / (2 * TAP_STEP)
        return circuit.sensed[:, ports].toarray() * (circuit.drives @ slopes.T)

    def small_sinks(self, vertices: Indices) -> Floats:
        """Per μ |B| of a small contact B, on the common metal, at each vertex: -u w."""
        forced, sensed = (values[vertices] for values in self._on_vertices())
        return -self._product(forced, sensed)

    def small_dipoles(self, vertices: Indices, polarisation: Floats) -> Floats:
        """Per area of a small inclusion with the tensor M, at each vertex: -∇u·M∇w."""
        mesh = self._model.sheet_mesh
        x, y = (axis[vertices] for axis in mesh.triangulation.vertex_gradients(mesh.points))
        forced, sensed = self._on_vertices()
        along_x, along_y = (
            self._product(axis @ forced, (row[0] * x + row[1] * y) @ sensed)
            for axis, row in zip((x, y), polarisation, strict=True)
        )
        return -(along_x + along_y)

    def patches(self, patch_of_cell: Indices) -> Floats:
        """For white noise in the conductance, which is even in each patch of cells; to P1 accuracy.

        A patch of area A then has a standard deviation of 1 / √A.
        """
        mesh = self._model.sheet_mesh
        areas = mesh.triangulation.areas(mesh.points)
        weights = areas / np.sqrt(np.bincount(patch_of_cell, areas))[patch_of_cell]
        roots = np.tile(np.sqrt(weights), 2)[:, None]
        axes = mesh.triangulation.cell_gradients(mesh.points)
        forced, sensed = (roots * np.vstack([d @ u for d in axes]) for u in self._on_vertices())
        patches = np.tile(patch_of_cell, 2)
        inside = (patches == patch for patch in np.unique(patches))
        return -np.column_stack([self._model.read(sensed[c].T @ forced[c]) for c in inside])

    def _kappa(self, chosen: np.ndarray, corners: np.ndarray) -> np.ndarray:
        """Of the `chosen` cells, for each variant of their corners."""
        by_region = self._model.kappa_of_region[self._regions[chosen], None]
        return by_region * (1 + variation_terms(corners) @ self._model.amplitudes)

    def _corners(self, cells: Cells) -> Floats:
        """As the only variant."""
        return self._model.sheet_mesh.points[cells.vertices][:, None]

    def _along_kappa(self, cells: Cells, changes: Floats) -> Floats:
        loads = cells.conduction(metrics(self._corners(cells)), self._model.fields.sheet, changes)
        return self._changes(cells, loads, None)

    def _changes(self, cells: Cells, along: Floats, across: Floats | None) -> Floats:
        """Of the readings, under loads on the `cells` from conduction and from transfer.

        A sweep of probes has more sensors than loads. Then it is cheaper to solve for the loads.
        """
        model, (nodes, parameters, sources) = self._model, along.shape
        along = along.reshape(nodes, parameters * sources)
        across = None if across is None else across.reshape(along.shape)
        if self._by_loads(parameters):
            owned = (None if load is None else cells.scatter(load) for load in (along, across))
            changes = model.at_sensors(self._fields_of(*owned))
        else:
            changes = cells.gather(model.sensor_fields.sheet).T @ along
            if across is not None:
                changes += cells.gather(model.sensor_drops).T @ across
        return -model.read(changes.reshape(-1, parameters, sources).swapaxes(1, 2))

    def _by_loads(self, parameters: int) -> bool:
        return self._model.sensor_solves > parameters * len(self._model.circuit.sources)

    def _fields_of(self, along: Floats | None, across: Floats | None) -> Potentials:
        model = self._model
        into_sheet = np.sum([load for load in (along, across) if load is not None], axis=0)
        taken = model.lift.T @ (0 * into_sheet if across is None else across)
        return model.network.solve(into_sheet, -model.sheet_mesh.comm.allreduce(taken))

    def _on_vertices(self) -> tuple[Floats, Floats]:
        """The fields of the sources, and of the sensors."""
        model, mesh = self._model, self._model.sheet_mesh
        rows = mesh.vertex_rows(model.space)
        forced, sensed = model.fields.sheet[rows], model.sensor_fields.sheet[rows]
        return mesh.gather_vertices(forced), mesh.gather_vertices(sensed)

    def _product(self, forced: Floats, sensed: Floats) -> Floats:
        model = self._model
        return (model.circuit.drives @ forced.T) * (model.sensor_weights @ sensed.T)
