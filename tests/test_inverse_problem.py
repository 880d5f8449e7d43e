"""The inverse problem, the draws and the tables that a user gets."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares
from sheets import CASES, disc, overlap

import ccbm_fd as ccbm

LAB = ccbm.load_case(CASES.parents[1] / "examples" / "lab" / "design.toml")


def test_scipy_recovers_a_disc_and_mu0_in_the_cases_units():
    truth = replace(LAB, outlines=(disc(80, 30, 12, 64),))
    case = ccbm.simulate(truth, noise=1e-3, repeats=1, resolution=16)
    case = replace(case, mu0=None, initial=(disc(50, 45, 8),))
    problem = ccbm.inverse_problem(case, resolution=10)
    assert problem.names == ("x_1", "y_1", "log_radius_1", "log_length")
    assert problem.start[:3] == pytest.approx([50, 45, np.log(8)], abs=0.01)

    found = least_squares(problem.residuals, problem.start)
    assert overlap(problem.outlines(found.x), truth.outlines) > 0.9
    assert problem.quantities(found.x)["mu0"] == pytest.approx(LAB.mu0, rel=0.2)
    assert np.mean(found.fun**2) == pytest.approx(1, abs=0.4)
    assert problem.predict(found.x) == pytest.approx(problem.measured, rel=0.01)
    jacobian = problem.jacobian(found.x)
    assert np.all(np.abs(jacobian - found.jac) < 1e-3 * np.abs(jacobian).max(axis=0))
    assert problem.log_density(found.x) > problem.log_density(problem.start) > -np.inf
    assert problem.log_density([-50, 45, 2, 0]) == -np.inf


def test_the_problem_needs_outlines_to_start_from():
    with pytest.raises(ccbm.InputError, match="`initial` outlines"):
        ccbm.inverse_problem(ccbm.load_case(CASES / "two-discs-exact" / "case.toml"))
