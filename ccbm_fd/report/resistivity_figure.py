"""The figure of `resistivity`: the contacts, the current through each, and the fit."""

from textwrap import fill

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ccbm_fd.data.resistivity_findings import DrainedContact, ResistivityFindings
from ccbm_fd.report import drawing, fit_panels
from ccbm_fd.report.drawing import BLUE, FILL, INK, ORANGE, RED
from ccbm_fd.report.synopsis import synopsis

TITLE_WIDTH = 120
STATUS_COLOURS = {"good": (FILL, BLUE), "poor": (ORANGE, INK), "open": (RED, INK)}


def draw(findings: ResistivityFindings) -> dict[str, Figure]:
    image = findings.sheet_image
    figure, (layout, *others), strip = drawing.sheet_figure(
        findings, 2 if image else 1, below=fit_panels.HEIGHT
    )
    if image:
        fit_panels.draw_sheet_image(others[0], image)
    fit_panels.stamp(figure, findings.fit)
    headline = fill(synopsis(findings).headline, TITLE_WIDTH // (1 + len(others)))
    layout.set_title(drawing.plain(headline), loc="center")
    handles = _draw_contacts(layout, findings)
    drawing.legend_below(layout, handles + fit_panels.mark_probes(layout, findings, findings.fit))
    fit_panels.draw_fit(strip, findings, findings.fit)
    return {"resistivity": figure}


def _draw_contacts(axes: Axes, findings: ResistivityFindings) -> list[Artist]:
    handles: dict[str, Artist] = {}
    for contact in findings.contacts:
        x, y = contact.outline.T
        face, edge = STATUS_COLOURS[contact.status or "good"]
        label = contact.status or "contact"
        (handles[label],) = axes.fill(x, y, facecolor=face, edgecolor=edge, label=label)
    if key := _label(axes, findings.contacts):
        handles["key"] = Patch(visible=False, label=key)
    for stray in findings.undrawn:
        x, y = stray.outline.T
        (handles["stray"],) = axes.fill(
            x, y, facecolor="none", edgecolor=RED, hatch="////", label="not drawn"
        )
    for outline in findings.drawn if findings.geometry else ():
        x, y = drawing.ring(outline).T
        (handles["drawn"],) = axes.plot(x, y, "--", color=INK, linewidth=0.9, label="as drawn")
    return [*handles.values(), *drawing.draw_defects(axes, findings.defects)]


def _label(axes: Axes, contacts: tuple[DrainedContact, ...]) -> str:
    """With their numbers and shares of the current; in a crowd, with numbers only. Give the key."""
    numbered = list(enumerate(contacts, 1))
    labels = [f"{number}: {_shares(contact)}".rstrip(": ") for number, contact in numbered]
    if not drawing.label_contacts(axes, [contact.outline for contact in contacts], labels):
        numbered.sort(key=lambda pair: pair[1].status in ("good", None))
        drawing.label_points(axes, {str(number): contact.centroid for number, contact in numbered})
        return ""
    return "number: share of the current, least to most" if any(c.shares for c in contacts) else ""


def _shares(contact: DrainedContact) -> str:
    """The least and the most over the current patterns."""
    shares = [share.value for share in contact.shares]
    limits = (min(shares), max(shares)) if shares else ()
    return " to ".join(dict.fromkeys(f"{share:z.0%}" for share in limits))
