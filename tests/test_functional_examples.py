"""The examples on functionals, at a small size."""

import runpy
from pathlib import Path

import pytest
import shapely
from sheets import overlap, true_outlines

from ccbm_fd.geometry import polygons

EXAMPLES = Path(__file__).parents[1] / "examples"


def example(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))


@pytest.mark.parallel([1, 2])
def test_custom_functional_is_right_and_finds_the_contact():
    check, centroid = example("custom_functional")["main"](resolution=16, steps=20)
    assert (check.topological_rate, check.shape_rate) == pytest.approx((2, 2), abs=0.02)
    (truth,) = true_outlines("offset-square-noise1")
    assert centroid == pytest.approx(polygons.centroid(truth), abs=0.03)


def test_every_built_in_functional_improves_on_the_start():
    script = example("compare_functionals")
    overlaps = script["main"](resolution=16, steps=10)
    start = overlap([shapely.get_coordinates(script["START"])], true_outlines("l-shape-noise1"))
    assert len(overlaps) == 4
    assert min(overlaps.values()) > start + 0.05
