"""Errors of the bench are fitted, and drawn contacts are judged. Long studies are benchmarks."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI
from scipy.special import ndtri
from sheets import CASES, disc, overlap

import ccbm_fd as ccbm
from benchmarks.benches import Errors, bench, square
from ccbm_fd.common.normal import Z95
from ccbm_fd.data.edge_view import edge_view
from ccbm_fd.data.scaling import Scaling
from ccbm_fd.inference import terms, unknowns
from ccbm_fd.inference.candidate import linearised
from ccbm_fd.inference.marginalised import half_width, reach
from ccbm_fd.inference.problem import InverseProblem
from ccbm_fd.inference.resistivity.drains import _drains, _slopes
from ccbm_fd.inference.term import gaussian
from ccbm_fd.io.readers.tolerances import TOLERANCE_KEYS
from ccbm_fd.observation import observe

RHO = 3e-5
ONE, OTHER = disc(35, 60, 13, 96), disc(70, 30, 10, 96)
QUICK = {"model": "disc", "resolution": 10}
STATED = {"sheet_resistance": 100, "contact_resistivity": f"{RHO} ohm*cm^2"}


def made(contacts, resistivities, errors=None, **stated):
    """With needles for the current, unless asked otherwise: pads take a far finer mesh."""
    random, keys = np.random.default_rng(0), {"needles": True} | stated
    return bench(contacts, np.array(resistivities), errors or Errors(), random, **keys)


def holds(estimate, truth):
    return estimate.interval[0] <= truth <= estimate.interval[1]


@pytest.fixture(scope="module")
def sound():
    return made([ONE], [RHO], **STATED)


def test_what_is_stated_is_kept_if_the_data_agree(sound):
    exact = {"offset": 0, "sheet_resistance_under_contact": 0}
    result = ccbm.reconstruct(replace(sound, tolerances=exact), **QUICK)
    assert (result.systematic_errors, result.warnings) == ({}, ())
    assert [text[:22] for text in result.assumptions] == ["It assumes ideal metal"]
    assert result.as_stated == ("sheet_resistance", "contact_resistivity")
    for estimate, value in ((result.contact_resistivity, RHO), (result.sheet_resistance, 100)):
        assert estimate.value == pytest.approx(value, rel=1e-12)
        assert 0 < np.ptp(estimate.interval) < 0.5 * value


def test_errors_are_fitted_and_named_and_make_no_contact():
    errors = Errors(sheet_resistance=1.05, rise=(0.06, 0), offset=-1e-3, taps=0.4, noise=0.001)
    truth = [ONE, OTHER]  # with one contact, an offset reads as another size and rho_c
    result = ccbm.reconstruct(
        made(truth, [2 * RHO] * 2, errors, pads=(0.3, 0.7), **STATED), **QUICK
    )
    assert overlap([contact.outline for contact in result.contacts], truth) > 0.95
    assert result.fit.consistent
    assert result.contact_resistivity.value == pytest.approx(2 * RHO, rel=0.1)
    assert result.sheet_resistance.value == pytest.approx(105, rel=0.005)
    found = {name: estimate.value for name, estimate in result.systematic_errors.items()}
    assert found["offset"] == pytest.approx(-1e-3, rel=0.25)
    assert found["rise_of_sheet_resistance_along_x"] == pytest.approx(6, abs=1.5)
    assert found["tap_displacement"] == pytest.approx(0.4, rel=0.35)
    assert [("100 Ω/sq" in w, "3e-05 Ω·cm²" in w) for w in result.warnings] == [
        (True, False),
        (False, True),
    ]


def test_an_offset_that_passes_for_another_size_is_within_the_intervals():
    case = made([ONE], [RHO], Errors(offset=-1e-3), sheet_resistance=100)
    result = ccbm.reconstruct(case, count=1, **QUICK)
    (contact,) = result.contacts
    assert holds(contact.contact_resistivity, RHO)
    assert contact.area_interval[0] < np.pi * 13**2 < contact.area_interval[1]
    assert "neither show nor rule out an offset" in result.summary()
    assert result.sampling.converged


def test_a_dismissed_error_widens_the_intervals_unless_the_user_rules_it_out(sound):
    def area_width(**tolerances):
        result = ccbm.reconstruct(replace(sound, tolerances=tolerances), count=1, **QUICK)
        assert (result.systematic_errors, len(result.as_stated)) == ({}, 2)
        return np.ptp(result.contacts[0].area_interval)

    assert area_width() > 3 * area_width(**dict.fromkeys(TOLERANCE_KEYS, 0.0))


def test_an_interval_holds_95_percent_of_the_noise_plus_the_dismissed_errors():
    normal = ndtri((np.arange(4000) + 0.5) / 4000)
    assert half_width(3 * Z95, 4 * normal) == pytest.approx(5 * Z95, rel=1e-3)
    one_in_ten = 100.0 * (np.arange(4000) < 400)
    assert half_width(Z95, one_in_ten) == pytest.approx(100, rel=1e-3)
    assert reach(Z95, one_in_ten) == pytest.approx(100 + ndtri(0.75), rel=1e-3)
    assert reach(Z95, -one_in_ten) == Z95


def test_a_low_r_sk_that_passes_for_a_larger_contact_is_within_the_intervals():
    errors = Errors(offset=3e-4, taps=0.3, under_contact=0.45)
    case = made([ONE], [RHO], errors, needles=False, sheet_resistance=100)
    result = ccbm.reconstruct(case, count=1, **QUICK)
    (contact,), area = result.contacts, np.pi * 13**2
    assert contact.area > 1.5 * area
    assert contact.area_interval[0] < area
    assert holds(contact.contact_resistivity, RHO)
    assert holds(result.sheet_resistance_under_contact, 45)
    assert "neither show nor rule out another sheet resistance" in result.summary()


def test_unlike_contacts_get_their_own_resistivities_with_nothing_stated():
    result = ccbm.reconstruct(made([ONE, OTHER], [RHO, 5 * RHO], needles=False), **QUICK)
    own = [contact.contact_resistivity.value for contact in result.contacts]
    assert own == pytest.approx([RHO, 5 * RHO], rel=0.25)
    assert result.sheet_resistance.value == pytest.approx(100, rel=0.005)
    assert "area (µm²) contact resistivity" in " ".join(result.summary().split())


def test_the_user_can_insist_or_give_a_tolerance(sound):
    wrong = replace(sound, mu0=sound.mu0 / 2)
    insisted = ccbm.reconstruct(
        replace(wrong, tolerances={"contact_resistivity": 0, "scatter": 0}), count=1, **QUICK
    )
    assert insisted.contact_resistivity.value == pytest.approx(2 * RHO)
    assert insisted.contact_resistivity.interval is None
    loose = ccbm.reconstruct(
        replace(wrong, tolerances={"contact_resistivity": np.log(3), "offset": 0}), count=1, **QUICK
    )
    assert loose.contact_resistivity.value == pytest.approx(RHO, rel=0.1)
    assert not loose.warnings


def test_a_ripple_is_a_fault_that_the_model_lacks(sound):
    (table,) = sound.readings
    ripple = 1 + 0.01 * np.sin(2 * np.pi * 5 * sound.terminal_places[table.connections[:, 2]] / 400)
    result = ccbm.reconstruct(
        replace(sound, readings=(replace(table, voltages=ripple * table.voltages),)), **QUICK
    )
    assert not result.fit.consistent
    assert len(result.contacts) == 1


def test_one_pattern_says_what_it_rests_on_or_what_would_settle_it():
    case = ccbm.load_case(CASES / "32-probes-noise1" / "case.toml")
    assert ccbm.reconstruct(case, until="locate").summary().count("sizes rest on") == 1
    with pytest.raises(ccbm.InputError, match="further current pattern"):
        ccbm.reconstruct(replace(case, mu0=None))


def test_currents_in_amperes_need_no_sheet_resistance(tmp_path):
    sound = made([ONE], [RHO], needles=False, **STATED)
    view = edge_view(sound, "the test")
    text = '[domain]\nunit = "um"\nrectangle = [0, 0, 100, 100]\n[tolerance]\noffset = "2 mV"\n'
    for k, measurement in enumerate(view.measurements):
        rows = np.column_stack([view.sheet.point_at(measurement.arc), measurement.mean])
        np.savetxt(tmp_path / f"{k}.csv", rows, delimiter=",", header="x,y,V [V]")
        start, end = view.sheet.point_at(sound.terminals[k].arc).tolist()
        text += f'[[measurement]]\nfile = "{k}.csv"\n'
        text += f'pads = [{{from = {start}, to = {end}, current = "1 mA"}}]\n'
    (tmp_path / "case.toml").write_text(text)
    case = ccbm.load_case(ccbm.save_case(ccbm.load_case(tmp_path / "case.toml"), tmp_path / "copy"))
    assert case.tolerances == {"offset": pytest.approx(2e-3)}
    result = ccbm.reconstruct(case, count=1, **QUICK)
    assert result.sheet_resistance.value == pytest.approx(100, rel=0.03)  # its pads are not even
    with pytest.raises(ccbm.InputError, match="needs sheet_resistance"):
        ccbm.statistical_map(case)


DRAWN = [square(x, y) for x in (28, 72) for y in (32, 68)]


def test_a_layout_check_finds_the_poor_the_open_and_the_undrawn(tmp_path):
    real = [outline + np.array([0.6, -0.4]) for outline in DRAWN[:3]] + [disc(50, 86, 4, 48)]
    case = made(
        real,
        [RHO, 4 * RHO, RHO, RHO],
        Errors(1.03, noise=0.001),
        sheet_resistance=100,
        outlines=DRAWN,
    )
    result = ccbm.resistivity(case, resolution=16)
    assert [contact.status for contact in result.contacts] == ["good", "poor", "good", "open"]
    own = [contact.contact_resistivity for contact in result.contacts]
    assert [estimate.value for estimate in own[:3]] == pytest.approx([RHO, 4 * RHO, RHO], rel=0.05)
    assert own[3].interval[0] > 20 * RHO
    assert result.contact_resistivity.value == pytest.approx(RHO, rel=0.03)
    assert [stray.centroid for stray in result.undrawn] == [pytest.approx([50, 86], abs=1)]
    assert result.geometry["shift_x"].value == pytest.approx(0.6, abs=0.2)
    assert "1 poor, 1 open, 1 not drawn" in result.summary()
    result.save(tmp_path)
    assert ccbm.load_result(tmp_path).summary() == result.summary()


def test_neighbours_that_cannot_be_told_apart_are_named():
    drawn = [square(47, 50, 2), square(53, 50, 2), square(20, 20)]
    case = made(drawn, [10 * RHO] * 3, Errors(noise=0.02), sheet_resistance=100, outlines=drawn)
    result = ccbm.resistivity(case, resolution=12)
    assert [contact.status for contact in result.contacts] == ["good"] * 3
    assert any("Contacts 1 and 2 cannot be told apart" in warning for warning in result.warnings)


def test_the_slopes_of_the_drains_match_differences():
    case = made(DRAWN[:2], [RHO] * 2, needles=False, outlines=DRAWN[:2], **STATED)
    scaled = Scaling.of(case).apply(case)
    problem = InverseProblem.of(observe(scaled), 1 / 6, MPI.COMM_SELF)
    blocks = {
        terms.SCATTER: gaussian([0.0, 1.0], 1.0),
        terms.SHEET_RESISTANCE: gaussian([0.2], 1.0),
    }
    at = replace(unknowns.stated(scaled), drawn=scaled.outlines).with_blocks(blocks)
    fit, step = linearised(problem, at, problem.plan(at)), np.array([1e-5, -2e-5, 1e-5])
    ahead, behind = (_drains(fit, at.moved_to(at.vector + s)) for s in (step, -step))
    assert _slopes(fit, _drains(fit, at)) @ step == pytest.approx((ahead - behind) / 2, rel=1e-3)


def test_a_mild_slope_is_not_taken_for_an_uneven_sheet():
    case = made([ONE], [RHO], Errors(rise=(0.02, -0.01)), **STATED)
    result = ccbm.reconstruct(replace(case, tolerances={"offset": 0}), count=1, model="disc")
    assert result.fit.consistent
    rise = result.systematic_errors["rise_of_sheet_resistance_along_x"]
    assert holds(rise, 2)
