"""The published method: the one-shot step, the edge profile and the descent."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
import shapely
from mpi4py import MPI
from sheets import CASES, disc, overlap, scaled_case, true_outlines

from ccbm_fd import CCBM, Area, KohnVogelius, load_case
from ccbm_fd.data.scaling import Scaling
from ccbm_fd.fem import parallel
from ccbm_fd.geometry import polygons
from ccbm_fd.io.checkpoint import Checkpoint
from ccbm_fd.published.descent import STATIONARY, STEP_LIMIT, TANGLED, classic_descent
from ccbm_fd.published.edge_profile import crossing_clusters
from ccbm_fd.published.one_shot import one_shot, starting_discs

START = [disc(-0.05, -0.05, 0.2)]


def descend(functional=None, outlines=START, **options):
    options = {"resolution": 16, "comm": MPI.COMM_WORLD, **options}
    return classic_descent(scaled_case("l-shape-exact"), outlines, functional or CCBM(), **options)


def test_one_shot_matches_two_independent_codes():
    case = load_case(CASES / "centred-disc-exact" / "case.toml")
    scaling = Scaling.of(case)
    found = one_shot(scaling.apply(case), CCBM(200), comm=MPI.COMM_WORLD)
    assert found.minimum * CCBM().unit(scaling) == pytest.approx(-5.39e-5, abs=0.005e-5)
    assert found.centre == pytest.approx([0, 0], abs=0.011)
    assert np.abs(found.position).max() == 0.5  # the lowest point of all is on the edge
    (start,) = found.discs
    assert polygons.centroid(start) == pytest.approx(found.centre)
    basin = found.indicator.points[found.indicator.basins == 0]
    assert basin.mean(axis=0) == pytest.approx([0, 0], abs=0.011)


def test_one_shot_without_an_interior_minimum_offers_no_disc():
    found = one_shot(scaled_case("weak-disc-exact"), CCBM(), resolution=20, comm=MPI.COMM_WORLD)
    assert np.abs(found.position).max() == 0.5
    assert (found.discs, found.centre) == ((), None)


def test_one_shot_passes_on_what_a_singular_functional_assumed():
    case = scaled_case("centred-disc-exact")
    found = one_shot(case, KohnVogelius(), resolution=10, comm=MPI.COMM_WORLD)
    assert np.isfinite(found.indicator.values).all()
    assert "singular" in found.warnings[0]


def test_starting_discs_stay_inside_the_sheet_and_apart():
    sheet, generator = scaled_case("l-domain-noise1").sheet, np.random.default_rng(1)
    centres = generator.uniform(-0.5, 0.5, (40, 2))
    centres = centres[sheet.contains(centres)]
    outlines = starting_discs(sheet, centres, np.full(len(centres), 0.15), cell=0.02)
    discs = list(map(shapely.Polygon, outlines))
    assert len(centres) / 2 < len(discs) < len(centres)
    assert all(sheet.polygon.contains_properly(each) for each in discs)
    assert not any(first.intersects(second) for first, second in combinations(discs, 2))


@pytest.mark.parametrize(
    "name", ["centred-disc-exact", "offset-square-exact", "offset-square-noise1"]
)
def test_normals_cross_at_a_single_contact(name):
    (centre,) = crossing_clusters(scaled_case(name))
    assert centre == pytest.approx(polygons.centroid(true_outlines(name)[0]), abs=0.08)


@pytest.mark.parametrize(
    "name",
    ["two-discs-exact", "two-discs-noise1", "two-unequal-squares-exact", "l-domain-noise1"],
)
def test_each_dip_serves_one_contact(name):
    case = scaled_case(name)
    for patterns in (1, 2):
        found = crossing_clusters(replace(case, measurements=case.measurements * patterns))
        assert len(found) == 2
        for outline in true_outlines(name):
            assert np.linalg.norm(found - polygons.centroid(outline), axis=1).min() < 0.1


def test_edge_profile_counts_two_dips_and_ignores_noise():
    case = scaled_case("centred-disc-exact")
    (measurement,) = case.measurements
    points = case.sheet.point_at(measurement.arc)

    def clusters(potentials):
        measurements = (replace(measurement, potentials=potentials[:, None]),)
        return crossing_clusters(replace(case, measurements=measurements))

    sinks = np.array([[-0.3, -0.3], [0.3, 0.3]])
    wells = -np.exp(-(np.linalg.norm(points[:, None] - sinks, axis=2) ** 2) / 0.05).sum(axis=1)
    found = clusters(wells)
    assert len(found) == 2
    for sink in sinks:
        assert np.linalg.norm(found - sink, axis=1).min() < 0.01
    assert len(clusters(np.random.default_rng(0).normal(1, 0.1, len(points)))) == 0


def test_descent_lowers_the_cost_at_every_step_and_nears_the_truth():
    steps, truth = [], true_outlines("l-shape-exact")
    descent = descend(steps=15, resolution=24, callback=steps.append)
    assert descent.stop_reason == STEP_LIMIT
    assert [step.index for step in steps] == list(range(1, 16))
    assert [step.cost for step in steps] == list(descent.history[1:])
    assert (np.diff(descent.history) < 0).all()
    assert descent.history[-1] < descent.history[0] / 30
    assert overlap(descent.outlines, truth) > overlap(START, truth) + 0.1


def test_noise_on_the_edge_does_not_drag_the_cells_beside_it():
    case, truth = scaled_case("l-shape-noise1"), true_outlines("l-shape-noise1")
    descent = classic_descent(case, START, CCBM(), resolution=50, steps=30, comm=MPI.COMM_WORLD)
    assert descent.stop_reason == STEP_LIMIT
    assert overlap(descent.outlines, truth) > 0.75


def test_descent_stops_before_a_cell_inverts():
    """A reward for area drives the outline at the edge, for as long as the mesh allows."""
    descent = descend(-1 * Area(), [disc(0.3, 0.3, 0.15)], resolution=8, steps=500)
    assert descent.stop_reason == TANGLED
    outline = shapely.Polygon(descent.outlines[0])
    assert outline.is_valid
    assert shapely.box(-0.5, -0.5, 0.5, 0.5).contains_properly(outline)


def test_descent_stops_where_there_is_no_slope():
    descent = descend(0 * Area(), resolution=8)
    assert (descent.stop_reason, len(descent.history)) == (STATIONARY, 1)


def interrupt_at(index):
    def callback(step):
        if step.index == index:
            raise KeyboardInterrupt

    return callback


@pytest.mark.parallel([1, 2])
def test_a_run_begun_alone_resumes_on_a_distributed_mesh(tmp_path, monkeypatch):
    monkeypatch.setattr(parallel, "VERTICES_PER_RANK", 1)
    world, case = MPI.COMM_WORLD, scaled_case("l-shape-exact")
    path, starts = tmp_path / "checkpoint.npz", [disc(-0.1, 0.1, 0.1), disc(0.1, -0.15, 0.12)]
    whole = descend(None, starts, steps=6, comm=MPI.COMM_SELF)
    own = Checkpoint(path, case, {}, MPI.COMM_SELF)
    with pytest.raises(KeyboardInterrupt):
        descend(None, starts, comm=MPI.COMM_SELF, checkpoint=own, callback=interrupt_at(3))
    steps, shared = [], Checkpoint(path, case, {}, world)
    resumed = descend(None, starts, steps=6, checkpoint=shared, resume=True, callback=steps.append)
    assert [step.index for step in steps] == [4, 5, 6]
    assert resumed.history == pytest.approx(whole.history, rel=1e-8)
    assert np.vstack(resumed.outlines) == pytest.approx(np.vstack(whole.outlines), abs=1e-9)


@pytest.mark.parallel(2)
def test_one_shot_is_the_same_on_a_distributed_mesh(monkeypatch):
    monkeypatch.setattr(parallel, "VERTICES_PER_RANK", 1)
    shared, alone = (
        one_shot(scaled_case("centred-disc-noise1"), CCBM(), resolution=20, comm=comm).indicator
        for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
    )
    assert shared.values == pytest.approx(alone.values, abs=1e-9 * np.ptp(alone.values))
    assert np.array_equal(shared.basins, alone.basins)
