"""What a result says when the noise hides the count, and what [prior] does for it."""

import re
from dataclasses import replace

import numpy as np
import pytest
import shapely
from sheets import CASES, disc

import ccbm_fd as ccbm
from ccbm_fd.data.case import Knowledge

SQUARES = tuple(
    np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * 0.06 + [x, y]
    for x in (-0.15, 0.15)
    for y in (-0.15, 0.15)
)


@pytest.fixture(scope="module")
def four():
    """Like squares round the middle, at noise that makes them look like one contact."""
    case = replace(ccbm.load_case(CASES / "centred-disc-exact/case.toml"), outlines=SQUARES)
    return replace(ccbm.simulate(case, noise=0.1, resolution=24), outlines=())


@pytest.fixture(scope="module")
def unsure(four):
    return ccbm.reconstruct(four)


def test_a_hidden_count_is_doubted_and_its_rivals_are_shown(unsure, tmp_path):
    chances = unsure.count_probabilities
    assert sum(chances.values()) == pytest.approx(1)
    assert max(chances.values()) < 0.9
    assert chances[4] > 0.05
    assert unsure.sampling.converged
    assert unsure.alternatives
    summary = " ".join(unsure.summary().split())
    for alternative in unsure.alternatives:
        assert f"{alternative.description} ({alternative.probability:.0%})" in summary
    assert "The intervals hold only for" in summary
    (warning,) = (text for text in unsure.warnings if "uncertain" in text)
    assert "repeats" in warning
    place = np.array(re.search(r"enters the edge near \((.*?), (.*?)\)", warning).groups(), float)
    assert np.abs(place).max() == pytest.approx(0.5, abs=0.01)

    unsure.save(tmp_path, figures=False)
    loaded = ccbm.load_result(tmp_path)
    assert loaded.sampling == unsure.sampling
    assert loaded.summary() == unsure.summary()


def test_no_point_is_sure_to_be_in_a_contact_that_is_not_there(unsure):
    grid = unsure.probability
    inside = shapely.contains_xy(
        shapely.union_all(shapely.polygons(SQUARES)), grid.x, grid.y[:, None]
    )
    assert grid.values[~inside].max() < 0.9


def test_what_the_user_knows_settles_it(four):
    known = Knowledge(count=(3, 5), size=(0.1, 0.14), alike=True, rectangles=True)
    result = ccbm.reconstruct(replace(four, prior=known))
    assert set(result.count_probabilities) <= {3, 4, 5}
    assert len(result.contacts) == 4
    areas = [contact.area for contact in result.contacts]
    assert max(areas) < 1.15 * min(areas)
    shapes = [shapely.Polygon(contact.outline) for contact in result.contacts]
    assert shapely.area(shapes) == pytest.approx(shapely.area(shapely.envelope(shapes)), rel=0.01)
    assert shapely.intersects(shapely.polygons(SQUARES)[:, None], shapes).sum(1).tolist() == [1] * 4


def test_options_may_not_contradict_the_prior(four):
    known = replace(four, prior=Knowledge(count=(3, 5), rectangles=True))
    with pytest.raises(ccbm.InputError, match=r"(?s)count is 2, but.*rectangles = true"):
        ccbm.reconstruct(known, count=2, model="disc")
    assert any("[prior]" in text for text in ccbm.reconstruct(known, until="locate").warnings)


def like_discs(places, radius, mu0, noise):
    case = ccbm.load_case(CASES / "centred-disc-exact/case.toml")
    outlines = tuple(disc(z.real, z.imag, radius, 48) for z in places)
    made = ccbm.simulate(replace(case, outlines=outlines, mu0=mu0), noise=noise, resolution=24)
    return replace(made, outlines=())


def test_a_ring_that_is_fitted_as_one_large_contact_stays_credible():
    ring = 0.27 * np.exp(2j * np.pi * (np.arange(5) / 5 - 0.25)) - 0.1 - 0.1j
    result = ccbm.reconstruct(like_discs(ring, 0.087, 800, 0.1), count=1)
    assert result.count_probabilities[5] > 0.05


def test_a_contact_that_its_neighbours_shield_stays_credible():
    places = [0.32 + 0.22j, 0.32 - 0.22j, -0.32 + 0.22j, -0.32 - 0.22j, 0j]
    result = ccbm.reconstruct(like_discs(places, 0.088, 800, 0.1), count=4, model="disc")
    assert result.count_probabilities[5] > 0.02


def test_a_contact_too_long_for_the_samplers_model_stays_credible():
    case = ccbm.load_case(CASES / "centred-disc-exact/case.toml")
    long = disc(0, 0, 0.22, 96) * [1.6, 0.6] + [0, 0.18]
    made = ccbm.simulate(replace(case, outlines=(long,), mu0=340), noise=0.03, resolution=24)
    result = ccbm.reconstruct(replace(made, outlines=()), count=1)
    assert result.count_probabilities[1] > 0.04
