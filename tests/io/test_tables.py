"""Every way of saving a table gives the numbers of the clean file, or a message with the cause."""

import contextlib
import io
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ccbm_fd import InputError
from ccbm_fd.common import limits

MICRONS = 'unit = "um"\nrectangle = [0, 0, 1, 1]'
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp1251"]


def same(first, second):
    a, b = first.measurements[0], second.measurements[0]
    np.testing.assert_allclose(a.arc, b.arc, rtol=1e-14)
    np.testing.assert_allclose(a.potentials, b.potentials, rtol=1e-14)
    np.testing.assert_allclose(a.current(a.arc), b.current(a.arc), rtol=1e-14)


def workbook(*sheets):
    book = openpyxl.Workbook()
    book.active.append(["Notes on x and y"])
    for name, rows in sheets:
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def cells(table):
    header, *rows = (line.split(",") for line in table.splitlines())
    return [header, *([float(cell) for cell in row] for row in rows)]


@settings(max_examples=80)
@given(
    separator=st.sampled_from([",", ", ", ";", "\t", "  ", "|"]),
    comma=st.booleans(),
    encoding=st.sampled_from(ENCODINGS),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(["", "Wafer 7, die 3 (25 °C)", "# scan of x y and V", 'sep=;\n"Run"']),
    columns=st.permutations(range(5)),
    rows=st.permutations(range(1, 9)),
    heading=st.sampled_from(["{} [{}]", "{}({})", "{}_{}", "{} / {}", "{} {}"]),
    spell=st.sampled_from([str.lower, str.upper, str]),
    style=st.sampled_from(["{!r}", "{:.6E}", "{:+.4f}"]),
)
def test_any_dialect_reads_as_the_clean_table(
    cases, separator, comma, encoding, newline, title, columns, rows, heading, spell, style
):
    names = [heading.format(*pair) for pair in [("x", "µm"), ("y", "um"), ("V", "mV")]]
    header = [spell(name).replace("Μ", "U") for name in (*names[:2], "g", names[2], "tap")]
    mark = "," if comma and "," not in separator else "."
    body = [
        [*(style.format(value).replace(".", mark) for value in cells(cases.table)[row]), f"T{row}"]
        for row in rows
    ]
    lines = [separator.join(row[column] for column in columns) for row in (header, *body)]
    text = "\n".join([title, "# " * (separator == "  ") + lines[0], *lines[1:], ""])
    case = cases.load(text.replace("\n", newline).encode(encoding), domain=MICRONS)
    same(case, cases.load())
    assert case.units.potential == "mV"


@settings(max_examples=150)
@given(st.data())
def test_damage_gives_an_input_error_or_a_sound_case(cases, data):
    content = bytearray(cases.table.encode())
    junk = st.sampled_from([b",", b'"', b"\n", b"#", b"-", b"e99", b";", b" ", b"\0", b"\xff", b""])
    for _ in range(data.draw(st.integers(1, 4))):
        start = data.draw(st.integers(0, len(content)))
        content[start : start + data.draw(st.integers(0, 6))] = data.draw(junk)
    with contextlib.suppress(InputError):
        measurement = cases.load(bytes(content)).measurements[0]
        assert (np.diff(measurement.arc) > 0).all()
        assert not np.isinf(measurement.potentials).any()
        assert np.isfinite(measurement.current.integral)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1.25", "nan", "line 3, column 'f': 'nan' is not a finite number"),
        ("1.25", "-Inf", "line 3, column 'f': '-Inf' is not a finite number"),
        ("1.25", "1e999", "line 3, column 'f': '1e999' is not a finite number"),
        ("1.25", "1_25", "line 3, column 'f': '1_25' is not a number"),
        ("1.25", "1,25", "line 3: 5 cells under 4 headings; decimal commas"),
        ("1.25", '"1,25"', "line 3: '1,25' has a comma, but '1.5' on line 2 a point"),
        ("1.25", '"1.25', "line 3: a quote is misplaced or left open"),
        ("0,1,1.25", "0,1.25", "line 3: 3 cells under 4 headings"),
        ("0,1,1.25", "0,,1.25", "line 3, column 'g': the cell is empty"),
        ("0.5,0,", "#N/A,0,", "line 3, column 'x': '#N/A' is not a number"),
        ("x,y,g,f\n", "", "line 1: no header names the columns x and y"),
        ("x,y,g,f", "x,y,f,F", "line 1: the columns 'f' and 'F' have the same name"),
        ("x,y,g,f", "x,y,f,f1", "line 1: it is unclear which of"),
        ("x,y,g,f", "x,y,h,f", "line 1: there is no column g"),
        ("x,y,g,f", "x,y,g,f [mA]", "column 'f [mA]': 'mA' is not a unit of potential"),
    ],
)
def test_mistake_names_file_line_and_cause(cases, old, new, message):
    found = cases.mistakes(cases.table.replace(old, new, 1))
    assert "one.csv" in found
    assert message in found


