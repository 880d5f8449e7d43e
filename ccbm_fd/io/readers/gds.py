"""Outlines from a layer of a GDSII file."""

import warnings
from functools import cache
from pathlib import Path
from typing import Any

import shapely

from ccbm_fd.common.arrays import Points
from ccbm_fd.common.errors import InputError
from ccbm_fd.common.limits import MOST_LAYOUT_BYTES, MOST_OUTLINES
from ccbm_fd.common.mistakes import quoted, refuse, suggestion
from ccbm_fd.data.case import Units
from ccbm_fd.data.options import Range
from ccbm_fd.io.readers.files import read_bytes
from ccbm_fd.io.readers.section import Section, inline_table, text
from ccbm_fd.io.readers.shapes import corners_of

MOST_PIECES = 20_000
"""Shapes on the layer, counted before flattening: one array can stand for a billion."""
_TAG = Range(0, 65_535, whole=True)
_HEADER_RECORD = b"\x00\x06\x00\x02"


def read_layer(section: Section, value: object, units: Units) -> list[Points]:
    """The merged shapes of {file, layer, datatype, cell}, ordered by their lowest left corner."""
    choice = inline_table(value, ("file", "layer"), ("datatype", "cell"))
    refuse(
        f"{key} must be {_TAG}, not {quoted(choice[key])}"
        for key in ("layer", "datatype")
        if choice.get(key, 0) not in _TAG
    )
    path = section.beside(choice["file"])
    library = _library(path)
    present = sorted(library.layers_and_datatypes())
    tags = [t for t in present if t == (choice["layer"], choice.get("datatype", t[1]))]
    cell = _cell(path, library, text(choice["cell"]) if "cell" in choice else None)
    _prune(path, cell, tags)
    pieces = [
        shapely.make_valid(shapely.Polygon(piece.points))
        for layer, datatype in tags
        for piece in cell.get_polygons(layer=layer, datatype=datatype)
        if len(piece.points) > 2
    ]
    # On the file's own grid, so that abutting pieces join whatever rounding placed them.
    merged = shapely.union_all(pieces, grid_size=library.precision / library.unit)
    figures = [part for part in shapely.get_parts(merged) if part.area > 0]
    if not figures:
        listed = ", ".join(f"{layer}/{datatype}" for layer, datatype in present[:20])
        raise InputError(
            f"{path}: cell {quoted(cell.name)} has nothing on that layer; "
            f"the file's layers and datatypes are {listed or 'none'}"
        )
    if len(figures) > MOST_OUTLINES:
        raise InputError(f"{path}: {len(figures):,} outlines; the limit is {MOST_OUTLINES}")
    if any(figure.interiors for figure in figures):
        raise InputError(f"{path}: a shape on that layer has a hole, which a contact cannot have")
    scale = float(f"{library.unit / units.metres:.12g}") if units.metres else 1.0
    outlines = (scale * corners_of(figure.exterior) for figure in figures)
    return sorted(outlines, key=lambda outline: tuple(outline[0]))


def _library(path: Path) -> Any:
    if not read_bytes(path, MOST_LAYOUT_BYTES).startswith(_HEADER_RECORD):
        raise InputError(f"{path}: this is not a GDSII file")
    try:
        import gdstk
    except ImportError:
        raise InputError(f"{path}: GDSII needs gdstk: pip install 'ccbm-fd[gds]'") from None
    try:
        with warnings.catch_warnings(action="ignore"):  # of records that carry no geometry
            return gdstk.read_gds(str(path))
    except (OSError, RuntimeError):
        raise InputError(f"{path}: the GDSII file is damaged or cut short") from None


def _cell(path: Path, library: Any, name: str | None) -> Any:
    cells = {cell.name: cell for cell in library.cells}
    if name is None:
        tops = [cell.name for cell in library.top_level() if not cell.name.startswith("$$$")]
        if len(tops) != 1:
            raise InputError(f'{path}: the top cells are {quoted(tops)}; choose with cell = "..."')
        name = tops[0]
    if name not in cells:
        raise InputError(f"{path}: there is no cell {quoted(name)}; {suggestion(name, cells)}")
    return cells[name]


def _prune(path: Path, top: Any, tags: list[tuple[int, int]]) -> None:
    """Drop the placed cells that have nothing on the layer, and refuse if too much is left."""

    @cache
    def count(cell: Any) -> int:
        if isinstance(cell, str):
            raise InputError(f"{path}: the cell {quoted(cell)} is placed, but is not in the file")
        own = sum((piece.layer, piece.datatype) in tags for piece in cell.polygons)
        own += sum((line.layers[0], line.datatypes[0]) in tags for line in cell.paths)
        # Flattening would walk through even an empty array, place by place.
        cell.remove(*(reference for reference in cell.references if not count(reference.cell)))
        return own + sum(max(r.repetition.size, 1) * count(r.cell) for r in cell.references)

    try:
        pieces = count(top)
    except RecursionError:
        raise InputError(f"{path}: a cell contains itself") from None
    if pieces > MOST_PIECES:
        raise InputError(f"{path}: the layer has {pieces:,} shapes; the limit is {MOST_PIECES:,}")
