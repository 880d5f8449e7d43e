"""The one-dimensional formulas, as laboratories use them. They also start the fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.geometry.devices import CIRCULAR, KELVIN, TLM, Device
from ccbm_fd.inference.structure.fit import applied

FORMULAS = {
    TLM: "R = R_s (d + 2 l) / W",
    CIRCULAR: "R = R_s / 2π [ln(b / a) + l / a + l / b]",
    KELVIN: "R = ρ_c / A",
}


@dataclass(frozen=True, eq=False)
class Line:
    """For each die, the material that the line of resistance against gap gives, and its fit."""

    sheet_resistance: Floats
    length: Floats
    """The transfer length; negative if the intercept is."""
    under_contact: Floats
    """R_sk."""
    fitted: Floats

    @property
    def resistivity(self) -> Floats:
        """NaN where the slope or the intercept is negative."""
        positive = (self.length > 0) & (self.sheet_resistance > 0)
        return np.where(positive, self.under_contact * self.length**2, np.nan)


def terms(devices: Sequence[Device]) -> Floats:
    """Two rows: what R_s, and what R_s l, is multiplied by in the resistance of each device."""
    gaps, widths, a = np.array([(each.gap, each.width, each.radius) for each in devices]).T
    if devices[0].kind == TLM:
        return np.array([gaps / widths, 2 / widths])
    return np.array([np.log1p(gaps / a), 1 / a + 1 / (a + gaps)]) / (2 * np.pi)


def textbook(devices: Sequence[Device], measured: Floats, stated: float | None) -> Line:
    """By plain least squares. The `stated` R_s serves only where the gaps give no slope."""
    ends = np.array([device.end for device in devices])
    if devices[0].kind == KELVIN:
        assert stated is not None
        areas = np.array([device.contact for device in devices]) ** 2
        resistivity, sheet = np.nanmean(measured * areas, axis=1), np.full(len(measured), stated)
        return Line(sheet, np.sqrt(resistivity / sheet), sheet, resistivity[:, None] / areas)
    both, used = terms(devices), ~np.isnan(measured) & ~ends
    design, front = used[..., None] * both.T, np.where(used, measured, 0.0)
    slope, intercept = applied(np.linalg.pinv(design), front).T
    if stated is not None:
        slope = np.where(one_gap := np.linalg.matrix_rank(design) < 2, stated, slope)
        rest = np.mean((front - stated * both[0]) / both[1], axis=1, where=used)
        intercept = np.where(one_gap, rest, intercept)
    fitted = np.where(ends, measured, np.column_stack([slope, intercept]) @ both)
    length, under = intercept / np.where(slope, slope, np.inf), slope
    if ends.any():
        # The front resistance over that of the end is cosh(L / l).
        sensed = devices[int(ends.argmax())]
        ratio = intercept / sensed.width / measured[:, ends.argmax()]
        if ratio.min() > 1:
            length = sensed.contact_length / np.arccosh(ratio)
            under = intercept / length * np.sqrt(1 - ratio**-2)
    return Line(slope, length, under, fitted)
