"""Finding a sweep's table, columns and units in whatever form a file has them."""

import re

import numpy as np
import pytest

import ccbm_fd as ccbm

OHMS = 80.0
VOLTS = np.linspace(-1, 1, 11).round(6)
NUMBERED = "voltage = 1\ncurrent = 2"
STRUCTURE = '[structure]\nkind = "tlm"\nunit = "um"\nwidth = 60\ncontact_length = 30\n'


def rows(template="{v},{ma}", volts=VOLTS, ohms=OHMS):
    return "".join(
        template.format(n=n, v=v, i=v / ohms, ma=1e3 * v / ohms, up=v + 0.1 * n, low=0.1 * n) + "\n"
        for n, v in enumerate(volts.tolist())
    )


@pytest.fixture
def load(tmp_path):
    def written(text, keys=""):
        (tmp_path / "a.csv").write_text(text, encoding="utf-8")
        (tmp_path / "case.toml").write_text(
            f'{STRUCTURE}[[sweep]]\ngap = 6\nfile = "a.csv"\n{keys}'
        )
        case = ccbm.load_case(tmp_path / "case.toml")
        return case.structure.sweeps[0].resistance, " ".join(case.warnings)

    return written


@pytest.mark.parametrize(
    "heading",
    [
        *(
            "Current (mA) avg",
            "I(mA)_1",
            "Current <mA>",
            "Current:mA",
            "I-mA",
            "I (m A)",
            "I_mA_avg",
            "mA",
        ),
        *(
            "Current (1e-3 A)",
            "I [10^-3 A]",
            "I (x10-3 A)",
            "ImA",
            "I.mA",
            "I / mA",
            "CURRENT (MA)",
        ),
        *("Current (measured) (mA)", "Current (mA) (SMU1)", "Current (in mA)", "I (mA DC)"),
        *("I (mA; mean)", "Current (milli-amps)", "mA current", "Current in mA (channel A)"),
    ],
)
def test_a_unit_is_used_wherever_it_stands_in_a_heading(load, heading):
    assert load(f"Voltage (V),{heading}\n" + rows()) == (pytest.approx(OHMS), "")


@pytest.mark.parametrize("keys", ["", NUMBERED])
@pytest.mark.parametrize(
    "header",
    [
        *("I (mA/mm)", "I mA/mm", "I (A/cm2)", "I (?A)", "I_?A", "I x1000 (A)", "I (A) x 1e-3"),
        *("I*1e3", "I (10 mA)", "I (a.u.)", "I_mA (A)", "I (mA)\nV,uA", "I\nV,mA/mm"),
    ],
)
def test_a_unit_that_is_unclear_is_refused(load, header, keys):
    with pytest.raises(ccbm.InputError, match="does not hold a current in one known unit"):
        load(f"V (V),{header}\n" + rows(), keys)


