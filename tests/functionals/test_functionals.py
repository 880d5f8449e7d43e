"""The built-in functionals, against what is known to be true."""

import firedrake as fd
import numpy as np
import pytest
from scipy.special import i0, i1
from sheets import disc, fitted_mesh, scaled_case, square_problem, true_outlines, uniform_mesh

from ccbm_fd import CCBM, Area, KohnVogelius, LeastSquares, Perimeter, Problem
from ccbm_fd.functionals.case_problem import CaseProblem
from ccbm_fd.functionals.empty_sheet import CCBMEmptySheet, TapedEmptySheet, empty_sheet
from ccbm_fd.geometry import polygons

MISFITS = [CCBM(), LeastSquares(), KohnVogelius()]


@pytest.mark.parametrize("functional", MISFITS, ids=str)
def test_misfit_vanishes_at_the_true_contact_and_only_there(functional):
    case, truth = scaled_case("centred-disc-exact"), true_outlines("centred-disc-exact")

    def cost(outlines, size):
        return CaseProblem(functional, case, fitted_mesh(case, outlines, size)).value()

    # P1 errs by h² in u, and so by h⁴ in its square.
    coarse, fine = (cost([equal_area_disc(0.1, 2 * n)], 1 / n) for n in (16, 32))
    assert fine < coarse / 6
    assert fine < cost([truth[0] + [0.05, 0]], 1 / 32) / 100


def equal_area_disc(radius, sides):
    outline = disc(0, 0, radius, sides)
    return outline * np.sqrt(np.pi * radius**2 / polygons.signed_area(outline))


def test_ccbm_state_is_the_bessel_solution_with_no_imaginary_part():
    mesh = fd.UnitDiskMesh(4)
    k = 2.0
    rim = i0(k) / (k * i1(k))  # a contact under the whole disk, with g = 1
    state = Problem(CCBM(5), mesh, g=1, f=rim, mu0=k**2, contacts=1).state()
    radii = np.linalg.norm(mesh.coordinates.dat.data_ro, axis=1)
    real, imaginary = state.dat.data_ro.T
    assert real == pytest.approx(rim * i0(k * radii) / i0(k), abs=2e-3)
    assert np.abs(imaginary).max() < 1e-3


def test_topological_gradient_predicts_the_effect_of_a_small_inclusion():
    case, centre = scaled_case("offset-square-exact"), np.array([-0.2, 0.1])
    inclusion = disc(*centre, 0.003)
    sheet_mesh = fitted_mesh(case, [inclusion], 1 / 24)
    problem = CaseProblem(CCBM(), case, sheet_mesh)
    with_inclusion = problem.value()
    sheet_mesh.indicator.zero()
    nearest = np.linalg.norm(sheet_mesh.mesh.coordinates.dat.data_ro - centre, axis=1).argmin()
    gradient = problem.topological_gradient().dat.data_ro[nearest]
    predicted = case.mu0 * polygons.signed_area(inclusion) * gradient
    # The remainder is of relative order μ0 |B| log(1 / radius), which is 0.3%.
    assert with_inclusion - problem.value() == pytest.approx(predicted, rel=5e-3)


def test_shape_derivative_agrees_with_the_interface_formula():
    case, gaps = scaled_case("l-shape-exact"), []
    for resolution in (16, 32):
        outline = disc(-0.05, -0.05, 0.2, 2 * resolution)
        sheet_mesh = fitted_mesh(case, [outline], 1 / resolution)
        problem = CaseProblem(CCBM(), case, sheet_mesh)
        x, y = sheet_mesh.points.T
        field = ((0.25 - x**2) * (0.25 - y**2))[:, None] * np.column_stack([1 + x, y - 2 * x])
        derivative = sheet_mesh.gather_vertices(problem.shape_derivative().dat.data_ro)
        gradient = sheet_mesh.gather_vertices(problem.topological_gradient().dat.data_ro)
        (rim,) = sheet_mesh.triangulation.interfaces
        sides = polygons.sides(sheet_mesh.points[rim])
        outflow = polygons.cross(field[rim], (sides + np.roll(sides, 1, axis=0)) / 2)
        gaps.append(abs((derivative * field).sum() / (case.mu0 * gradient[rim] @ outflow) - 1))
    assert gaps[1] < min(0.01, gaps[0] / 2)


