"""[structure]: the fit against closed forms and another code, its intervals, and its report."""

import numpy as np
import pytest
from numpy.random import default_rng
from paths import EXAMPLES
from structures import MARGIN_TLM, SQUARE_CENTIMETRE, circular, end, loaded, tlm

import ccbm_fd as ccbm
from ccbm_fd.inference.structure.standard import Design
from ccbm_fd.inference.structure.study import CHANCE, quantities
from ccbm_fd.inference.structure.suspects import likeliest

GAPS = [2, 4, 8, 16, 32]
SIZE = {"width": 100, "contact_length": 50}
EXACT = tlm(GAPS, **SIZE, length=2.0, sheet=400.0)
NOISE = [1.004, 0.995, 1.0, 1.006, 0.997]
TRUE = 400.0 * 2.0**2 / SQUARE_CENTIMETRE


@pytest.fixture
def fitted(tmp_path):
    return lambda *given, **keys: ccbm.resistivity(loaded(tmp_path, *given, **keys))


def of_tlm(fitted, resistances, **keys):
    return fitted("tlm", zip(GAPS, resistances, strict=True), **SIZE, **keys)


def assert_material(result, sheet, length, under=None):
    true = (under or sheet) * length**2 / SQUARE_CENTIMETRE
    assert result.contact_resistivity.value == pytest.approx(true, rel=0.005)
    assert result.sheet_resistance.value == pytest.approx(sheet, rel=0.001)
    assert result.transfer_length.value == pytest.approx(length, rel=0.0025)
    low, high = result.contact_resistivity.interval
    assert low < true < high
    assert result.fit.consistent


@pytest.mark.parametrize("length", [0.05, 2.0, 40.0, 300.0])
def test_a_tlm_gives_back_its_closed_form(fitted, length):
    assert_material(of_tlm(fitted, tlm(GAPS, **SIZE, length=length, sheet=75.0)), 75.0, length)


@pytest.mark.parametrize("length", [0.1, 3.0, 90.0])
def test_a_circular_tlm_gives_back_its_closed_form(fitted, length):
    sweeps = zip(GAPS, circular(GAPS, 40, length, 210.0), strict=True)
    assert_material(fitted("circular-tlm", sweeps, radius=40), 210.0, length)


def test_a_margin_misleads_the_textbook_but_not_the_model(fitted):
    sweeps = [(gap, 100 * squares) for gap, squares in MARGIN_TLM.items()]
    result = fitted("tlm", sweeps, width=20, contact_length=10, margin=5)
    assert_material(result, 100.0, 1.5)
    textbook = result.structure.textbook
    assert textbook.sheet_resistance.value == pytest.approx(67, abs=0.5)
    assert textbook.contact_resistivity.value == pytest.approx(1.47 * 225e-8, rel=0.005)


def test_a_kelvin_resistor_is_corrected_for_its_overlap(tmp_path):
    path = tmp_path / "case.toml"
    path.write_text(
        '[structure]\nkind = "kelvin"\nunit = "um"\ncontact = 10\noverlap = 1\n'
        '[contact]\nsheet_resistance = 100\n[[sweep]]\nresistance = "12.165 ohm"\n'
    )
    result = ccbm.resistivity(ccbm.load_case(path))
    assert_material(result, 100.0, 3.0)
    assert result.structure.textbook.contact_resistivity.value == pytest.approx(12.165e-6)
    assert "assume 5%" in result.warnings[0]
    path.write_text(path.read_text() + '[tolerance]\nsheet_resistance = "50 %"\n')
    doubtful = ccbm.resistivity(ccbm.load_case(path)).contact_resistivity
    assert np.ptp(doubtful.interval) > 1.2 * np.ptp(result.contact_resistivity.interval)


@pytest.mark.parametrize(("length", "under"), [(2.0, 180.0), (9.0, 40.0)])
def test_an_end_resistance_gives_the_sheet_resistance_under_the_contact(fitted, length, under):
    sweeps = [*zip(GAPS, tlm(GAPS, 50, 10, length, 100.0, under), strict=True)]
    sweeps.append({"gap": 4, "end": True, "resistance": end(50, 10, length, under)})
    result = fitted("tlm", sweeps, width=50, contact_length=10)
    assert_material(result, 100.0, length, under)
    assert result.structure.sheet_resistance_under_contact.value == pytest.approx(under, rel=0.005)


