"""The stated values that the data put outside their interval and their tolerance."""

from collections.abc import Iterator

import numpy as np

from ccbm_fd.data.findings import Estimate
from ccbm_fd.inference import terms, unknowns
from ccbm_fd.inference.estimates import Estimates
from ccbm_fd.inference.term import Term

CLEARLY = 1.5
"""A value is contradicted from this many times the half-width of the interval."""
IMPLAUSIBLE = 3.0
"""In standard deviations of a prior."""
OR_THE_BENCH = " An error of the bench that the data cannot rule out may be the cause instead."


def contradictions(found: Estimates) -> list[str]:
    """A warning for each, with both values."""
    warnings = []
    pairs = zip(_pairs(found.on_a_sound_bench), _pairs(found), strict=True)
    for (key, name, given, fitted), (*_, hedged) in pairs:
        tolerance = found.case.tolerances.get(key, 0.0)
        if given and fitted and hedged and _outside(given.value, fitted, tolerance):
            warnings.append(
                f"The data contradict the stated {name}, {given.value:.4g} {given.unit}".rstrip()
                + f": it was fitted as {fitted.value:.4g}."
                + ("" if _outside(given.value, hedged, tolerance) else OR_THE_BENCH)
            )
    return [*warnings, *_far_from_priors(found)]


def _far_from_priors(found: Estimates) -> Iterator[str]:
    """Such a value more often stands in for something that the model lacks."""
    for term, block in found.parameters.free.items():
        prior = block.prior
        if prior is None or not block.values.size or term is terms.SCATTER:
            continue
        distance = np.sqrt(np.mean(prior.residuals(block.values) ** 2))
        if distance > IMPLAUSIBLE and not _warned_of(found, term):
            yield (
                f"The fitted {term.description} lies {distance:.0f} standard deviations from "
                "what is usual. Check it: it may stand in for an error that the model lacks."
            )


def _warned_of(found: Estimates, term: Term) -> bool:
    """As a stated value that the data contradict."""
    case = found.case
    stated = {
        terms.SHEET_RESISTANCE: case.sheet_resistance,
        terms.LOG_LENGTH: case.mu0 or case.contact_resistivity,
    }
    return bool(stated.get(term))


def _pairs(found: Estimates) -> Iterator[tuple[str, str, Estimate | None, Estimate | None]]:
    """The key of the tolerance, the name, the stated value and the fitted one."""
    case, parameters = found.case, found.parameters
    stated = Estimates(case, found.scaling, unknowns.stated(found.scaling.apply(case)))
    if case.sheet_resistance is not None:
        yield (
            "sheet_resistance",
            "sheet resistance",
            stated.sheet_resistance,
            found.sheet_resistance,
        )
    if terms.LOG_LENGTH not in stated.parameters or not stated.parameters.length:
        return
    key, given = "contact_resistivity", stated.contact_resistivity()
    if given is None or not stated.parameters.holds_resistivity:
        yield key, "mu0", stated.mu0, found.mu0
    elif terms.SCATTER not in parameters or parameters.drawn:
        yield key, "contact resistivity", given, found.contact_resistivity()
    else:  # numbered as in the result, from the largest down
        by_size = np.argsort([-outline.radius for outline in parameters.contacts]).tolist()
        for number, k in enumerate(by_size, 1):
            yield (
                key,
                f"contact resistivity of contact {number}",
                given,
                found.contact_resistivity(k),
            )


def _outside(value: float, fitted: Estimate, tolerance: float) -> bool:
    if fitted.interval is None:
        return False
    low, high = np.log(fitted.interval)
    return bool(abs(np.log(value) - (low + high) / 2) > max(CLEARLY * (high - low) / 2, tolerance))
