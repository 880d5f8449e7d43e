"""The compiled Gaussian scan against the dense sum."""

import threading
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from ccbm_fd._native import SCAN_TOLERANCE, gaussian_scan


def assert_within_bound(nodes, weights, centres, width):
    dense = np.exp(-cdist(centres, nodes, "sqeuclidean") / width**2) @ weights
    sums = gaussian_scan(nodes, weights, centres, width)
    assert sums.shape == dense.shape
    assert (np.abs(sums - dense) <= SCAN_TOLERANCE * np.abs(weights).sum(axis=0)).all()


@given(
    seed=st.integers(0, 10**6),
    sizes=st.tuples(st.integers(0, 700), st.integers(0, 40), st.integers(0, 15)),
    width=st.sampled_from([1e-3, 0.03, 0.2, 50]),
    offset=st.sampled_from([0, 1e6]),
    digits=st.sampled_from([0, 1, 12]),
)
def test_error_is_within_the_stated_bound(seed, sizes, width, offset, digits):
    random = np.random.default_rng(seed)
    nodes = offset + random.random((sizes[0], 2)).round(digits)  # rounding makes nodes coincide
    centres = offset + random.uniform(-0.2, 1.2, (sizes[1], 2))
    weights = random.normal(size=(sizes[2], sizes[0])).T
    assert_within_bound(nodes, weights, centres, width)


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.integers(0, 9), st.sampled_from([2e-3, 0.03, 5]))
def test_the_bound_holds_on_uneven_grids_with_holes(seed, fields, width):
    random = np.random.default_rng(seed)

    def grid(columns, rows):
        points = np.dstack(np.meshgrid(random.random(columns), random.random(rows))).reshape(-1, 2)
        return random.permutation(points)[: len(points) * 9 // 10]

    nodes, centres = grid(90, 80), grid(3, 40)  # few enough lines to be summed row by row
    assert_within_bound(nodes, random.normal(size=(len(nodes), fields)), centres, width)


def test_one_node_gives_the_gaussian_at_every_distance():
    distances = np.linspace(0, 40, 4001)
    sums = gaussian_scan([[0, 0]], [[1]], np.outer(distances, [0.6, 0.8]), 1)
    assert sums[:, 0] == pytest.approx(np.exp(-(distances**2)), rel=0, abs=SCAN_TOLERANCE)


def test_other_threads_run_during_a_scan():
    points = np.random.default_rng(0).random((10_000, 2))
    span, ticks = [], []

    def scan():
        span.append(time.perf_counter())
        gaussian_scan(points, points, points, 1)
        span.append(time.perf_counter())

    thread = threading.Thread(target=scan)
    thread.start()
    while thread.is_alive():
        ticks.append(time.perf_counter())
        time.sleep(0.001)
    early, late = np.quantile(span, [0.25, 0.75])
    assert any(early < tick < late for tick in ticks)


@pytest.mark.parametrize(
    "change",
    [
        {"nodes": [[0, 0, 0]]},
        {"nodes": [[0, np.nan]]},
        {"nodes": "text"},
        {"weights": [1]},
        {"weights": [[1], [2]]},
        {"weights": [[np.inf]]},
        {"centres": [0, 0]},
        {"centres": [[np.inf, 0]]},
        {"width": 0},
        {"width": -1},
        {"width": np.nan},
        {"width": 1e-200},
    ],
    ids=str,
)
def test_bad_arguments_raise(change):
    good = {"nodes": [[0, 0]], "weights": [[1]], "centres": [[0, 0]], "width": 1}
    assert gaussian_scan(**good) == 1
    with pytest.raises((ValueError, TypeError)):
        gaussian_scan(**good | change)
