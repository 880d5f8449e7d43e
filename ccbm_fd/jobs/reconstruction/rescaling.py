"""The way back from a dimensionless outcome to the case's units."""

from dataclasses import replace

from ccbm_fd.data.findings import Contact, Estimate, Outcome
from ccbm_fd.data.scaling import Scaling


def in_case_units(
    outcome: Outcome, scaling: Scaling, length_unit: str, cost_unit: float
) -> Outcome:
    """The largest contact comes first."""
    place = scaling.to_physical
    gradient, indicator = outcome.topological_gradient, outcome.indicator
    missed, grid = outcome.missed_contact, outcome.probability
    contacts = sorted(outcome.contacts, key=lambda contact: -contact.area)
    (x, y), length = scaling.origin, scaling.length
    return replace(
        outcome,
        contacts=tuple(_contact(contact, scaling, length_unit) for contact in contacts),
        alternatives=tuple(
            replace(a, contacts=tuple(_contact(c, scaling, length_unit) for c in a.contacts))
            for a in outcome.alternatives
        ),
        fit=scaling.physical_fit(outcome.fit),
        topological_gradient=gradient
        and replace(
            gradient, minimum=gradient.minimum * cost_unit, position=place(gradient.position)
        ),
        indicator=replace(
            indicator, points=place(indicator.points), minima=place(indicator.minima)
        ),
        missed_contact=missed and replace(missed, position=place(missed.position)),
        probability=grid and replace(grid, x=x + length * grid.x, y=y + length * grid.y),
    )


def _contact(contact: Contact, scaling: Scaling, length_unit: str) -> Contact:
    length, covariance, band = scaling.length, contact.centroid_covariance, contact.band
    parameters = {
        name: _estimate(estimate, *((1.0, "deg") if name == "angle" else (length, length_unit)))
        for name, estimate in contact.parameters.items()
    }
    return replace(
        contact,
        outline=scaling.to_physical(contact.outline),
        centroid=scaling.to_physical(contact.centroid),
        area=contact.area * length**2,
        parameters=parameters,
        centroid_covariance=None if covariance is None else covariance * length**2,
        area_interval=_interval(contact.area_interval, length**2),
        band=None if band is None else scaling.to_physical(band),
    )


def _estimate(estimate: Estimate, factor: float, unit: str) -> Estimate:
    return Estimate(estimate.value * factor, _interval(estimate.interval, factor), unit)


def _interval(limits: tuple[float, float] | None, factor: float) -> tuple[float, float] | None:
    return None if limits is None else (limits[0] * factor, limits[1] * factor)
