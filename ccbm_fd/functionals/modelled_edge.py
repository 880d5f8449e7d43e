"""What the sheet model adds to the readings, so that a functional has g and f on the whole edge.

A pad is metal. It crowds its current at its ends, carries current along the edge even when it is
idle, and is at one potential. An instrument reads only its total current and that potential.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.common.ranks import on_root
from ccbm_fd.data.case import Case, Measurement
from ccbm_fd.fem.parallel import mesh_comm
from ccbm_fd.geometry.profile import EdgeProfile
from ccbm_fd.mesh.generation import fitted_triangulation
from ccbm_fd.mesh.sheet_mesh import SheetMesh
from ccbm_fd.observation import observe
from ccbm_fd.physics.metals import Potentials
from ccbm_fd.physics.sheet_model import IDEAL, Coefficients, SheetModel

PIECES = 8
"""The straight pieces that stand for the parabola along one side of a cell."""
CELL = 1 / 12
"""In sheet spans, of a mesh that is made only for this."""


@dataclass(frozen=True, eq=False)
class ModelledEdge:
    """Of one current pattern. With the model's own `readings`, g and f are exactly the model's."""

    current: EdgeProfile
    readings: Floats
    bulge: EdgeProfile
    """What the model's potential adds to the straight lines between those readings."""


def on_mesh(case: Case, sheet_mesh: SheetMesh) -> list[ModelledEdge]:
    """For a scaled case, and the contacts of a mesh that has a vertex at each end of a pad."""
    model = SheetModel(observe(case).circuit, sheet_mesh)
    mu = np.full(len(sheet_mesh.triangulation.interfaces), case.mu0 or 1.0)
    model.solve(Coefficients(mu, np.zeros(len(case.pads)), case.conductance_ratio))
    fields = model.fields if len(mu) else _drained_everywhere(model, case)
    potentials, drops = map(model.edge.gather, (fields.sheet, model.drops(fields)))
    nodes = np.append(model.edge.arc, case.sheet.perimeter)
    knots = np.interp(np.arange(0, len(nodes) - 1, 2 / PIECES), np.arange(len(nodes)), nodes)

    def modelled(measurement: Measurement, potential: Floats, drop: Floats) -> ModelledEdge:
        readings = model.edge.at(measurement.arc) @ potential
        level = readings.mean()  # which f has on a loop without probes
        lines = EdgeProfile.through(case.sheet, measurement.arc, readings - level)

        def current(arc: Floats) -> Floats:
            on_pads = case.sheet.covers(case.pads, arc).any(axis=0)
            return measurement.current(arc) - IDEAL * on_pads * (model.edge.at(arc) @ drop)

        def bulge(arc: Floats) -> Floats:
            return model.edge.at(arc) @ potential - level - lines(arc)

        return ModelledEdge(
            _nearest_lines(current, np.union1d(knots, measurement.current.knots))
            if len(case.pads)
            else measurement.current,
            readings,
            _nearest_lines(bulge, np.union1d(knots, lines.knots)),
        )

    return list(map(modelled, case.measurements, potentials.T, drops.T))


def at_pads(case: Case, contacts: Sequence[Points], comm: MPI.Comm) -> list[ModelledEdge]:
    """The same on a mesh of its own; or nothing, if the case has no pads."""
    if not len(case.pads):
        return []
    size = CELL * case.sheet.span
    made = on_root(comm, lambda: fitted_triangulation(case.sheet, contacts, size, pads=case.pads))
    return on_mesh(case, SheetMesh(made, mesh_comm(comm, len(made.points))))


def with_pad_currents(case: Case, contacts: Sequence[Points], comm: MPI.Comm) -> Case:
    """For a model that has no metal: the case with the currents of its pads in their place."""
    if not (edges := at_pads(case, contacts, comm)):
        return case
    pairs = zip(case.measurements, edges, strict=True)
    return replace(
        case, terminals=(), measurements=tuple(replace(m, current=e.current) for m, e in pairs)
    )


def _drained_everywhere(model: SheetModel, case: Case) -> Potentials:
    """Without contacts the current leaves evenly over the sheet, and not by the grounded pad."""
    areas = fd.assemble(fd.TestFunction(model.space) * fd.dx).dat.data_ro
    shares = areas[:, None] / model.sheet_mesh.comm.allreduce(areas.sum())
    drain = model.network.solve(shares, np.zeros((len(model.fields.metals), 1)))
    totals = [measurement.current.integral for measurement in case.measurements]
    return Potentials(
        model.fields.sheet - drain.sheet * totals, model.fields.metals - drain.metals * totals
    )


def _nearest_lines(function: Callable[[Floats], Floats], knots: Floats) -> EdgeProfile:
    """By least squares between each pair of knots, which keeps the integral of a parabola."""
    middles, offsets = (knots[:-1] + knots[1:]) / 2, np.diff(knots) / np.sqrt(12)
    before, after = function(middles - offsets), function(middles + offsets)
    means, rises = (before + after) / 2, (after - before) * np.sqrt(3) / 2
    return EdgeProfile(knots, means - rises, means + rises)
