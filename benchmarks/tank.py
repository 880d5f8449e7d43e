"""Reconstruct cases of a tank whose objects are known, score them, and draw them.

    python benchmarks/tank.py FOLDER [--only 'training-*'] [--level L] [--picture FILE]

FOLDER holds a folder for each case, with its case.toml and a truth.json. That has the outlines of
the `contacts` and the `voids`, or only their `count` and `void_count`.
"""

import argparse
import json
import resource
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely
from matplotlib.figure import Figure

import ccbm_fd as ccbm
from ccbm_fd.common.arrays import Mask, Points
from ccbm_fd.report import drawing
from ccbm_fd.report.drawing import BLUE, FILL, INK, ring

RADIUS, PIXELS, WINDOW = 115.0, 256, 80.0
"""Of the challenge's tank, in mm; of its masks; and of its score's Gaussian window, in pixels."""


def with_rows(case: ccbm.Case, rows: Mask) -> ccbm.Case:
    return replace(case, readings=(case.readings[0].only(rows),))


def at_level(case: ccbm.Case, level: int) -> ccbm.Case:
    """Each level of the challenge leaves out two more of the first electrodes."""
    return with_rows(case, (case.readings[0].connections >= 2 * (level - 1)).all(axis=1))


def similarity(first: list[Points], second: list[Points]) -> float:
    """The challenge's structural similarity of two masks."""
    pixels = np.arange(PIXELS)
    x, apart = RADIUS * ((2 * pixels + 1) / PIXELS - 1), pixels[:, None] - pixels
    window = np.exp(-((apart / WINDOW) ** 2) / 2) * (np.abs(apart) <= 2 * WINDOW)
    window /= window.sum(axis=1, keepdims=True)
    a, b = (
        shapely.contains_xy(shapely.union_all([*map(shapely.Polygon, each)]), x, x[:, None])
        for each in (first, second)
    )
    p, q, both = (window @ mask @ window.T for mask in (a, b, a & b))
    levels = (2 * p * q + 0.01**2) / (p**2 + q**2 + 0.01**2)
    return float(np.mean(levels * (2 * (both - p * q) + 0.03**2) / (p - p**2 + q - q**2 + 0.03**2)))


def areas_held(found: tuple, truth: list[Points]) -> list[bool]:
    """For each true outline, whether the interval of the nearest inclusion holds its area."""
    held = []
    for shape in map(shapely.Polygon, truth):
        nearest = min(found, key=lambda f: shape.distance(shapely.Point(f.centroid)), default=None)
        held.append(
            bool(nearest and nearest.area_interval[0] < shape.area < nearest.area_interval[1])
        )
    return held


def draw(axes, result: ccbm.Reconstruction, truth: list[Points], title: str) -> None:
    axes.plot(*ring(result.sheet[0]).T, color=INK, linewidth=0.8)
    for pad in result.terminals.values():
        axes.plot(*pad.T, color=INK, linewidth=3, solid_capstyle="butt")
    for contact in result.contacts:
        axes.fill(*contact.outline.T, facecolor=FILL, edgecolor=BLUE, label="metal, as found")
    for defect in result.defects:
        edge = drawing.DEFECT_COLOURS[defect.kind][1]
        axes.fill(*defect.outline.T, facecolor="#e6d9f5", edgecolor=edge, label="plastic, as found")
    for outline in truth:
        axes.plot(*ring(outline).T, "--", color=INK, linewidth=1, label="published mask")
    axes.set(title=title, aspect="equal")
    axes.set_axis_off()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", default="*")
    parser.add_argument("--level", type=int, default=1)
    parser.add_argument("--picture", type=Path)
    args = parser.parse_args()
    del sys.argv[1:]  # PETSc would take them for its own
    print("| Case | Readings | Metal | Plastic | Score | Areas held | Grade | Time |")
    print("|---" * 8 + "|")
    scored = []
    for path in sorted(args.folder.glob(f"{args.only}/case.toml")):
        told = json.loads(path.with_name("truth.json").read_text())
        metal, voids = ([*map(np.array, told.get(key, []))] for key in ("contacts", "voids"))
        result = ccbm.reconstruct(at_level(ccbm.load_case(path), args.level))
        pairs, score, held = ((result.contacts, metal), (result.defects, voids)), "", ""
        if metal or voids:
            value = np.mean([similarity([f.outline for f in found], true) for found, true in pairs])
            areas = [each for pair in pairs for each in areas_held(*pair)]
            score, held = f"{value:.3f}", f"{sum(areas)} of {len(areas)}"
            scored.append((value, result, metal + voids, f"{path.parent.name}: {value:.2f}"))
        cells = [
            path.parent.name,
            f"{sum(len(pattern.arc) for pattern in result.fit.patterns):,}",
            f"{len(result.contacts)} of {told.get('count', len(metal))}",
            f"{len(result.defects)} of {told.get('void_count', len(voids))}",
            *(score, held, result.fit.grade, f"{result.seconds['compute']:.0f} s"),
        ]
        print(f"| {' | '.join(cells)} |", flush=True)
    if scored:
        print(f"Mean score: {np.mean([each[0] for each in scored]):.3f}")
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB")
    if args.picture and scored:
        rows = -(-len(scored) // 3)
        figure, handles = Figure(figsize=(9.6, 3.2 * rows + 0.5), layout="constrained"), {}
        for k, (_, *drawn) in enumerate(scored, 1):
            draw(axes := figure.add_subplot(rows, 3, k), *drawn)
            handles |= dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
        figure.legend(handles.values(), handles, loc="outside lower center", ncols=3, frameon=False)
        figure.savefig(args.picture, dpi=100, bbox_inches="tight")


if __name__ == "__main__":
    main()
