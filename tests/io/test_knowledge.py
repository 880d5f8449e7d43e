"""[prior]: what the user knows of the contacts."""

import pytest

from ccbm_fd import load_case, save_case
from ccbm_fd.data.case import Knowledge
from ccbm_fd.data.scaling import Scaling

MICRONS = 'unit = "um"\nrectangle = [0, 0, 1, 1]'


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("", Knowledge()),
        ("count = 3\nalike = true", Knowledge(count=(3, 3), alike=True)),
        ("count = [0, 4]\nrectangles = true", Knowledge(count=(0, 4), rectangles=True)),
        ("size = 0.25", Knowledge(size=(0.25, 0.25))),
        ('size = ["125 nm", 0.5]', Knowledge(size=(pytest.approx(0.125), 0.5))),
    ],
)
def test_it_is_read_and_saved(cases, tmp_path, keys, expected):
    case = cases.load(domain=MICRONS, top=f"[prior]\n{keys}")
    assert case.prior == expected
    assert load_case(save_case(case, tmp_path)).prior == case.prior


def test_sizes_are_scaled_with_the_sheet(cases):
    case = cases.load(top="[prior]\nsize = [0.1, 0.2]")
    assert Scaling(case.sheet.bounds[0], 4.0, 1.0).apply(case).prior.size == (0.025, 0.05)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("count = [4, 2]", "line 2: count: the least comes first"),
        ("count = 0", "at least one contact"),
        ("count = 2.5", "or two as in [2, 6]"),
        ("count = true", "or two as in [2, 6]"),
        ("count = [1, 2, 3]", "one value, or [least, most]"),
        ("size = [0, 0.1]", "must be positive"),
        ('size = "5 mm"', "check the unit"),
        ('alike = "yes"', "true or false"),
        ("rectangle = true", "rectangle"),
    ],
)
def test_mistakes_are_named(cases, keys, message):
    assert message in cases.mistakes(domain=MICRONS, top=f"[prior]\n{keys}")
