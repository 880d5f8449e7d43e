"""The accuracy of `resistivity`, and how often its intervals hold: the tables of its docs page."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.special import i0e, i1e

import ccbm_fd as ccbm
from ccbm_fd.data.case import Case, Measurement
from ccbm_fd.geometry import polygons
from ccbm_fd.geometry.profile import EdgeProfile
from ccbm_fd.geometry.sheet import Sheet

LAB = Path(__file__).parents[1] / "examples" / "lab" / "design.toml"
LAB_RESISTIVITY = 3e-5
RADIUS = 0.2


def bessel() -> None:
    print("| μ0 | Error of μ0 | Half-width of its interval |\n|---|---|---|")
    sheet = Sheet.from_disk(0, 0, 1)
    arc = np.linspace(0, sheet.perimeter, 64, endpoint=False)
    current = EdgeProfile.through(sheet, arc, np.ones_like(arc))
    for mu0 in (1, 100, 10_000):
        ka = RADIUS * np.sqrt(mu0)
        f = np.full((len(arc), 1), i0e(ka) / (ka * i1e(ka)) - np.log(RADIUS))
        disc = polygons.circle(np.zeros(2), RADIUS, 512)
        found = ccbm.resistivity(Case(sheet, None, (Measurement("one", current, arc, f),), (disc,)))
        error, margin = found.mu0.value / mu0 - 1, np.ptp(found.mu0.interval) / 2 / mu0
        print(f"| {mu0:,} | {error:+.4%} | {margin:.4%} |", flush=True)


def coverage(draws: int) -> None:
    print("\n| Noise | Options | Error of ρ_c (rms) | Intervals that hold |\n|---|---|---|---|")
    exact = ccbm.simulate(ccbm.load_case(LAB))
    rng = np.random.default_rng(0)
    for noise, align in ((0.01, False), (0.1, False), (0.01, True)):
        errors, held = [], 0
        for _ in range(draws):
            noisy = tuple(
                replace(m, potentials=m.potentials * rng.normal(1, noise, m.potentials.shape))
                for m in exact.measurements
            )
            found = ccbm.resistivity(replace(exact, measurements=noisy), align=align, resolution=16)
            low, high = found.contact_resistivity.interval
            errors.append(found.contact_resistivity.value / LAB_RESISTIVITY - 1)
            held += low <= LAB_RESISTIVITY <= high
        rms, options = np.sqrt(np.mean(np.square(errors))), "`--align`" if align else ""
        print(f"| {noise:.0%} | {options} | {rms:.1%} | {held} of {draws} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100)
    draws = parser.parse_args().draws
    del sys.argv[1:]  # PETSc would take them for its own
    bessel()
    coverage(draws)
