"""Every number that the descent has computed, saved so that an interrupted run can go on."""

from collections.abc import Callable
from zlib import crc32

import numpy as np
from mpi4py import MPI

from ccbm_fd.common.arrays import Floats
from ccbm_fd.geometry.outline import PLACEMENT, Outline, Outlines
from ccbm_fd.geometry.outline_models import DISC, FREE_FORM
from ccbm_fd.io.checkpoint import Checkpoint

SAME_QUESTION = 1e-9
"""Another machine's BLAS rounds the optimiser's steps differently, but by less than this."""


class Replay:
    """The search is deterministic, so a resumed one asks the same questions in the same order.

    From the first that differs, as it may in another release, the answers are computed again.
    """

    def __init__(self, checkpoint: Checkpoint, resume: bool, comm: MPI.Comm) -> None:
        self._checkpoint, self._comm = checkpoint, comm
        saved = (checkpoint.load() if resume else None) or {}
        self._entries = np.split(saved["numbers"], saved["ends"])[:-1] if saved else []
        """Questions and answers in turn."""
        self._start = saved["start"] if "start" in saved else _last_layout(self._entries)
        self._asked = 0
        self.replaying = False
        """Whether the last answer came from the file."""

    @property
    def start(self) -> Outlines:
        """The outlines at which a run of version 0.1 had arrived, if this one goes on from that."""
        rest, outlines = self._start, []
        while len(rest):
            size = PLACEMENT + len(FREE_FORM.prior.mean)
            # After a disc comes the next log radius, which is lower than any term of a form.
            round_ = len(rest) < size or rest[2 * PLACEMENT - 1] < -1
            own, rest = np.split(rest, [PLACEMENT if round_ else size])
            outlines.append(Outline(DISC if round_ else FREE_FORM, own))
        return tuple(outlines)

    def answer(self, topic: str, vector: Floats, compute: Callable[[], Floats]) -> Floats:
        """The same on every rank, so that all take the same turns."""
        entries, first = self._entries, self._asked
        question = np.append(crc32(topic.encode()), vector)
        self.replaying = (
            first < len(entries)
            and entries[first].shape == question.shape
            and np.allclose(entries[first], question, rtol=0, atol=SAME_QUESTION)
        )
        if not self.replaying:
            entries[first:] = question, self._comm.bcast(compute())
            if self._checkpoint.path:
                numbers, ends = np.concatenate(entries), np.cumsum(list(map(len, entries)))
                self._checkpoint.save({"numbers": numbers, "ends": ends, "start": self._start})
        self._asked += 2
        return entries[first + 1]


def _last_layout(entries: list[Floats]) -> Floats:
    """Version 0.1 answered a layout with J, two more numbers, and the gradient."""
    pairs = zip(entries[::2], entries[1::2], strict=True)
    return [np.empty(0), *(asked for asked, answer in pairs if len(answer) == len(asked) + 3)][-1]
