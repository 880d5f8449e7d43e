"""Simulated benches with errors: a sheet of 100 µm and 100 Ω/sq, metal pads and 24 taps."""

from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

import ccbm_fd as ccbm
from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.data.scaling import Scaling
from ccbm_fd.inference import terms, unknowns
from ccbm_fd.inference.problem import InverseProblem
from ccbm_fd.inference.term import Block
from ccbm_fd.observation import observe

SIDE, SHEET_RESISTANCE, CURRENT = 100.0, 100.0, 1e-3
CORNERS = SIDE * np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
TAPS = (0.07, 0.18, 0.42, 0.58, 0.82, 0.93)
RESOLUTION = 32
"""Of the data. Every inversion in these studies has a coarser mesh."""


@dataclass(frozen=True)
class Errors:
    sheet_resistance: float = 1.0
    """The true one over the stated one."""
    rise: tuple[float, float] = (0.0, 0.0)
    """Of R_s across the sheet, along x and y."""
    offset: float = 0.0
    """In volts."""
    taps: float = 0.0
    """The standard deviation of their places, in µm."""
    noise: float = 0.002
    under_contact: float = 1.0
    """R_sk over R_s."""
    pad_width: float = 0.0
    """How much wider than stated each pad is, in µm."""

    @staticmethod
    def drawn(random: np.random.Generator) -> "Errors":
        """Each is there two times in three, at a random size."""
        there = random.random(4) < 2 / 3
        return Errors(
            1 + there[0] * random.normal(0, 0.04),
            tuple(there[1] * random.normal(0, 0.03, 2)),
            there[2] * random.normal(0, 5e-4),
            there[3] * random.uniform(0.1, 0.4),
        )


def bench(
    contacts: list[Points],
    resistivities: Floats,
    errors: Errors,
    random: np.random.Generator,
    pads: tuple[float, ...] = (0.3,),
    needles: bool = False,
    **contact: object,
) -> ccbm.Case:
    """The case as its user would write it, with the keys `contact`. Resistivities are in Ω·cm².

    `pads` are their places along each side. With `needles`, the current enters at points there.
    """

    def along(share: float | Floats) -> Floats:
        return np.transpose([np.interp(share, range(5), axis) for axis in CORNERS.T])

    def written(
        tap_shifts: Floats, voltages: Floats | None, keys: dict, wider: float = 0.0
    ) -> ccbm.Case:
        centres, places = (np.add.outer(range(4), shares).ravel() for shares in (pads, TAPS))
        half = 0.03 + wider / SIDE / 2
        sources = {
            f"P{k}": {"tap": along(c)} if needles else {"pad": along(c + half * np.array([-1, 1]))}
            for k, c in enumerate(centres)
        }
        taps = {
            f"T{k}": {"tap": point} for k, point in enumerate(along(places + tap_shifts / SIDE))
        }
        return ccbm.case_from_arrays(
            domain={"unit": "um", "rectangle": [0, 0, SIDE, SIDE]},
            contact=keys,
            terminals=sources | taps,
            connections=[[pad, "metal", tap, "metal"] for pad in sources for tap in taps],
            currents=CURRENT,
            voltages=voltages,
        )

    truth = {
        "sheet_resistance": SHEET_RESISTANCE * errors.sheet_resistance,
        "contact_resistivity": f"{resistivities[0]} ohm*cm^2",
        "outlines": contacts,
    }
    if errors.under_contact != 1:
        truth["sheet_resistance_under_contact"] = truth["sheet_resistance"] * errors.under_contact
    shifts = random.normal(0, errors.taps, 4 * len(TAPS))
    exact = _voltages(
        written(shifts, None, truth, errors.pad_width),
        np.log(resistivities) - np.log(resistivities[0]),
        errors.rise,
    )
    voltages = exact * random.normal(1, errors.noise, len(exact)) + errors.offset
    return written(0 * shifts, voltages, contact)


def square(x: float, y: float, half: float = 5.0) -> Points:
    return np.array([x, y]) + half * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])


def large_array(across: int = 10, up: int | None = None) -> ccbm.Case:
    """A layout check of `across` by `up` squares. The first is open, and the last is poor."""
    counts = across, up or across
    pitch = 0.8 * SIDE / max(counts)
    xs, ys = (SIDE / 2 + pitch * (np.arange(count) - (count - 1) / 2) for count in counts)
    drawn = [square(x, y, pitch / 4) for x in xs for y in ys]
    return bench(
        [outline + np.array([0.3, -0.2]) for outline in drawn[1:]],
        np.append(np.full(len(drawn) - 2, 1e-4), 4e-4),
        Errors(1.03, (0.02, -0.01), 2e-5, 0.1, noise=0.001),
        np.random.default_rng(0),
        pads=(0.3, 0.7),
        sheet_resistance=SHEET_RESISTANCE,
        outlines=drawn,
    )


def _voltages(case: ccbm.Case, scatter: Floats, rise: tuple[float, float]) -> Floats:
    """`simulate` knows neither unlike contacts nor a sheet that varies."""
    scaling = Scaling.of(case)
    scaled = scaling.apply(case)
    observation = observe(scaled)
    problem = InverseProblem.of(observation, 1 / RESOLUTION, MPI.COMM_SELF)
    blocks = {terms.SCATTER: Block(scatter), terms.VARIATION: Block(-np.append(rise, np.zeros(3)))}
    parameters = replace(unknowns.stated(scaled), drawn=scaled.outlines).with_blocks(blocks)
    readings = problem.predict(parameters)
    return scaling.potential * readings[observation.reading_of_row]
