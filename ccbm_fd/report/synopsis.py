"""The findings in words and tables, for both the terminal and the page."""

from collections import Counter
from textwrap import wrap

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.data.findings import Contact, Estimate, Findings, Fit, Material, ReconstructionFindings
from ccbm_fd.data.map_findings import MapFindings
from ccbm_fd.data.resistivity_findings import ResistivityFindings
from ccbm_fd.report.notation import (
    counted,
    labelled,
    probability,
    rounded,
    squared,
    with_interval,
    with_margin,
)
from ccbm_fd.report.structure_synopsis import structure_synopsis
from ccbm_fd.report.tables import Row, Synopsis, Table

LINE = 96
MOST_FLOWS = 12
"""More rows than these are left to the page."""
Z95 = 1.959964
PLACE_DOUBT = 1e-3
"""A place with no interval is rounded as if it were known to this share of the sheet's size."""
NOISE_SOURCES = {"stated": "as stated", "repeats": "from the repeats", "data": "from the data"}


def synopsis(findings: Findings) -> Synopsis:
    match findings:
        case ReconstructionFindings():
            return _reconstruction(findings)
        case MapFindings():
            return _map(findings)
        case ResistivityFindings() if findings.structure:
            return structure_synopsis(findings, findings.structure)
        case ResistivityFindings():
            return _resistivity(findings)
    raise TypeError(f"{type(findings).__name__} has no synopsis")


def _reconstruction(found: ReconstructionFindings) -> Synopsis:
    length, numbered = found.units.length, list(enumerate(found.contacts, 1))
    header = ["", "model", labelled("x", length), labelled("y", length)]
    header.append(labelled("area", squared(length)))
    contacts = [[str(number), _model(c), *_place_and_area(found, c)] for number, c in numbered]
    parameters = [
        ["" if line else str(number), name, with_interval(estimate)]
        for number, contact in numbered
        for line, (name, estimate) in enumerate(contact.parameters.items())
    ]
    resistivities = [contact.contact_resistivity for contact in found.contacts]
    if len(set(resistivities)) > 1:
        header.append("contact resistivity")
        for row, own in zip(contacts, resistivities, strict=True):
            row.append(with_interval(own) if own else "")
    checks = _fit_rows(found.fit)
    if (chance := found.count_probabilities.get(len(contacts))) is not None:
        checks.append(["probability of this count", probability(chance)])
    if found.edge_profile_count is not None:
        checks.append(["count from the edge profile", str(found.edge_profile_count)])
    if (missed := found.missed_contact) is not None:
        place = _place(found, missed.position)
        checks.append(["test for a missed contact", f"p = {missed.p_value:.2g}, at {place}"])
    counts = [
        [str(count), f"{evidence:.1f}", probability(found.count_probabilities.get(count, 0))]
        for count, evidence in sorted(found.count_log_evidence.items())
    ]
    models = [
        [str(number), ", ".join(f"{name} {p:.0%}" for name, p in c.model_probabilities.items())]
        for number, c in numbered
        if c.model_probabilities
    ]
    sure = any(contact.area_interval for contact in found.contacts)
    return Synopsis(
        "Contact reconstruction",
        f"Found {counted(len(contacts), 'contact')} by the {found.method} method.",
        [
            Table("Contacts" + (", with 95% intervals" if sure else ""), contacts, header),
            Table("Their parameters", parameters),
            Table("Sheet and bench", _material_rows(found)),
            Table("Fit", checks),
            Table(
                "What this rests on",
                [[line] for text in found.assumptions for line in wrap(text, LINE)],
            ),
        ],
        [
            Table("Evidence for each count", counts, ["contacts", "log evidence", "probability"]),
            Table("Probability of each outline model", models),
            _noise_table(found.fit),
            Table("Topological gradient at μ = 0", _gradient_rows(found)),
        ],
    )


def _map(found: MapFindings) -> Synopsis:
    noise = "measured repeats" if found.noise is None else f"synthetic, noise {found.noise:g}"
    scope = "over all points at once" if found.family_wise else "at each point"
    lowest = int(found.mean.argmin())
    interval = Estimate(found.mean[lowest], (found.lower[lowest], found.upper[lowest]))
    place = _place(found, np.array([found.x[lowest], found.y[lowest]]))
    rows = [
        ["samples", f"{found.samples:,} ({noise})"],
        ["confidence", f"{100 * (1 - found.alpha):.12g}% {scope}"],
        ["lowest mean", f"{with_interval(interval)} at {place}"],
        ["red zone", counted(int(found.red_zone.sum()), "point")],
    ]
    if found.convergence is not None:
        rows.append(["convergence slope", f"{found.convergence.slope:.2f} (-0.5 in theory)"])
    sweep = [
        [f"{level.noise:g}", f"{level.flagged_share:.1%}", str(level.red_zone.sum())]
        for level in found.sweep
    ]
    projections = [[name, with_interval(value)] for name, value in found.projections.items()]
    return Synopsis(
        "Statistical map",
        f"The test flags {found.flagged_share:.1%} of {counted(len(found.x), 'scan point')}.",
        [
            Table("Map", rows),
            Table("Noise sweep", sweep, ["noise", "flagged", "points in the red zone"]),
            Table("Test functions", projections),
        ],
        [Table("Topological gradient at μ = 0", _gradient_rows(found))],
    )


