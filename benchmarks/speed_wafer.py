"""A wafer of TLMs to time: the example's sweeps, with a resistance that varies from die to die."""

import re
import resource
import shutil
import sys
import tempfile

import numpy as np
from speed_runs import HERE, MEASURED_CCBM, timed

EXAMPLE = HERE.parent / "examples" / "tlm"


def wafer(folder, dies):
    """Each die's sheet differs by 5%, and its contacts add or save a tenth of their resistance."""
    random, cases = np.random.default_rng(0), []
    for number in range(dies):
        die = shutil.copytree(EXAMPLE, folder / f"die-{number:03}")
        gain, added = 1 + 0.05 * random.standard_normal(), 0.8 * random.standard_normal()
        for sweep in die.glob("*.csv"):
            head, table = sweep.read_text().split('(A)"\n')
            index, volts, amperes = np.loadtxt(table.splitlines(), delimiter=",").T
            rows = zip(index, gain * volts + added * amperes, amperes, strict=True)
            sweep.write_text(
                head + '(A)"\n' + "".join("{:g},{:.6g},{:.6g}\n".format(*r) for r in rows)
            )
        cases.append(die / "case.toml")
    return cases


def processor_time(command):
    """User and system seconds, and the output."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    output = timed(command)[1]
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, output


def import_time():
    return processor_time([sys.executable, "-c", "import firedrake"])[0]


def fit_time(cases, *options):
    """The processor time of the whole command, and its peak memory in GB."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-c", MEASURED_CCBM, "resistivity", *cases, "--out", out]
        seconds, output = processor_time([*command, *options])
    return seconds, int(re.search(r"peak_kib (\d+)", output)[1]) * 1024 / 1e9
