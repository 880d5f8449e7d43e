"""The default method end to end. The cases' data come from FreeFem++, on a far finer mesh."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from mpi4py import MPI
from sheets import CASES, disc, overlap, true_outlines

import ccbm_fd as ccbm
from ccbm_fd.common.ranks import dealt
from ccbm_fd.data.case import Case, Measurement
from ccbm_fd.data.scaling import Scaling
from ccbm_fd.fem import parallel
from ccbm_fd.geometry.profile import EdgeProfile
from ccbm_fd.geometry.sheet import Sheet
from ccbm_fd.inference.fitter import Fitter
from ccbm_fd.physics import moving_sheet

QUICK = {"model": "disc", "count": 1}


def load(name):
    return ccbm.load_case(CASES / name / "case.toml")


def outlines(result):
    return [contact.outline for contact in result.contacts]


def with_readings(case, change):
    return replace(
        case, measurements=tuple(replace(m, potentials=change(m)) for m in case.measurements)
    )


@pytest.fixture(scope="module")
def two_discs():
    """From a start that lacks one contact, so the search has to add it."""
    return ccbm.reconstruct(replace(load("two-discs-noise1"), initial=(disc(0.2, 0.2, 0.1),)))


def test_a_missing_contact_is_added_and_the_noise_is_found(two_discs):
    assert [contact.model for contact in two_discs.contacts] == ["disc", "disc"]
    assert overlap(outlines(two_discs), true_outlines("two-discs-noise1")) > 0.95
    assert two_discs.fit.consistent
    assert two_discs.fit.stop_reason.startswith("converged")
    assert two_discs.fit.patterns[0].noise == pytest.approx(0.01, rel=0.15)
    assert two_discs.count_probabilities[2] > 0.9
    assert two_discs.count_log_evidence[1] < -20
    assert two_discs.missed_contact.p_value > 0.05
    assert two_discs.warnings == ()


def test_intervals_bands_and_map_hold_the_truth_and_are_tight(two_discs):
    grid = two_discs.probability
    for contact in two_discs.contacts:
        centre = 0.25 * np.sign(contact.centroid)
        low, high = contact.area_interval
        assert 0.85 * high < low < np.pi * 0.01 < high
        low, high = contact.parameters["radius"].interval
        assert low < 0.1 < high
        inner, outer = np.linalg.norm(contact.band - centre, axis=2)
        assert 0.07 < inner.min() <= inner.max() < 0.1 < outer.min() <= outer.max() < 0.13
    distance = np.hypot(np.abs(grid.x) - 0.25, np.abs(grid.y[:, None]) - 0.25)
    distance[grid.x * grid.y[:, None] < 0] = np.inf
    assert grid.values[distance < 0.06].min() > 0.95
    assert grid.values[distance > 0.15].max() < 0.05


def test_exact_data_show_a_square_to_be_a_rectangle():
    (contact,) = (result := ccbm.reconstruct(load("offset-square-exact"))).contacts
    assert contact.model == "rectangle"
    dimensions = [contact.parameters[name].value for name in ("width", "height", "angle")]
    assert dimensions[:2] == pytest.approx([0.2, 0.2], abs=2e-4)
    assert dimensions[2] == pytest.approx(0, abs=0.2)
    assert contact.area_interval[0] < 0.04 < contact.area_interval[1]
    assert result.fit.consistent


def test_three_starting_discs_merge_into_one_concave_contact():
    start = disc(-0.13, 0.13, 0.11), disc(-0.13, -0.13, 0.11), disc(0.13, -0.13, 0.11)
    result = ccbm.reconstruct(replace(load("l-shape-noise1"), initial=start))
    assert [contact.model for contact in result.contacts] == ["free-form"]
    assert overlap(outlines(result), true_outlines("l-shape-noise1")) > 0.8
    shape = shapely.Polygon(result.contacts[0].outline)
    assert shape.area < 0.95 * shape.convex_hull.area


def test_a_left_out_contact_is_noticed():
    case = replace(load("two-unequal-squares-noise1"), initial=(disc(-0.2, 0.2, 0.15),))
    result = ccbm.reconstruct(case, **QUICK)
    assert len(result.contacts) == 1
    assert not result.fit.consistent
    assert result.missed_contact.p_value < 0.01
    left_out, fitted = np.linalg.norm(
        result.missed_contact.position - [[0.27, -0.25], [-0.2, 0.2]], axis=1
    )
    assert left_out < fitted / 2
    assert any("missed" in warning for warning in result.warnings)


def test_the_error_of_the_mesh_does_not_pass_for_a_missed_contact():
    result = ccbm.reconstruct(load("small-near-edge-exact"))
    assert result.missed_contact.p_value > 0.05
    assert not result.warnings


def test_a_count_fixed_too_high_is_doubted_and_still_has_a_probability_map():
    result = ccbm.reconstruct(load("centred-disc-exact"), count=2, model="disc")
    assert result.count_probabilities[1] > 0.99
    grid = result.probability
    area = grid.values.sum() * (grid.x[1] - grid.x[0]) * (grid.y[1] - grid.y[0])
    assert area == pytest.approx(sum(contact.area for contact in result.contacts), rel=0.1)


def test_a_ripple_is_reported_and_invents_no_contacts():
    case = with_readings(
        load("centred-disc-noise1"),
        lambda m: m.potentials * (1 + 0.02 * np.sin(4.5 * np.pi * m.arc))[:, None],
    )
    result = ccbm.reconstruct(case)
    assert not result.fit.consistent
    assert any("does not explain the data" in warning for warning in result.warnings)
    assert result.fit.patterns[0].noise == pytest.approx(0.01, rel=0.15)
    assert len(result.contacts) == 1


def test_ellipses_cover_the_truth_and_are_no_wider_than_the_errors():
    """Random draws would need hundreds of fits to tell a 95% interval from one of 80%.

    But a fit moves only with the part of the noise that x, y or the radius can mimic. Six draws
    set that part to ±√3 along each of its three axes, and so have exactly its true covariance.
    """
    exact = replace(load("weak-disc-exact"), initial=(disc(-0.1, -0.1, 0.1),))
    truth = np.array([-0.15, -0.2, 0.15])
    base, *moved = (
        ccbm.simulate(replace(exact, outlines=(disc(*each),)), resolution=24).measurements[0].mean
        for each in (truth, *(truth + 0.01 * np.eye(3)))
    )
    axes = np.linalg.qr(np.log(moved / base).T)[0]
    distances, area_errors = [], []
    for seed, push in enumerate(np.sqrt(3) * np.vstack([np.eye(3), -np.eye(3)])):
        draw = np.random.default_rng(seed).standard_normal(len(axes))
        noise = 1 + 0.01 * (draw + axes @ (push - draw @ axes))[:, None]
        case = with_readings(exact, lambda m, noise=noise: m.potentials * noise)
        (contact,) = ccbm.reconstruct(case, **QUICK).contacts
        miss = contact.centroid - truth[:2]
        distances.append(miss @ np.linalg.solve(contact.centroid_covariance, miss))
        area_errors.append((contact.area - np.pi * truth[2] ** 2) / np.ptp(contact.area_interval))
    # In true standard deviations, half of a 95% interval is 1.96, of 90% 1.64, and of 80% 1.28.
    assert 0.5 / np.sqrt(np.mean(np.square(area_errors))) == pytest.approx(1.96, abs=0.2)
    assert np.mean(distances) == pytest.approx(2, abs=0.4)  # χ² with two degrees of freedom


def test_units_offset_and_the_sign_of_the_current_change_nothing():
    case = load("32-probes-noise1")
    other = Scaling(origin=np.array([-30.0, 7.0]), length=1e6, potential=-250.0)
    (first,), (second,) = (ccbm.reconstruct(c, **QUICK).contacts for c in (case, other.apply(case)))
    assert first.centroid == pytest.approx([0.15, -0.2], abs=0.01)
    assert other.to_physical(second.centroid) == pytest.approx(first.centroid, abs=1e-4)
    assert 1e12 * np.array(second.area_interval) == pytest.approx(first.area_interval, rel=1e-3)


def test_a_sheet_with_a_hole_probed_on_part_of_its_edge_with_two_pads():
    sheet = Sheet.from_polygon(
        np.array([[0, 0], [2, 0], [2, 1], [0, 1]]), (disc(0.5, 0.5, 0.15, 8),)
    )
    arc, truth = np.linspace(0.1, 4.4, 14), disc(1.4, 0.45, 0.17, 96)

    def pad(start):
        knots = np.array([0, start, start + 0.2, 6, sheet.perimeter])
        return Measurement(
            "", EdgeProfile(knots, *np.array([[0, 5.0, 0, 0]] * 2)), arc, np.empty((14, 0))
        )

    case = ccbm.simulate(
        Case(sheet, 40.0, (pad(1.0), pad(5.4)), outlines=(truth,)), noise=0.003, resolution=40
    )
    result = ccbm.reconstruct(replace(case, outlines=()))
    assert len(result.contacts) == 1
    assert overlap(outlines(result), [truth]) > 0.8
    assert result.fit.consistent


def test_ending_with_ccbm_lowers_its_cost_and_stays_near_the_truth():
    result = ccbm.reconstruct(load("centred-disc-noise1"), functional="ccbm", **QUICK)
    assert "ccbm" in result.fit.cost.lower()
    assert len(result.fit.history) > 1
    assert (np.diff(result.fit.history) < 0).all()
    assert overlap(outlines(result), true_outlines("centred-disc-noise1")) > 0.95


def test_the_classic_method_warns_when_it_has_no_minimum():
    result = ccbm.reconstruct(load("weak-disc-exact"), method="classic", resolution=30)
    assert result.contacts == ()
    assert not result.fit.consistent
    assert any("no minimum inside" in warning for warning in result.warnings)


def test_options_that_conflict_are_refused_together():
    with pytest.raises(ccbm.InputError, match=r"(?s)beta must be.*classic method takes neither"):
        ccbm.reconstruct(load("weak-disc-exact"), method="classic", count=2, beta=-1)


def test_an_interrupted_search_resumes_to_the_same_result(tmp_path):
    case, steps = replace(load("weak-disc-noise1"), initial=(disc(0.1, 0.1, 0.1),)), []
    options = {"model": "rectangle", "checkpoint": tmp_path / "checkpoint.npz"}
    whole = ccbm.reconstruct(case, model="rectangle", callback=steps.append)

    def interrupt(step):
        if step.index == len(steps) - 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ccbm.reconstruct(case, **options, callback=interrupt)
    later = []
    resumed = ccbm.reconstruct(case, **options, resume=True, callback=later.append)
    assert len(later) < len(steps) / 2
    np.testing.assert_allclose(outlines(resumed), outlines(whole), atol=1e-9)
    assert resumed.contacts[0].area_interval == pytest.approx(whole.contacts[0].area_interval)


@pytest.mark.parallel([2, 3])
@pytest.mark.usefixtures("steady_meshes")
def test_a_distributed_mesh_is_remade_and_gives_the_same_contacts(monkeypatch):
    far = replace(load("offset-square-noise1"), initial=(disc(-0.3, -0.3, 0.06),))
    serial = ccbm.reconstruct(far, **QUICK, comm=MPI.COMM_SELF)
    located = ccbm.reconstruct(load("two-discs-noise1"), until="locate", comm=MPI.COMM_SELF)

    ranks_of_meshes, make = [], moving_sheet.DeformableMesh
    monkeypatch.setattr(parallel, "VERTICES_PER_RANK", 1)
    monkeypatch.setattr(
        moving_sheet,
        "DeformableMesh",
        lambda made, comm: ranks_of_meshes.append(comm.size) or make(made, comm),
    )
    shared = ccbm.reconstruct(far, **QUICK)
    assert overlap(outlines(shared), outlines(serial)) > 0.999
    assert shared.count_probabilities == pytest.approx(serial.count_probabilities, abs=1e-3)
    ranks_of_meshes.remove(1)  # the sampler's, which every rank holds
    assert len(ranks_of_meshes) > 2  # the first, the one that measures its error, and a remesh
    assert set(ranks_of_meshes) == {MPI.COMM_WORLD.size}
    distributed = ccbm.reconstruct(load("two-discs-noise1"), until="locate")
    assert overlap(outlines(distributed), outlines(located)) > 0.999
    np.testing.assert_array_equal(distributed.indicator.basins, located.indicator.basins)


@pytest.mark.parallel(2)
def test_ranks_share_the_rival_fits_and_change_nothing(monkeypatch):
    case, fits, run = load("32-probes-noise1"), [], Fitter._run
    monkeypatch.setattr(Fitter, "_run", lambda *arguments: fits.append(0) or run(*arguments))
    steps_alone, steps_together = [], []
    alone = ccbm.reconstruct(case, comm=MPI.COMM_SELF, callback=steps_alone.append)
    fits_alone = len(fits)
    together = ccbm.reconstruct(case, callback=steps_together.append)
    assert len(fits) - fits_alone < fits_alone
    np.testing.assert_allclose(outlines(together), outlines(alone), atol=1e-9)
    (first,), (second,) = alone.contacts, together.contacts
    assert second.model_probabilities == pytest.approx(first.model_probabilities)
    assert second.area_interval == pytest.approx(first.area_interval)
    assert together.count_probabilities == pytest.approx(alone.count_probabilities)
    assert together.sampling.evaluations == alone.sampling.evaluations
    np.testing.assert_allclose(together.probability.values, alone.probability.values, atol=0.002)
    assert [step.index for step in steps_together] == [step.index for step in steps_alone]

    assert dealt(MPI.COMM_WORLD, abs, [-1, 2, -3]) == [1, 2, 3]  # here, to start MPI only once
    with pytest.raises(ZeroDivisionError):
        dealt(MPI.COMM_WORLD, lambda k: 1 / k, [1, 0])
