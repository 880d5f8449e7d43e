"""The merged shapes of a layer, as KLayout shows them. This runs in the worker process."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ccbm_fd.common.arrays import Points
from ccbm_fd.common.errors import InputError
from ccbm_fd.common.limits import MOST_OUTLINES
from ccbm_fd.common.mistakes import quoted, suggestion

MOST_PIECES = 20_000
"""Shapes on the layer, counted before flattening: one array can stand for a billion."""
FARTHEST = 2**30
"""In database units. KLayout's coordinates have 32 bits, and so have their differences."""
ROUNDING = 2
"""In database units: the most that rounding to the grid moves two edges apart."""
MICROMETRE = 1e-6
_LOSSES = re.compile(
    r"(?:(?:BOUNDARY|PATH|POLYGON) with .* ignored|Absolute transformations|Coordinate overflow).*"
)


def read_figures(
    path: Path, layer: int, datatype: int | None, cell: str | None, holes: bool
) -> tuple[list[list[Points]], float, float]:
    """Each shape's outline and holes, in database units; that unit in metres and in user units."""
    from klayout import db

    with _printed() as log:
        layout = _layout(db, path, f"{layer}/{'*' if datatype is None else datatype}")
    top = _cell(layout, cell)
    region = _region(db, layout, top)
    if loss := _LOSSES.search("".join(log)):
        raise InputError(f"KLayout would leave out or misplace a shape: {loss[0]}")
    figures = list(region.each())
    if not figures:
        present = sorted((t.layer, t.datatype) for t in _layout(db, path, "*/*").layer_infos())
        listed = ", ".join(f"{number}/{kind}" for number, kind in present[:20])
        raise InputError(
            f"cell {quoted(top.name)} has nothing on that layer; "
            f"the file's layers and datatypes are {listed or 'none'}"
        )
    if len(figures) > MOST_OUTLINES:
        raise InputError(f"{len(figures):,} outlines; the limit is {MOST_OUTLINES}")
    for figure in figures:
        if figure.holes() and not holes:
            raise InputError(
                f"the shape at {_place(layout, figure)} has a hole, which a contact cannot have "
                "unless it is a terminal"
            )
    rings = ([f.each_point_hull(), *map(f.each_point_hole, range(f.holes()))] for f in figures)
    outlines = [[np.array([(p.x, p.y) for p in ring], float) for ring in each] for each in rings]
    user_units = layout.meta_info_value("dbuu") or layout.dbu  # OASIS is always in micrometres
    return outlines, layout.dbu * MICROMETRE, float(user_units)


def _layout(db: Any, path: Path, layers: str) -> Any:
    """The shapes of the chosen layers, without labels."""
    options, chosen = db.LoadLayoutOptions(), db.LayerMap()
    chosen.map(f"{layers} : */*", 0)
    options.set_layer_map(chosen, False)
    options.text_enabled = False
    layout = db.Layout(False)  # not editable, so that arrays of shapes stay arrays
    try:
        layout.read(str(path), options)
        layout.update()
    except RuntimeError as error:
        cause = str(error).partition(", in file")[0].removesuffix(" in Layout.read")
        if "topological_sort" in cause or "ecursive" in cause:
            raise InputError("a cell contains itself") from None
        raise InputError(f"the file is damaged or cut short ({cause})") from None
    return layout


def _cell(layout: Any, name: str | None) -> Any:
    """Names are read only for a message: one in a legacy code page cannot be decoded."""
    if name is None:
        tops = layout.top_cells()
        if len(tops) != 1:
            names = [cell.name for cell in tops]
            raise InputError(f'the top cells are {quoted(names)}; choose with cell = "..."')
        return tops[0]
    if not layout.has_cell(name):
        names = [cell.name for cell in layout.each_cell()]
        raise InputError(f"there is no cell {quoted(name)}; {suggestion(name, names)}")
    return layout.cell(name)


def _region(db: Any, layout: Any, top: Any) -> Any:
    """The shapes of `top` and of the cells in it.

    Each cell is merged before it is placed, since a rotation rounds every vertex to the grid, and
    so parts shapes that abut.
    """

    @cache
    def own(index: int) -> list[Any]:
        cell = layout.cell(index)
        if cell.is_ghost_cell():
            raise InputError(f"the cell {quoted(cell.name)} is placed, but is not in the file")
        shapes = (s for layer in layout.layer_indexes() for s in cell.each_shape(layer))
        found = [shape.polygon for shape in islice(shapes, MOST_PIECES + 1)]
        if len(found) > MOST_PIECES:
            raise InputError(f"the layer has more shapes than the limit of {MOST_PIECES:,}")
        return found

    @cache
    def count(index: int) -> int:
        placed = layout.cell(index).each_inst()
        return len(own(index)) + sum(each.size() * count(each.cell_index) for each in placed)

    @cache
    def merged(index: int) -> Any:
        region, rounded = db.Region(), False
        for piece in own(index):
            # A bow tie has no signed area, but covers some.
            if not piece.area2() and not db.Region(piece).merged().area():
                inner = "" if index == top.cell_index() else " of a placed cell"
                place = _place(layout, piece)
                raise InputError(f"the shape at {place}{inner} has no area; remove it")
            _require_in_range(db.DBox(piece.bbox()))
            region.insert(piece)
        for each in layout.cell(index).each_inst():
            if count(each.cell_index):  # even an empty array would be walked place by place
                shapes = merged(each.cell_index)
                rounded |= each.is_complex()
                for step in each.cell_inst.each_cplx_trans():
                    _require_in_range(db.DBox(shapes.bbox()).transformed(db.DCplxTrans(step)))
                    region.insert(shapes.transformed(step))
        region = region.merged(True, 0)  # shapes that share only a corner stay apart
        return _without_slits(db, region) if rounded else region

    if (total := count(top.cell_index())) > MOST_PIECES:
        raise InputError(f"the layer has {total:,} shapes; the limit is {MOST_PIECES:,}")
    return merged(top.cell_index())


def _require_in_range(box: Any) -> None:
    if max(-box.left, -box.bottom, box.right, box.top) > FARTHEST:
        raise InputError("a shape lies beyond the range of the file's coordinates")


def _without_slits(db: Any, region: Any) -> Any:
    """Close what rounding leaves between cells that abut, each rotated or magnified on its own."""
    region.min_coherence = True
    slits = region.space_check(
        ROUNDING, metrics=db.Metrics.Projection, ignore_angle=5, min_projection=5 * ROUNDING
    )
    if slits.is_empty():
        return region
    return (region + slits.polygons(1)).merged(True, 0).smoothed(ROUNDING)


def _place(layout: Any, polygon: Any) -> str:
    centre = polygon.bbox().center().to_dtype(layout.dbu)
    return f"({centre.x:g}, {centre.y:g}) µm"


@contextmanager
def _printed() -> Iterator[list[str]]:
    """What the block prints, once it is over. KLayout has no other way to tell of its warnings."""
    log: list[str] = []
    with tempfile.TemporaryFile("w+", errors="replace") as file:
        usual = os.dup(1)
        os.dup2(file.fileno(), 1)
        try:
            yield log
        finally:
            os.dup2(usual, 1)
            os.close(usual)
        file.seek(0)
        log.extend(file)
