"""What a running job tells its caller."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from ccbm_fd.common.arrays import Points


@dataclass(frozen=True, eq=False)
class Step:
    """One finished step. Callbacks get it on every rank."""

    stage: str
    index: int
    """Steps or samples done in this stage."""
    total: int | None = None
    cost: float | None = None
    outlines: tuple[Points, ...] = ()


Callback: TypeAlias = Callable[[Step], None]


def ignore(step: Step) -> None:
    """The default callback."""
