"""Seeded random layouts of one to five contacts, with data from `ccbm_fd.simulate`.

    python benchmarks/layouts.py OUT [--layouts 20] [--seed 0]

Each layout is written with exact data, and with 1% and 10% noise, in the form of `cases/`.
"""

import argparse
import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

import ccbm_fd as ccbm
from ccbm_fd.common.arrays import Points
from ccbm_fd.data.case import Case, Measurement
from ccbm_fd.geometry.profile import EdgeProfile
from ccbm_fd.geometry.sheet import Sheet

NOISE_LEVELS = {"exact": 0.0, "noise1": 0.01, "noise10": 0.1}
SHEET = Sheet.from_rectangle(-0.5, -0.5, 0.5, 0.5)
EDGE_GAP, CONTACT_GAP = 0.04, 0.12
KINDS = {"disc": 0.25, "box": 0.25, "ellipse": 0.2, "lobed": 0.1, "ell": 0.1, "crescent": 0.1}


def shape(kind: str, stretch: float = 1.0) -> np.ndarray:
    """A closed curve in the complex plane, of any size."""
    t = np.linspace(0, 2 * np.pi, 160, endpoint=False)
    if kind == "box":
        return stretch * np.array([-1, 1, 1, -1]) + 1j * np.array([-1, -1, 1, 1])
    if kind == "ell":
        return np.array([0, 2, 2 + 1j, 1 + 1j, 1 + 2j, 2j])
    if kind == "lobed":
        return (1 + 0.25 * np.cos(round(stretch + 2) * t)) * np.exp(1j * t)
    if kind == "crescent":
        return (1 + 0.4 * np.cos(t)) * np.exp(1.3j * np.sin(t))
    return (1 if kind == "disc" else stretch) * np.cos(t) + 1j * np.sin(t)


def placed(curve: np.ndarray, x: float, y: float, radius: float, angle: float = 0.0) -> Points:
    """The curve, turned, with its centroid at (x, y) and the area of a disc of that radius."""
    turned = curve * np.exp(1j * angle)
    points = np.column_stack([turned.real, turned.imag])
    polygon = shapely.Polygon(points)
    return (points - polygon.centroid.coords[0]) * radius * np.sqrt(np.pi / polygon.area) + [x, y]


def random_layout(
    count: int, random: np.random.Generator, kinds: dict[str, float] = KINDS
) -> list[Points]:
    largest = 0.22 / count**0.45
    while True:
        outlines = []
        for _ in range(count):
            kind = random.choice(list(kinds), p=list(kinds.values()))
            stretch = 1.0 if kind == "box" and random.random() < 0.3 else random.uniform(1.2, 2.4)
            x, y = random.uniform(-0.42, 0.42, 2)
            radius = random.uniform(0.5, 1) * largest
            outlines.append(
                placed(shape(kind, stretch), x, y, radius, random.uniform(0, 2 * np.pi))
            )
        shapes = np.array([shapely.Polygon(outline) for outline in outlines])
        gaps = shapely.distance(shapes[:, None], shapes) + np.eye(count)
        if gaps.min() > CONTACT_GAP and np.abs(np.vstack(outlines)).max() < 0.5 - EDGE_GAP:
            return outlines


def exact_case(
    outlines: list[Points], mu0: float, probes: int = 400, resolution: int | None = None
) -> Case:
    """The unit square with g = 1. The case that comes back does not hold the outlines."""
    arc = np.linspace(0, SHEET.perimeter, probes, endpoint=False)
    pattern = Measurement(
        "one", EdgeProfile.through(SHEET, arc, np.ones(probes)), arc, np.empty((probes, 0))
    )
    simulated = ccbm.simulate(
        Case(SHEET, mu0, (pattern,), outlines=tuple(outlines)), resolution=resolution
    )
    return with_noise(replace(simulated, outlines=()), 0.0, 0)


def with_noise(case: Case, noise: float, seed: int | list[int]) -> Case:
    """f (1 + noise n), with the level left for the solver to find."""
    random = np.random.default_rng(seed)
    measurements = tuple(
        replace(
            m,
            potentials=m.potentials * (1 + noise * random.standard_normal(m.potentials.shape)),
            noise=None,
        )
        for m in case.measurements
    )
    return replace(case, measurements=measurements)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--layouts", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    del sys.argv[1:]  # PETSc would take them for its own
    for index in range(args.layouts):
        random = np.random.default_rng([args.seed, index])
        outlines, mu0 = random_layout(1 + index % 5, random), round(10 ** random.uniform(1, 3))
        case = exact_case(outlines, mu0)
        for group, noise in NOISE_LEVELS.items():
            folder = args.out / f"random{index:02}-{group}"
            ccbm.save_case(with_noise(case, noise, random.integers(2**32)), folder)
            truth = {"mu0": mu0, "noise": noise, "contacts": [o.tolist() for o in outlines]}
            (folder / "truth.json").write_text(json.dumps(truth))


if __name__ == "__main__":
    main()
