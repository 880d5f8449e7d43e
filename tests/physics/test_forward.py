"""The forward problem, against closed forms and against pyadjoint."""

from dataclasses import replace

import firedrake as fd
import firedrake.adjoint as adjoint
import numpy as np
import pytest
from devices import wired
from mpi4py import MPI
from scipy.special import i0, i1
from sheets import solved

from ccbm_fd.data.case import Case, Measurement
from ccbm_fd.geometry import polygons
from ccbm_fd.geometry.kinds import CONTACT, DEFECTS
from ccbm_fd.geometry.outline import Outline, outline_like
from ccbm_fd.geometry.outline_models import DISC, FREE_FORM, RECTANGLE, disc, ellipse
from ccbm_fd.geometry.profile import EdgeProfile
from ccbm_fd.geometry.sheet import Sheet
from ccbm_fd.inference import terms, unknowns
from ccbm_fd.inference.candidate import linearised
from ccbm_fd.inference.problem import InverseProblem
from ccbm_fd.inference.term import Block, gaussian
from ccbm_fd.mesh.generation import fitted_triangulation
from ccbm_fd.mesh.sheet_mesh import SheetMesh
from ccbm_fd.observation import observe
from ccbm_fd.physics.derivatives import Derivatives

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
        errors.append(abs(solved(case, mesh, degree=degree)[1].mean() - exact))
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
    currents = solved(case, mesh)[0].drains(np.eye(1))[0]
    assert currents.sum() == pytest.approx(0.7 + 2 * 6 * 0.08, rel=1e-10)
    assert currents[0] > currents[1] > 0


BOX = Outline(RECTANGLE, np.array([-0.2, 0.1, np.log(0.1), 0.4, 0.3]))
BLOB = outline_like(FREE_FORM, np.array([[0.1, -0.3], [0.35, -0.25], [0.3, -0.05], [0.15, -0.1]]))
TERMINALS = {
    "P": {"pad": [[-0.5, -0.1], [-0.5, 0.2]]},
    "Q": {"pad": [[0.5, -0.3], [0.5, 0.1]]},
    "S": {"tap": [0.13, 0.5]},
    "T": {"tap": [-0.21, -0.5]},
}


def square_with(rows, **contact):
    """Already in scaled units."""
    contact = {"mu0": MU0, "sheet_resistance": 1, "sheet_resistance_under_contact": 0.4} | contact
    rows = [row.split() for row in rows]
    return wired(
        {"rectangle": [-0.5, -0.5, 0.5, 0.5]}, contact, TERMINALS, rows, 1.0, np.ones(len(rows))
    )


def problem_on(case, outlines, blocks=None, size=0.1):
    problem = InverseProblem.of(observe(case), size, MPI.COMM_SELF)
    parameters = unknowns.stated(case).with_outlines(outlines).with_blocks(blocks or {})
    return problem, parameters, problem.plan(parameters)


def every_block(case, contacts):
    circuit, free = observe(case).circuit, gaussian
    errors = unknowns.to_fit(observe(case))[1]
    blocks = {
        terms.LOG_LENGTH: free([np.log(0.1)], 1),
        terms.SCATTER: free(np.linspace(0, 0.5, contacts), 1),
        terms.SHEET_RESISTANCE: free([0.1], 1),
        terms.VARIATION: free(np.full(5, 0.05), 1),
        terms.OFFSET: free([0.0], 1),
        terms.UNDER_CONTACT: free([0.3], 1),
        terms.TAPS: free(np.full(len(circuit.sensing_taps), 0.003), 1),
    }
    return blocks | ({terms.PAD_IMPEDANCE: errors[terms.PAD_IMPEDANCE]} if case.readings else {})


ROWS = ["P Q S T", "P Q P T", "P Q S Q"]
CASES = {
    "probes": lambda: replace(case_on(SQUARE, uniform, lambda x, y: 1 + x), conductance_ratio=2.5),
    "common": lambda: square_with([*ROWS, "P metal S metal", "Q metal P T"]),
    "floating": lambda: square_with(ROWS, metal="floating"),
}


