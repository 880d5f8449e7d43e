"""Write cases to time, in the form of `cases/`.

    python benchmarks/speed_cases.py OUT NAME ...

A NAME is five-mixed, probes-N, terminals-N, complete-N, ring-NxM, array-N or array-NxM.
"""

import json
import sys
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
from benches import large_array
from layouts import exact_case, placed, shape, with_noise

import ccbm_fd as ccbm
from ccbm_fd.geometry.polygons import circle

PAIR = [placed(shape("disc"), -0.2, 0.15, 0.1), placed(shape("box", 1.6), 0.2, -0.15, 0.1, 0.4)]
CORNERS = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]) - 0.5
PAD_CENTRES = np.arange(0.25, 4, 0.5)
PAD_WIDTH = 0.06


def five_mixed():
    """One current, and no noise."""
    outlines = [
        placed(shape("disc"), -0.28, 0.27, 0.07),
        placed(shape("box", 1.6), 0.26, 0.28, 0.08, 0.4),
        placed(shape("ellipse", 1.8), 0.29, -0.25, 0.08, 1.0),
        placed(shape("lobed"), -0.27, -0.27, 0.09),
        placed(shape("box"), 0.0, 0.02, 0.08),
    ]
    return exact_case(outlines, 100), outlines


def probes(count):
    """One current, and 1% noise."""
    return with_noise(exact_case(PAIR, 100, count), 0.01, 0), PAIR


def terminals(count):
    """Eight pads, each driven in turn against the metal; the rest are taps. 0.1% noise."""

    def along(arc):
        return np.transpose([np.interp(arc % 4, range(5), axis) for axis in CORNERS.T])

    ends = PAD_CENTRES[:, None] + PAD_WIDTH * np.array([-0.5, 0.5])
    between = np.linspace(PAD_WIDTH, 0.5 - PAD_WIDTH, count // len(PAD_CENTRES) - 1)
    places = along(np.add.outer(PAD_CENTRES, between).ravel())
    pads = {f"P{k}": {"pad": along(arc)} for k, arc in enumerate(ends)}
    taps = {f"T{k}": {"tap": point} for k, point in enumerate(places)}
    design = ccbm.case_from_arrays(
        domain={"unit": "mm", "rectangle": [-0.5, -0.5, 0.5, 0.5]},
        contact={"sheet_resistance": 100, "mu0": 100, "outlines": PAIR},
        terminals=pads | taps,
        connections=[[pad, "metal", tap, "metal"] for pad in pads for tap in taps],
        currents=1e-3,
    )
    return replace(ccbm.simulate(design, noise=0.001), outlines=()), PAIR


def complete(count):
    """Taps round a disk with two floating contacts, and every four-terminal reading. 0.2% noise."""
    pairs = list(combinations(range(count), 2))
    rows = [(*forced, *sensed) for forced in pairs for sensed in pairs if not {*forced} & {*sensed}]
    return round_a_disk(count, rows)


def ring(count, currents):
    """The same disk, with each of the `currents` read between all neighbouring taps."""
    pairs = [(k, (k + count // 5) % count) for k in np.arange(currents) * count // currents]
    rows = [(*forced, k, (k + 1) % count) for forced in pairs for k in range(count)]
    return round_a_disk(count, [row for row in rows if len({*row}) == 4])


def round_a_disk(count, rows):
    places = circle(np.zeros(2), 0.5, count)
    design = ccbm.case_from_arrays(
        domain={"unit": "mm", "disk": [0, 0, 0.5]},
        contact={
            "sheet_resistance": 100,
            "metal": "floating",
            "transfer_length": 0,
            "outlines": PAIR,
        },
        terminals={f"T{k}": {"tap": place} for k, place in enumerate(places)},
        connections=[[f"T{k}" for k in row] for row in rows],
        currents=1e-3,
    )
    return replace(ccbm.simulate(design, noise=0.002), outlines=()), PAIR


def array(*counts):
    case = large_array(*counts)
    return case, case.outlines


def main():
    out, *names = sys.argv[1:]
    del sys.argv[1:]  # PETSc would take them for its own
    for name in names:
        kind, size = name.split("-")
        sized = {make.__name__: make for make in (probes, terminals, complete, ring, array)}
        case, outlines = sized[kind](*map(int, size.split("x"))) if kind in sized else five_mixed()
        ccbm.save_case(case, Path(out, name))
        truth = {"contacts": [outline.tolist() for outline in outlines]}
        Path(out, name, "truth.json").write_text(json.dumps(truth))


if __name__ == "__main__":
    main()
