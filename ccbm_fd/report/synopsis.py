"""The findings in words and tables, for both the terminal and the page."""

from collections import Counter

import numpy as np

from ccbm_fd.data.findings import (
    UNEXPLAINED,
    Estimate,
    Findings,
    Fit,
    Material,
    ReconstructionFindings,
)
from ccbm_fd.data.map_findings import MapFindings
from ccbm_fd.data.resistivity_findings import ResistivityFindings
from ccbm_fd.geometry.polygons import signed_area
from ccbm_fd.report import inclusions
from ccbm_fd.report.budget import budget_table
from ccbm_fd.report.notation import (
    as_stated,
    counted,
    in_percent,
    labelled,
    probability,
    significant,
    squared,
    with_interval,
    with_margin,
    with_prefix,
    with_unit,
)
from ccbm_fd.report.structure_synopsis import structure_synopsis
from ccbm_fd.report.tables import Row, Synopsis, Table, verdict
from ccbm_fd.report.wafer_synopsis import wafer_synopsis

MOST_FLOWS, MOST_STATUSES = 12, 25
"""More rows than these are left to the page."""
RIVAL = 0.01
"""Another count is named if it has this probability."""
NOISE_SOURCES = {"stated": "as stated", "repeats": "from the repeats", "data": "from the data"}


def synopsis(findings: Findings) -> Synopsis:
    match findings:
        case ReconstructionFindings():
            return _reconstruction(findings)
        case MapFindings():
            return _map(findings)
        case ResistivityFindings() if findings.dies:
            return wafer_synopsis(findings, findings.dies)
        case ResistivityFindings() if findings.structure:
            return structure_synopsis(findings, findings.structure)
        case ResistivityFindings():
            return _resistivity(findings)
    raise TypeError(f"{type(findings).__name__} has no synopsis")


def _reconstruction(found: ReconstructionFindings) -> Synopsis:
    numbered = list(enumerate(found.contacts, 1))
    checks = _fit_rows(found.fit)
    if sampling := found.sampling:
        checks.append(["standard error of the probabilities", f"{sampling.standard_error:.1%}"])
    if found.edge_profile_count is not None:
        checks.append(["count from the edge profile", str(found.edge_profile_count)])
    if (missed := found.missed_contact) is not None:
        place = inclusions.place(found, missed.position)
        checks.append(["test for a missed contact", f"p = {missed.p_value:.2g}, at {place}"])
    counts = [
        [str(count), f"{evidence:.1f}", probability(found.count_probabilities.get(count, 0))]
        for count, evidence in sorted(found.count_log_evidence.items())
    ]
    models = [
        [
            str(number),
            ", ".join(f"{m} {probability(p, 0)}" for m, p in c.model_probabilities.items()),
        ]
        for number, c in numbered
        if c.model_probabilities and found.fit.grade != UNEXPLAINED
    ]
    *rest, last = counted(len(numbered), "contact"), *inclusions.defect_counts(found.defects)
    method = "" if found.method == "auto" else f" by the {found.method} method"
    return Synopsis(
        "Contact reconstruction",
        _headline(found, f"Found {', '.join(rest)}{' and ' * bool(rest)}{last}{method}."),
        doubts=[
            *_count_doubts(found),
            verdict(found.fit.consistent, found.fit.grade),
            *found.assumptions,
        ],
        tables=[
            inclusions.contact_table(found, found.contacts),
            inclusions.defect_table(found, found.defects),
            inclusions.dimension_table(found.contacts, found.defects),
            Table("Sheet and bench", _material_rows(found)),
            budget_table(found.budget),
        ],
        checks=[Table("Fit", checks)],
        details=[
            Table("Evidence for each count", counts, ["contacts", "log evidence", "probability"]),
            Table("Probability of each outline model", models),
            _noise_table(found.fit),
            Table("Topological gradient at μ = 0", _gradient_rows(found)),
        ],
    )


