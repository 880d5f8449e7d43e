"""How small and how close contacts can be before they are missed.

    python benchmarks/limits.py [--draws N]

The unit square has g = 1, 400 probes and mu0 = 100. A row counts the draws that find both.
"""

import argparse
import sys

from layouts import exact_case, placed, shape, with_noise

import ccbm_fd as ccbm
from ccbm_fd.common.arrays import Points

DISC = shape("disc")
MU0 = 100
RADII = {0.0: (0.005, 0.01), 0.01: (0.01, 0.02, 0.03), 0.1: (0.03, 0.05, 0.07)}
GAPS = {0.0: (0.01, 0.04), 0.01: (0.04, 0.1, 0.2), 0.1: (0.1, 0.2, 0.35)}


def small(radius: float) -> list[Points]:
    """A small disc, 0.25 from the edge, beside one of radius 0.1."""
    return [placed(DISC, -0.2, -0.1, 0.1), placed(DISC, 0.25, 0.15, radius)]


def close(gap: float) -> list[Points]:
    """Two discs of radius 0.08 in the middle of the sheet, where the edge sees least."""
    return [placed(DISC, side * (0.08 + gap / 2), 0.05, 0.08) for side in (-1, 1)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=5)
    draws = parser.parse_args().draws
    del sys.argv[1:]  # PETSc would take them for its own
    for label, layout, sizes in (("radius", small, RADII), ("gap", close, GAPS)):
        for noise, values in sizes.items():
            for value in values:
                case, seeds = exact_case(layout(value), MU0), range(draws if noise else 1)
                counts = [
                    len(ccbm.reconstruct(with_noise(case, noise, seed)).contacts) for seed in seeds
                ]
                print(
                    f"noise {noise:4.0%}  {label} {value:5}  {counts.count(2)} of {len(counts)}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
