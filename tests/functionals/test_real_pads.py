"""Functionals on readings between wide pads of metal, which cover over half of the edge."""

from dataclasses import replace

import numpy as np
import pytest
from devices import wired
from mpi4py import MPI
from sheets import disc, overlap

import ccbm_fd as ccbm
from ccbm_fd.data.edge_view import edge_view
from ccbm_fd.functionals.modelled_edge import at_pads
from ccbm_fd.geometry.profile import EdgeProfile

CENTRE = (0.62, 0.4)
TRUTH, BESIDE = (disc(*CENTRE, 0.12),), (disc(0.55, 0.45, 0.12),)


@pytest.fixture(scope="module")
def case():
    """Two pads on each side of a square. Two of them are driven, and all are read."""
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
    pads = {
        f"P{side}{k}": {"pad": corners[side] + np.outer(ends, corners[side + 1] - corners[side])}
        for side in range(4)
        for k, ends in enumerate([(0.1, 0.4), (0.6, 0.9)])
    }
    rows = [[driven, "metal", read, "metal"] for driven in ("P00", "P21") for read in pads]
    contact = {"mu0": 100, "sheet_resistance": 3, "outlines": list(TRUTH)}
    design = wired({"rectangle": [0, 0, 1, 1]}, contact, pads, rows, 1e-3)
    return replace(ccbm.simulate(design, resolution=16, noise=1e-3), outlines=())


@pytest.mark.parametrize("functional", [ccbm.CCBM(), ccbm.KohnVogelius()], ids=str)
def test_a_cost_vanishes_at_the_true_contact(case, functional):
    true, wrong = (
        ccbm.problem_from_case(functional, replace(case, initial=outlines), resolution=8)
        for outlines in (TRUTH, BESIDE)
    )
    assert true.value() < 0.01 * wrong.value()
    assert float(true.reduced_functional().functional) == pytest.approx(true.value(), rel=1e-4)


def test_a_functionals_own_equations_give_the_readings_of_the_pads(case):
    design = replace(case, outlines=TRUTH)
    plain, own = (ccbm.simulate(design, resolution=8, functional=f) for f in (None, "ccbm"))
    assert own.readings[0].voltages == pytest.approx(plain.readings[0].voltages, rel=1e-4)


def test_the_default_method_ends_at_the_true_contact_with_a_functional(case):
    options = {"functional": "kohn-vogelius", "count": 1, "model": "disc", "resolution": 8}
    result = ccbm.reconstruct(replace(case, initial=BESIDE), **options)
    assert result.fit.cost == "KohnVogelius()"
    assert overlap([result.contacts[0].outline], TRUTH) > 0.97


def test_the_map_places_the_contact_and_has_one_gradient_by_hand_and_by_tape(case):
    options = {"samples": 2, "scan": 4, "resolution": 20, "noise": 1e-3}
    by_hand = ccbm.statistical_map(case, **options)
    taped = ccbm.statistical_map(case, **options, functional=1 * ccbm.CCBM(), places=False)
    (place,) = by_hand.places
    assert place.centre == pytest.approx(CENTRE, abs=0.004)
    assert by_hand.mean == pytest.approx(taped.mean, rel=0.02)


def test_the_topological_gradient_nears_that_of_the_true_current_and_potential(case):
    view, arc = edge_view(case, "the test"), np.linspace(0, 4, 800, endpoint=False)

    def known_everywhere(measurement, edge):
        lines = EdgeProfile.through(view.sheet, measurement.arc, edge.readings)
        potentials = (lines(arc) + edge.bulge(arc))[:, None]
        return replace(measurement, current=edge.current, arc=arc, potentials=potentials)

    true = map(known_everywhere, view.measurements, at_pads(view, TRUTH, MPI.COMM_WORLD))
    bare = replace(view, terminals=())
    reference, real, even = (
        ccbm.statistical_map(each, samples=2, scan=4, resolution=40, noise=0, places=False).mean
        for each in (replace(bare, measurements=tuple(true)), case, bare)
    )
    assert np.linalg.norm(real - reference) < np.linalg.norm(even - reference) / 2
