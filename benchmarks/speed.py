"""Time each piece of work beside its peer, and print the medians and their ratio.

python benchmarks/speed.py [--repeats N] [--benches FOLDER] [--tank FOLDER] [ROW ...]
"""

import argparse
import os
import shutil
import sys
import tempfile
import time
from functools import cache, partial
from pathlib import Path
from statistics import median

import wafers

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import speed_reconstruct
from speed_peers import dense_scan, scipy_minima
from speed_runs import CASES, ccbm, freefem, timed
from speed_table import LINE, at_most, faster, medians
from speed_wafer import EXAMPLE, wafer

from ccbm_fd import _native
from ccbm_fd.geometry.sheet import Sheet
from ccbm_fd.mesh.generation import uniform_triangulation
from ccbm_fd.published.map.options import scan_points

SQUARE = Sheet.from_rectangle(-0.5, -0.5, 0.5, 0.5)
MAP_CASE = CASES / "centred-disc-exact"
KERNEL_REPEATS = 3
"""The kernels are quick, so they are run this many times as often as the jobs."""


def stopwatch(function, arguments):
    def measure():
        start = time.perf_counter()
        function(*arguments)
        return time.perf_counter() - start

    return measure


def our_map(samples=100, resolution=100, ranks=1, places=False):
    warm_map()
    options = f"--samples {samples} --resolution {resolution} --scan 40 --width 0.05 --noise 0.1"
    return ccbm("map", [MAP_CASE], options + " --no-places" * (not places), ranks)


def peer_map(samples):
    return freefem(
        "map.edp", MAP_CASE, f"-samples {samples} -n 100 -scan 40 -width 0.05 -delta 0.1"
    )


@cache
def warm_map():
    ccbm("map", [MAP_CASE], "--samples 2 --resolution 8")


def map_100(repeats):
    times = medians(repeats, lambda: our_map().compute, lambda: peer_map(100))
    yield faster("Map, 100 samples: compute", *times, 5)


def map_places(repeats):
    with_places, without = medians(
        repeats, lambda: our_map(places=True).processor, lambda: our_map().processor
    )
    yield at_most("Map with places against without: whole process", with_places / without, "x", 2)


def map_1000(repeats):
    times = medians(repeats, lambda: our_map(1000).processor, lambda: peer_map(1000))
    yield faster("Map, 1,000 samples: whole process", *times, 6)


def scan(repeats):
    random, grid = np.random.default_rng(0), uniform_triangulation(SQUARE, 100).points
    weights, centres = random.normal(size=(len(grid), 100)), scan_points(SQUARE, 40)[0]
    pair = _native.gaussian_scan, dense_scan
    for work, nodes, target in (
        ("Scan: 10,201 nodes, 1,600 points, 100 fields", grid, 10),
        ("The same with the nodes off any grid", grid + random.normal(0, 1e-3, grid.shape), None),
    ):
        arguments = nodes, weights, centres, 0.05
        times = medians(KERNEL_REPEATS * repeats, *(stopwatch(side, arguments) for side in pair))
        yield faster(work, *times, target)
        ours, dense = (side(*arguments) for side in pair)
        error = abs(ours - dense).max() / abs(dense).max()
        yield at_most("  its error / the largest sum", error, "", 1e-8)


def minima(repeats):
    def field(cells_across, noise):
        mesh = uniform_triangulation(SQUARE, cells_across)
        x, y = mesh.points.T
        values = np.sin(40 * x + y) * np.cos(31 * y) + x
        values += np.random.default_rng(0).normal(0, noise, len(x))
        return mesh.cells, values, 2, 1e-3 * np.ptp(values), 0.05 * np.ptp(values)

    pair = _native.find_minima, scipy_minima
    for name, noise in (("smooth", 1e-9), ("noisy", 0.1)):
        small, large = field(315, noise), field(999, noise)
        (vertices, depths, _, basins), peer = (side(*large) for side in pair)
        for ours, theirs in zip((vertices, depths, basins), peer, strict=True):
            np.testing.assert_array_equal(ours, theirs)
        *times, tenth = medians(
            KERNEL_REPEATS * repeats,
            *(stopwatch(s, large) for s in pair),
            stopwatch(pair[0], small),
        )
        yield faster(f"Minima and basins, 1 million nodes, {name}", *times, 5)
        yield at_most("  time against 100,000 nodes", times[0] / tenth, "x", 15)


def two_ranks(repeats):
    times = medians(repeats, lambda: our_map(4000, ranks=2).compute, lambda: our_map(4000).compute)
    yield faster("Map, 4,000 samples, two ranks against one: compute", *times, 1.7)


