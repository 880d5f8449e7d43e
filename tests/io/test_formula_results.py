"""A workbook's formula counts only if it has been calculated."""

import io
import zipfile

import pytest
import xlsxwriter

UNCALCULATED = "is not a number but a formula that was never calculated"


def workbook(cases, change, mode="auto"):
    """The usual table, with columns x, y, g and f, after `change` has written over some of it."""
    header, *lines = cases.table.splitlines()
    with xlsxwriter.Workbook(file := io.BytesIO(), {"in_memory": True}) as book:
        book.set_calc_mode(mode)
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, header.split(","))
        for row, line in enumerate(lines, start=1):
            sheet.write_row(row, 0, list(map(float, line.split(","))))
        change(sheet)
    return file.getvalue()


def recalculated(content):
    """As a spreadsheet saves it: with no request to calculate on loading."""
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b' fullCalcOnLoad="1"', b""))
        file = new.fp
    return file.getvalue()


@pytest.mark.parametrize("mode", ["auto", "manual"])
@pytest.mark.parametrize(("cell", "column"), [("A3", "x"), ("C3", "g"), ("D3", "f")])
@pytest.mark.parametrize("result", [0, ""])
def test_a_placeholder_is_not_a_result(cases, cell, column, result, mode):
    book = workbook(cases, lambda sheet: sheet.write_formula(cell, "=1/2", None, result), mode)
    assert f"line 3, column '{column}': '=1/2' {UNCALCULATED}" in cases.mistakes(book)


def test_every_cell_of_an_array_formula_needs_a_result(cases):
    book = workbook(cases, lambda sheet: sheet.write_array_formula("C2:C4", "{=D2:D4}", None, 1.5))
    mistakes = cases.mistakes(book)
    assert mistakes.count(UNCALCULATED) == 2
    assert "line 4, column 'g': '=D2:D4'" in mistakes


def test_a_column_of_formulas_is_refused_as_such(cases):
    book = workbook(cases, lambda sheet: sheet.write_column("D2", ["=C2*2"] * 8))
    assert UNCALCULATED in cases.mistakes(book)


def test_results_that_are_there_are_read_and_unused_formulas_are_no_mistake(cases):
    def given(sheet):
        sheet.write_formula("D3", "=2+3", None, 5)
        sheet.write_column("E1", ["note", "=C2*2"])

    assert cases.load(workbook(cases, given)).measurements[0].mean[1] == 5
    zero = recalculated(workbook(cases, lambda sheet: sheet.write_formula("B3", "=1-1")))
    assert cases.load(zero).measurements[0].arc[1] == 0.5
