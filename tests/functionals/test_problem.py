"""A functional on the user's own mesh, and the traps of taping a mesh that moves."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pyadjoint
import pytest
from mpi4py import MPI
from pyadjoint.optimization.optimization import SciPyConvergenceError
from sheets import disc, square_problem

from ccbm_fd import (
    CCBM,
    Area,
    Functional,
    InputError,
    KohnVogelius,
    LeastSquares,
    Perimeter,
    case_from_mesh,
    check_gradient,
    problem_from_case,
    reconstruct,
)


class Saturating(LeastSquares):
    """A contact whose current is not linear in the potential."""

    def equations(self, u, v, fields):
        return super().equations(u, v, fields) + fields.mu * u[0] ** 3 * v[0] * fd.dx


class InterpolatedWeight(Area):
    """The weight is a function of position, but the tape does not see that it moves."""

    def cost(self, u, fields):
        space = fields.f.function_space()
        x, _ = fd.SpatialCoordinate(space.mesh())
        return fd.Function(space).interpolate(1 + x) * fields.contact * fd.dx


class AssembledArea(Area):
    """The square of the area, with one factor turned into a number."""

    def cost(self, u, fields):
        return fd.Constant(fd.assemble(fields.contact * fd.dx)) * fields.contact * fd.dx


def bulge(mesh):
    x, y = mesh.coordinates.dat.data_ro.T
    return 0.3 * (x * (1 - x) * y * (1 - y))[:, None] * [1.0, -2.0]


@pytest.mark.parametrize(
    "functional", [CCBM(), LeastSquares(), KohnVogelius(), Saturating(), Perimeter()], ids=str
)
def test_both_derivatives_have_taylor_rate_two(functional):
    check = check_gradient(square_problem(functional, conductance_ratio=0.5))
    assert check.shape_rate == pytest.approx(2, abs=0.02)
    expected = np.inf if isinstance(functional, Perimeter) else pytest.approx(2, abs=0.02)
    assert check.topological_rate == expected
    assert check.passed


@pytest.mark.parallel(2)
def test_two_ranks_give_rate_two_and_the_serial_values():
    functional = KohnVogelius() + Perimeter() + CCBM()
    shared = square_problem(functional)
    alone = square_problem(functional, fd.UnitSquareMesh(8, 8, comm=MPI.COMM_SELF))
    check = check_gradient(shared)
    assert (check.topological_rate, check.shape_rate) == pytest.approx((2, 2), abs=0.02)
    assert shared.value() == pytest.approx(alone.value(), rel=1e-10)
    assert shared.shape_derivative().dat.norm == pytest.approx(alone.shape_derivative().dat.norm)
    cases = [case_from_mesh(each.mesh, g=1, f=2, mu0=1) for each in (shared, alone)]
    assert np.array_equal(*(case.sheet.loops for case in cases))
    assert cases[0].measurements[0].arc == pytest.approx(cases[1].measurements[0].arc)
    check_probes_and_descent(replace(cases[0], mu0=30.0, initial=(disc(0.5, 0.5, 0.2),)))


class AtProbes(LeastSquares):
    def cost(self, u, fields):
        return fields.probe_sum((u[0] - fields.f) ** 2) + fields.integral(u[0] * fd.ds(4))


def check_probes_and_descent(case):
    """Part of the test above, to spare the start of two more ranks."""
    shared, alone = (
        problem_from_case(AtProbes(), case, resolution=8, comm=comm)
        for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
    )
    assert shared.value() == pytest.approx(alone.value(), rel=1e-10)
    assert shared.shape_derivative().dat.norm == pytest.approx(alone.shape_derivative().dat.norm)
    history = reconstruct(case, method="descent", resolution=8, steps=1).fit.history
    assert np.array_equal(*MPI.COMM_WORLD.allgather(history))
    assert history[-1] < history[0]


def test_check_finds_what_the_tape_cannot_see():
    check = check_gradient(square_problem(InterpolatedWeight()))
    assert not check.passed
    assert check.shape_rate == pytest.approx(1, abs=0.05)
    assert "topological gradient is right" in str(check)
    assert "shape derivative is wrong" in str(check)
    assert "topological gradient is wrong" in str(check_gradient(square_problem(AssembledArea())))


def test_the_users_mesh_and_tape_are_left_as_they_were():
    mesh = fd.UnitSquareMesh(8, 8)
    points, version = mesh.coordinates.dat.data_ro.copy(), mesh.coordinates.dat.dat_version
    with pyadjoint.stop_annotating(), pyadjoint.set_working_tape() as tape:
        pyadjoint.continue_annotation()
        problem = square_problem(CCBM(), mesh)
        value = problem.value()
        problem.state()
        check_gradient(problem)
        case_from_mesh(mesh, g=1, f=2, mu0=1)
        reduced = problem.reduced_functional()
        assert reduced(fd.Function(mesh.coordinates.function_space(), val=bulge(mesh))) != value
        assert pyadjoint.annotate_tape()
        assert pyadjoint.get_working_tape() is tape
        assert tape.get_blocks() == []
    assert mesh.coordinates.dat.dat_version == version
    assert np.array_equal(mesh.coordinates.dat.data_ro, points)
    assert problem.value() == value
    assert not pyadjoint.annotate_tape()


@pytest.mark.parametrize("functional", [CCBM(), KohnVogelius()], ids=str)
def test_a_moved_mesh_and_new_data_are_followed(functional):
    mesh = fd.UnitSquareMesh(8, 8)
    f = fd.Function(fd.FunctionSpace(mesh, "CG", 1)).assign(1)
    contacts = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    contacts.dat.data_wo[40:70] = 1
    problem = square_problem(functional, mesh, f=f, contacts=contacts)
    problem.topological_gradient()
    for changed, change in ((mesh.coordinates, bulge(mesh)), (f, 0.5), (contacts, 0.1)):
        changed.dat.data[:] += change
        fresh = square_problem(functional, mesh, f=f, contacts=contacts)
        assert problem.value() == pytest.approx(fresh.value(), rel=1e-10)
        for method in ("shape_derivative", "topological_gradient"):
            followed, wanted = (getattr(each, method)().dat.data_ro for each in (problem, fresh))
            assert followed == pytest.approx(wanted, abs=1e-9 * np.abs(wanted).max())


@pytest.mark.parametrize("functional", [CCBM(), KohnVogelius()], ids=str)
def test_reduced_functional_replays_to_the_problem_on_a_moved_mesh(functional):
    problem = square_problem(functional)
    reduced, coordinates = problem.reduced_functional("shape"), problem.mesh.coordinates
    replayed = reduced(fd.Function(coordinates.function_space(), val=bulge(problem.mesh)))
    coordinates.dat.data[:] += bulge(problem.mesh)
    assert replayed == pytest.approx(problem.value(), rel=1e-10)
    wanted = problem.shape_derivative().dat.data_ro
    assert reduced.derivative().dat.data_ro == pytest.approx(wanted, abs=1e-9 * abs(wanted).max())
    on_edge = fd.DirichletBC(coordinates.function_space(), 0, "on_boundary").nodes
    assert not wanted[on_edge].any()


def test_pyadjoints_optimiser_drives_the_reduced_functional():
    problem = square_problem(1e6 * CCBM(), contacts=0)
    reduced, costs = problem.reduced_functional("mu"), []
    reduced.eval_cb_post = lambda cost, _: costs.append(float(cost))
    with pytest.raises(SciPyConvergenceError, match="ITERATIONS"):  # as docs/functionals.md warns
        pyadjoint.minimize(reduced, bounds=(0.0, 100.0), options={"maxiter": 3})
    assert min(costs) < problem.value() / 2


def test_petsc_options_reach_the_solver():
    iterative = {"ksp_type": "gmres", "pc_type": "ilu", "ksp_gmres_restart": 200}
    direct, chosen = square_problem(CCBM()), square_problem(CCBM(), solver_options=iterative)
    wanted = direct.shape_derivative().dat.data_ro
    assert chosen.shape_derivative().dat.data_ro == pytest.approx(wanted, abs=1e-6 * wanted.max())
    sloppy = square_problem(CCBM(), solver_options={**iterative, "ksp_rtol": 0.1})
    assert sloppy.value() != pytest.approx(direct.value(), rel=1e-3)


def test_case_from_mesh_has_the_outline_the_holes_and_the_data():
    square = fd.UnitSquareMesh(6, 6)
    x, y = fd.SpatialCoordinate(square)
    ring = fd.conditional(fd.max_value(abs(x - 0.5), abs(y - 0.5)) > 1 / 6, 1, 0)
    marker = fd.Function(fd.FunctionSpace(square, "DG", 0)).interpolate(ring)
    mesh = fd.Submesh(fd.RelabeledMesh(square, [marker], [7]), 2, 7)
    position = fd.SpatialCoordinate(mesh)
    outflow = fd.dot(position, fd.FacetNormal(mesh))
    case = case_from_mesh(mesh, g=[outflow, 1], f=[1 + position[0], 2], mu0=50)
    assert [len(loop) for loop in case.sheet.loops] == [4, 4]
    first, second = case.measurements
    assert first.current.integral == pytest.approx(2 * 8 / 9)  # the divergence theorem
    assert second.current.integral == pytest.approx(4 + 4 / 3)
    assert first.mean == pytest.approx(1 + case.sheet.point_at(first.arc)[:, 0])


class NoEquations(Functional):
    unknowns = 1

    def cost(self, u, fields):
        return u[0] * fd.dx


class NoIntegral(Functional):
    def cost(self, u, fields):
        return fields.mu


@pytest.mark.parametrize(
    ("functional", "changes", "message"),
    [
        (CCBM, {}, "expected a Functional"),
        (CCBM(), {"mu0": 0, "degree": 0}, "mu0 must be a positive number, not 0\ndegree must"),
        (CCBM(), {"g": [1, 2]}, "needs a g and an f"),
        (CCBM(), {"f": "one"}, "f must be a number or a scalar UFL expression"),
        (CCBM(), {"g": np.nan}, "g is NaN or infinite"),
        (NoEquations(), {}, "must define `equations`"),
        (NoIntegral(), {}, "cost must return a UFL integral"),
    ],
)
def test_mistakes_are_named(functional, changes, message):
    with pytest.raises(InputError, match=message):
        square_problem(functional, **changes)


def test_data_on_another_mesh_and_meshes_of_other_kinds_are_refused():
    with pytest.raises(InputError, match="f is defined on another mesh"):
        square_problem(CCBM(), f=fd.SpatialCoordinate(fd.UnitSquareMesh(2, 2))[0])
    with pytest.raises(InputError, match="in the plane"):
        case_from_mesh(fd.UnitIntervalMesh(2), g=1, f=1, mu0=1)
    curved = fd.Function(fd.VectorFunctionSpace(fd.UnitSquareMesh(2, 2), "CG", 2))
    with pytest.raises(InputError, match="straight triangles"):
        case_from_mesh(fd.Mesh(curved), g=1, f=1, mu0=1)
