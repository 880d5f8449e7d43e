"""Resident memory over many shape steps, and over many reconstructions in one process.

python benchmarks/memory.py descent|reconstructions
"""

import argparse
import resource
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import ccbm_fd as ccbm
from ccbm_fd.data.polygons import circle

CASES = Path(__file__).parent / "cases"
WARM_UP = 0.25
"""The share of a run in which caches fill, and after which memory should stay flat."""
MOST_GROWTH = 0.05
"""Of the peak after the warm-up. A tape that was kept would add more than this in 20 steps."""


def peak_megabytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def descent():
    """The peak after each of 200 classic steps on the default mesh."""
    case = ccbm.load_case(CASES / "l-shape-exact" / "case.toml")
    case, peaks = replace(case, initial=(circle(np.array([-0.05, -0.05]), 0.2),)), []
    ccbm.reconstruct(
        case, method="classic", steps=200, callback=lambda step: peaks.append(peak_megabytes())
    )
    return peaks


def reconstructions():
    """The peak after each of 100 small reconstructions, by both methods in turn."""
    case, peaks = ccbm.load_case(CASES / "centred-disc-noise1" / "case.toml"), []
    for options in ({"method": "auto", "model": "disc", "count": 1}, {"method": "classic"}) * 50:
        ccbm.reconstruct(case, resolution=16, steps=3, **options)
        peaks.append(peak_megabytes())
    return peaks


if __name__ == "__main__":
    # One run to a process: the peak of the first would hide the growth of the second.
    runs = {run.__name__: run for run in (descent, reconstructions)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", choices=runs)
    peaks = runs[parser.parse_args().run]()
    warm = int(WARM_UP * len(peaks))
    print(f"{peaks[warm - 1]:.0f} MB after {warm}, {peaks[-1]:.0f} MB after {len(peaks)}")
    sys.exit(peaks[-1] > (1 + MOST_GROWTH) * peaks[warm - 1])
