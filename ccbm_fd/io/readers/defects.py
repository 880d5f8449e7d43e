"""[defects]: the voids, cracks and shorts that a simulation holds."""

from ccbm_fd.common.arrays import Points
from ccbm_fd.data.case import KnownDefect, Units
from ccbm_fd.geometry.clearance import placement_mistakes
from ccbm_fd.geometry.kinds import DEFECTS
from ccbm_fd.geometry.sheet import Sheet
from ccbm_fd.io.readers.layout import read_outlines
from ccbm_fd.io.readers.section import Section

DEFECT_KEYS = {f"{kind}s": kind for kind in DEFECTS}


def read_defects(
    section: Section, sheet: Sheet | None, units: Units, contacts: tuple[Points, ...]
) -> tuple[KnownDefect, ...]:
    """As `Case.defects`. They must keep clear of the `contacts` and of each other."""
    defects: list[KnownDefect] = []
    for key, kind in DEFECT_KEYS.items():
        others = [*contacts, *(defect.outline for defect in defects)]
        for number, outline in enumerate(read_outlines(section, key, sheet, units), 1):
            if sheet and any(placement_mistakes(sheet, {1: outline, 2: o}) for o in others):
                cause = f"{kind} {number} overlaps or touches a contact or another defect"
                section.complain(f"{cause}; leave a gap", key)
            defects.append(KnownDefect(kind, outline))
    return tuple(defects)
