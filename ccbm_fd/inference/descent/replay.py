"""Every number that the descent has computed, saved so that an interrupted run can go on."""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from ccbm_fd.common.arrays import Floats
from ccbm_fd.io.checkpoint import Checkpoint

SAME_QUESTION = 1e-9
"""Another machine's BLAS rounds the optimiser's steps differently, but by less than this."""


class Replay:
    """The search is deterministic, so a resumed one asks the same questions in the same order.

    From the first that differs, as it may in another release, the answers are computed again.
    """

    def __init__(self, checkpoint: Checkpoint, resume: bool, comm: MPI.Comm) -> None:
        self._checkpoint, self._comm = checkpoint, comm
        saved = checkpoint.load() if resume else None
        self._entries = np.split(saved["numbers"], saved["ends"])[:-1] if saved else []
        """Questions and answers in turn."""
        self._asked = 0
        self.replaying = False
        """Whether the last answer came from the file."""

    def answer(self, question: Floats, compute: Callable[[], Floats]) -> Floats:
        """The same on every rank, so that all take the same turns."""
        entries, first = self._entries, self._asked
        self.replaying = (
            first < len(entries)
            and entries[first].shape == question.shape
            and np.allclose(entries[first], question, rtol=0, atol=SAME_QUESTION)
        )
        if not self.replaying:
            entries[first:] = question, self._comm.bcast(compute())
            if self._checkpoint.path:
                ends = np.cumsum([len(entry) for entry in entries])
                self._checkpoint.save({"numbers": np.concatenate(entries), "ends": ends})
        self._asked += 2
        return entries[first + 1]
