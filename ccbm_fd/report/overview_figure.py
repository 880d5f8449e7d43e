"""The figure of many cases: the estimates of each, with their intervals."""

from collections.abc import Sequence

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ccbm_fd.data.batch import Entry
from ccbm_fd.report.drawing import BLUE, GREY, RED, WIDTH, plain
from ccbm_fd.report.figures import STYLE, png
from ccbm_fd.report.overview import UNITS, estimate_of, is_limit, sound

MOST_NAMES = 40
LONGEST_NAME = 20


def pictures(entries: Sequence[Entry]) -> dict[str, bytes]:
    names = [name for name in UNITS if any(name in entry.values for entry in entries)]
    names = [name for name in names if name != "contact_resistance"]  # it follows from the others
    if not names:
        return {}
    with style.context(["default", STYLE]):
        figure = Figure(figsize=(WIDTH, 1 + 2.4 * len(names)), layout="constrained")
        panels = figure.subplots(len(names), squeeze=False, sharex=True).ravel()
        for axes, name in zip(panels, names, strict=True):
            _draw(axes, name, entries)
        marked = range(0, len(entries), -(-len(entries) // MOST_NAMES))
        labels = [plain(entries[k].folder[-LONGEST_NAME:]) for k in marked]
        panels[-1].set_xticks(marked, labels, rotation=90)
        panels[-1].set_xlim(-1, len(entries))
    return {"overview": png(figure)}


def _draw(axes: Axes, name: str, entries: Sequence[Entry]) -> None:
    """An upper limit is drawn at the limit, as a triangle."""
    marks: dict[tuple[str, str, str], list[tuple[int, float]]] = {}
    ranges = []
    for place, entry in enumerate(entries):
        if (estimate := estimate_of(entry, name)) is None:
            continue
        low, high = estimate.interval or (estimate.value, estimate.value)
        limit = is_limit(entry, name)
        kind = ("o", BLUE, "estimate") if sound(entry) else ("o", RED, "in doubt: see its warnings")
        marks.setdefault(("v", GREY, "upper limit") if limit else kind, []).append(
            (place, high if limit else estimate.value)
        )
        ranges += [(place, low, high)] * (not limit)
    for (marker, colour, label), points in marks.items():
        axes.plot(*np.transpose(points), marker, color=colour, ms=4, label=label, zorder=3)
    values = [value for points in marks.values() for _, value in points]
    if 0 < 20 * min(values) < max(values):
        axes.set_yscale("log")
    if ranges:
        axes.vlines(*np.transpose(ranges), color=GREY, linewidth=0.8, label="95% interval")
    axes.set(title=name.replace("_", " ").capitalize(), ylabel=UNITS[name])
    axes.legend(ncols=4, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