def test_a_structure_is_simulated_with_its_leads_and_its_scatter(tmp_path):
    material = {"sheet_resistance": 400, "transfer_length": 2}
    design = loaded(
        tmp_path, "tlm", [{"gap": g} for g in GAPS], material, **SIZE, lead_resistance=3
    )

    def resistances(**options):
        saved = ccbm.save_case(ccbm.simulate(design, **options), tmp_path / "out")
        return np.array([sweep.resistance for sweep in ccbm.load_case(saved).structure.sweeps])

    assert resistances() == pytest.approx(EXACT + 3, rel=1e-4)
    shares = (resistances(noise=0.02, repeats=40) - 3) / np.repeat(EXACT, 40)
    assert shares.std() == pytest.approx(0.02, rel=0.15)


def test_the_leads_are_taken_off(fitted):
    assert_material(of_tlm(fitted, EXACT + 3.5, lead_resistance="3500 mohm"), 400.0, 2.0)


def of_ladder(draw):
    contacts = 0.4 * draw(len(GAPS) + 1)
    return contacts[:, 1:] + contacts[:, :-1]


@pytest.mark.parametrize(
    ("scatter", "ladder", "most"),
    [
        (lambda draw: 0.02 * EXACT * draw(len(GAPS)), None, 0.999),
        (lambda draw: 0.02 * EXACT * draw(len(GAPS)), False, 0.99),
        (lambda draw: 0.5 * draw(len(GAPS)), False, 0.99),
        (of_ladder, None, 0.99),
    ],
    ids=["of all, layout unsaid", "of all", "of separate contacts", "of a ladder"],
)
def test_the_intervals_cover_the_scatter_between_devices(tmp_path, scatter, ladder, most):
    keys = SIZE if ladder is None else SIZE | {"ladder": ladder}
    case, random = loaded(tmp_path, "tlm", [{"gap": g} for g in GAPS], **keys), default_rng(0)
    design = Design(case, case.structure.sweeps, 48)
    dies = EXACT + scatter(lambda count: random.standard_normal((2000, count)))
    intervals = design.intervals(design.scatter(dies, 0 * dies))
    for name, true in {"contact_resistivity": TRUE, "sheet_resistance": 400.0}.items():
        _, low, high = quantities(case)[name].of(intervals)
        assert 0.92 <= np.mean((low < true) & (true < high)) <= most
        assert np.median(high) < 1.5 * true
    suspects, _ = likeliest(intervals.scatter, design.suspects() + design.curves(), CHANCE)
    assert np.mean(suspects >= 0) < 0.02


def test_repeats_are_one_device_unless_they_are_labelled(fitted):
    once = [{"gap": g, "resistance": r} for g, r in zip(GAPS, EXACT * NOISE, strict=True)]
    labelled = [sweep | {"device": k} for k in range(5) for sweep in once]
    single, repeated, apart = (fitted("tlm", s, **SIZE) for s in (once, 5 * once, labelled))
    widths = [np.ptp(each.contact_resistivity.interval) for each in (single, repeated, apart)]
    assert widths[1] == pytest.approx(widths[0])
    assert widths[2] < widths[0] / 2
    assert len(repeated.structure.devices) == 25


def test_a_bad_contact_of_a_ladder_is_named(fitted):
    gaps = [2, 4, 8, 14, 22, 32, 44]
    ohms = tlm(gaps, **SIZE, length=2.0, sheet=400.0) + default_rng(0).normal(0, 0.05, 7)
    result = fitted("tlm", zip(gaps, ohms + 6 * np.isin(gaps, [8, 14]), strict=True), **SIZE)
    assert result.warnings[0].startswith("The contact between sweep 3 and sweep 4 differs")
    assert result.fit.grade == "unexplained"


def test_a_fixed_outer_radius_is_given_for_each_device_or_shows_as_a_curve(fitted, tmp_path):
    sweeps = [
        {"gap": gap, "resistance": circular([gap], 100 - gap, 1.0, 400.0)[0]}
        for gap in range(4, 25, 4)
    ]
    wrong = fitted("circular-tlm", sweeps, radius=100)
    assert (wrong.fit.grade, wrong.fit.consistent) == ("unexplained", False)
    assert "bend away from the model" in wrong.warnings[0]
    case = loaded(tmp_path, "circular-tlm", [s | {"radius": 100 - s["gap"]} for s in sweeps])
    right = ccbm.resistivity(ccbm.load_case(ccbm.save_case(case, tmp_path / "copy")))
    assert_material(right, 400.0, 1.0)
    assert right.fit.grade == "explained"


