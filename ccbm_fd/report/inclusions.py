"""The tables of the contacts and the defects that a search has found."""

from collections import Counter
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.normal import Z95
from ccbm_fd.data.findings import (
    UNEXPLAINED,
    Contact,
    Defect,
    Estimate,
    Findings,
    Inclusion,
    ReconstructionFindings,
)
from ccbm_fd.data.resistivity_findings import ResistivityFindings
from ccbm_fd.report.notation import (
    counted,
    labelled,
    probability,
    rounded,
    squared,
    with_interval,
    with_margin,
    with_unit,
)
from ccbm_fd.report.tables import Table

Found: TypeAlias = ReconstructionFindings | ResistivityFindings

PLACE_DOUBT = 1e-3
"""A place with no interval is rounded as if it were known to this share of the sheet's size."""


def defect_labels(defects: Sequence[Defect]) -> list[str]:
    """Letters, as the contacts have the numbers."""
    return [chr(ord("A") + k) for k in range(len(defects))]


def defect_counts(defects: Sequence[Defect]) -> list[str]:
    """As in "2 voids"."""
    return [counted(n, kind) for kind, n in Counter(defect.kind for defect in defects).items()]


def contact_table(found: Found, contacts: Sequence[Contact]) -> Table:
    header = ["", "shape", *_headings(found)]
    rows = [
        [str(number), _model(found, contact), *_place_and_area(found, contact)]
        for number, contact in enumerate(contacts, 1)
    ]
    resistivities = [contact.contact_resistivity for contact in contacts]
    if len(set(resistivities)) > 1:
        header.append("contact resistivity")
        for row, own in zip(rows, resistivities, strict=True):
            row.append(with_interval(own) if own else "")
    return Table(_title("Contacts", contacts), rows, header)


def defect_table(found: Found, defects: Sequence[Defect]) -> Table:
    rows = [
        [
            label,
            _with_chance(found, defect.kind, defect.probability),
            *_place_and_area(found, defect),
        ]
        for label, defect in zip(defect_labels(defects), defects, strict=True)
    ]
    return Table(_title("Defects", defects), rows, ["", "kind", *_headings(found)])


def dimension_table(contacts: Sequence[Contact], defects: Sequence[Defect]) -> Table:
    labels = [*map(str, range(1, len(contacts) + 1)), *defect_labels(defects)]
    rows = [
        ["" if line else label, name, with_interval(estimate)]
        for label, inclusion in zip(labels, [*contacts, *defects], strict=True)
        for line, (name, estimate) in enumerate(inclusion.parameters.items())
    ]
    return Table("Their dimensions", rows)


def place(found: Findings, point: Floats) -> str:
    return with_unit(f"({', '.join(_coordinates(found, point))})", found.units.length)


def _title(name: str, inclusions: Sequence[Inclusion]) -> str:
    return name + ", with 95% intervals" * any(each.area_interval for each in inclusions)


def _headings(found: Findings) -> list[str]:
    length = found.units.length
    return [labelled("x", length), labelled("y", length), labelled("area", squared(length))]


def _model(found: Found, contact: Contact) -> str:
    return _with_chance(found, contact.model, contact.model_probabilities.get(contact.model))


def _with_chance(found: Found, name: str, chance: float | None) -> str:
    """A model that does not explain the data gives no probabilities worth showing."""
    unexplained = found.fit.grade == UNEXPLAINED
    return name if chance is None or unexplained else f"{name} ({probability(chance, 0)})"


def _place_and_area(found: Findings, inclusion: Inclusion) -> list[str]:
    if inclusion.centroid_covariance is None:
        where = _coordinates(found, inclusion.centroid)
    else:
        margins = Z95 * np.sqrt(np.diag(inclusion.centroid_covariance))
        where = list(map(with_margin, inclusion.centroid, margins))
    return [*where, with_interval(Estimate(inclusion.area, inclusion.area_interval))]


def _coordinates(found: Findings, point: Floats) -> list[str]:
    size = np.ptp(found.sheet[0], axis=0).max()
    return [rounded(coordinate, PLACE_DOUBT * size) for coordinate in point]
