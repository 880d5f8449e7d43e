"""A wafer of TLMs to time: the example's sweeps, with a resistance that varies from die to die."""

import shutil

import numpy as np
from speed_runs import HERE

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
        cases.append(die)
    return cases