def test_devices_may_differ_in_width_and_length(fitted):
    sizes = [{"width": w, "contact_length": c} for w, c in [(100, 50), (20, 3)] * 2]
    sweeps = [
        {"gap": gap, **size, "resistance": tlm([gap], **size, length=2.0, sheet=400.0)[0]}
        for gap, size in zip(GAPS, sizes, strict=False)
    ]
    assert_material(fitted("tlm", sweeps, tolerance=0.01), 400.0, 2.0)


@pytest.mark.parametrize(("ohms", "scatter", "word"), [(0.05, 0.02, "shorted"), (2e9, 0.3, "open")])
def test_a_dead_structure_gives_no_resistivity(fitted, ohms, scatter, word):
    for seed in range(5):
        result = of_tlm(fitted, ohms * np.exp(default_rng(seed).normal(0, scatter, len(GAPS))))
        assert (result.contact_resistivity, result.fit.grade) == (None, "unexplained")
        assert f"seems {word}" in result.warnings[0]
        assert result.summary().startswith("No estimate")


def test_poor_contacts_that_hide_most_of_the_slope_are_not_taken_for_dead(fitted):
    result = of_tlm(fitted, tlm(GAPS, **SIZE, length=80.0, sheet=400.0) * NOISE)
    low, high = result.contact_resistivity.interval
    assert low < 400 * 80.0**2 / SQUARE_CENTIMETRE < high


@pytest.mark.parametrize(("ohms", "word"), [(0.05, "shorted"), (2e9, "open")])
def test_a_dead_device_is_left_out(fitted, ohms, word):
    result = of_tlm(fitted, np.where(np.equal(GAPS, 8), ohms, EXACT))
    assert_material(result, 400.0, 2.0)
    assert result.warnings[0].startswith(f"sweep 3 seems {word}")


def test_a_fit_with_nothing_to_spare_is_not_called_explained(fitted):
    result = fitted("tlm", zip(GAPS[::4], EXACT[::4], strict=True), **SIZE)
    assert result.fit.grade == "untested"
    assert "could not be tested" in result.summary()


def test_a_design_promises_the_interval_that_the_bench_gives(tmp_path, fitted):
    material = {"sheet_resistance": 400, "transfer_length": 2}
    design = loaded(tmp_path, "tlm", [{"gap": g} for g in GAPS], material, **SIZE, scatter=0.02)
    promised = ccbm.resistivity(ccbm.simulate(design, noise=0, resolution=48))
    measured = of_tlm(fitted, EXACT, scatter=0.02)
    assert promised.as_stated == ()
    assert promised.contact_resistivity.interval == pytest.approx(
        measured.contact_resistivity.interval, rel=0.01
    )


def test_the_budget_says_what_its_other_values_would_do(fitted):
    """Data are made with each other value, and fitted as if the assumption held."""
    under, metal, layer, gaps, leads = of_tlm(fitted, EXACT).budget
    assert (under.value, under.factors["contact_resistivity"]) == pytest.approx((200, 2), rel=0.01)
    lower = {"length": 2.0 * 0.9**0.5, "sheet": 400.0, **SIZE}
    for ohms in (
        tlm(GAPS, **SIZE, length=4.0, sheet=400.0, under=under.value),
        tlm(GAPS, **lower) + 2 * metal.value * 50 / 100,
        tlm(GAPS, **SIZE, length=(0.9 * 2.0**2 + 0.2 * layer.value**2) ** 0.5, sheet=400.0),
        tlm(np.add(GAPS, gaps.value), **lower),
        tlm(GAPS, **lower) + leads.value,
    ):
        assert ohms == pytest.approx(EXACT, rel=1e-3)


def test_a_tolerance_widens_the_interval_by_what_the_dimensions_do(fitted):
    """A gap that is off by δ moves l by δ / 2, and a width that is moves R_s by δ / W."""
    result = of_tlm(fitted, EXACT, tolerance="400 nm")
    assert result.transfer_length.interval == pytest.approx((1.8, 2.2), abs=0.005)
    assert np.ptp(result.sheet_resistance.interval) / 2 == pytest.approx(400 * 0.004, rel=0.05)


