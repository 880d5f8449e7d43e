"""The figures of the statistical map."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.colors import CenteredNorm, Colormap, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ccbm_fd.common.arrays import Floats
from ccbm_fd.data.map_findings import Convergence, MapFindings, ScanStatistics
from ccbm_fd.report import drawing
from ccbm_fd.report.drawing import BLUE, FILL, GREY, INK, ORANGE, RED
from ccbm_fd.report.notation import labelled

ZONES = {"not flagged": "#dfe3e8", "confidence zone": FILL, "red zone": RED}


def draw(findings: MapFindings) -> dict[str, Figure]:
    if findings.places:
        figure, views, strip = drawing.sheet_figure(findings, 2, below=3.0, small=3)
        places, zones, mean, std, upper = views
        _draw_places(places, findings)
    else:
        figure, (mean, std, upper, zones), strip = drawing.sheet_figure(findings, 4, below=3.0)
    signed = CenteredNorm(halfrange=np.abs(findings.upper).max() or 1.0)
    confidence = f"{100 * (1 - findings.alpha):.12g}%"
    for axes, title, values, colours, norm in (
        (
            mean,
            f"Mean projection of δJ, {findings.samples:,} samples",
            findings.mean,
            "YlGnBu_r",
            None,
        ),
        (std, "Standard deviation of one sample", findings.std, "Purples", None),
        (upper, f"Upper {confidence} bound: flagged below 0", findings.upper, "RdBu_r", signed),
    ):
        drawing.colour_bar(axes, _paint(axes, findings, values, colours, norm))
        axes.set_title(title)
    _draw_zones(zones, findings, findings)
    zones.set_title(f"Published test: {findings.flagged_share:.1%} of the scan is flagged")
    drawing.legend_below(zones, _zone_legend())
    interval, convergence = strip.subplots(1, 2)
    _draw_interval(interval, findings, confidence)
    _draw_convergence(convergence, findings.convergence)
    return {"map": figure} | ({"sweep": _sweep(findings)} if findings.sweep else {})


def _draw_places(axes: Axes, findings: MapFindings) -> None:
    for number, place in enumerate(findings.places, 1):
        zone = place.zone(findings.alpha)
        axes.fill(*zone.T, facecolor=FILL, edgecolor=BLUE)
        axes.plot(*place.centre, "+", color=INK)
        drawing.number_contact(axes, zone, str(number))
    axes.set_title(f"Places, with {100 * (1 - findings.alpha):.12g}% zones for their centroids")


def _draw_zones(axes: Axes, findings: MapFindings, statistics: ScanStatistics) -> None:
    zone = statistics.confidence_zone.astype(float) + statistics.red_zone
    _paint(axes, findings, zone, ListedColormap(list(ZONES.values())), Normalize(0, 2))


def _draw_convergence(axes: Axes, convergence: Convergence | None) -> None:
    axes.set(title="Monte Carlo convergence", xlabel="samples", ylabel="error of the mean")
    if convergence is None:
        axes.set_xticks([])
        drawing.say(axes, "needs many samples of synthetic noise")
        return
    samples, error = convergence.samples, convergence.error
    axes.loglog(samples, convergence.uncorrected_error, "s-", color=ORANGE, ms=3, label="with bias")
    axes.loglog(samples, error, "o-", color=BLUE, ms=3, label=f"slope {convergence.slope:.2f}")
    axes.loglog(
        samples, error[0] * np.sqrt(samples[0] / samples), ":", color=INK, label="slope -0.5"
    )
    axes.legend()


def _sweep(findings: MapFindings) -> Figure:
    levels = sorted([findings, *findings.sweep], key=lambda level: level.noise or 0.0)
    figure, views, _ = drawing.sheet_figure(findings, len(levels), columns=4)
    for axes, level in zip(views, levels, strict=True):
        _draw_zones(axes, findings, level)
        source = "repeats" if level.noise is None else f"noise {level.noise:g}"
        axes.set_title(f"{source}: {level.flagged_share:.1%} flagged", size=9.5)
    figure.legend(handles=_zone_legend(), loc="outside lower center", ncols=len(ZONES))
    return figure


def _zone_legend() -> list[Patch]:
    return [Patch(color=colour, label=name) for name, colour in ZONES.items()]


def _paint(
    axes: Axes, scan: MapFindings, values: Floats, colours: Colormap | str, norm: Normalize | None
) -> Collection:
    """Colour the cell of each scan point or, if they form no grid, a dot."""
    if scan.spacing is None:
        return axes.scatter(scan.x, scan.y, 25, values, cmap=colours, norm=norm, ec=GREY, lw=0.3)
    (dx, dy), left, bottom = scan.spacing, scan.x.min(), scan.y.min()
    column, row = np.rint([(scan.x - left) / dx, (scan.y - bottom) / dy]).astype(int)
    grid = np.full((row.max() + 1, column.max() + 1), np.nan)
    grid[row, column] = values
    x, y = left + dx * np.arange(-0.5, grid.shape[1]), bottom + dy * np.arange(-0.5, grid.shape[0])
    cells = axes.pcolormesh(x, y, grid, cmap=colours, norm=norm)
    drawing.clip_to_sheet(axes, scan, cells)
    return cells


def _draw_interval(axes: Axes, scan: MapFindings, confidence: str) -> None:
    """Along the row of the grid through the lowest mean or, without a grid, at every point."""
    if scan.spacing is None:
        chosen, along = np.arange(len(scan.x)), np.arange(len(scan.x), dtype=float)
        axes.set(title=f"{confidence} intervals", xlabel="scan point")
    else:
        chosen = np.flatnonzero(abs(scan.y - scan.y[scan.mean.argmin()]) < scan.spacing[1] / 2)
        along = scan.x[chosen]
        axes.set_title(f"{confidence} intervals on the row of the lowest mean")
        axes.set_xlabel(labelled("x", drawing.plain(scan.units.length)))
    margin = (scan.upper - scan.mean)[chosen]
    axes.errorbar(along, scan.mean[chosen], margin, fmt="o", ms=2.5, color=BLUE, ecolor=ORANGE)
    axes.axhline(0, color=INK, linewidth=0.6)
    axes.set_ylabel("projection of δJ")
