"""A saved case loads back as it was."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ccbm_fd import InputError, load_case, save_case

LAB = {
    "table": "x [mm],y [mm],V1 (mV),V2 (mV)\n0,0,3.5,\n0.1,0.02,3.25,3.3\n",
    "domain": 'unit = "µm"\nrectangle = [0, 0, 100, 50]\nholes = [{disk = [20, 20, 5]}]',
    "contact": "sheet_resistance = 30\nsheet_resistance_under_contact = 70\n"
    'transfer_length = "3 um"\noutlines = [{disk = [60, 20, 5]}]\n'
    "initial = [{rectangle = [50, 10, 70, 30]}]",
    "measurement": 'noise = 0.01\npads = [{from = [0, 9], to = ["9 um", 0], current = "1 mA"}]',
}
PARTS = [
    {},
    LAB,
    {"table": "x,y,g,f\n1,0,0,1\n0,1,4,\n-1,0,1,1.1\n", "domain": "disk = [0, 0, 1]"},
    {"table": "x [um],y [um],g [V/mm],f [mV]\n0.5,0,1,1\n0,0.5,4,1.2\n"},
    {"table": "x,y,g\n0.5,0,1\n0,0.5,4\n", "domain": "polygon = [[0, 0], [0, 1], [1, 0]]"},
    {"table": None, "contact": "", "measurement": 'g = "1 + x^2"'},
]


@pytest.mark.parametrize("parts", PARTS)
def test_round_trip(cases, tmp_path, parts):
    case = cases.load(**parts)
    again = load_case(save_case(case, tmp_path))
    assert (again.mu0, again.sheet_resistance) == (case.mu0, case.sheet_resistance)
    assert again.units == case.units
    assert again.conductance_ratio == pytest.approx(case.conductance_ratio)
    assert type(again.sheet) is type(case.sheet)
    np.testing.assert_equal(
        (again.sheet.loops, again.outlines, again.initial),
        (case.sheet.loops, case.outlines, case.initial),
    )
    (a,), (b,) = again.measurements, case.measurements
    assert (a.name, a.noise) == (b.name, b.noise)
    np.testing.assert_array_equal(a.potentials, b.potentials)
    np.testing.assert_allclose(a.arc, b.arc, rtol=1e-14)
    along = np.linspace(0, case.sheet.perimeter, 101)[:-1] + 1e-3
    np.testing.assert_allclose(a.current(along), b.current(along), rtol=1e-12)


def test_tolerances_are_saved_beside_the_prior(cases, tmp_path):
    top = '[prior]\ncount = 2\n[tolerance]\ncontact_resistivity = "300 %"\nsheet_resistance = 0\n'
    case = cases.load(**LAB, top=top + 'scatter = 0.3\noffset = "200 uV"\ntaps = "500 nm"')
    again = load_case(save_case(case, tmp_path))
    assert (again.tolerances, again.prior) == (case.tolerances, case.prior)
    assert (again.tolerances["offset"], again.tolerances["taps"]) == pytest.approx((0.2, 0.5))
    assert not any("relative" in warning for warning in again.warnings)


@settings(max_examples=20)
@given(
    st.lists(st.text(" aA./\\\"'#=[µ日😀", min_size=1).filter(str.strip), min_size=1, max_size=3)
)
def test_any_names_stay_text_and_inside_the_folder(cases, tmp_path_factory, names):
    case, folder = cases.load(), tmp_path_factory.mktemp("saved")
    names = [*names, names[0], '../"up"']
    renamed = tuple(replace(case.measurements[0], name=name) for name in names)
    again = load_case(save_case(replace(case, measurements=renamed), folder))
    assert [measurement.name for measurement in again.measurements] == names
    assert len(list(folder.iterdir())) == len(names) + 1


def test_the_measured_files_are_never_overwritten(cases):
    path = cases.write()
    with pytest.raises(InputError, match=r"one\.csv: the case was read from this file"):
        save_case(load_case(path.rename(path.with_name("device.toml"))), path.parent)
    assert path.with_name("one.csv").read_text() == cases.table
    assert not path.exists()
