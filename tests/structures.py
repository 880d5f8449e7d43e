"""Test structures from their closed forms, which share no code with the package."""

import numpy as np
from scipy.special import i0e, i1e, k0e, k1e

import ccbm_fd as ccbm

SQUARE_CENTIMETRE = 1e8
"""In µm²."""
MARGIN_TLM = {4: 0.281028, 8: 0.418908, 16: 0.687931, 32: 1.221739}
"""R / R_s for W = 20, L = 10, a margin of 5 and l = 1.5, by another finite element code."""


def tlm(gaps, width, contact_length, length, sheet, under=None):
    front = (under or sheet) * length / np.tanh(contact_length / length)
    return (sheet * np.asarray(gaps, float) + 2 * front) / width


def end(width, contact_length, length, under):
    return under * length / (width * np.sinh(contact_length / length))


def circular(gaps, radius, length, sheet):
    a, b = radius / length, (radius + np.asarray(gaps, float)) / length
    return sheet / (2 * np.pi) * (np.log(b / a) + i0e(a) / i1e(a) / a + k0e(b) / k1e(b) / b)


def case_text(kind, sweeps, contact=None, **keys):
    """`sweeps` holds pairs of a gap and a resistance, or the keys of each [[sweep]]."""

    def table(heading, entries):
        lines = (f"{key} = {np.asarray(value).item()!r}" for key, value in entries.items())
        return "\n".join([heading, *lines]).replace("True", "true").replace("False", "false") + "\n"

    listed = (s if isinstance(s, dict) else {"gap": s[0], "resistance": s[1]} for s in sweeps)
    tables = [table("[structure]", {"kind": kind, "unit": "um", **keys})]
    tables += (table("[[sweep]]", sweep) for sweep in listed)
    return "\n".join([*tables, table("[contact]", contact or {})])


def loaded(folder, kind, sweeps, contact=None, **keys):
    folder.mkdir(exist_ok=True, parents=True)
    (folder / "case.toml").write_text(case_text(kind, sweeps, contact, **keys), encoding="utf-8")
    return ccbm.load_case(folder / "case.toml")
