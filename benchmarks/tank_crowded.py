"""Simulate crowded tanks, with the residuals of a measured target for their noise.

    python benchmarks/tank_crowded.py MEASURED_CASE OUT [--cases N] [--seed S]

Each has three or four objects of metal or plastic, and the levels run from 2 to 7. `tank.py` scores
the folder OUT, and `speed.py --tank` times it.
"""

import argparse
import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely
from shapely import affinity
from tank import RADIUS, at_level

import ccbm_fd as ccbm
from ccbm_fd.common.arrays import Points
from ccbm_fd.data.case import KnownDefect
from ccbm_fd.observation import observe

DISC = shapely.Point(0, 0).buffer(1)
SHAPES = (
    DISC,
    DISC,
    shapely.box(-1, -0.7, 1, 0.7),
    shapely.Polygon([(0, 1), (-0.87, -0.5), (0.87, -0.5)]),
    shapely.box(-1, -0.35, 1, 0.35) | shapely.box(-0.35, -1, 0.35, 1),
    DISC & shapely.box(-2, 0, 2, 2),
)
GAP = 8.0
"""In mm, between the objects and from the wall."""


def objects(count: int, random: np.random.Generator) -> list[Points]:
    placed: list[shapely.Polygon] = []
    tank = shapely.Point(0, 0).buffer(RADIUS - GAP)
    while len(placed) < count:
        shape = SHAPES[random.integers(len(SHAPES))]
        factor = random.uniform(14, 32) / np.sqrt(shape.area / np.pi)
        shape = affinity.rotate(affinity.scale(shape, factor, factor), random.uniform(0, 360))
        shape = affinity.translate(shape, *random.uniform(-RADIUS, RADIUS, 2))
        if tank.contains(shape) and all(shape.distance(other) > GAP for other in placed):
            placed.append(shape)
    return [shapely.get_coordinates(each)[:-1] for each in shapely.orient_polygons(placed)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measured", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--cases", type=int, default=12)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    del sys.argv[1:]  # PETSc would take them for its own
    case = ccbm.load_case(args.measured)
    (table,), patterns = case.readings, ccbm.reconstruct(case).fit.patterns
    left = np.concatenate([p.measured - p.fitted for p in patterns])[observe(case).reading_of_row]
    for k in range(args.cases):
        random, level = np.random.default_rng([args.seed, k]), 2 + k // 2 % 6
        outlines = objects(3 + k % 2, random)
        metal = random.random(len(outlines)) < 0.5
        contacts, voids = (
            [o for o, m in zip(outlines, metal, strict=True) if m == is_] for is_ in (1, 0)
        )
        defects = tuple(KnownDefect("void", outline) for outline in voids)
        design = replace(case, sheet_resistance=1.0, outlines=tuple(contacts), defects=defects)
        (exact,) = ccbm.simulate(design, resolution=32).readings
        gain = table.reference @ exact.reference / (exact.reference @ exact.reference)
        voltages = table.reference + gain * (exact.voltages - exact.reference) + left
        folder = args.out / f"level{level}-{k}"
        ccbm.save_case(
            at_level(replace(case, readings=(replace(table, voltages=voltages),)), level), folder
        )
        truth = {"contacts": [o.tolist() for o in contacts], "voids": [o.tolist() for o in voids]}
        (folder / "truth.json").write_text(json.dumps(truth))


if __name__ == "__main__":
    main()
