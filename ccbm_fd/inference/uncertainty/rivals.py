"""The credible layouts other than the reported one, and the warning that names them."""

from dataclasses import dataclass

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.data.findings import Alternative
from ccbm_fd.inference.candidate import Candidate
from ccbm_fd.inference.sampling.families import Anchors
from ccbm_fd.inference.sampling.posterior import Draws, LayoutPosterior, size
from ccbm_fd.inference.uncertainty.advice import REPEATS, repeats_needed, telling_current
from ccbm_fd.inference.uncertainty.intervals import plain_contact

CREDIBLE = 0.05
"""The probability from which another layout is named."""
DOUBTFUL = 0.1
"""That of all others together, from which a warning is given."""
MOST_ALTERNATIVES = 3
COMPARED = 100
"""Layouts of each side, for the advice."""


@dataclass(frozen=True, eq=False)
class Rivals:
    alternatives: tuple[Alternative, ...]
    warnings: tuple[str, ...]


def rivals_of(fit: Candidate, posterior: LayoutPosterior, doubts: Floats) -> Rivals:
    """`doubts` are the standard deviations of the places of the fit's contacts."""
    contacts = fit.parameters.contacts
    count, chances = len(contacts), posterior.count_probabilities
    centres = np.reshape([outline.centre for outline in contacts], (-1, 2))
    intervals = Anchors(centres, np.array([o.radius for o in contacts]) + 3 * doubts)

    same_count, elsewhere = posterior.with_count(count), posterior.elsewhere(count, intervals)
    share = size(elsewhere) / max(size(same_count), 1)
    rivals = [(chance, posterior.with_count(n)) for n, chance in chances.items() if n != count]
    rivals.append((share * chances.get(count, 0.0), elsewhere))
    doubt = 1 - (1 - share) * chances.get(count, 0.0)
    named = sorted(
        ((chance, groups[0]) for chance, groups in rivals if chance > CREDIBLE and groups),
        key=lambda rival: -rival[0],
    )[:MOST_ALTERNATIVES]
    alternatives = tuple(_alternative(chance, group, count) for chance, group in named)
    if doubt < DOUBTFUL:
        return Rivals(alternatives, ())

    topic = "layout" if chances.get(count, 0.0) > 1 - DOUBTFUL else "count"
    others = "; ".join(f"{a.description} ({a.probability:.0%})" for a in alternatives)
    warning = (
        f"The {topic} is uncertain: the reported layout of {count} has probability "
        f"{'under 1%' if doubt > 0.99 else f'{1 - doubt:.0%}'}, and the intervals hold only for it."
    )
    if named:
        warning += f" Also credible: {others}."
        if same_count:
            warning += " " + _advice(fit, posterior, same_count[0], named[0][1])
    return Rivals(alternatives, (warning,))


def _alternative(chance: float, group: Draws, reported: int) -> Alternative:
    description, outlines = group.example()
    if len(outlines) == reported:
        description += " in other places"
    elif " like " in description:
        description = f"{len(outlines)} contacts, such as {description}"
    return Alternative(chance, description, tuple(map(plain_contact, outlines)))


def _advice(fit: Candidate, posterior: LayoutPosterior, reported: Draws, rival: Draws) -> str:
    sides = reported.layouts[:COMPARED], rival.layouts[:COMPARED]
    frame = fit.problem.observation.case.frame
    points = telling_current(posterior.surrogate, fit, *sides) * frame.length + frame.origin
    digits = max(2 - int(np.floor(np.log10(frame.length))), 0)
    places = [f"({x:z.{digits}f}, {y:z.{digits}f})" for x, y in points]
    current = f"a current that enters the edge near {' and leaves near '.join(places)}"
    if repeats := repeats_needed(posterior.surrogate, *sides):
        return f"To settle it, take about {repeats} times as many repeats, or add {current}."
    return f"Even {REPEATS[-1]} times as many repeats may not settle it; add {current}."
