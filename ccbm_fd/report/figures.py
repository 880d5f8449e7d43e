"""The figures of any findings, in one style whatever the user's Matplotlib settings."""

import io
import warnings

from cycler import cycler
from matplotlib import style
from matplotlib.figure import Figure

from ccbm_fd.data.findings import Findings, ReconstructionFindings
from ccbm_fd.data.map_findings import MapFindings
from ccbm_fd.data.resistivity_findings import ResistivityFindings
from ccbm_fd.report import (
    map_figures,
    reconstruction_figure,
    resistivity_figure,
    structure_figure,
    wafer_figure,
)
from ccbm_fd.report.drawing import BLUE, INK

STYLE = {
    "axes.edgecolor": INK,
    "axes.formatter.limits": (-3, 5),
    "axes.prop_cycle": cycler(
        color=[BLUE, "#d55e00", "#009e73", "#a05195", "#b8860b", "#56b4e9", "#cc3355", "#666666"]
    ),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "figure.constrained_layout.h_pad": 0.09,
    "figure.constrained_layout.w_pad": 0.09,
    "font.size": 9.5,
    "legend.columnspacing": 1.2,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "legend.handlelength": 1.4,
}
DOTS_PER_INCH = 140


def draw(findings: Findings) -> dict[str, Figure]:
    with style.context(["default", STYLE]):
        match findings:
            case ReconstructionFindings():
                return reconstruction_figure.draw(findings)
            case MapFindings():
                return map_figures.draw(findings)
            case ResistivityFindings() if findings.dies:
                return wafer_figure.draw(findings, findings.dies)
            case ResistivityFindings() if findings.structure:
                return structure_figure.draw(findings, findings.structure)
            case ResistivityFindings():
                return resistivity_figure.draw(findings)
    raise TypeError(f"{type(findings).__name__} has no figures")


def png(figure: Figure) -> bytes:
    picture = io.BytesIO()
    with style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script the font lacks
        figure.savefig(picture, format="png", dpi=DOTS_PER_INCH)
    return picture.getvalue()