LAYOUTS = {
    "comments below units": "Voltage,Current\nV,mA\nsample A,5 um\n" + rows(),
    "comments above units": "Voltage,Current\nsample A,5 um\nV,mA\n" + rows(),
    "comments below names": "Voltage (V),Current (mA)\nsample A,5 um\n" + rows(),
    "gate voltage as comment": "Voltage,Current\nV,mA\n,2 V\n" + rows(),
    "units between blanks": "Voltage Current\nV mA\n" + rows("{v} {ma}"),
    "units in brackets": "t V I\n(s) (V) (mA)\n" + rows("{n} {v} {ma}"),
    "one unit": "V (V),I\n,mA\n" + rows(),
    "units above names": "[V],[mA]\nV,I\n" + rows(),
    "units alone": "U/V,mA\n" + rows(),
    "note in heading": "Voltage (4-wire) [V],Current (drain) [mA]\n" + rows(),
    "note below heading": "V (V),I (mA)\n(dark, 300 K)\n" + rows(),
    "index": "INDEX,ID,Voltage (V),Current (mA)\n" + rows("{n},1{n}0,{v},{ma}"),
    "statistics": "n,V (V),I (mA)\n" + rows("{n},{v},{ma}") + "Mean,0,0\nStd Dev,0.66,8.1\n",
    "statistics behind": "V (V),I (mA),\n" + rows("{v},{ma},") + "0.66,1.1,stdev\n",
    "statistics apart": "V (V),I (mA)\n" + rows() + "\nMean\n0.5,0.1\n",
    "settings": "Start,-1,1\nLimits,10 V,100 mA\nn,V (V),I (mA)\n" + rows("{n},{v},{ma}"),
    "header for each point": rows("V (V),I (mA)\n{v},{ma}"),
    "header on each page": "".join("V (V),I (mA)\n" + rows(volts=v) for v in np.split(VOLTS, [6])),
    "words between blanks": "Drain Voltage (V) Drain Current (mA)\n" + rows("{v} {ma}"),
    "units behind": "VF IF\n" + rows("{v}V {ma}mA").replace("-0.", "- ."),
    "units apart": "VF IF\n" + rows("{v} V {ma} mA"),
    "units and no header": rows("{v} V;{ma} mA").replace(".", ","),
    "units in columns": rows("{v},V,{ma},mA"),
    "units that change": "V,I\n" + rows("{v} V,{ma} mA").replace("2.5 mA\n", "2500 uA\n", 1),
    "prefixes": "V (V),I (A)\n" + rows("{v},{ma}m"),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_is_read_without_help(load, name):
    assert load(LAYOUTS[name]) == (pytest.approx(OHMS), "")


@pytest.mark.parametrize("above", ["# Current in mA\nV,I", "Units: V, mA\nV,I", "V (V) I (mA) x"])
def test_a_unit_above_the_table_is_used(load, above):
    ohms, warnings = load(f"{above}\n" + rows(), NUMBERED)
    assert ohms == pytest.approx(OHMS)
    assert "taken to be in mA" in warnings


def test_the_unit_of_a_setting_is_not_that_of_the_column(load):
    text = "Compliance (mA)\nRange: 10 mA\nV,I\n" + rows("{v},{i}")
    assert load(text)[0] == pytest.approx(OHMS)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (rows("{v:.6e} {i:.6e}"), NUMBERED),
        (rows("{v} {i}").replace(".", ","), NUMBERED),
        ("Current voltage sweep of A\n" + rows("{v} {i}"), NUMBERED),
        ("sample 3, dark\n" + rows("{v},{i},{n}"), NUMBERED),
        ("Points,11,Delay,0.1\n" + rows("{v},{i}"), NUMBERED),
        ("0,1\n" + rows("{v},{i}"), NUMBERED),
        ("V,3,2\n" + rows("{v},{i},{low}"), NUMBERED),
        ("V,3,2\n" + rows("{v},{i},{low}"), 'current = "3"'),
        ("Input,Value\n" + rows("{v},{i}"), NUMBERED),
        ("Voltage (set),Current (SMU1)\n" + rows("{v},{i}"), ""),
        ("Size1,11,11\nSize2,1,1\nName,a,b\n" + rows("Data,{v},{i}"), "voltage = 2\ncurrent = 3"),
        ("I,V2,V3\n" + rows("{i},{up},{low}"), 'voltage = ["V2", "V3"]'),
        ("I,V2,V3\n" + rows("{i},{up},{low}"), 'voltage = "V2 - V3"'),
        ("I,V+ (V),V- (mV)\n" + rows("{i},{up},{n}00"), 'voltage = "V+ - V-"'),
        (rows("{i},{v},0"), "voltage = [2, 3]\ncurrent = 1"),
    ],
)
def test_the_columns_that_the_case_names_are_read(load, text, keys):
    ohms, warnings = load(text, keys)
    assert ohms == pytest.approx(OHMS)
    assert warnings.endswith("taken to be in V and A")
    assert warnings.count("line") == 1


STACKED = "V (V),I (mA)\n" + rows() + rows(ohms=130)


@pytest.mark.parametrize(
    "text",
    [rows("{v} {i}"), "I,V2,V3\n" + rows("{i},{up},{low}"), STACKED, STACKED * 2],
    ids=["no header", "four wires", "two curves", "two tables of two curves"],
)
def test_the_advice_of_a_message_works(load, text):
    keys = {}
    for _ in range(2):
        try:
            load(text, "\n".join(f"{key} = {value}" for key, value in keys.items()))
        except ccbm.InputError as error:
            keys |= re.findall(r"(\w+) = (\d+|\[\d+, \d+\])", str(error))
    assert keys
    advised = "\n".join(f"{key} = {value}" for key, value in keys.items())
    assert load(text, advised)[0] == pytest.approx(OHMS)


@pytest.mark.parametrize("header", ["VOLT,CURR,RES,TIME,STAT\n", ""])
def test_a_status_word_marks_compliance(load, header):
    text = rows("{v},{i},9.91e37,{n},20484", VOLTS[5:8]) + "0.6,0.007,9.91e37,3,+2.049200E+04\n"
    ohms, warnings = load(header + text, NUMBERED)
    assert ohms == pytest.approx(OHMS)
    assert "a row at compliance" in warnings


@pytest.mark.parametrize(
    "text", ["n,V,I\nDelay,1,5\n" + rows("{n},{v},{i}"), "V,I\nDelay,1\nNPLC,1\n" + rows("{v},{i}")]
)
def test_a_labelled_row_is_not_lost_in_silence(load, text):
    ohms, warnings = load(text)
    assert ohms == pytest.approx(OHMS)
    assert "line 2: a row that starts with 'Delay' was left out" in warnings
