"""Probes as a lab has them: off the edge, doubled, missing, dead and wild."""

from dataclasses import replace

import numpy as np
import pytest

from ccbm_fd.data.case import Measurement
from ccbm_fd.geometry.profile import EdgeProfile
from ccbm_fd.geometry.sheet import Sheet
from ccbm_fd.io.readers.screening import suspect_readings

DISK = Sheet.from_disk(0, 0, 1)


def honest(rng, probes, noise, repeats=1):
    """A unit disk's exact edge potential for point sinks, fed evenly or through one narrow pad."""
    even = np.linspace(0, 2 * np.pi, probes, endpoint=False)
    arc = even if rng.random() < 0.5 else np.sort(rng.uniform(0, rng.uniform(3, 6.28), probes))
    edge, count = np.exp(1j * arc), rng.integers(1, 4)
    sinks = rng.uniform(0, 0.93, count) * np.exp(2j * np.pi * rng.random(count))
    f = np.log(np.abs(edge[:, None] - sinks)) @ rng.dirichlet(np.ones(count)) / np.pi
    if rng.random() < 0.5:
        knots, g = np.array([0, 2 * np.pi]), np.array([1 / (2 * np.pi)])
    else:
        width = 10 ** rng.uniform(-2.5, -0.5)
        start = max(arc[probes // 2] - width / 2, 1e-3)
        knots, g = (
            np.array([0, start, start + width, 2 * np.pi + width]),
            np.array([0, 1 / width, 0]),
        )
        on_pad = np.exp(1j * (start + width * (np.arange(40) + 0.5) / 40))
        f -= np.log(np.abs(edge[:, None] - on_pad)).mean(axis=1) / np.pi
    f += rng.uniform(0.1, 1) - f.min()  # the drop in the contacts
    readings = f[:, None] * (1 + noise * rng.standard_normal((probes, repeats)))
    return Measurement("one", EdgeProfile(knots, g, g), arc, readings)


def flagged(measurement):
    return np.logical_or(*suspect_readings(measurement, DISK))


@pytest.mark.parametrize("noise", [0, 0.01, 0.1])
@pytest.mark.parametrize(("probes", "repeats"), [(8, 1), (8, 3), (24, 1), (24, 5), (400, 1)])
def test_honest_readings_are_kept(probes, repeats, noise):
    rng = np.random.default_rng(probes)
    assert not any(flagged(honest(rng, probes, noise, repeats)).any() for _ in range(100))


@pytest.mark.parametrize(
    ("probes", "noise", "factor"),
    [(8, 0.1, 0), (8, 0.01, 1000), (8, 0.01, -1), (24, 0.01, 10), (400, 0.01, 1.5)],
)
def test_faulty_reading_is_found(probes, noise, factor):
    rng = np.random.default_rng(1)
    found = 0
    for _ in range(100):
        measurement, probe = honest(rng, probes, noise), rng.integers(probes)
        measurement.potentials[probe] *= factor
        found += np.flatnonzero(flagged(measurement)).tolist() == [probe]
    assert found >= 90


def test_one_stray_repeat_costs_only_that_reading():
    measurement = honest(np.random.default_rng(2), 24, 0.01, repeats=4)
    potentials = measurement.potentials.copy()
    potentials[5, 2] *= 2
    assert np.argwhere(flagged(replace(measurement, potentials=potentials))).tolist() == [[5, 2]]


@pytest.mark.parametrize(("value", "kind"), [("0", "dead"), ("1e-6", "dead"), ("9.9e37", "wild")])
def test_faulty_probe_is_named_and_left_out(cases, value, kind):
    case = cases.load(cases.table.replace("1.375", value))
    assert case.measurements[0].lines.tolist() == [2, 3, 4, 6, 7, 8, 9]
    assert f"one.csv, line 5: {kind} probe" in case.warnings[0]


def test_near_probe_is_snapped_and_far_probe_refused(cases):
    case = cases.load(cases.table.replace("0.5,0,", "0.5,0.01,"))
    assert case.measurements[0].arc[1] == 0.5
    assert "line 3: the probe was 0.01 off the edge" in case.warnings[0]
    assert "line 3: the point (0.5, 0.1)" in cases.mistakes(
        cases.table.replace("0.5,0,", "0.5,0.1,")
    )


def test_rows_at_one_place_are_repeats_unless_copied(cases):
    assert cases.load(cases.table + "0,0,1,1.5\n").measurements[0].repeats.max() == 1
    measurement = cases.load(cases.table + "0,1e-14,1,1.6\n").measurements[0]
    assert measurement.potentials[0].tolist() == [1.5, 1.6]
    assert measurement.repeats.sum() == 9
    assert "line 10: g differs from that on line 2" in cases.mistakes(cases.table + "0,0,2,1.5\n")


def test_row_without_a_potential_still_gives_g(cases):
    table = "x,y,g,f1,f2\n0,0,0,1,\n1,0,4,,\n1,1,0,1.1,1.3\n"
    case = cases.load(table)
    (measurement,) = case.measurements
    assert measurement.arc.tolist() == [0, 2]
    assert measurement.mean == pytest.approx([1, 1.2])
    assert measurement.current.integral == pytest.approx(4)
    assert "50% of the edge has no row" in case.warnings[0]


def test_potential_must_have_the_sign_of_the_current(cases):
    assert "wrong sign" in cases.mistakes(cases.table.replace(",1,1.", ",1,-1."))
    assert "wrong sign" in cases.mistakes(cases.table.replace(",1,1.", ",-1,1."))
    assert cases.load(cases.table.replace(",1,1.", ",-1,-1.")).measurements[0].mean.max() < 0


def test_current_of_both_signs_must_deliver_power(cases):
    rows = [line.split(",")[:2] for line in cases.table.splitlines()[1:]]

    def table(sign):
        return "x,y,f\n" + "".join(f"{x},{y},{sign * (float(x) - 0.4)}\n" for x, y in rows)

    assert not cases.load(table(1), measurement='g = "x - 0.45"').warnings
    assert "wrong sign" in cases.mistakes(table(-1), measurement='g = "x - 0.45"')
