"""One die of a wafer, with the findings that a single test structure has."""

import math
from dataclasses import replace
from typing import TypeVar

from ccbm_fd.data.findings import UNEXPLAINED
from ccbm_fd.data.resistivity_findings import ResistivityFindings
from ccbm_fd.data.structure_findings import DeviceFit, StructureFit, bound_of
from ccbm_fd.data.wafer_findings import GOOD

Found = TypeVar("Found", bound=ResistivityFindings)


def single_die(found: Found, index: int) -> Found | None:
    """None for a die that was not fitted. The budget stays with the wafer."""
    dies = found.dies
    assert dies is not None
    resistivity, group = (
        dies.estimate("contact_resistivity", index),
        found.groups[dies.group[index]],
    )
    if resistivity.interval is None:
        return None
    columns = dies.measured[index], dies.fitted[index], dies.gaps, dies.left_out[index]
    rows = zip(dies.devices, *(column.tolist() for column in columns), strict=True)
    structure = StructureFit(
        dies.kind,
        tuple(
            DeviceFit(name, measured, 0.0, fitted, gap or None, outlier=left_out)
            for name, measured, fitted, gap, left_out in rows
            if not math.isnan(measured)
        ),
        group.scatter or math.nan,
        dies.scatter_source,
        bound_of(*resistivity.interval),
        dies.estimate("contact_resistance", index),
    )
    good, reason = dies.bins[index] == GOOD, dies.reasons[index]
    return replace(
        found,
        contact_resistivity=resistivity,
        sheet_resistance=dies.estimate("sheet_resistance", index),
        transfer_length=dies.estimate("transfer_length", index),
        mu0=dies.estimate("mu0", index),
        fit=found.fit if good else replace(found.fit, consistent=False, grade=UNEXPLAINED),
        structure=structure,
        warnings=(reason,) if reason else (),
        inputs=found.inputs | {"die": dies.name(index), "group": group.name},
        assumptions=(),
        budget=(),
        groups=(),
        dies=None,
    )
