"""Checks of the measured potentials against the current that gave them."""

from dataclasses import replace

import numpy as np

from ccbm_fd.common.arrays import Indices, Mask
from ccbm_fd.common.errors import InputError
from ccbm_fd.common.mistakes import abridged
from ccbm_fd.data.case import Measurement
from ccbm_fd.geometry.profile import EdgeProfile
from ccbm_fd.geometry.sheet import Sheet
from ccbm_fd.io.readers.currents import sign_of
from ccbm_fd.io.readers.screening import suspect_readings

WIDE_GAP = 0.15
"""The share of the edge across which interpolation between two probes is a guess."""
MOST_NAMED = 20
"""Dead or wild probes that are named one by one."""


def checked(
    measurement: Measurement, lines: Indices, sheet: Sheet, warnings: list[str]
) -> Measurement:
    """The measurement without its dead and wild readings, and the probes that have none left."""
    overflowed = np.isinf(measurement.potentials)
    flags = [
        f"{measurement.source}, line {line}: wild probe; its reading is an overflow, and was "
        "left out"
        for line in lines[overflowed.any(axis=1)]
    ]
    measurement = replace(
        measurement, potentials=np.where(overflowed, np.nan, measurement.potentials)
    )
    if not np.nansum(np.abs(measurement.potentials)):
        raise InputError(
            f"{measurement.source}, line {lines.min()}: every potential is zero, or an overflow"
        )
    measurement = _with_readings(replace(measurement, lines=lines))
    dead, wild = suspect_readings(measurement, sheet)
    flags += _flags(measurement, dead, "dead", "next to zero") + _flags(
        measurement, wild, "wild", "far from the readings beside it"
    )
    warnings += abridged(flags, MOST_NAMED)
    potentials = np.where(dead | wild, np.nan, measurement.potentials)
    measurement = _with_readings(replace(measurement, potentials=potentials))
    if not len(measurement.arc):
        raise InputError(f"{measurement.source}: every probe is dead or wild")
    if _reversed(measurement, sheet):
        raise InputError(
            f"{measurement.source}, line {lines.min()}: the potential has the wrong sign for this "
            "current. Current that enters the sheet (g > 0) raises it above the contacts' metal, "
            "against which it is measured; check the polarity of both"
        )
    return measurement


def _with_readings(measurement: Measurement) -> Measurement:
    """Only the probes and the repeats that have a reading."""
    measured = np.isfinite(measurement.potentials)
    probes = measured.any(axis=1)
    assert measurement.lines is not None
    return replace(
        measurement,
        arc=measurement.arc[probes],
        potentials=measurement.potentials[probes][:, measured.any(axis=0)],
        lines=measurement.lines[probes],
    )


def _flags(measurement: Measurement, suspect: Mask, kind: str, why: str) -> list[str]:
    assert measurement.lines is not None
    return [
        f"{measurement.source}, line {measurement.lines[probe]}: {kind} probe; its reading "
        f"{measurement.potentials[probe][suspect[probe]][0]:.4g} is {why}, and was left out"
        for probe in np.flatnonzero(suspect.any(axis=1))
    ]


def _reversed(measurement: Measurement, sheet: Sheet) -> bool:
    """Whether f breaks the maximum principle or, for g of both signs, makes the power negative."""
    current, arc, f = measurement.current, measurement.arc, measurement.mean
    if sign := sign_of(current):
        return bool(np.median(sign * f) < 0)
    if np.diff(arc, append=arc[0] + sheet.perimeter).max() > WIDE_GAP * sheet.perimeter:
        return False
    knots = np.union1d(current.knots, arc)
    middles = (knots[:-1] + knots[1:]) / 2
    power = np.diff(knots) * current(middles) * EdgeProfile.through(sheet, arc, f)(middles)
    return bool(power.sum() < -np.abs(power).sum() / 2)  # clear of the interpolation's error
