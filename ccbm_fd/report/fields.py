"""The findings as VTU files, for ParaView."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import meshio
import numpy as np
from numpy.typing import NDArray

from ccbm_fd.common.arrays import Floats, Indices, Points
from ccbm_fd.data.findings import Findings, Material, ProbabilityMap, ReconstructionFindings
from ccbm_fd.data.map_findings import MapFindings
from ccbm_fd.data.resistivity_findings import ResistivityFindings

MAP_FIELDS = ("mean", "std", "lower", "upper", "confidence_zone", "red_zone")
CELL_TYPES = {1: "vertex", 2: "line", 3: "triangle", 4: "quad"}


def write(findings: Findings, directory: Path) -> None:
    _write_loops(directory / "sheet.vtu", findings.sheet)
    if isinstance(findings, ReconstructionFindings | ResistivityFindings) and findings.contacts:
        _write_loops(directory / "contacts.vtu", [contact.outline for contact in findings.contacts])
    if isinstance(findings, ReconstructionFindings | ResistivityFindings) and findings.defects:
        _write_loops(directory / "defects.vtu", [defect.outline for defect in findings.defects])
    if isinstance(findings, Material) and (fitted := findings.sheet_fields):
        values = {f"potential_{k}": row for k, row in enumerate(fitted.potentials, 1)}
        _write(directory / "fields.vtu", fitted.points, fitted.cells, values, {"mu": [fitted.mu]})
    if isinstance(findings, ReconstructionFindings):
        field = findings.indicator
        values = {"indicator": field.values, "basin": field.basins}
        _write(directory / "indicator.vtu", field.points, field.cells, values)
        if findings.probability is not None:
            _write_probability(directory / "probability.vtu", findings.probability)
    if isinstance(findings, MapFindings):
        points = np.column_stack([findings.x, findings.y])
        values = {name: getattr(findings, name) for name in MAP_FIELDS}
        _write(directory / "map.vtu", points, np.arange(len(points))[:, None], values)


def _write_loops(path: Path, loops: Sequence[Points]) -> None:
    number = np.repeat(np.arange(1, len(loops) + 1), [len(loop) for loop in loops])
    vertices = [np.flatnonzero(number == index + 1) for index in range(len(loops))]
    sides = np.vstack([np.column_stack([loop, np.roll(loop, -1)]) for loop in vertices])
    _write(path, np.vstack(loops), sides, {"number": number})


def _write_probability(path: Path, chance: ProbabilityMap) -> None:
    points = np.stack(np.meshgrid(chance.x, chance.y), axis=-1).reshape(-1, 2)
    index = np.arange(len(points)).reshape(chance.values.shape)
    corners = [index[:-1, :-1], index[:-1, 1:], index[1:, 1:], index[1:, :-1]]
    quads = np.stack(corners, axis=-1).reshape(-1, 4)
    _write(path, points, quads, {"probability": chance.values.ravel()})


def _write(
    path: Path,
    points: Points,
    cells: Indices,
    values: Mapping[str, NDArray[Any]],
    of_cells: Mapping[str, list[Floats]] | None = None,
) -> None:
    meshio.write_points_cells(
        path,
        np.column_stack([points, np.zeros(len(points))]),
        [(CELL_TYPES[cells.shape[1]], cells)],
        point_data={name: field.astype(float) for name, field in values.items()},
        cell_data=of_cells,
    )
