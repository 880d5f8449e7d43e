"""Every mesh that Gmsh returns is checked, and finely drawn curves are meshed rightly."""

import numpy as np
import pytest

from ccbm_fd.geometry.polygons import circle
from ccbm_fd.geometry.sheet import Sheet
from ccbm_fd.mesh import generation
from ccbm_fd.mesh.checks import mesh_fault

SQUARE = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])


def ring(count, radius=100):
    return circle(np.zeros(2), radius, count)


def test_a_round_sheet_of_many_vertices_gets_cells_of_the_size_asked_for():
    mesh = generation.uniform_triangulation(Sheet.from_polygon(ring(5000)), 24)
    assert mesh.areas(mesh.points).sum() == pytest.approx(np.pi * 100**2)
    assert mesh.areas(mesh.points).max() < (200 / 24) ** 2
    assert len(mesh.cells) < 10 * 5000


@pytest.mark.parametrize(
    ("points", "cells", "fault"),
    [
        (SQUARE, [[0, 1, 2], [0, 2, 3]], ""),
        (SQUARE, [], "no cells"),
        (SQUARE, [[0, 1, 2]], "0.5 times"),
        (SQUARE, [[0, 1, 2], [0, 2, 3], [0, 1, 3]], "1.5 times"),
        (np.r_[SQUARE, [[0.5, 0]]], [[0, 1, 2], [0, 2, 3], [0, 4, 1]], "flat"),
        (np.r_[SQUARE, [[0.5, 0]]], [[0, 1, 2], [0, 2, 3]], "no cell"),
    ],
)
def test_each_fault_is_named(points, cells, fault):
    found = mesh_fault(points, [np.array(cells, int)], [SQUARE], [], 1.0)
    assert fault in found
    assert bool(found) == bool(fault)


def test_a_mesh_that_is_never_refined_is_an_error(monkeypatch):
    fan = np.column_stack([np.zeros(38, int), np.arange(1, 39), np.arange(2, 40)])
    monkeypatch.setattr(generation, "in_worker", lambda *_: (ring(40), [fan], ()))
    with pytest.raises(RuntimeError, match="times as long as it should be"):
        generation.uniform_triangulation(Sheet.from_polygon(ring(40)), 12)
