"""What the author of a functional can use, and that none of it goes wrong in silence."""

from dataclasses import replace
from functools import cache

import firedrake as fd
import numpy as np
import pytest
from firedrake import ds, dx, grad, inner
from sheets import CASES, disc, square_problem
from ufl.domain import extract_unique_domain

import ccbm_fd as ccbm
from ccbm_fd import CCBM, Area, InputError, LeastSquares, Perimeter, check_gradient
from ccbm_fd.fem.solver import SolveError

LAB = CASES.parents[1] / "examples" / "lab" / "case.toml"


class Custom(LeastSquares):
    """The Neumann state, with any cost."""

    def __init__(self, cost):
        self.cost = cost


class Law(LeastSquares):
    """Least squares, for any current through the contacts."""

    def __init__(self, drain):
        self.drain = drain

    def equations(self, u, v, fields):
        sheet = inner(grad(u), grad(v)) + fields.mu * self.drain(u[0], fields) * v[0]
        return sheet * dx(degree=4) - fields.g * v[0] * ds


def scalars(like):
    return fd.FunctionSpace(extract_unique_domain(like), "CG", 1)


def findings(problem):
    slopes = problem.topological_gradient(), problem.shape_derivative()
    return np.array([problem.value(), *(slope.dat.norm for slope in slopes)])


@cache
def lab_case():
    return ccbm.load_case(LAB)


def on_lab(cost):
    return ccbm.problem_from_case(Custom(cost), lab_case(), resolution=8)


def test_every_change_that_a_functional_can_read_is_followed():
    mesh = fd.UnitSquareMesh(8, 8)
    strength, weight, current = fd.Constant(1.0), fd.Constant(1.0), fd.Constant(1.0)
    region, plain = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).assign(1), {"factor": 1.0}
    functional = weight * Law(
        lambda u, fields: fd.Constant(plain["factor"]) * strength * region * u
    )
    problem = square_problem(functional, mesh, g=current * (1 + fd.SpatialCoordinate(mesh)[0]))
    reduced, before = problem.reduced_functional("mu"), findings(problem)
    first = before[0]
    for change in (strength.assign, weight.assign, region.assign, current.assign, plain.update):
        change({"factor": 2.0} if change == plain.update else 2.0)
        last, before = before, findings(problem)
        assert (np.abs(before / last - 1) > 0.01).all()
    x, _ = fd.SpatialCoordinate(mesh)
    wanted = findings(square_problem(2 * LeastSquares(), mesh, g=2 + 2 * x, mu0=240))
    assert before == pytest.approx(wanted * [1, 8, 1], rel=1e-9)
    assert reduced(reduced.controls[0].tape_value()) == pytest.approx(first, rel=1e-9)


def test_patterns_whose_matrices_differ_do_not_share_one():
    functional = Law(lambda u, fields: fd.Constant(fd.assemble(fields.f * ds)) * u)
    mesh = fd.UnitSquareMesh(8, 8)
    apart = sum(square_problem(functional, mesh, f=f, g=1).value() for f in (1, 2))
    assert square_problem(functional, mesh, f=[1, 2], g=[1, 1]).value() == pytest.approx(apart)


@pytest.mark.parametrize(
    "copy",
    [
        lambda u: fd.Function(scalars(u)).interpolate(u[0]),
        lambda u: fd.Constant(u.dat.norm),
        lambda u: u.sub(0),
        lambda u: fd.interpolate(u[0], scalars(u)),
    ],
    ids=["interpolated", "number", "view", "symbolic"],
)
def test_a_copy_of_the_state_is_refused_every_time(copy):
    functional = Custom(lambda u, fields: (u[0] - copy(u)) ** 2 * ds)
    problem = square_problem(LeastSquares())
    problem.functional = functional
    for _ in range(2):
        with pytest.raises(InputError, match=r"Custom\(\).*interpolate"):
            problem.value()


def test_a_copy_of_mu_counts_in_the_value_and_bars_the_derivative():
    def area(u, fields):
        return fd.Constant(fd.assemble(fields.contact * dx)) * fields.contact * dx

    problem = square_problem(Custom(area))
    for derivative in (problem.topological_gradient, problem.shape_derivative):
        with pytest.raises(InputError, match=r"Custom\(\) would be wrong"):
            derivative()
    assert problem.value() == pytest.approx(0.25**2)


