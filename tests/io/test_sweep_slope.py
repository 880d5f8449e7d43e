"""The resistance of a sweep's numbers: seeded properties, passes, and faulty devices."""

import numpy as np
import pytest

from benchmarks.sweeps import CURVES, straight, study
from ccbm_fd import InputError
from ccbm_fd.io.sweeps.choices import Choices
from ccbm_fd.io.sweeps.reader import read_sweep

POINTS = (5, 7, 21, 101, 1001)
UP = np.linspace(-1, 1, 21)


@pytest.mark.parametrize("points", POINTS)
def test_a_straight_sweep_is_read_as_well_as_by_a_plain_line(points):
    found = study(points, [straight], 150)
    assert found.error <= 1.2 * found.plain_error
    assert 0.90 <= found.held <= 0.99
    assert found.not_ohmic <= 0.01
    assert found.refused == 0


@pytest.mark.parametrize("points", POINTS)
def test_a_curved_sweep_gives_its_slope_at_zero_within_its_error(points):
    found = study(points, CURVES, 6)
    assert found.held >= 0.9
    assert found.not_ohmic >= 0.9
    assert points < 21 or found.stated < 0.05


@pytest.fixture
def read(tmp_path):
    def written(volts, amperes, table=None):
        np.savetxt(path := tmp_path / "a.txt", np.c_[volts, amperes], "%.7g", header="V(V) I(A)")
        return read_sweep(path, Choices(table=table))

    return written


def noisy(values, share=1e-3):
    return values + share * np.abs(values).max() * np.random.default_rng(0).normal(size=len(values))


@pytest.mark.parametrize("points", [7, 21, 201])
@pytest.mark.parametrize(
    ("low", "row", "reading"), [(0, 0, 0.05), (-1, 0, -0.8), (0, -1, 0), (-1, -3, 0), (0, 3, 40)]
)
def test_an_unsettled_point_or_a_dropout_is_left_out(read, points, low, row, reading):
    volts = np.linspace(low, 1, points)
    amperes = noisy(volts / 120)
    amperes[row] = reading / 120
    found = read(volts, amperes)
    assert found.resistance == pytest.approx(120, rel=0.003)
    (warning,) = found.warnings
    assert warning.endswith(f"line {2 + row % points}: a row far from the others was left out")


def test_a_coarse_voltmeter_does_not_round_the_resistance(read):
    amperes = np.linspace(-0.1, 0.1, 81)
    for ohms in (0.031, 0.31, 0.37, 0.42, 0.47):
        found = read(np.round(ohms * amperes, 3), amperes)
        assert abs(found.resistance - ohms) < 3 * found.error < 2e-3


CYCLES = {
    "one way": UP,
    "up and back": np.r_[UP, UP[::-1]],
    "from zero and back": np.r_[UP[10:], UP[-2::-1], UP[1:11]],
    "each polarity from zero": np.r_[UP[10:], UP[10::-1]],
}


@pytest.mark.parametrize("cycle", CYCLES)
def test_passes_that_agree_are_combined_and_curves_that_differ_are_asked_about(read, cycle):
    once, volts = CYCLES[cycle], np.tile(CYCLES[cycle], 3)
    amperes = noisy(volts / 80)
    found = read(volts, amperes)
    assert found.resistance == pytest.approx(1 / np.polyfit(volts, amperes, 1)[0])
    assert not found.warnings

    amperes = noisy(volts / np.repeat([80, 90, 230], len(once)))
    with pytest.raises(
        InputError, match=r"differ.* 1 at line 2 .* 3 at line \d+ \(2.. Ω\); choose"
    ):
        read(volts, amperes)
    chosen = [read(volts, amperes, table=k).resistance for k in (1, 2, 3)]
    assert chosen == pytest.approx([80, 90, 230], rel=0.005)


def test_curves_that_are_interleaved_or_alternate_in_direction_are_told_apart(read):
    volts = np.repeat(UP, 2)
    assert read(volts, volts / np.tile([80, 130], 21), 2).resistance == pytest.approx(130)
    volts = CYCLES["up and back"]
    assert read(volts, volts / np.repeat([80, 130], 21), 2).resistance == pytest.approx(130)


def test_rows_in_no_order_are_one_sweep(read):
    for volts in (np.random.default_rng(0).permutation(UP), UP[np.argsort(np.abs(UP))]):
        found = read(volts, noisy(volts / 80))
        assert (found.resistance, found.warnings) == (pytest.approx(80, rel=0.002), ())


def test_a_loop_is_named_and_does_not_bias_the_slope(read):
    volts, side = CYCLES["up and back"], np.repeat([1, -1], 21)
    for amperes in (volts + 0.05 * side, volts + 0.1 * side * (1 - volts**2)):
        found = read(volts, noisy(amperes / 80))
        assert found.resistance == pytest.approx(80, rel=0.01)
        assert "loop" in found.warnings[0]
    found = read(noisy(volts, 1e-5), CURVES[3](volts) * (1 + 0.05 * side) / 80)
    assert abs(found.resistance - 80) < found.error < 8
    assert "not ohmic" in found.warnings[1]


def test_a_drift_between_repeats_widens_the_error(read):
    volts = np.tile(UP, 2)
    found = read(volts, noisy(volts / np.repeat([80, 82], 21)))
    assert (found.resistance, found.error) == pytest.approx((81, 1), abs=0.1)
    assert "drift" in found.warnings[0]


@pytest.mark.parametrize("points", [5, 9, 41, 401])
@pytest.mark.parametrize(
    "diode",
    [lambda v: np.expm1(v / 0.05), lambda v: np.maximum(v - 0.3, 0), lambda v: v + 2 * v * (v > 0)],
)
def test_a_diode_is_called_rectifying(read, points, diode):
    volts = np.linspace(-1, 1, points)
    try:
        said = " ".join(read(volts, noisy(diode(volts))).warnings)
    except InputError as error:
        said = str(error)
    assert "rectifying" in said


@pytest.mark.parametrize(
    ("volts", "amperes", "cause"),
    [
        (UP, noisy(1e-12 + 0 * UP, 3), "open"),
        (UP, 0 * UP, "open"),
        (noisy(1e-6 + 0 * UP, 3), UP, "shorted"),
        (UP[11:], 0.1 + 0 * UP[11:], "shorted"),
        (UP, 0.1 * np.sign(UP), "shorted"),
        (noisy(21 * np.sign(UP), 1e-5), UP, "open"),
    ],
)
def test_an_open_and_a_short_are_told_apart(read, volts, amperes, cause):
    with pytest.raises(InputError, match=f"the device is {cause}"):
        read(volts, amperes)


def test_a_meter_that_stays_on_each_step_is_not_taken_for_the_source(read):
    amperes = np.linspace(0, 1, 601)
    found = read(np.round(amperes * 0.835, 2), amperes)
    assert (found.resistance, found.warnings) == (pytest.approx(0.835, rel=5e-4), ())
