"""The paper's steps on the user's own Functions."""

import firedrake as fd
import numpy as np
import pytest
from mpi4py import MPI
from scipy import stats
from sheets import square_problem

import ccbm_fd as ccbm

WELLS = {(0.25, 0.5): 1.0, (0.75, 0.25): 2.0, (1.0, 0.875): 3.0}


def wells(mesh, degree=1):
    x, y = fd.SpatialCoordinate(mesh)
    terms = (
        -depth * fd.exp(-((x - a) ** 2 + (y - b) ** 2) / 0.01) for (a, b), depth in WELLS.items()
    )
    return fd.Function(fd.FunctionSpace(mesh, "CG", degree)).interpolate(sum(terms))


@pytest.mark.parallel([1, 2])
def test_minima_and_scans_are_right_on_any_ranks():
    field = wells(fd.UnitSquareMesh(32, 32))
    minima = ccbm.find_minima(field, iso_level=0.2)
    assert minima.points.tolist() == [[0.75, 0.25], [0.25, 0.5]]
    assert minima.values == pytest.approx([-2, -1])
    assert ccbm.find_minima(field, edge=True).points[0].tolist() == [1, 0.875]
    vertices = field.function_space().mesh().coordinates.dat.data_ro
    for index, (point, value) in enumerate(zip(minima.points, minima.values, strict=True)):
        near = np.linalg.norm(vertices - point, axis=1) < 0.2
        expected = near & (field.dat.data_ro < value + 0.2 * 3)
        assert field.comm.allreduce(
            np.array_equal(minima.basins.dat.data_ro == index, expected), MPI.LAND
        )
    # The integral of the product of two Gaussians, both of width 0.1, is known.
    scanned = ccbm.gaussian_scan([field, field], [[0.25, 0.5], [0.75, 0.25], [0.25, 0.6]], 0.1)
    expected = -np.pi * 0.005 * np.array([1, 2, np.exp(-0.5)])
    assert scanned == pytest.approx(np.array([expected, expected]), rel=0.04)


def test_quadrilaterals_have_minima_too():
    minima = ccbm.find_minima(wells(fd.UnitSquareMesh(16, 16, quadrilateral=True)))
    assert minima.points.tolist() == [[0.75, 0.25], [0.25, 0.5]]


def test_the_zones_are_those_of_the_t_test():
    samples = np.random.default_rng(0).normal([-10, -9.8, -5, 0, 5], 0.1, (12, 5))
    zones = ccbm.confidence_zone(samples, 0.01)
    interval = stats.ttest_1samp(samples, 0).confidence_interval(0.99)
    assert np.array([zones.lower, zones.upper]) == pytest.approx(np.array(interval))
    assert zones.confidence_zone.tolist() == [True, True, True, False, False]
    assert zones.red_zone.tolist() == [True, True, False, False, False]


def test_the_adjoint_solves_the_papers_equation():
    problem = square_problem(ccbm.CCBM(beta=3), contacts=0.0)
    u, p = problem.state(), problem.adjoint()
    v, q = fd.as_vector([-p[1], p[0]]), fd.TestFunction(u.function_space())
    robin = fd.Constant(3) * (v[1] * q[0] - v[0] * q[1])
    residual = (fd.inner(fd.grad(v), fd.grad(q)) + 2 * u[1] * q[0]) * fd.dx + robin * fd.ds
    assert fd.assemble(residual).dat.norm < 1e-10 * p.dat.norm


def test_wrong_arguments_are_refused():
    field = wells(fd.UnitSquareMesh(2, 2))
    other = fd.Function(fd.FunctionSpace(field.function_space().mesh(), "CG", 2))
    for call, arguments, message in [
        (ccbm.find_minima, (other,), "scalar and P1"),
        (ccbm.find_minima, (np.zeros(9),), "Firedrake Function"),
        (ccbm.gaussian_scan, ([field, other], [[0, 0]], 0.1), "same space"),
        (ccbm.gaussian_scan, (field, [[0, 0, 0]], 0.1), "rows of finite x and y"),
        (ccbm.gaussian_scan, (field, [[0, 0]], 0), "width"),
        (ccbm.confidence_zone, ([[1, 2]],), "at least two samples"),
        (ccbm.confidence_zone, ([[1], [np.nan]],), "finite"),
        (ccbm.confidence_zone, ([[1], [2]], 95), "alpha"),
    ]:
        with pytest.raises(ccbm.InputError, match=message):
            call(*arguments)
