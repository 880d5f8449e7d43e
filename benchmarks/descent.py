"""`--method descent` from one disc in the wrong place, beside the classic descent and FreeFem++.

    python benchmarks/descent.py [--cases DIR] [--only 'two-*'] [--functional NAME] [--method NAME]
    python benchmarks/descent.py --peer

Seconds are CPU time, without the imports. The first run of a process also loads the kernels.
"""

import argparse
import resource
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely
from score import CASES, score, true_outlines

import ccbm_fd as ccbm
from ccbm_fd.geometry.polygons import circle

NAMES = ("two-discs-exact", "three-discs-exact", "l-shape-exact")
FUNCTIONALS = ("ccbm", "kohn-vogelius")
RADIUS = 0.08
"""In sheet sizes."""


def wrong_disc(case, truth):
    """Of those on a grid that are well inside the sheet, the farthest from any true contact."""
    sheet, steps = case.sheet, np.linspace(0.2, 0.8, 7)
    grid = sheet.bounds[0] + np.ptp(sheet.bounds, axis=0) * np.dstack(np.meshgrid(steps, steps))
    grid = grid.reshape(-1, 2)[sheet.clearance(grid.reshape(-1, 2)) > 2 * RADIUS * sheet.size]
    apart = shapely.distance(
        shapely.MultiPolygon(map(shapely.Polygon, truth)), shapely.points(grid)
    )
    return circle(grid[apart.round(9).argmax()], RADIUS * sheet.size)


def peer_seconds():
    """60 steps of shape.edp on the L-shaped contact."""
    command = ["FreeFem++-nw", "-v", "0", "shape.edp", "-data", CASES / NAMES[2] / "one.csv"]
    options = ["-mu0", "100", "-x", "-0.05", "-y", "-0.05", "-r", "0.2", "-steps", "60"]
    subprocess.run([*command, *options], cwd=Path(__file__).parent / "freefem", check=True)
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=Path, default=CASES)
    parser.add_argument("--only", nargs="+", default=NAMES)
    parser.add_argument("--functional", nargs="+", default=FUNCTIONALS)
    parser.add_argument("--method", default="descent")
    parser.add_argument("--resolution", type=int)
    parser.add_argument("--peer", action="store_true")
    args = parser.parse_args()
    del sys.argv[1:]  # PETSc would take them for its own
    if args.peer:
        print(f"shape.edp: {peer_seconds():.1f} s")
        return
    import firedrake  # noqa: F401  (the job would import it while the clock runs)

    for folder in (path for name in args.only for path in sorted(args.cases.glob(name))):
        case, truth = ccbm.load_case(folder / "case.toml"), true_outlines(folder)
        case = replace(case, initial=(wrong_disc(case, truth),))
        for functional in args.functional:
            start = time.process_time()
            result = ccbm.reconstruct(
                case, method=args.method, functional=functional, resolution=args.resolution
            )
            seconds, s = time.process_time() - start, score(folder.name, truth, result)
            print(
                f"{s.name:28} {functional:14} contacts {s.found}/{s.expected}  IoU {s.iou:.3f}  "
                f"consistent {s.consistent:d}  {seconds:5.1f} s  "
                f"peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10:.0f} MB",
                flush=True,
            )


if __name__ == "__main__":
    main()
