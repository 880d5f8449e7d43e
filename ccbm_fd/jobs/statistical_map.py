"""The statistical map: a Monte Carlo test of the topological gradient's sign at scan points."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ccbm_fd.common.arrays import Points
from ccbm_fd.common.mistakes import gathering, refuse
from ccbm_fd.common.progress import Callback, ignore
from ccbm_fd.data.case import Case
from ccbm_fd.data.edge_view import edge_view
from ccbm_fd.data.findings import TopologicalGradient
from ccbm_fd.data.map_findings import ScanStatistics
from ccbm_fd.data.options import case_mistakes
from ccbm_fd.functionals.coverage import edge_assumptions
from ccbm_fd.functionals.functional import Functional
from ccbm_fd.functionals.lookup import resolve_functional
from ccbm_fd.io import provenance
from ccbm_fd.io.checkpoint import Checkpoint
from ccbm_fd.jobs.running import running
from ccbm_fd.published.map.options import MapOptions, scan_points
from ccbm_fd.results import StatisticalMap

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

    from ccbm_fd.published.map.projector import TestFunctions

MOST_OF_THE_SHEET = 0.5
"""No layout of separate contacts is likely to cover more."""


def statistical_map(
    case: Case,
    *,
    samples: int | None = None,
    scan: int | Points = 40,
    width: float = 0.05,
    noise: float | None = None,
    noise_model: str = "relative",
    correlation_length: float = 0.0,
    kernel: str = "gaussian",
    sweep: Sequence[float] = (),
    alpha: float = 0.05,
    family_wise: bool = False,
    correct_bias: bool = True,
    seed: int = 0,
    beta: float = 200.0,
    resolution: int = 100,
    functional: Functional | str | None = None,
    test_functions: "TestFunctions | None" = None,
    mesh_ranks: int | None = None,
    checkpoint: str | Path | None = None,
    resume: bool = False,
    comm: "Comm | None" = None,
    solver_options: Mapping[str, object] | None = None,
    callback: Callback | None = None,
) -> StatisticalMap:
    """Statistics of ∫ δJ exp(-|x - p|² / width²) at each scan point p, over samples of the data.

    The samples are the measured repeats if every pattern has some. Otherwise they are `samples`
    (100) copies of the data with `noise` (as the case states it, or 0.1) added. `scan` is the side
    of a grid, or points in the case's unit. `width`, `correlation_length` and 1 / `beta` are in
    units of the sheet's longest side. Each of `test_functions` takes the position, in the case's
    unit, to a UFL expression φ, and gets an interval for ∫ δJ φ. docs/map.md has the other options.
    """
    options = MapOptions(
        samples=samples,
        width=width,
        noise=noise,
        noise_model=noise_model,
        correlation_length=correlation_length,
        kernel=kernel,
        sweep=sweep,
        alpha=alpha,
        seed=seed,
        beta=beta,
        resolution=resolution,
    )
    mistakes = case_mistakes(case, potentials=True)
    if not mistakes:
        with gathering(mistakes):
            case = edge_view(case, "the statistical map")
            points, spacing = scan_points(case.sheet, scan)
    tests = test_functions or {}
    if not isinstance(tests, Mapping) or not all(map(callable, tests.values())):
        mistakes.append("test_functions must map names to functions of the position")
    refuse(mistakes, options.mistakes())
    functional = resolve_functional(functional, beta)

    from ccbm_fd.observation import observe
    from ccbm_fd.published.map.ensemble import distribute
    from ccbm_fd.published.map.projector import Projector
    from ccbm_fd.published.map.samples import choose_samples
    from ccbm_fd.published.map.sampling import sample

    case = replace(case, mu0=None) if case.mu0 == math.inf else case  # the map is taken at μ = 0
    settings = vars(options) | {"functional": str(functional)}
    with running(comm) as job:
        sources, assumed = choose_samples(case, options)
        means = observe(case).measured
        ensemble, mesh = distribute(case, resolution, job.comm, mesh_ranks)
        projector = Projector(
            case, functional, ensemble, mesh, points, width, tests, solver_options
        )
        minimum, position = projector.lowest(means)
        progress = Checkpoint(checkpoint, case, settings, job.comm)
        runs = sample(projector, means, sources, ensemble, progress, resume, callback or ignore)

    main, *swept = (r.scan(alpha, family_wise=family_wise, correct_bias=correct_bias) for r in runs)
    estimates = runs[0].projections(alpha, correct_bias=correct_bias)
    warnings = [*edge_assumptions(case), *projector.warnings, *assumed, *_cautions(main, options)]
    settings |= {"samples": main.samples, "noise": main.noise, "sweep": list(sweep) or None}
    settings["correct_bias"] = correct_bias
    return StatisticalMap(
        **vars(provenance.common(case, settings, job.seconds(), warnings)),
        **vars(main),
        x=points[:, 0],
        y=points[:, 1],
        spacing=spacing,
        width=width * case.sheet.size,
        alpha=alpha,
        family_wise=family_wise,
        source="repeats" if main.noise is None else "synthetic",
        functional=str(functional),
        topological_gradient=TopologicalGradient(
            minimum, position, float(getattr(functional, "beta", beta))
        ),
        convergence=runs[0].convergence(),
        sweep=tuple(swept),
        projections=dict(zip(tests, estimates, strict=True)),
        comm=job.comm,
    )


def _cautions(statistics: ScanStatistics, options: MapOptions) -> list[str]:
    cautions = []
    if statistics.flagged_share > MOST_OF_THE_SHEET:
        cautions.append(
            f"the test flags {statistics.flagged_share:.0%} of the scan points, so it does not say "
            "where the contacts are: a contact almost anywhere fits the data better than none. "
            "`ccbm reconstruct` gives their positions, with intervals"
        )
    if statistics.noise is not None:
        cautions.append(
            "the noise is synthetic, so the intervals show the Monte Carlo error round this one "
            "measurement; they are not confidence intervals for the device"
        )
    if options.width * options.resolution < 1:
        cautions.append("the Gaussians are narrower than a cell: raise width or resolution")
    return cautions
