"""The findings of a wafer as a table with a row for each die."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ccbm_fd.data.batch import COLUMNS, explains_data
from ccbm_fd.data.resistivity_findings import ResistivityFindings
from ccbm_fd.data.structure_findings import bound_of
from ccbm_fd.data.wafer_findings import GOOD, HEADLINES

OWN_COLUMNS = ("bin", *COLUMNS["resistivity"], "messages")


def die_table(found: ResistivityFindings) -> dict[str, list[Any]]:
    """The table's own columns, and then `OWN_COLUMNS`. NaN stands for a missing number."""
    dies = found.dies
    assert dies is not None
    keys = [found.groups[k].key for k in dies.group]
    labels = {name: [key[name] for key in keys] for name in keys[0]} | dies.positions
    own: dict[str, Any] = {
        name + end: row
        for name in HEADLINES
        for end, row in zip(("", "_low", "_high"), dies.estimates[name], strict=True)
    }
    _, lows, highs = dies.estimates["contact_resistivity"].tolist()
    own |= {
        "bin": dies.bins,
        "explains_data": [explains_data(found.fit) if b == GOOD else "no" for b in dies.bins],
        "bound": [
            "" if math.isnan(low) else bound_of(low, high)
            for low, high in zip(lows, highs, strict=True)
        ],
        "transfer_length": dies.estimates["transfer_length"][0],
        "length_unit": [found.units.length] * len(keys),
        "textbook_resistivity": dies.textbook_resistivity,
        "messages": dies.reasons,
    }
    return {name: _typed(cells) for name, cells in labels.items()} | {
        name: own[name].tolist() if isinstance(own[name], np.ndarray) else list(own[name])
        for name in OWN_COLUMNS
    }


def _typed(cells: Sequence[str]) -> list[Any]:
    """As numbers if each cell is spelt as its number would be, which 007 and 1E5 are not."""
    numbers: dict[str, int | float] = {}
    for cell in set(cells):
        try:
            numbers[cell] = int(cell) if cell.lstrip("-").isdecimal() else float(cell)
        except ValueError:
            return list(cells)
        if str(numbers[cell]) != cell or not abs(numbers[cell]) < 1e15:
            return list(cells)
    return [numbers[cell] for cell in cells]