def _headline(found: inclusions.Found, answer: str) -> str:
    """A run that has no model, or was told to stop early, is not expected to explain the data."""
    finished = found.fit.reduced_chi_square is not None and "until" not in found.inputs
    return f"UNEXPLAINED. {answer}" if finished and found.fit.grade == UNEXPLAINED else answer


def _count_doubts(found: ReconstructionFindings) -> list[str]:
    count, chances = len(found.contacts), found.count_probabilities
    if "count" in found.inputs:
        doubt = "The count was given, and not inferred."
    elif chances and found.fit.grade == UNEXPLAINED:
        return ["No count is sure, as the model does not hold."]
    elif count not in chances:
        doubt = "This run gives no probability of the count, and no intervals."
    else:
        doubt = f"The probability of this count is {probability(chances[count], 0)}"
        rivals = [
            f"{other} has {probability(chances[other], 0)}"
            for other in sorted(chances, key=lambda other: -chances[other])
            if other != count and chances[other] >= RIVAL
        ]
        doubt += f"; {', '.join(rivals)}. The intervals hold only for {count}." if rivals else "."
    others = "; ".join(
        f"{other.description} ({probability(other.probability, 0)})" for other in found.alternatives
    )
    return [doubt, f"Also credible: {others}."] if others else [doubt]


def _map(found: MapFindings) -> Synopsis:
    noise = "measured repeats" if found.noise is None else f"synthetic, noise {found.noise:g}"
    scope = "over all points at once" if found.family_wise else "at each point"
    lowest = int(found.mean.argmin())
    interval = Estimate(found.mean[lowest], (found.lower[lowest], found.upper[lowest]))
    place = inclusions.place(found, np.array([found.x[lowest], found.y[lowest]]))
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
    flags = f"flags {found.flagged_share:.1%} of {counted(len(found.x), 'scan point')}."
    places = f"Found {counted(len(found.places), 'place')}. The published test {flags}"
    return Synopsis(
        "Statistical map",
        places if found.places else f"The test {flags}",
        [
            _place_table(found),
            Table("Map", rows),
            Table("Noise sweep", sweep, ["noise", "flagged", "points in the red zone"]),
            Table("Test functions", projections),
        ],
        details=[Table("Topological gradient at μ = 0", _gradient_rows(found))],
    )


def _place_table(found: MapFindings) -> Table:
    sheet, rows = sum(map(signed_area, found.sheet)), []
    for number, place in enumerate(found.places, 1):
        zone = place.zone(found.alpha)
        centre = map(with_margin, place.centre, np.ptp(zone, axis=0) / 2)
        size = significant(100 * abs(signed_area(zone)) / sheet, 2)
        rows.append([str(number), *centre, f"{place.share:.0%}", f"{size}% of the sheet"])
    axes = (labelled(axis, found.units.length) for axis in "xy")
    zones = f"{100 * (1 - found.alpha):.12g}% zone"
    return Table("Places", rows, ["", *axes, "share of the current", zones])


def _resistivity(found: ResistivityFindings) -> Synopsis:
    estimates = {"μ0": found.mu0, "transfer length": found.transfer_length}
    if found.contact_resistivity is not None:
        estimates = {"contact resistivity": found.contact_resistivity} | estimates
    name, foremost = next(iter(estimates.items()))
    rows = _named_rows(estimates | found.geometry)
    rows += _material_rows(found, with_resistivity=False)
    statuses, all_statuses = _status_tables(found)
    area = squared(found.units.length)
    undrawn = [
        [inclusions.place(found, c.centroid), with_unit(significant(c.area, 2), area)]
        for c in found.undrawn
    ]
    flows = _flow_table(found)
    brief = len(flows.rows) <= MOST_FLOWS
    return Synopsis(
        "Contact resistivity",
        _headline(found, f"Estimated {name}: {with_interval(foremost)}{_faults(found)}"),
        doubts=[verdict(found.fit.consistent, found.fit.grade), *found.assumptions],
        tables=[
            Table("Estimates, with 95% intervals", rows),
            statuses,
            Table("Contacts that were not drawn", undrawn, ["centroid", "area"]),
            inclusions.defect_table(found, found.defects),
            inclusions.dimension_table((), found.defects),
            *[flows] * brief,
            budget_table(found.budget),
        ],
        listings=[*all_statuses, *[flows] * (not brief)],
        checks=[Table("Fit", _fit_rows(found.fit))],
        details=[_noise_table(found.fit)],
    )


