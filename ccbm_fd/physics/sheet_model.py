"""The sheet with its contacts and pads, on one mesh."""

from dataclasses import dataclass, field
from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from scipy import sparse

from ccbm_fd.common.arrays import Floats, Indices
from ccbm_fd.fem.edge import EdgeTrace
from ccbm_fd.fem.solver import BlockSolver, Operator, SolverOptions
from ccbm_fd.mesh.sheet_mesh import SheetMesh
from ccbm_fd.physics import forms
from ccbm_fd.physics.circuit import Circuit
from ccbm_fd.physics.metals import MetalNetwork, Potentials

IDEAL = 1e10
"""The μ that stands for an infinite one, and likewise the conductance of an ideal pad. In scaled
units it holds the sheet to within 1e-8 of its metal's potential."""
VARIATION_TERMS = 5


def variation_terms(corners: np.ndarray) -> np.ndarray:
    """Smooth relative changes of κ across a scaled sheet, with zero means over a square one.

    Each cell takes the values at its centroid. They replace the last two axes of its `corners`.
    """
    x, y = np.moveaxis(corners[..., 0, :] + corners[..., 1, :] + corners[..., 2, :], -1, 0) / 3
    return np.stack([x, y, x * y, x * x - 1 / 12, y * y - 1 / 12], axis=-1)


@dataclass(frozen=True, eq=False)
class Coefficients:
    """All that the equation depends on, but for the geometry."""

    mu: Floats
    """Of each contact: infinite if it is ideal, and zero if it is absent."""
    pad_impedances: Floats
    """The resistance of a unit length of each pad, over R_s; zero if it is ideal."""
    conductance_ratio: float = 1.0
    variation: Floats = field(default_factory=lambda: np.zeros(VARIATION_TERMS))
    """The amplitudes of the `variation_terms`."""
    tap_shifts: Floats | float = 0.0
    """How far along the edge the circuit's `sensing_taps` have moved."""
    wired_mu: float = np.inf
    """Of the circuit's `wired` contacts."""
    defect_conductances: Floats = field(default_factory=lambda: np.empty(0))
    """κ in each defect. Their outlines come after those of the contacts."""

    def same_as(self, other: "Coefficients") -> bool:
        return all(map(np.array_equal, vars(self).values(), vars(other).values()))


