"""Count how often the bins and the intervals of simulated wafers are right.

python benchmarks/wafers.py [--lots N] [--example FILE]

The resistances come from the transmission line's closed form. `--example` writes the table of
examples/wafer.
"""

import argparse
import csv
from pathlib import Path

import numpy as np

import ccbm_fd as ccbm

GAPS = np.array([2, 4, 8, 16, 32, 64])
STRUCTURE = {"kind": "tlm", "unit": "um", "width": 100, "contact_length": 50}
KEYS = {"die": ["X", "Y"], "group": ["ANNEAL_C"], "gap": "GAP", "resistance": "R"}
FAULTS = ("open", "floor", "short", "lost", "wild")
BINS = {"open": "open", "floor": "open", "short": "short"}


def lot(dies, resistivities, seed=0, ladder=False):
    """A prober's table, and each die's rho_c, R_s and fault. Each wafer has its own anneal.

    rho_c rises by 40% towards the edge, and R_s by 5%. One die in twelve has a fault.
    """
    random, reach = np.random.default_rng(seed), int(dies**0.5) + 1
    grid = [(x, y) for y in range(reach, -reach - 1, -1) for x in range(-reach, reach + 1)]
    places = sorted(sorted(grid, key=lambda place: np.hypot(*place))[:dies], key=lambda p: p[::-1])
    edge = max(np.hypot(*place) for place in places) or 1
    rows, truth = [], []
    for anneal, typical in resistivities.items():
        for x, y in places:
            out = (np.hypot(x, y) / edge) ** 2 - 0.5
            rho, sheet = typical * np.exp(0.34 * out + random.normal(0, 0.03)), 120 + 6 * out
            length = np.sqrt(1e8 * rho / sheet)
            contacts = sheet * length / np.tanh(50 / length) * random.normal(1, 0.03 * ladder, 7)
            ohms = (sheet * GAPS + contacts[1:] + contacts[:-1]) / 100
            ohms *= random.normal(1, 0.001 if ladder else 0.005, 6)
            fault = random.choice(FAULTS) if random.random() < 1 / 12 and dies > 1 else ""
            one = np.arange(6) == random.integers(6)
            ohms = {
                "open": np.full(6, 9.91e37),
                "floor": 2e9 * random.lognormal(0, 0.4, 6),
                "short": random.normal(0.8, 0.02, 6),
                "lost": np.where(one, 9.91e37, ohms),
                "wild": np.where(one, 1.4 * ohms, ohms),
            }.get(fault, ohms)
            rows += [(anneal, x, y, g, f"{r:.5g}") for g, r in zip(GAPS, ohms, strict=True)]
            truth.append((rho, sheet, fault))
    names = ("ANNEAL_C", "X", "Y", "GAP_UM", "R_OHM")
    return dict(zip(names, zip(*rows, strict=True), strict=True)), truth


def write(table, path):
    with path.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([table, *zip(*table.values(), strict=True)])


def study(lots, ladder):
    shares, errors = {}, []
    for seed in range(lots):
        table, truth = lot(25, {400: 2e-6, 450: 1.4e-6}, seed, ladder)
        found = ccbm.resistivity(ccbm.case_from_table(table, structure=STRUCTURE, wafer=KEYS))
        dies = {name: np.array(column) for name, column in found.table().items()}
        rho, sheet, faults = map(np.array, zip(*truth, strict=True))
        good, ratio = dies["bin"] == "good", found.groups[1].ratios["contact_resistivity"]
        dead = np.isin(faults, list(BINS))
        counts = {
            "dead dies in their bin": dies["bin"][dead] == [BINS[f] for f in faults[dead]],
            "sound dies called good": good[faults == ""],
            "dies with a bad row kept": good[np.isin(faults, ["lost", "wild"])],
            "ratio held": [ratio.interval[0] < 0.7 < ratio.interval[1]],
            "ratio within 3%": [abs(ratio.value / 0.7 - 1) < 0.03],
            "lots explained": [found.fit.consistent],
        }
        for name, true in {"contact_resistivity": rho, "sheet_resistance": sheet}.items():
            held = (dies[f"{name}_low"] < true) & (true < dies[f"{name}_high"])
            counts[f"{name} held"] = held[good]
        for name, values in counts.items():
            shares.setdefault(name, []).extend(values)
        both = dies["contact_resistivity"], dies["textbook_resistivity"]
        errors += list((np.array(both) / rho - 1).T[good])
    print("Scatter in the contacts of a ladder" if ladder else "Scatter of 0.5% in each resistance")
    for name, values in shares.items():
        print(f"  {name}: {np.mean(values):.1%} of {len(values):,}")
    ours, line = np.sqrt(np.mean(np.square(errors), axis=0))
    print(f"  error of rho_c: {ours:.1%}; of a plain line: {line:.1%}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--lots", type=int, default=200, help="of two wafers with 25 dies each")
    parser.add_argument("--example", type=Path, metavar="FILE", help="write the example's table")
    options = parser.parse_args()
    if options.example:
        write(lot(37, {400: 2e-6, 450: 1.4e-6, 500: 1.1e-6})[0], options.example)
        return
    for ladder in (False, True):
        study(options.lots, ladder)


if __name__ == "__main__":
    main()
