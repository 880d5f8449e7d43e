"""The search gets out of the wrong layouts that can fit a bench's readings for a while."""

import importlib

import numpy as np
import pytest
import shapely
from paths import ROOT
from sheets import disc, overlap

import ccbm_fd as ccbm
from benchmarks.benches import SIDE, Errors, bench
from benchmarks.layouts import placed, shape
from ccbm_fd.geometry.outline import Outline, outline_like
from ccbm_fd.geometry.outline_models import DISC, FREE_FORM
from ccbm_fd.geometry.polygons import lobes
from ccbm_fd.inference.clearances import LEAST_GAP, clearances
from ccbm_fd.inference.parameters import Parameters
from ccbm_fd.inference.search.moves import splits


def test_a_pinched_outline_is_cut_into_lobes_that_keep_their_shapes():
    t = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    x = 0.3 * np.cos(t)
    pinched = np.column_stack([x, np.sin(t) * (0.01 + 0.4 * abs(x))])
    ((first, second),) = splits((outline_like(FREE_FORM, pinched),))
    assert first.model is second.model is FREE_FORM
    assert overlap([first.polygon, second.polygon], [pinched]) > 0.85
    assert lobes(disc(0, 0, 0.1), (0.15, 0.75)) == []


@pytest.mark.parametrize("draw", [54, 111], ids=["joined by a neck", "wedged against the edge"])
def test_a_pair_that_misleads_the_first_fits_is_found(draw, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    study = importlib.import_module("bench_errors")
    held, _, result = study.unknown(np.random.default_rng([3, draw]))
    assert result.fit.consistent
    assert held["right count"] + held["centroid"] == [True] * 3


def test_a_square_is_weighed_though_its_rectangle_was_given_up():
    """Taps that are off their places hide most of its corners, so a disc fits as well."""
    square = SIDE * (placed(shape("box"), 0.022, -0.085, 0.18116, 0.3) + 0.5)
    errors, random = Errors(0.887, offset=1.2e-3, taps=0.21), np.random.default_rng(0)
    case = bench([square], np.array([5.73e-5]), errors, random, needles=True, sheet_resistance=100)
    (contact,) = ccbm.reconstruct(case, count=1).contacts
    assert contact.model_probabilities["rectangle"] > 0.01


@pytest.mark.parametrize("gap", [0.003, 0.03])
def test_a_step_leaves_two_outlines_their_least_gap(gap):
    """Their nodes are farther apart than the gap, and do not face each other."""
    along = np.array([0.8, 0.6])
    pair = tuple(
        Outline(DISC, np.append(place * along, np.log(radius)))
        for place, radius in ((-0.2, 0.2), (0.15 + gap, 0.15))
    )
    rows, limits = clearances(Parameters(1.0).with_outlines(pair), shapely.box(-1, -1, 1, 1))
    apart = rows @ [0, 0, 0, *along, 0]
    assert (limits / apart).max() == pytest.approx(max(LEAST_GAP - gap, -gap / 2), abs=5e-4)
