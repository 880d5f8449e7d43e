"""The Monte Carlo loop, with its checkpoints."""

import time
from collections.abc import Sequence
from dataclasses import fields

import numpy as np
from firedrake import Ensemble
from mpi4py import MPI

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.errors import InputError
from ccbm_fd.common.progress import Callback, Step
from ccbm_fd.io.checkpoint import Checkpoint, State
from ccbm_fd.published.map.projector import Projector
from ccbm_fd.published.map.rounds import rounds
from ccbm_fd.published.map.samples import Samples
from ccbm_fd.published.map.statistics import Run
from ccbm_fd.published.map.tally import Tally

SAVE_INTERVAL = 1.0
"""Seconds of work that an interruption may lose, unless saving is slow."""
WORK_PER_SAVE = 50
"""A slow save is put off until it takes at most 2% of the time."""
ROUNDING = 1e-7
"""Two solvers, on any ranks, agree more closely than this on the same problem."""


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
    wholes = [
        Tally(**{field.name: saved[f"{k}.{field.name}"] for field in fields(Tally)})
        if saved
        else Tally.empty(source.count, projector.outputs, projector.probes)
        for k, source in enumerate(sources)
    ]
    members = ensemble.ensemble_comm
    tallies = [whole.part(members.rank, members.size) for whole in wholes]
    total = sum(source.count for source in sources)
    next_save = 0.0
    for source, tally in zip(sources, tallies, strict=True):
        for _ in rounds(projector, source, tally, members):
            now = time.monotonic()
            if checkpoint.path and ensemble.global_comm.bcast(now >= next_save):
                checkpoint.save(_state(_joined(tallies, members), unperturbed))
                next_save = now + max(SAVE_INTERVAL, WORK_PER_SAVE * (time.monotonic() - now))
            callback(Step("samples", sum(tally.count for tally in tallies), total))
    tallies = _joined(tallies, members)
    of_means = projector(np.column_stack([tally.data_sum / tally.count for tally in tallies]))
    return [
        Run(tally, source.noise, unperturbed, of_mean, projector.scanned)
        for source, tally, of_mean in zip(sources, tallies, of_means, strict=True)
    ]


def _same(saved: Floats, fresh: Floats) -> bool:
    floor = ROUNDING * np.abs(fresh).mean()
    return saved.shape == fresh.shape and np.allclose(saved, fresh, rtol=ROUNDING, atol=floor)


def _joined(tallies: Sequence[Tally], members: MPI.Comm) -> list[Tally]:
    return [Tally.joined(members.allgather(tally)) for tally in tallies]


def _state(tallies: Sequence[Tally], unperturbed: Floats) -> State:
    state = {f"{k}.{name}": array for k, t in enumerate(tallies) for name, array in vars(t).items()}
    return state | {"unperturbed": unperturbed}
