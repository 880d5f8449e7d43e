"""The default search: sinks are added at the minima of the second-order indicator, and refitted."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from ccbm_fd.data.arrays import Floats
from ccbm_fd.data.case import Case
from ccbm_fd.data.findings import Indicator
from ccbm_fd.data.profile import EdgeProfile
from ccbm_fd.data.progress import Callback, Step
from ccbm_fd.data.ranks import on_root
from ccbm_fd.fem.mesh import SheetMesh
from ccbm_fd.fem.meshing import fitted_triangulation
from ccbm_fd.fem.parallel import mesh_comm
from ccbm_fd.fem.solver import SolverOptions
from ccbm_fd.fitting.addition import Additions
from ccbm_fd.fitting.noise import by_pattern, estimate_noise, readings, typical_readings
from ccbm_fd.topology.discs import Discs, discs_of
from ccbm_fd.topology.harmonic import HarmonicModes
from ccbm_fd.topology.minima import find_minima
from ccbm_fd.topology.second_order import SecondOrderIndicator, choose_beta
from ccbm_fd.topology.sinks import SinkFit, SinkModel, Sinks

SEARCH_CELL = 1 / 24
"""In sheet spans."""
MOST_SINKS = 12
SINK_ERROR = 1e-3
"""About what sinks on the search mesh miss of the edge potential, relative to its mean."""
MINIMA_TRIED = 2
NEWCOMER_SHARE = 0.3
"""A new sink starts with this share of the mean strength."""
CLEARANCE = 0.04
"""New sinks start at least this far inside the sheet, in sheet spans."""


@dataclass(frozen=True, eq=False)
class Location:
    discs: Discs
    rivals: tuple[Discs, ...]
    """The best layouts with other numbers of sinks, the likeliest first."""
    indicator: Indicator
    beta: float


def locate(
    case: Case,
    mu0: float,
    beta: float | None,
    count: int | None,
    comm: MPI.Comm,
    options: SolverOptions | None,
    callback: Callback,
) -> Location:
    """Find discs in a scaled case: `count` of them if that can be done, else as the evidence says."""
    size, currents = SEARCH_CELL * case.sheet.span, [m.current for m in case.measurements]
    made = on_root(comm, lambda: fitted_triangulation(case.sheet, (), size, currents))
    modes = HarmonicModes(case.sheet, SheetMesh(made, mesh_comm(comm, len(made.points))), options)
    search = _SinkSearch(SinkModel(case, modes), beta)
    fits = []
    for fit in search.growing(at_least=count or 1):
        fits.append(fit)
        callback(Step("locate", len(fits), cost=fit.posterior.chi_square))
    fits.sort(key=lambda fit: -fit.posterior.log_evidence)
    layouts = [(fit, discs_of(search.model, fit.sinks, mu0, search.noise)) for fit in fits]
    if count is not None:
        layouts.sort(key=lambda layout: abs(len(layout[1].radii) - count))
    best, discs = layouts[0]
    rivals = tuple(discs for _, discs in layouts[1:])
    return Location(discs, rivals, search.wells(best.sinks, discs), search.beta)


class _SinkSearch:
    def __init__(self, model: SinkModel, beta: float | None) -> None:
        self.model, self.case, self.modes = model, model.case, model.modes
        self.readings = readings(self.case)
        points = self.modes.triangulation.points
        self.places = np.flatnonzero(
            self.case.sheet.clearance(points) > CLEARANCE * self.case.sheet.span
        )
        self.nothing = Sinks(np.empty((0, 2)), np.empty((0, len(model.totals))))
        self.noise = estimate_noise(self.case, self.readings, typical_readings(self.case))
        self._weigh(self.nothing)
        self.beta = self._beta_from_data() if beta is None else beta
        self.indicator = SecondOrderIndicator(self.modes, self.beta)

    def growing(self, at_least: int) -> Iterator[SinkFit]:
        """The best fit with one sink, two, and so on, until more have stopped helping."""
        fit = self._best(self._with_one_more(None))
        if fit is None:
            raise RuntimeError("the sheet is too narrow to hold a contact at this resolution")
        self._weigh(fit.sinks)
        fit = self._best(iter([fit.sinks]))
        evidence = []
        while fit is not None:
            yield fit
            evidence.append(fit.posterior.log_evidence)
            parameters = len(fit.posterior.parameters) + 2 + len(self.model.totals)
            past_the_peak = len(evidence) > max(np.argmax(evidence) + 1, at_least)
            crowded = (
                len(evidence) >= max(MOST_SINKS, at_least) or parameters >= len(self.readings) - 1
            )
            fit = None if past_the_peak or crowded else self._best(self._with_one_more(fit))

    def wells(self, sinks: Sinks, discs: Discs) -> Indicator:
        """For each disc the indicator with only the others in place, scaled to -1; their minimum."""
        wells = []
        for disc in range(len(discs.radii)):
            others = discs.members != disc
            values = self._indicator(sinks, Sinks(sinks.positions[others], sinks.strengths[others]))
            wells.append(values / max(-values.min(), np.finfo(float).tiny))
        values, mesh = np.min(wells, axis=0), self.modes.triangulation
        minima = find_minima(mesh.cells, values).interior()
        name = "second-order indicator"
        return Indicator(
            name, mesh.points, mesh.cells, values, mesh.points[minima.vertices], minima.basins
        )

    def _best(self, starts: Iterator[Sinks]) -> SinkFit | None:
        fits = filter(None, (self.model.fit(start, self.noise) for start in starts))
        return max(fits, key=lambda fit: fit.posterior.log_evidence, default=None)

    def _with_one_more(self, fit: SinkFit | None) -> Iterator[Sinks]:
        sinks = self.nothing if fit is None else fit.sinks
        mesh, totals = self.modes.triangulation, self.model.totals
        values = self._indicator(sinks, sinks)
        minima = find_minima(mesh.cells, values).vertices
        vertices = [
            *minima[np.isin(minima, self.places)][:MINIMA_TRIED],
            self.places[values[self.places].argmin()],
        ]
        if fit is not None:
            # The indicator holds the other sinks still. This score lets them make room.
            loads = self.modes.on_vertices[self.places] - self.modes.sample(
                sinks.positions
            ).values.mean(axis=0)
            responses = self.model.responses(loads, totals[None, :], self.noise)
            vertices.append(self.places[Additions(fit.posterior, responses).scores.argmax()])
        share = NEWCOMER_SHARE / len(sinks) if len(sinks) else 1.0
        strengths = np.vstack([(1 - share) * sinks.strengths, share * totals])
        for vertex in dict.fromkeys(vertices):
            yield Sinks(np.vstack([sinks.positions, mesh.points[vertex]]), strengths)
        if fit is not None:
            yield from self._splits(fit)

    def _splits(self, fit: SinkFit) -> Iterator[Sinks]:
        """The strongest sinks, each halved along the direction in which that helps most."""
        sinks, step = fit.sinks, CLEARANCE * self.case.sheet.span
        angles = np.linspace(0, np.pi, 6, endpoint=False)
        offsets = 2 * step * np.column_stack([np.cos(angles), np.sin(angles)])
        splits = []
        for k, (position, strength) in enumerate(
            zip(sinks.positions, sinks.strengths, strict=True)
        ):
            ahead, behind, here = (
                self.modes.sample(position + s * offsets).values for s in (1, -1, 0)
            )
            responses = self.model.responses(
                ahead + behind - 2 * here, strength[None, :], self.noise
            )
            scores = Additions(fit.posterior, responses).scores
            offset = offsets[scores.argmax()]
            positions = np.vstack(
                [np.delete(sinks.positions, k, 0), position + offset, position - offset]
            )
            strengths = np.vstack([np.delete(sinks.strengths, k, 0), strength / 2, strength / 2])
            splits.append((scores.max(), Sinks(positions, strengths)))
        splits.sort(key=lambda split: -split[0])
        yield from (split for _, split in splits[:MINIMA_TRIED])

    def _indicator(self, explaining: Sinks, in_place: Sinks) -> Floats:
        signs = np.where(self.model.totals < 0, -1, 1)
        return self.indicator(
            signs * self.model.net_loads(in_place), signs * self._measured(explaining)
        )

    def _measured(self, sinks: Sinks) -> Floats:
        """f on the whole edge: the sinks' potential, plus their misfit joined up between probes."""
        amplitudes = self.model.potentials(sinks, self.noise)
        misfits = by_pattern(self.case, self.readings - self.model.probe(amplitudes))
        for k, (measurement, misfit) in enumerate(
            zip(self.case.measurements, misfits, strict=True)
        ):
            profile = EdgeProfile.through(self.case.sheet, measurement.arc, misfit)
            amplitudes[:, k] += self.modes.on_edge.T @ self.modes.edge.load(profile)
        return amplitudes

    def _weigh(self, sinks: Sinks) -> None:
        fitted = self.model.probe(self.model.potentials(sinks, self.noise))
        self.noise = estimate_noise(self.case, fitted, SINK_ERROR * typical_readings(self.case))

    def _beta_from_data(self) -> float:
        signal = self._measured(self.nothing) - self.model.potentials(self.nothing, self.noise)
        noise = np.array([
            np.sqrt(np.mean(deviation**2) * self.case.sheet.perimeter / len(deviation))
            for deviation in by_pattern(self.case, self.noise.deviation)
        ])  # fmt: skip
        resolved = max(len(m.arc) for m in self.case.measurements) // 2
        return choose_beta(self.modes, signal[:resolved], noise)
