"""A stepwise search over models of any dimension. It knows nothing of sheets or meshes."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Generic, TypeVar

Fit = TypeVar("Fit")
Start = TypeVar("Start")

MOST_CHANGES = 40


@dataclass(eq=False)
class Ledger(Generic[Fit]):
    """What a search has tried."""

    leaders: list[Fit]
    """The start, and then each fit that beat the one before it."""
    fits: list[Fit]
    """Those and all others, in the order in which they were made."""

    @property
    def best(self) -> Fit:
        return self.leaders[-1]


def search(
    start: Fit,
    moves: Sequence[Callable[[Fit], Iterable[Start]]],
    fit: Callable[[list[Start], Ledger[Fit]], Iterable[Fit | None]],
    score: Callable[[Fit], float],
) -> Ledger[Fit]:
    """Take the best fit of each move in turn, for as long as the score rises.

    A move proposes starts near the best fit so far, and `fit` improves them side by side; it gives
    None for one that fails. A move that succeeds is repeated. The search ends once every move has
    failed on the same fit.
    """
    ledger, turns, failures = Ledger([start], [start]), cycle(moves), 0
    move = next(turns, None)
    while move and failures < len(moves) and len(ledger.leaders) <= MOST_CHANGES:
        starts = list(move(ledger.best))
        fits = [each for each in fit(starts, ledger) if each is not None] if starts else []
        ledger.fits += fits
        if (best := max([ledger.best, *fits], key=score)) is ledger.best:
            move, failures = next(turns), failures + 1
        else:
            ledger.leaders.append(best)
            failures = 0
    return ledger