def taylor_rate(problem, parameters, plan):
    base, jacobian = problem.predict(parameters, plan), problem.jacobian(parameters, plan)
    direction = np.random.default_rng(0).standard_normal(jacobian.shape[1])
    steps, remainders = 1e-4 / 2 ** np.arange(3), []
    for step in steps:
        moved = parameters.moved_to(parameters.vector + step * direction)
        remainders.append(
            np.linalg.norm(problem.predict(moved, plan) - base - step * jacobian @ direction)
        )
    return np.polyfit(np.log(steps), np.log(remainders), 1)[0]


@pytest.mark.parametrize("kind", CASES)
def test_the_jacobian_of_every_block_has_taylor_rate_two(kind):
    case = CASES[kind]()
    assert taylor_rate(*problem_on(case, (BOX, BLOB), every_block(case, 2))) == pytest.approx(
        2, abs=0.02
    )


def test_so_has_that_of_an_ideal_contact_with_a_reference():
    case = square_with(ROWS + ["T Q P S", "S P Q T"] * 2, metal="floating")
    case = replace(case, mu0=np.inf, readings=(replace(case.readings[0], reference=np.ones(7)),))
    blocks = {name: gaussian([0.1], 1) for name in (terms.SHEET_RESISTANCE, terms.DRIFT)}
    rate = taylor_rate(*problem_on(case, (disc(np.array([0.1, 0.0]), 0.2),), blocks))
    assert rate == pytest.approx(2, abs=0.02)


def test_the_log_density_is_fixed_and_falls_as_the_posterior_says():
    case = case_on(SQUARE, uniform)
    problem, parameters, plan = problem_on(case, (BOX,))
    data = problem.predict(parameters, plan)[:, None]
    case = replace(case, measurements=(replace(case.measurements[0], potentials=data),))
    problem, _, _ = problem_on(case, (BOX,))
    point, top = (
        linearised(problem, parameters, plan).posterior,
        problem.log_density(parameters, plan),
    )
    moved = parameters.moved_to(point.parameters + 0.3 * point.spread_factor[:, 0])
    expected = point.cost(point.parameters, point.residuals) - point.cost(
        moved.vector, point.residuals + point.jacobian @ (moved.vector - point.parameters)
    )
    assert problem.log_density(moved, plan) - top == pytest.approx(expected, rel=0.02)
    assert problem.log_density(parameters, plan) == pytest.approx(top, abs=1e-9)


def taped(model, reading):
    """pyadjoint's derivatives of `reading`(a, solve), for the mesh and for ln μ."""
    mesh, inside = model.sheet_mesh.mesh, model.sheet_mesh.indicator
    adjoint.continue_annotation()
    try:
        with adjoint.set_working_tape():
            shift, change = (
                fd.Function(mesh.coordinates.function_space()),
                fd.Function(inside.function_space()),
            )
            mesh.coordinates.assign(mesh.coordinates + shift)
            value = reading(1 + 1.5 * inside, MU0 * inside * (1 + change))
            controls = [adjoint.Control(shift), adjoint.Control(change)]
            reduced = adjoint.ReducedFunctional(value, controls)
    finally:
        adjoint.pause_annotation()
    by_mesh, by_mu = (each.dat.data_ro for each in reduced.derivative())
    return float(value), by_mesh, by_mu.sum()


def as_weight(edge, load):
    return edge.function(np.linalg.solve(edge.mass.toarray(), load))


def check_against(problem, parameters, plan, weights, reading):
    jacobian, motions = (
        weights @ problem.jacobian(parameters, plan),
        problem.motions(parameters, plan),
    )
    discretisation, readings = problem.solve(parameters, plan)
    model = discretisation.model
    value, by_mesh, by_mu = taped(model, lambda kappa, mu: reading(model, kappa, mu))
    expected = np.append(np.einsum("vd,vdp->p", by_mesh, motions), -2 * by_mu)
    assert weights @ readings == pytest.approx(value, rel=1e-9)
    np.testing.assert_allclose(jacobian, expected, atol=1e-8 * np.abs(expected).max())


