"""Timed runs of `ccbm` and of FreeFem++, each in a fresh process on one thread."""

import os
import re
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from ccbm_fd import load_result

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
class Timing:
    wall: float
    processor: float
    """User and system seconds, of the process and its children."""
    output: str


@dataclass(frozen=True)
class Run(Timing):
    results: list

    @property
    def compute(self):
        return sum(result.seconds["compute"] for result in self.results)

    @property
    def gigabytes(self):
        """The peaks of all ranks, added up."""
        return sum(map(int, re.findall(r"peak_kib (\d+)", self.output))) * 1024 / 1e9


def timed(command, directory=None):
    start, before = time.perf_counter(), _processor_time()
    done = subprocess.run(
        list(map(str, command)), cwd=directory, env=ENVIRONMENT, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(f"{done.stdout}{done.stderr}\n{command[0]} exited with {done.returncode}")
    return Timing(time.perf_counter() - start, _processor_time() - before, done.stdout)


def ccbm(job, folders, options="", ranks=1, figures=False):
    """One command, on the case of each folder."""
    launcher = ["mpiexec", "-n", ranks] if ranks > 1 else []
    cases = [folder / "case.toml" for folder in folders]
    with tempfile.TemporaryDirectory() as out:
        arguments = [job, *cases, "--out", out, *["--no-figures"] * (not figures), *options.split()]
        timing = timed([*launcher, sys.executable, "-c", MEASURED_CCBM, *arguments])
        results = [load_result(path.parent) for path in sorted(Path(out).rglob("result.json"))]
    return Run(**vars(timing), results=results)


def freefem(script, folder, options):
    """The processor time of the whole process."""
    if shutil.which("FreeFem++-nw") is None:
        sys.exit("This row needs FreeFem++. On Debian or Ubuntu: apt-get install freefem++")
    data = folder.resolve() / "one.csv"
    command = ["FreeFem++-nw", "-v", 0, script, "-data", data, *options.split()]
    return timed(command, HERE / "freefem").processor


def _processor_time():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
