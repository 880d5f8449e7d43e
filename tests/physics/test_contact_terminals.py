"""Known contacts as terminals: driven, grounded or floating, typed or from a mask."""

from itertools import combinations

import gdstk
import numpy as np
import pytest
from devices import wired
from structures import MARGIN_TLM, SQUARE_CENTIMETRE, circular, end, tlm

import ccbm_fd as ccbm

STARTS = {"A": 0, "B": 14, "C": 32, "D": 58}
LADDER = {name: {"contact": [{"rectangle": [x, 0, x + 10, 20]}]} for name, x in STARTS.items()}
STRIP = {"unit": "um", "rectangle": [0, 0, 68, 20]}
ROWS = [list("ABAB"), list("BCBC"), list("CDCD"), list("ACAC"), list("ABCB")]


def ladder(length, sheet):
    """A floating contact shunts the sheet under it to 2 l tanh(L / 2l)."""
    passing = sheet * 2 * length * np.tanh(5 / length) / 20
    direct = tlm([4, 8, 16, 12], 20, 10, length, sheet) + np.array([0, 0, 0, passing])
    return np.append(direct, end(20, 10, length, sheet))


def assert_material(result, sheet, length):
    true = sheet * length**2 / SQUARE_CENTIMETRE
    assert result.contact_resistivity.value == pytest.approx(true, rel=0.005)
    assert result.sheet_resistance.value == pytest.approx(sheet, rel=0.002)
    low, high = result.contact_resistivity.interval
    assert low < true < high


def test_a_ladder_is_simulated_with_its_floating_contacts(tmp_path):
    case = wired(STRIP, {"sheet_resistance": 50, "transfer_length": 3}, LADDER, ROWS)
    simulated = ccbm.simulate(case, resolution=24)
    assert simulated.readings[0].voltages == pytest.approx(ladder(3, 50), rel=1e-3)
    again = ccbm.load_case(ccbm.save_case(simulated, tmp_path))
    for ours, theirs in zip(again.terminals, case.terminals, strict=True):
        assert np.allclose(ours.regions, theirs.regions)


def test_a_ladder_from_a_mask_gives_its_material(tmp_path):
    library = gdstk.Library()
    cell = library.new_cell("TLM").add(gdstk.rectangle((0, 0), (68, 20), layer=1))
    cell.add(*(gdstk.rectangle((x, -3), (x + 10, 23), layer=2) for x in STARTS.values()))
    library.write_gds(mask := tmp_path / "mask.gds")
    terminals = {
        name: {"contact": {"file": str(mask), "layer": 2, "at": [x + 5, 10]}}
        for name, x in STARTS.items()
    }
    domain = {"unit": "um", "polygon": {"file": str(mask), "layer": 1}}
    result = ccbm.resistivity(wired(domain, {}, terminals, ROWS, 1.0, ladder(3, 50)), resolution=24)
    assert_material(result, 50, 3)
    assert result.fit.consistent
    assert [contact.area for contact in result.contacts] == pytest.approx([200] * 4)
    result.save(tmp_path / "out")
    assert list(ccbm.load_result(tmp_path / "out").wired) == list(STARTS)


def test_a_bad_contact_of_a_drawn_ladder_is_named():
    """Every pair is read. The first contact is an end, so it adds the same to all its readings."""
    starts = dict(zip("ABCDEF", (0, 14, 32, 58, 88, 122), strict=True))
    terminals = {
        name: {"contact": [{"rectangle": [x, 0, x + 10, 20]}]} for name, x in starts.items()
    }
    pairs = list(combinations(starts, 2))
    passed = np.array([ord(b) - ord(a) - 1 for a, b in pairs])
    gaps = [starts[b] - starts[a] - 10 for a, b in pairs] - 10 * passed
    ohms = tlm(gaps, 20, 10, 3, 50) + passed * 50 * 2 * 3 * np.tanh(5 / 3) / 20
    ohms = (ohms + [5 * (a == "A") for a, _ in pairs]) * np.random.default_rng(0).normal(
        1, 1e-3, 15
    )
    domain, rows = {"unit": "um", "rectangle": [0, 0, 132, 20]}, [[*p, *p] for p in pairs]
    result = ccbm.resistivity(wired(domain, {}, terminals, rows, 1.0, ohms), resolution=12)
    assert result.warnings[0].startswith("The contact A differs")
    low, high = result.contact_resistivity.interval
    assert low < 50 * 3**2 / SQUARE_CENTIMETRE < high


def test_contacts_inside_the_sheet_agree_with_another_code():
    terminals = {name: LADDER[name] for name in "AB"}
    domain = {"unit": "um", "rectangle": [-5, -5, 29, 25]}
    case = wired(domain, {"sheet_resistance": 1}, terminals, ROWS[:1], 1.0, [MARGIN_TLM[4]])
    assert_material(ccbm.resistivity(case, resolution=24), 1, 1.5)


