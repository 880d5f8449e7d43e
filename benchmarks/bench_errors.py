"""How often the intervals and the verdicts hold, over draws of the noise and of a bench's errors.

python benchmarks/bench_errors.py unknown|arrays [--draws N] [--seed S]
"""

import argparse
import sys

import numpy as np
import shapely
from benches import SHEET_RESISTANCE, SIDE, Errors, bench
from calibration import covers, nearest
from layouts import random_layout

import ccbm_fd as ccbm
from ccbm_fd.data.findings import Estimate

ARRAY_RESOLUTION = 16


def holds(estimate: Estimate, truth: float) -> bool:
    return estimate.interval[0] <= truth <= estimate.interval[1]


def unknown(random: np.random.Generator) -> dict[str, list[bool]]:
    """One or two contacts of any shape. rho_c is left out, or stated within a factor of 2."""
    contacts = [SIDE * (outline + 0.5) for outline in random_layout(random.integers(1, 3), random)]
    resistivity, errors = 10 ** random.uniform(-4.8, -4.2), Errors.drawn(random)
    stated = {"sheet_resistance": SHEET_RESISTANCE}
    if random.random() < 0.5:
        stated["contact_resistivity"] = f"{resistivity * 2 ** random.uniform(-1, 1)} ohm*cm^2"
    result = ccbm.reconstruct(
        bench(contacts, np.full(len(contacts), resistivity), errors, random, **stated)
    )
    found = [nearest(result, outline) for outline in contacts]
    centroids, areas = zip(*map(covers, found, contacts), strict=True)
    return {
        "right count": [len(result.contacts) == len(contacts)],
        "consistent": [result.fit.consistent],
        "centroid": list(centroids),
        "area": list(areas),
        "contact resistivity": [holds(c.contact_resistivity, resistivity) for c in found],
        "sheet resistance": [
            holds(result.sheet_resistance, SHEET_RESISTANCE * errors.sheet_resistance)
        ],
    }


def arrays(random: np.random.Generator) -> dict[str, list[bool]]:
    """A sound array of four or six squares, which lies off its drawn place by about 0.5 µm."""
    columns, half = random.integers(2, 4), random.uniform(4, 6)
    xs, ys = (
        50 + random.uniform(20, 28) * np.linspace(-1, 1, columns),
        50 + random.uniform(13, 22) * np.array([-1, 1]),
    )
    boxes = [shapely.box(x - half, y - half, x + half, y + half) for x in xs for y in ys]
    drawn = [shapely.get_coordinates(box)[:-1] for box in boxes]
    shift, resistivity = random.normal(0, 0.5, 2), 10 ** random.uniform(-4.6, -4.2)
    case = bench(
        [outline + shift for outline in drawn],
        np.full(len(drawn), resistivity),
        Errors.drawn(random),
        random,
        sheet_resistance=SHEET_RESISTANCE,
        outlines=drawn,
    )
    result = ccbm.resistivity(case, resolution=ARRAY_RESOLUTION)
    return {
        "no false verdict": [
            not result.undrawn and all(c.status == "good" for c in result.contacts)
        ],
        "consistent": [result.fit.consistent],
        "common resistivity": [holds(result.contact_resistivity, resistivity)],
        "own resistivity": [holds(c.contact_resistivity, resistivity) for c in result.contacts],
    }


def main() -> None:
    studies = {study.__name__: study for study in (unknown, arrays)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    del sys.argv[1:]  # PETSc would take them for its own
    tallies: dict[str, list[bool]] = {}
    for draw in range(args.draws):
        for name, outcomes in studies[args.study](np.random.default_rng([args.seed, draw])).items():
            tallies.setdefault(name, []).extend(outcomes)
        print(
            f"{draw + 1}:",
            "; ".join(f"{name} {sum(t)}/{len(t)}" for name, t in tallies.items()),
            flush=True,
        )


if __name__ == "__main__":
    main()
