"""Panels that show how well a model fits the data."""

from itertools import takewhile

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from ccbm_fd.common.arrays import Points
from ccbm_fd.data.findings import UNEXPLAINED, EdgeFit, Findings, Fit, SheetImage
from ccbm_fd.geometry import polygons
from ccbm_fd.report.drawing import BLUE, GREY, INK, ORANGE, RED, colour_bar, plain, region, say
from ccbm_fd.report.notation import counted, labelled
from ccbm_fd.report.tables import verdict

HEIGHT = 3.5
"""Inches that the panels need."""
GAP = 4.0
"""Usual probe spacings beyond which the fitted curve is not drawn from one probe to the next."""
MOST_CORNERS = 16
MOST_NAMES = 8
MOST_TERMINAL_NAMES = 40
LONGEST_NAME = 24


def draw_fit(strip: FigureBase, findings: Findings, fit: Fit) -> None:
    """The potentials along the edge, and their residuals."""
    edge, residual = strip.subplots(2, sharex=True, height_ratios=[2, 1])
    edge.tick_params(labelbottom=False)
    residual.axhline(0, color=INK, linewidth=0.6)
    draw = _draw_readings if findings.terminals or findings.wired else _draw_profiles
    draw(edge, residual, findings, fit)
    if all(pattern.fitted is None for pattern in fit.patterns):
        say(residual, "nothing was fitted")


def draw_sheet_image(axes: Axes, image: SheetImage) -> None:
    limit = 100 * np.quantile(np.abs(image.values), 0.995) or 1.0
    mesh = Triangulation(image.points[:, 0], image.points[:, 1], image.cells)
    colours = axes.tripcolor(
        mesh, facecolors=100 * image.values, cmap="PuOr_r", vmin=-limit, vmax=limit
    )
    colour_bar(axes, colours, "conductance, % more than fitted")
    axes.set_title("Where the sheet departs from the fit")


def stamp(figure: Figure, fit: Fit) -> None:
    """A figure travels without its summary, so it must carry the warning itself."""
    if fit.grade == UNEXPLAINED:
        figure.suptitle(verdict(False), color=RED, weight="bold", size="large")


def mark_probes(axes: Axes, findings: Findings, fit: Fit) -> list[Artist]:
    """On a view of the sheet: the probes, and where distance along the edge starts."""
    if findings.terminals or findings.wired:
        return mark_terminals(axes, findings)
    probes = np.vstack([pattern.points for pattern in fit.patterns])
    size = 3.5 if max(len(pattern.arc) for pattern in fit.patterns) < 100 else 1.3
    axes.plot(*findings.sheet[0][0], "^", color=INK, markersize=8, clip_on=False, zorder=4)
    return [*axes.plot(*probes.T, "o", color=INK, markersize=size, label="probes", zorder=4)]


