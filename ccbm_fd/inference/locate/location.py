"""Locating by CCBM's indicator and point sinks: from potentials along the edge to discs."""

from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from ccbm_fd.common.progress import Callback, Step
from ccbm_fd.common.ranks import on_root
from ccbm_fd.data.case import Case, Measurement
from ccbm_fd.data.findings import Indicator
from ccbm_fd.fem.parallel import mesh_comm
from ccbm_fd.fem.solver import SolverOptions
from ccbm_fd.inference.locate.discs import Discs, discs_of
from ccbm_fd.inference.locate.sink_search import SinkSearch
from ccbm_fd.inference.locate.sinks import SinkModel, Sinks
from ccbm_fd.mesh.generation import fitted_triangulation
from ccbm_fd.mesh.minima import find_minima
from ccbm_fd.mesh.sheet_mesh import SheetMesh
from ccbm_fd.observation import observe
from ccbm_fd.physics.steklov import HarmonicModes

SEARCH_CELL = 1 / 24
"""In sheet spans. Sinks are coarse models, and a finer mesh would not make them better."""
MOST_PROBES = 2000
"""Of each pattern. More would only average the noise further below the error of the sinks."""


@dataclass(frozen=True, eq=False)
class Location:
    layouts: tuple[Discs, ...]
    """The best with each number of sinks, the likeliest first."""
    indicator: Indicator
    beta: float


def locate(
    case: Case,
    mu0: float,
    *,
    beta: float | None,
    count: int | None,
    comm: MPI.Comm,
    options: SolverOptions | None,
    callback: Callback,
) -> Location:
    """Find discs in a scaled case: `count` of them if possible, else as the evidence says."""
    case = replace(case, measurements=tuple(map(_thinned, case.measurements)))
    size, currents = SEARCH_CELL * case.sheet.span, [m.current for m in case.measurements]
    made = on_root(comm, lambda: fitted_triangulation(case.sheet, (), size, currents))
    modes = HarmonicModes(case.sheet, SheetMesh(made, mesh_comm(comm, len(made.points))), options)
    search = SinkSearch(SinkModel(observe(case), modes), beta, comm)
    layouts = []
    for fit in search.growing(at_least=count or 1):
        layouts.append((fit, discs_of(search.model, fit.sinks, mu0, search.noise)))
        callback(Step("locate", len(layouts)))
    layouts.sort(key=lambda layout: -layout[0].log_evidence)
    if count is not None:
        layouts.sort(key=lambda layout: abs(len(layout[1].radii) - count))
    best, discs = layouts[0]
    return Location(
        tuple(discs for _, discs in layouts), _wells(search, best.sinks, discs), search.beta
    )


def _thinned(measurement: Measurement) -> Measurement:
    kept = slice(None, None, int(np.ceil(len(measurement.arc) / MOST_PROBES)))
    return replace(
        measurement, arc=measurement.arc[kept], potentials=measurement.potentials[kept], lines=None
    )


def _wells(search: SinkSearch, sinks: Sinks, discs: Discs) -> Indicator:
    """For each disc the indicator with only the others in place, scaled to -1; their minimum."""
    wells = []
    for disc in range(len(discs.radii)):
        others = discs.members != disc
        values = search.indicator(sinks, Sinks(sinks.positions[others], sinks.strengths[others]))
        wells.append(values / max(-values.min(), np.finfo(float).tiny))
    values, mesh = np.min(wells, axis=0), search.model.modes.triangulation
    minima = find_minima(mesh.cells, values).interior()
    places = mesh.points[minima.vertices]
    return Indicator(
        "second-order indicator", mesh.points, mesh.cells, values, places, minima.basins
    )
