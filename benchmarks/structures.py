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
    exact = ccbm.simulate(design := ccbm.load_case(DESIGN))
    sweeps, lead = exact.structure.sweeps, exact.structure.lead_resistance
    bare = np.array([sweep.resistance for sweep in sweeps]) - lead
    unknown = replace(design, mu0=None, sheet_resistance=None)
    random = np.random.default_rng(0)
    print(f"{'Scatter':<32}{'rho_c covered':>14}{'R_s covered':>14}{'bound only':>12}")
    for name, scatter in {
        "0.5% of each resistance": 0.005 * bare,
        "3% of each resistance": 0.03 * bare,
        "10% of each resistance": 0.1 * bare,
        "0.3 ohm": 0.3,
    }.items():
        counts = []
        for noisy in lead + bare + scatter * random.standard_normal((dies, len(bare))):
            die = tuple(replace(s, resistance=r) for s, r in zip(sweeps, noisy, strict=True))
            found = ccbm.resistivity(
                replace(unknown, structure=replace(exact.structure, sweeps=die))
            )
            pairs = (
                (found.contact_resistivity, RESISTIVITY),
                (found.sheet_resistance, SHEET_RESISTANCE),
            )
            covered = [not e or e.interval[0] <= true <= e.interval[1] for e, true in pairs]
            counts.append([*covered, bool(found.structure.bound)])
        print(
            "{:<32}{:>14.1%}{:>14.1%}{:>12.1%}".format(name, *np.mean(counts, axis=0)), flush=True
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sweeps", type=Path, metavar="FOLDER", help="of measured structures")
    parser.add_argument("--dies", type=int, default=400, help="simulated for each kind of scatter")
    options = parser.parse_args()
    if options.sweeps:
        measured(options.sweeps)
    if options.dies:
        coverage(options.dies)


if __name__ == "__main__":
    main()
