"""The numbers that a user wants of a fit, by name and in the case's units; and their posterior."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.normal import Z95
from ccbm_fd.data.findings import Contact, Estimate
from ccbm_fd.data.joint_posterior import JointPosterior
from ccbm_fd.geometry import polygons
from ccbm_fd.inference import terms
from ccbm_fd.inference.estimates import DIFFERENCE_STEP, Estimates
from ccbm_fd.inference.parameters import Parameters

POSITIVE = ("area", "mu0", "sheet_resistance", "contact_resistivity")


def quantities(estimates: Estimates, order: Sequence[int] | None = None) -> dict[str, Estimate]:
    """The place and the area of each contact, in this `order`; the material; and the errors."""
    return _quantities(estimates, order, _figures(estimates))


def _figures(estimates: Estimates) -> list[tuple[float, ...]]:
    """The centroid and the area of each inclusion."""
    outlines = map(estimates.scaling.to_physical, estimates.parameters.polygons)
    return [(*polygons.centroid(each), polygons.signed_area(each)) for each in outlines]


def _quantities(
    estimates: Estimates, order: Sequence[int] | None, figures: list[tuple[float, ...]]
) -> dict[str, Estimate]:
    parameters = estimates.parameters
    named: dict[str, Estimate | None] = {}
    for number, k in enumerate(range(parameters.contact_count) if order is None else order, 1):
        for name, value in zip(("x", "y", "area"), figures[k], strict=True):
            named[f"{name}_{number}"] = Estimate(float(value))
        if terms.SCATTER in parameters:
            named[f"contact_resistivity_{number}"] = estimates.contact_resistivity(k)
    named["mu0"], named["sheet_resistance"] = estimates.mu0, estimates.sheet_resistance
    named["contact_resistivity"] = estimates.contact_resistivity()
    return {name: each for name, each in (estimates.systematic_errors | named).items() if each}


def joint_posterior(estimates: Estimates, contacts: Sequence[Contact] = ()) -> JointPosterior:
    """With the reported intervals, and the correlations of the linearised fit.

    Scaled `contacts` bring their own intervals, and are numbered by falling area. Where an interval
    is wider than the fit's, the rest follows the errors that were dismissed, or else stands alone.
    """
    assert estimates.margins is not None
    order = sorted(range(len(contacts)), key=lambda k: -contacts[k].area) or None
    named = quantities(estimates, order)
    names = tuple(sorted(named, key=lambda name: not name.startswith(("x_", "y_", "area_"))))
    fitted = _slopes(estimates, estimates.parameters, order, names) @ estimates.margins
    margins, dismissed = np.linalg.norm(fitted, axis=1), np.zeros((len(names), 0))
    if (wide := estimates.marginalised) is not None:
        dismissed = _slopes(estimates, wide.parameters, order, names) @ wide.departures.T
    for number, k in enumerate(order or (), 1):
        named |= _reported(contacts[k], number, estimates)
    limits = np.array([_limits(named[n], margin) for n, margin in zip(names, margins, strict=True)])
    widths = np.where(limits[:, 0] < limits[:, 2], np.ptp(np.nan_to_num(limits), axis=1) / 2, 0.0)
    rest = np.sqrt(np.maximum(widths**2 - margins**2, 0))
    factor = _unit_rows(np.hstack([fitted, rest[:, None] * _unit_rows(dismissed)]))
    alone = ~dismissed.any(axis=1) & (rest > 0)
    factor[alone] *= (margins[alone] / widths[alone])[:, None]
    correlation = factor @ factor.T
    np.fill_diagonal(correlation, 1.0)
    positive = np.array([name.startswith(POSITIVE) for name in names]) & (limits[:, 0] > 0)
    return JointPosterior(names, limits, positive, correlation)


def _slopes(
    estimates: Estimates, at: Parameters, order: Sequence[int] | None, names: Sequence[str]
) -> Floats:
    """A row for each of the named quantities, and a column for each free parameter."""
    figures, moving = _figures(replace(estimates, parameters=at)), np.ones(len(at.vector), bool)
    for term in at.free:
        moving[at.rows_of(term)] = term.moves_outlines

    def values(vector: Floats) -> Floats:
        plain = replace(estimates, parameters=at.moved_to(vector), margins=None, marginalised=None)
        moved = (vector != at.vector)[moving].any()
        named = _quantities(plain, order, _figures(plain) if moved else figures)
        return np.nan_to_num([named[name].value if name in named else 0.0 for name in names])

    start, steps = values(at.vector), DIFFERENCE_STEP * at.scales
    changes = np.reshape(
        [values(at.vector + step) - start for step in np.diag(steps)], (-1, len(names))
    )
    changes[np.abs(changes) < 1e-13 * np.abs(start)] = 0.0  # rounding is no dependence
    return changes.T / steps


def _reported(contact: Contact, number: int, estimates: Estimates) -> dict[str, Estimate]:
    assert contact.centroid_covariance is not None
    assert contact.area_interval is not None
    length, centroid = estimates.scaling.length, estimates.scaling.to_physical(contact.centroid)
    margins = Z95 * length * np.sqrt(np.diag(contact.centroid_covariance))
    low, high = length**2 * np.array(contact.area_interval)
    return {f"area_{number}": Estimate(length**2 * contact.area, (low, high))} | {
        f"{axis}_{number}": Estimate(value, (value - margin, value + margin))
        for axis, value, margin in zip("xy", centroid, margins, strict=True)
    }


def _limits(estimate: Estimate, margin: float) -> tuple[float, float, float]:
    low, high = estimate.interval or (estimate.value - margin, estimate.value + margin)
    return low, estimate.value, high


def _unit_rows(matrix: Floats) -> Floats:
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True).clip(np.finfo(float).tiny)
