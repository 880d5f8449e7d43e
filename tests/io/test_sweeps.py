"""Sweeps in the layouts that instruments save. Every file here was written for these tests."""

import numpy as np
import openpyxl
import pytest
import xlwt

from ccbm_fd import InputError
from ccbm_fd.io.sweeps.choices import Choices
from ccbm_fd.io.sweeps.reader import read_sweep

OHMS = 47.0
VOLTS = np.linspace(-0.5, 0.5, 11).round(6)
PAIRS = list(zip(VOLTS.tolist(), (VOLTS / OHMS).tolist(), strict=True))


def rows(template, pairs=PAIRS):
    return "".join(
        template.format(n=n, v=v, i=i, ma=1e3 * i, leak=1e-12 * (n % 3)) + "\n"
        for n, (v, i) in enumerate(pairs, start=1)
    )


def mdm_block(pairs=PAIRS):
    names = "BEGIN_DB\n ICCAP_VAR V2   0\n\n #V1        I1        I2\n"
    return names + rows("  {v:<10g} {i:<14.7e} {leak:.3e}", pairs) + "END_DB\n\n"


LAYOUTS = {
    "keithley-2600.csv": "[ SWEEP SETTINGS ]\nNPLC,1\n\nInstrument Name,Gate,Drain\n"
    "Source Function,voltage,voltage\nSource Limit,1.0 mA,50.0 mA\n# of points,1,11\n\n[ DATA ]\n"
    "Name,Gate,,,Drain,,\nNumReadings,1,,,11,,\n,,,,,,\n"
    ",Timestamp,Source Value,Reading,Timestamp,Source Value,Reading\n"
    ",(seconds),(Volts),(Amps),(seconds),(Volts),(Amps)\n"
    + rows("{n},0.0,0.0,3.1E-9,0.0,{v},{i:.7E}", PAIRS[:1])
    + rows("{n},,,,0.{n},{v},{i:.7E}", PAIRS[1:]),
    "kickstart.csv": '"Name","SMU-1"\n"Model","2450"\n'
    + '"Start","-0.5"\n"Stop","0.5"\n"Limit","0.1"\n' * 10
    + '\n"Index","Time (s)","SMU-1 Voltage (V)","SMU-1 Current (A)"\n'
    + rows('"{n}","0.{n}","{v}","{i:.6E}"'),
    "keithley-2450.csv": "Style,Standard\nAppend Mode,1\nFill Mode,0\nCapacity,100000\nCount,12\n"
    "Base Time Seconds,1700000000\nBase Time Fractional,.25\n"
    "Reading,Unit,Range Digits,Math,Terminal,Origin,Value,Unit,Digits,Output,Sense,Source Limit,"
    "Overtemp,Date,Time\n"
    + rows("{i:.7e},Amp DC,.1,F,Front,Main,{v},Volt DC,2,T,2W,F,F,01/02/2024,10:00:{n:02}")
    + "0.001,Amp DC,.1,F,Front,Main,0.05001,Volt DC,2,T,2W,T,F,01/02/2024,10:00:12\n",
    "b1500.csv": "\ufeffSetupTitle, I/V Sweep\nPrimitiveTest, I/V Sweep\n"
    + "TestParameter, Channel.VName, DrainV, SourceV\nTestParameter, Output.Range, 0, 1\n" * 100
    + "Dimension1, 11, 11\nDimension2, 1, 1\nDataName, DrainV, DrainI\n"
    + rows("DataValue, {v}, {i:.6E}")
    + "DataValue, 0.6, 199.999E+99\n",
    "keithley-4200.txt": "DrainI(1)\tDrainV(1)\tGateI(1)\tGateV(1)\tRES(1)\n"
    + rows("{i:.6E}\t{v}\t{leak}\t0\t#REF"),
    "labview.lvm": "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\n"
    "Decimal_Separator\t,\nX_Columns\tNo\n***End_of_Header***\t\n\t\nChannels\t2\t\t\n"
    "Samples\t11\t11\t\nY_Unit_Label\tVolts\tmA\t\nX0\t0,0\t0,0\t\nDelta_X\t1,000\t1,000\t\n"
    "***End_of_Header***\t\t\t\nX_Value\tUntitled\tUntitled 1\tComment\n"
    + rows("\t{v:.3f}\t{ma:.6f}").replace(".", ","),
    "pymeasure.csv": "#Procedure: <__main__.IV>\n#Parameters:\n#\tMaximum Current: 10 mA\n"
    "#\tSteps: 11\n#Data:\nCurrent (A),Voltage (V),Resistance (ohm)\n" + rows("{i},{v},nan"),
    "iccap.mdm": "! VERSION = 6.00\nBEGIN_HEADER\n ICCAP_INPUTS\n"
    "  V1  V  C GROUND SMU1 0.1 LIN 1 -0.5 0.5 11 0.1\nEND_HEADER\n\n" + mdm_block(),
    "typed.txt": "my TLM, gap 4\n\nU in V;I in mA\n" + rows("{v};{ma}").replace(".", ","),
    "remarks.csv": "V,I\nV,mA\n" + rows("{v},{ma}", PAIRS[:1]) + "# go on\n" + rows("{v},{ma}"),
}
CHOICES = {"iccap.mdm": {"voltage": "V1", "current": "I1"}}


