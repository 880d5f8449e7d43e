"""Try each limit on the input at its value, and compare the result with a known one.

python benchmarks/input_limits.py [NAME ...]
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from contextlib import chdir
from pathlib import Path

import numpy as np
from klayout import db
from scipy.special import i0, i1

import ccbm_fd as ccbm
from ccbm_fd.common import limits
from ccbm_fd.common.arrays import Points
from ccbm_fd.geometry.polygons import circle
from ccbm_fd.io.readers.mask_figures import MOST_PIECES

RESOLUTION = 48
SQUARE = "[domain]\nrectangle = [-1, -1, 1, 1]\n"
DISK = "[domain]\ndisk = [0, 0, 1]\n"
TOLERANCE = 0.01


def ring(count: int, radius: float = 1.0) -> Points:
    return circle(np.zeros(2), radius, count)


def load(case: str, table: str = "") -> ccbm.Case:
    Path("table.csv").write_text(table)
    Path("case.toml").write_text(case)
    return ccbm.load_case("case.toml")


def round_contact(
    domain: str, contact: Points, length: float = 0.2, pattern: str = "g = 1", **options: int
) -> float:
    """The edge potential of a unit disk with g = 1 and a central contact, over the exact one."""
    case = load(
        f"{domain}[contact]\ntransfer_length = {length}\noutlines = [{contact.tolist()}]\n"
        f"[[measurement]]\n{pattern}\n"
    )
    found = ccbm.simulate(case, **{"resolution": RESOLUTION, "probes": 16} | options)
    radius = np.hypot(*contact[0])
    ratio = i0(radius / length) / i1(radius / length) if radius < 500 * length else 1.0
    exact = length / radius * ratio - np.log(radius)
    return float(found.measurements[0].potentials.mean() / exact)


def sheet_vertices() -> float:
    domain = f"[domain]\npolygon = {ring(limits.MOST_VERTICES).tolist()}\n"
    return round_contact(domain, ring(100, 0.3))


def outline_vertices() -> float:
    return round_contact(DISK, ring(limits.MOST_VERTICES, 0.3))


def shortest_transfer_length() -> float:
    return round_contact(DISK, ring(100, 0.3), 2e-6)


def longest_transfer_length() -> float:
    return round_contact(DISK, ring(100, 0.3), 2e4)


def probes() -> float:
    return round_contact(DISK, ring(100, 0.3), probes=100_000)


def repeats() -> float:
    return round_contact(DISK, ring(100, 0.3), repeats=1000)


def outlines() -> float:
    """With a long transfer length the potential is even: the current times l² over the area."""
    corners = 0.02 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    places = [(k % 20 / 11 - 0.86, k // 20 / 6 - 0.75) for k in range(limits.MOST_OUTLINES)]
    shapes = [(corners + place).tolist() for place in places]
    case = load(
        f"{SQUARE}[contact]\ntransfer_length = 30\noutlines = {shapes}\n[[measurement]]\ng = 1"
    )
    found = ccbm.simulate(case, resolution=RESOLUTION, probes=16).measurements[0].potentials
    return float(found.mean() / (8 * 30**2 / (len(shapes) * 0.04**2)))


def measurements() -> float:
    patterns = "".join(f"[[measurement]]\ng = {k + 1}\n" for k in range(limits.MOST_MEASUREMENTS))
    contact = f"[contact]\ntransfer_length = 0.2\noutlines = [{ring(24, 0.3).tolist()}]\n"
    first, *_, last = ccbm.simulate(
        load(DISK + contact + patterns), resolution=24, probes=8
    ).measurements
    return float(last.potentials.mean() / first.potentials.mean() / limits.MOST_MEASUREMENTS)


def terminals() -> float:
    """By van der Pauw, four taps at equal steps round a disk read R_s ln 2 / π."""
    count = limits.MOST_TERMINALS
    case = ccbm.case_from_arrays(
        domain={"unit": "mm", "disk": [0, 0, 1]},
        contact={"sheet_resistance": 100},
        terminals={f"T{k}": {"tap": point} for k, point in enumerate(ring(count).tolist())},
        connections=[[f"T{k + count * j // 4}" for j in (0, 1, 3, 2)] for k in range(count // 4)],
        currents=1.0,
    )
    found = ccbm.simulate(case, resolution=RESOLUTION)
    return float(found.readings[0].voltages.mean() * found.units.volts / (100 * np.log(2) / np.pi))


def pads() -> float:
    """They take half of the edge, evenly, so the mean potential is that of an even current."""
    ends = ring(2 * limits.MOST_TERMINALS).reshape(-1, 2, 2).tolist()
    current = 2 * np.pi / len(ends)
    listed = ", ".join(f"{{from = {a}, to = {b}, current = {current}}}" for a, b in ends)
    return round_contact(DISK, ring(100, 0.3), pattern=f"pads = [{listed}]", probes=4000)


def file_sizes() -> float:
    rows = "x,y,g,f\n" + "".join(f"{x},{y},1,2\n" for x, y in ring(16).tolist())
    text = f'{DISK}[[measurement]]\nfile = "table.csv"\n'
    remarks = ("# " + "." * 997 + "\n") * (limits.MOST_TABLE_BYTES // 1000 + 1)
    case = load(
        (text + remarks)[: limits.MOST_CASE_BYTES], (rows + remarks)[: limits.MOST_TABLE_BYTES]
    )
    return len(case.measurements[0].arc) / 16


def table_rows() -> float:
    """At the limit of the cells too."""
    spare = limits.MOST_CELLS // limits.MOST_ROWS - 4
    rows = "".join(f"{x},{y},1,2{',0' * spare}\n" for x, y in ring(limits.MOST_ROWS).tolist())
    case = load(f'{DISK}[[measurement]]\nfile = "table.csv"', f"x,y,g,f{',note' * spare}\n{rows}")
    return len(case.measurements[0].arc) / limits.MOST_ROWS


def table_columns() -> float:
    count = limits.MOST_COLUMNS - 3
    header = "x,y,g" + "".join(f",f{k + 1}" for k in range(count))
    rows = "".join(f"{x},{y},1{',2' * count}\n" for x, y in ring(16).tolist())
    case = load(f'{DISK}[[measurement]]\nfile = "table.csv"', f"{header}\n{rows}")
    return float(case.measurements[0].potentials.shape[1] / count)


def sweep_rows() -> float:
    volts = np.linspace(-1, 1, limits.MOST_ROWS)
    amperes = np.sinh(volts) / 50 + 1e-5 * np.random.default_rng(0).normal(size=len(volts))
    case = load(
        '[structure]\nkind = "tlm"\nunit = "um"\nwidth = 60\ncontact_length = 30\n'
        '[[sweep]]\ngap = 6\nfile = "table.csv"',
        "V (V),I (A)\n" + "".join(f"{v},{i}\n" for v, i in zip(volts, amperes, strict=True)),
    )
    assert case.structure is not None
    return case.structure.sweeps[0].resistance / 50


def mask_shapes() -> float:
    """Tiles of a rotated array, which together are one contact."""
    layout = db.Layout()
    top, tile = layout.create_cell("TOP"), layout.create_cell("TILE")
    tile.shapes(layout.layer(2, 0)).insert(db.DBox(0.0, 0.0, 1.0, 1.0))
    turn = db.DCplxTrans(1.0, 45.0, False, db.DVector())
    steps = turn * db.DVector(1, 0), turn * db.DVector(0, 1)
    top.insert(db.DCellInstArray(tile.cell_index(), turn, *steps, 100, MOST_PIECES // 100))
    layout.write("mask.gds")
    (outline,) = load(
        '[domain]\nunit = "um"\nrectangle = [-300, -300, 300, 300]\n'
        '[contact]\noutlines = {file = "mask.gds", layer = 2}\n[[measurement]]\ng = 1'
    ).outlines
    x, y = outline.T
    return float((x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2 / MOST_PIECES)


TRIALS: tuple[Callable[[], float], ...] = (
    *(table_rows, table_columns, sweep_rows, mask_shapes, sheet_vertices, outline_vertices),
    *(outlines, measurements, terminals, shortest_transfer_length, longest_transfer_length),
    *(pads, probes, repeats, file_sizes),
)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="of the limits to try; all by default")
    names, wrong = parser.parse_args().names, 0
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for trial in (each for each in TRIALS if not names or each.__name__ in names):
            start = time.perf_counter()
            error = trial() - 1
            wrong += not abs(error) < TOLERANCE
            seconds = time.perf_counter() - start
            print(f"{trial.__name__:26}off by {error:+8.3%} {seconds:6.1f} s", flush=True)
    return wrong


if __name__ == "__main__":
    raise SystemExit(main())
