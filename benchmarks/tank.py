"""Reconstruct measured cases with known outlines, and draw both.

    python benchmarks/tank.py FOLDER [--picture FILE]

FOLDER holds a folder for each case, with its case.toml and a truth.json as in `cases/`.
"""

import argparse
import resource
import sys
from pathlib import Path

import shapely
from matplotlib.figure import Figure
from score import score, true_outlines

import ccbm_fd as ccbm
from ccbm_fd.report.drawing import BLUE, FILL, INK, RED, ring


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--picture", type=Path)
    args = parser.parse_args()
    del sys.argv[1:]  # PETSc would take them for its own
    cases = sorted(args.folder.glob("*/case.toml"))
    figure = Figure(figsize=(3.2 * len(cases), 3.7), layout="constrained")
    print(
        "| Case | Readings | Found | IoU | Worst centroid | Area over the mask's | Time |\n"
        + "|---" * 7
        + "|"
    )
    for path, axes in zip(cases, figure.subplots(1, len(cases), squeeze=False)[0], strict=True):
        result, truth = ccbm.reconstruct(ccbm.load_case(path)), true_outlines(path.parent)
        s, readings = (
            score(path.parent.name, truth, result),
            sum(len(p.arc) for p in result.fit.patterns),
        )
        areas = sum(c.area for c in result.contacts) / sum(shapely.Polygon(t).area for t in truth)
        print(
            f"| {s.name} | {readings:,} | {s.found} of {s.expected} | {s.iou:.2f} | "
            f"{s.centroid_error:.1f} {result.units.length} | {areas:.2f} | {s.seconds:.0f} s |",
            flush=True,
        )
        axes.plot(*ring(result.sheet[0]).T, color=INK, linewidth=0.8)
        for pad in result.terminals.values():
            axes.plot(*pad.T, color=RED, linewidth=3, solid_capstyle="butt")
        for contact in result.contacts:
            axes.fill(*contact.outline.T, facecolor=FILL, edgecolor=BLUE, label="found")
        for outline in truth:
            axes.plot(*ring(outline).T, "--", color=INK, linewidth=1, label="published mask")
        axes.set(title=f"{s.name}: IoU {s.iou:.2f}", aspect="equal")
        axes.set_axis_off()
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB")
    if args.picture:
        handles = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
        figure.legend(handles.values(), handles, loc="outside lower center", ncols=2, frameon=False)
        figure.savefig(args.picture, dpi=100, bbox_inches="tight")


if __name__ == "__main__":
    main()
