"""[wafer]: a prober's table, its bins, its pooled intervals, its groups and its files."""

import csv
import json
import re

import numpy as np
import openpyxl
import pytest
from structures import SQUARE_CENTIMETRE, circular, tlm

import ccbm_fd as ccbm
from ccbm_fd.cli import main

GAPS = [2, 4, 8, 16, 32, 64]
SIZE = {"width": 100, "contact_length": 50}
TLM = {"kind": "tlm", "unit": "um", **SIZE}
KEYS = {"die": ["X", "Y"], "group": "W", "gap": "GAP", "resistance": "R"}
CASE = (
    '[structure]\nkind = "tlm"\nunit = "um"\nwidth = 100\ncontact_length = 50\n'
    '[wafer]\nfile = "table"\ndie = ["X", "Y"]\ngap = "GAP"\n'
)


def dies(lengths, noise=0.005, seed=0):
    exact = np.array([tlm(GAPS, **SIZE, length=length, sheet=120.0) for length in lengths])
    return exact * np.random.default_rng(seed).normal(1, noise, exact.shape)


def columns(*wafers, names=(1, 2)):
    rows = [
        (name, k % 5 - 2, k // 5, gap, ohms)
        for name, wafer in zip(names, wafers, strict=False)
        for k, die in enumerate(wafer)
        for gap, ohms in zip(GAPS, die, strict=True)
    ]
    return dict(zip(("W", "X", "Y", "GAP", "R"), zip(*rows, strict=True), strict=True))


def fitted(*wafers, **options):
    return ccbm.resistivity(
        ccbm.case_from_table(columns(*wafers), structure=TLM, wafer=KEYS, **options)
    )


def resistivity(length):
    return 120.0 * np.square(length) / SQUARE_CENTIMETRE


def held(table, name, true):
    return (np.array(table[f"{name}_low"]) < true) & (true < np.array(table[f"{name}_high"]))


def loaded(folder, table, keys='resistance = "R"\n'):
    (folder / "table").write_text(table, encoding="utf-8")
    (folder / "case.toml").write_text(CASE + keys, encoding="utf-8")
    return ccbm.load_case(folder / "case.toml")


def test_each_die_gets_its_bin_and_the_dead_stay_out_of_the_statistics():
    ohms = dies([2.0] * 24 + [6.0])
    ohms[0], ohms[1], ohms[2] = 9.91e37, [3e9, -1e9, 2e9, 4e9, 5e9, 6e9], np.nan
    ohms[3], ohms[4] = 0.05, [3.0, 3.1, 2.9, 3.0, 3.1, 3.05]
    ohms[5, 2], ohms[6, 5], ohms[7, 0], ohms[8, 3] = 9.91e37, np.nan, 0.01, 5e8
    ohms[9, 1] *= 1.3
    ohms[10, 0] *= 20
    ohms[11, 2:4] += 4
    ohms[12] *= [1.2, 0.8, 1.1, 0.85, 1.2, 0.9]
    result = fitted(ohms)
    table, (group,) = result.table(), result.groups
    assert table["bin"] == [
        *["open"] * 3, *["short"] * 2, *["good"] * 7, "outlier", *["good"] * 11, "outlier"
    ]  # fmt: skip
    assert [message.removeprefix("left out: ") for message in table["messages"][5:12]] == [
        "gap 8 (open)",
        "gap 64 (not read)",
        "gap 2 (short)",
        "gap 16 (open)",
        "gap 4 (wild)",
        "gap 2 (wild)",
        "gap 8 (wild), gap 16 (wild)",
    ]
    assert re.match(r"its ρ_c is (8\.[6-9]|9)", table["messages"][24])
    assert np.isnan(table["contact_resistivity"][:5]).all()
    assert table["contact_resistivity"][5:12] == pytest.approx([resistivity(2)] * 7, rel=0.08)
    assert group.yield_ == 18 / 25
    assert group.contact_resistivity.value == pytest.approx(resistivity(2), rel=0.015)
    assert group.scatter == pytest.approx(0.005, rel=0.2)


@pytest.mark.parametrize("ladder", [False, True])
def test_pooled_intervals_are_alike_and_hold_and_beat_the_line(ladder):
    ohms = dies([2.0] * 1000, noise=0.001 if ladder else 0.005)
    contacts = np.random.default_rng(1).normal(0, 0.07 * ladder, (1000, 7))
    table = fitted(ohms + contacts[:, 1:] + contacts[:, :-1]).table()
    assert table["bin"].count("good") > 990
    assert 0.92 < held(table, "contact_resistivity", resistivity(2)).mean() < 0.99
    assert 0.92 < held(table, "sheet_resistance", 120).mean() < 0.99
    widths = np.subtract(table["contact_resistivity_high"], table["contact_resistivity_low"])
    assert np.percentile(widths, 95) < 1.2 * np.percentile(widths, 5)
    errors = [np.std(table[name]) for name in ("contact_resistivity", "textbook_resistivity")]
    assert errors[0] < (1.02 if ladder else 0.5) * errors[1]


def test_a_ratio_is_freed_of_the_pattern_that_both_wafers_have():
    lengths = np.linspace(1.5, 2.5, 20)
    second = dies(lengths * 0.7**0.5, seed=1)
    second[-3:] = np.inf
    first, other = fitted(dies(lengths), second).groups
    low, high = other.ratios["contact_resistivity"].interval
    assert 0.68 < low < 0.7 < high < 0.72
    assert (first.ratios, other.key) == ({}, {"W": "2"})
    assert first.contact_resistance.value == pytest.approx(120 * 2e-3, rel=0.01)


def test_dies_that_give_only_limits_together_give_a_value():
    result = fitted(dies([0.1] * 400, noise=0.05))
    assert result.table()["bound"].count("upper") > len(result.dies.bins) / 2
    low, high = result.contact_resistivity.interval
    assert 0 < low < resistivity(0.1) < high


def test_a_misfit_of_all_dies_is_named_and_does_not_average_out():
    result = fitted(dies([2.0] * 100) + 0.3 * np.equal(GAPS, 4))
    assert result.fit.grade == "unexplained"
    assert re.match("The dies of W 1 all miss the model alike, by .* at gap 4", result.warnings[0])
    low, high = result.contact_resistivity.interval
    assert low < resistivity(2) < high


def test_a_wafer_without_a_live_die_is_a_result(tmp_path):
    noise = np.random.default_rng(0).lognormal(0, 0.3, (30, 6))
    result = fitted(2e9 * noise, 0.05 * noise**0.1)
    assert result.table()["bin"] == ["open"] * 30 + ["short"] * 30
    result.save(tmp_path)
    assert ccbm.load_result(tmp_path).summary().startswith("0 of 60 dies good")


def test_a_dimension_may_be_a_column_and_the_case_is_saved_whole(tmp_path):
    gaps = np.array([4, 8, 16, 24])
    ohms = [circular([gap], 100 - gap, 3.0, 200.0)[0] for gap in gaps]
    table = {
        "die": ["a"] * 4,
        "d (nm)": 1000 * gaps,
        "r": 100 - gaps,
        "R_kOhm": np.divide(ohms, 1e3),
    }
    keys = {"die": "die", "gap": "d", "radius": "r", "resistance": "R_kOhm"}
    case = ccbm.case_from_table(table, structure={"kind": "circular-tlm", "unit": "um"}, wafer=keys)
    result = ccbm.resistivity(ccbm.load_case(ccbm.save_case(case, tmp_path)))
    assert result.table()["transfer_length"] == pytest.approx([3.0], rel=0.003)
    assert result.sheet_resistance.value == pytest.approx(200, rel=0.001)


def test_the_command_writes_a_summary_and_an_overview_in_which_text_stays_text(tmp_path):
    ohms, names = dies([2.0] * 2), ["=1+1<b>/../x", "007"]
    table = columns(ohms, [ohms[0], [9.91e37] * 6], names=names)
    rows = (",".join(map(str, row)) for row in (table, *zip(*table.values(), strict=True)))
    loaded(tmp_path, "\n".join(rows), 'resistance = "R"\ngroup = "W"\n')
    command = ["resistivity", str(tmp_path / "case.toml"), "--out", str(out := tmp_path / "out")]
    assert main([*command, "--no-figures"]) == 0
    assert not any(path.is_dir() for path in out.iterdir())
    with (out / "summary.csv").open(encoding="utf-8") as file:
        summary = [(row["W"], row["X"], row["bin"]) for row in csv.DictReader(file)]
    assert summary[1::2] == [(f"'{names[0]}", "-1", "good"), ("007", "-1", "open")]
    groups = json.loads((out / "result.json").read_text())["groups"]
    assert [(g["key"]["W"], g["yield"]) for g in groups] == [(names[0], 1), ("007", 0.5)]
    page = (out / "overview.html").read_text(encoding="utf-8")
    assert "=1+1&lt;b&gt;" in page
    assert "1<b>" not in page
    assert re.findall(r'href="#(die-\d)"', page) == 2 * re.findall(r'id="(die-\d)"', page) != []

    assert main([*command, "--figures"]) == 0
    folders = sorted(path.name for path in (out / "dies").iterdir())
    assert folders == ["007_-2_0", "1+1-b-..-x_-1_0", "1+1-b-..-x_-2_0"]
    die, wafer = ccbm.load_result(out / "dies" / folders[0]), ccbm.load_result(out)
    assert die.contact_resistivity.value == wafer.table()["contact_resistivity"][2]


@pytest.mark.parametrize(
    "table",
    [
        "X,Y,GAP_UM,R_OHM\n1,2,4,1500\n1,2,8,OVERFLOW\n1,2,16,",
        "Lot report\nX,1\n\nx;y;Gap [nm];R (kΩ)\n1;2;4000;1,5\n1,0;2;8000;9,91E+37\n1;2;16000;n/a",
        "X\tY\tGAP\tR\n\t\tmm\tmOhm\n1\t2\t0.004\t1.5e6\n1\t2\t0.008\topen\n1\t2\t0.016\t-\nEnd",
        "X Y GAP R\n1 2 4um 1.5kohm\nX Y GAP R\n1 2 8um inf\n+1 2.000E+00 16um",
        "X,Y,GapNm,R_kohm (mean),R\n1,2,4000,0,1500\n1,2,8000,0,1e22\n1,2,16000,0,NaN",
    ],
)
def test_a_table_is_read_in_any_form(tmp_path, table):
    case = loaded(tmp_path, table)
    assert case.wafer.dies == (((), ("1", "2")),)
    assert [sweep.device.gap for sweep in case.structure.sweeps] == [4, 8, 16]
    assert case.wafer.resistances == pytest.approx([1500, np.inf, np.nan], nan_ok=True)


def test_a_workbook_is_read_and_rows_are_chosen(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["X", "Y", "T", "GAP", "R"],
        [1, 2, 25, 4, 9.5],
        [1, 2, 85, 4, 7],
        [1, 2, 25, 4, 9],
    ):
        book.active.append(row)
    book.save(tmp_path / "table")
    (tmp_path / "case.toml").write_text(CASE + 'resistance = "R"\nwhere = {T = 25}')
    case = ccbm.load_case(tmp_path / "case.toml")
    assert case.wafer.resistances.tolist() == [9.5, 9]
    assert "line 4: from here on, 1 of the rows repeat a device" in case.warnings[0]


def test_a_column_may_name_sweeps_and_a_dead_sweep_is_a_result(tmp_path):
    volts, noise = np.linspace(-1, 1, 21), np.random.default_rng(0).normal(0, 1e-12, 21)
    for name, amperes in {"a": volts / 8, "b": noise, "c": 0.1 * np.sign(volts + 0.01)}.items():
        rows = np.column_stack([volts, amperes])
        np.savetxt(tmp_path / f"{name}.csv", rows, delimiter=",", header="V (V),I (A)", comments="")
    table = "X,Y,GAP,FILE\n0,0,2,a.csv\n0,0,4,b.csv\n0,0,8,c.csv\n0,0,16,"
    ohms = loaded(tmp_path, table, 'sweep = "FILE"').wafer.resistances
    assert ohms == pytest.approx([8, np.inf, 0, np.nan], nan_ok=True)
    with pytest.raises(ccbm.InputError, match=r"line 3, column 'FILE': .*no such file"):
        loaded(tmp_path, table.replace("b.csv", "d.csv"), 'sweep = "FILE"')


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        ("X,Y,GAP,RES\n1,1,2,5", "", "line 1: there is no column 'R'"),
        ("X,Y,GAP,R\n1,1,2,5\n1,1,4,7x.1", "", "line 3, column 'R': '7x.1' is not a number"),
        ("X,Y,GAP,R\n1,1,-2,5", "", "line 2, column 'GAP': the gap must be positive"),
        ("X,Y,GAP,R\n1,,2,5", "", "line 2, column 'Y': the cell is empty"),
        ("X,Y,GAP,R\n1,1,2,5\n1,1,4,7,5", "", "line 3: 5 cells under 4 headings"),
        ("X,Y,GAP,R (mV)\n1,1,2,5", "", r"column 'R \(mV\)': 'mV' is not a unit of resistance"),
        ("X,Y,GAP,R_MOHM\n1,1,2,5", "", "'MOHM' is not a unit of resistance"),
        ("X,Y,GAP,R_OHM,R_KOHM\n1,1,2,5,5", "", "'R' may be any of"),
        ("X,Y,GAP,R\n1,1,2,a.csv", "", "seems a file; name its column as sweep"),
        ("X,Y,GAP,R,S\n1,1,2,5,N", 'where = {S = "P"}', r"no row has 'P' .* holds \['N'\]"),
        ("X,Y,GAP,R\n1,1,2,5", 'group = "X"', "the column 'X' is named twice"),
        ("X,Y,GAP,R,bin\n1,1,2,5,1", 'group = "bin"', "a column 'bin' of its own"),
        ("X,Y,GAP,R\n" + "".join(f"1,1,{k + 1},5\n" for k in range(65)), "", "limit of 64"),
        ("X,Y,GAP,R", "", "no rows below the header"),
    ],
    ids=lambda value: value[:24],
)
def test_a_mistake_is_refused_with_its_place(tmp_path, table, keys, message):
    with pytest.raises(ccbm.InputError, match=message):
        loaded(tmp_path, table, 'resistance = "R"\n' + keys)
