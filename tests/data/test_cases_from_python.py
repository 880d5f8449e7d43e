"""Cases that are made or changed in Python are as sound as those from files."""

import time
from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from sheets import CASES, disc, scaled_case

import ccbm_fd as ccbm
from ccbm_fd.common import worker
from ccbm_fd.data.scaling import Scaling
from ccbm_fd.functionals.identity import named_identity
from ccbm_fd.functionals.law_check import obeys_sheet_model

CASE = ccbm.load_case(CASES / "32-probes-noise1" / "case.toml")
(PATTERN,) = CASE.measurements
X, Y = CASE.sheet.point_at(PATTERN.arc).T
SQUARE = {"domain": {"rectangle": [-0.5, -0.5, 0.5, 0.5]}, "contact": {"mu0": 100}}


def changed(**changes):
    return {"measurements": (replace(PATTERN, **changes),)}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"initial": (disc(0, 0, 0.1), disc(0.1, 0, 0.1))}, "initial: outlines 1 and 2 overlap"),
        ({"outlines": (disc(0.45, 0, 0.1),)}, "partly outside"),
        ({"initial": (0.1 * np.array([[0, 0], [1, 1], [1, 0], [0, 1]]),)}, "crosses"),
        ({"initial": disc(0, 0, 0.1)}, "tuple of arrays"),
        ({"mu0": -1.0}, "mu0 must be a positive"),
        ({"conductance_ratio": np.nan}, "conductance_ratio must be"),
        ({"measurements": ()}, "either measurements or readings"),
        ({"sheet": CASE.sheet.rescaled(np.zeros(2), 2)}, "another edge"),
        (changed(arc=PATTERN.arc[::-1]), "rise strictly"),
        (changed(potentials=PATTERN.mean), r"shape \(32 probes"),
        (changed(potentials=np.nan * PATTERN.potentials), "finite potential"),
    ],
)
@pytest.mark.parametrize("job", ["reconstruct", "statistical_map", "resistivity", "simulate"])
def test_a_changed_case_is_checked_by_every_job(job, changes, message):
    with pytest.raises(ccbm.InputError, match=message):
        getattr(ccbm, job)(replace(CASE, **changes))


def test_an_outline_may_be_closed_and_clockwise():
    ring = np.vstack([disc(0, 0, 0.1), disc(0, 0, 0.1)[:1]])[::-1]
    (outline,) = Scaling.of(CASE).apply(replace(CASE, initial=(ring,))).initial
    assert np.roll(outline, 1, axis=0) == pytest.approx(disc(0, 0, 0.1))


def test_arrays_along_the_edge_give_the_case_of_their_table():
    (made,) = ccbm.case_from_arrays(**SQUARE, x=X, y=Y, g=1, f=PATTERN.mean).measurements
    assert made.arc == pytest.approx(PATTERN.arc)
    assert made.potentials.tolist() == PATTERN.potentials.tolist()
    assert made.current.integral == pytest.approx(4)
    repeats = PATTERN.potentials * [[[1, 1.01, 0.99]], [[2, 2.02, np.nan]]]
    case = ccbm.case_from_arrays(**SQUARE, x=X, y=Y, g=[[1], [2]], f=repeats)
    assert [(m.current.integral, m.repeats[0]) for m in case.measurements] == [(4, 3), (8, 2)]
    assert not ccbm.case_from_arrays(**SQUARE, x=X, y=Y, g=1 + X).measurements[0].potentials.size
    for wrong, message in [({"f": X[1:]}, "f has the shape"), ({"currents": 1}, "either")]:
        with pytest.raises(ccbm.InputError, match=message):
            ccbm.case_from_arrays(**SQUARE, x=X, y=Y, g=1, **wrong)


def test_a_mesh_of_quadrilaterals_gives_a_case():
    mesh = fd.RectangleMesh(4, 2, 2.0, 1.0, quadrilateral=True)
    case = ccbm.case_from_mesh(mesh, g=1, f=fd.SpatialCoordinate(mesh)[0], mu0=30)
    (pattern,) = case.measurements
    assert (case.sheet.polygon.area, pattern.current.integral) == pytest.approx((2, 6))
    assert pattern.mean == pytest.approx(case.sheet.point_at(pattern.arc)[:, 0])


def test_a_call_that_hangs_is_given_up(monkeypatch):
    monkeypatch.setattr(worker, "PATIENCE", 1)
    with pytest.raises(RuntimeError, match="no answer within 1 s"):
        worker.in_worker(0, time.sleep, 60)


class Conducting(ccbm.LeastSquares):
    factor = 1.0

    def equations(self, u, v, fields):
        sheet = fd.Constant(self.factor) * fd.inner(fd.grad(u), fd.grad(v))
        return (sheet + fields.mu * u[0] * v[0]) * fd.dx - fields.g * v[0] * fd.ds


def test_the_default_method_refuses_only_equations_that_differ(monkeypatch):
    assert obeys_sheet_model(Conducting(), scaled_case("32-probes-noise1"))
    before = named_identity(f"{__name__}:Conducting", CASE)
    monkeypatch.setattr(Conducting, "factor", 1.02)
    assert named_identity(f"{__name__}:Conducting", CASE) != before
    with pytest.raises(ccbm.InputError, match="other state equations"):
        ccbm.reconstruct(CASE, functional=Conducting())
