"""What a method is told and what it returns, and the way back to the case's units."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from ccbm_fd.data.checkpoint import Checkpoint
from ccbm_fd.data.findings import (
    Contact,
    EdgeFit,
    Estimate,
    Fit,
    Indicator,
    MissedContactTest,
    ProbabilityMap,
    TopologicalGradient,
)
from ccbm_fd.data.progress import Callback
from ccbm_fd.data.scaling import Scaling
from ccbm_fd.functionals.functional import Functional

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

    from ccbm_fd.fem.solver import SolverOptions

PUBLISHED_BETA = 200.0


@dataclass(frozen=True, eq=False)
class Settings:
    """The arguments of `reconstruct`, checked."""

    locate_only: bool
    model: str | None
    count: int | None
    beta: float | None
    resolution: int | None
    functional: Functional | str | None
    steps: int | None
    checkpoint: Checkpoint
    resume: bool
    comm: "Comm"
    solver_options: "SolverOptions | None"
    callback: Callback


@dataclass(frozen=True, eq=False)
class Outcome:
    """The parts of a result, still dimensionless."""

    contacts: tuple[Contact, ...]
    fit: Fit
    topological_gradient: TopologicalGradient
    indicator: Indicator
    warnings: tuple[str, ...]
    beta: float
    edge_profile_count: int | None = None
    count_probabilities: dict[int, float] = field(default_factory=dict)
    count_log_evidence: dict[int, float] = field(default_factory=dict)
    missed_contact: MissedContactTest | None = None
    probability: ProbabilityMap | None = None


def in_case_units(
    outcome: Outcome, scaling: Scaling, length_unit: str, cost_unit: float
) -> dict[str, Any]:
    """The fields of a Reconstruction that `outcome` holds, with the largest contact first."""
    place = scaling.to_physical
    gradient, indicator = outcome.topological_gradient, outcome.indicator
    missed, grid = outcome.missed_contact, outcome.probability
    contacts = sorted(outcome.contacts, key=lambda contact: -contact.area)
    (x, y), length = scaling.origin, scaling.length
    return {
        "contacts": tuple(_contact(contact, scaling, length_unit) for contact in contacts),
        "fit": replace(
            outcome.fit, patterns=tuple(_edge_fit(p, scaling) for p in outcome.fit.patterns)
        ),
        "topological_gradient": replace(
            gradient, minimum=gradient.minimum * cost_unit, position=place(gradient.position)
        ),
        "indicator": replace(
            indicator, points=place(indicator.points), minima=place(indicator.minima)
        ),
        "beta": outcome.beta,
        "edge_profile_count": outcome.edge_profile_count,
        "count_probabilities": outcome.count_probabilities,
        "count_log_evidence": outcome.count_log_evidence,
        "missed_contact": missed and replace(missed, position=place(missed.position)),
        "probability": grid and replace(grid, x=x + length * grid.x, y=y + length * grid.y),
    }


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


def _edge_fit(fit: EdgeFit, scaling: Scaling) -> EdgeFit:
    return replace(
        fit,
        arc=fit.arc * scaling.length,
        points=scaling.to_physical(fit.points),
        measured=fit.measured * scaling.potential,
        fitted=None if fit.fitted is None else fit.fitted * scaling.potential,
    )
