"""Running the trials. Every result is kept, so an interrupted run goes on where it was."""

import re
import tempfile
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from mpi4py.MPI import COMM_WORLD
from shapely import Polygon

import ccbm_fd as ccbm

from .layouts import LAYOUTS, STARTS, disc

SWEEP = (0.0, 0.001, 0.005, 0.01, 0.02, 0.05)
CASE = """
domain.rectangle = [-0.5, -0.5, 0.5, 0.5]
contact = {{mu0 = {data.mu0}, outlines = {outlines}}}
[[measurement]]
g = "{data.g}"
"""


@dataclass(frozen=True)
class Size:
    """Cells across the sheet for each computation, and how far the methods go."""

    data: int
    gradient: int
    descent: int
    steps: int
    until: str | None


FULL = Size(data=80, gradient=100, descent=40, steps=40, until=None)
SMALL = Size(data=16, gradient=24, descent=20, steps=3, until="locate")


def both(trial, size, store):
    """The classic and the default result. The default is told nothing but μ0 and the data."""
    folder = store / slug(trial.data)
    measure = partial(measured, size=size, store=store)
    return (
        kept(folder / slug(trial), lambda: classic(trial, size, measure)),
        kept(
            folder / (size.until or "default"),
            lambda: ccbm.reconstruct(measure(trial.data), until=size.until),
        ),
    )


def classic(trial, size, measure):
    options = {"beta": trial.beta, "resolution": size.gradient}
    if trial.stage in ("map", "sweep"):
        exact = measure(replace(trial.data, noise=0.0))  # the map adds the noise itself
        options |= {"scan": 20, "sweep": SWEEP} if trial.stage == "sweep" else {"scan": 40}
        return ccbm.statistical_map(
            exact,
            places=False,
            samples=100,
            width=0.05,
            noise=trial.data.noise,
            correct_bias=False,
            **options,
        )
    case = measure(trial.data)
    if trial.stage == "one-shot":
        return ccbm.reconstruct(case, method="classic", until="locate", **options)
    options |= {"resolution": size.descent, "steps": size.steps}
    return ccbm.reconstruct(
        replace(case, initial=starting_discs(trial)), method="classic", **options
    )


def measured(data, size, store):
    """The case as a solver may see it: with potentials, and without the outlines."""
    folder = store / slug(replace(data, noise=0.0))
    if not COMM_WORLD.bcast((folder / "case.toml").exists()):
        outlines = [outline.tolist() for outline in LAYOUTS[data.layout]]
        with tempfile.TemporaryDirectory() as scratch:
            design = Path(scratch, "design.toml")
            design.write_text(CASE.format(data=data, outlines=outlines))
            simulated = ccbm.simulate(ccbm.load_case(design), resolution=size.data)
        if COMM_WORLD.rank == 0:
            ccbm.save_case(replace(simulated, outlines=()), folder)
        COMM_WORLD.barrier()
    case = ccbm.load_case(folder / "case.toml")
    (exact,) = case.measurements
    random = np.random.default_rng(list(str(data).encode()))  # each has noise of its own
    noisy = exact.potentials * random.normal(1, data.noise, exact.potentials.shape)
    return replace(case, measurements=(replace(exact, potentials=noisy),))


def starting_discs(trial):
    dx, dy, share = STARTS[trial.start]
    contacts = map(Polygon, LAYOUTS[trial.data.layout])
    return tuple(
        disc(c.centroid.x + dx, c.centroid.y + dy, share * np.sqrt(c.area / np.pi))
        for c in contacts
    )


def kept(folder, compute):
    if not COMM_WORLD.bcast((folder / "result.json").exists()):
        compute().save(folder, figures=False)
    return ccbm.load_result(folder)


def slug(described):
    return re.sub(r"[^\w.]+", "-", str(described))
