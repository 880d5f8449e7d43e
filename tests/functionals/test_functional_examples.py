"""The comparison of the functionals, at a small size."""

import runpy

import shapely
from paths import EXAMPLES
from sheets import overlap, true_outlines


def example(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))


def test_every_built_in_functional_improves_on_the_start():
    script = example("compare_functionals")
    overlaps = script["main"](resolution=16, steps=10)
    start = overlap([shapely.get_coordinates(script["START"])], true_outlines("l-shape-noise1"))
    assert len(overlaps) == 4
    assert min(overlaps.values()) > start + 0.05
