"""The case file: its keys, its units and its mistakes."""

import contextlib
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ccbm_fd import InputError, load_case
from ccbm_fd.common import limits
from ccbm_fd.data.options import case_mistakes, choice_mistakes, range_mistakes
from ccbm_fd.data.scaling import Scaling
from ccbm_fd.geometry import polygons

MICRONS = 'unit = "um"\nrectangle = [0, 0, 1, 1]'
TRIANGLE = "[[0.1, 0.1], [0.4, 0.1], [0.1, 0.4]]"


@pytest.mark.parametrize(
    "contact",
    [
        "mu0 = 4",
        'mu0 = "4e12 /m^2"',
        'mu0 = "4 µm⁻²"',
        "transfer_length = 0.5",
        'transfer_length = "500 nm"',
        'sheet_resistance = 40\ncontact_resistivity = "1e-7 ohm*cm^2"',
        'sheet_resistance = "0.04 kΩ/□"\ncontact_resistivity = "10 Ω·µm²"',
        'sheet_resistance = "40 Ohms per square"\ncontact_resistivity = "1e-4 mOhm-cm2"',
        "sheet_resistance = 40\nsheet_resistance_under_contact = 160\ntransfer_length = 0.25",
    ],
)
def test_every_way_to_state_mu0(cases, contact):
    assert cases.load(domain=MICRONS, contact=contact).mu0 == pytest.approx(4, rel=1e-12)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"contact": "mu0 = 0"}, "line 5: mu0: it must be positive"),
        ({"contact": "mu0 = nan"}, "line 5: mu0: nan is not a finite number"),
        ({"contact": "mu0 = true"}, "expected a number, not True"),
        ({"contact": "mu0 = 1e30"}, "check the units"),
        ({"contact": "mu_0 = 1"}, "line 5: unknown key 'mu_0'; did you mean 'mu0'?"),
        ({"contact": "noise = 0.1"}, "it belongs in [[measurement]]"),
        ({"contact": "mu0 = 1\ntransfer_length = 1"}, "line 6: mu0 and transfer_length each"),
        ({"contact": "contact_resistivity = 1"}, "needs sheet_resistance"),
        ({"contact": 'transfer_length = "1 um"'}, "needs the unit of the sheet"),
        ({"domain": MICRONS, "contact": 'transfer_length = "1,5 um"'}, "is not a number"),
        ({"domain": MICRONS, "contact": 'transfer_length = "1 mV"'}, "not a unit of length"),
        ({"domain": MICRONS, "contact": 'transfer_length = "1 m**9**9**9"'}, "not a unit of"),
        ({"domain": MICRONS, "contact": "contact_resistivity = 1e-7"}, "a plain number could"),
        ({"domain": 'unit = "furlong"\ndisk = [0, 0, 1]'}, "line 3: unit: 'furlong' is not"),
        ({"domain": ""}, "line 2: [domain] needs exactly one of"),
        ({"domain": MICRONS + "\ndisk = [0, 0, 1]"}, "but has rectangle and disk"),
        ({"domain": "rectangle = [1, 0, 0, 1]"}, "xmin < xmax"),
        ({"domain": "rectangle = [0, 0, 1]"}, "expected [xmin, ymin, xmax, ymax]"),
        ({"domain": "disk = [0, 0, -1]"}, "radius must be positive"),
        ({"domain": "polygon = [[0, 0], [1, 1], [1, 0], [0, 1]]"}, "itself at (0.5, 0.5)"),
        ({"domain": "polygon = [[0, 0], [1, 1], [0, 0]]"}, "three different points"),
        ({"contact": f"outlines = {TRIANGLE}"}, "expected a list of outlines"),
        ({"contact": "initial = [{disk = [2, 2, 0.1]}]"}, "(2, 2), lies outside the sheet"),
        ({"contact": "outlines = [{disk = [1, 0.5, 0.1]}]"}, "partly outside"),
        ({"contact": "outlines = [{rectangle = [0, 0.2, 0.5, 0.6]}]"}, "touches the edge"),
        ({"contact": f"outlines = [{TRIANGLE}, {TRIANGLE}]"}, "outlines 1 and 2 overlap"),
        ({"contact": "outlines = [{disc = [0.5, 0.5, 0.1]}]"}, "did you mean 'disk'?"),
        ({"measurement": "noise = 5"}, "line 8: noise: it is relative"),
        ({"measurement": "g = 1"}, "the current is given twice"),
        ({"table": None, "measurement": 'file = "lost.csv"'}, "lost.csv: there is no such file"),
        ({"table": None, "measurement": 'file = "."'}, "not a regular file"),
        ({"table": None}, "line 6: [[measurement]] needs a file"),
        ({"top": "format = 2"}, "line 1: the file has format 2"),
        ({"top": "format = "}, "not valid TOML: Invalid value (at line 1"),
        ({"top": "#" * limits.MOST_CASE_BYTES}, "beyond the limit of 4 MiB"),
    ],
)
def test_mistake_names_file_line_and_cause(cases, parts, message):
    found = cases.mistakes(**parts)
    assert "case.toml" in found
    assert message in found


def test_all_mistakes_come_together(cases):
    table = cases.table.replace("1.25", "oops").replace("1,1,1,", "3,3,1,")
    found = cases.mistakes(table, contact="mu0 = -1", measurement="nois = 0.1").splitlines()
    causes = [
        "did you mean 'noise'",
        "'oops' is not",
        "must be positive",
        "line 6: the point (3, 3)",
    ]
    assert len(found) == len(causes)
    assert all(cause in line for cause, line in zip(causes, found, strict=True))


def test_case_file_may_have_a_bom_and_crlf(cases):
    path = cases.write(top="format = 1", measurement='noise = "2 %"')
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode("utf-8-sig"))
    assert load_case(path).measurements[0].noise == 0.02


