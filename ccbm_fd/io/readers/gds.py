"""Outlines from a layer of a mask: a GDSII or OASIS file."""

from pathlib import Path

import shapely

from ccbm_fd.common.arrays import Points
from ccbm_fd.common.errors import InputError
from ccbm_fd.common.limits import MOST_LAYOUT_BYTES
from ccbm_fd.common.mistakes import located, quoted, refuse
from ccbm_fd.common.worker import in_worker
from ccbm_fd.data.case import Units
from ccbm_fd.data.options import Range
from ccbm_fd.io.readers.files import read_bytes
from ccbm_fd.io.readers.mask_figures import read_figures
from ccbm_fd.io.readers.section import Section, inline_table, text
from ccbm_fd.io.readers.shapes import corners_of

_TAG = Range(0, 65_535, whole=True)
_GDSII, _OASIS, _GZIP = b"\x00\x06\x00\x02", b"%SEMI-OASIS\r\n", b"\x1f\x8b"


def read_layer(section: Section, value: object, units: Units) -> list[Points]:
    """The merged shapes of {file, layer, datatype, cell}, ordered by their lowest left corner."""
    choice = inline_table(value, ("file", "layer"), ("datatype", "cell"))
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
                read_figures, path.absolute(), int(choice["layer"]), datatype, cell
            )
        except (RuntimeError, UnicodeError, MemoryError) as error:
            raise InputError(f"KLayout cannot read the file ({error})") from None
        step = float(f"{metres / units.metres if units.metres else user_units:.12g}")
        outlines = [corners_of(shapely.LinearRing(_scaled(each, step))) for each in figures]
    return sorted(outlines, key=lambda outline: tuple(outline[0]))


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
