"""Locating by CCBM's indicator and point sinks: from potentials along the edge to discs."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from ccbm_fd.common.progress import Callback, Step
from ccbm_fd.data.case import Case
from ccbm_fd.data.findings import Indicator
from ccbm_fd.fem.solver import SolverOptions
from ccbm_fd.inference.locate.discs import Discs, discs_of
from ccbm_fd.inference.locate.sink_search import SinkSearch, sink_search
from ccbm_fd.inference.locate.sinks import Sinks
from ccbm_fd.mesh.minima import find_minima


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
    search = sink_search(case, beta, comm, options)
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
