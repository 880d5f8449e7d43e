"""Peak memory over many shape steps, and over many jobs in one process.

    python benchmarks/memory.py descent|reconstructions|maps [--resolution N] [--runs N]

Under mpiexec, a resolution of 80 for two ranks is enough to distribute the mesh.
"""

import argparse
import resource
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from mpi4py.MPI import COMM_WORLD

import ccbm_fd as ccbm
from ccbm_fd.geometry.polygons import circle

CASES = Path(__file__).parent / "cases"
WARM_UP = 0.25
"""The share of a run in which caches fill, and after which memory should stay flat."""
MOST_GROWTH = 0.05
"""Of the peak after the warm-up. A tape that was kept would add more than this in 20 steps."""


def peak_megabytes():
    """Of all ranks together."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return COMM_WORLD.allreduce(peak) / (2**20 if sys.platform == "darwin" else 2**10)


def descent(runs=200, resolution=100):
    """The peak after each classic step."""
    case = ccbm.load_case(CASES / "l-shape-exact" / "case.toml")
    case, peaks = replace(case, initial=(circle(np.array([-0.05, -0.05]), 0.2),)), []
    options = {"method": "classic", "steps": runs, "resolution": resolution}
    ccbm.reconstruct(case, **options, callback=lambda step: peaks.append(peak_megabytes()))
    return peaks


def reconstructions(runs=100, resolution=16):
    """The peak after each short reconstruction, by both methods in turn."""
    case = ccbm.load_case(CASES / "centred-disc-noise1" / "case.toml")
    methods = {"method": "auto", "model": "disc", "count": 1}, {"method": "classic"}
    for run in range(runs):
        ccbm.reconstruct(case, resolution=resolution, steps=3, **methods[run % 2])
        yield peak_megabytes()


def maps(runs=100, resolution=100):
    """The peak after each statistical map."""
    case = ccbm.load_case(CASES / "centred-disc-noise1" / "case.toml")
    for _ in range(runs):
        ccbm.statistical_map(case, resolution=resolution)
        yield peak_megabytes()


def main():
    # One kind to a process: the peak of the first would hide the growth of the second.
    kinds = {kind.__name__: kind for kind in (descent, reconstructions, maps)}
    parser = argparse.ArgumentParser(description=__doc__, argument_default=argparse.SUPPRESS)
    parser.add_argument("kind", choices=kinds)
    parser.add_argument("--runs", type=int)
    parser.add_argument("--resolution", type=int)
    options = vars(parser.parse_args())
    del sys.argv[1:]  # PETSc would take them for its own
    peaks = list(kinds[options.pop("kind")](**options))
    counts = [round(share * len(peaks)) for share in (WARM_UP, 0.5, 1)]
    if COMM_WORLD.rank == 0:
        print(", ".join(f"{peaks[count - 1]:.0f} MB after {count}" for count in counts))
    return peaks[-1] > (1 + MOST_GROWTH) * peaks[counts[0] - 1]


if __name__ == "__main__":
    sys.exit(main())