def test_the_authors_functions_and_coordinates_work_on_their_mesh_and_in_a_job():
    mesh = fd.RectangleMesh(8, 8, 4.0, 4.0)
    x, y = fd.SpatialCoordinate(mesh)
    weight = fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(1 + y)
    theirs = Custom(lambda u, fields: x * weight * u[0] ** 2 * ds(2) + x * u[0] * dx(mesh))
    problem = square_problem(theirs, mesh, contacts=fd.conditional(abs(x - 2) < 1, 1.0, 0.0))
    u = problem.state()[0]
    assert problem.value() == pytest.approx(fd.assemble(x * weight * u**2 * ds(2) + x * u * dx))
    assert check_gradient(problem).passed

    def ours(u, fields):
        x, y = fields.x
        return x * (1 + y) * u[0] ** 2 * fields.ds("right") + x * u[0] * dx

    case = replace(ccbm.case_from_mesh(mesh, g=1, f=2, mu0=3), initial=(disc(2, 2, 1),))
    first, second = (ccbm.problem_from_case(f, case, resolution=8) for f in (theirs, Custom(ours)))
    assert first.value() == pytest.approx(second.value(), rel=1e-9)
    assert "is sampled" in first.warnings[0]
    assert second.warnings == ()


def test_functions_of_integrals_have_their_values_and_derivatives():
    def ratio(u, fields):
        misfit = fields.integral((u[0] - fields.f) ** 2 * ds)
        return fd.sqrt(misfit) / fields.integral(fields.contact * dx)

    mesh = fd.UnitSquareMesh(8, 8)
    misfit = square_problem(LeastSquares(), mesh).value()
    total = sum([Custom(ratio), (LeastSquares() / Area()).log(), 1 - Perimeter().sqrt() / 2])
    problem = square_problem(total, mesh)
    assert problem.value() == pytest.approx(4 * misfit**0.5 + np.log(4 * misfit) + 1 - 0.5**0.5)
    check = check_gradient(problem)
    assert (check.topological_rate, check.shape_rate) == pytest.approx((2, 2), abs=0.05)


def test_the_state_at_the_probes_is_differentiable():
    def misfit(u, fields):
        corner = fields.at((120, 80), fields.x[0] * u[0])
        return fields.probe_sum((u[0] - fields.f) ** 2) + (corner / 120) ** 2

    problem, case = on_lab(misfit), lab_case()
    unit, wanted = np.mean([np.abs(m.mean) for m in case.measurements]), 0.0
    for pattern, m in enumerate(case.measurements):
        on_edge = problem.edge.gather(problem.state(pattern).dat.data_ro.ravel())
        *probes, corner = problem.edge.at(np.append(m.arc, 200) / 120) @ on_edge
        wanted += np.sum((probes - m.mean / unit) ** 2) + corner**2
    assert problem.value() == pytest.approx(wanted, rel=1e-9)
    check = check_gradient(square_problem(Custom(lambda u, fields: fields.probe_sum(u[0] ** 2))))
    assert (check.topological_rate, check.shape_rate) == pytest.approx((2, 2), abs=0.05)


def test_position_and_parts_are_in_the_cases_own_terms():
    def lengths(u, fields):
        unit = fields.length_unit
        return unit * fields.x[0] * fields.ds("top") + unit * fields.measured * ds

    first, second = lab_case().measurements
    rows = first.arc < 120
    bottom = replace(first, arc=first.arc[rows], potentials=first.potentials[rows])
    case = replace(lab_case(), measurements=(bottom, second))
    value = ccbm.problem_from_case(Custom(lengths), case, resolution=16).value()
    along_bottom = value - 2 * 120**2 / 2 - 400
    assert np.ptp(bottom.arc) - 2 * 120 / 16 < along_bottom <= np.ptp(bottom.arc)


def test_f_is_right_up_to_the_last_probe():
    def departure(u, fields):
        return fields.measured * (fields.potential_unit * fields.f - fields.x[0]) ** 2 * ds

    arc = np.linspace(7, 71, 33)
    ramp = replace(lab_case().measurements[0], arc=arc, potentials=arc[:, None], lines=None)
    case = replace(lab_case(), measurements=(ramp,))
    assert ccbm.problem_from_case(Custom(departure), case, resolution=8).value() < 1e-10