def test_hand_derived_ccbm_equals_pyadjoints():
    case = scaled_case("l-shape-four-currents-noise1")
    sheet_mesh, functional = uniform_mesh(case, 10), CCBM(7)
    fast = empty_sheet(functional, case, sheet_mesh)
    taped = TapedEmptySheet(case, CaseProblem(functional, case, sheet_mesh))
    noise = np.random.default_rng(0)
    readings = [m.potentials * noise.normal(1, 0.1, (len(m.arc), 3)) for m in case.measurements]
    parts = [fast.fields(pattern, block) for pattern, block in enumerate(readings)]
    fields = [(u_r + 1j * u_i, -2 * (w_r - 1j * w_i)) for u_r, u_i, w_r, w_i in parts]
    assert fast.gradients(readings) == pytest.approx(sum((u * v.conj()).imag for u, v in fields))

    def function(values):
        return fd.Function(fast.space, val=values.copy())

    # pyadjoint gives the projection of the product, where the fast path gives its nodal values.
    test = fd.TestFunction(fast.space)
    for column, projected in enumerate(taped.gradients(readings).T):
        by_hand = 0
        for u, v in fields:
            for sign, first, second in ((1, u.imag, v.real), (-1, u.real, v.imag)):
                product = function(first[:, column]) * function(second[:, column])
                by_hand += sign * fd.assemble(product * test * fd.dx).dat.data_ro
        by_tape = fd.assemble(function(projected) * test * fd.dx).dat.data_ro
        assert by_hand == pytest.approx(by_tape, abs=1e-10 * np.abs(by_tape).max())


def test_a_subclass_does_not_inherit_the_hand_derived_path():
    class Variant(CCBM):
        pass

    case = scaled_case("centred-disc-exact")
    sheet_mesh = uniform_mesh(case, 8)
    assert isinstance(empty_sheet(CCBM(), case, sheet_mesh), CCBMEmptySheet)
    assert isinstance(empty_sheet(Variant(), case, sheet_mesh), TapedEmptySheet)


def test_penalties_measure_the_contact_once_however_many_patterns():
    two = {"g": [1, 2], "f": [1, 1]}
    assert square_problem(Perimeter(), **two).value() == pytest.approx(2.0)
    area = square_problem(Area(), **two)
    assert area.value() == pytest.approx(0.25)
    assert area.topological_gradient().dat.data_ro == pytest.approx(1 / 30)


def test_functionals_add_and_scale_and_patterns_are_summed():
    mesh = fd.UnitSquareMesh(8, 8)
    total = square_problem(2 * (CCBM() + LeastSquares() * 0.25), mesh, g=[1, 3], f=[2, 1])
    parts = [
        (weight, square_problem(term, mesh, g=g, f=f))
        for weight, term in ((2, CCBM()), (0.5, LeastSquares()))
        for g, f in ((1, 2), (3, 1))
    ]
    assert total.value() == pytest.approx(sum(weight * part.value() for weight, part in parts))
    assert total.shape_derivative().dat.data_ro == pytest.approx(
        sum(weight * part.shape_derivative().dat.data_ro for weight, part in parts)
    )
    assert total.state(pattern=1, term=1).dat.data_ro == pytest.approx(
        parts[-1][1].state().dat.data_ro
    )


@pytest.mark.parametrize("functional", MISFITS[1:], ids=str)
def test_neumann_state_of_an_empty_sheet_leaks_at_the_measured_level(functional):
    mesh = fd.UnitSquareMesh(8, 8)
    problem = square_problem(functional, mesh, g=1, f=3, contacts=0)
    state = problem.state()
    potential = fd.Function(fd.FunctionSpace(mesh, "CG", 1))
    potential.dat.data_wo[:] = state.dat.data_ro.reshape(len(potential.dat.data_ro), -1)[:, 0]
    assert fd.assemble(potential * fd.dx) == pytest.approx(3)
    assert "singular at μ = 0" in problem.warnings[0]


def test_nothing_leaks_where_the_state_is_well_posed():
    for problem in (square_problem(CCBM(1e-3), contacts=0), square_problem(LeastSquares())):
        problem.value()
        assert problem.warnings == ()
