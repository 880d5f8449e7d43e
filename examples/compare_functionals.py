"""Run the same descent with each built-in functional, on an L-shaped contact at 1% noise.

python examples/compare_functionals.py
"""

import json
from dataclasses import replace
from pathlib import Path

import shapely
from firedrake import PETSc

import ccbm_fd as ccbm

FOLDER = Path(__file__).parents[1] / "benchmarks" / "cases" / "l-shape-noise1"
START = shapely.Point(-0.05, -0.05).buffer(0.2).reverse()
FUNCTIONALS = [ccbm.CCBM(beta=200), ccbm.CCBM(beta=1), ccbm.LeastSquares(), ccbm.KohnVogelius()]


def main(resolution=50, steps=60):
    """For each functional, the intersection over union of its result and the true contact."""
    truth = shapely.Polygon(json.loads((FOLDER / "truth.json").read_text())["contacts"][0])
    start = shapely.get_coordinates(START)[:-1]
    case = replace(ccbm.load_case(FOLDER / "case.toml"), initial=(start,))
    overlaps = {}
    for functional in FUNCTIONALS:
        result = ccbm.reconstruct(
            case, method="classic", functional=functional, resolution=resolution, steps=steps
        )
        found = shapely.Polygon(result.contacts[0].outline)
        overlaps[str(functional)] = (found & truth).area / (found | truth).area
    return overlaps


if __name__ == "__main__":
    for name, overlap in main().items():
        PETSc.Sys.Print(f"{name:16} IoU {overlap:.2f}")
