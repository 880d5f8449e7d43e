"""Whether the intervals hold on measured data, with no need to know what is in the tank.

    python benchmarks/tank_halves.py FOLDER [--only 'kit4-*']

Each case's current patterns are dealt into two halves, which are reconstructed apart. Each
inclusion's centroid and area should agree within the joint 95% intervals. One that only one half
finds counts as two disagreements.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from scipy.stats import chi2
from tank import with_rows

import ccbm_fd as ccbm


def agreements(first: tuple, second: tuple) -> list[tuple[bool, bool]]:
    """Of the centroid and of the area, for each inclusion of the longer list."""
    fewer, more = sorted((first, second), key=len)
    found = [(False, False)] * (len(more) - len(fewer))
    for one in fewer:
        other = min(more, key=lambda each: np.linalg.norm(each.centroid - one.centroid))
        apart = one.centroid - other.centroid
        distance = apart @ np.linalg.solve(
            one.centroid_covariance + other.centroid_covariance, apart
        )
        small, large = sorted((one, other), key=lambda each: each.area)
        reach = np.hypot(small.area_interval[1] - small.area, large.area - large.area_interval[0])
        found.append((bool(distance < chi2.ppf(0.95, 2)), bool(large.area - small.area < reach)))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", default="*")
    args = parser.parse_args()
    del sys.argv[1:]  # PETSc would take them for its own
    everything = []
    for path in sorted(args.folder.glob(f"{args.only}/case.toml")):
        case = ccbm.load_case(path)
        pattern = np.unique(case.readings[0].connections[:, :2], axis=0, return_inverse=True)[1]
        first, second = (
            ccbm.reconstruct(with_rows(case, pattern.ravel() % 2 == k)) for k in (0, 1)
        )
        found = agreements(first.contacts, second.contacts) + agreements(
            first.defects, second.defects
        )
        everything += found
        print(path.parent.name, found, flush=True)
    centroids, areas = np.sum(everything, axis=0)
    print(f"Of {len(everything)} inclusions, {centroids} centroids and {areas} areas agree.")


if __name__ == "__main__":
    main()
