"""Reading a case file."""

import tomllib
from pathlib import Path

import numpy as np

from ccbm_fd.data import polygons
from ccbm_fd.data.case import Case, Measurement
from ccbm_fd.data.errors import InputError
from ccbm_fd.data.profile import EdgeProfile
from ccbm_fd.data.sheet import Sheet


def load_case(path: str | Path) -> Case:
    """Read a case of plain numbers and comma-separated tables."""
    path = Path(path)
    try:
        document = tomllib.loads(path.read_text())
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {error}") from None
    domain, contact = document["domain"], document["contact"]
    if "rectangle" in domain:
        sheet = Sheet.from_rectangle(*domain["rectangle"])
    elif "disk" in domain:
        sheet = Sheet.from_disk(*domain["disk"])
    else:
        sheet = Sheet.from_polygon(domain["polygon"])
    measurements = []
    for entry in document["measurement"]:
        file = path.parent / entry["file"]
        rows = np.loadtxt(file, delimiter=",", skiprows=1)
        arc, order = np.unique(sheet.locate(rows[:, :2])[0], return_index=True)
        current = EdgeProfile.through(sheet, arc, rows[order, 2])
        measurements.append(
            Measurement(file.stem, current, arc, rows[order, 3:], entry.get("noise"), order + 2)
        )
    outlines, initial = (
        tuple(polygons.anticlockwise(np.array(loop, float)) for loop in contact.get(key, ()))
        for key in ("outlines", "initial")
    )
    return Case(sheet, contact["mu0"], tuple(measurements), outlines, initial, source=str(path))
