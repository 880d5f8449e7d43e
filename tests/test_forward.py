"""The forward problem, against closed forms and against pyadjoint."""

from dataclasses import replace

import firedrake as fd
import firedrake.adjoint as adjoint
import numpy as np
import pytest
from ccbm_fd.mesh.fitted_meshes import Meshes
from mpi4py import MPI
from scipy.special import i0, i1

from ccbm_fd.data.case import Case, Measurement
from ccbm_fd.geometry import polygons
from ccbm_fd.geometry.outline import Outline, outline_like, parameters_of, with_parameters
from ccbm_fd.geometry.outline_models import DISC, FREE_FORM, RECTANGLE
from ccbm_fd.geometry.profile import EdgeProfile
from ccbm_fd.geometry.sheet import Sheet
from ccbm_fd.mesh.generation import fitted_triangulation
from ccbm_fd.mesh.sheet_mesh import SheetMesh
from ccbm_fd.physics.sheet_model import Forward

SQUARE = Sheet.from_rectangle(-0.5, -0.5, 0.5, 0.5)
MU0 = 100.0


def case_on(sheet, *currents, probes=60):
    arc = np.linspace(0, sheet.perimeter, probes, endpoint=False)
    profiles = [EdgeProfile.through(sheet, arc, g(*sheet.point_at(arc).T)) for g in currents]
    return Case(sheet, MU0, tuple(Measurement("", g, arc, np.ones((probes, 1))) for g in profiles))


def uniform(x, y):
    return np.ones_like(x)


@pytest.mark.parametrize(("degree", "rate"), [(1, 2), (2, 4)])
def test_mean_edge_potential_converges_to_the_bessel_solution(degree, rate):
    radius, contact, k = 0.5, 0.2, np.sqrt(MU0)
    exact = radius * (i0(k * contact) / (k * contact * i1(k * contact)) + np.log(radius / contact))
    case = case_on(Sheet.from_disk(0, 0, radius), uniform, probes=1999)
    outline = Outline(DISC, np.array([0, 0, np.log(contact)]))
    sizes, errors = 1 / np.array([20, 40, 80]), []
    for size in sizes:
        rim = outline.nodes(DISC.knots(outline.form, round(1.4 / size)))
        mesh = SheetMesh(fitted_triangulation(case.sheet, [rim], size), MPI.COMM_SELF)
        errors.append(abs(Forward(case, mesh, MU0, degree=degree).solve().mean() - exact))
    measured = np.polyfit(np.log(sizes), np.log(errors), 1)[0]
    assert measured > rate - 0.3
    assert errors[-1] < {1: 5e-4, 2: 1e-6}[degree]


def test_the_contacts_drain_all_the_current_even_from_a_pad_narrower_than_a_cell():
    holed = Sheet.from_polygon(SQUARE.loops[0], (polygons.circle(np.array([0.0, 0.3]), 0.08, 6),))
    knots = np.array([0, 0.3, 0.301, 4, holed.perimeter])
    pad = EdgeProfile(knots, *np.array([[0, 700.0, 0, 2]] * 2))
    case = Case(holed, MU0, (Measurement("", pad, np.array([1.0]), np.ones((1, 1))),))
    outlines = [polygons.circle(np.array([x, -0.1]), 0.1, 24) for x in (-0.25, 0.25)]
    mesh = SheetMesh(fitted_triangulation(holed, outlines, 0.1), MPI.COMM_SELF)
    currents = Forward(case, mesh, MU0).contact_currents()
    assert currents.sum() == pytest.approx(0.7 + 2 * 6 * 0.08, rel=1e-10)
    assert currents[0] > currents[1] > 0


@pytest.fixture
def moving():
    case = case_on(SQUARE, uniform, lambda x, y: 1 + x)
    box = Outline(RECTANGLE, np.array([-0.2, 0.1, np.log(0.1), 0.4, 0.3]))
    blob = outline_like(
        FREE_FORM, np.array([[0.1, -0.3], [0.35, -0.25], [0.3, -0.05], [0.15, -0.1]])
    )
    meshes = Meshes(case, MU0, 0.1, MPI.COMM_SELF, None)
    layout = meshes.lay_out((box, blob))
    return case, meshes, (box, blob), layout


def test_the_jacobian_has_taylor_rate_two(moving):
    _, meshes, outlines, layout = moving
    mesh = meshes.solved(outlines, layout)
    base, jacobian = (
        mesh.forward.solve(),
        mesh.forward.shape_jacobian(mesh.motions(outlines, layout)),
    )
    direction = np.random.default_rng(0).standard_normal(jacobian.shape[1])
    steps, remainders = 1e-3 / 2 ** np.arange(3), []
    for step in steps:
        moved = with_parameters(outlines, parameters_of(outlines) + step * direction)
        change = meshes.solved(moved, layout).forward.solve() - base
        remainders.append(np.linalg.norm(change - step * jacobian @ direction))
    assert np.polyfit(np.log(steps), np.log(remainders), 1)[0] == pytest.approx(2, abs=0.02)


def test_the_jacobian_equals_pyadjoints_shape_derivative(moving):
    case, meshes, outlines, layout = moving
    moving_mesh = meshes.solved(outlines, layout)
    forward, motions = moving_mesh.forward, moving_mesh.motions(outlines, layout)
    weights = np.random.default_rng(0).standard_normal(60)
    by_hand = weights @ forward.shape_jacobian(motions)[60:]

    mesh, edge = moving_mesh.sheet_mesh.mesh, forward.edge
    probe = edge.function(np.linalg.solve(edge.mass.toarray(), forward.probes[1].T @ weights))
    g, inside = (
        edge.function(edge.project(case.measurements[1].current)),
        moving_mesh.sheet_mesh.indicator,
    )
    adjoint.continue_annotation()
    try:
        with adjoint.set_working_tape():
            shift = fd.Function(mesh.coordinates.function_space())
            mesh.coordinates.assign(mesh.coordinates + shift)
            u, v = fd.Function(forward.space), fd.TestFunction(forward.space)
            fd.solve(
                (fd.inner(fd.grad(u), fd.grad(v)) + MU0 * inside * u * v) * fd.dx - g * v * fd.ds
                == 0,
                u,
            )
            reduced = adjoint.ReducedFunctional(
                fd.assemble(probe * u * fd.ds), adjoint.Control(shift)
            )
    finally:
        adjoint.pause_annotation()
    taped = np.einsum("vd,vdp->p", reduced.derivative().dat.data_ro, motions)
    np.testing.assert_allclose(by_hand, taped, atol=1e-8 * np.abs(taped).max())


def test_the_response_to_a_sink_is_that_of_a_real_small_contact():
    case = case_on(SQUARE, uniform)
    known = polygons.circle(np.array([-0.2, 0.0]), 0.1, 32)
    small = polygons.circle(np.array([0.2, 0.2]), 0.003, 24)
    both = fitted_triangulation(SQUARE, [known, small], 0.08)
    one = SheetMesh(replace(both, regions=both.regions % 2), MPI.COMM_SELF)
    without = Forward(case, one, MU0)
    change = Forward(case, SheetMesh(both, MPI.COMM_SELF), MU0).solve() - without.solve()
    response = without.sink_responses(both.interfaces[1]).mean(axis=1)
    np.testing.assert_allclose(change, MU0 * polygons.signed_area(small) * response, rtol=0.01)
