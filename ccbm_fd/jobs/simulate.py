"""Synthetic measurements for known contacts."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.limits import MOST_CELLS
from ccbm_fd.common.mistakes import refuse
from ccbm_fd.data.case import Case, Measurement
from ccbm_fd.data.options import NOISE_MODELS, case_mistakes, choice_mistakes, range_mistakes
from ccbm_fd.data.scaling import Scaling
from ccbm_fd.jobs.running import running

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

RESOLUTION = 128
"""Finer than the mesh of any inversion, so that none meets its own discretisation in the data."""
PROBES = 400


def simulate(
    case: Case,
    *,
    noise: float | None = None,
    noise_model: str = "relative",
    repeats: int = 1,
    seed: int = 0,
    probes: int | None = None,
    resolution: int | None = None,
    comm: "Comm | None" = None,
) -> Case:
    """The case with the potentials that its `outlines` give, by P2 elements on a fitted mesh.

    With n standard normal, a reading is u (1 + noise n), or u (1 + noise ‖u‖∞ n) in the
    "published" model, which depends on the unit of u. `noise` defaults to what each measurement
    states, or else to none. The probes are those of each table; `probes` spreads that many evenly
    round the edge instead, as is done where there is no table.
    """
    numbers = {"noise": noise, "repeats": repeats, "seed": seed, "probes": probes}
    refuse(
        case_mistakes(case, mu0=True, outlines=True),
        range_mistakes(numbers | {"resolution": resolution}),
        choice_mistakes("noise_model", noise_model, NOISE_MODELS),
    )
    unmeasured = tuple(_unmeasured(m, probes, case.sheet.perimeter) for m in case.measurements)
    refuse(
        f"{len(m.arc):,} probes with {repeats:,} repeats are beyond the limit of "
        f"{MOST_CELLS:,} cells in a table"
        for m in unmeasured
        if len(m.arc) * (repeats + 3) > MOST_CELLS  # with x, y and g
    )
    solved = _solve(replace(case, measurements=unmeasured), resolution or RESOLUTION, comm)

    measurements = []
    for pattern, (measurement, (exact, peak)) in enumerate(zip(unmeasured, solved, strict=True)):
        level = (measurement.noise or 0.0) if noise is None else noise
        level *= peak if noise_model == "published" else 1.0
        draws = np.random.default_rng([seed, pattern]).standard_normal((repeats, len(exact))).T
        potentials = exact[:, None] * (1 + level * draws)
        stated = measurement.noise if measurement.noise == level else None
        measurements.append(replace(measurement, potentials=potentials, noise=stated))
    return replace(case, measurements=tuple(measurements))


def _unmeasured(measurement: Measurement, probes: int | None, perimeter: float) -> Measurement:
    arc = measurement.arc
    if probes or not len(arc):
        arc = np.linspace(0, perimeter, probes or PROBES, endpoint=False)
    return replace(measurement, arc=arc, potentials=np.empty((len(arc), 0)), lines=None)


def _solve(case: Case, resolution: int, comm: "Comm | None") -> list[tuple[Floats, float]]:
    """For each pattern, u at the probes and ‖u‖∞, which u reaches on the edge."""
    from ccbm_fd.mesh.known_contacts import known_contacts_mesh
    from ccbm_fd.observation.noise import by_pattern
    from ccbm_fd.physics.sheet_model import Forward

    scaling = Scaling.of(case)
    scaled = scaling.apply(case)
    assert scaled.mu0 is not None
    with running(comm) as job:
        mesh = known_contacts_mesh(scaled, scaled.outlines, scaled.mu0, resolution, job.comm)
        forward = Forward(scaled, mesh, scaled.mu0)
        exact = scaling.potential * forward.solve()
        peaks = scaling.potential * np.abs(forward.edge.gather(forward.states)).max(axis=0)
    return list(zip(by_pattern(case, exact), peaks.tolist(), strict=True))
