"""The Monte Carlo loop, shared between the members of an ensemble."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import fields

import numpy as np
from firedrake import Ensemble
from mpi4py import MPI

from ccbm_fd.data.arrays import Floats
from ccbm_fd.data.case import Case
from ccbm_fd.data.checkpoint import Checkpoint
from ccbm_fd.data.errors import InputError
from ccbm_fd.data.mistakes import quoted
from ccbm_fd.data.options import Range
from ccbm_fd.data.progress import Callback, Step
from ccbm_fd.data.ranks import on_root
from ccbm_fd.data.scaling import Scaling
from ccbm_fd.fem.mesh import SheetMesh
from ccbm_fd.fem.meshing import uniform_triangulation
from ccbm_fd.uncertainty.map_projector import MOST_SERIAL_VERTICES, Projector
from ccbm_fd.uncertainty.map_samples import Samples
from ccbm_fd.uncertainty.map_statistics import Run
from ccbm_fd.uncertainty.map_tally import Tally

SAVE_INTERVAL = 1.0
"""Seconds of work that an interruption may lose, unless saving is slow."""
WORK_PER_SAVE = 50
"""A slow save is put off until it takes at most 2% of the time."""
ROUNDING = 1e-7
"""Two solvers, on any ranks, agree more closely than this on the same problem."""


def distribute(
    case: Case, resolution: int, comm: MPI.Comm | None, mesh_ranks: int | None
) -> tuple[Ensemble, SheetMesh]:
    """An ensemble in which each group of `mesh_ranks` ranks shares a mesh of the scaled sheet.

    Samples spread better than a mesh does, so by default a group is as small as the mesh allows.
    """
    comm = MPI.COMM_WORLD if comm is None else comm
    divisors = [ranks for ranks in range(1, comm.size + 1) if comm.size % ranks == 0]
    if mesh_ranks is not None and not (
        mesh_ranks in Range(1, comm.size, True) and mesh_ranks in divisors
    ):
        raise InputError(
            f"mesh_ranks must divide the {comm.size} ranks, unlike {quoted(mesh_ranks)}"
        )
    sheet = Scaling.of(case).apply(case).sheet
    triangulation = on_root(comm, lambda: uniform_triangulation(sheet, resolution))
    enough = (n for n in divisors if len(triangulation.points) <= n * MOST_SERIAL_VERTICES)
    ensemble = Ensemble(comm, mesh_ranks or next(enough, comm.size))
    return ensemble, SheetMesh(triangulation, ensemble.comm)


def sample(
    projector: Projector,
    readings: Floats,
    sources: Sequence[Samples],
    ensemble: Ensemble,
    checkpoint: Checkpoint,
    resume: bool,
    callback: Callback,
) -> list[Run]:
    """Run through the samples of each source. `readings` are the data without added noise."""
    (unperturbed,) = projector(readings[:, None])
    saved = checkpoint.load() if resume else None
    if saved and not _same(saved["unperturbed"], unperturbed):
        raise InputError(
            f"{checkpoint.path}: cannot resume: the checkpoint was made with other scan points, "
            "other test functions or another form of the functional"
        )
    tallies = [
        Tally(**{field.name: saved[f"{k}.{field.name}"] for field in fields(Tally)})
        if saved
        else Tally.empty(source.count, projector.outputs, projector.probes)
        for k, source in enumerate(sources)
    ]
    state = {f"{k}.{name}": array for k, t in enumerate(tallies) for name, array in vars(t).items()}
    state["unperturbed"] = unperturbed
    total = sum(source.count for source in sources)
    next_save = 0.0
    for source, tally in zip(sources, tallies, strict=True):
        for _ in _rounds(projector, source, tally, ensemble):
            now = time.monotonic()
            if ensemble.global_comm.bcast(now >= next_save):
                checkpoint.save(state)
                next_save = now + max(SAVE_INTERVAL, WORK_PER_SAVE * (time.monotonic() - now))
            callback(Step("samples", sum(tally.count for tally in tallies), total))
    of_means = projector(np.column_stack([tally.data_sum / tally.count for tally in tallies]))
    return [
        Run(tally, source.noise, unperturbed, of_mean, projector.scanned)
        for source, tally, of_mean in zip(sources, tallies, of_means, strict=True)
    ]


def _same(saved: Floats, fresh: Floats) -> bool:
    floor = ROUNDING * np.abs(fresh).mean()
    return saved.shape == fresh.shape and np.allclose(saved, fresh, rtol=ROUNDING, atol=floor)


def _rounds(
    projector: Projector, source: Samples, tally: Tally, ensemble: Ensemble
) -> Iterator[None]:
    """Fill the tally, a block from each member at a time.

    Every rank tallies all blocks in the samples' order, so nothing depends on the number of ranks.
    """
    members = ensemble.ensemble_comm
    while remaining := range(tally.count, source.count):
        size = min(projector.block_size, -(-len(remaining) // members.size))
        data = source.block(remaining[members.rank * size :][:size])
        for rows, data_sum in members.allgather((projector(data), data.sum(axis=1))):
            tally.add(rows, data_sum)
        yield
