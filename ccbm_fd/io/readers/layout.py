"""The sheet of [domain], and the outlines of [contact]."""

from collections.abc import Callable

import numpy as np

from ccbm_fd.common.arrays import Points
from ccbm_fd.common.errors import InputError
from ccbm_fd.common.limits import MOST_OUTLINES
from ccbm_fd.common.mistakes import abridged, gathering, quoted, refuse
from ccbm_fd.data.case import Units
from ccbm_fd.geometry import polygons
from ccbm_fd.geometry.clearance import placement_mistakes
from ccbm_fd.geometry.sheet import Sheet
from ccbm_fd.io.readers import shapes
from ccbm_fd.io.readers.gds import read_layer, read_regions
from ccbm_fd.io.readers.gmsh_sheet import read_gmsh_sheet
from ccbm_fd.io.readers.section import Section, inline_table

SHEET_KEYS = ("rectangle", "disk", "polygon", "mesh")


def read_sheet(domain: Section, units: Units) -> Sheet | None:
    def disk(value: object) -> Sheet:
        (x, y), radius = shapes.disk(value, units)
        return Sheet.from_disk(x, y, radius)

    def polygon(value: object) -> Sheet:
        if not isinstance(value, dict):
            return Sheet.from_polygon(shapes.polygon(value, units))
        if len(found := read_regions(domain, value, units)) > 1:
            raise InputError(f"the layer has {len(found)} shapes; choose one with at = [x, y]")
        return Sheet(found[0])

    readers: dict[str, Callable[[object], Sheet]] = {
        "rectangle": lambda value: Sheet.from_polygon(shapes.rectangle(value, units)),
        "disk": disk,
        "polygon": polygon,
        "mesh": lambda value: read_gmsh_sheet(domain.beside(value)),
    }
    given = [key for key in SHEET_KEYS if key in domain]
    if len(given) != 1:
        found = f", but has {' and '.join(given)}" if given else ""
        domain.complain(f"[domain] needs exactly one of {', '.join(SHEET_KEYS)}{found}")
        return None
    sheet = domain.get(given[0], readers[given[0]])
    if sheet is None or "holes" not in domain:
        return sheet
    if given[0] not in ("rectangle", "polygon"):
        domain.complain("holes go with a rectangle or a polygon only", "holes")
        return None
    holes = read_outlines(domain, "holes", sheet, units)
    return Sheet.from_polygon(sheet.loops[0], (*sheet.loops[1:], *holes))


def read_outlines(
    section: Section, key: str, sheet: Sheet | None, units: Units
) -> tuple[Points, ...]:
    """Polygons that lie in the sheet, clear of its edge and of each other."""

    def parse(value: object) -> tuple[Points, ...]:
        mistakes: list[str] = []
        if isinstance(value, dict):
            found = dict(enumerate(read_layer(section, value, units), start=1))
        else:
            found = _listed(value, units, mistakes)
        refuse(abridged(mistakes), abridged(placement_mistakes(sheet, found) if sheet else []))
        return tuple(found.values())

    return section.get(key, parse) or ()


def _listed(value: object, units: Units, mistakes: list[str]) -> dict[int, Points]:
    if not isinstance(value, list) or any(map(is_point, value)):
        raise InputError(f"expected a list of outlines, [[[x, y], ...], ...], not {quoted(value)}")
    if len(value) > MOST_OUTLINES:
        raise InputError(f"{len(value):,} outlines are beyond the limit of {MOST_OUTLINES}")
    found = {}
    for number, entry in enumerate(value, start=1):
        with gathering(mistakes, f"outline {number}"):
            found[number] = read_outline(entry, units)
    return found


def is_point(value: object) -> bool:
    return isinstance(value, list) and bool(value) and not isinstance(value[0], list)


def read_outline(value: object, units: Units) -> Points:
    if not isinstance(value, dict):
        return shapes.polygon(value, units)
    if len(inline_table(value, (), ("rectangle", "disk", "polygon"))) != 1:
        raise InputError("expected either {rectangle = [...]} or {disk = [...]}, or a polygon")
    if "polygon" in value:
        return shapes.polygon(value["polygon"], units)
    if "rectangle" in value:
        return shapes.rectangle(value["rectangle"], units)
    centre, radius = shapes.disk(value["disk"], units)
    unit_area = polygons.signed_area(polygons.circle(np.zeros(2), 1.0))
    return polygons.circle(centre, radius * np.sqrt(np.pi / unit_area))  # of the disk's area
