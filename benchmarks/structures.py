"""Fit measured test structures, and count how often the intervals of simulated ones hold the truth.

python benchmarks/structures.py [--sweeps FOLDER] [--dies N]

FOLDER holds a folder with a case.toml for each measured structure.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

import ccbm_fd as ccbm
from ccbm_fd.report.notation import with_interval

DESIGN = Path(__file__).parents[1] / "examples" / "tlm" / "design.toml"
RESISTIVITY, SHEET_RESISTANCE = 2e-6, 120.0
"""Those of the design."""


def measured(folder):
    for path in sorted(folder.glob("*/case.toml")):
        result = ccbm.resistivity(ccbm.load_case(path))
        textbook = result.structure.textbook
        print(f"{path.parent.name}: scatter {result.structure.scatter:.1%}")
        for name in ("sheet_resistance", "contact_resistivity"):
            ours, theirs = (getattr(each, name) for each in (result, textbook))
            print(f"  {name}: {with_interval(ours)}; textbook {theirs and with_interval(theirs)}")


def coverage(dies):
    exact = ccbm.simulate(ccbm.load_case(DESIGN))
    sweeps, lead = exact.structure.sweeps, exact.structure.lead_resistance
    bare = np.array([sweep.resistance for sweep in sweeps]) - lead
    normal = np.random.default_rng(0).normal

    def separate(scatter):
        return zip(sweeps, normal(bare, scatter), strict=True)

    def ladder():
        contacts = normal(0, 0.2, len(bare) + 1)
        return zip(sweeps, bare + contacts[1:] + contacts[:-1], strict=True)

    def repeats():
        devices = list(separate(0.01 * bare))[::2]
        return [(sweep, ohms * normal(1, 1e-4)) for sweep, ohms in devices for _ in range(5)]

    print("Scatter | ladder | rho_c held | R_s held | unexplained | errors over a plain line's")
    for name, stated, draw in (
        ("1% of each resistance", None, lambda: separate(0.01 * bare)),
        ("1% of each resistance", False, lambda: separate(0.01 * bare)),
        ("0.3 ohm in each device", None, lambda: separate(0.3)),
        ("0.2 ohm in each contact of a ladder", None, ladder),
        ("1% in three devices, each swept five times", None, repeats),
    ):
        counts, estimates = [], []
        for _ in range(dies):
            die = tuple(replace(sweep, resistance=lead + ohms) for sweep, ohms in draw())
            structure = replace(exact.structure, sweeps=die, ladder=stated)
            found = ccbm.resistivity(replace(exact, structure=structure))
            ours, line = (
                (found.contact_resistivity, found.sheet_resistance),
                found.structure.textbook,
            )
            pairs = zip(ours, (RESISTIVITY, SHEET_RESISTANCE), strict=True)
            held = [not e or e.interval[0] <= true <= e.interval[1] for e, true in pairs]
            counts.append([*held, not found.fit.consistent])
            if all(four := (*ours, line.contact_resistivity, line.sheet_resistance)):
                estimates.append([estimate.value for estimate in four])
        # The line is biased by the margin, so it is the relative spreads that are compared.
        spreads = np.std(estimates, axis=0) / np.mean(estimates, axis=0)
        shares = " | ".join(f"{share:.1%}" for share in np.mean(counts, axis=0))
        print(f"{name} | {stated} | {shares} | {(spreads[:2] / spreads[2:]).round(2)}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sweeps", type=Path, metavar="FOLDER", help="of measured structures")
    parser.add_argument("--dies", type=int, default=1000, help="simulated for each kind of scatter")
    options = parser.parse_args()
    if options.sweeps:
        measured(options.sweeps)
    if options.dies:
        coverage(options.dies)


if __name__ == "__main__":
    main()
