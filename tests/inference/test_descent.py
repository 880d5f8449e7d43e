"""`method="descent"`, and data from a functional's own law."""

import runpy
from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from sheets import CASES, disc, overlap, true_outlines

import ccbm_fd as ccbm
from ccbm_fd.inference.quasi_newton import Point, QuasiNewton

EXAMPLES = CASES.parents[1] / "examples"


class Weighted(ccbm.LeastSquares):
    def __init__(self, weight):
        self.weight = fd.Constant(weight)

    def cost(self, u, fields):
        return self.weight * super().cost(u, fields)


def started(name, *outlines):
    return replace(ccbm.load_case(CASES / name / "case.toml"), initial=outlines)


def found(result):
    return [contact.outline for contact in result.contacts]


def test_a_wrong_disc_becomes_both_contacts_across_an_interruption(tmp_path):
    case, steps = started("two-discs-noise1", disc(0.25, -0.2, 0.08)), []
    options = {"method": "descent", "resolution": 8, "checkpoint": tmp_path / "run.npz"}

    def interrupt(step):
        if step.index == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ccbm.reconstruct(case, **options, functional=Weighted(1.0), callback=interrupt)
    with pytest.raises(ccbm.InputError, match="other forms, Constants or Functions"):
        ccbm.reconstruct(case, **options, functional=Weighted(2.0), resume=True)
    result = ccbm.reconstruct(
        case, **options, functional=Weighted(1.0), resume=True, callback=steps.append
    )
    assert steps[0].index == 4
    assert len(result.contacts) == 2
    assert overlap(found(result), true_outlines("two-discs-noise1")) > 0.88
    assert result.fit.consistent
    assert "noise level" in result.fit.stop_reason


def test_a_cost_without_a_slope_is_refused_by_name():
    with pytest.raises(ccbm.InputError, match=r"Weighted\(\) does not change"):
        ccbm.reconstruct(
            started("two-discs-exact", disc(0, 0, 0.1)),
            method="descent",
            functional=Weighted(0.0),
            resolution=8,
        )


def test_the_penalty_keeps_a_free_outline_from_fitting_noise():
    case = started("centred-disc-noise10", disc(0, 0, 0.1))
    options = {"method": "descent", "resolution": 8, "model": "free-form", "count": 1}
    held, loose = (ccbm.reconstruct(case, **options, penalty=w) for w in (None, 0))
    truth = true_outlines("centred-disc-noise10")
    assert [contact.model for contact in held.contacts] == ["free-form"]
    assert overlap(found(held), truth) > max(0.8, overlap(found(loose), truth))


def test_mu0_is_fitted_through_pads_of_metal():
    design = replace(ccbm.load_case(EXAMPLES / "bench" / "design.toml"), mu0=0.02, tolerances={})
    design = replace(design, outlines=(disc(70, 35, 12),))
    measured = ccbm.simulate(design, noise=1e-3, resolution=16)
    case = replace(measured, mu0=None, outlines=(), initial=(disc(66, 38, 10),))
    result = ccbm.reconstruct(case, method="descent", resolution=12, model="disc", count=1)
    assert overlap(found(result), design.outlines) > 0.9
    assert result.contact_resistivity.value == pytest.approx(120 / 0.02 * 1e-8, rel=0.15)
    assert result.as_stated == ("sheet_resistance",)
    assert result.fit.reduced_chi_square < 10


def test_the_located_discs_stay_where_moving_them_would_only_fit_noise():
    case = ccbm.load_case(CASES / "offset-square-noise10" / "case.toml")
    options = {"method": "descent", "resolution": 8, "model": "disc", "count": 1}
    kept, moved = (ccbm.reconstruct(case, **options, penalty=w) for w in (None, 0))
    assert "discs are kept" in kept.fit.stop_reason
    assert len(kept.fit.history) == 1 < len(moved.fit.history)
    shrunk = ccbm.reconstruct(case, **options, functional=ccbm.CCBM() + 1e-3 * ccbm.Area())
    assert shrunk.contacts[0].area < 0.9 * kept.contacts[0].area


def test_the_optimiser_follows_a_narrow_valley_beside_forbidden_ground():
    curvatures, trials = np.logspace(0, -6, 6), []

    def evaluate(x):
        return None if x.max() > 1.2 else Point(x, curvatures @ x**2 / 2, curvatures * x)

    def finished(point):
        trials.append(point)
        return len(trials) == 80

    end = QuasiNewton(0.3, 1.0, 3.0).run(evaluate, evaluate(np.ones(6)), np.eye(6), finished)
    assert np.abs(end.parameters).max() < 1e-3


def test_ccbms_own_equations_give_the_data_of_the_sheet_model():
    design = ccbm.load_case(EXAMPLES / "lab" / "design.toml")
    plain, own = (ccbm.simulate(design, resolution=8, functional=f) for f in (None, "ccbm"))
    for first, second in zip(plain.measurements, own.measurements, strict=True):
        assert second.mean == pytest.approx(first.mean, rel=1e-8)


def test_the_diode_example_is_short_and_right_and_sets_off_to_the_contacts():
    path = EXAMPLES / "diode_contact.py"
    assert len(path.read_text().splitlines()) < 60
    check, result = runpy.run_path(str(path))["main"](resolution=10, steps=3)
    assert check.passed
    assert result.fit.history[-1] < result.fit.history[0] / 2
    assert "limit of steps" in result.warnings[0]
