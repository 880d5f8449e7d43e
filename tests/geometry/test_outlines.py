"""The outline models."""

import numpy as np
import pytest
import shapely
from mpi4py import MPI
from sheets import scaled_case

from ccbm_fd.geometry import polygons
from ccbm_fd.geometry.outline import Outline, outline_like
from ccbm_fd.geometry.outline_models import DISC, ELLIPSE, FREE_FORM, MODELS, RECTANGLE
from ccbm_fd.inference.problem import InverseProblem
from ccbm_fd.inference.search.starts import simplest_like
from ccbm_fd.mesh.mesher import MeshPlan
from ccbm_fd.observation import observe

T = np.linspace(0, 2 * np.pi, 400, endpoint=False)


def polygon(curve, degrees=0.0):
    turned = curve * np.exp(1j * np.radians(degrees)) + 3 - 2j
    return np.column_stack([turned.real, turned.imag])


BOX = np.array([-2 - 1j, 2 - 1j, 2 + 1j, -2 + 1j])
OVAL = 2 * np.cos(T) + 1j * np.sin(T)
HORSESHOE = (1 + 0.35 * np.cos(T)) * np.exp(2.2j * np.sin(T))


@pytest.mark.parametrize(("model", "curve"), [(RECTANGLE, BOX), (ELLIPSE, OVAL)])
@pytest.mark.parametrize(
    ("degrees", "expected"), [(20, (4, 2, 20)), (-30, (4, 2, -30)), (70, (2, 4, -20))]
)
def test_dimensions_are_those_that_were_drawn(model, curve, degrees, expected):
    outline = outline_like(model, polygon(curve, degrees)[::-1])
    assert tuple(outline.dimensions.values()) == pytest.approx(expected, rel=1e-3)
    assert outline.centre == pytest.approx([3, -2])


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.key)
def test_a_coarse_polygon_keeps_the_area_of_its_curve(model):
    outline = outline_like(model, polygon(OVAL, 10))
    nodes = outline.nodes(model.knots(outline.form, 32))
    assert polygons.signed_area(nodes) == pytest.approx(np.pi * outline.radius**2, rel=1e-3)


def test_free_form_draws_a_shape_that_is_not_star_shaped():
    truth = polygon(HORSESHOE)
    drawn = outline_like(FREE_FORM, truth).polygon
    assert polygons.overlap(drawn, truth) > 0.9
    shape = shapely.Polygon(drawn)
    assert shape.is_valid
    assert not shape.contains(shape.centroid)
    assert polygons.centroid(drawn) == pytest.approx(polygons.centroid(truth), abs=1e-4)


def test_a_drawn_start_gets_the_simplest_model_that_it_resembles():
    curves = np.exp(1j * T), BOX, OVAL, HORSESHOE
    models = [simplest_like(polygon(curve, 12)).model for curve in curves]
    assert models == [DISC, RECTANGLE, ELLIPSE, FREE_FORM]


def four_cusps(sharpness):
    """An outline, and a mesh with eight nodes on it. Beyond 1/3 each cusp becomes a small loop."""
    form = np.zeros(len(FREE_FORM.prior.mean))
    form[2 * list(FREE_FORM.orders).index(-3)] = sharpness
    outline = Outline(FREE_FORM, np.concatenate([[0, 0, np.log(0.2)], form]))
    knots = np.arange(8) * np.pi / 4
    return (outline,), MeshPlan((outline.nodes(knots),), (knots,))


def moving_sheet(size):
    return InverseProblem.of(observe(scaled_case("weak-disc-exact")), size, MPI.COMM_SELF).sheet


def test_a_kink_between_coarse_nodes_never_reaches_gmsh():
    kinked, coarse = four_cusps(0.36)
    sheet = moving_sheet(0.01)
    with pytest.raises(RuntimeError, match="cross"):
        sheet.on(kinked, sheet.mesher.plan(kinked, 0.3))
    assert not sheet.mesher.misplaced(kinked, sheet.mesher.replan(kinked, 0.3, coarse).rims).any()


@pytest.mark.parametrize(("sharpness", "taken"), [(0.32, True), (0.36, False)])
def test_no_step_makes_an_outline_loop_between_its_nodes(sharpness, taken):
    assert moving_sheet(0.1).step_to(*four_cusps(sharpness)) == taken