class SheetModel:
    """-div(κ grad u) + Σ μ_k χ_k (u - V_k) = 0, with ∂u/∂ν = g or (V_p - u) / z_p on the edge.

    Each metal's potential V is set by the current through it. The *parts* that join the sheet to
    a metal are the contacts, the wired contacts and then the pads. A defect counts as a contact
    that has a κ of its own and no μ. Metal 0 is the contacts' common
    one; then come the circuit's electrodes, and the contacts if they float. The *sensors* are the
    ports that are sensed or, if those are more, the edge's nodes.

    Call `solve` first, and again after the mesh moves: the rest reuses its factorisation and its
    fields. All methods are collective, and what is not "owned" is the same on every rank.
    """

    def __init__(
        self,
        circuit: Circuit,
        sheet_mesh: SheetMesh,
        options: SolverOptions | None = None,
        degree: int = 2,
    ) -> None:
        self.circuit, self.sheet_mesh, self._options = circuit, sheet_mesh, options
        mesh = sheet_mesh.mesh
        self.space = fd.FunctionSpace(mesh, "CG", degree)
        self.edge = EdgeTrace(self.space, circuit.sheet)
        self.contacts, pads = len(sheet_mesh.triangulation.interfaces), len(circuit.pads)

        cells = fd.FunctionSpace(mesh, "DG", 0)
        self.mu, self.kappa = fd.Function(cells), fd.Function(cells)
        self._pad_conductance = fd.Function(fd.FunctionSpace(mesh, "DGT", 0)) if pads else None

        own_metals = 1 + circuit.electrodes + np.arange(self.contacts)
        electrodes = np.roll(1 + np.arange(circuit.electrodes), -pads)
        self._metal_of_part = np.append(own_metals * circuit.floating, electrodes)
        self.parts = self._parts()
        """Which owned nodes belong to which part."""
        metals = 1 + circuit.electrodes + self.contacts * circuit.floating
        self.lift = self.parts @ sparse.eye_array(metals, format="csr")[self._metal_of_part]
        """Which owned nodes lie under which metal."""
        self._solver: BlockSolver | None = None
        self._solved_for: tuple[Floats, Coefficients] | None = None
        self._choose_sensors()

    def solve(self, coefficients: Coefficients) -> Floats:
        """The readings."""
        last = self._solved_for
        if not (last and last[0] is self.sheet_mesh.points and last[1].same_as(coefficients)):
            self._solved_for = None  # if the solve fails, no stale field is left
            self._factorise(coefficients)
            self.fields = self._fields_of(self._ports[self.circuit.sources])
            """Of a unit current into each source."""
            self._solved_for = self.sheet_mesh.points, coefficients
            for stale in ("sensor_fields", "source_drops", "sensor_drops", "transfer"):
                vars(self).pop(stale, None)
        return self.read(self.at_sensors(self.fields))

    def at_sensors(self, fields: Potentials) -> Floats:
        return self._sensors @ self._at_edge_and_pads(fields)

    def read(self, potentials: Floats) -> Floats:
        """The readings, from an array of shape (sensors, sources, ...)."""
        return self._reader @ potentials.reshape(self._reader.shape[1], *potentials.shape[2:])

    def at_ports(self, shifts: Floats | float = 0.0) -> Floats:
        """The potential of each port, for each source, with the taps moved on by `shifts`."""
        return self._port_loads(self._tap_shifts + shifts) @ self._at_edge_and_pads(self.fields)

    def port_resistances(self) -> Floats:
        """The potential of each port for a unit current into each, with no tap shifted."""
        ports = self._port_loads(0.0)
        return ports @ self._at_edge_and_pads(self._fields_of(ports))

    def drops(self, fields: Potentials) -> Floats:
        """u - V at the owned nodes, where V is the potential of the metal above each."""
        return fields.sheet - self.lift @ fields.metals

    @cached_property
    def sensor_fields(self) -> Potentials:
        """Of a unit current into each sensor. By reciprocity, they say what it feels."""
        return self._fields_of(self._sensors)

    @cached_property
    def source_drops(self) -> Floats:
        return self.drops(self.fields)

    @cached_property
    def sensor_drops(self) -> Floats:
        return self.drops(self.sensor_fields)

    @property
    def sensor_solves(self) -> int:
        """The solves that `sensor_fields` would still take. A pad's field is known already."""
        on_edge = self._sensors[:, : len(self.edge.arc)]
        return (
            0 if "sensor_fields" in vars(self) else int(np.count_nonzero(np.diff(on_edge.indptr)))
        )

    @cached_property
    def transfer(self) -> Floats:
        """The current that each owned node passes into its metal, for each source."""
        self._transfer_matrix.reassemble()
        return self._transfer_matrix.multiply(self.source_drops)

    def drains(self, patterns: Floats) -> tuple[Floats, Floats]:
        """The current into each contact, and the power lost in and under it.

        Both have a column for each row of `patterns`, which holds the currents of the sources.
        """
        drops, inside = self.source_drops @ patterns.T, self.parts[:, : self.contacts].T
        self._power_matrix.reassemble()
        powers = drops * self._power_matrix.multiply(drops)
        total = self.sheet_mesh.comm.allreduce
        return total(inside @ self.transfer) @ patterns.T, total(inside @ powers)

    def drain_slopes(self, patterns: Floats) -> Floats:
        """Of `drains` along each contact's ln μ, in the shape (2, contact, pattern, contact)."""
        inside, total = self.parts[:, : self.contacts].T, self.sheet_mesh.comm.allreduce
        drops, transfer = self.source_drops @ patterns.T, self.transfer @ patterns.T
        self._power_matrix.reassemble()

        def along(contact: Floats) -> list[Floats]:
            load = (contact @ inside)[:, None] * transfer
            fall = self.drops(self.network.solve(load, -total(self.lift.T @ load)))
            currents = load - self._transfer_matrix.multiply(fall)
            powers = drops * (load - 2 * self._power_matrix.multiply(fall))
            return [inside @ currents, inside @ powers]

        return total(np.stack(list(map(along, np.eye(self.contacts))), axis=-1))

    def _factorise(self, coefficients: Coefficients) -> None:
        defects, impedances = coefficients.defect_conductances, coefficients.pad_impedances
        wired = np.full(len(self.circuit.wired), coefficients.wired_mu)
        mu = np.concatenate([coefficients.mu, 0 * defects, wired])
        self.ideal = bool(((mu == 0) | (mu >= IDEAL)).all())
        self.common_mu = float(np.median(np.minimum(mu[mu > 0], IDEAL))) if mu.any() else 0.0
        regions = self.sheet_mesh.cell_regions
        self.mu_of_region = np.append(0, np.minimum(mu, IDEAL))
        self.mu.dat.data_wo[:] = self.mu_of_region[regions]
        conductances = np.where(mu > 0, coefficients.conductance_ratio, 1.0)
        conductances[len(coefficients.mu) : self.contacts] = defects
        self.kappa_of_region, self.amplitudes = np.append(1.0, conductances), coefficients.variation
        variation = variation_terms(self.sheet_mesh.cell_corners()) @ self.amplitudes
        self.kappa.dat.data_wo[:] = self.kappa_of_region[regions] * (1 + variation)
        if self._pad_conductance is not None:
            conductances = np.append(1 / np.maximum(impedances, 1 / IDEAL), 0)
            self._pad_conductance.dat.data_wo[:] = conductances[self._pad_of_facets]
        if np.any(coefficients.tap_shifts != self._tap_shifts):
            self._wire(coefficients.tap_shifts)

        if self._solver is None:
            form = forms.conduction(*self._arguments, self.kappa) + self._transfer_form
            self._solver = BlockSolver(form, positive=True, options=self._options)
        else:
            self._solver.reassemble()
        touching = np.unique(self._metal_of_part[np.append(mu > 0, impedances >= 0)])
        if not len(touching):
            self._ground_a_node(self._solver.matrix)
        self.network = MetalNetwork(self._solver, self.lift, touching, self.sheet_mesh.comm)

    def _ground_a_node(self, matrix: PETSc.Mat) -> None:
        """Without any metal every net current is zero, and this only fixes the level."""
        leak = matrix.createVecLeft()
        leak.array[:] = self.edge.scatter(np.eye(1, len(self.edge.arc))[0])
        matrix.setDiagonal(leak, PETSc.InsertMode.ADD_VALUES)
        leak.destroy()

    def _choose_sensors(self) -> None:
        sensed = self.circuit.sensed
        on_nodes = sensed @ self._port_loads(0.0)
        self._senses_nodes = len(np.unique(on_nodes.indices)) < len(np.unique(sensed.indices))
        if not self._senses_nodes:
            self._weigh_sensors(sensed)
        self._wire(0.0)

    def _wire(self, tap_shifts: Floats | float) -> None:
        self._tap_shifts = tap_shifts
        self._ports = sensors = self._port_loads(tap_shifts)
        if self._senses_nodes:
            self._weigh_sensors(self.circuit.sensed @ self._ports)
            sensors = sparse.eye_array(sensors.shape[1], format="csr")
        self._sensors = sensors[self._used]

    def _weigh_sensors(self, weights: sparse.csr_array) -> None:
        self._used = np.unique(weights.indices)
        self.sensor_weights = weights[:, self._used]
        """The weight of each sensor in each reading."""
        self._reader = self.circuit.reader(self.sensor_weights)

    def _port_loads(self, tap_shifts: Floats | float) -> sparse.csr_array:
        """The load of a unit current into each port, on the edge's nodes and then the pads."""
        circuit, (currents, electrodes) = self.circuit, self._fixed_loads
        shifts = np.zeros(len(circuit.taps))
        shifts[circuit.sensing_taps] = tap_shifts
        taps = self.edge.at(circuit.sheet.along(circuit.taps, shifts))
        taps.resize((len(shifts), currents.shape[1]))
        return sparse.vstack([currents, taps, electrodes], format="csr")

    def _fields_of(self, loads: sparse.csr_array) -> Potentials:
        on_edge, on_pads = np.split(loads.toarray().T, [len(self.edge.arc)])
        into_metals = np.zeros((self.lift.shape[1], loads.shape[0]))
        into_metals[1 : 1 + len(on_pads)] = on_pads
        return self.network.solve(self.edge.scatter(on_edge), into_metals)

    def _at_edge_and_pads(self, fields: Potentials) -> Floats:
        pads = fields.metals[1 : 1 + self.circuit.electrodes]
        return np.vstack([self.edge.gather(fields.sheet), pads])

    def _parts(self) -> sparse.csr_array:
        part = self.sheet_mesh.node_regions(self.space) - 1
        pad = self._pad_at(self.edge.arc)[self.edge.places]
        part[self.edge.rows[pad >= 0]] = self.contacts + len(self.circuit.wired) + pad[pad >= 0]
        nodes, shape = np.flatnonzero(part >= 0), (len(part), len(self._metal_of_part))
        return sparse.csr_array((np.ones(len(nodes)), (nodes, part[nodes])), shape)

    def _pad_at(self, arc: Floats) -> Indices:
        """Or -1."""
        covered = self.circuit.sheet.covers(self.circuit.pads, arc)
        return (1 + np.arange(len(covered))) @ covered - 1

    @cached_property
    def _pad_of_facets(self) -> Indices:
        """For each owned side of a cell. A P2 space has a node in the middle of each."""
        assert self._pad_conductance is not None
        on_nodes = self.edge.function(
            self._pad_at(self.edge.arc).astype(float) + 1
        ).dat.data_ro_with_halos
        middles = [self.space.finat_element.entity_dofs()[1][side][0] for side in range(3)]
        facets = self._pad_conductance.function_space()
        pads = np.empty(facets.node_set.total_size, np.int64)
        cell_nodes = self.space.cell_node_map().values_with_halo
        pads[facets.cell_node_map().values_with_halo] = on_nodes[cell_nodes[:, middles]] - 1
        return pads[: facets.node_set.size]

    @cached_property
    def _fixed_loads(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The `_port_loads` of the currents, and of the electrodes."""
        nodes, electrodes = len(self.edge.arc), self.circuit.electrodes
        loads = np.reshape(list(map(self.edge.load, self.circuit.currents)), (-1, nodes))
        return (
            sparse.csr_array(np.pad(loads, ((0, 0), (0, electrodes)))),
            sparse.eye_array(electrodes, nodes + electrodes, k=nodes, format="csr"),
        )

    @property
    def _arguments(self) -> tuple[fd.Argument, fd.Argument]:
        return fd.TrialFunction(self.space), fd.TestFunction(self.space)

    @property
    def _transfer_form(self) -> fd.Form:
        form = forms.transfer(*self._arguments, self.mu)
        if self._pad_conductance is not None:
            form += forms.pad_transfer(*self._arguments, self._pad_conductance)
        return form

    @cached_property
    def _transfer_matrix(self) -> Operator:
        return Operator(self._transfer_form)

    @cached_property
    def _power_matrix(self) -> Operator:
        kappa = self.sheet_mesh.indicator * self.kappa
        return Operator(forms.sheet_operator(*self._arguments, kappa, self.mu))
