"""The figure of a test structure: resistance against gap, and the crowding of the current."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from ccbm_fd.data.resistivity_findings import ResistivityFindings
from ccbm_fd.data.structure_findings import DRAWN, Crowding, StructureFit
from ccbm_fd.geometry.devices import KELVIN, TLM
from ccbm_fd.report import drawing, fit_panels
from ccbm_fd.report.drawing import BLUE, GREY, INK, ORANGE, RED, plain
from ccbm_fd.report.notation import labelled
from ccbm_fd.report.structure_synopsis import structure_synopsis

SHOWN_DECAYS = 8
"""The views of a long contact end this many transfer lengths from its front."""


def draw(findings: ResistivityFindings, structure: StructureFit) -> dict[str, Figure]:
    crowding, title = structure.crowding, plain(structure_synopsis(findings, structure).headline)
    if structure.kind == DRAWN:
        figure, (layout,), strip = drawing.sheet_figure(findings, 1, below=fit_panels.HEIGHT)
        layout.set_title(title, loc="center", pad=22)
        if crowding:
            _draw_map(layout, crowding, "current density in reading 1,\nover its peak")
        drawing.legend_below(layout, fit_panels.mark_terminals(layout, findings))
        _draw_resistances(strip, findings, structure)
        return {"resistivity": figure}

    figure = Figure(figsize=(drawing.WIDTH, 5.6), layout="constrained")
    figure.suptitle(title)
    if crowding is None and not structure.bound:  # a die of a wafer
        _draw_resistances(figure, findings, structure)
        return {"resistivity": figure}
    left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=[1.15, 1]).flat
    _draw_resistances(left, findings, structure)
    profile = right.add_subplot(2 if crowding and len(crowding.cells) else 1, 1, 1)
    profile.set_title("Current crowding under the contact")
    if crowding is None:
        profile.set_xticks([])
        drawing.say(profile, "the transfer length is not resolved")
        return {"resistivity": figure}
    unit, length = plain(findings.units.length), findings.transfer_length.value
    depth = crowding.depth.max()
    shown, across = min(depth, SHOWN_DECAYS * length), labelled("distance from the front", unit)
    places = np.linspace(0, shown, 200)  # between vertices the density decays exponentially
    logarithms = np.interp(places, crowding.depth, np.log(np.maximum(crowding.profile, 1e-30)))
    profile.plot(places, np.exp(logarithms), color=BLUE, label="along the middle")
    if length < shown:
        profile.axvline(length, color=GREY, linestyle=":", label="transfer length")
    profile.set(xlim=(0, shown), ylim=(0, None), xlabel=across, ylabel="density, over its mean")
    profile.legend()
    if len(crowding.cells):
        plan = right.add_subplot(
            2, 1, 2, xlim=(0, shown), xlabel=across, ylabel=labelled("y", unit)
        )
        x, y = crowding.points.T
        turned = Crowding(**vars(crowding) | {"points": np.column_stack([depth - x, y])})
        _draw_map(plan, turned, "density, over its mean")
        plan.set_ylim(y.min(), y.max())
    return {"resistivity": figure}


def _draw_map(axes: Axes, crowding: Crowding, label: str) -> None:
    x, y = crowding.points.T
    colours = axes.tripcolor(
        Triangulation(x, y, crowding.cells),
        crowding.density,
        shading="gouraud",
        cmap="YlOrRd",
        norm=PowerNorm(0.5, 0),
    )
    drawing.colour_bar(axes, colours, label)


def _draw_resistances(
    part: FigureBase, findings: ResistivityFindings, structure: StructureFit
) -> None:
    """End resistances are left to the table: they are far smaller, and do not follow the gap."""
    axes, misses = part.subplots(2, squeeze=False, sharex=True, height_ratios=[5, 2]).flat
    by_gap, textbook = structure.kind not in (DRAWN, KELVIN), structure.textbook
    kept = [k for k, device in enumerate(structure.devices) if not device.end]
    kept.sort(key=lambda k: structure.devices[k].gap or k)
    devices = [structure.devices[k] for k in kept]
    x = np.array([device.gap for device in devices] if by_gap else np.add(kept, 1))
    measured, fitted = np.array([(device.measured, device.fitted) for device in devices]).T
    odd = np.array([device.outlier for device in devices])
    sizes = np.maximum(np.abs(fitted), 0.01 * np.abs(fitted).max()) / 100

    joined = by_gap and bool((np.diff(fitted) * np.sign(np.diff(x) - 1e-12) >= 0).all())
    if textbook and joined:
        line = np.array(textbook.fitted)[kept]
        misses.plot(x, (line - fitted) / sizes, "--", color=ORANGE)
        places = x
        if structure.kind == TLM and line[-1] > 1.2 * line[0] > 0:  # on to where it meets the axis
            slope = np.ptp(line) / np.ptp(x)
            places, line = np.append(x[0] - line[0] / slope, x), np.append(0, line)
            axes.axvline(0, color=GREY, linewidth=0.6)
        axes.plot(places, line, "--", color=ORANGE, label="textbook", zorder=3)
    axes.plot(x, fitted, "-" if joined else "_", color=BLUE, ms=16, label="in two dimensions")
    for panel, values in ((axes, measured), (misses, (measured - fitted) / sizes)):
        panel.plot(x, values, "o", color=INK, markersize=4.5, label="measured", zorder=4)
        if odd.any():
            panel.plot(x[odd], values[odd], "o", color=RED, mfc="none", ms=11, label="outlier")
    misses.axhline(0, color=BLUE, linewidth=0.8)
    axes.set(title="Resistance against gap" if by_gap else "Resistances", ylabel="R (Ω)")
    axes.set_ylim(min(0, 1.1 * measured.min(), 1.1 * fitted.min()), 1.1 * axes.get_ylim()[1])
    axes.legend()
    misses.set_ylabel("off the fit (%)")
    misses.set_xlabel(labelled("gap", plain(findings.units.length)) if by_gap else "reading")
    if not by_gap:
        misses.set_xlim(0.5, len(x) + 0.5)
        misses.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
