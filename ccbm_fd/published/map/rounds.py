"""Blocks of samples, dealt out evenly to the members of an ensemble."""

from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from ccbm_fd.common.arrays import Floats
from ccbm_fd.published.map.projector import Projector
from ccbm_fd.published.map.samples import Samples
from ccbm_fd.published.map.tally import Tally


def rounds(
    projector: Projector, source: Samples, tally: Tally, members: MPI.Comm
) -> Iterator[None]:
    """Fill this member's `part` of the tally, and yield after each round.

    In a round each member projects a run of consecutive blocks, and sends every other member its
    share of the outputs. Blocks are tallied in the samples' order, whoever projected them.
    """
    size = min(projector.block_size, -(-source.count // members.size))
    blocks = projector.blocks_per_round if members.size > 1 else 1
    while tally.count < source.count:
        starts = range(tally.count, source.count, size)[: blocks * members.size]
        parcels: list[list[tuple[Floats, Floats]]] = [[] for _ in range(members.size)]
        for start in np.array_split(starts, members.size)[members.rank]:
            data = source.block(range(start, min(start + size, source.count)))
            shares, data_sum = np.array_split(projector(data), members.size, 1), data.sum(axis=1)
            for parcel, share in zip(parcels, shares, strict=True):
                parcel.append((share, data_sum))
        for parcel in members.alltoall(parcels):
            for block in parcel:
                tally.add(*block)
        yield
