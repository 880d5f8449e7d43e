"""What the figures share: views of the sheet, colour bars and legends."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure, FigureBase
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.data.findings import Defect, Findings
from ccbm_fd.report.inclusions import defect_labels
from ccbm_fd.report.notation import labelled, printable

INK, GREY, PAPER = "#1c2430", "#8a94a0", "#f4f5f7"
BLUE, FILL, ORANGE, RED = "#1f66b3", "#8fb8e3", "#f0a030", "#d1263b"
DEFECT_COLOURS = {
    "void": ("white", "#7a3db8"),
    "crack": (RED, RED),
    "short": ("#9fd8b4", "#1d7a45"),
}
"""The face and the edge of each kind."""
WIDTH = 11.5
"""Of every figure, in inches."""
THINNEST = 8.0
"""The ratio of a sheet's sides beyond which it is stretched, to leave something to see."""
WIDE = 2.2
"""The ratio of width to height from which views of the sheet go one above the other."""
MARGIN = 0.03
SMALL_TEXT = 6.0
"""In points."""
LETTER_WIDTH = 0.65
"""Of a digit, in font sizes."""


def plain(text: str) -> str:
    """The user's text, such that Matplotlib does not read it as mathematics."""
    return printable(text).replace("$", r"\$")


def ring(outline: Points) -> Points:
    return np.vstack([outline, outline[:1]])


def region(loops: Sequence[Points]) -> Path:
    """The area inside the anticlockwise loops and outside the clockwise ones."""
    return Path.make_compound_path(*(Path(ring(loop), closed=True) for loop in loops))


def sheet_figure(
    findings: Findings, views: int, *, columns: int = 2, below: float = 0.0, small: int = 0
) -> tuple[Figure, list[Axes], FigureBase]:
    """A figure with `views` empty views of the sheet, over a strip that is `below` inches high.

    Between the two is a row of `small` further views.
    """
    width, height = np.ptp(findings.sheet[0], axis=0)
    shape = float(np.clip(height / width, 1 / THINNEST, THINNEST))
    columns = 1 if shape < 1 / WIDE else min(views, columns)
    rows = math.ceil(views / columns)
    view_width = WIDTH / columns - (1.7 if below else 0.7)  # the rest is labels and colour bars
    above = rows * (min(view_width * shape, 6.0 if shape > 1 else 4.4) + 1.35)
    between = min((WIDTH / small - 0.8) * shape, 2.2) + 1.2 if small else 0.0
    heights = [height for height in (above, between, below) if height]
    figure = Figure(figsize=(WIDTH, sum(heights)), layout="constrained")
    parts: list[FigureBase] = [figure]
    if len(heights) > 1:
        parts = list(figure.subfigures(len(heights), squeeze=False, height_ratios=heights).flat)
    panels = [parts[0].add_subplot(rows, columns, index + 1) for index in range(views)]
    panels += [parts[1].add_subplot(1, small, index + 1) for index in range(small)]
    for axes in panels:
        _frame(axes, findings, shape)
    return figure, panels, parts[-1]


def _frame(axes: Axes, findings: Findings, shape: float) -> None:
    low, high = findings.sheet[0].min(axis=0), findings.sheet[0].max(axis=0)
    margin = MARGIN * (high - low)
    axes.set_xlim(low[0] - margin[0], high[0] + margin[0])
    axes.set_ylim(low[1] - margin[1], high[1] + margin[1])
    axes.set_box_aspect(shape)
    to_scale = math.isclose(shape, margin[1] / margin[0])
    unit = plain(findings.units.length)
    axes.set_xlabel(labelled("x", unit) + ("" if to_scale else ", not to the scale of y"))
    axes.set_ylabel(labelled("y", unit))
    axes.spines[:].set_visible(False)
    edge = region(findings.sheet)
    axes.add_patch(PathPatch(edge, facecolor=PAPER, linewidth=0, zorder=0))
    axes.add_patch(PathPatch(edge, fill=False, edgecolor=INK, zorder=3))


def clip_to_sheet(axes: Axes, findings: Findings, artist: Artist) -> None:
    artist.set_clip_path(region(findings.sheet), axes.transData)


def colour_bar(axes: Axes, colours: ScalarMappable, label: str = "") -> None:
    """A bar as high as the view."""
    stretch = max(axes.get_box_aspect() or 1.0, 0.45)
    slot = axes.inset_axes((1 + 0.02 * stretch, MARGIN, 0.035 * stretch, 1 - 2 * MARGIN))
    bar = axes.figure.colorbar(colours, cax=slot, label=label, ticks=MaxNLocator(5))
    bar.ax.yaxis.set_offset_position("left")
    bar.ax.spines[:].set_visible(False)


def legend_below(axes: Axes, handles: Sequence[Artist]) -> None:
    if handles:
        columns = 1 if (axes.get_box_aspect() or 1.0) > WIDE else 4
        axes.legend(
            handles=handles,
            ncols=columns,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=axes.transAxes,
            borderaxespad=3.8,
        )


def number_contact(axes: Axes, outline: Points, label: str) -> None:
    """Label an outline just above its top."""
    place = tuple(_top(outline))
    axes.annotate(label, place, (0, 5), textcoords="offset points", ha="center", weight="bold")


def draw_defects(axes: Axes, defects: Sequence[Defect]) -> list[Artist]:
    """Each with its letter. The handles are one for each kind."""
    handles: dict[str, Artist] = {}
    for label, defect in zip(defect_labels(defects), defects, strict=True):
        (face, edge), (x, y) = DEFECT_COLOURS[defect.kind], defect.outline.T
        (handles[defect.kind],) = axes.fill(
            x, y, facecolor=face, edgecolor=edge, linewidth=1.3, label=defect.kind, zorder=3
        )
        number_contact(axes, defect.outline, label)
    return list(handles.values())


def label_contacts(axes: Axes, outlines: Sequence[Points], labels: Sequence[str]) -> bool:
    """Label each outline above its top, unless the labels would overlap. Say whether they fit."""
    boxes = [
        _text_box(axes, _top(outline), label, rcParams["font.size"])
        for outline, label in zip(outlines, labels, strict=True)
    ]
    if any(first.overlaps(second) for first, second in combinations(boxes, 2)):
        return False
    for outline, label in zip(outlines, labels, strict=True):
        number_contact(axes, outline, label)
    return True


def label_points(axes: Axes, labels: Mapping[str, Floats]) -> None:
    """Small labels on their points. One that would overlap an earlier one is left out."""
    boxes: list[Bbox] = []
    for label, point in labels.items():
        box = _text_box(axes, point, label, SMALL_TEXT)
        if not box.count_overlaps(boxes):
            boxes.append(box)
            axes.text(point[0], point[1], label, ha="center", va="center_baseline", size=SMALL_TEXT)


def _top(outline: Points) -> Floats:
    (left, _), (right, top) = outline.min(axis=0), outline.max(axis=0)
    return np.array([(left + right) / 2, top])


def _text_box(axes: Axes, centre: Floats, text: str, size: float) -> Bbox:
    """In pixels. It is an estimate, as measuring would take a whole layout of the figure."""
    axes.apply_aspect()
    half = size * axes.figure.dpi / 72 * np.array([LETTER_WIDTH * len(text), 1]) / 2
    middle = axes.transData.transform(centre)
    return Bbox([middle - half, middle + half])


def say(axes: Axes, text: str) -> None:
    """Explain why a panel is empty."""
    axes.set_yticks([])
    axes.text(0.5, 0.7, text, color=GREY, ha="center", transform=axes.transAxes)
