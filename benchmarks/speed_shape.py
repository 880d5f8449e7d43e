"""Print the seconds, imports apart, in which a disc grows into the L-shaped contact."""

import json
import time
from dataclasses import replace

import ccbm_fd as ccbm

# isort: split
import firedrake  # noqa: F401  (the job would import it while the clock runs)
import numpy as np
import shapely
from speed_runs import CASES

from ccbm_fd.geometry.polygons import circle

CASE = CASES / "l-shape-exact"
PEER_OVERLAP = 0.83
"""The intersection over union that shape.edp reaches in 60 steps."""


def main():
    truth = shapely.Polygon(json.loads((CASE / "truth.json").read_text())["contacts"][0])
    disc = circle(np.array([-0.05, -0.05]), 0.2)
    case = replace(ccbm.load_case(CASE / "case.toml"), initial=(disc,))
    start = time.perf_counter()

    def stop_at_the_peers_overlap(step):
        found = shapely.union_all([shapely.Polygon(outline) for outline in step.outlines])
        if (found & truth).area >= PEER_OVERLAP * (found | truth).area:
            print(time.perf_counter() - start)
            raise SystemExit

    ccbm.reconstruct(case, callback=stop_at_the_peers_overlap)
    print("inf")


if __name__ == "__main__":
    main()
