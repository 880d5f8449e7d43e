"""Every reader leaves out the same markers of an overflow, and says so."""

import pytest

import ccbm_fd as ccbm

MARKERS = ["9.9e37", "-9.9E+37", "+9.910000E+37", "199.999E+99", "1e22", "7.0E+22", "OVERFLOW"]
STRUCTURE = '[structure]\nkind = "tlm"\nunit = "um"\nwidth = 100\ncontact_length = 50\n'
WIRED = """[domain]
unit = "um"
rectangle = [0, 0, 10, 10]
[terminals]
A = {tap = [0, 0]}
B = {tap = [10, 0]}
C = {tap = [10, 10]}
D = {tap = [0, 10]}
[[readings]]
file = "table.csv"
"""


@pytest.fixture
def load(tmp_path):
    def written(case, table=""):
        (tmp_path / "table.csv").write_text(table)
        (tmp_path / "case.toml").write_text(case)
        return ccbm.load_case(tmp_path / "case.toml")

    return written


@pytest.mark.parametrize("marker", MARKERS)
def test_a_marker_in_a_sweep(load, marker):
    table = f"V (V),I (nA)\n0,0\n1,2\n2,{marker}\n3,6\n"
    case = load(STRUCTURE + '[[sweep]]\ngap = 4\nfile = "table.csv"', table)
    assert case.structure.sweeps[0].resistance == pytest.approx(5e8)
    assert "line 4: a row with" in case.warnings[0]


@pytest.mark.parametrize("marker", MARKERS)
@pytest.mark.parametrize("row", ["1,{}", "{},7"])
def test_a_marker_among_readings(load, marker, row):
    table = f"from,to,plus,minus,I [mA],V [mV]\nA,B,D,C,1,5\nB,C,A,D,{row.format(marker)}\n"
    case = load(WIRED, table)
    assert case.readings[0].voltages.tolist() == [5]
    assert "line 3" in case.warnings[0]


@pytest.mark.parametrize("marker", MARKERS)
@pytest.mark.parametrize("row", ["1,{}", "{},1.375"])
def test_a_marker_among_probes(cases, marker, row):
    case = cases.load(cases.table.replace("1,1.375", row.format(marker)))
    assert case.measurements[0].lines.tolist() == [2, 3, 4, 6, 7, 8, 9]
    assert "line 5" in case.warnings[0]
    assert "overflow" in case.warnings[0]


@pytest.mark.parametrize("value", ["9.91e37", '"199.999E+99 ohm"', '"1e22 kohm"', '"overflow"'])
def test_a_marker_as_a_stated_resistance(load, value):
    lost = f"[[sweep]]\ngap = 2\nresistance = {value}\n"
    case = load(STRUCTURE + lost + "[[sweep]]\ngap = 4\nresistance = 8")
    assert [sweep.resistance for sweep in case.structure.sweeps] == [8]
    assert "line 8: this resistance is an overflow" in case.warnings[0]
    with pytest.raises(ccbm.InputError, match="every resistance is an overflow"):
        load(STRUCTURE + lost)


def test_a_table_of_nothing_but_markers_is_not_taken_for_a_design(load, cases):
    with pytest.raises(ccbm.InputError, match="every voltage is zero, or an overload"):
        load(WIRED, "from,to,plus,minus,I [mA],V [mV]\nA,B,D,C,1,9.9e37\n")
    assert "or an overflow" in cases.mistakes("x,y,g,f\n0,0,1,1e22\n1,1,1,1e22\n")
