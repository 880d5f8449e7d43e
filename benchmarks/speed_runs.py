"""Timed runs of `ccbm` and of FreeFem++, each in a fresh process on one thread."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).parent
CASES = HERE / "cases"
ENVIRONMENT = os.environ | {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}
MEASURED_CCBM = """
import resource, sys
from ccbm_fd.cli import main
status = main()
sys.stdout.write(f"peak_kib {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss}\\n")
sys.exit(status)
"""


@dataclass(frozen=True)
class Run:
    wall: float
    compute: float
    gigabytes: float
    """The peaks of all ranks, added up."""


def timed(command, directory=None):
    """The seconds that a command took, and its output."""
    start = time.perf_counter()
    done = subprocess.run(
        list(map(str, command)), cwd=directory, env=ENVIRONMENT, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(f"{done.stdout}{done.stderr}\n{command[0]} exited with {done.returncode}")
    return time.perf_counter() - start, done.stdout


def ccbm(job, case, options="", ranks=1):
    launcher = ["mpiexec", "-n", ranks] if ranks > 1 else []
    with tempfile.TemporaryDirectory() as out:
        arguments = [
            job,
            CASES / case / "case.toml",
            "--out",
            out,
            "--no-figures",
            *options.split(),
        ]
        wall, output = timed([*launcher, sys.executable, "-c", MEASURED_CCBM, *arguments])
        compute = json.loads(Path(out, "result.json").read_text())["seconds"]["compute"]
    peak = sum(map(int, re.findall(r"peak_kib (\d+)", output)))
    return Run(wall, compute, peak * 1024 / 1e9)


def freefem(script, case, options):
    """The seconds of the whole process."""
    if shutil.which("FreeFem++-nw") is None:
        sys.exit("This row needs FreeFem++. On Debian or Ubuntu: apt-get install freefem++")
    data = CASES.resolve() / case / "one.csv"
    command = ["FreeFem++-nw", "-v", 0, script, "-data", data, *options.split()]
    return timed(command, HERE / "freefem")[0]
