"""The contacts of a terminal: shapes that may have holes, typed or taken from a mask."""

from ccbm_fd.common.errors import InputError
from ccbm_fd.common.limits import MOST_OUTLINES
from ccbm_fd.common.mistakes import gathering, quoted, refuse
from ccbm_fd.data.case import Units
from ccbm_fd.geometry import regions
from ccbm_fd.geometry.regions import Region
from ccbm_fd.geometry.sheet import Sheet
from ccbm_fd.io.readers.gds import read_regions
from ccbm_fd.io.readers.layout import is_point, read_outline
from ccbm_fd.io.readers.section import Section


def read_contacts(
    section: Section, value: object, sheet: Sheet, units: Units
) -> tuple[Region, ...]:
    """The parts of the shapes that lie on the sheet, merged."""
    entries = [value] if isinstance(value, dict) else value
    if not isinstance(entries, list) or not entries or any(map(is_point, entries)):
        raise InputError(
            f"expected shapes, as in [{{rectangle = [0, 0, 10, 30]}}], not {quoted(value)}"
        )
    if len(entries) > MOST_OUTLINES:
        raise InputError(f"{len(entries):,} shapes are beyond the limit of {MOST_OUTLINES}")
    found: list[Region] = []
    mistakes: list[str] = []
    for number, entry in enumerate(entries, start=1):
        with gathering(mistakes, f"shape {number}"):
            masked = isinstance(entry, dict) and ("file" in entry or "layer" in entry)
            shapes = read_regions(section, entry, units) if masked else [_region(entry, units)]
            if not regions.within(sheet, shapes):
                raise InputError("it lies outside the sheet")
            found += shapes
    refuse(mistakes)
    return regions.within(sheet, found)


def _region(value: object, units: Units) -> Region:
    if not isinstance(value, dict) or "holes" not in value:
        return (read_outline(value, units),)
    if not isinstance(holes := value["holes"], list) or any(map(is_point, holes)):
        raise InputError(f"expected a list of holes, not {quoted(holes)}")
    outer = read_outline({key: value[key] for key in value if key != "holes"}, units)
    region = (outer, *(read_outline(hole, units)[::-1] for hole in holes))
    if not regions.figure_of([region]).is_valid:
        raise InputError("its holes must lie inside it, and clear of each other")
    return region
