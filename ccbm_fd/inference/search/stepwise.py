"""A stepwise search over models of any dimension. It knows nothing of sheets or meshes."""

from collections.abc import Callable, Iterable, Sequence
from itertools import cycle
from typing import TypeVar

Fit = TypeVar("Fit")
Start = TypeVar("Start")

MOST_CHANGES = 40


def search(
    start: Fit,
    moves: Sequence[Callable[[Fit], Iterable[Start]]],
    fit: Callable[[list[Start], Fit], Iterable[Fit | None]],
    score: Callable[[Fit], float],
) -> tuple[Fit, list[Fit]]:
    """The best fit, and all that were made, from `start` on.

    A move proposes starts near the best fit so far. `fit` gets them and that fit, and improves them
    side by side; it gives None for one that fails. A move that raises the score is repeated. The
    search ends once every move has failed on the same fit.
    """
    best, tried, turns, failures, changes = start, [start], cycle(moves), 0, 0
    move = next(turns, None)
    while move and failures < len(moves) and changes < MOST_CHANGES:
        starts = list(move(best))
        fits = [each for each in fit(starts, best) if each is not None] if starts else []
        tried += fits
        if (leader := max([best, *fits], key=score)) is best:
            move, failures = next(turns), failures + 1
        else:
            best, failures, changes = leader, 0, changes + 1
    return best, tried
