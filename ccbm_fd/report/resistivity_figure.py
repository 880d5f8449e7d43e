"""The figure of `resistivity`: the contacts, the current through each, and the fit."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ccbm_fd.data.resistivity_findings import ResistivityFindings
from ccbm_fd.report import drawing, fit_panels
from ccbm_fd.report.drawing import BLUE, FILL, INK, ORANGE, RED
from ccbm_fd.report.synopsis import synopsis

STATUS_COLOURS = {"good": (FILL, BLUE), "poor": (ORANGE, INK), "open": (RED, INK)}


def draw(findings: ResistivityFindings) -> dict[str, Figure]:
    figure, (layout,), strip = drawing.sheet_figure(findings, 1, below=fit_panels.HEIGHT)
    layout.set_title(drawing.plain(synopsis(findings).headline), loc="center")
    handles = _draw_contacts(layout, findings)
    drawing.legend_below(layout, handles + fit_panels.mark_probes(layout, findings, findings.fit))
    fit_panels.draw_fit(strip, findings, findings.fit)
    return {"resistivity": figure}


def _draw_contacts(axes: Axes, findings: ResistivityFindings) -> list[Artist]:
    """Each is labelled with its number, and with its share of the current."""
    handles: dict[str, Artist] = {}
    for number, contact in enumerate(findings.contacts, 1):
        x, y = contact.outline.T
        face, edge = STATUS_COLOURS[contact.status or "good"]
        label = contact.status or "contact"
        (handles[label],) = axes.fill(x, y, facecolor=face, edgecolor=edge, label=label)
        shares = np.array([share.value for share in contact.shares])
        limits = (shares.min(), shares.max()) if len(shares) else ()
        extremes = " to ".join(dict.fromkeys(f"{share:z.0%}" for share in limits))
        drawing.number_contact(axes, contact.outline, f"{number}: {extremes}".rstrip(": "))
    for stray in findings.undrawn:
        x, y = stray.outline.T
        (handles["stray"],) = axes.fill(
            x, y, facecolor="none", edgecolor=RED, hatch="////", label="not drawn"
        )
    for outline in findings.drawn if findings.geometry else ():
        x, y = drawing.ring(outline).T
        (handles["drawn"],) = axes.plot(x, y, "--", color=INK, linewidth=0.9, label="as drawn")
    return list(handles.values())