def mark_terminals(axes: Axes, findings: Findings) -> list[Artist]:
    handles: dict[str, Artist] = {}
    centre = findings.sheet[0].mean(axis=0)
    for name, loops in findings.wired.items():
        patch = PathPatch(region(loops), fill=False, ec=INK, label="wired contacts", zorder=4)
        handles["wired"] = axes.add_patch(patch)
        if len(findings.wired) <= MOST_TERMINAL_NAMES:
            (x, y), *_ = shapely.get_coordinates(_inside(loops))
            axes.text(
                x, y, plain(name[:LONGEST_NAME]), ha="center", va="center", weight="bold", zorder=5
            )
    every = -(-len(findings.terminals) // MOST_TERMINAL_NAMES)
    for index, (name, path) in enumerate(findings.terminals.items()):
        if len(path) > 1:
            (handles["pads"],) = axes.plot(
                *path.T, color=INK, lw=4, solid_capstyle="butt", label="pads", zorder=4
            )
        else:
            (handles["taps"],) = axes.plot(*path.T, "o", color=INK, ms=3.5, label="taps", zorder=4)
        if index % every == 0:
            place = path[len(path) // 2]
            inward = 14 * (centre - place) / (np.linalg.norm(centre - place) or 1.0)
            label = plain(name[:LONGEST_NAME])
            axes.annotate(
                label,
                tuple(place),
                inward,
                textcoords="offset points",
                ha="center",
                va="center",
                size=6,
                color=GREY,
            )
    return list(handles.values())


def _inside(loops: tuple[Points, ...]) -> shapely.Point:
    """A point of the first region, which has the clockwise loops that follow it for holes."""
    holes = takewhile(lambda loop: polygons.signed_area(loop) < 0, loops[1:])
    return shapely.Polygon(loops[0], list(holes)).point_on_surface()


def _draw_profiles(edge: Axes, residual: Axes, findings: Findings, fit: Fit) -> None:
    for index, pattern in enumerate(fit.patterns):
        _draw_pattern(edge, residual, pattern, f"C{index}")
    _name_patterns(edge, fit)
    _mark_corners([edge, residual], findings)
    length, potential = plain(findings.units.length), plain(findings.units.potential)
    edge.set(title="Potential on the edge", ylabel=labelled("f", potential))
    residual.set_xlabel(
        labelled("distance along the edge, anticlockwise from the triangle", length)
    )
    residual.set_ylabel(labelled("f - fit", potential))


def _draw_readings(voltages: Axes, residual: Axes, findings: Findings, fit: Fit) -> None:
    """One after another, since a difference has no one place on the edge."""
    referred = fit.patterns[0].reference is not None
    measured, fitted = np.hstack(
        [
            np.array([p.measured, p.measured * np.nan if p.fitted is None else p.fitted])
            - (0 if p.reference is None else p.reference)
            for p in fit.patterns
        ]
    )
    size, unit = 3.0 if len(measured) < 500 else 1.6, plain(findings.units.potential)
    voltages.plot(fitted, color=ORANGE, linewidth=0.7, label="fitted")
    voltages.plot(measured, "o", color=BLUE, markersize=size, mew=0, label="measured")
    residual.plot(measured - fitted, "o", color=BLUE, markersize=size, mew=0)
    voltages.set_title("Readings, less the reference" if referred else "Readings")
    voltages.set(ylabel=labelled("V", unit), xlim=(-1, len(measured)))
    low, high = voltages.get_ylim()
    voltages.set_ylim(low, high + 0.2 * (high - low))  # room for the legend
    voltages.legend(ncols=2, loc="upper center", markerscale=2)
    residual.set_xlabel(f"reading, through {counted(len(fit.patterns), 'current pattern')} in turn")
    residual.set_ylabel(labelled("V - fit", unit))


def _draw_pattern(edge: Axes, residual: Axes, pattern: EdgeFit, colour: str) -> None:
    size, alpha = (4.0, 0.8) if len(pattern.arc) < 100 else (2.8, 0.55)
    dots = f"o{colour}"
    edge.plot(pattern.arc, pattern.measured, dots, markersize=size, alpha=alpha, mew=0)
    if pattern.fitted is None:
        return
    residual.plot(pattern.arc, pattern.measured - pattern.fitted, dots, ms=size, alpha=alpha, mew=0)
    along = np.diff(pattern.arc)
    across = np.linalg.norm(np.diff(pattern.points, axis=0), axis=1)
    breaks = 1 + np.flatnonzero(np.maximum(along, across) > GAP * np.median(along))
    curve = np.insert([pattern.arc, pattern.fitted], breaks, np.nan, axis=1)
    edge.plot(*curve, color=colour, linewidth=1.3)


def _name_patterns(edge: Axes, fit: Fit) -> None:
    colour = "C0" if len(fit.patterns) == 1 else GREY
    handles = [Line2D([], [], color=colour, marker="o", ms=4, linestyle="", label="measured")]
    if any(pattern.fitted is not None for pattern in fit.patterns):
        handles.append(Line2D([], [], color=colour, label="fitted"))
    if 1 < len(fit.patterns) <= MOST_NAMES:
        for index, pattern in enumerate(fit.patterns):
            name = f"{index + 1}: {plain(pattern.name[:LONGEST_NAME])}"
            handles.append(Line2D([], [], color=f"C{index}", linewidth=4, label=name))
    low, high = edge.get_ylim()
    edge.set_ylim(low, high + (high - low) * 0.2 * -(-len(handles) // 5))  # room for the legend
    edge.legend(handles=handles, ncols=5, loc="upper center")


def _mark_corners(panels: list[Axes], findings: Findings) -> None:
    start = 0.0
    for loop in findings.sheet:
        ends = start + np.cumsum(polygons.side_lengths(loop))
        for axes in panels:
            for corner in ends if len(loop) <= MOST_CORNERS else ends[-1:]:
                axes.axvline(corner, color=GREY, linewidth=0.5, alpha=0.5, zorder=0)
        start = ends[-1]
    panels[0].set_xlim(0, start)


def draw_history(axes: Axes, fit: Fit) -> None:
    axes.set(title="Cost", xlabel="step", ylabel=plain(fit.cost))
    if not len(fit.history):
        axes.set_xticks([])
        say(axes, "no steps were taken")
        return
    axes.plot(fit.history, "o-" if len(fit.history) < 60 else "-", color=BLUE, markersize=3)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    if 0 < 10 * fit.history.min() < fit.history.max():
        axes.set_yscale("log")