@pytest.fixture
def read(tmp_path):
    def written(text, name="sweep.csv", **choices):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return read_sweep(tmp_path / name, Choices(**choices))

    return written


def curve(volts, amperes):
    return "V (V),I (A)\n" + rows("{v},{i}", zip(volts.tolist(), amperes.tolist(), strict=True))


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_gives_the_resistance(read, name):
    found = read(LAYOUTS[name], name, **CHOICES.get(name, {}))
    assert found.resistance == pytest.approx(OHMS, rel=1e-5)
    expected = {"keithley-2450.csv": ["line 20: a row at compliance was left out"]}
    expected["b1500.csv"] = ["line 217: a row with an overflow was left out"]
    assert [text.partition(", ")[2] for text in found.warnings] == expected.get(name, [])


@pytest.mark.parametrize("suffix", ["xls", "xlsx"])
def test_a_workbook_of_a_4200_gives_the_resistance(tmp_path, suffix):
    data = [["DrainI(1)", "DrainV(1)", "RES(1)"], ["#REF", -0.6, "#REF"]]
    data += [[i, v, OHMS] for v, i in PAIRS]
    sheets = {"Data": data, "Calc": [], "Settings": [["Name", "DrainV"], ["Start", -0.5, 0.5]]}
    book = xlwt.Workbook() if suffix == "xls" else openpyxl.Workbook()
    for name, table in sheets.items():
        sheet = book.add_sheet(name) if suffix == "xls" else book.create_sheet(name)
        for j, k, cell in ((j, k, c) for j, row in enumerate(table) for k, c in enumerate(row)):
            if suffix == "xlsx":
                sheet.cell(j + 1, k + 1, cell)
            elif cell == "#REF":
                sheet.row(j).set_cell_error(k, "#REF!")
            else:
                sheet.write(j, k, cell)
    book.save(path := tmp_path / f"run.{suffix}")
    found = read_sweep(path, Choices())
    assert found.resistance == pytest.approx(OHMS)
    assert found.warnings == (f"{path}, line 2: a row without a reading was left out",)
    assert found.unitless


@pytest.mark.parametrize("marker", [9.91e37, 9.9e37, -9.9e37, 199.999e99])
def test_an_overflow_is_left_out(read, marker):
    found = read(curve(VOLTS, np.where(VOLTS == 0.1, marker, VOLTS / OHMS)))
    assert found.resistance == pytest.approx(OHMS)
    assert "line 8: a row with an overflow" in found.warnings[0]