def test_comma_that_may_mark_thousands_is_refused_unless_another_cell_decides(cases):
    table = "x\ty\tg\tf\n0\t0\t1\t1,500\n1\t1\t1\t{}\n"
    assert "may mark decimals or thousands" in cases.mistakes(table.format("1,250"))
    for other, expected in [("1,25", 1.5), ("1,250.5", 1500), ("1.250,5", 1.5)]:
        assert cases.load(table.format(other)).measurements[0].potentials[0, 0] == expected


def test_remark_in_a_code_page_does_not_spoil_a_utf8_header(cases):
    table = b"25 \xb0C\n" + cases.table.replace("x,y", "x [µm],y [µm]").encode()
    same(cases.load(table, domain=MICRONS), cases.load())


def test_units_may_stand_in_a_row_of_their_own(cases):
    table = cases.table.replace("f\n", "f\nmm,mm,V/mm,V\n")
    domain = 'unit = "um"\nrectangle = [0, 0, 1000, 1000]'
    measurement = cases.load(table, domain=domain, contact="").measurements[0]
    assert measurement.arc[1] == pytest.approx(500)
    assert measurement.current.integral == pytest.approx(4)


def test_blank_separated_row_may_lack_only_its_potentials(cases):
    table = "# " + cases.table.replace(",", " ")
    assert len(cases.load(table.replace(" 1.25", "")).measurements[0].arc) == 7
    wider = table.replace("\n", " 300\n").replace("f 300", "f kelvin")
    assert "line 3: 4 cells under 5" in cases.mistakes(wider.replace(" 1.25", ""))


def test_other_voltage_beside_f_is_ignored_aloud(cases):
    case = cases.load(cases.table.replace("\n", ",5\n").replace("f,5", "f,V"))
    same(case, cases.load())
    assert "'V' is ignored" in case.warnings[0]


def test_workbook_reads_as_the_clean_table(cases):
    rows = [["Wafer 7"], [], *([None, *row] for row in cells(cases.table))]
    same(cases.load(workbook(("data", rows))), cases.load())


def test_workbook_with_two_tables_needs_a_choice(cases):
    rows = cells(cases.table)
    book = workbook(("first", rows[:3]), ("second", rows))
    assert "choose one with worksheet" in cases.mistakes(book)
    assert "did you mean 'second'" in cases.mistakes(book, measurement='worksheet = "secnd"')
    same(cases.load(book, measurement='worksheet = "second"'), cases.load())


def test_formula_without_a_value_is_no_gap(cases):
    rows = cells(cases.table)
    rows[2][3] = "=D2*2"
    assert "line 3, column 'f': '=D2*2' is not" in cases.mistakes(workbook(("data", rows)))


def test_damaged_and_oversized_files_are_refused(cases):
    assert "not a readable xlsx" in cases.mistakes(workbook()[:300])
    assert "not a text file" in cases.mistakes(bytes(range(256)))
    assert "100,000 rows" in cases.mistakes("x,y,g,f\n" + "0,0,1,1\n" * (limits.MOST_ROWS + 1))
    bomb = io.BytesIO()
    with zipfile.ZipFile(bomb, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("sheet.xml", bytes(limits.MOST_TABLE_BYTES + 1))
    assert "unpacked" in cases.mistakes(bomb.getvalue())
