"""Currents as pads, constants and formulas."""

import numpy as np
import pytest

LAB = {"domain": 'unit = "um"\nrectangle = [0, 0, 100, 50]', "contact": "sheet_resistance = 200"}
TAP = "x,y,V (mV)\n0,0,1\n"


def pads(*entries):
    listed = (f"{{from = {start}, to = {end}, current = {i}}}" for start, end, i in entries)
    return f"pads = [{', '.join(listed)}]"


def current(cases, measurement, table=None, **parts):
    return cases.load(table, measurement=measurement, **parts).measurements[0].current


def test_pad_gives_sheet_resistance_times_current_over_width(cases):
    g = current(cases, pads(([20, 0], '["0.01 mm", 0]', '"2 mA"')), TAP, **LAB)
    np.testing.assert_allclose(g(np.array([5.0, 15, 25])), [0, 200 * 2 / 10, 0])  # mV per µm


def test_pads_take_the_short_way_round_a_corner_and_add(cases):
    g = current(cases, pads(([0.1, 0], [0, 0.1], 1), ([0, 0], [0.2, 0], -0.5)))
    np.testing.assert_allclose(g(np.array([3.95, 0.05, 0.15, 2])), [5, 2.5, -2.5, 0])


def test_pad_on_a_hole_stays_on_it(cases):
    domain = "rectangle = [0, 0, 1, 1]\nholes = [{rectangle = [0.4, 0.4, 0.6, 0.6]}]"
    for corner in ([0.4, 0.4], [0.4, 0.6], [0.6, 0.6], [0.6, 0.4]):
        g = current(cases, pads(([corner[0], 0.5], [0.5, corner[1]], 3)), domain=domain)
        assert g.integral == pytest.approx(3)
        assert not g(np.linspace(0, 3.99)).any()


@pytest.mark.parametrize(
    ("g", "expected"),
    [("2", 600), ('"2 V/mm"', 600), ('"10 uA/um"', 600), ('"x / 25 [mV/um]"', 600)],
)
def test_g_is_converted_to_the_units_of_the_case(cases, g, expected):
    assert current(cases, f"g = {g}", TAP, **LAB).integral == pytest.approx(expected)


def test_potential_without_a_unit_is_said_to_be_in_volts(cases):
    case = cases.load("x,y,f\n0,0,1\n", measurement=pads(([0, 0], [9, 0], '"1 mA"')), **LAB)
    assert case.measurements[0].current.integral == pytest.approx(0.2)
    assert "taken to be in volts" in case.warnings[0]


@pytest.mark.parametrize(
    ("formula", "integral"),
    [
        ("abs(x - 0.5)", 1.5),
        ("-x^2 + 2", 8 - 5 / 3),
        ("1/(1 + x)", 1.5 + 2 * np.log(2)),
        ("sin(pi * x) * (y < 0.5)", 2 / np.pi),
        ("x >= 1", 1),
        ("0.25 < max(x, y) < 0.5", 0.5),
    ],
)
def test_formula(cases, formula, integral):
    assert current(cases, f'g = "{formula}"').integral == pytest.approx(integral, rel=1e-6)


@pytest.mark.parametrize(
    ("measurement", "message"),
    [
        ("g = \"__import__('os').getcwd()\"", "a formula cannot contain"),
        ('g = "x.real"', "a formula cannot contain 'x.real'"),
        ('g = "open(x)"', "unknown function 'open'"),
        ('g = "sqr(x)"', "did you mean 'sqrt'?"),
        ('g = "sin(x, y)"', "sin takes 1"),
        ('g = "z"', "unknown name 'z'"),
        ('g = "9^9^9^9"', "is not finite"),
        ('g = "1/x"', "is not finite at (0, 0)"),
        ('g = "1 +"', "is not a formula"),
        (f'g = "{"(" * 499}x{")" * 499}"', "is not a formula"),
        ("g = 0", "the current is zero everywhere"),
        ('g = "x - 0.5"', "the net current is zero"),
        (pads(([0, 0], [0.1, 0], 1), ([1, 1], [0.9, 1], -1)), "the net current is zero"),
        (pads(([0.5, 0.5], [0, 0], 1)), "pad 1: the point (0.5, 0.5) is 0.5 off the edge"),
        (pads(([0, 0], [0, 0], 1)), "a pad needs a width"),
        (pads(([0, 0], [1, 1], 1)), "equally long"),
        (pads(([0, 0], [1, 0], '"1 mA"')), "needs a valid sheet_resistance"),
        (pads(([0, 0], [1, 0], '"1 mV"')), "not a unit of current"),
        ("pads = [{from = [0, 0], to = [1, 0], curent = 1}]", "did you mean 'current'?"),
    ],
    ids=lambda value: value[:30],
)
def test_mistake(cases, measurement, message):
    found = cases.mistakes(None, measurement=measurement)
    assert "case.toml, line" in found
    assert message in found


def test_plain_current_in_a_case_with_units_is_refused(cases):
    assert "needs one too" in cases.mistakes(TAP, measurement=pads(([0, 0], [9, 0], 1)), **LAB)
