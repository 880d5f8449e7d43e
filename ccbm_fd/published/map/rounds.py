"""Blocks of samples, dealt out to the members of an ensemble in rounds.

Cores are seldom equally fast, on a shared machine or in a mixed cluster. So a round lasts a set
time, and the blocks that a slow member has not reached are dealt again.
"""

import time
from collections.abc import Iterator
from itertools import islice

import numpy as np
from firedrake import Ensemble

from ccbm_fd.common.arrays import Floats
from ccbm_fd.published.map.projector import Projector
from ccbm_fd.published.map.samples import Samples
from ccbm_fd.published.map.tally import Tally

ROUND_SECONDS = 0.5
"""Members wait for each other at the end of a round, so it should hold many blocks."""
MOST_BLOCKS = 64
"""For one member in one round. This bounds the memory of those that wait to be tallied."""


def rounds(
    projector: Projector, source: Samples, tally: Tally, ensemble: Ensemble
) -> Iterator[None]:
    """Fill this member's `part` of the tally, and yield after each round.

    Blocks are tallied in the samples' order, so it does not matter which member projected them.
    """
    members = ensemble.ensemble_comm
    size = min(projector.block_size, -(-source.count // members.size))
    dealt = members.size * MOST_BLOCKS if members.size > 1 else 1
    waiting: dict[int, tuple[Floats, Floats]] = {}
    while tally.count < source.count:
        undone = (first for first in range(tally.count, source.count, size) if first not in waiting)
        parcels: list[dict[int, tuple[Floats, Floats]]] = [{} for _ in range(members.size)]
        for first in _within_a_round(islice(undone, members.rank, dealt, members.size), ensemble):
            data = source.block(range(first, min(first + size, source.count)))
            parts, data_sum = np.array_split(projector(data), members.size, 1), data.sum(axis=1)
            for parcel, part in zip(parcels, parts, strict=True):
                parcel[first] = part, data_sum
        for parcel in members.alltoall(parcels):
            waiting |= parcel
        while tally.count in waiting:
            tally.add(*waiting.pop(tally.count))
        yield


def _within_a_round(blocks: Iterator[int], ensemble: Ensemble) -> Iterator[int]:
    """Blocks until every member has worked its time or run out. One that began early goes on."""
    deadline, all_done = time.monotonic() + ROUND_SECONDS, None
    for block in blocks:
        yield block
        if all_done is None and ensemble.comm.bcast(time.monotonic() >= deadline):
            all_done = ensemble.ensemble_comm.Ibarrier()
        if all_done is not None and ensemble.comm.bcast(all_done.Test()):
            break
    (ensemble.ensemble_comm.Ibarrier() if all_done is None else all_done).Wait()
