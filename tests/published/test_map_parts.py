"""The map's samples, statistics and linear algebra, each against something known."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats
from sheets import scaled_case, uniform_mesh

from ccbm_fd import CCBM
from ccbm_fd._native import SymmetricFactors
from ccbm_fd.fem.edge_loads import ReadingLoads
from ccbm_fd.functionals.empty_sheet import empty_sheet
from ccbm_fd.functionals.robin import factorise
from ccbm_fd.geometry.profile import EdgeProfile
from ccbm_fd.geometry.sheet import Sheet
from ccbm_fd.published.map.options import MapOptions
from ccbm_fd.published.map.samples import choose_samples
from ccbm_fd.published.map.statistics import Run
from ccbm_fd.published.map.tally import Tally

OPTIONS = MapOptions(
    samples=3000,
    width=0.05,
    noise=0.02,
    noise_model="relative",
    correlation_length=0,
    kernel="gaussian",
    sweep=(),
    alpha=0.05,
    seed=0,
    beta=200,
    resolution=8,
)


def tally_of(rows, cuts=()):
    tally = Tally.empty(*rows.shape, probes=1)
    for block in np.split(rows, sorted(cuts)):
        tally.add(block, np.zeros(1))
    return tally


@given(st.integers(2, 70), st.lists(st.integers(0, 70), max_size=9))
def test_tally_matches_two_passes_despite_a_large_mean(count, cuts):
    offset, small = 1e8, np.random.default_rng(count).normal(size=(count, 3))
    tally = tally_of(offset + small, cuts)
    for level, distance in enumerate(tally.mean_square_distance(offset)):
        size = 2**level
        batches = small[: count // size * size].reshape(-1, size, 3).mean(axis=1)
        assert tally.means[level] - offset == pytest.approx(batches.mean(axis=0), abs=1e-6)
        assert distance == pytest.approx((batches**2).mean(axis=0), abs=1e-6)


def test_few_repeats_get_students_interval_and_bonferronis_level():
    rows = np.random.default_rng(0).normal(size=(5, 10))
    run = Run(tally_of(rows), None, rows[0], rows[0], scanned=10)
    for family_wise, level in ((False, 0.95), (True, 0.995)):
        found = run.scan(0.05, family_wise=family_wise, correct_bias=False)
        expected = stats.ttest_1samp(rows, 0).confidence_interval(level)
        assert [found.lower, found.upper] == pytest.approx(np.array(expected))


def test_corrected_mean_is_the_mean_of_the_cross_terms():
    data = np.random.default_rng(0).normal(1, 2, (6, 1))
    run = Run(tally_of(data**2), 0.1, data[0], data.mean(axis=0) ** 2, scanned=1)
    crossed = (data * data.T)[~np.eye(6, dtype=bool)].mean()
    assert run.scan(0.05, family_wise=False, correct_bias=True).mean == pytest.approx([crossed])


@pytest.mark.parametrize(
    ("changes", "correlation"),
    [
        ({}, 0),
        ({"correlation_length": 0.1}, np.exp(-2)),
        ({"correlation_length": 0.2, "kernel": "exponential"}, np.exp(-1)),
    ],
)
def test_noise_has_its_level_and_its_correlation_round_the_edge(changes, correlation):
    case = scaled_case("centred-disc-exact")
    (copies,), _ = choose_samples(case, replace(OPTIONS, **changes))
    noise = (copies.block(range(3000)) / case.measurements[0].mean[:, None] - 1) / 0.02
    products = noise * np.roll(noise, 20, axis=0)  # probes 0.2 apart
    assert noise.std() == pytest.approx(1, abs=0.01)
    assert products.mean() == pytest.approx(correlation, abs=0.02)
    assert products[:20].mean() == pytest.approx(correlation, abs=0.06)  # across the edge's start
    assert copies.block(range(7, 8)) == pytest.approx(copies.block(range(9))[:, 7:8], rel=1e-13)


def test_published_noise_grows_with_the_largest_potential():
    case = scaled_case("two-discs-absx-noise1")
    mean = case.measurements[0].mean[:, None]
    relative, published = (
        choose_samples(case, replace(OPTIONS, noise_model=model))[0][0].block(range(2)) - mean
        for model in ("relative", "published")
    )
    assert published == pytest.approx(mean.max() * relative)


@pytest.mark.parametrize(
    "name", ["l-shape-four-currents-noise1", "l-domain-noise1", "disk-domain-noise1"]
)
def test_the_complex_solver_gives_the_gradient_of_petscs_real_one(name):
    case, random = scaled_case(name), np.random.default_rng(0)
    readings = [m.mean[:, None] + random.normal(size=(len(m.arc), 19)) for m in case.measurements]
    mesh = uniform_mesh(case, 13)
    found, expected = (
        empty_sheet(CCBM(30), case, mesh, options).gradients(readings)
        for options in (None, {"pc_factor_mat_solver_type": "mumps"})
    )
    assert found == pytest.approx(expected, rel=0, abs=1e-11 * np.abs(expected).max())
    assert not np.array_equal(found, expected)


def test_reading_loads_are_those_of_the_linear_profile():
    square = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) - 0.5
    sheet = Sheet.from_polygon(square, (square / 5 - 0.2, square / 5 + 0.2))
    case = replace(scaled_case("centred-disc-exact"), sheet=sheet)
    edge = empty_sheet(CCBM(), case, uniform_mesh(case, 10)).edge
    arc = np.array([0.33, 0.34, 2.0, 3.1, 5.0])  # none on the first hole, and one on the second
    readings = np.array([1.0, -2, 4, 0, 7])
    expected = edge.load(EdgeProfile.through(sheet, arc, readings))
    expected += readings.mean() * edge.mass @ (sheet.loop_of(edge.arc) == 1)
    assert ReadingLoads(edge, arc)(readings[:, None])[:, 0] == pytest.approx(expected)


@given(st.integers(1, 40), st.integers(0, 35))
def test_factors_solve_a_complex_symmetric_system(size, columns):
    random = np.random.default_rng(size)
    a, b = random.normal(size=(2, size, size)) * (random.random((2, size, size)) < 0.08)
    matrix = a @ a.T + np.eye(size) + 100j * b @ b.T
    real, imaginary = random.normal(size=(2, size, columns))
    expected = np.linalg.solve(matrix, real + 1j * imaginary)
    factorise(sparse.csr_array(matrix)).solve_in_place(real, imaginary)
    assert real + 1j * imaginary == pytest.approx(expected, abs=1e-10)


FACTORS = {"starts": [0, 1, 1], "rows": [1], "entries": [1j], "pivots": [1, 2], "places": [1, 0]}


@pytest.mark.parametrize(
    "change",
    [
        {"starts": [0, 2, 2]},
        {"starts": [1, 0, 1]},
        {"starts": [0, 1]},
        {"rows": [2]},
        {"entries": []},
        {"pivots": [1, 0]},
        {"places": [0, -1]},
    ],
    ids=str,
)
def test_bad_factors_raise(change):
    with pytest.raises(ValueError, match=r"must|agree|singular"):
        SymmetricFactors(**FACTORS | change)


@pytest.mark.parametrize(
    "block",
    [
        np.ones(2),
        np.ones((3, 2)),
        np.ones((2, 3)),
        np.ones((2, 2), "f4"),
        np.ones((2, 2), order="F"),
    ],
)
def test_bad_right_hand_sides_raise(block):
    for pair in ((block, np.ones((2, 2))), (np.ones((2, 2)), block)):
        with pytest.raises((ValueError, TypeError)):
            SymmetricFactors(**FACTORS).solve_in_place(*pair)
