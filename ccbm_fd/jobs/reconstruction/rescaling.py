"""The way back from a dimensionless outcome to the case's units."""

from dataclasses import replace

from ccbm_fd.data.findings import Outcome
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
        contacts=tuple(scaling.physical_inclusion(contact, length_unit) for contact in contacts),
        defects=scaling.physical_defects(outcome.defects, length_unit),
        alternatives=tuple(
            replace(
                a, contacts=tuple(scaling.physical_inclusion(c, length_unit) for c in a.contacts)
            )
            for a in outcome.alternatives
        ),
        sheet_image=scaling.physical_image(outcome.sheet_image),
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
