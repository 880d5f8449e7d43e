"""The extracted resistivity against closed forms, and against data from a finer mesh."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from paths import EXAMPLES
from scipy.special import i0e, i1e

from ccbm_fd import InputError, load_case, resistivity, simulate
from ccbm_fd.io.readers.tolerances import TOLERANCE_KEYS

LAB = EXAMPLES / "lab"
COARSE, DATA = 16, 40


def covers(estimate, truth):
    return estimate.interval[0] <= truth <= estimate.interval[1]


def written(folder, text, table):
    (folder / "one.csv").write_text("\n".join(",".join(map(str, row)) for row in table))
    (folder / "case.toml").write_text(text + '\nfile = "one.csv"')
    return load_case(folder / "case.toml")


def bessel_case(folder, mu0, under=1.0):
    """A disc of radius 0.2 in the unit disk, with R_s = 1, R_sk = `under` and g = 1.

    Returns the case and the contact's resistance.
    """
    ka = 0.2 * np.sqrt(mu0 * under)
    at_rim = under * i0e(ka) / (ka * i1e(ka))
    angles = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    table = [("x", "y", "f"), *((np.cos(a), np.sin(a), at_rim + np.log(5)) for a in angles)]
    text = (
        "[domain]\ndisk = [0, 0, 1]\n[contact]\nsheet_resistance = 1\n"
        f"sheet_resistance_under_contact = {under}\noutlines = [{{disk = [0, 0, 0.2]}}]\n"
        "[[measurement]]\ng = 1"
    )
    return written(folder, text, table), at_rim / (2 * np.pi)


@pytest.mark.parametrize(("mu0", "under"), [(0.01, 1), (100, 1), (3000, 1), (100, 4)])
def test_bessel_solution(tmp_path, mu0, under):
    case, resistance = bessel_case(tmp_path, mu0, under)
    found = resistivity(case, resolution=32)
    assert found.mu0.value == pytest.approx(mu0, rel=0.01)
    assert covers(found.mu0, mu0)
    assert found.transfer_length.value == pytest.approx((mu0 * under) ** -0.5, rel=0.005)
    (contact,) = found.contacts
    assert contact.currents[0].value == pytest.approx(2 * np.pi, rel=1e-6)
    assert contact.resistances[0].value == pytest.approx(resistance, rel=0.005)
    assert found.fit.consistent


@pytest.mark.parametrize("under", [100, 250])
def test_transmission_line_limit(tmp_path, under):
    """The taps read the one-dimensional solution; the gap beside the contact then closes."""
    sheet, width, front, length, transfer, current = 100, 10, 30, 6, 4, 1e-3
    resistance = under * transfer / width / np.tanh(length / transfer)
    taps = [(x, y) for x in (4, 10, 16, 20) for y in (0, width)]
    table = [(x, y, current * (resistance + sheet * (front - x) / width)) for x, y in taps]
    errors = []
    for gap in (0.5, 0.05, 0.005):
        text = (
            f'[domain]\nunit = "um"\nrectangle = [0, 0, 40, {width}]\n[contact]\n'
            f"sheet_resistance = {sheet}\nsheet_resistance_under_contact = {under}\n"
            f"outlines = [{{rectangle = [{front}, {gap}, {front + length}, {width - gap}]}}]\n"
            f'[[measurement]]\npads = [{{from = [0, 0], to = [0, {width}], current = "1 mA"}}]'
        )
        found = resistivity(
            written(tmp_path, text, [("x", "y", "V [V]"), *table]), resolution=COARSE
        )
        errors.append(abs(found.contact_resistivity.value / (under * transfer**2 * 1e-8) - 1))
    assert errors[0] > 5 * errors[1] > 25 * errors[2]
    assert errors[2] < 0.005
    assert found.contacts[0].resistances[0].value == pytest.approx(resistance, rel=0.001)


def test_lab_example_in_physical_units():
    steps = []
    found = resistivity(load_case(LAB / "case.toml"), resolution=24, callback=steps.append)
    assert found.contact_resistivity.unit == "Ω·cm²"
    assert covers(found.contact_resistivity, 3e-5)
    assert np.ptp(found.contact_resistivity.interval) < 0.05 * 3e-5
    assert found.transfer_length.value == pytest.approx(5, rel=0.02)
    west, east = ([c.currents[k].value for c in found.contacts] for k in range(2))
    assert (sum(west), sum(east)) == pytest.approx((1e-3, 1e-3))
    assert west[0] > west[1]
    assert east[0] < east[1]
    assert found.fit.consistent
    assert not found.warnings
    assert steps[-1].cost < steps[0].cost


def made_with(change, noise):
    """The lab device as drawn, with data from outlines that `change` has altered."""
    drawn = load_case(LAB / "design.toml")
    real = tuple(shapely.get_coordinates(change(shapely.Polygon(o)))[:-1] for o in drawn.outlines)
    measured = simulate(replace(drawn, outlines=real), noise=noise, resolution=DATA)
    return replace(measured, outlines=drawn.outlines), real


def test_misalignment_is_noticed_and_fitted():
    def misalign(outline):
        return shapely.affinity.translate(shapely.affinity.rotate(outline, 4, (60, 40)), 5, -3)

    case, real = made_with(misalign, 0.001)
    insisted = resistivity(
        replace(case, tolerances=dict.fromkeys(TOLERANCE_KEYS, 0.0)), resolution=8
    )
    assert not insisted.fit.consistent
    assert "No resistivity explains" in insisted.warnings[0]
    found = resistivity(case, resolution=COARSE)
    assert found.fit.consistent
    assert found.geometry["rotation"].value == pytest.approx(4, abs=0.2)
    assert found.contact_resistivity.value == pytest.approx(3e-5, rel=0.01)
    for contact, outline in zip(found.contacts, real, strict=True):
        np.testing.assert_allclose(contact.outline, outline, atol=0.15)


def test_size_is_fitted_from_two_patterns():
    case, _ = made_with(lambda o: o.buffer(-1, join_style="mitre").reverse(), 1e-4)
    found = resistivity(case, fit_size=True, resolution=24)
    assert found.geometry["bias"].value == pytest.approx(-1, abs=0.1)
    assert covers(found.contact_resistivity, 3e-5)


def test_concave_contact_under_reversed_and_balanced_currents(tmp_path):
    """The sides at x = 0 and y = 0 also catch a k-d tree that needs denormal numbers."""
    path = tmp_path / "case.toml"
    path.write_text(
        "[domain]\nrectangle = [-2, -2, 2, 2]\n[contact]\nmu0 = 6\n"
        "outlines = [[[-1, -1], [1, -1], [1, 0], [0, 0], [0, 1], [-1, 1]]]\n"
        '[[measurement]]\ng = "x"\n[[measurement]]\ng = -1'
    )
    found = resistivity(simulate(load_case(path), probes=40, resolution=DATA), resolution=24)
    assert found.mu0.value == pytest.approx(6, rel=1e-3)
    assert covers(found.mu0, 6)
    assert [s.value for s in found.contacts[0].shares] == pytest.approx([0, 1], abs=1e-6)
    assert found.contact_resistivity is None


def test_size_from_one_pattern_gets_an_explanation(tmp_path):
    case, _ = bessel_case(tmp_path, 100)
    for patterns in (1, 2):
        with pytest.raises(InputError, match="smaller contact with a larger mu0"):
            resistivity(replace(case, measurements=case.measurements * patterns), fit_size=True)


def test_lone_disc_has_no_rotation_to_report(tmp_path):
    case, _ = bessel_case(tmp_path, 100)
    noisy = simulate(replace(case, mu0=100), noise=0.01, resolution=DATA)
    assert list(resistivity(noisy, align=True, resolution=COARSE).geometry) == [
        "shift_x",
        "shift_y",
    ]


def test_too_good_a_contact_gives_only_a_bound(tmp_path):
    case, _ = bessel_case(tmp_path, 1e7)
    noisy = replace(case, measurements=(replace(case.measurements[0], noise=0.05),))
    found = resistivity(noisy, resolution=8)
    assert covers(found.mu0, 1e7)
    assert "cannot tell the transfer length from zero" in found.warnings[0]


def test_interval_has_the_width_that_the_noise_implies(tmp_path):
    """f = 1 / (μ0 a² / 2) + const for a weak contact, so μ0 is as uncertain as the mean of f."""
    case, _ = bessel_case(tmp_path, 0.01)
    stated = replace(case, measurements=(replace(case.measurements[0], noise=0.02),))
    width = np.ptp(resistivity(stated, resolution=COARSE).mu0.interval)
    assert width == pytest.approx(2 * 1.96 * 0.02 / np.sqrt(32) * 0.01, rel=0.02)


@pytest.mark.parallel(2)
def test_ranks_agree_with_one_process(monkeypatch):
    from mpi4py import MPI

    monkeypatch.setattr("ccbm_fd.fem.parallel.VERTICES_PER_RANK", 1)
    case = load_case(LAB / "case.toml")
    shared = resistivity(case, align=True, resolution=8)
    alone = resistivity(case, align=True, resolution=8, comm=MPI.COMM_SELF)
    assert shared.mu0.interval == pytest.approx(alone.mu0.interval, rel=1e-6)
    found, expected = (each.contacts[1].resistances[0] for each in (shared, alone))
    assert found.interval == pytest.approx(expected.interval, rel=1e-6)
