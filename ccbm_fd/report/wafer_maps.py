"""Wafer maps, as coordinates for the page's SVG.

Thousands of dies must draw in a moment and each must be a link, which a bitmap cannot give.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm, Normalize, to_hex
from matplotlib.ticker import LogLocator, MaxNLocator

from ccbm_fd.common.arrays import Floats, Indices
from ccbm_fd.data.resistivity_findings import ResistivityFindings
from ccbm_fd.data.wafer import numbers_in
from ccbm_fd.data.wafer_findings import GOOD, Dies
from ccbm_fd.report.notation import labelled, significant
from ccbm_fd.report.wafer_synopsis import SYMBOLS, percent

SHADES = [to_hex(colour) for colour in colormaps["viridis"](np.linspace(0, 1, 64))]
DEAD = "#d9dde3"
WIDEST_GRID = 1000
LOGARITHMIC = 20.0
"""A colour scale is logarithmic if its ends differ by this factor."""
MAPPED = ("contact_resistivity", "sheet_resistance")
LARGEST_DIE, MAP_SIZE, ROW_WIDTH = 56, 440, 980
"""In pixels."""


@dataclass(frozen=True)
class Scale:
    """The colours of one quantity. Only good dies set its ends."""

    fills: list[str]
    """For each die."""
    ticks: list[tuple[float, str]]
    """The place of each along the bar, from 0 to 1, and its label."""

    @staticmethod
    def of(values: Floats, dies: Dies) -> "Scale":
        good = values[np.equal(dies.bins, GOOD)]
        if not len(good):
            return Scale([DEAD] * len(values), [])
        low, high = float(good.min()), float(good.max())
        if high - low <= 1e-3 * high:
            low, high = 0.99 * low, 1.01 * high or 1.0
        wide = 0 < LOGARITHMIC * low < high
        norm = LogNorm(low, high) if wide else Normalize(low, high)
        shares = np.asarray(norm(np.nan_to_num(values).clip(low, high)))
        shades = np.rint(shares * (len(SHADES) - 1)).astype(int).tolist()
        fills = [SHADES[k] if b == GOOD else DEAD for k, b in zip(shades, dies.bins, strict=True)]
        ticks = (LogLocator(numticks=5) if wide else MaxNLocator(5)).tick_values(low, high)
        return Scale(fills, [(float(norm(t)), significant(t)) for t in ticks if low <= t <= high])


def maps(found: ResistivityFindings, dies: Dies) -> dict[str, Any]:
    """What the page's template needs to draw the maps."""
    members = [np.flatnonzero(dies.group == k).tolist() for k in range(len(found.groups))]
    if places := _grid(dies):
        x, y = places
        note = "{} rises to the right, and {} upwards.".format(*dies.positions)
    else:
        names = [dies.name(k) for k in range(len(dies.bins))]
        order = {name: k for k, name in enumerate(dict.fromkeys(names))}
        y, x = np.divmod([order[name] for name in names], math.ceil(math.sqrt(len(order))))
        note = "The dies have no x and y, so they stand in the order of the table."
    columns, rows = int(x.max()) + 1, int(y.max()) + 1
    size = min(MAP_SIZE, ROW_WIDTH // min(len(members), 4))
    return {
        "scales": [
            {
                "title": labelled(SYMBOLS[name], dies.units[name]),
                "scale": Scale.of(values := dies.estimates[name][0], dies),
                "values": ["" if math.isnan(v) else significant(v, 3) for v in values.tolist()],
            }
            for name in MAPPED
            if name not in found.as_stated
        ],
        "groups": [
            (f"{group.name}: yield {percent(group.yield_)}", own)
            for group, own in zip(found.groups, members, strict=True)
        ],
        "dies": [(dies.name(k), name, x[k], y[k]) for k, name in enumerate(dies.bins)],
        "columns": columns,
        "rows": rows,
        "width": round(columns * min(LARGEST_DIE, size / max(columns, rows))),
        "note": note,
        "shades": SHADES,
        "dead": DEAD,
        "cards": None,
    }


def _grid(dies: Dies) -> tuple[Indices, Indices] | None:
    """The column and the row of each die, from the top left. None unless it has an x and a y."""
    axes = [np.array(numbers_in(cells)) for cells in dies.positions.values()]
    if len(axes) != 2 or not all(map(len, axes)):
        return None
    return _steps(axes[0]), _steps(-axes[1])


def _steps(coordinates: Floats) -> Indices:
    """In units of the least step, so that a missing column of dies leaves a gap."""
    distinct, ranks = np.unique(coordinates, return_inverse=True)
    steps = (coordinates - distinct[0]) / np.diff(distinct).min(initial=np.inf)
    return np.rint(steps).astype(np.int64) if steps.max() < WIDEST_GRID else ranks