def mesh_316(repeats):
    pairs = [(our_map(), our_map(resolution=316)) for _ in range(repeats)]
    small, large = (median(run.compute for run in runs) for runs in zip(*pairs, strict=True))
    yield at_most(f"Map, 316 x 316 ({large:.3g} s) against 100 x 100", large / small, "x", 15)
    yield at_most("  its peak memory", max(run.gigabytes for _, run in pairs), "GB", 1.5)


def mesh_1000(repeats):
    run = our_map(resolution=1000, ranks=2)  # once: the target is the memory
    yield at_most(
        f"Map, 1,000 x 1,000 on two ranks ({run.wall:.0f} s): memory", run.gigabytes, "GB", 12
    )


def structure(repeats):
    ccbm("resistivity", [EXAMPLE])  # compiles the forms
    imported, plain, drawn = medians(
        repeats,
        lambda: timed([sys.executable, "-c", "import firedrake"]).processor,
        lambda: ccbm("resistivity", [EXAMPLE]).processor,
        lambda: ccbm("resistivity", [EXAMPLE], figures=True).processor,
    )
    yield at_most(f"A TLM ({plain:.3g} s) against importing Firedrake", plain / imported, "x", 2)
    yield at_most(f"  with its figure ({drawn:.3g} s)", drawn / imported, "x", 2)


def dies_200(repeats):
    def cost(dies):
        run = ccbm("resistivity", dies, figures=True)
        return run.processor, run.gigabytes

    with tempfile.TemporaryDirectory() as folder:
        dies = wafer(Path(folder), 200)
        (one, _), (_, few), (many, peak) = medians(
            repeats, *(partial(cost, dies[:count]) for count in (1, 20, 200))
        )
    yield at_most(f"200 dies ({many:.3g} s) against one", many / one, "x", 5)
    yield at_most(f"  peak memory ({peak:.2f} GB) against 20 dies", peak / few, "x", 1.1)


def dies_10000(repeats):
    def cost(folder):
        run = ccbm("resistivity", [folder], figures=True)
        return run.processor, run.gigabytes

    with tempfile.TemporaryDirectory() as name:
        folders = [Path(name, str(count)) for count in (1, 10_000)]
        for folder in folders:
            shutil.copytree(EXAMPLE.with_name("wafer"), folder)
            wafers.write(wafers.lot(int(folder.name), {400: 2e-6})[0], folder / "prober.csv")
        (one, _), (many, peak) = medians(repeats, *(partial(cost, each) for each in folders))
    yield at_most(f"A table of 10,000 dies ({many:.3g} s) against one", many / one, "x", 20)
    yield at_most("  peak memory", peak, "GB", 0.5)


def help_text(repeats):
    times = (timed([sys.executable, "-m", "ccbm_fd", "--help"]).processor for _ in range(repeats))
    yield at_most("ccbm --help", median(times), "s", 0.5)


ROWS = {
    row.__name__.replace("_", "-"): row
    for row in (
        map_100,
        map_places,
        map_1000,
        scan,
        minima,
        speed_reconstruct.l_shape,
        speed_reconstruct.reconstruct,
        speed_reconstruct.five_mixed,
        speed_reconstruct.classic_step,
        speed_reconstruct.probes,
        speed_reconstruct.terminals,
        speed_reconstruct.all_readings,
        speed_reconstruct.many_taps,
        speed_reconstruct.layout_check,
        speed_reconstruct.rivals_on_two_ranks,
        speed_reconstruct.cases_on_two_ranks,
        two_ranks,
        mesh_316,
        mesh_1000,
        structure,
        dies_200,
        dies_10000,
        help_text,
    )
}
FOLDER_ROWS = {"benches": speed_reconstruct.benches, "tank": speed_reconstruct.tank}
"""For cases that are not in the repository."""


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"of {', '.join(ROWS)}; default all")
    parser.add_argument("--repeats", type=int, default=3, help="runs behind each median")
    for name in FOLDER_ROWS:
        parser.add_argument(
            f"--{name}", type=Path, metavar="FOLDER", help="add a row for its cases"
        )
    options = parser.parse_intermixed_args()
    if unknown := set(options.rows) - set(ROWS):
        parser.error(f"no row {', '.join(sorted(unknown))}; the rows are {', '.join(ROWS)}")
    print(LINE.format("Work", "ccbm-fd", "Peer", "Ratio", "Target", ""))
    rows = [ROWS[name] for name in options.rows] + [
        partial(row, folder) for name, row in FOLDER_ROWS.items() if (folder := vars(options)[name])
    ]
    for row in rows or ROWS.values():
        for line in row(options.repeats):
            print(line, flush=True)


if __name__ == "__main__":
    main()
