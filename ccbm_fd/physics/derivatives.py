"""Derivatives of the readings, by reciprocity.

With u the field of the forced current and w that of a unit current in the sensed pair, a reading
changes by -a'(u, w), where a' is the change of the bilinear form. So one field for each terminal
serves every reading and every parameter.
"""

from collections.abc import Callable, Iterable
from functools import cache, cached_property

import firedrake as fd
import numpy as np
import ufl
from scipy.spatial.distance import cdist

from ccbm_fd.common.arrays import Floats, Indices
from ccbm_fd.fem.solver import Operator
from ccbm_fd.physics import forms
from ccbm_fd.physics.metals import Potentials
from ccbm_fd.physics.sheet_model import SheetModel

TAP_STEP = 1e-6
SHARP_TURN = 0.2
"""In radians. A milder corner is part of a curve."""

Term = Callable[[ufl.core.expr.Expr], ufl.Form]
"""A term of the equation, as a function of the field that it acts on."""


class Derivatives:
    """At the model's last solve. Each method gives a row for each reading."""

    def __init__(self, model: SheetModel) -> None:
        self._model = model
        mesh, v = model.sheet_mesh.mesh, fd.TestFunction(model.space)
        self._whole = _MovedTerm(model, lambda u: forms.sheet_operator(u, v, model.kappa, model.mu))
        self._conduction = _MovedTerm(model, lambda u: forms.conduction(u, v, model.kappa))
        self._transfer = _MovedTerm(model, lambda u: forms.transfer(u, v, model.mu))
        self._amplitudes = fd.Constant(np.zeros(forms.VARIATION_TERMS))
        self._varied = model.by_region * forms.variation(mesh, self._amplitudes)

    def expect(self, parameters: int) -> None:
        """Say how many derivatives will follow, so that all of them take the cheaper way."""
        if not self._by_loads(parameters):
            _ = self._model.sensor_fields

    def shape(self, motions: Floats) -> Floats:
        """Along motions of the mesh, of shape (owned vertices, 2, motions) and zero on the edge.

        Each assembly serves all sources or all motions, so it runs over those that are fewer.
        """
        model, fields = self._model, self._model.fields
        by_motion = motions.shape[-1] < fields.sheet.shape[1]
        loads = _MovedTerm.by_motion if by_motion else _MovedTerm.by_field
        # Contacts on the common metal lose all of the potential, and ideal ones none of it.
        if model.circuit.floating and not model.ideal:
            along = loads(self._conduction, fields.sheet, motions)
            across = loads(self._transfer, model.drops(fields), motions)
            changes = self._changes(zip(along, across, strict=True), motions.shape[-1])
        else:
            term = self._conduction if model.ideal else self._whole
            along = loads(term, fields.sheet, motions)
            changes = self._changes(((load, None) for load in along), motions.shape[-1])
        return model.read(np.stack(changes, axis=2 if by_motion else 1))

    def log_conductance(self, groups: Floats) -> Floats:
        """As ln μ, or ln(1 / z), of the parts changes by each column of `groups`."""
        model = self._model
        weights = (model.parts @ groups).T
        if self._by_loads(len(weights)):
            fields = (self._fields_of(None, w[:, None] * model.transfer) for w in weights)
            return -model.read(np.stack(list(map(model.at_sensors, fields)), axis=2))
        drops = model.drops(model.sensor_fields)
        changes = [
            -drops[rows].T @ (weight[rows, None] * model.transfer[rows])
            for weight, rows in zip(weights, map(np.flatnonzero, weights), strict=True)
        ]
        return model.read(model.sheet_mesh.comm.allreduce(np.stack(changes, axis=2)))

    def variation(self) -> Floats:
        """Along each term of the sheet's variation."""

        def load(amplitudes: Floats) -> tuple[Floats, None]:
            self._amplitudes.assign(amplitudes)
            self._variation_matrix.reassemble()
            return self._variation_matrix.multiply(self._model.fields.sheet), None

        loads = map(load, np.eye(forms.VARIATION_TERMS))
        return self._model.read(np.stack(self._changes(loads, forms.VARIATION_TERMS), axis=2))

    def log_conductance_under_contacts(self) -> Floats:
        """As ln κ changes under all the contacts that have a μ."""
        self._under_contacts_matrix.reassemble()
        load = self._under_contacts_matrix.multiply(self._model.fields.sheet)
        return self._model.read(np.stack(self._changes([(load, None)], 1), axis=2))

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
        shares = np.maximum(1 - cdist(mesh.points[mesh.owned_vertices], places) / reach, 0)
        return self.shape((shares * (reach > TAP_STEP) @ directions)[:, :, None])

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

    def _changes(
        self, loads: Iterable[tuple[Floats, Floats | None]], parameters: int
    ) -> list[Floats]:
        """At the sensors, for each pair of blocks of loads: from conduction, and from transfer.

        A sweep of probes has more sensors than loads. Then it is cheaper to solve for the loads.
        """
        model, total = self._model, self._model.sheet_mesh.comm.allreduce
        if self._by_loads(parameters):
            return [-model.at_sensors(self._fields_of(*pair)) for pair in loads]
        sensed, drops = model.sensor_fields, cache(lambda: model.drops(model.sensor_fields))
        return [
            -total(sensed.sheet.T @ along + (0 if across is None else drops().T @ across))
            for along, across in loads
        ]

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

    @cached_property
    def _under_contacts_matrix(self) -> Operator:
        model = self._model
        kappa = model.kappa * ufl.conditional(model.mu > 0, 1.0, 0.0)
        return Operator(
            forms.conduction(fd.TrialFunction(model.space), fd.TestFunction(model.space), kappa)
        )

    @cached_property
    def _variation_matrix(self) -> Operator:
        space = self._model.space
        return Operator(
            forms.conduction(fd.TrialFunction(space), fd.TestFunction(space), self._varied)
        )


class _MovedTerm:
    """UFL's derivative of one term with respect to the mesh, applied to fields and motions."""

    def __init__(self, model: SheetModel, term: Term) -> None:
        self._space, self._term = model.space, term
        self._mesh = model.sheet_mesh.mesh

    def by_field(self, fields: Floats, motions: Floats) -> Iterable[Floats]:
        """For each field, a block of loads with a column for each motion."""
        field, matrix = self._with_field
        columns = np.asfortranarray(motions.reshape(-1, motions.shape[-1]))
        for values in fields.T:
            field.dat.data_wo[:] = values
            matrix.reassemble()
            yield matrix.multiply(columns)

    def by_motion(self, fields: Floats, motions: Floats) -> Iterable[Floats]:
        """For each motion, a block of loads with a column for each field."""
        motion, matrix = self._with_motion
        for values in np.moveaxis(motions, -1, 0):
            motion.dat.data_wo[:] = values
            matrix.reassemble()
            yield matrix.multiply(fields)

    @cached_property
    def _with_field(self) -> tuple[fd.Function, Operator]:
        field = fd.Function(self._space)
        return field, self._moved(field, fd.TrialFunction(self._mesh.coordinates.function_space()))

    @cached_property
    def _with_motion(self) -> tuple[fd.Function, Operator]:
        motion = fd.Function(self._mesh.coordinates.function_space())
        return motion, self._moved(fd.TrialFunction(self._space), motion)

    def _moved(self, field: ufl.core.expr.Expr, motion: ufl.core.expr.Expr) -> Operator:
        return Operator(fd.derivative(self._term(field), fd.SpatialCoordinate(self._mesh), motion))
