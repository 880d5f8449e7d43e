"""Reduced functionals of the user's own Functions and Constants."""

import firedrake as fd
import numpy as np
import pyadjoint
import pytest
from firedrake import ds, dx, grad, inner
from sheets import square_problem

import ccbm_fd as ccbm


class Uneven(ccbm.LeastSquares):
    def __init__(self, conductance):
        self.conductance = conductance

    def equations(self, u, v, fields):
        sheet = self.conductance * fields.kappa * inner(grad(u), grad(v)) + fields.mu * inner(u, v)
        return sheet * dx - fields.g * v[0] * ds


@pytest.fixture
def field():
    return fd.Function(fd.FunctionSpace(fd.UnitSquareMesh(8, 8), "CG", 1)).assign(1)


def difference(problem, control, step=1e-5):
    values = []
    for change in (step, -2 * step):
        control.dat.data[:] += change
        values.append(problem.value())
    control.dat.data[:] += step
    return (values[0] - values[1]) / (2 * step)


def test_each_of_the_users_controls_has_its_true_derivative(field):
    mesh = field.function_space().mesh()
    mu0, ratio, beta, f = fd.Constant(30), fd.Constant(2), fd.Constant(3), field.copy(True)
    cost = Uneven(field) + ccbm.CCBM(beta)
    problem = square_problem(cost, mesh, mu0=mu0, conductance_ratio=ratio, f=f)
    controls = [field, mu0, ratio, beta, f]
    expected = [difference(problem, control) for control in controls]
    reduced = problem.reduced_functional([*controls, "mu"])
    slopes = [slope.dat.data_ro.sum() for slope in reduced.derivative()]
    assert slopes[:-1] == pytest.approx(expected, rel=1e-5)

    of_mu = problem.reduced_functional(control="mu")
    of_field = pyadjoint.ReducedFunctional(
        of_mu.functional, pyadjoint.Control(field), tape=of_mu.tape
    )
    assert of_field.derivative().dat.data_ro.sum() == pytest.approx(expected[0], rel=1e-5)


def test_newtons_method_in_tao_recovers_mu0_with_the_tapes_hessian(field):
    mesh, mu0 = field.function_space().mesh(), fd.Constant(30)
    problem = square_problem(ccbm.LeastSquares(), mesh, mu0=mu0, f=field)
    field.dat.data[:] = problem.state().dat.data_ro.ravel()
    mu0.assign(24)
    reduced = problem.reduced_functional(mu0)
    start = reduced.controls[0].control
    rates = pyadjoint.taylor_to_dict(reduced, start, start.copy(True).assign(5))
    assert min(rates["R2"]["Rate"]) > 2.9
    options = {"tao_type": "nls", "tao_gatol": 1e-9, "tao_grtol": 0}
    found = pyadjoint.TAOSolver(pyadjoint.MinimizationProblem(reduced), options).solve()
    assert (float(found), float(mu0)) == pytest.approx((30, 24), rel=1e-4)


def test_a_control_that_the_tape_would_miss_is_refused(field):
    mesh = field.function_space().mesh()

    class Twice(Uneven):
        def cost(self, u, fields):
            return float(np.mean(self.conductance.dat.data_ro)) * super().cost(u, fields)

    with pytest.raises(ccbm.InputError, match="would be wrong"):
        square_problem(Twice(field), mesh).reduced_functional(field)
    with pytest.raises(ccbm.InputError, match="does not use"):
        square_problem(ccbm.LeastSquares(), mesh).reduced_functional(["mu", field])
    problem = square_problem(ccbm.LeastSquares(), mesh, f=2 * field)
    with pytest.raises(ccbm.InputError, match="cannot follow"):
        problem.reduced_functional(field)
    of_mu = problem.reduced_functional("mu")
    assert of_mu.derivative().dat.norm > 0
    control = pyadjoint.Control(field)
    with pytest.raises(ccbm.InputError, match="cannot follow"):
        pyadjoint.ReducedFunctional(of_mu.functional, control, tape=of_mu.tape).derivative()