FREE_LENGTH = {terms.LOG_LENGTH: gaussian([-np.log(MU0) / 2], 1)}


def test_the_jacobian_at_probes_equals_pyadjoints():
    case, weights = CASES["probes"](), np.random.default_rng(0).standard_normal(60)

    def reading(model, kappa, mu):
        edge, second = model.edge, case.measurements[1]
        u, v = fd.Function(model.space), fd.TestFunction(model.space)
        g = edge.function(edge.project(second.current))
        fd.solve(
            (kappa * fd.inner(fd.grad(u), fd.grad(v)) + mu * u * v) * fd.dx - g * v * fd.ds == 0, u
        )
        return fd.assemble(as_weight(edge, edge.at(second.arc).T @ weights) * u * fd.ds)

    check_against(
        *problem_on(case, (BOX, BLOB), FREE_LENGTH), np.append(np.zeros(60), weights), reading
    )


def test_the_jacobian_by_reciprocity_equals_pyadjoints():
    """Two pads and a floating contact, from the fields of each metal at unit potential."""
    case, z = square_with(["P Q S Q"], metal="floating"), 0.05

    def reading(model, kappa, mu):
        x, y = fd.SpatialCoordinate(model.sheet_mesh.mesh)
        on_p = fd.conditional(fd.And(x < -0.499999, abs(y - 0.05) < 0.15), 1 / z, 0)
        on_q = fd.conditional(fd.And(x > 0.499999, abs(y + 0.1) < 0.2), 1 / z, 0)
        tap, v = (
            as_weight(model.edge, model.edge.at(case.terminals[2].arc).toarray()[0]),
            fd.TestFunction(model.space),
        )

        def field(pad, contact):
            u = fd.Function(model.space)
            inner = kappa * fd.inner(fd.grad(u), fd.grad(v)) + mu * (u - fd.Constant(contact)) * v
            fd.solve(
                inner * fd.dx + (on_p * (u - fd.Constant(pad)) + on_q * u) * v * fd.ds(degree=4)
                == 0,
                u,
            )
            forms = on_p * (pad - u) * fd.ds(degree=4), mu * (contact - u) * fd.dx, tap * u * fd.ds
            return map(fd.assemble, forms)

        (pad_p, contact_p, tap_p), (pad_c, contact_c, tap_c) = field(1, 0), field(0, 1)
        floating = -contact_p / contact_c
        return (tap_p + floating * tap_c) / (pad_p + floating * pad_c)

    blocks = FREE_LENGTH | {terms.PAD_IMPEDANCE: Block(np.log([z, z]))}
    check_against(*problem_on(case, (BLOB,), blocks), np.ones(1), reading)


def test_the_response_to_a_sink_is_that_of_a_real_small_contact():
    case = case_on(SQUARE, uniform)
    known = polygons.circle(np.array([-0.2, 0.0]), 0.1, 32)
    small = polygons.circle(np.array([0.2, 0.2]), 0.003, 24)
    mesh = SheetMesh(fitted_triangulation(SQUARE, [known, small], 0.08), MPI.COMM_SELF)
    model, without = solved(case, mesh, [MU0, 0])
    response = Derivatives(model).small_sinks(mesh.triangulation.interfaces[1]).mean(axis=1)
    change = solved(case, mesh)[1] - without
    np.testing.assert_allclose(change, MU0 * polygons.signed_area(small) * response, rtol=0.01)


