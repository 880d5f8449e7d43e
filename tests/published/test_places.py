"""The places of the statistical map."""

import json
from dataclasses import replace

import numpy as np
import pytest
import shapely
from sheets import CASES, true_outlines

import ccbm_fd as ccbm
from ccbm_fd.data.map_findings import Place

QUICK = {"resolution": 8, "scan": 2, "samples": 2, "width": 0.2}


def load(name):
    return ccbm.load_case(CASES / name / "case.toml")


def zones_that_hold(found, name):
    zones = [shapely.Polygon(place.zone()) for place in found.places]
    centroids = [shapely.Polygon(outline).centroid for outline in true_outlines(name)]
    assert len(zones) == len(centroids)
    assert all(any(zone.contains(centroid) for zone in zones) for centroid in centroids)
    return zones


def test_two_contacts_are_placed_without_mu0_and_lead_the_report(tmp_path):
    found = ccbm.statistical_map(replace(load("two-discs-noise10"), mu0=None), **QUICK)
    assert max(zone.area for zone in zones_that_hold(found, "two-discs-noise10")) < 0.01
    assert found.summary().startswith("Found 2 places.")
    assert found.figures()["map"].axes[0].get_title(loc="left").startswith("Places")
    found.save(tmp_path, figures=False)
    stored = json.loads((tmp_path / "result.json").read_text())["places"][0]
    assert stored["centre"] == found.places[0].centre.tolist()
    assert ccbm.load_result(tmp_path).places[0].covariance.tolist() == stored["covariance"]


def test_a_drift_between_the_repeats_widens_the_zone_along_itself():
    case = load("centred-disc-exact")
    (pattern,), random = case.measurements, np.random.default_rng(0)
    x = case.sheet.point_at(pattern.arc)[:, :1]
    errors = random.normal(0, 0.01, (len(x), 16)) + x * random.normal(0, 0.02, 16)
    repeats = replace(pattern, potentials=pattern.potentials * (1 + errors))
    found = ccbm.statistical_map(replace(case, measurements=(repeats,)), **QUICK)
    zones_that_hold(found, "centred-disc-exact")
    along, across = np.sqrt(np.diag(found.places[0].covariance))
    assert along > 3 * across


def test_a_zone_holds_its_share_of_a_normal_distribution():
    place = Place(np.array([3.0, -1.0]), np.array([[4.0, 1.5], [1.5, 1.0]]), 1.0)
    draws = np.random.default_rng(0).multivariate_normal(place.centre, place.covariance, 20_000)
    held = shapely.contains_xy(shapely.Polygon(place.zone(0.1)), draws)
    assert held.mean() == pytest.approx(0.9, abs=0.01)
