"""The rows that time `reconstruct`. Their peer is 60 steps of `shape.edp`."""

import shutil
import sys
import tempfile
from collections import Counter
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from statistics import mean, median

from score import score, true_outlines
from speed_runs import CASES, HERE, ccbm, freefem, timed
from speed_table import at_most, faster, medians

PEER_CASE, PEER_STEPS = CASES / "l-shape-exact", 60
DISC = -0.05, -0.05, 0.2
"""Where the peer starts."""


@cache
def peer(repeats):
    options = "-mu0 100 -x {} -y {} -r {} -steps {}".format(*DISC, PEER_STEPS)
    return median(freefem("shape.edp", PEER_CASE, options) for _ in range(repeats))


def l_shape(repeats):
    command = [sys.executable, HERE / "speed_shape.py"]
    _warming, *times = (float(timed(command).output.split()[-1]) for _ in range(repeats + 1))
    yield faster("L shape, from a disc to IoU 0.83: compute", median(times), peer(repeats), 8)


def reconstruct(repeats):
    yield from each_once("cases", CASES, repeats, 4, 1)


def benches(folder, repeats):
    yield from each_once("benches", folder, repeats, 2, 1)


def tank(folder, repeats):
    yield from each_once("tank cases", folder, repeats, 0.8, 0.5)


def five_mixed(repeats):
    yield from large("Five mixed contacts, exact data", "five-mixed", repeats, 1, 1)


def classic_step(repeats):
    """From the peer's disc, on its mesh size. A run of one step pays for all but the steps."""
    with tempfile.TemporaryDirectory() as folder:
        case = Path(shutil.copytree(PEER_CASE, Path(folder, "case")))
        text = (case / "case.toml").read_text()
        start = f"[contact]\ninitial = [{{disk = {list(DISC)}}}]"
        (case / "case.toml").write_text(text.replace("[contact]", start))

        def step_time():
            long, short = (
                ccbm("reconstruct", [case], f"--method classic --steps {steps}")
                for steps in (PEER_STEPS, 1)
            )
            steps = len(long.results[0].fit.history) - len(short.results[0].fit.history)
            return (long.processor - short.processor) / steps

        ccbm("reconstruct", [case], "--method classic --steps 1 --resolution 16")  # compiles
        (ours,) = medians(repeats, step_time)
    yield faster("A step of --method classic", ours, peer(repeats) / PEER_STEPS, 5)


def probes(repeats):
    (seconds, gigabytes), lines = tenfold("probes", 4000, repeats)
    yield faster("40,000 probes", seconds, peer(repeats), 1)
    yield at_most("  peak memory", gigabytes, "GB", 0.8)
    yield from lines


def terminals(repeats):
    yield from tenfold("terminals", 40, repeats)[1]


def all_readings(repeats):
    yield from large("24 taps and all their 63,756 readings", "complete-24", repeats, 1, 0.8)


def many_taps(repeats):
    """At the limits of both the terminals and their readings."""
    yield from large("1,000 taps and 19,920 readings", "ring-1000x20", repeats, None, 4)


def large(work, name, repeats, factor, gigabytes):
    with made(name) as (case,):
        runs = [ccbm("reconstruct", [case]) for _ in range(repeats)]
        work += f" ({accuracy({case: runs[0]})})"
    yield faster(work, median(run.processor for run in runs), peer(repeats), factor)
    yield at_most("  peak memory", max(run.gigabytes for run in runs), "GB", gigabytes)


def layout_check(repeats):
    with made("array-20x10") as (case,):
        runs = [ccbm("resistivity", [case]) for _ in range(repeats)]
    statuses = Counter(contact.status for contact in runs[0].results[0].contacts)
    work = f"200 drawn contacts ({', '.join(f'{n} {s}' for s, n in statuses.items())})"
    yield faster(work, median(run.processor for run in runs), peer(repeats), None)
    yield at_most("  peak memory", max(run.gigabytes for run in runs), "GB", 1)


def rivals_on_two_ranks(repeats):
    def compute(ranks):
        return ccbm("reconstruct", [CASES / "three-discs-exact"], ranks=ranks).compute

    times = medians(repeats, partial(compute, 2), partial(compute, 1))
    yield faster("Three contacts, two ranks against one: compute", *times, 1.4)


def cases_on_two_ranks(repeats):
    cases = sorted(CASES.glob("*-noise1*"))[:16]
    times = medians(
        repeats, *(lambda n=n: ccbm("reconstruct", cases, ranks=n).wall for n in (2, 1))
    )
    yield faster("16 cases in one command, two ranks against one: wall", *times, 1.8)


def each_once(kind, folder, repeats, typical_factor, slowest_factor):
    cases = sorted(path.parent for path in folder.glob("*/case.toml"))
    cases = [case for case in cases if not case.name.startswith("array")]  # layouts to check
    ccbm("reconstruct", cases[-1:], "--steps 1")  # compiles the forms
    runs = {case: ccbm("reconstruct", [case]) for case in cases}
    times = {case.name: run.processor for case, run in runs.items()}
    slowest, work = max(times, key=times.get), f"Median of {len(runs)} {kind} ({accuracy(runs)})"
    yield faster(work, median(times.values()), peer(repeats), typical_factor)
    yield faster(f"  the slowest, {slowest}", times[slowest], peer(repeats), slowest_factor)
    yield at_most("  peak memory", max(run.gigabytes for run in runs.values()), "GB", 1)


def tenfold(kind, count, repeats):
    """The time and the memory with ten times `count`, and the lines that compare them."""

    def cost(case):
        run = ccbm("reconstruct", [case])
        return run.processor, run.gigabytes

    with made(f"{kind}-{count}", f"{kind}-{10 * count}") as cases:
        few, many = medians(repeats, *(partial(cost, case) for case in cases))
    work, (time, memory) = f"{10 * count:,} {kind} against {count:,}", many / few
    return many, [
        at_most(f"{work}: time ({many[0]:.3g} s)", time, "x", 10),
        at_most(f"  peak memory ({many[1]:.2f} GB)", memory, "x", 10),
    ]


def accuracy(runs):
    """A fast answer counts only if it is right."""
    scores = [score(case.name, true_outlines(case), run.results[0]) for case, run in runs.items()]
    right = sum(each.found == each.expected for each in scores)
    return f"{right} counted right, IoU {mean(each.iou for each in scores):.3f}"


@contextmanager
def made(*names):
    """In another process: one that has started MPI cannot start mpiexec."""
    with tempfile.TemporaryDirectory() as folder:
        timed([sys.executable, HERE / "speed_cases.py", folder, *names])
        yield [Path(folder, name) for name in names]
