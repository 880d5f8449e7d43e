"""The contacts of a result, as columns."""

from collections.abc import Sequence
from math import nan

import numpy as np

from ccbm_fd.common.normal import Z95
from ccbm_fd.data.findings import Contact, Estimate
from ccbm_fd.data.resistivity_findings import DrainedContact

QUANTITIES = ("x", "y", "area", "contact_resistivity")


def contact_table(contacts: Sequence[Contact | DrainedContact]) -> dict[str, list[float]]:
    """Each quantity, and the ends of its interval."""
    rows, table = list(map(_estimates, contacts)), {}
    for k, name in enumerate(QUANTITIES):
        table[name] = [float(row[k].value) for row in rows]
        for end, suffix in enumerate(("low", "high")):
            table[f"{name}_{suffix}"] = [
                float((row[k].interval or (nan, nan))[end]) for row in rows
            ]
    return table


def _estimates(contact: Contact | DrainedContact) -> list[Estimate]:
    margins, area = np.full(2, nan), None
    if isinstance(contact, Contact) and contact.centroid_covariance is not None:
        margins, area = Z95 * np.sqrt(np.diag(contact.centroid_covariance)), contact.area_interval
    place = (Estimate(c, (c - m, c + m)) for c, m in zip(contact.centroid, margins, strict=True))
    return [*place, Estimate(contact.area, area), contact.contact_resistivity or Estimate(nan)]
