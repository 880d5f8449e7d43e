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
    places: bool = True,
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
    """The contacts' places with their confidence zones, and the published test of the sign of δJ.

    The places minimise CCBM's second-order expansion at several points. The published test gives
    the statistics of ``∫ δJ exp(-|x - p|² / width²) dx`` at each scan point p, over samples of the
    data. Those are the measured repeats if every current pattern has some, and otherwise noisy
    copies of the mean readings.

    Args:
        case: A case that gives the current and the potential along the edge. It needs no μ0.
        samples: The number of noisy copies; 100 by default.
        scan: The side of a grid whose cell centres are scanned; or the points themselves, as rows
            of x and y in the case's unit.
        width: The width of the Gaussians, in units of the sheet's longest side.
        noise: The level δ of the added noise; by default as the case states it, or else 0.1.
        noise_model: "relative" for f (1 + δ n), with n standard normal; or "published" for
            f (1 + δ ‖u‖∞ n).
        correlation_length: That of n along the edge, in units of the longest side; 0 is white.
        kernel: The form of that correlation: "gaussian" or "exponential".
        sweep: Further levels of noise, each mapped in full from the same draws.
        alpha: The intervals have the level 1 - `alpha`.
        family_wise: Whether that level holds at all scan points at once, by Bonferroni's bound.
        correct_bias: Whether to take off the shift that noise gives the mean. The paper does not.
        places: Whether to look for the places.
        seed: The seed of the noise.
        beta: The coupling constant of CCBM, in 1 / longest side.
        resolution: Cells across the sheet's longest side.
        functional: The cost, as an object, a built-in name or "module:object"; by default CCBM.
        test_functions: Further functions φ to integrate δJ against, by name. Each takes the
            position, in the case's unit, to a UFL scalar.
        mesh_ranks: The MPI ranks that share each mesh; by default as few as its size allows.
        checkpoint: A file in which the progress is kept.
        resume: Whether to go on from that file, if it exists.
        comm: The MPI ranks that take part; by default all.
        solver_options: PETSc options, merged over those of a direct solver.
        callback: Called with a `Step` as the samples are done.

    Returns:
        The places, and the means and intervals at the scan points, in the case's units. They are
        the same on every rank.

    Raises:
        InputError: For mistakes in the case or the options, or a checkpoint of another run.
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
    from ccbm_fd.published.map.places import find_places
    from ccbm_fd.published.map.projector import Projector
    from ccbm_fd.published.map.samples import choose_samples
    from ccbm_fd.published.map.sampling import sample

    stated = case
    case = replace(case, mu0=None) if case.mu0 == math.inf else case  # the map is taken at μ = 0
    settings = vars(options) | {"functional": str(functional)}
    with running(comm) as job:
        sources, assumed = choose_samples(case, options)
        means = observe(case).measured
        ensemble, mesh = distribute(case, resolution, job.comm, mesh_ranks)
        projector = Projector(
            case, functional, ensemble.comm, mesh, points, width, tests, solver_options
        )
        minimum, position = projector.lowest(means)
        progress = Checkpoint(checkpoint, case, settings, job.comm)
        runs = sample(projector, means, sources, ensemble, progress, resume, callback or ignore)
        found, doubts = (
            find_places(stated, functional, options, job.comm, solver_options)
            if places
            else ((), [])
        )

    main, *swept = (r.scan(alpha, family_wise=family_wise, correct_bias=correct_bias) for r in runs)
    estimates = runs[0].projections(alpha, correct_bias=correct_bias)
    warnings = [*doubts, *edge_assumptions(case), *projector.warnings, *assumed]
    warnings += _cautions(main, options, bool(found))
    settings |= {"samples": main.samples, "noise": main.noise, "sweep": list(sweep) or None}
    settings |= {"correct_bias": correct_bias, "places": places}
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
        places=found,
        comm=job.comm,
    )


def _cautions(statistics: ScanStatistics, options: MapOptions, has_places: bool) -> list[str]:
    cautions = []
    if statistics.flagged_share > MOST_OF_THE_SHEET:
        cautions.append(
            f"the test flags {statistics.flagged_share:.0%} of the scan points, so it does not say "
            "where the contacts are: a contact almost anywhere fits the data better than none. "
            + (
                "The places do say where"
                if has_places
                else "`ccbm reconstruct` gives their positions"
            )
        )
    if statistics.noise is not None:
        cautions.append(
            "the noise is synthetic, so the test's intervals show the Monte Carlo error round this "
            "one measurement; they are not confidence intervals for the device"
        )
    if options.width * options.resolution < 1:
        cautions.append("the Gaussians are narrower than a cell: raise width or resolution")
    return cautions
