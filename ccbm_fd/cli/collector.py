"""Keeps Python's garbage collector off the half a million lasting objects that imports make.

Searching them, time after time and again at the exit, takes over two seconds. These settings hold
for the whole process, so the command may make them and the library may not.
"""

import atexit
import gc
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ccbm_fd.common.progress import Callback, Step

USUAL_THRESHOLD = gc.get_threshold()[0]
IMPORTING_THRESHOLD = 100_000


def hold_back() -> None:
    """Collect seldom, until `resume` is called."""
    gc.set_threshold(IMPORTING_THRESHOLD)
    atexit.register(gc.freeze)


def resume() -> None:
    """The imports are over. From now on, collect what is new as usual."""
    if gc.get_threshold()[0] == IMPORTING_THRESHOLD:
        gc.freeze()
        gc.set_threshold(USUAL_THRESHOLD)


def resuming(callback: "Callback") -> "Callback":
    """By a job's first step its imports are over."""

    def resume_and_call(step: "Step") -> None:
        resume()
        callback(step)

    return resume_and_call
