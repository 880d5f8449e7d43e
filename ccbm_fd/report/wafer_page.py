"""The overview of a wafer: its maps, and a plot of each die."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.ticker import MaxNLocator

from ccbm_fd.common.arrays import Floats
from ccbm_fd.data.resistivity_findings import ResistivityFindings
from ccbm_fd.data.wafer_findings import HEADLINES, Dies
from ccbm_fd.report import page
from ccbm_fd.report.notation import labelled, significant
from ccbm_fd.report.wafer_maps import maps
from ccbm_fd.report.wafer_synopsis import cell, titles, wafer_synopsis

PLOT = (50.0, 300.0, 150.0, 10.0)
"""The left, right, bottom and top of a die's plot."""


@dataclass(frozen=True)
class Plots:
    """Resistance against gap for each die, in the coordinates of `PLOT`."""

    x: Floats
    measured: Floats
    fitted: Floats
    tops: Floats
    """The resistance at the top of each plot."""
    x_ticks: list[tuple[int, str]]

    @staticmethod
    def of(dies: Dies) -> "Plots":
        left, right, bottom, top = PLOT
        places = dies.gaps if dies.gaps.all() else np.arange(1.0, len(dies.gaps) + 1)
        unit = (right - left) / (1.05 * places.max())
        ticks = MaxNLocator(7, steps=[1, 2, 5, 10], integer=not dies.gaps.all()).tick_values(
            0, places.max()
        )
        # The fit sets the scale, and a reading beyond it is drawn at the edge.
        shown = np.where(np.isnan(dies.fitted), dies.measured, 1.1 * dies.fitted)
        largest = np.fmax.reduce(np.abs(shown), axis=1, initial=1e-30)
        digit = 10 ** np.floor(np.log10(largest)) / 2
        tops = np.ceil(largest / digit) * digit
        heights = (
            bottom + (top - bottom) * (each / tops[:, None]).clip(0, 1)
            for each in (dies.measured, dies.fitted)
        )
        return Plots(
            left + unit * places,
            next(heights),
            next(heights),
            tops,
            [(round(left + unit * t), f"{t:g}") for t in ticks if t <= 1.05 * places.max()],
        )

    def path(self, heights: Floats, template: str) -> str:
        """The points that have a height, from left to right, each put into `template`."""
        points = sorted(zip(self.x.tolist(), heights.tolist(), strict=True))
        return "".join(template.format(x, y) for x, y in points if not np.isnan(y))


@dataclass(frozen=True)
class Card:
    """What the overview shows of one die."""

    name: str
    group: str
    bin: str
    reason: str
    values: list[str]
    ticks: list[str]
    """At the middle and the top of the axis of resistance."""
    line: str
    dots: str
    left_out: str


def overview(found: ResistivityFindings, dies: Dies, pictures: Mapping[str, bytes]) -> str:
    """`overview.html`, on which each die of a map is a link to its plot."""
    plots = Plots.of(dies)
    wafer = maps(found, dies) | {
        "cards": _cards(found, dies, plots),
        "titles": titles(dies),
        "plot": PLOT,
        "x_ticks": plots.x_ticks,
        "x_label": labelled("gap", found.units.length) if dies.gaps.all() else "device",
    }
    content = wafer_synopsis(found, dies)
    return page.rendered(
        replace(content, listings=content.checks), found.warnings, pictures, [], wafer=wafer
    )


def _cards(found: ResistivityFindings, dies: Dies, plots: Plots) -> Iterator[Card]:
    dot, names = "M{:.0f} {:.0f}h0", [group.name for group in found.groups]
    for k, left_out in enumerate(dies.left_out):
        top = float(plots.tops[k])
        yield Card(
            dies.name(k),
            names[dies.group[k]] if found.groups[0].key else "",
            dies.bins[k],
            dies.reasons[k],
            [cell(dies.estimate(name, k)) for name in HEADLINES],
            [significant(top / 2, 3), significant(top, 3)] if top > 1e-20 else ["", ""],
            plots.path(plots.fitted[k], "{:.0f},{:.0f} "),
            plots.path(np.where(left_out, np.nan, plots.measured[k]), dot),
            plots.path(np.where(left_out, plots.measured[k], np.nan), dot),
        )
