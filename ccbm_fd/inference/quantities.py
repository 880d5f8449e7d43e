"""The numbers that a user wants from a vector of parameters, by name and in the case's units."""

from ccbm_fd.data.case import Case
from ccbm_fd.data.findings import Estimate
from ccbm_fd.data.scaling import Scaling
from ccbm_fd.geometry import polygons
from ccbm_fd.inference.estimates import Estimates
from ccbm_fd.inference.parameters import Parameters


def quantities(case: Case, scaling: Scaling, parameters: Parameters) -> dict[str, float]:
    """The place and the area of each contact, the material, and the errors of the bench."""
    values: dict[str, float] = {}
    for number, polygon in enumerate(parameters.polygons[: len(parameters.mu)], 1):
        x, y = scaling.to_physical(polygons.centroid(polygon))
        area = polygons.signed_area(polygon) * scaling.length**2
        values |= {f"x_{number}": x, f"y_{number}": y, f"area_{number}": area}
    named = named_estimates(Estimates(case, scaling, parameters))
    return {name: float(value) for name, value in values.items()} | {
        name: estimate.value for name, estimate in named.items()
    }


def named_estimates(estimates: Estimates) -> dict[str, Estimate]:
    """All but the outlines."""
    material = {
        "mu0": estimates.mu0,
        "sheet_resistance": estimates.sheet_resistance,
        "contact_resistivity": estimates.contact_resistivity(),
    }
    return {name: each for name, each in material.items() if each} | estimates.systematic_errors