def test_a_cost_that_selects_nothing_is_reported_by_name():
    def beyond(u, fields):
        return fd.conditional(fd.SpatialCoordinate(extract_unique_domain(u))[0] > 60, u[0], 0) * dx

    problem = on_lab(beyond)
    problem.topological_gradient()
    scaled, cost, gradient = problem.warnings
    assert "Custom() uses the coordinates of the job's mesh" in scaled
    assert "Custom() is exactly zero" in cost
    assert "topological gradient of Custom() is zero everywhere" in gradient


@pytest.mark.parametrize(
    ("cost", "message"),
    [
        (lambda u, fields: fd.ln(fields.integral(-(u[0] ** 2) * ds)), "is nan"),
        (lambda u, fields: fd.sqrt(fields.contact) * dx, "topological gradient .* is NaN"),
        (lambda u, fields: u[0] * ds(1), "no marker 1; .* left, right"),
        (lambda u, fields: u[0] * dx(1), "marker 1 inside the sheet"),
        (lambda u, fields: u[0] * fields.ds("lift"), "did you mean 'left'"),
        (lambda u, fields: fields.at((60, 40), u[0]), "not on the edge"),
        (lambda u, fields: fields.probe_sum(u[0].dx(0)), "only use the values"),
        (lambda u, fields: fields.integral(u[0] * ds) * u[0] * dx, "cannot go into another"),
        (lambda u, fields: fields.integral(u[0] * ds) * u[0], "outside of any integral"),
        (lambda u, fields: (u[0] * ds) / (u[0] * dx), "TypeError.*fields.integral"),
        (lambda u, fields: fields.mu * fd.dS, "must be restricted"),
    ],
)
def test_mistakes_name_the_functional(cost, message):
    with pytest.raises(InputError, match=message) as error:
        on_lab(cost).topological_gradient()
    assert "Custom()" in str(error.value)


@pytest.mark.parametrize(
    ("mesh", "message"),
    [
        (lambda: fd.PeriodicSquareMesh(4, 4, 1, direction="x"), "not periodic"),
        (lambda: fd.ExtrudedMesh(fd.UnitIntervalMesh(2), 2), "not extruded"),
        (lambda: fd.CircleManifoldMesh(4), "not of lines"),
    ],
)
def test_meshes_of_other_kinds_are_refused_by_name(mesh, message):
    with pytest.raises(InputError, match=message):
        ccbm.Problem(CCBM(), mesh(), g=1, f=1, mu0=1)


def test_a_marker_that_the_mesh_lacks_is_refused():
    with pytest.raises(InputError, match="no exterior facet marker 7; it has 1, 2, 3, 4"):
        square_problem(Custom(lambda u, fields: u[0] * ds(7)))


THERMAL = fd.Constant(0.026)


@pytest.mark.parametrize(
    ("drain", "current"),
    [
        (lambda u, fields: THERMAL * (fd.exp(u / THERMAL) - 1), 1),
        (lambda u, fields: THERMAL * (fd.exp(u / THERMAL) - 1), 8),
        (lambda u, fields: u**3, 1),
    ],
    ids=["diode", "hard-driven diode", "no slope at zero"],
)
def test_nonlinear_laws_drain_the_current_with_the_default_options(drain, current):
    mesh = fd.UnitSquareMesh(8, 8)
    contacts = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    contacts.dat.data_wo[40:70] = 1
    u = square_problem(Law(drain), mesh, g=current, contacts=contacts).state()[0]
    drained = fd.assemble(30 * contacts * drain(u, None) * dx(degree=4))
    assert drained == pytest.approx(4 * current, rel=1e-9)


def test_solves_that_fail_raise_every_time():
    diode = Law(lambda u, fields: THERMAL * (fd.exp(u / THERMAL) - 1))
    saturated = square_problem(diode, g=-1, solver_options={"snes_max_it": 4})
    too_few = {"ksp_type": "gmres", "pc_type": "jacobi", "ksp_max_it": 2}
    for problem in (saturated, square_problem(LeastSquares(), solver_options=too_few)) * 2:
        with pytest.raises(SolveError, match=r"the functional (Law|LeastSquares)\(\)"):
            problem.value()


def test_an_adjoint_that_fails_raises_although_the_state_needed_no_step():
    too_few = {"ksp_type": "gmres", "pc_type": "jacobi", "ksp_max_it": 2}
    problem = square_problem(LeastSquares(), g=0, solver_options=too_few)
    reduced = problem.reduced_functional("mu")
    for _ in range(2):
        with pytest.raises(SolveError, match="did not converge"):
            problem.shape_derivative()
        with pytest.raises(fd.ConvergenceError):
            reduced.derivative()
