"""Run the experiments, draw them, and print the table of docs/paper.md."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

from mpi4py.MPI import COMM_WORLD

from . import plots, runs, scores
from .experiments import EXPERIMENTS


def main(argv):
    parser = argparse.ArgumentParser(prog="python -m examples.paper", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, default=list(EXPERIMENTS))
    parser.add_argument("--out", type=Path, default=Path("out/paper"))
    parser.add_argument("--small", action="store_true", help="coarse, and two trials of each")
    parser.add_argument("--until", choices=["locate"], help="stop the default at its first discs")
    options = parser.parse_args(argv)
    size = runs.SMALL if options.small else runs.FULL
    store = options.out / ("results-small" if options.small else "results")
    size = replace(size, until=options.until or size.until)

    if COMM_WORLD.rank == 0:
        print(scores.HEADER)
    wrong = {}
    for name in options.only:
        trials = EXPERIMENTS[name][: 2 if options.small else None]
        pairs = [runs.both(trial, size, store) for trial in trials]
        if COMM_WORLD.rank == 0:
            for title, figure in plots.figures(name, trials, pairs).items():
                figure.savefig(options.out / f"{title}.png", dpi=110)
            print(scores.table_row(name, trials, pairs), flush=True)
            wrong |= scores.wrong_counts(trials, pairs)
    if wrong:
        print(f"\n{scores.WRONG_HEADER}", *wrong.values(), sep="\n")


if __name__ == "__main__":
    arguments, sys.argv = sys.argv[1:], sys.argv[:1]  # or PETSc would take them for its own
    main(arguments)
