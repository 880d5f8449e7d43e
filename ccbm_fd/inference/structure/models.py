"""The sheet model of each device, and the responses that dies of one geometry share."""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from mpi4py import MPI
from scipy import sparse

from ccbm_fd.common.arrays import Floats, Indices, Mask, Points
from ccbm_fd.common.recent import Recent
from ccbm_fd.data.case import Case
from ccbm_fd.fem.solver import SolverOptions
from ccbm_fd.geometry.devices import Device, sheet_of
from ccbm_fd.geometry.sheet import Sheet
from ccbm_fd.inference.structure.response import Response, on_lattice
from ccbm_fd.io.checkpoint import fingerprint
from ccbm_fd.mesh.deformable import DeformableMesh
from ccbm_fd.mesh.graded_grid import GradedGrid
from ccbm_fd.mesh.triangulation import Triangulation
from ccbm_fd.physics.circuit import Circuit
from ccbm_fd.physics.sheet_model import Coefficients, SheetModel

USUAL_RESOLUTION = 48
GROWTHS = (1.25, 2.3)
"""From one cell to the next at that resolution: where the current flows one way, and two."""
SHORTEST = 1 / 100
"""The shortest transfer length that a grid resolves, over the device's smallest length."""
INNER_GROWTH = 2.5
STRETCH = 1e-3
"""The share by which a dimension is changed to find its effect."""


@dataclass(frozen=True, eq=False)
class Model:
    """One geometry: its mesh, and its readings for any material."""

    response: Response
    mesh: Triangulation
    shown: Indices
    """The vertices on which the response has its field."""
    of_contacts: Callable[[float, float], Floats] | None = None
    """For a drawn structure and a material, how each reading follows the ln rho_c of each terminal
    that is a contact."""

    @cached_property
    def contacts(self) -> tuple[Points, Indices]:
        """Those vertices, and the cells between them."""
        return self.mesh.points[self.shown], np.searchsorted(
            self.shown, self.mesh.cells[self._under]
        )

    @cached_property
    def contact_area(self) -> float:
        return float(self.mesh.areas(self.mesh.points)[self._under].sum())

    @property
    def _under(self) -> Mask:
        return np.isin(self.mesh.cells, self.shown).all(axis=1) & (self.mesh.regions > 0)


_models: Recent[Model] = Recent(128)
_sheets: Recent[SheetModel] = Recent(6)


def device_model(
    device: Device, resolution: int, options: SolverOptions | None, stretched: str = ""
) -> Model:
    """Lengths are in units of the device's depth. One dimension may be `stretched` a little."""

    def make() -> Model:
        shortest = on_lattice(max(SHORTEST * min(device.lengths.values()) / device.depth, 3e-5))
        grid = GradedGrid(device.cut(device.depth), shortest)
        flat = device.margin == device.contact == 0
        # An end resistance has decayed all the way through the contact.
        cells = resolution * (1.5 if device.end else 1)
        counts = grid.counts(GROWTHS[not flat] ** (USUAL_RESOLUTION / cells))
        if stretched:
            grid = replace(grid, cut=device.stretched(stretched, 1 + STRETCH).cut(device.depth))
        mesh = grid.triangulation(counts)
        shown = np.unique(mesh.cells[mesh.regions == 1])

        def build() -> SheetModel:
            return SheetModel(_circuit(grid), DeformableMesh(mesh, MPI.COMM_SELF), options)

        def solve(length: float, ratio: float) -> tuple[Floats, Floats]:
            model = _sheets.get((device.kind, device.end, counts, _text(options)), build)
            assert isinstance(model.sheet_mesh, DeformableMesh)
            if model.sheet_mesh.points is not mesh.points:
                model.sheet_mesh.move(mesh.points)
            readings, drops = _solved(model, length, ratio)
            return grid.cut.factor * readings, drops[shown]

        return Model(Response(solve, shortest), mesh, shown)

    return _models.get((device, stretched, resolution, _text(options)), make)


