"""The whole extraction, from a case to what `resistivity` reports of it."""

from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI

from ccbm_fd.common.progress import Callback, Step
from ccbm_fd.data.case import Case
from ccbm_fd.data.findings import UNEXPLAINED, Defect, Estimate
from ccbm_fd.data.scaling import Scaling
from ccbm_fd.fem.solver import SolverOptions
from ccbm_fd.inference import terms
from ccbm_fd.inference.budget import assumptions, budget
from ccbm_fd.inference.candidate import Candidate
from ccbm_fd.inference.contradictions import contradictions
from ccbm_fd.inference.estimates import Estimates
from ccbm_fd.inference.fitter import Fitter
from ccbm_fd.inference.gauss_newton import STEP_LIMIT
from ccbm_fd.inference.marginalised import marginalised_nuisances
from ccbm_fd.inference.parameters import SHORTEST_LENGTH
from ccbm_fd.inference.problem import InverseProblem
from ccbm_fd.inference.quantities import joint_posterior
from ccbm_fd.inference.resistivity.drains import drained_contacts
from ccbm_fd.inference.resistivity.fit import ROTATION_SPREAD, as_drawn, extract
from ccbm_fd.inference.resistivity.statuses import Statuses
from ccbm_fd.inference.screening import screened
from ccbm_fd.inference.sheet_fields import sheet_fields
from ccbm_fd.inference.sheet_image import sheet_image
from ccbm_fd.inference.uncertainty.assessment import with_intervals
from ccbm_fd.inference.uncertainty.intervals import plain_contact
from ccbm_fd.inference.uncertainty.mixture import mixtures
from ccbm_fd.inference.verdict import Progress, verdict_of
from ccbm_fd.observation import observe

COST = "relative misfit"
STEPS_PER_MESH = 12
LOOSE = 0.5
"""A margin of this share of the length spans a factor of 9 in the resistivity."""


def findings(
    case: Case,
    align: bool,
    fit_size: bool,
    resolution: int,
    comm: MPI.Comm,
    options: SolverOptions | None,
    callback: Callback,
) -> tuple[dict[str, Any], list[str]]:
    """The fields of `ResistivityFindings`, and the warnings."""
    scaling = Scaling.of(case)
    (scaled, dead), history = screened(scaling.apply(case), comm, options), []
    observation, span = observe(scaled), scaled.sheet.span

    def report(step: Step) -> None:
        history.append(step.cost)
        scaling.reporting_to(callback)(step)

    start, nuisances = as_drawn(observation, align, fit_size)
    coarse = InverseProblem.of(observation, span / (resolution // 2), comm, options)
    fitter = Fitter(
        STEPS_PER_MESH,
        callback=report,
        stage="resistivity",
        cost=_misfit,
    )
    extraction = extract(fitter, coarse, start, nuisances, span / resolution)
    best, own = extraction.fit, extraction.own

    def estimates_of(fit: Candidate) -> Estimates:
        marginalised = marginalised_nuisances(fit, extraction.nuisances)
        return Estimates.of(case, scaling, fit, extraction.error, marginalised)

    estimates = estimates_of(best)
    contacts, doubts = drained_contacts(extraction, estimates), []
    if own is not None:
        each = estimates
        if own is not best:
            each = estimates_of(own)
        statuses = Statuses(own.parameters, each.all_margins(own))
        estimates, doubts = replace(estimates, typical=statuses.sound), statuses.warnings
        contacts = tuple(
            replace(
                contact,
                status=status,
                contact_resistivity=_bounded(each.contact_resistivity(k), status),
            )
            for k, (contact, status) in enumerate(zip(contacts, statuses.labels, strict=True))
        )
    elif len(contacts) == 1:
        contacts = (replace(contacts[0], status="good"),)
    progress = Progress(COST, np.array(history or [_misfit(best)]), best.stop_reason)
    fit, faults = verdict_of(best, best.problem.noise, progress)
    unexplained = fit.grade == UNEXPLAINED
    undrawn = [
        plain_contact(scaling.to_physical(o.polygon), o.model.name)
        for o in best.parameters.contacts
    ]
    defects: tuple[Defect, ...] = ()
    if (search := extraction.undrawn) and best.parameters.defects:
        defects = with_intervals(best.outlines, mixtures(search), search)[1]
    fields = {
        "mu0": estimates.mu0,
        "transfer_length": estimates.transfer_length,
        **estimates.material,
        "assumptions": (*estimates.assumptions, *assumptions(best, estimates)),
        "budget": budget(best, estimates),
        "sheet_image": scaling.physical_image(sheet_image(best) if unexplained else None),
        "sheet_fields": sheet_fields(best.problem, best.parameters, best.plan, scaling),
        "joint_posterior": joint_posterior(estimates),
        "contacts": contacts,
        "fit": scaling.physical_fit(fit),
        "geometry": _geometry(estimates),
        "drawn": case.outlines,
        "undrawn": tuple(undrawn),
        "defects": scaling.physical_defects(defects, case.units.length),
    }
    return fields, [
        *dead,
        *_warnings(best, estimates, not unexplained),
        *faults,
        *contradictions(estimates),
        *doubts,
    ]


def _bounded(resistivity: Estimate | None, status: str) -> Estimate | None:
    """An open contact's conductance cannot be told from zero if its margin exceeds it."""
    if status != "open" or resistivity is None or resistivity.interval is None:
        return resistivity
    margin = np.log(resistivity.interval[1] / resistivity.value)
    if margin < 1:
        return resistivity
    return Estimate(np.inf, (float(resistivity.value / (1 + margin)), np.inf), resistivity.unit)


def _misfit(fit: Candidate) -> float:
    measured = fit.problem.observation.measured
    return float(np.linalg.norm(fit.fitted - measured) / np.linalg.norm(measured))


def _geometry(estimates: Estimates) -> dict[str, Estimate]:
    found, length = {}, (estimates.scaling.length, estimates.case.units.length)
    if terms.ALIGNMENT in estimates.parameters:
        found = {
            f"shift_{axis}": estimates.entry(terms.ALIGNMENT, k, *length)
            for k, axis in enumerate("xy")
        }
        # With a wider margin the prior holds the rotation, not the data.
        if estimates.margin(lambda p: p.values(terms.ALIGNMENT)[2]) < ROTATION_SPREAD:
            found["rotation"] = estimates.entry(terms.ALIGNMENT, 2, np.degrees(1.0), "°")
    if terms.BIAS in estimates.parameters:
        found["bias"] = estimates.entry(terms.BIAS, 0, *length)
    return found


def _warnings(best: Candidate, estimates: Estimates, consistent: bool) -> list[str]:
    warnings = []
    if not consistent:
        warnings.append(
            "No resistivity explains the data to within their noise, so the estimates may lie "
            "far outside their intervals. Check the outlines, the currents, the sheet "
            "resistance and the stated noise."
        )
    if best.stop_reason == STEP_LIMIT:
        warnings.append("The fit reached its step limit before it settled.")
    value, margin = estimates.length(best.parameters), estimates.margin(estimates.length)
    if value - margin < SHORTEST_LENGTH:
        warnings.append(
            "These data cannot tell the transfer length from zero, so only the upper limits of "
            "it and of the resistivity, and the lower limit of mu0, mean anything. Smaller "
            "contacts, or less noise, would resolve it."
        )
    elif margin > LOOSE * value:
        warnings.append("These data fix the resistivity only loosely: go by its interval.")
    return warnings
