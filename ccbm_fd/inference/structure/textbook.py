"""The one-dimensional formulas, as laboratories use them. They also start the fit."""

from dataclasses import dataclass

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.geometry.devices import CIRCULAR, KELVIN, TLM, Device

FORMULAS = {
    TLM: "R = R_s (d + 2 l) / W",
    CIRCULAR: "R = R_s / 2π [ln(b / a) + l / a + l / b]",
    KELVIN: "R = ρ_c / A",
}


@dataclass(frozen=True, eq=False)
class Line:
    """The material that the line of resistance against gap gives, and its fitted resistances."""

    sheet_resistance: float
    length: float
    """The transfer length; negative if the intercept is."""
    under_contact: float
    """R_sk."""
    fitted: Floats


def textbook(devices: list[Device], measured: Floats, stated: float | None) -> Line:
    """By plain least squares. The `stated` R_s serves only where the gaps give no slope."""
    first, ends = devices[0], np.array([device.end for device in devices])
    if first.kind == KELVIN:
        assert stated is not None
        length = first.contact * float(np.sqrt(measured.mean() / stated))
        return Line(stated, length, stated, np.full(len(measured), measured.mean()))
    gaps, front = np.array([device.gap for device in devices])[~ends], measured[~ends]
    if first.kind == TLM:
        terms = np.column_stack([gaps, np.full(len(gaps), 2.0)]) / first.width
    else:
        a, b = first.radius, first.radius + gaps
        terms = np.column_stack([np.log(b / a), 1 / a + 1 / b]) / (2 * np.pi)
    if stated is not None and len(set(gaps)) == 1:
        slope, intercept = stated, np.mean((front - stated * terms[:, 0]) / terms[:, 1])
    else:
        slope, intercept = np.linalg.lstsq(terms, front, rcond=None)[0]
    fitted, length, under = measured.copy(), intercept / (slope or np.inf), slope
    fitted[~ends] = terms @ np.array([slope, intercept])
    if ends.any() and (ratio := intercept / first.width / measured[ends].mean()) > 1:
        # The front resistance over that of the end is cosh(L / l).
        length = first.contact_length / np.arccosh(ratio)
        under, fitted[ends] = intercept / length * np.sqrt(1 - ratio**-2), measured[ends].mean()
    return Line(float(slope), float(length), float(under), fitted)
