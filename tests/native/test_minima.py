"""The compiled minima against their definition, by brute force."""

from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components, shortest_path
from scipy.spatial import Delaunay

from ccbm_fd import _native
from ccbm_fd.mesh.minima import find_minima


def random_field(seed, levels):
    """A mesh with holes, stray vertices and islands, and whole values: few levels make ties."""
    random = np.random.default_rng(seed)
    points = random.random((random.integers(4, 70), 2))
    cells = Delaunay(points).simplices
    cells = cells[random.random(len(cells)) < random.choice([0.4, 1])]
    return cells, random.integers(-levels, levels // 2, len(points)).astype(float)


def adjacency(cells, size):
    joined = np.zeros((size, size), bool)
    for a, b in combinations(range(3), 2):
        joined[cells[:, a], cells[:, b]] = True
    return joined | joined.T


def lake(joined, wet, vertex):
    labels = connected_components(joined & wet & wet[:, None], directed=False)[1]
    return labels == labels[vertex]


def brute_force(cells, values, rings, min_depth):
    """The depth of each minimum, from the lowest up."""
    joined = adjacency(cells, len(values))
    hops = shortest_path(joined, unweighted=True)
    order = np.argsort(values, kind="stable")
    rank, found = np.argsort(order), {}
    for vertex in order[values[order] < 0]:
        shells = [hops[vertex] == k for k in range(rings + 1) if (hops[vertex] == k).any()]
        rises = [np.mean(values[shell] - values[vertex]) for shell in shells]
        lowest = rank[hops[vertex] <= rings].min() == rank[vertex]
        if not lowest or len(shells) < 2 or (np.diff(rises) <= 0).any():
            continue
        for level in np.unique(values[values >= values[vertex]]):
            if rank[lake(joined, values <= level, vertex)].min() < rank[vertex]:
                break
        if level - values[vertex] > min_depth:
            found[vertex] = level - values[vertex]
    return found


FIELDS = st.builds(random_field, st.integers(0, 10**6), st.sampled_from([2, 6, 1000]))


@given(FIELDS, st.integers(1, 6), st.sampled_from([0, 1, 100]))
def test_minima_and_depths_match_brute_force(field, rings, min_depth):
    cells, values = field
    vertices, depths, on_edge, _ = _native.find_minima(cells, values, rings, min_depth, 0)
    expected = brute_force(cells, values, rings, min_depth)
    assert list(zip(vertices, depths, strict=True)) == list(expected.items())
    sides = Counter(frozenset(side) for cell in cells for side in combinations(cell, 2))
    edge = {vertex for side, count in sides.items() if count == 1 for vertex in side}
    assert on_edge.tolist() == [vertex in edge for vertex in vertices]


@given(FIELDS, st.sampled_from([0, 1, 300, np.inf]))
def test_basins_are_the_lakes_below_the_iso_level(field, height):
    cells, values = field
    vertices, _, _, basins = _native.find_minima(cells, values, 1, 0, height)
    joined = adjacency(cells, len(values))
    lakes = [lake(joined, values <= values[vertex] + height, vertex) for vertex in vertices]
    for k, vertex in enumerate(vertices):
        basin = basins == k
        assert np.array_equal(lake(joined, basin, vertex), basin)
        assert lakes[k][basin].all()
        if np.sum(lakes, axis=0)[lakes[k]].max() == 1:  # where lakes meet, they share the vertices
            assert np.array_equal(basin, lakes[k])


@pytest.fixture
def grid():
    points = np.mgrid[:21, :21].reshape(2, -1).T.astype(float)
    return points, Delaunay(points).simplices


def test_a_minimum_between_vertices_is_found_once(grid):
    points, cells = grid
    minima = find_minima(cells, ((points - [9.5, 9.5]) ** 2).sum(axis=1) - 50)
    assert points[minima.vertices].tolist() == [[9, 9]]


def test_a_flat_field_has_no_minimum(grid):
    points, cells = grid
    assert len(find_minima(cells, -np.ones(len(points)))) == 0


def test_interior_drops_the_edge_minimum_and_its_basin(grid):
    points, cells = grid
    wells = [np.exp(-((points - centre) ** 2).sum(axis=1) / 9) for centre in ([0, 4], [13, 13])]
    minima = find_minima(cells, -2 * wells[0] - wells[1])
    interior = minima.interior()
    assert minima.on_edge.tolist() == [True, False]
    assert points[interior.vertices].tolist() == [[13, 13]]
    assert np.array_equal(interior.basins, np.where(minima.basins == 1, 0, -1))


@pytest.mark.parametrize(
    "change",
    [
        {"cells": [[0, 1, 3]]},
        {"cells": [[0, 1, -1]]},
        {"cells": [[0, 1, 2**32]]},
        {"cells": [0, 1, 2]},
        {"cells": [[0, 1]]},
        {"cells": np.array([[0, 1, 1.5]])},
        {"cells": None},
        {"values": [0, np.nan, 1]},
        {"values": [0, -np.inf, 1]},
        {"values": np.zeros((3, 1))},
        {"values": np.zeros(3, complex)},
        {"values": []},
        {"rings": 0},
        {"min_depth": np.nan},
        {"height": -1},
    ],
    ids=str,
)
def test_bad_arguments_raise(change):
    good = {"cells": [[0, 1, 2]], "values": [-1, 0, 1], "rings": 1, "min_depth": 0, "height": 0}
    assert _native.find_minima(**good)[0].tolist() == [0]
    with pytest.raises((ValueError, TypeError)):
        _native.find_minima(**good | change)
