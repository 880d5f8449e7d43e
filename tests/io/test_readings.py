"""[terminals] and [[readings]]: what is read, what is refused, and what is written back."""

import itertools
from dataclasses import replace

import numpy as np
import openpyxl
import pytest

import ccbm_fd as ccbm
from ccbm_fd.data.terminals import METAL

TERMINALS = """P1 = {pad = [[2, 0], [4, 0]]}
P2 = {pad = [[10, 1], [9, 0]]}
T1 = {tap = [10, 5]}
T2 = {tap = [5, 10]}
3 = {tap = [0, 5]}"""
HEADER = "from,to,plus,minus,I [mA],V [mV]\n"
TABLE = HEADER + "P1,P2,T1,T2,2,-10.5\nP1,P2,T2,3,2,-4.25\nP2,P1,P2,3,1.5,80\n"
FOLDERS = itertools.count()


@pytest.fixture
def write(tmp_path):
    def write(table=TABLE, terminals=TERMINALS, contact="", readings="", reference=None):
        folder = tmp_path / str(next(FOLDERS))
        folder.mkdir()
        (folder / "one.csv").write_bytes(table if isinstance(table, bytes) else table.encode())
        if reference is not None:
            (folder / "empty.csv").write_text(reference)
            readings += '\nreference = "empty.csv"'
        (folder / "case.toml").write_text(
            f'[domain]\nunit = "um"\nrectangle = [0, 0, 10, 10]\n[terminals]\n{terminals}\n'
            f'[contact]\n{contact}\n[[readings]]\nfile = "one.csv"\n{readings}\n'
        )
        return folder / "case.toml"

    return write


def check(case):
    (table,) = case.readings
    assert table.connections.tolist() == [[0, 1, 2, 3], [0, 1, 3, 4], [1, 0, 1, 4]]
    assert table.currents == pytest.approx([2e-3, 2e-3, 1.5e-3])
    assert table.voltages * case.units.volts == pytest.approx([-10.5e-3, -4.25e-3, 80e-3])


def test_terminals_lie_where_they_are_drawn(write):
    case = ccbm.load_case(write(contact='metal = "floating"\ntransfer_length = 0'))
    check(case)
    assert [terminal.arc.tolist() for terminal in case.terminals] == [
        [2, 4],
        [9, 11],
        [15],
        [25],
        [35],
    ]
    assert (case.floating, case.mu0, case.sheet_resistance, case.warnings) == (
        True,
        np.inf,
        None,
        (),
    )


@pytest.mark.parametrize(
    "table",
    [
        TABLE.replace(",", ";").replace(".", ","),
        TABLE.replace(",", "\t").lower().encode("utf-16"),
        "A title, from the bench\n\n" + TABLE.replace(",", "  ").replace("\n", "\r\n"),
        "V,Minus,Plus,note,Current,To,From\nV,,,,A,,\n-0.0105,T2,T1,a,2e-3,P2,P1\n"
        "-0.00425,3,T2,,2e-3,P2,P1\n0.08,3,P2,,0.0015,P1,P2\n",
        TABLE + "P1,P2,T1,3,2,\nP1,P2,T1,3,2,9.91e37\n",
    ],
)
def test_tables_are_read_as_people_save_them(write, table):
    check(ccbm.load_case(write(table)))


def test_a_workbook_may_hold_a_name_as_a_number(write, tmp_path):
    book = openpyxl.Workbook()
    for line in TABLE.splitlines():
        book.active.append([float(c) if c[0] in "-0123456789" else c for c in line.split(",")])
    book.save(tmp_path / "book.xlsx")
    check(ccbm.load_case(write((tmp_path / "book.xlsx").read_bytes())))


def test_a_reference_in_another_order_and_at_another_current_is_matched(write):
    rows = "P2,P1,P2,3,3,0.17\nP1,P2,T2,3,1,-0.002\nP1,P2,T1,T2,2,-0.012\nP1,P2,T1,T2,2,-0.010\n"
    (table,) = ccbm.load_case(write(reference=HEADER.replace("mV", "V") + rows)).readings
    assert table.reference == pytest.approx([-11, -4, 85])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"table": TABLE.replace("T2,3", "T22,3")},
            r"one.csv, line 3: unknown terminal 'T22'; did you mean 'T2'",
        ),
        (
            {"table": TABLE.replace("P2,P1", "P2,P2")},
            r"line 4: the current goes from a terminal to itself",
        ),
        ({"table": TABLE.replace("T1,T2", "T1,T1")}, r"line 2: plus and minus are the same"),
        ({"table": TABLE.replace("1.5,", "0,")}, r"line 4: the current is zero"),
        ({"table": TABLE.replace("P1,P2,T1", "T1,P2,T1")}, r"line 2: a tap is a point"),
        ({"table": TABLE.replace("I [mA]", "I")}, r"line 1, column 'I': it needs a unit"),
        (
            {"table": TABLE.replace("minus", "other")},
            r"no header names the columns from, to, plus, minus and i",
        ),
        (
            {"table": TABLE.replace("T1", "metal"), "contact": 'metal = "floating"'},
            r"line 2: the contacts float",
        ),
        (
            {"terminals": TERMINALS + "\nP3 = {pad = [[3, 0], [6, 0]]}"},
            r"toml, line 10: the pad 'P3' overlaps or touches the pad 'P1'",
        ),
        (
            {"terminals": TERMINALS + "\nP3 = {pad = [[1, 0], [2, 0]]}"},
            r"line 10: the pad 'P3' overlaps or touches",
        ),
        (
            {"terminals": TERMINALS + '\n"a b" = {tap = [10, 0]}'},
            r"line 10: the tap 'a b' overlaps or touches the pad 'P2'",
        ),
        (
            {"terminals": TERMINALS + "\nT9 = {tap = [5, 5]}"},
            r"line 10: T9: the point \(5, 5\) is 5 off the edge",
        ),
        (
            {"terminals": TERMINALS + "\nmetal = {tap = [0, 1]}"},
            r"line 10: metal: this name stands for",
        ),
        ({"contact": 'metal = "flaoting"'}, r"line 11: metal: .*did you mean 'floating'"),
        (
            {"reference": TABLE.replace("T2,3", "T1,3")},
            r"one.csv, line 3: the reference .*empty.csv has no row P1,P2,T2,3",
        ),
        (
            {"reference": TABLE.replace("mV", "V")},
            r"empty.csv, line 2: the reference does not match",
        ),
        (
            {"table": TABLE.replace("T1", "metal"), "reference": TABLE},
            r"line 2: a reference is taken without",
        ),
        ({"readings": "[[measurement]]\ng = 1"}, r"either \[\[measurement\]\], or"),
    ],
)
def test_a_mistake_names_its_line(write, change, message):
    with pytest.raises(ccbm.InputError, match=message):
        ccbm.load_case(write(**change))


