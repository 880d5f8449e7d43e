"""Sinks are added at the minima of the second-order indicator, and all are then refitted."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from mpi4py import MPI
from scipy.cluster.vq import kmeans2

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.ranks import dealt, on_root
from ccbm_fd.data.case import Case, Measurement
from ccbm_fd.fem.parallel import mesh_comm
from ccbm_fd.fem.solver import SolverOptions
from ccbm_fd.geometry.profile import EdgeProfile
from ccbm_fd.inference.locate.second_order import SecondOrderIndicator, choose_beta
from ccbm_fd.inference.locate.sinks import SinkFit, SinkModel, Sinks
from ccbm_fd.inference.score_test import ScoreTest
from ccbm_fd.mesh.generation import fitted_triangulation
from ccbm_fd.mesh.minima import find_minima
from ccbm_fd.mesh.sheet_mesh import SheetMesh
from ccbm_fd.observation import observe
from ccbm_fd.physics.steklov import HarmonicModes

SEARCH_CELL = 1 / 24
"""In sheet spans. Sinks are coarse models, and a finer mesh would not make them better."""
MOST_PROBES = 2000
"""Of each pattern. More would only average the noise further below the error of the sinks."""
MOST_SINKS = 10
PATIENCE = 2
"""Counts tried beyond the best. Three contacts in a triangle are no better fitted by two than by
one, so a single count that does not help proves nothing."""
SINK_ERROR = 3e-3
"""About what a sink misses of a compact contact's edge potential, relative to its mean. Finer
detail is shape, and would only draw more sinks into the same contact."""
TRIES = 2
"""Of each kind of start."""
NEWCOMER_SHARE = 0.3
"""A new sink starts with this share of the mean strength."""
CLEARANCE = 0.04
"""New sinks start at least this far inside the sheet, in sheet spans."""
SPLIT_OFFSET = 0.08
"""In sheet spans."""


class NoRoom(RuntimeError):
    """Not even one sink can be fitted."""


class SinkSearch:
    """Also settles the noise level, and β unless it is given."""

    def __init__(self, model: SinkModel, beta: float | None, comm: MPI.Comm) -> None:
        self._comm = comm
        self.model, self._case, self._modes = model, model.case, model.modes
        self._observation = observation = model.observation
        self._readings = observation.measured
        self._mesh, sheet = self._modes.triangulation, self._case.sheet
        room = sheet.clearance(self._mesh.points)
        self._places = np.flatnonzero(room > min(CLEARANCE * sheet.span, room.max() / 2))
        self._nothing = Sinks(np.empty((0, 2)), np.empty((0, len(model.totals))))
        self.noise = observation.estimate_noise(self._readings, observation.typical)
        self._weigh(self._nothing)
        self.beta = self._beta_from_data() if beta is None else beta
        self._indicator = SecondOrderIndicator(self._modes, self.beta)

    def growing(self, at_least: int) -> Iterator[SinkFit]:
        """The best fit with one sink, two, and so on, until more have stopped helping."""
        fit = self._best([*self._at_minima(self._nothing), *self._spread(1)])
        if fit is None:
            raise NoRoom("the sheet is too narrow to hold a contact")
        self._weigh(fit.sinks)
        fit, evidence = self._best([fit.sinks]), []
        while fit is not None:
            yield fit
            evidence.append(fit.log_evidence)
            count = len(evidence)
            past_the_peak = count >= max(int(np.argmax(evidence)) + 1 + PATIENCE, at_least)
            parameters = (count + 1) * (2 + len(self.model.totals))
            if (
                past_the_peak
                or count >= max(MOST_SINKS, at_least)
                or parameters >= len(self._readings)
            ):
                return
            fit = self._best(
                [
                    *self._at_minima(fit.sinks),
                    self._by_score(fit),
                    *self._splits(fit),
                    *self._spread(count + 1),
                ]
            )

    def indicator(self, explaining: Sinks, in_place: Sinks) -> Floats:
        """At the vertices, with the sinks `in_place`. `explaining` fills in f between probes."""
        signs = np.where(self.model.totals < 0, -1, 1)
        return self._indicator(
            signs * self.model.net_loads(in_place), signs * self._measured(explaining)
        )

    def _best(self, starts: list[Sinks]) -> SinkFit | None:
        def fitted(start: Sinks) -> tuple[float, Floats] | None:
            fit = self.model.fit(start, self.noise)
            return (fit.log_evidence, fit.vector) if fit else None

        fits = zip(dealt(self._comm, fitted, starts), starts, strict=True)
        if not (found := [(*fit, len(start)) for fit, start in fits if fit]):
            return None
        _, vector, count = max(found, key=lambda fit: fit[0])
        return SinkFit(self.model, self.noise, count, vector)

    def _at_minima(self, sinks: Sinks) -> list[Sinks]:
        values = self.indicator(sinks, sinks)
        minima = find_minima(self._mesh.cells, values).vertices
        inside = minima[np.isin(minima, self._places)][:TRIES]
        vertices = inside if len(inside) else [self._places[values[self._places].argmin()]]
        return [self._with(sinks, vertex) for vertex in vertices]

    def _by_score(self, fit: SinkFit) -> Sinks:
        """The indicator holds the other sinks still. This score lets them make room."""
        others = self._modes.sample(fit.sinks.positions).values.mean(axis=0)
        loads = self._modes.on_vertices[self._places] - others
        responses = self.model.responses(loads, self.model.totals[None, :], self.noise)
        return self._with(
            fit.sinks, self._places[ScoreTest(fit.working_posterior, responses).scores.argmax()]
        )

    def _with(self, sinks: Sinks, vertex: int) -> Sinks:
        share = NEWCOMER_SHARE / len(sinks) if len(sinks) else 1.0
        strengths = np.vstack([(1 - share) * sinks.strengths, share * self.model.totals])
        return Sinks(np.vstack([sinks.positions, self._mesh.points[vertex]]), strengths)

    def _splits(self, fit: SinkFit) -> list[Sinks]:
        """The sinks that gain most by it, each halved along its best direction."""
        sinks, angles = fit.sinks, np.linspace(0, np.pi, 6, endpoint=False)
        offsets = (
            SPLIT_OFFSET * self._case.sheet.span * np.column_stack([np.cos(angles), np.sin(angles)])
        )
        splits = []
        for k, (position, strength) in enumerate(
            zip(sinks.positions, sinks.strengths, strict=True)
        ):
            ahead, behind, here = (
                self._modes.sample(position + s * offsets).values for s in (1, -1, 0)
            )
            responses = self.model.responses(
                ahead + behind - 2 * here, strength[None, :], self.noise
            )
            scores = ScoreTest(fit.working_posterior, responses).scores
            offset = offsets[scores.argmax()]
            positions = np.vstack(
                [np.delete(sinks.positions, k, 0), position + offset, position - offset]
            )
            strengths = np.vstack([np.delete(sinks.strengths, k, 0), strength / 2, strength / 2])
            splits.append((scores.max(), Sinks(positions, strengths)))
        return [split for _, split in sorted(splits, key=lambda pair: -pair[0])[:TRIES]]

    def _spread(self, count: int) -> Iterator[Sinks]:
        """Equal sinks all over the sheet: starts that owe nothing to the fit with one fewer."""
        points = self._mesh.points[self._places]
        for seed in range(TRIES):
            centres, _ = kmeans2(points, count, iter=2, minit="++", seed=seed)
            nearest = np.linalg.norm(points[:, None] - centres, axis=2).argmin(axis=0)
            yield Sinks(points[nearest], np.tile(self.model.totals / count, (count, 1)))

    def _measured(self, sinks: Sinks) -> Floats:
        """f on the whole edge: the sinks' potential, plus their misfit joined up between probes."""
        amplitudes = self.model.potentials(sinks, self.noise)
        misfits = self._observation.split(self._readings - self.model.probe(amplitudes))
        for k, (measurement, misfit) in enumerate(
            zip(self._case.measurements, misfits, strict=True)
        ):
            profile = EdgeProfile.through(self._case.sheet, measurement.arc, misfit)
            amplitudes[:, k] += self._modes.on_edge.T @ self._modes.edge.load(profile)
        return amplitudes

    def _weigh(self, sinks: Sinks) -> None:
        fitted = self.model.probe(self.model.potentials(sinks, self.noise))
        self.noise = self._observation.estimate_noise(
            fitted, SINK_ERROR * self._observation.typical
        )

    def _beta_from_data(self) -> float:
        signal = self._measured(self._nothing) - self.model.potentials(self._nothing, self.noise)
        deviations = self._observation.split(self.noise.deviation)
        noise = np.sqrt([np.mean(d**2) * self._case.sheet.perimeter / len(d) for d in deviations])
        resolved = max(map(len, deviations)) // 2
        return choose_beta(self._modes, signal[:resolved], noise)


def sink_search(
    case: Case, beta: float | None, comm: MPI.Comm, options: SolverOptions | None
) -> SinkSearch:
    """The search on a scaled case with potentials along the edge, on a mesh of its own."""
    case = replace(case, measurements=tuple(map(_thinned, case.measurements)))
    size, currents = SEARCH_CELL * case.sheet.span, [m.current for m in case.measurements]
    made = on_root(comm, lambda: fitted_triangulation(case.sheet, (), size, currents))
    modes = HarmonicModes(case.sheet, SheetMesh(made, mesh_comm(comm, len(made.points))), options)
    return SinkSearch(SinkModel(observe(case), modes), beta, comm)


def _thinned(measurement: Measurement) -> Measurement:
    kept = slice(None, None, int(np.ceil(len(measurement.arc) / MOST_PROBES)))
    return replace(
        measurement, arc=measurement.arc[kept], potentials=measurement.potentials[kept], lines=None
    )