def _status_tables(found: ResistivityFindings) -> tuple[Table, list[Table]]:
    """Of a large layout the summary lists only the faults, and leaves the whole to the page."""
    rows = [
        [
            str(number),
            c.status,
            with_interval(c.contact_resistivity) if c.contact_resistivity else "",
        ]
        for number, c in enumerate(found.contacts, 1)
        if c.status and len(found.contacts) > 1
    ]
    whole = Table("Contacts", rows, ["", "status", "contact resistivity"])
    faults = [row for row in rows if row[1] != "good"]
    if len(rows) <= MOST_STATUSES or faults == rows:
        return whole, []
    good = [f"the other {len(rows) - len(faults)}" if faults else "all", "good", "see the report"]
    return Table("Contacts", [*faults, good], whole.header), [
        Table("All contacts", rows, whole.header)
    ]


def _flow_table(found: ResistivityFindings) -> Table:
    contacts = found.contacts
    columns = {
        "share of the current": in_percent([each for c in contacts for each in c.shares]),
        "current": with_prefix([each for c in contacts for each in c.currents]),
        "resistance": with_prefix([each for c in contacts for each in c.resistances]),
    }
    columns = {name: column for name, column in columns.items() if column}
    labels = [
        [str(number), pattern.name]
        for number, contact in enumerate(contacts, 1)
        for pattern in found.fit.patterns[: len(contact.shares)]
    ]
    rows = [
        [*label, *map(with_interval, estimates)]
        for label, *estimates in zip(labels, *columns.values(), strict=True)
    ]
    return Table("Currents", rows, ["", "pattern", *columns])


def _faults(found: ResistivityFindings) -> str:
    counts = Counter(contact.status for contact in found.contacts)
    parts = [f"{counts[status]} {status}" for status in ("poor", "open") if counts[status]]
    parts += [f"{len(found.undrawn)} not drawn"] * bool(found.undrawn)
    parts += inclusions.defect_counts(found.defects)
    return f"; {', '.join(parts)}" if parts else ""


def _material_rows(found: Material, with_resistivity: bool = True) -> list[list[str]]:
    estimates = {
        "sheet_resistance": found.sheet_resistance,
        "contact_resistivity": found.contact_resistivity if with_resistivity else None,
    }
    known = {name: estimate for name, estimate in estimates.items() if estimate}
    return _named_rows(known | found.systematic_errors, found.as_stated)


def _named_rows(estimates: dict[str, Estimate], stated: tuple[str, ...] = ()) -> list[list[str]]:
    return [
        [name.replace("_", " "), (as_stated if name in stated else with_interval)(estimate)]
        for name, estimate in estimates.items()
    ]


def _fit_rows(fit: Fit) -> list[Row]:
    chi_square = fit.reduced_chi_square
    rows: list[Row] = [] if chi_square is None else [["reduced χ²", significant(chi_square, 3)]]
    return [*rows, ["stopped", fit.stop_reason]]


def _noise_table(fit: Fit) -> Table:
    rows = [
        [
            p.name,
            f"{significant(100 * p.noise, 2)}%",
            NOISE_SOURCES.get(p.noise_source, p.noise_source),
        ]
        for p in fit.patterns
    ]
    return Table("Noise of one reading", rows)


def _gradient_rows(found: ReconstructionFindings | MapFindings) -> list[Row]:
    if (gradient := found.topological_gradient) is None:
        return []
    minimum = f"{significant(gradient.minimum)} at {inclusions.place(found, gradient.position)}"
    return [["minimum", minimum], ["β", f"{gradient.beta:g}"]]