def test_data_that_cannot_resolve_the_contact_give_only_a_bound(fitted):
    noisy = tlm(GAPS, **SIZE, length=0.01, sheet=400.0) * [1.02, 0.98, 1.01, 0.99, 1.01]
    result = of_tlm(fitted, noisy)
    low, high = result.contact_resistivity.interval
    assert (result.structure.bound, low) == ("upper", 0)
    assert 400 * 0.01**2 < high * SQUARE_CENTIMETRE < 400 * 0.5**2
    assert "resistivity: below " in result.summary()
    assert any("only an upper limit" in warning for warning in result.warnings)


def test_a_negative_intercept_is_not_passed_off_as_a_good_contact(fitted):
    result = of_tlm(fitted, 4.0 * np.array(GAPS) - 3)
    assert not result.fit.consistent
    assert result.structure.textbook.contact_resistivity is None
    assert "lower than even ideal contacts" in result.warnings[0]


def test_an_outlier_is_named(fitted):
    result = of_tlm(fitted, EXACT * [1.001, 0.999, 1.25, 1.001, 1.0])
    assert [device.outlier for device in result.structure.devices] == [0, 0, 1, 0, 0]
    assert result.warnings[0].startswith("sweep 3 is an outlier")
    assert not result.fit.consistent


def test_the_crowding_is_that_of_the_transmission_line(fitted):
    crowding = of_tlm(fitted, tlm(GAPS, **SIZE, length=20.0, sheet=400.0)).structure.crowding
    expected = 2.5 * np.cosh((50 - crowding.depth) / 20) / np.sinh(2.5)
    assert crowding.profile == pytest.approx(expected, rel=0.002)


def test_the_example_is_fitted_drawn_saved_and_loaded(tmp_path):
    case = ccbm.load_case(EXAMPLES / "tlm/case.toml")
    result = ccbm.resistivity(case)
    low, high = result.contact_resistivity.interval
    assert low < 2e-6 < high < result.structure.textbook.contact_resistivity.value
    result.save(tmp_path, paraview=True)
    assert ccbm.load_result(tmp_path).summary() == result.summary()
    assert (tmp_path / "resistivity.png").is_file()
    again = ccbm.load_case(ccbm.save_case(case, tmp_path / "copy"))
    assert ccbm.resistivity(again).summary() == result.summary()


@pytest.mark.parametrize(
    ("kind", "sweeps", "keys", "message"),
    [
        ("tml", [(2, 9)], SIZE, "line 2: kind cannot be 'tml'; did you mean 'tlm'"),
        ("tlm", [(2, 9)], {"width": 5}, "line 1: a tlm needs its contact_length"),
        ("tlm", [(-2, 9)], SIZE, "line 8: gap: it must be positive"),
        ("tlm", [(2, "9 mV")], SIZE, "line 9: resistance: 'mV' is not a unit of resistance"),
        ("tlm", [(2, 9)], SIZE | {"radius": 3}, "line 6: unknown key 'radius'"),
        ("tlm", [(2, 9)], SIZE | {"lead_resistance": 10}, "line 8: .* above the lead_resistance"),
        ("tlm", [], SIZE, r"line 1: \[structure\] needs from 1"),
        ("tlm", [{"gap": 2, "file": "none.csv"}], SIZE, "line 9: file: .*no such file"),
        ("tlm", [(2, 9), (2, 9.1)], SIZE, "one gap cannot give both"),
        ("tlm", [(2, 9), (4, 7)], SIZE, "does not rise with the gap"),
        ("tlm", [(2, 9), {"gap": 4}], SIZE, "line 11: .* needs a file or a resistance"),
        ("kelvin", [(2, 9)], {"overlap": 1}, "(?s)has no gap.*needs .contact. sheet_resistance"),
    ],
)
def test_a_mistake_is_refused_with_its_place(fitted, kind, sweeps, keys, message):
    with pytest.raises(ccbm.InputError, match=message):
        fitted(kind, sweeps, **keys)


@pytest.mark.parametrize("job", ["reconstruct", "statistical_map"])
def test_the_jobs_that_search_send_a_structure_on(tmp_path, job):
    with pytest.raises(ccbm.InputError, match="`ccbm resistivity` takes it"):
        getattr(ccbm, job)(loaded(tmp_path, "tlm", [(2, 9)], **SIZE))
