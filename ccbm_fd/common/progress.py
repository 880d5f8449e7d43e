"""What a running job tells its caller."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from ccbm_fd.common.arrays import Points


@dataclass(frozen=True, eq=False)
class Step:
    """One finished step of a job, as its `callback` gets it on every rank."""

    stage: str
    """What the job is doing, such as "samples" or "descent"."""
    index: int
    """Steps or samples done in this stage."""
    total: int | None = None
    """The steps or samples that the stage will take, if that is known."""
    cost: float | None = None
    """The value of what is being minimised, if the stage minimises something."""
    outlines: tuple[Points, ...] = ()
    """The contacts so far, in the case's unit, if the stage has any."""


Callback: TypeAlias = Callable[[Step], None]


def ignore(step: Step) -> None:
    """The default callback."""
