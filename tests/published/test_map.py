"""The statistical map, from a case to its findings."""

import re
from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from mpi4py import MPI
from sheets import CASES

import ccbm_fd as ccbm
from ccbm_fd.data.scaling import Scaling
from ccbm_fd.published.map import projector as map_projector

SMALL = {"resolution": 16, "scan": 6, "width": 0.15, "places": False}


def load(name="centred-disc-exact"):
    return ccbm.load_case(CASES / name / "case.toml")


def small_map(case=None, **options):
    return ccbm.statistical_map(case or load(), **SMALL | options)


def with_readings(case, readings):
    return replace(case, measurements=(replace(case.measurements[0], potentials=readings),))


def assert_same(found, expected, factor=1.0):
    for name in ("mean", "std", "upper"):
        wanted = factor * getattr(expected, name)
        assert getattr(found, name) == pytest.approx(wanted, rel=0, abs=1e-8 * abs(wanted).max())


def test_published_setting_flags_the_whole_sheet_and_says_so(tmp_path):
    found = ccbm.statistical_map(load(), places=False)
    assert found.topological_gradient.minimum == pytest.approx(-5.39e-5, rel=2e-3)  # FreeFem++
    assert (found.source, found.samples, found.noise) == ("synthetic", 100, 0.1)
    assert found.upper == pytest.approx(found.mean + 1.959964 * found.std / 10)
    assert found.flagged_share > 0.9
    assert any("does not say where" in warning for warning in found.warnings)
    assert 0 < found.red_zone.sum() < found.confidence_zone.sum()
    found.save(tmp_path, figures=False)
    with np.load(tmp_path / "map.npz") as stored:
        for name in ("x", "y", "mean", "std", "upper"):
            assert np.array_equal(stored[name], getattr(found, name))


def test_error_falls_as_the_root_of_the_samples_once_the_bias_is_corrected():
    convergence = small_map(samples=2048, noise=1.0).convergence  # the bias grows as noise²
    assert convergence.slope == pytest.approx(-0.5, abs=0.1)
    assert convergence.uncorrected_error[-1] > 3 * convergence.error[-1]


def test_intervals_from_few_repeats_cover_the_noise_free_map():
    case, random = load(), np.random.default_rng(0)
    exact, truth = case.measurements[0].potentials, small_map(noise=0, samples=2).mean
    covered = []
    for _ in range(25):
        repeats = exact * random.normal(1, 0.01, (len(exact), 4))
        found = small_map(with_readings(case, repeats), alpha=0.2)
        covered.append((found.lower < truth) & (truth < found.upper))
    assert (found.source, found.samples, found.convergence) == ("repeats", 4, None)
    assert 0.7 < np.mean(covered) < 0.9


def test_gaps_in_repeats_and_ignored_options_are_reported():
    case = load("three-discs-repeats-noise10")
    readings = case.measurements[0].potentials.copy()
    readings[5, 1] = np.nan
    found = small_map(with_readings(case, readings), samples=7)
    assert found.samples == readings.shape[1]
    assert np.isfinite(found.upper).all()
    assert sum("missing" in text or "ignored" in text for text in found.warnings) == 2


def test_each_level_of_a_sweep_is_the_map_at_that_noise():
    swept = small_map(samples=9, sweep=[0.01, 0.0])
    assert [level.noise for level in swept.sweep] == [0.01, 0.0]
    assert_same(swept.sweep[0], small_map(samples=9, noise=0.01))
    assert swept.sweep[1].std.max() < 1e-10 * swept.std.min()


def test_a_gaussian_in_ufl_agrees_with_the_scan():
    tests = {"bump": lambda x: fd.exp(-((x[0] - 0.1) ** 2 + (x[1] + 0.2) ** 2) / 0.15**2)}
    found = small_map(resolution=60, samples=8, scan=[[0.1, -0.2]], test_functions=tests)
    bump = found.projections["bump"]
    expected = [found.mean[0], found.lower[0], found.upper[0]]
    assert [bump.value, *bump.interval] == pytest.approx(expected, rel=5e-3)


def test_units_and_offset_only_scale_the_map():
    case, micro, milli = load("two-discs-noise1"), 1e-6, 1e-3
    moved = Scaling(np.array([-7.0, 3.0]), 1 / micro, 1 / milli).apply(case)
    plain = small_map(case, samples=8, test_functions={"x": lambda x: x[0]})
    found = small_map(moved, samples=8, test_functions={"x": lambda x: x[0] - 7 * micro})
    assert_same(found, plain, milli**2 * micro**4)
    assert found.x / micro - 7 == pytest.approx(plain.x)
    moment = found.projections["x"].value / (milli**2 * micro**5)
    assert moment == pytest.approx(plain.projections["x"].value, rel=1e-6, abs=0)


def test_no_scan_point_lies_outside_a_concave_sheet():
    case = load("l-domain-noise1")
    found = small_map(case, samples=4, scan=10)
    assert len(found.x) == pytest.approx(100 * case.sheet.polygon.area / case.sheet.size**2, abs=10)
    assert case.sheet.contains(np.column_stack([found.x, found.y])).all()