def _resistivity(found: ResistivityFindings) -> Synopsis:
    estimates = {"μ0": found.mu0, "transfer length": found.transfer_length}
    if found.contact_resistivity is not None:
        estimates = {"contact resistivity": found.contact_resistivity} | estimates
    name, foremost = next(iter(estimates.items()))
    rows = [[label, with_interval(value)] for label, value in (estimates | found.geometry).items()]
    rows += _material_rows(found, with_resistivity=False)
    flows = [
        [str(number), pattern.name]
        + [with_interval(row[index]) for row in (c.shares, c.currents, c.resistances) if row]
        for number, c in enumerate(found.contacts, 1)
        for index, pattern in enumerate(found.fit.patterns[: len(c.shares)])
    ]
    header = ["", "pattern", "share of the current", "current", "resistance"]
    flow_table = Table("Currents", flows, header[: max(map(len, flows), default=0)])
    statuses = [
        [
            str(number),
            c.status,
            with_interval(c.contact_resistivity) if c.contact_resistivity else "",
        ]
        for number, c in enumerate(found.contacts, 1)
        if c.status and len(found.contacts) > 1
    ]
    area = squared(found.units.length)
    undrawn = [[_place(found, c.centroid), f"{c.area:.3g} {area}".strip()] for c in found.undrawn]
    brief = len(flows) <= MOST_FLOWS
    return Synopsis(
        "Contact resistivity",
        f"Estimated {name}: {with_interval(foremost)}{_faults(found)}",
        [
            Table("Estimates, with 95% intervals", rows),
            Table("Contacts", statuses, ["", "status", "contact resistivity"]),
            Table("Contacts that were not drawn", undrawn, ["centroid", "area"]),
            *[flow_table] * brief,
            Table("Fit", _fit_rows(found.fit)),
        ],
        [*[flow_table] * (not brief), _noise_table(found.fit)],
    )


def _faults(found: ResistivityFindings) -> str:
    counts = Counter(contact.status for contact in found.contacts)
    parts = [f"{counts[status]} {status}" for status in ("poor", "open") if counts[status]]
    parts += [f"{len(found.undrawn)} not drawn"] * bool(found.undrawn)
    return f"; {', '.join(parts)}" if parts else ""


def _material_rows(found: Material, with_resistivity: bool = True) -> list[list[str]]:
    estimates = {
        "sheet resistance": found.sheet_resistance,
        "contact resistivity": found.contact_resistivity if with_resistivity else None,
    }
    rows = [
        [
            name,
            with_interval(value)
            + (", as stated" if name.replace(" ", "_") in found.as_stated else ""),
        ]
        for name, value in estimates.items()
        if value
    ]
    errors = found.systematic_errors.items()
    return rows + [[name.replace("_", " "), with_interval(value)] for name, value in errors]


def _model(contact: Contact) -> str:
    chance = contact.model_probabilities.get(contact.model)
    return contact.model if chance is None else f"{contact.model} ({chance:.0%})"


def _place_and_area(findings: Findings, contact: Contact) -> list[str]:
    if contact.centroid_covariance is None:
        place = _coordinates(findings, contact.centroid)
    else:
        margins = Z95 * np.sqrt(np.diag(contact.centroid_covariance))
        place = list(map(with_margin, contact.centroid, margins))
    return [*place, with_interval(Estimate(contact.area, contact.area_interval))]


def _coordinates(findings: Findings, point: Floats) -> list[str]:
    size = np.ptp(findings.sheet[0], axis=0).max()
    return [rounded(coordinate, PLACE_DOUBT * size) for coordinate in point]


def _place(findings: Findings, point: Floats) -> str:
    return f"({', '.join(_coordinates(findings, point))}) {findings.units.length}".strip()


def _fit_rows(fit: Fit) -> list[Row]:
    verdict = "yes" if fit.consistent else "NO"
    if fit.reduced_chi_square is not None:
        verdict += f" (reduced χ² {fit.reduced_chi_square:.3g})"
    return [["explains the data", verdict], ["stopped", fit.stop_reason]]


def _noise_table(fit: Fit) -> Table:
    rows = [
        [p.name, f"{100 * p.noise:.3g}%", NOISE_SOURCES.get(p.noise_source, p.noise_source)]
        for p in fit.patterns
    ]
    return Table("Noise of one reading", rows)


def _gradient_rows(found: ReconstructionFindings | MapFindings) -> list[Row]:
    if (gradient := found.topological_gradient) is None:
        return []
    minimum = f"{gradient.minimum:.4g} at {_place(found, gradient.position)}"
    return [["minimum", minimum], ["β", f"{gradient.beta:g}"]]
