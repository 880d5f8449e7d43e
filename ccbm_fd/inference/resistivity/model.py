"""The potentials and the contacts' currents as functions of the unknowns, on one mesh."""

from functools import cached_property

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.data.case import Case
from ccbm_fd.fem.solver import SolverOptions
from ccbm_fd.geometry import polygons
from ccbm_fd.geometry.placement import LENGTH, Placement
from ccbm_fd.mesh.known_contacts import known_contacts_mesh
from ccbm_fd.mesh.motion import MeshMotion
from ccbm_fd.physics.sheet_model import Forward

QUALITY_KEPT = 0.3
"""The share of its first quality that every cell must keep as the mesh moves."""
ANCHOR_DECIMALS = 7
"""Gmsh's mesh depends on the last digits of the outlines, and those on the number of ranks."""
DIFFERENCE_STEP = 1e-4
"""In units of `Placement.scales`; one-sided differences then have four digits."""


class ContactModel:
    """A P2 model of a scaled case, meshed for `anchor` and moved to other parameters."""

    def __init__(
        self,
        case: Case,
        placement: Placement,
        anchor: Floats,
        resolution: int,
        comm: MPI.Comm,
        options: SolverOptions | None,
    ) -> None:
        anchor = anchor.round(ANCHOR_DECIMALS)
        self._case, self._placement, self._anchor = case, placement, anchor
        self._outlines = placement.outlines(anchor)
        mu0 = anchor[LENGTH] ** -2
        self._mesh = known_contacts_mesh(case, self._outlines, mu0, resolution, comm)
        self._motion = MeshMotion(self._mesh) if len(anchor) > 1 else None
        self._forward = Forward(case, self._mesh, mu0, options=options)

    def potentials(self, parameters: Floats) -> Floats | None:
        """At the probes; None if the mesh cannot follow the outlines so far."""
        if self._motion:
            triangulation = self._mesh.triangulation
            moved = self._motion.extend(self._rim_movement(self._anchor, parameters))
            points = triangulation.points + self._mesh.gather_vertices(moved)
            if (triangulation.quality(points) < QUALITY_KEPT * self._quality).any():
                return None
            self._mesh.move(points)
        self._forward.mu0.assign(parameters[LENGTH] ** -2)
        return self._forward.solve()

    def linearised(self, parameters: Floats) -> tuple[Floats, Floats]:
        """The potentials and their Jacobian, at parameters that the mesh can follow."""
        potentials = self.potentials(parameters)
        assert potentials is not None
        columns = [-2 * parameters[LENGTH] ** -3 * self._forward.mu0_derivative()]
        if self._motion:
            rates = [
                self._rim_movement(parameters - step, parameters + step) / (2 * step.sum())
                for step in self._steps(parameters)[1:]
            ]
            columns.append(self._forward.shape_jacobian(self._motion.extend(np.stack(rates, -1))))
        return potentials, np.column_stack(columns)

    def drains(self, parameters: Floats) -> Floats:
        """q = μ0 ∫ u, and ∫ (κ |∇u|² + μ0 u²) / q², over each contact and for each pattern.

        They are R_s times its current, and its resistance over R_s: shape (2, contact, pattern).
        """
        self.potentials(parameters)
        currents = self._forward.contact_currents()
        powers = np.empty_like(currents)
        state, inside, power = self._power_form
        for contact, pattern in np.ndindex(powers.shape):
            state.dat.data_wo[:] = self._forward.states[:, pattern]
            inside.assign(self._mesh.cell_function(self._mesh.triangulation.regions == contact + 1))
            powers[contact, pattern] = fd.assemble(power)
        return np.array([currents, powers / np.maximum(currents**2, np.finfo(float).eps * powers)])

    def linearised_drains(self, parameters: Floats) -> tuple[Floats, Floats]:
        """`drains`, and their derivatives along a last axis."""
        drains = self.drains(parameters)
        rates = [(self.drains(parameters + s) - drains) / s.sum() for s in self._steps(parameters)]
        return drains, np.stack(rates, axis=-1)

    def _steps(self, parameters: Floats) -> Floats:
        return np.diag(DIFFERENCE_STEP * self._placement.scales(parameters))

    def _rim_movement(self, start: Floats, end: Floats) -> Points:
        """How the mesh's vertices on the outlines move between two sets of parameters."""
        triangulation, outlines = self._mesh.triangulation, self._placement.outlines
        parts = []
        for meshed, rim, before, after in zip(
            self._outlines, triangulation.interfaces, outlines(start), outlines(end), strict=True
        ):
            corners, nodes = _way_round(meshed), _way_round(triangulation.points[rim])
            parts.append([np.interp(nodes, corners, d, period=1) for d in (after - before).T])
        return np.hstack(parts).T

    @cached_property
    def _quality(self) -> Floats:
        return self._mesh.triangulation.quality(self._mesh.triangulation.points)

    @cached_property
    def _power_form(self) -> tuple[fd.Function, fd.Function, fd.Form]:
        u, inside = fd.Function(self._forward.space), self._mesh.indicator.copy(deepcopy=True)
        flow = fd.Constant(self._case.conductance_ratio) * fd.inner(fd.grad(u), fd.grad(u))
        return u, inside, inside * (flow + self._forward.mu0 * u**2) * fd.dx


def _way_round(outline: Points) -> Floats:
    """The share of the perimeter that lies before each vertex."""
    lengths = polygons.side_lengths(outline)
    return (np.cumsum(lengths) - lengths) / lengths.sum()
