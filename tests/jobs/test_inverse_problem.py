"""The inverse problem, the draws and the tables that a user gets."""

from dataclasses import replace

import meshio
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


def test_draws_table_and_fields_agree_with_the_result(tmp_path):
    truth = replace(LAB, outlines=(disc(30, 50, 7, 48), disc(80, 30, 12, 48)))
    case = ccbm.simulate(truth, noise=1e-3, repeats=1, resolution=16)
    case = replace(
        case, mu0=None, initial=truth.outlines, prior=replace(case.prior, defects=(0, 0))
    )
    ccbm.reconstruct(case, model="disc", count=2, resolution=10).save(
        tmp_path, figures=False, paraview=True
    )
    result = ccbm.load_result(tmp_path)
    draws, table = result.draws(200_000), result.table()
    assert table["x"] == pytest.approx([80, 30], abs=1)
    for name, k in [("x", 0), ("y", 1), ("area", 0), ("area", 1)]:
        low, high = table[f"{name}_low"][k], table[f"{name}_high"][k]
        limits = np.quantile(draws[f"{name}_{k + 1}"], [0.025, 0.975])
        assert limits == pytest.approx([low, high], abs=0.03 * (high - low))
    limits = np.quantile(draws["contact_resistivity"], [0.025, 0.975])
    assert limits == pytest.approx(result.contact_resistivity.interval, rel=0.01, abs=0)
    # A larger contact with a higher resistivity looks much the same.
    assert np.corrcoef(draws["area_1"], draws["contact_resistivity"])[0, 1] > 0.5

    fields = meshio.read(tmp_path / "fields.vtu")
    (mu,), first = fields.cell_data["mu"], result.fit.patterns[0]
    assert np.unique(mu) == pytest.approx([0, np.median(draws["mu0"])], rel=0.01)
    nearest = np.linalg.norm(fields.points[:, None, :2] - first.points, axis=2).argmin(axis=0)
    ratios = fields.point_data["potential_1"][nearest] / first.fitted
    assert np.median(ratios) == pytest.approx(1, abs=0.02)
    with pytest.raises(ccbm.InputError, match="no posterior"):
        replace(result, joint_posterior=None).draws(5)


def test_the_problem_needs_outlines_to_start_from():
    with pytest.raises(ccbm.InputError, match="`initial` outlines"):
        ccbm.inverse_problem(ccbm.load_case(CASES / "two-discs-exact" / "case.toml"))