def test_a_slanted_contact_spans_the_sheet_whatever_the_rounding():
    def turned(left, right):
        corners = np.array([left, right, right + 20j, left + 20j]) * np.exp(0.5j)
        return np.column_stack([corners.real, corners.imag])

    terminals = {"A": {"contact": [turned(0, 10)]}, "B": {"contact": [turned(14, 24)]}}
    contact = {"sheet_resistance": 50, "transfer_length": 3}
    case = wired({"unit": "um", "polygon": turned(0, 24)}, contact, terminals, ROWS[:1])
    simulated = ccbm.simulate(case, resolution=12)
    assert simulated.readings[0].voltages == pytest.approx(ladder(3, 50)[:1], rel=1e-3)


def test_a_ring_with_a_hole_reaches_the_edge_of_a_disk(tmp_path):
    terminals = {
        "disc": {"contact": [{"disk": [0, 0, 10]}]},
        "ring": {"contact": [{"disk": [0, 0, 30], "holes": [{"disk": [0, 0, 15]}]}]},
    }
    contact = {"sheet_resistance": 80, "transfer_length": 2}
    case = wired({"unit": "um", "disk": [0, 0, 30]}, contact, terminals, [["disc", "ring"] * 2])
    simulated = ccbm.simulate(ccbm.load_case(ccbm.save_case(case, tmp_path)), resolution=16)
    assert simulated.readings[0].voltages == pytest.approx(circular([5], 10, 2, 80), rel=1e-3)


def test_a_greek_cross_gives_van_der_pauws_sheet_resistance_and_no_resistivity():
    arm = np.array([[3, -1], [7, -1], [7, 1], [3, 1], [1, 1]]) @ np.array([1, 1j])
    turned = [np.column_stack([(z := arm * 1j**k).real, z.imag]) for k in range(4)]
    pads = [np.column_stack([(z := (arm[:4] + 2) * 1j**k).real, z.imag]) for k in range(4)]
    terminals = {name: {"contact": [pad]} for name, pad in zip("ABCD", pads, strict=True)}
    domain = {"unit": "um", "polygon": np.vstack(turned)}
    case = wired(domain, {}, terminals, [list("ABDC")], 1e-3, [1e-3 * 300 * np.log(2) / np.pi])
    result = ccbm.resistivity(case, resolution=24)
    assert result.sheet_resistance.value == pytest.approx(300, rel=0.002)
    assert result.contact_resistivity is None
    assert result.summary().startswith("Estimated sheet resistance")


def test_a_ladder_is_not_simulated_without_its_resistivity():
    with pytest.raises(ccbm.InputError, match=r"\[contact\] needs mu0"):
        ccbm.simulate(wired(STRIP, {"sheet_resistance": 50}, LADDER, ROWS))


def test_reversed_and_reciprocal_readings_are_one_resistance():
    rows = [list("ABAB"), list("BAAB"), list("BABA")]
    with pytest.raises(ccbm.InputError, match="one resistance cannot give both"):
        ccbm.resistivity(wired(STRIP, {}, LADDER, rows, 1.0, [25, -25, 25]), resolution=24)


@pytest.mark.parametrize(
    ("terminal", "message"),
    [
        ({"contact": [{"rectangle": [5, 5, 12, 9]}]}, "'A' overlaps or touches the contact 'X'"),
        ({"pad": [[9, 0], [12, 0]]}, "'A' overlaps or touches the pad 'X'"),
        ({"contact": [{"disk": [0, 90, 1]}]}, "shape 1: it lies outside the sheet"),
        ({"contact": [{"disk": [50, 9, 2], "holes": [{"disk": [52, 9, 1]}]}]}, "holes must lie"),
        ({"contact": [[1, 2], [3, 4], [5, 1]]}, "expected shapes"),
    ],
)
def test_a_wrong_contact_is_refused(terminal, message):
    with pytest.raises(ccbm.InputError, match=message):
        wired(STRIP, {}, LADDER | {"X": terminal}, ROWS)


def test_a_floating_disc_is_found_between_contacts_that_are_terminals():
    ends = {"L": [0, 0, 8, 60], "R": [90, 20, 100, 40]}
    terminals = {name: {"contact": [{"rectangle": box}]} for name, box in ends.items()}
    taps = {f"{x}/{y}": {"tap": [x, y]} for y in (0, 60) for x in (20, 35, 50, 65, 80)}
    contact = {"sheet_resistance": 50, "transfer_length": 3, "metal": "floating"}
    contact |= {"outlines": [{"disk": [55, 35, 9]}], "initial": [{"disk": [50, 30, 7]}]}
    rows = [["L", "R", plus, "R"] for plus in ("L", *taps)]
    case = wired({"unit": "um", "rectangle": [0, 0, 100, 60]}, contact, terminals | taps, rows)
    measured = ccbm.simulate(case, noise=1e-4, resolution=24)
    (found,) = ccbm.reconstruct(measured, until="locate").contacts
    assert found.centroid == pytest.approx([55, 35], abs=0.3)
    assert found.area == pytest.approx(81 * np.pi, rel=0.03)
