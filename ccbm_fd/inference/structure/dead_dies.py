"""The open and shorted devices and dies of a wafer, judged beside the others of their group."""

import warnings
from dataclasses import dataclass

import numpy as np

from ccbm_fd.common.arrays import Floats, Indices, Mask
from ccbm_fd.data.wafer import Wafer
from ccbm_fd.data.wafer_findings import GOOD, OPEN, OUTLIER, SHORT
from ccbm_fd.geometry.devices import KELVIN
from ccbm_fd.inference.structure.screening import (
    DEAD_FACTOR,
    OPEN_OHMS,
    SHORT_OHMS,
    dead_devices,
    trends,
)
from ccbm_fd.inference.structure.standard import Design, averaged

PEER_FACTOR = 30.0
"""A reading this far above, or below, the median of its group is an open, or a short."""
FLAT_SHORT = 0.5
"""A die that ignores the gap is shorted if its resistances are below this share of the usual."""


@dataclass(frozen=True, eq=False)
class Screened:
    """A row for each die, and a column for each device."""

    read: Floats
    """The resistances without the leads, dead or not."""
    measured: Floats
    """The same, with NaN for the dead ones."""
    errors: Floats
    states: list[dict[str, list[str]]]
    """For each die, the names of its devices that are "open", "short" or "not read"."""
    bins: list[str]
    reasons: list[str]


def screened(design: Design, wafer: Wafer, group: Indices) -> Screened:
    """The dies that are left as good have enough live devices to be fitted."""
    shape, places = (len(wafer.dies), len(design.devices)), (wafer.die, wafer.device)
    ohms = wafer.resistances - design.structure.lead_resistance * design.leads[wafer.device]

    def means(rows: Mask) -> tuple[Floats, Floats]:
        kept = wafer.die[rows], wafer.device[rows]
        return averaged(kept, shape, ohms[rows], wafer.errors[rows])

    def devices_with(rows: Mask) -> Mask:
        (found := np.zeros(shape, bool))[wafer.die[rows], wafer.device[rows]] = True
        return found

    positive = np.isfinite(ohms) & (ohms > 0)
    usual = _usual(design, means(positive)[0], group)[group]
    high = np.isinf(ohms) | (
        np.abs(ohms) > np.where(np.isnan(usual), np.inf, usual)[places] * PEER_FACTOR
    )
    high |= ohms < -OPEN_OHMS  # the sign of a current that is only noise is chance
    low = ~high & ((ohms <= 0) | (ohms < usual[places] / PEER_FACTOR))
    measured, errors = means(positive & ~high & ~low)
    read = np.where(np.isnan(measured), means(np.isfinite(ohms))[0], measured)
    opens, shorts = (devices_with(rows) & np.isnan(measured) for rows in (high, low))
    if design.structure.kind != KELVIN:
        more_opens, more_shorts = dead_devices(design.devices, measured)
        opens, shorts = opens | more_opens, (shorts & ~opens) | more_shorts
        measured = np.where(opens | shorts, np.nan, measured)
    unread = devices_with(np.isnan(ohms)) & np.isnan(measured) & ~opens & ~shorts

    states: list[dict[str, list[str]]] = [{} for _ in wafer.dies]
    for state, devices in {OPEN: opens, SHORT: shorts, "not read": unread}.items():
        for die, device in np.argwhere(devices).tolist():
            states[die].setdefault(state, []).append(design.sweeps[device].name)
    return Screened(read, measured, errors, states, *_bins(design, measured, opens, shorts, usual))


def ignore_the_gap(design: Design, measured: Floats) -> Mask:
    """The dies that have several gaps, and whose resistance does not clearly rise with them."""
    if design.structure.kind == KELVIN:
        return np.zeros(len(measured), bool)
    return (_gap_counts(design, measured) > 1) & ~trends(design.devices, measured)[0]


def _gap_counts(design: Design, measured: Floats) -> Indices:
    gaps = np.array([device.gap for device in design.devices])
    return (~np.isnan(measured) @ (gaps[:, None] == np.unique(gaps))).sum(axis=1)


def _median(values: Floats, axis: int) -> Floats:
    """NaN where there are no numbers."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.asarray(np.nanmedian(values, axis=axis))


def _usual(design: Design, measured: Floats, group: Indices) -> Floats:
    """For each group and device, the median resistance on the dies that seem alive."""
    alive = _median(measured, 1) < OPEN_OHMS
    if design.structure.kind != KELVIN:
        dead = np.logical_or(*dead_devices(design.devices, measured))
        measured = np.where(dead, np.nan, measured)
        rises = trends(design.devices, measured)[0]
        alive = rises | (alive & (design.case.sheet_resistance is not None))
    measured = np.where(alive[:, None], measured, np.nan)
    return np.array([_median(measured[group == k], 0) for k in range(group.max() + 1)])


def _bins(
    design: Design, measured: Floats, opens: Mask, shorts: Mask, usual: Floats
) -> tuple[list[str], list[str]]:
    live, opened, shorted = (each.sum(axis=1) for each in (~np.isnan(measured), opens, shorts))
    few = _gap_counts(design, measured) < (1 if design.case.sheet_resistance else 2)
    flat, levels = ignore_the_gap(design, measured), _median(measured, 1)
    shares = _median(measured / usual, 1)
    alone = np.isnan(shares)
    dead = (opened + shorted > live) | (few & (opened + shorted > 0))
    flat_reason = "the resistance stays near {level:.2g} Ω whatever the gap"
    rules = [
        (dead & (opened >= shorted), OPEN, "{opened} of {count} devices open"),
        (dead, SHORT, "{shorted} of {count} devices shorted"),
        (live == 0, OPEN, "no device has a reading"),
        (few, OUTLIER, "one gap is too few to fit"),
        (flat & np.where(alone, levels < SHORT_OHMS, shares < FLAT_SHORT), SHORT, flat_reason),
        (flat & np.where(alone, levels > OPEN_OHMS, shares > DEAD_FACTOR), OPEN, flat_reason),
        (alone & (levels > OPEN_OHMS) & (live == 1), OPEN, "the resistance is {level:.2g} Ω"),
    ]
    bins, reasons = [GOOD] * len(live), [""] * len(live)
    for holds, name, reason in reversed(rules):  # the first that holds is written last
        for k in np.flatnonzero(holds).tolist():
            count = live[k] + opened[k] + shorted[k]
            numbers = {"level": levels[k], "opened": opened[k], "shorted": shorted[k]}
            bins[k], reasons[k] = name, reason.format(count=count, **numbers)
    return bins, reasons
