"""How often the intervals and the verdicts hold, over draws of the noise and of a bench's errors.

    python benchmarks/bench_errors.py STUDY [--draws N] [--seed S] [--record FILE]

Each draw is added to the record as a line of JSON. A study that is started again goes on from it.
"""

import argparse
import json
import sys
import time
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from benches import SHEET_RESISTANCE, SIDE, Errors, bench, square
from calibration import covers
from layouts import random_layout
from score import nearest

import ccbm_fd as ccbm
from ccbm_fd.common.arrays import Points
from ccbm_fd.data.findings import Estimate
from ccbm_fd.geometry import polygons

ARRAY_RESOLUTION = 16
MODELS = {"disc": "disc", "ellipse": "ellipse", "box": "rectangle"}

Draw: TypeAlias = tuple[dict[str, list[bool]], dict, ccbm.Reconstruction | ccbm.Resistivity]
"""What held, the truth, and the result."""


def holds(estimate: Estimate, truth: float) -> bool:
    return estimate.interval[0] <= truth <= estimate.interval[1]


def unknown(random: np.random.Generator) -> Draw:
    """One or two contacts of any shape, found with default options."""
    return _reconstructed(random_layout(random.integers(1, 3), random), random)


def padded(random: np.random.Generator) -> Draw:
    """The same with metal pads. Their width and R_sk are each wrong one time in two."""
    there = random.random(2) < 1 / 2
    errors = {
        "under_contact": float(np.exp(there[0] * random.normal(0, 0.7))),
        "pad_width": there[1] * random.normal(0, 0.2),
    }
    return _reconstructed(random_layout(random.integers(1, 3), random), random, errors)


def outlines(random: np.random.Generator) -> Draw:
    """As `unknown`, in a sixth of the time: the count and the kind of outline are given."""
    kind, count = random.choice(list(MODELS)), int(random.integers(1, 3))
    layout = random_layout(count, random, {kind: 1.0})
    return _reconstructed(layout, random, count=count, model=MODELS[kind], resolution=10)


def _reconstructed(
    layout: list[Points], random: np.random.Generator, of_pads: dict | None = None, **options: Any
) -> Draw:
    """rho_c is left out, or stated within a factor of 2. One pair in three differs, by up to 3."""
    contacts = [SIDE * (outline + 0.5) for outline in layout]
    resistivities = np.full(len(contacts), 10 ** random.uniform(-4.8, -4.2))
    resistivities[1:] *= 3 ** (random.random() * (random.random() < 1 / 3))
    errors, stated = Errors.drawn(random), {"sheet_resistance": SHEET_RESISTANCE}
    errors = replace(errors, **(of_pads or {}))
    if random.random() < 0.5:
        stated["contact_resistivity"] = f"{resistivities[0] * 2 ** random.uniform(-1, 1)} ohm*cm^2"
    result = ccbm.reconstruct(
        bench(contacts, resistivities, errors, random, needles=not of_pads, **stated), **options
    )
    found = [nearest(result, outline) for outline in contacts]
    centroids, areas = zip(*map(covers, found, contacts), strict=True)
    outcomes = {
        "right count": [len(result.contacts) == len(contacts)],
        "centroid": list(centroids),
        "area": list(areas),
        "contact resistivity": list(
            map(holds, (contact.contact_resistivity for contact in found), resistivities)
        ),
    }
    truth = [(*polygons.centroid(c), polygons.signed_area(c)) for c in contacts]
    return outcomes, vars(errors) | {"contacts": truth, "rho_c": resistivities.tolist()}, result


def arrays(random: np.random.Generator) -> Draw:
    """A sound array of four or six squares, which lies off its drawn place by about 0.5 µm."""
    columns, half = random.integers(2, 4), random.uniform(4, 6)
    xs = 50 + random.uniform(20, 28) * np.linspace(-1, 1, columns)
    ys = 50 + random.uniform(13, 22) * np.array([-1, 1])
    drawn = [square(x, y, half) for x in xs for y in ys]
    shift, resistivity = random.normal(0, 0.5, 2), 10 ** random.uniform(-4.6, -4.2)
    errors = Errors.drawn(random)
    case = bench(
        [outline + shift for outline in drawn],
        np.full(len(drawn), resistivity),
        errors,
        random,
        needles=True,
        sheet_resistance=SHEET_RESISTANCE,
        outlines=drawn,
    )
    result = ccbm.resistivity(case, resolution=ARRAY_RESOLUTION)
    outcomes = {
        "no false verdict": [
            not result.undrawn and all(c.status == "good" for c in result.contacts)
        ],
        "common resistivity": [holds(result.contact_resistivity, resistivity)],
        "own resistivity": [holds(c.contact_resistivity, resistivity) for c in result.contacts],
    }
    return outcomes, vars(errors) | {"rho_c": resistivity}, result


STUDIES = {study.__name__: study for study in (unknown, padded, outlines, arrays)}


def drawn(study: str, seed: int, draw: int) -> dict[str, Any]:
    """What held in one draw, and what it takes to see why."""
    start = time.process_time()
    outcomes, truth, result = STUDIES[study](np.random.default_rng([seed, draw]))
    outcomes |= {
        "sheet resistance": [
            holds(result.sheet_resistance, SHEET_RESISTANCE * truth["sheet_resistance"])
        ],
        "no defect": [not result.defects],
        "consistent": [result.fit.consistent],
    }
    return {
        "draw": [study, seed, draw],
        "held": {name: list(map(bool, held)) for name, held in outcomes.items()},
        "truth": truth,
        "summary": result.summary(),
        "warnings": result.warnings,
        "seconds": round(time.process_time() - start, 1),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--draws", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--record", type=Path, default=Path("out/bench-errors.jsonl"))
    args = parser.parse_args()
    del sys.argv[1:]  # PETSc would take them for its own
    args.record.parent.mkdir(parents=True, exist_ok=True)
    args.record.touch()
    lines = args.record.read_text().splitlines()
    recorded = {tuple(entry["draw"]): entry for entry in map(json.loads, lines)}
    tallies: dict[str, list[bool]] = defaultdict(list)
    for draw in range(args.draws):
        if (entry := recorded.get((args.study, args.seed, draw))) is None:
            entry = drawn(args.study, args.seed, draw)
            with args.record.open("a") as record:
                print(json.dumps(entry), file=record)
        for name, held in entry["held"].items():
            tallies[name] += held
        shares = (f"{name} {sum(held)}/{len(held)}" for name, held in tallies.items())
        print(f"{draw + 1}:", "; ".join(shares), flush=True)


if __name__ == "__main__":
    main()
