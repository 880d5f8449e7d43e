"""The map's places: how often their count is right, and how often their zones hold the centroids.

    python benchmarks/places.py [--cases DIR] [--only '*-noise1'] [--no-mu0]
    python benchmarks/places.py --draws 13 [--cases DIR] [--only '*-exact'] [--no-mu0]

With --draws, that many draws of 1% and of 10% noise are added to each case.
"""

import argparse
import sys
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely
from layouts import with_noise
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from score import CASES, true_outlines

import ccbm_fd as ccbm

QUICK_TEST = {"samples": 2, "scan": 2, "resolution": 8}
"""The published test does not change the places."""


def judged(case, truth):
    """The number of places; and if it is right, each zone's size and whether it holds the truth."""
    places = ccbm.statistical_map(case, **QUICK_TEST).places
    if len(places) != len(truth):
        return len(places), [], []
    centroids = shapely.get_coordinates(shapely.centroid(list(map(shapely.Polygon, truth))))
    _, nearest = linear_sum_assignment(cdist([place.centre for place in places], centroids))
    zones = np.array([shapely.Polygon(place.zone()) for place in places])
    held = shapely.contains_xy(zones, centroids[nearest])
    return len(places), list(shapely.area(zones) / case.sheet.polygon.area), list(held)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=Path, default=CASES)
    parser.add_argument("--only", nargs="+")
    parser.add_argument("--draws", type=int, default=0)
    parser.add_argument("--no-mu0", action="store_true")
    args = parser.parse_args()
    del sys.argv[1:]  # PETSc would take them for its own
    layouts = [path.name.removesuffix("exact") for path in sorted(args.cases.glob("*-exact"))]
    ends = ["exact"] if args.draws else ["noise1", "noise10"]
    names = args.only or [layout + end for end in ends for layout in layouts]
    groups = defaultdict(list)
    for index, folder in enumerate(p for name in names for p in sorted(args.cases.glob(name))):
        case, truth = ccbm.load_case(folder / "case.toml"), true_outlines(folder)
        case = replace(case, mu0=None) if args.no_mu0 else case
        trials = [
            (f"noise{level}", with_noise(case, level / 100, [index, level, draw]))
            for level in (1, 10)
            for draw in range(args.draws)
        ]
        for group, trial in trials or [(folder.name.rpartition("-")[2], case)]:
            count, sizes, held = judged(trial, truth)
            groups[group].append((count == len(truth), sizes, held))
            zones = " ".join(f"{s:.3%}{'' if h else '!'}" for s, h in zip(sizes, held, strict=True))
            print(f"{folder.name:30} {group:8} {count}/{len(truth)} {zones}", flush=True)
    groups["all"] = [row for rows in groups.values() for row in rows]
    for group, rows in groups.items():
        right, sizes, held = zip(*rows, strict=True)
        sizes, held = np.concatenate(sizes), np.concatenate(held)
        print(
            f"{group}: right count {sum(right)} of {len(right)}, median zone "
            f"{np.median(sizes):.3%} of the sheet, {held.sum():.0f} of {len(held)} zones hold"
        )


if __name__ == "__main__":
    main()
