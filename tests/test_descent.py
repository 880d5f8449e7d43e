"""`method="descent"`, and data from a functional's own law."""

import runpy
from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
import shapely
from sheets import CASES, disc, overlap, true_outlines

import ccbm_fd as ccbm
from ccbm_fd.geometry import outline_models
from ccbm_fd.geometry.outline import outline_like
from ccbm_fd.inference.descent import topology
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


def test_near_contacts_merge_minor_ones_drop_and_necks_split():
    left, right, speck = (
        outline_models.disc(np.array(centre), radius)
        for centre, radius in (((-0.11, 0), 0.1), ((0.11, 0), 0.1), ((0, 0.3), 0.01))
    )
    merged, dropped = topology.fewer((left, right, speck))
    assert dropped == (left, right)
    assert merged[1] is speck
    assert shapely.Polygon(merged[0].polygon).contains(shapely.LineString([(-0.2, 0), (0.2, 0)]))
    ends = shapely.MultiPoint([(-0.2, 0), (0.2, 0)])
    dumbbell = ends.buffer(0.1) | ends.convex_hull.buffer(0.03)
    outline = outline_like(outline_models.FREE_FORM, np.array(dumbbell.exterior.coords)[:-1])
    (lobes,) = topology.split((outline,))
    assert sorted(lobe.centre[0] for lobe in lobes) == pytest.approx([-0.2, 0.2], abs=0.03)
    assert topology.split((left,)) == []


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