def test_outlines_come_anticlockwise_and_open(cases):
    clockwise = "[[0.1, 0.1], [0.1, 0.4], [0.4, 0.1], [0.1, 0.1]]"
    triangle, disc = cases.load(
        contact=f"outlines = [{clockwise}, {{disk = [0.7, 0.7, 0.1]}}]"
    ).outlines
    assert len(triangle) == 3
    assert polygons.signed_area(triangle) == pytest.approx(0.045)
    assert polygons.signed_area(disc) == pytest.approx(np.pi * 0.01)


@settings(max_examples=40)
@given(st.integers(-9, 9), st.integers(-9, 9), st.floats(-1e4, 1e4, allow_subnormal=False))
def test_plain_numbers_mean_the_same_at_any_scale_and_offset(cases, lengths, volts, offset):
    size, potential = 10.0**lengths, 10.0**volts
    rows = np.loadtxt(cases.table.splitlines()[1:], delimiter=",") + np.array([offset, 0, 0, 0])
    rows *= [size, size, potential / size, potential]
    case = cases.load(
        "x,y,g,f\n" + "\n".join(",".join(map(repr, row)) for row in rows.tolist()),
        domain=f"rectangle = [{offset * size}, 0, {(offset + 1) * size}, {size}]",
        contact=f"mu0 = {100 / size**2}",
    )
    found, expected = (Scaling.of(each).apply(each) for each in (case, cases.load()))
    assert not case.warnings
    assert found.mu0 == pytest.approx(expected.mu0)
    (a,), (b,) = found.measurements, expected.measurements
    np.testing.assert_allclose(a.arc, b.arc, atol=1e-9)
    np.testing.assert_allclose(a.potentials, b.potentials)
    assert a.current.integral == pytest.approx(b.current.integral)


_SCALARS = [
    "0",
    "1",
    "-1",
    "0.5",
    "1e300",
    "1e-300",
    "inf",
    "true",
    '""',
    '"x"',
    '"1 um"',
    "1" * 400,
]
_VALUES = st.recursive(
    st.sampled_from(_SCALARS),
    lambda inner: (
        st.lists(inner, max_size=4).map(lambda entries: f"[{', '.join(entries)}]")
        | st.dictionaries(
            st.sampled_from(["disk", "rectangle", "file", "layer", "from", "to", "current"]), inner
        ).map(lambda pairs: "{" + ", ".join(f"{k} = {v}" for k, v in pairs.items()) + "}")
    ),
    max_leaves=8,
)
_KEYS = {
    "top": "format",
    "domain": "rectangle disk polygon mesh unit holes",
    "contact": "mu0 transfer_length sheet_resistance contact_resistivity outlines initial",
    "measurement": "file worksheet name noise g pads",
}


@settings(max_examples=200)
@given(st.sampled_from([(part, key) for part in _KEYS for key in _KEYS[part].split()]), _VALUES)
def test_any_value_gives_an_input_error_or_a_sound_case(cases, place, value):
    part, key = place
    parts = {"domain": "rectangle = [0, 0, 1, 1]\n", "measurement": "g = 1\n"}
    replaces = key in ("rectangle", "disk", "polygon", "mesh", "g", "pads")
    parts[part] = ("" if replaces else parts.get(part, "")) + f"{key} = {value}"
    with contextlib.suppress(InputError):
        case = cases.load(None, **parts)
        assert case.sheet.polygon.is_valid
        assert 0 < abs(case.measurements[0].current.integral) < np.inf


def test_plain_case_loads_none_of_the_slow_libraries(cases):
    script = (
        "import sys, ccbm_fd; ccbm_fd.load_case(sys.argv[1]);"
        "print(*{'firedrake', 'gmsh', 'mpi4py', 'openpyxl', 'pint', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, cases.write()]).strip() == b""


def test_each_job_names_what_the_case_lacks(cases):
    bare = cases.load(None, contact="", measurement="g = 1")
    assert case_mistakes(bare) == []
    lacks = case_mistakes(bare, mu0=True, potentials=True, outlines=True)
    assert all(w in m for w, m in zip(["mu0", "outlines", "no potentials"], lacks, strict=True))
    few = cases.load(cases.table.replace("1.25", ""))
    assert "only 7 probes" in case_mistakes(few, potentials=True)[0]


def test_options_are_held_to_their_limits():
    assert range_mistakes({"resolution": np.int64(50), "beta": None, "noise": 0}) == []
    wrong = {"resolution": 10**6, "scan": 2.5, "beta": float("nan"), "seed": True, "alpha": "x"}
    assert [mistake.split()[0] for mistake in range_mistakes(wrong)] == list(wrong)
    assert "did you mean 'classic'" in choice_mistakes("method", "clasic", ["auto", "classic"])[0]


def test_a_tolerance_that_may_be_meant_in_per_cent_is_warned_of(cases):
    (warning,) = cases.load(top="[tolerance]\nscatter = 30\nvariation = 0.3").warnings
    assert "line 2: the tolerance of scatter is relative, so 30 was taken to be 3000%" in warning


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("scatter =\xa00.3", "no-break"),
        ("scatter = \u201c30 %\u201d", "curly quotes"),
        ("scatter = 30 %", "a unit needs quotes"),
        ("offset = 2e-1mV", "a unit needs quotes"),
        ("alike = True", "in lower case"),
        ("scatter = 1e-3,  # \u201cx\u201d", "# \u201cx\u201d'$"),
    ],
)
def test_a_line_that_is_not_toml_is_shown_with_its_slip(cases, line, advice):
    with pytest.raises(InputError, match=f"at line 2.*{advice}"):
        cases.load(top=f"[tolerance]\n{line}")