def test_a_functional_through_pyadjoint_converges_to_the_map_of_the_fast_path():
    # One projects a product on P1 and the other interpolates it, so they differ by O(h²).
    def gap(resolution):
        options = {"samples": 3, "correlation_length": 0.5, "noise": 0.01, "resolution": resolution}
        taped, fast = (small_map(functional=cost, **options) for cost in (2 * ccbm.CCBM(), None))
        return np.linalg.norm(taped.upper - 2 * fast.upper)

    assert np.log2(gap(12) / gap(24)) == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize(
    ("options", "messages"),
    [
        ({"samples": 1, "alpha": 1, "width": 0}, ["samples", "alpha", "width"]),
        ({"scan": 10**6, "kernel": "gausian"}, ["scan must", "did you mean 'gaussian'"]),
        ({"scan": [[0, 0], [2, 0]], "sweep": 0.1}, ["scan[1] is not inside", "sweep must"]),
        ({"scan": [1, 2, 3], "sweep": [np.nan]}, ["rows of x, y", "sweep must"]),
        ({"correlation_length": -1, "resolution": None}, ["correlation_length", "resolution"]),
        ({"mesh_ranks": 2}, ["mesh_ranks"]),
        ({"test_functions": {"vector": lambda x: x}}, ["'vector' must give a UFL scalar"]),
        ({"test_functions": {"number": 3}}, ["test_functions must"]),
    ],
)
def test_bad_options_are_listed_together(options, messages):
    with pytest.raises(
        ccbm.InputError, match="".join(f"(?s:(?=.*{re.escape(m)}))" for m in messages)
    ):
        small_map(**options)


def interrupt(step):
    raise KeyboardInterrupt


@pytest.mark.parametrize("change", [{"seed": 1}, {"scan": 7}, {"case": load("weak-disc-exact")}])
def test_a_checkpoint_of_another_run_is_refused(tmp_path, change):
    path = tmp_path / "checkpoint.npz"
    with pytest.raises(KeyboardInterrupt):
        small_map(checkpoint=path, callback=interrupt)
    with pytest.raises(ccbm.InputError, match="cannot resume"):
        small_map(checkpoint=path, resume=True, **change)


@pytest.mark.parallel([1, 3])
def test_any_split_of_the_ranks_gives_the_same_map_and_resumes_it(tmp_path, monkeypatch):
    monkeypatch.setattr(map_projector, "LARGEST_BLOCK", 5)
    monkeypatch.setattr(map_projector, "ROUND_ENTRIES", 2 * 5 * 400)  # two blocks of 400 probes
    world = MPI.COMM_WORLD
    options = {"samples": 37, "sweep": [0.01], "correlation_length": 0.05, "seed": 3}
    options["test_functions"] = {"x": lambda x: x[0]}
    alone = small_map(comm=MPI.COMM_SELF, **options)
    for mesh_ranks in sorted({1, world.size}):
        path, steps = tmp_path / f"{mesh_ranks}.npz", []
        with pytest.raises(KeyboardInterrupt):
            small_map(comm=MPI.COMM_SELF, checkpoint=path, callback=interrupt, **options)
        found = small_map(
            mesh_ranks=mesh_ranks, checkpoint=path, resume=True, callback=steps.append, **options
        )
        assert (steps[0].index, steps[-1].index) == (35 if mesh_ranks < world.size else 10, 74)
        assert_same(found, alone)
        assert world.allgather(found.seconds) == [found.seconds] * world.size
        assert_same(found.sweep[0], alone.sweep[0])
        assert found.convergence.error == pytest.approx(alone.convergence.error, rel=1e-8, abs=0)
        interval = alone.projections["x"].interval
        assert found.projections["x"].interval == pytest.approx(interval, rel=1e-8, abs=0)


@pytest.mark.parallel(2)
def test_ranks_do_half_each_and_the_run_resumes_alone_to_the_same_bits(tmp_path, monkeypatch):
    """With one scan point, rank 1 has none to tally."""
    world, project, blocks = MPI.COMM_WORLD, map_projector.Projector.__call__, []

    def counted(projector, readings):
        blocks.append(readings.shape[1])
        return project(projector, readings)

    options = {"samples": 1024, "scan": [[0.1, 0.0]], "sweep": [0.01]}
    path, whole = world.bcast(tmp_path) / "checkpoint.npz", small_map(comm=MPI.COMM_SELF, **options)
    monkeypatch.setattr(map_projector.Projector, "__call__", counted)
    assert np.array_equal(small_map(**options).upper, whole.upper)
    assert blocks[1:-1] == [32] * 32  # between the unperturbed data and the means
    with pytest.raises(KeyboardInterrupt):
        small_map(checkpoint=path, callback=interrupt, **options)
    steps, options = [], options | {"comm": MPI.COMM_SELF, "checkpoint": path, "resume": True}
    if world.rank == 0:
        assert np.array_equal(small_map(callback=steps.append, **options).upper, whole.upper)
        assert steps[0].index > 2 * map_projector.LARGEST_BLOCK


@pytest.mark.parallel(4)
def test_four_ranks_share_both_mesh_and_samples_or_too_few_repeats():
    assert_same(small_map(samples=5, mesh_ranks=2), small_map(samples=5, comm=MPI.COMM_SELF))
    case = load("three-discs-repeats-noise10")
    few = with_readings(case, case.measurements[0].potentials[:, :3])  # leaves a rank without any
    assert_same(small_map(few), small_map(few, comm=MPI.COMM_SELF))