def drawn_model(
    case: Case, size: float, resolved: float, shortest: float, options: SolverOptions | None
) -> Model:
    """Of a scaled case, with cells of `size`, and fine enough for the length `resolved`."""
    from ccbm_fd.inference.problem import InverseProblem  # a [structure] is spared its imports
    from ccbm_fd.observation.terminals import TerminalObservation

    def make() -> Model:
        observation = TerminalObservation(case)
        problem = InverseProblem.of(observation, size, MPI.COMM_SELF, options, INNER_GROWTH)
        mesher, circuit = replace(problem.mesher, wired_length=resolved), problem.sheet.circuit
        mesh = mesher.triangulate(mesher.plan((), resolved))
        shown = np.unique(mesh.cells[mesh.regions > 0])
        order = observation.reading_of_row

        def build() -> SheetModel:
            return SheetModel(circuit, DeformableMesh(mesh, MPI.COMM_SELF), options)

        def solve(length: float, ratio: float) -> tuple[Floats, Floats]:
            readings, drops = _solved(_sheets.get(key, build), length, ratio, order[0])
            return readings[order], drops[shown]

        @cache
        def of_contacts(length: float, ratio: float) -> Floats:
            _solved(model := _sheets.get(key, build), length, ratio)
            return ratio / length**2 * _overlaps(model, mesh)[order]

        return Model(Response(solve, shortest), mesh, shown, of_contacts)

    key = (fingerprint(case), size, resolved, shortest, _text(options))
    return _models.get(key, make)


def _solved(
    model: SheetModel, length: float, ratio: float, shown: int = 0
) -> tuple[Floats, Floats]:
    """The readings, and for one of them the density of the current into the metals."""
    pads, mu, mesh = np.zeros(len(model.circuit.pads)), ratio / length**2, model.sheet_mesh
    readings = model.solve(Coefficients(np.empty(0), pads, ratio, wired_mu=mu))
    drops = model.drops(model.fields) @ model.circuit.drives[[shown]].toarray()[0]
    return readings, mu * mesh.gather_vertices(drops[mesh.vertex_rows(model.space)])


def _overlaps(model: SheetModel, mesh: Triangulation) -> Floats:
    """For each reading and wired terminal, ∫ (u - V)(w - W) of its forced and its sensed field."""
    rows = model.sheet_mesh.vertex_rows(model.space)
    forced, sensed = (
        model.sheet_mesh.gather_vertices(model.drops(fields)[rows])
        for fields in (model.fields, model.sensor_fields)
    )
    counts = [len(regions) for regions in model.circuit.wired]
    owners = np.append(-1, np.repeat(np.arange(len(counts)), counts))[mesh.regions]
    thirds, overlaps = mesh.areas(mesh.points) / 3, []
    for under in owners == np.arange(len(counts))[:, None]:
        weights = np.bincount(mesh.cells[under].ravel(), thirds[under].repeat(3), len(forced))
        overlaps.append(sensed.T * weights @ forced)
    return model.read(np.stack(overlaps, axis=-1))


def _circuit(grid: GradedGrid) -> Circuit:
    cut = grid.cut
    sheet = Sheet((grid.placed(sheet_of(cut.sheet).loops[0]),))
    pads = np.reshape([sheet.locate(np.reshape(pad, (2, 2)))[0] for pad in cut.pads], (-1, 2))
    pads = np.where(sheet.widths(pads)[:, None] < sheet.perimeter / 2, pads, pads[:, ::-1])
    wired = tuple(((grid.placed(sheet_of((box,)).loops[0]),),) for box in cut.contacts)
    source, sink, plus, minus = np.eye(len(pads) + len(wired))[list(cut.connection), None]
    forced, sensed = sparse.csr_array(source - sink), sparse.csr_array(plus - minus)
    return Circuit(sheet, (), np.empty(0), pads, forced, sensed, wired=wired)


def _text(options: SolverOptions | None) -> str:
    return json.dumps(dict(options or {}), sort_keys=True, default=str)