@pytest.mark.parametrize("limited", ["current", "voltage"])
def test_rows_at_compliance_are_left_out_without_a_flag(read, limited):
    held = np.clip(VOLTS, -0.15, 0.15)
    found = read(curve(VOLTS, held / OHMS) if limited == "current" else curve(held, VOLTS / OHMS))
    assert found.resistance == pytest.approx(OHMS)
    (warning,) = found.warnings
    assert warning.endswith("at compliance was left out (and 7 more like it)")


def test_a_curve_that_is_not_ohmic_gives_its_slope_at_zero(read):
    volts = np.linspace(-1, 1, 201)
    noise = 1e-6 * np.random.default_rng(0).standard_normal(201)
    found = read(curve(volts, 0.3 * np.sinh(volts / 0.3) / OHMS + noise))
    assert found.resistance == pytest.approx(OHMS, rel=0.01)
    assert "not ohmic" in found.warnings[0]


def test_noise_and_an_offset_do_not_bias_the_slope_or_hide_from_its_error(read):
    amperes, random = np.linspace(-0.01, 0.01, 41), np.random.default_rng(0)
    sweeps = (OHMS * amperes + 0.02 + 0.01 * random.standard_normal(41) for _ in range(60))
    found = [read(curve(volts, amperes)) for volts in sweeps]
    scores = np.array([(each.resistance - OHMS) / each.error for each in found])
    assert abs(scores.mean()) < 0.4
    assert 0.7 < scores.std() < 1.4
    assert not any(each.warnings for each in found)


def test_no_row_is_lost_in_silence(read):
    timed = rows("2024-01-02 10:00:{n:02},{v},{i}").replace("-0.5,", "n/a,")
    assert "line 2: a row without a reading" in read("Time,V (V),I (A)\n" + timed).warnings[0]
    halves = [rows("{v},{i}", part) for part in (PAIRS[:7], PAIRS[7:])]
    (warning,) = read("V,I\n" + "paused,here\n".join(halves)).warnings
    assert "line 8: the sweep ends here" in warning


def test_the_table_and_the_columns_can_be_chosen(read):
    text = mdm_block() + mdm_block([(v, i / 2) for v, i in PAIRS])
    assert read(text, table=2, current=2).resistance == pytest.approx(2 * OHMS)


@pytest.mark.parametrize(
    ("text", "choices", "message"),
    [
        (mdm_block(), {}, "line 4: the current could be in column 2 'I1' or 3 'I2'; name it"),
        (mdm_block() * 2, {"current": "I1"}, "1 at line 4, 2 at line 21; choose one with table"),
        ("a,b\n" + rows("{v},{i}"), {}, "line 1: .* The columns are 1 'a', 2 'b'"),
        ("V,I\n" + rows("{v},{i}"), {"current": "Id"}, "no column 'Id' .* 1 'V', 2 'I'"),
        ("V,I\n" + rows("{v},{i}"), {"voltage": 2, "current": 1}, "does not hold a voltage"),
        ("V (V),I (mA/mm)\n" + rows("{v},{i}"), {"current": 2}, "does not hold a current"),
        (rows("{v},{i}"), {}, "line 1: .* The columns are 1, 2; .* as in voltage = 1"),
        ("V,I\n" + rows("{v},{i}") + "0.6,1.2x\n", {}, "line 13: .*'1.2x' is not a number"),
        ("V,I\n" + rows("{v},{i}").replace(".", ","), {}, "line 2: this row has 4 cells"),
        ("V,I\n-600 mV,-1\n" + rows("{v},{i}"), {}, "line 3: .*'-0.5' needs a unit"),
        ("V,I\n" + rows("{v},{leak}"), {}, "line 1: .*(open|no slope)"),
    ],
)
def test_what_is_unclear_is_asked_and_not_guessed(read, text, choices, message):
    with pytest.raises(InputError, match=f"sweep.csv.*{message}"):
        read(text, **choices)
