"""Outlines from a layer of a mask: a GDSII or OASIS file."""

from pathlib import Path
from typing import Any

import shapely

from ccbm_fd.common.arrays import Points
from ccbm_fd.common.errors import InputError
from ccbm_fd.common.limits import MOST_LAYOUT_BYTES, SLOWEST_READING
from ccbm_fd.common.mistakes import located, quoted, refuse
from ccbm_fd.common.worker import in_worker
from ccbm_fd.data.case import Units
from ccbm_fd.data.options import Range
from ccbm_fd.geometry.regions import Region, figure_of
from ccbm_fd.io.readers.files import read_bytes
from ccbm_fd.io.readers.mask_figures import read_figures
from ccbm_fd.io.readers.section import Section, inline_table, text
from ccbm_fd.io.readers.shapes import SAME_POINT, corners_of, point, rectangle

_TAG = Range(0, 65_535, whole=True)
_GDSII, _OASIS, _GZIP = b"\x00\x06\x00\x02", b"%SEMI-OASIS\r\n", b"\x1f\x8b"


def read_layer(section: Section, value: object, units: Units) -> list[Points]:
    """The merged shapes of {file, layer, datatype, cell}, ordered by their lowest left corner."""
    choice = inline_table(value, ("file", "layer"), ("datatype", "cell"))
    return [outline for (outline,) in _shapes(section, choice, units, holes=False)]


def read_regions(section: Section, value: object, units: Units) -> list[Region]:
    """The same with their holes. `at` keeps the shape on a point, `within` those in a rectangle."""
    choice = inline_table(value, ("file", "layer"), ("datatype", "cell", "at", "within"))
    found = _shapes(section, choice, units, holes=True)
    if "at" in choice:
        place = shapely.Point(point(choice["at"], units))
        found = [shape for shape in found if figure_of([shape]).covers(place)]
    if "within" in choice:
        window = shapely.Polygon(rectangle(choice["within"], units))
        window = window.buffer(SAME_POINT * window.length)
        found = [shape for shape in found if window.covers(figure_of([shape]))]
    if not found:
        raise InputError(f"layer {choice['layer']} has no shape there")
    return found


def _shapes(section: Section, choice: Any, units: Units, holes: bool) -> list[Region]:
    refuse(
        f"{key} must be {_TAG}, not {quoted(choice[key])}"
        for key in ("layer", "datatype")
        if choice.get(key, 0) not in _TAG
    )
    datatype = int(choice["datatype"]) if "datatype" in choice else None
    cell = text(choice["cell"]) if "cell" in choice else None
    path = section.beside(choice["file"])
    _require_mask(path)
    with located(path):
        try:
            figures, metres, user_units = in_worker(
                path.stat().st_size / SLOWEST_READING,
                read_figures,
                path.absolute(),
                int(choice["layer"]),
                datatype,
                cell,
                holes,
            )
        except (RuntimeError, UnicodeError, MemoryError) as error:
            raise InputError(f"KLayout cannot read the file ({error})") from None
        step = float(f"{metres / units.metres if units.metres else user_units:.12g}")
        loops = [[corners_of(shapely.LinearRing(_scaled(r, step))) for r in f] for f in figures]
    shapes = [(outer, *(hole[::-1] for hole in inner)) for outer, *inner in loops]
    return sorted(shapes, key=lambda shape: tuple(shape[0][0]))


def _require_mask(path: Path) -> None:
    content = read_bytes(path, MOST_LAYOUT_BYTES)
    if content.startswith(_GZIP):
        raise InputError(f"{path}: the file is compressed; unpack it with gunzip")
    if not content.startswith((_GDSII, _OASIS)):
        raise InputError(f"{path}: this is not a GDSII file, nor an OASIS file")


def _scaled(figure: Points, step: float) -> Points:
    if not 0 < step < float("inf"):
        raise InputError("the file's unit of length is not a positive number")
    return step * figure
