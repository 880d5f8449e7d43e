"""[domain] markers: the parts of the edge that a functional can name."""

import numpy as np

from ccbm_fd.common.errors import InputError
from ccbm_fd.common.mistakes import quoted
from ccbm_fd.data.case import EdgePart, Units
from ccbm_fd.geometry.sheet import SAME_PLACE, Sheet
from ccbm_fd.io.readers.gmsh_sheet import MarkedSheet
from ccbm_fd.io.readers.section import Section, inline_table
from ccbm_fd.io.readers.shapes import coordinates


def read_markers(domain: Section, sheet: Sheet, units: Units) -> tuple[EdgePart, ...]:
    """As `Case.parts`: those of a Gmsh file, and those that the case file lists."""

    def listed(value: object) -> tuple[EdgePart, ...]:
        if not isinstance(value, list):
            raise InputError(f"expected [{{name = ..., spans = ...}}, ...], not {quoted(value)}")
        return tuple(_marker(entry, sheet, units) for entry in value)

    meshed = sheet.parts if isinstance(sheet, MarkedSheet) else ()
    parts = meshed + (domain.get("markers", listed) or ())
    if len({part.name for part in parts}) < len(parts):
        domain.complain("two markers have the same name", "markers")
    return parts


def _marker(value: object, sheet: Sheet, units: Units) -> EdgePart:
    entry = inline_table(value, ("name", "spans"))
    name, rows = entry["name"], entry["spans"]
    if type(name) not in (int, str):
        raise InputError(f"a name is text or a whole number, not {quoted(name)}")
    if not isinstance(rows, list) or not rows:
        raise InputError(f"expected spans = [[start, end], ...], not {quoted(rows)}")
    spans = np.array([coordinates(row, ("start", "end"), units) for row in rows])
    starts, ends = spans.T
    if not ((starts >= 0) & (starts < ends) & (ends <= (1 + SAME_PLACE) * sheet.perimeter)).all():
        raise InputError(
            f"the spans of {quoted(name)} must each rise, between 0 and the length of the edge, "
            f"{sheet.perimeter:g}"
        )
    return EdgePart(name, spans)