def test_repeats_and_reciprocal_rows_do_not_make_up_for_too_few_readings(write):
    table = TABLE + 5 * TABLE.removeprefix(HEADER) + "T1,T2,P1,P2,2,-10.5\n"
    with pytest.raises(ccbm.InputError, match=r"too few readings.*: 3 differ.*line 20"):
        ccbm.reconstruct(ccbm.load_case(write(table, contact="mu0 = 1")))


def test_a_saved_case_loads_back_and_its_names_stay_text(write, tmp_path):
    contact = 'contact_resistivity = "2e-6 ohm*cm^2"'
    case = ccbm.load_case(write(contact=contact, readings="noise = 0.01", reference=TABLE))
    names = ["=1+1", "a, b", 'x"y', "µ", "-3"]
    terminals = tuple(replace(t, name=name) for t, name in zip(case.terminals, names, strict=True))
    again = ccbm.load_case(ccbm.save_case(replace(case, terminals=terminals), tmp_path / "copy"))
    check(again)
    assert [terminal.name for terminal in again.terminals] == names
    assert again.terminal_places == pytest.approx(case.terminal_places)
    assert (again.mu0, again.contact_resistivity) == (None, pytest.approx(200))
    assert again.readings[0].reference == pytest.approx(case.readings[0].reference)
    assert again.readings[0].noise == 0.01
    assert "\n=" not in (tmp_path / "copy" / "one.csv").read_text()


ARRAYS = {
    "domain": {"rectangle": np.array([0, 0, 10, 10])},
    "terminals": {"A": {"pad": np.array([[2, 0], [4, 0]])}, "B": {"tap": (10, 5)}},
    "connections": [["A", "metal", "B", "metal"], ["A", "metal", "A", "B"]],
    "currents": 1e-3,
    "voltages": np.array([0.5, 0.25]),
}


def test_a_case_can_be_built_from_arrays():
    (table,) = ccbm.case_from_arrays(**ARRAYS).readings
    assert table.connections.tolist() == [[0, METAL, 1, METAL], [0, METAL, 0, 1]]
    assert (table.currents.tolist(), table.voltages.tolist()) == ([1e-3] * 2, [0.5, 0.25])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"voltages": [1.0]}, "voltages has the shape"),
        ({"voltages": [1j, 2j]}, "must be real numbers"),
        ({"voltages": [1.0, np.inf]}, "line 2.*not a finite number"),
        ({"connections": [["A", "B"]]}, "rows of four names"),
        ({"connections": [["A", "metal", "B", "b2"]] * 2}, "line 1: unknown terminal 'b2'"),
    ],
)
def test_arrays_are_checked_as_files_are(change, message):
    with pytest.raises(ccbm.InputError, match=message):
        ccbm.case_from_arrays(**ARRAYS | change)


@pytest.mark.parametrize(
    "table",
    [
        TABLE.replace("from,to,plus,minus", "A,B,M,N"),
        TABLE.replace("[mV]", "[mV],N,R [ohm]").replace("5\n", "5,7,1\n").replace("80", "80,7,1"),
        "a,b,m,n,I [mA],R [kohm]\nP1,P2,T1,T2,2,-5.25e-3\nP1,P2,T2,3,2,-2.125e-3\n"
        "P2,P1,P2,3,1.5,0.05333333333\n",
    ],
)
def test_letters_and_resistances_stand_in_only_for_what_is_missing(write, table):
    case = ccbm.load_case(write(table))
    check(case)
    assert not case.warnings


@pytest.mark.parametrize(
    ("heading", "ohms"),
    [("R [mΩ]", 1e-3), ("resistance_ohm", 1), ("R\n,,,,kohm", 1e3), ("R (MOhm)", 1e6), ("r", 1)],
)
def test_resistances_alone_are_readings_at_one_ampere(write, heading, ohms):
    table = f"a,b,m,n,{heading}\nP1,P2,T1,T2,-5.25\nP1,P2,T2,3,\nP2,P1,P2,3,9.9e37\nP2,P1,T1,3,4\n"
    case = ccbm.load_case(write(table, reference=table))
    (found,) = case.readings
    assert found.currents.tolist() == [1, 1]
    assert found.voltages * case.units.volts == pytest.approx([-5.25 * ohms, 4 * ohms])
    assert found.reference == pytest.approx(found.voltages)
    assert any("taken to be in ohms" in text for text in case.warnings) == (heading == "r")
    with pytest.raises(ccbm.InputError, match="'mV' is not a unit of resistance"):
        ccbm.load_case(write(table.replace(heading, "R [mV]")))
