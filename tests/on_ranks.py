"""Run the tests of several ranks, under one mpiexec for each number of ranks.

Plain pytest starts an mpiexec for each test, and most of its time goes to imports. Arguments are
passed on to pytest.
"""

import os
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path


def files_by_ranks():
    found = defaultdict(set)
    for file in Path(__file__).parent.rglob("test_*.py"):
        for mark in re.findall(r"mark\.parallel\b.*", file.read_text(encoding="utf-8")):
            for ranks in re.findall(r"\d+", mark) or ["3"]:  # the default of mpi-pytest
                found[int(ranks)].add(str(file))
    return {ranks: sorted(found[ranks]) for ranks in sorted(found) if ranks > 1}


def main(options):
    os.environ.setdefault("MPIEXEC_TIMEOUT", "1200")
    import conftest  # noqa: F401 (it sets the rest of the environment)

    for ranks, files in files_by_ranks().items():
        # After a failure the ranks are out of step: stop there, and have mpi4py end the others.
        pytest = [sys.executable, "-m", "mpi4py", "-m", "pytest", "--exitfirst", "--quiet"]
        chosen = ["-m", f"parallel[{ranks}]", *options, *files]
        if status := subprocess.call(["mpiexec", "-n", str(ranks), *pytest, *chosen]):
            return status
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
