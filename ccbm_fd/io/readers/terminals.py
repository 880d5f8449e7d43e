"""[terminals]: the pads and taps on the edge, and the contacts that are wired."""

from collections.abc import Sequence
from functools import partial
from itertools import combinations

import numpy as np
import shapely

from ccbm_fd.common.arrays import Points
from ccbm_fd.common.errors import InputError
from ccbm_fd.common.limits import MOST_TERMINALS
from ccbm_fd.common.mistakes import abridged, quoted
from ccbm_fd.data.case import Units
from ccbm_fd.data.terminals import METAL_NAME, Terminal
from ccbm_fd.geometry import polygons
from ccbm_fd.geometry.regions import figure_of
from ccbm_fd.geometry.sheet import Sheet
from ccbm_fd.io.readers.grid import clean
from ccbm_fd.io.readers.probes import on_edge, stretch_between
from ccbm_fd.io.readers.regions import read_contacts
from ccbm_fd.io.readers.section import Section, inline_table
from ccbm_fd.io.readers.shapes import point

KINDS = ("pad", "tap", "contact")
NARROWEST = 1e-5
"""The narrowest pad, or gap beside one, that can be meshed, as a share of the sheet's size."""
PAD_SAMPLES = 1000


def read_terminals(
    section: Section, sheet: Sheet, units: Units, outlines: Sequence[Points]
) -> tuple[Terminal, ...] | None:
    """In the order of the file. None if one is wrong. They must keep clear of the `outlines`."""
    if not 0 < len(section.values) <= MOST_TERMINALS:
        section.complain(
            f"[terminals] must name from 1 to {MOST_TERMINALS:,} pads, taps and contacts, "
            "as in P1 = {pad = [[22, 0], [28, 0]]}"
        )
        return None
    read = [
        section.get(name, partial(_terminal, section, name, sheet, units))
        for name in section.values
    ]
    terminals = tuple(terminal for terminal in read if terminal)
    on_the_edge = tuple(terminal for terminal in terminals if not terminal.regions)
    section.mistakes.extend(abridged(_overlaps(section, on_the_edge, sheet)))
    section.mistakes.extend(abridged(_shorts(section, terminals, sheet, outlines)))
    return terminals if len(terminals) == len(read) else None


def _terminal(section: Section, name: str, sheet: Sheet, units: Units, value: object) -> Terminal:
    if name.casefold() == METAL_NAME:
        raise InputError("this name stands for the contacts' common metal; choose another")
    if not name or clean(name) != name or not name.isprintable() or name.startswith("#"):
        raise InputError(
            "a name must be one line, with no # in front and no blanks or quotes round it"
        )
    if not isinstance(value, dict) or len(inline_table(value, (), KINDS)) != 1:
        raise InputError(
            f"expected {{pad = [[x, y], [x, y]]}} or {{tap = [x, y]}} or {{contact = [...]}}, "
            f"not {quoted(value)}"
        )
    if "contact" in value:
        regions = read_contacts(section, value["contact"], sheet, units)
        nearest = sheet.locate(shapely.get_coordinates(figure_of(regions).centroid))[0]
        return Terminal(name, "contact", nearest, regions)
    if "tap" in value:
        return Terminal(name, "tap", on_edge(sheet, point(value["tap"], units)[None]))
    if not isinstance(ends := value["pad"], list) or len(ends) != 2:
        raise InputError(f"expected the pad's two ends, [[x, y], [x, y]], not {quoted(ends)}")
    arc = stretch_between(sheet, np.array([point(end, units) for end in ends]))
    if sheet.widths(arc[None])[0] < NARROWEST * sheet.size:
        raise InputError("the pad is too narrow to mesh; make it a tap")
    return Terminal(name, "pad", _at_corners(sheet, arc))


def _at_corners(sheet: Sheet, arc: np.ndarray) -> np.ndarray:
    """An end that misses a corner by rounding would leave a sliver of a cell."""
    corners = np.union1d(sheet.corners, sheet.loop_starts[:-1])
    distances = np.linalg.norm(sheet.point_at(arc)[:, None] - sheet.point_at(corners), axis=2)
    near = distances.min(axis=1) < NARROWEST * sheet.size / 4
    return np.where(near, corners[distances.argmin(axis=1)], arc)


def _shorts(
    section: Section, terminals: tuple[Terminal, ...], sheet: Sheet, outlines: Sequence[Points]
) -> list[str]:
    """Where a contact meets other metal. A tap may sense the sheet beside one."""
    wired = [terminal for terminal in terminals if terminal.regions]
    if not wired:
        return []
    metals = {f"the contact {quoted(t.name)}": figure_of(t.regions) for t in wired}
    for pad in (terminal for terminal in terminals if terminal.kind == "pad"):
        metals[f"the pad {quoted(pad.name)}"] = shapely.LineString(sheet.path(pad.arc, PAD_SAMPLES))
    for outline in outlines:
        x, y = polygons.centroid(outline)
        metals[f"the outline centred at ({x:g}, {y:g})"] = shapely.Polygon(outline)
    names, figures = list(metals), list(metals.values())
    pairs = shapely.STRtree(figures).query(figures[: len(wired)], "dwithin", NARROWEST * sheet.size)
    return [
        f"{section.where(wired[j].name)}: {names[j]} overlaps or touches {names[k]}; join them, "
        "or leave a gap"
        for j, k in pairs.T
        if j < k
    ]


def _overlaps(section: Section, terminals: tuple[Terminal, ...], sheet: Sheet) -> list[str]:
    spans = np.array([terminal.arc[[0, -1]] for terminal in terminals]).reshape(-1, 2)
    margin = NARROWEST * sheet.size
    widened = np.column_stack([sheet.along(spans[:, 0], -margin), sheet.along(spans[:, 1], margin)])
    meet = sheet.covers(widened, spans[:, 0])
    return [
        f"{section.where(second.name)}: the {second.kind} {quoted(second.name)} overlaps or "
        f"touches the {first.kind} {quoted(first.name)}; join them, or leave a gap"
        for (j, first), (k, second) in combinations(enumerate(terminals), 2)
        if meet[j, k] or meet[k, j]
    ]