def test_the_response_to_a_dipole_is_that_of_a_real_small_floating_disc():
    small = disc(np.array([0.1, 0.1]), 0.01)
    problem, parameters, plan = problem_on(square_with(ROWS, metal="floating"), (small,))
    mesh = problem.sheet.on(parameters.shapes, plan).mesh
    case = replace(problem.observation.case, conductance_ratio=1.0)
    model, without = solved(case, mesh, [0])
    response = Derivatives(model).small_dipoles(mesh.nodes, CONTACT.polarisation()).mean(axis=1)
    np.testing.assert_allclose(
        solved(case, mesh, [np.inf])[1] - without, np.pi * 1e-4 * response, rtol=0.02
    )


def defect(kind, radius):
    return ellipse(np.array([0.15, 0.1]), radius, kind.elongation, 0.7, kind)


@pytest.mark.parametrize("name", DEFECTS)
def test_a_small_defect_changes_the_readings_as_its_closed_form_says(name):
    kind, area = DEFECTS[name], np.pi * 0.004**2
    normal = np.array([-np.sin(0.7), np.cos(0.7)])
    across = kind.elongation * np.outer(normal, normal) + np.eye(2)  # πa² ∂ₙu ∂ₙw, to first order
    closed = {"void": -2 * np.eye(2), "short": 2 * np.eye(2), "crack": -across}[name]
    np.testing.assert_allclose(kind.polarisation(0.7), closed, atol=0.05)

    case = square_with(ROWS, metal="floating")
    problem, parameters, plan = problem_on(case, (defect(kind, 0.004),), size=0.04)
    readings = problem.predict(parameters, plan)
    mesh = problem.sheet.on(parameters.shapes, plan).mesh
    model, without = solved(case, mesh, [0])
    response = Derivatives(model).small_dipoles(mesh.nodes, closed).mean(axis=1)
    np.testing.assert_allclose(readings - without, area * response, rtol=0.03)


@pytest.mark.parametrize("name", DEFECTS)
def test_the_jacobian_of_a_defect_equals_pyadjoints(name):
    kind = DEFECTS[name]
    problem, parameters, plan = problem_on(case_on(SQUARE, uniform), (BOX, defect(kind, 0.03)))
    weights = np.random.default_rng(0).standard_normal(len(problem.observation.measured))
    jacobian, motions = (
        weights @ problem.jacobian(parameters, plan),
        problem.motions(parameters, plan),
    )
    model, (measurement,) = (
        problem.solve(parameters, plan)[0].model,
        problem.observation.case.measurements,
    )
    g = model.edge.function(model.edge.project(measurement.current))
    weight = as_weight(model.edge, model.edge.at(measurement.arc).T @ weights)

    def reading():
        u, v = fd.Function(model.space), fd.TestFunction(model.space)
        form = model.kappa * fd.dot(fd.grad(u), fd.grad(v)) + model.mu * u * v
        fd.solve(form * fd.dx - g * v * fd.ds == 0, u, solver_parameters={"snes_type": "ksponly"})
        return fd.assemble(weight * u * fd.ds)

    by_mesh = taped(model, lambda _, mu: reading() + 0 * fd.assemble(mu * fd.dx))[1]
    expected = np.einsum("va,vap->p", by_mesh, motions)
    np.testing.assert_allclose(jacobian, expected, atol=1e-5 * np.abs(expected).max())


def test_the_slope_along_the_width_of_pads_is_that_of_real_wider_pads():
    case, step = CASES["common"](), 0.004

    def readings(more):
        pads = (replace(t, arc=t.arc + more * np.array([-1, 1])) for t in case.terminals[:2])
        problem, parameters, plan = problem_on(
            replace(case, terminals=(*pads, *case.terminals[2:])), (BOX,)
        )
        return problem.predict(parameters, plan)

    problem, parameters, plan = problem_on(case, (BOX,), {terms.PAD_WIDTH: gaussian([0.0], 1)})
    expected = (readings(step) - readings(-step)) / (2 * step)
    slopes = problem.jacobian(parameters, plan)[:, -1]
    np.testing.assert_allclose(slopes, expected, atol=0.03 * np.abs(expected).max())
