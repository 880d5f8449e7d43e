"""The figures of `reconstruct`: what it found and how well that fits; and how it got there."""

from itertools import product
from textwrap import fill

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch, PathPatch
from matplotlib.patheffects import withStroke
from matplotlib.tri import Triangulation

from ccbm_fd.common.arrays import Floats, Mask
from ccbm_fd.data.findings import Alternative, Indicator, ReconstructionFindings
from ccbm_fd.report import drawing, fit_panels
from ccbm_fd.report.drawing import BLUE, FILL, INK, ORANGE, RED
from ccbm_fd.report.inclusions import defect_counts
from ccbm_fd.report.notation import counted, probability

LEVELS = 20
TITLE_WIDTH = 32
"""The letters that fit above each of three alternatives."""
BASIN = "#ffb3c1"
PROBABILITY = LinearSegmentedColormap.from_list("probability", [drawing.PAPER, FILL])


def draw(findings: ReconstructionFindings) -> dict[str, Figure]:
    image = findings.sheet_image
    figure, (found, *others), strip = drawing.sheet_figure(
        findings, 2 if image else 1, below=fit_panels.HEIGHT, small=len(findings.alternatives)
    )
    if image:
        fit_panels.draw_sheet_image(others[0], image)
    for axes, alternative in zip(others[bool(image) :], findings.alternatives, strict=True):
        _draw_alternative(axes, alternative)
    handles = _draw_contacts(found, findings)
    drawing.legend_below(found, handles + fit_panels.mark_probes(found, findings, findings.fit))
    fit_panels.draw_fit(strip, findings, findings.fit)
    fit_panels.stamp(figure, findings.fit)

    diagnostics, (search,), strip = drawing.sheet_figure(findings, 1, below=fit_panels.HEIGHT / 1.5)
    drawing.legend_below(search, _draw_indicator(search, findings.indicator))
    fit_panels.draw_history(strip.add_subplot(), findings.fit)
    halo = [withStroke(linewidth=2, foreground="white")]  # contacts lie where the search is darkest
    for axes, each in product([search, *others], [*findings.contacts, *findings.defects]):
        axes.plot(*drawing.ring(each.outline).T, "--", color=INK, lw=0.8, path_effects=halo)
    return {"reconstruction": figure, "diagnostics": diagnostics}


def _draw_indicator(axes: Axes, indicator: Indicator) -> list[Artist]:
    mesh = Triangulation(indicator.points[:, 0], indicator.points[:, 1], indicator.cells)
    filled = axes.tricontourf(mesh, indicator.values, LEVELS, cmap="YlGnBu_r", alpha=0.85)
    axes.tricontour(mesh, indicator.values, LEVELS, colors="white", linewidths=0.35, linestyles="-")
    drawing.colour_bar(axes, filled, "dimensionless")
    name = drawing.plain(indicator.name)
    axes.set_title(f"Search: {name}" + ("" if len(indicator.minima) else ", no interior minimum"))
    handles: list[Artist] = []
    if len(indicator.minima):
        x, y = indicator.minima.T
        handles += axes.plot(x, y, "X", color=RED, mec="white", ms=8, label="minimum", zorder=5)
    basins = np.unique(indicator.basins[indicator.basins >= 0])
    for basin in basins:
        _fill_basin(axes, mesh, indicator.values, indicator.basins == basin)
    return handles + ([Patch(color=BASIN, label="basin")] if len(basins) else [])


def _fill_basin(axes: Axes, mesh: Triangulation, values: Floats, inside: Mask) -> None:
    """Up to the iso-line through its highest vertex, which is smoother than its cells' border."""
    near = Triangulation(mesh.x, mesh.y, mesh.triangles[inside[mesh.triangles].any(axis=1)])
    top = values[inside].max()
    axes.tricontourf(near, values, [top - np.ptp(values) - abs(top), top], colors=BASIN)


def _draw_alternative(axes: Axes, alternative: Alternative) -> None:
    chance = probability(alternative.probability, 0)
    description = fill(alternative.description.replace(" × ", "\xa0×\xa0"), TITLE_WIDTH)
    axes.set_title(f"Also credible ({chance}):\n{description}", fontsize="medium")
    for contact in alternative.contacts:
        axes.fill(*contact.outline.T, facecolor=FILL, edgecolor=BLUE)


def _draw_contacts(axes: Axes, findings: ReconstructionFindings) -> list[Artist]:
    counts = [counted(len(findings.contacts), "contact"), *defect_counts(findings.defects)]
    axes.set_title(f"{', '.join(counts)}, {findings.method} method")
    if (chance := findings.probability) is not None:
        values = np.nan_to_num(chance.values)
        image = axes.pcolormesh(
            chance.x, chance.y, values, cmap=PROBABILITY, vmin=0, vmax=1, shading="gouraud"
        )
        drawing.clip_to_sheet(axes, findings, image)
        drawing.colour_bar(axes, image, "probability of contact")
    handles: dict[str, Artist] = {}
    for number, contact in enumerate(findings.contacts, 1):
        x, y = drawing.ring(contact.outline).T
        if chance is None:
            axes.fill(x, y, color=FILL)
        (handles["outline"],) = axes.plot(x, y, color=BLUE, lw=1.3, label="outline", zorder=3)
        axes.plot(*contact.centroid, "+", color=INK, markersize=5, zorder=4)
        outermost = contact.outline
        if contact.band is not None:
            inner, outermost = contact.band
            band = drawing.region([outermost, inner[::-1]])
            patch = PathPatch(
                band, color=ORANGE, alpha=0.6, linewidth=0, label="95% band", zorder=2
            )
            handles["band"] = axes.add_patch(patch)
        drawing.number_contact(axes, outermost, str(number))
    return [*handles.values(), *drawing.draw_defects(axes, findings.defects)]
