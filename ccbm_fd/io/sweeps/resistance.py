"""From the voltages and currents of a sweep to its resistance, or to what is wrong with it."""

from dataclasses import dataclass, field

import numpy as np

from ccbm_fd.common.arrays import Floats, Indices, Mask
from ccbm_fd.common.errors import DeadSweep
from ccbm_fd.common.mistakes import abridged
from ccbm_fd.common.normal import Z95
from ccbm_fd.io.sweeps import passes
from ccbm_fd.io.sweeps.compliance import on_plateau
from ccbm_fd.io.sweeps.polynomials import Polynomials
from ccbm_fd.io.sweeps.small_signal import SmallSignal, far_from_zero, small_signal

NOT_OHMIC = 0.05
"""A curve that leaves its line by this share of its reach is reported, and so is such scatter."""
RECTIFYING = 2.0
"""The ratio of the conductances in the two directions from which a device is said to rectify."""
SIGNIFICANT = 3.0
"""A slope below this many standard errors is noise."""
NOTABLE = 0.01
"""Passes that clearly differ by more than this share are reported."""
DIFFERENT = 0.05
"""Curves whose slopes clearly differ by more than this share are not those of one resistor."""


@dataclass(frozen=True, eq=False)
class Resistance:
    ohms: float
    error: float
    """Its standard deviation."""
    left_out: dict[str, Indices] = field(default_factory=dict)
    """The rows that were not used, by the reason."""
    doubts: list[str] = field(default_factory=list)


class Points:
    """The readings of a table, as x, which was stepped, and y, which was measured.

    Noise in the abscissa would flatten a line, so that must be the quantity which was stepped.
    """

    def __init__(self, voltages: Floats, currents: Floats, lines: Indices) -> None:
        self.lines = lines
        if not (np.ptp(voltages) and np.ptp(currents)):
            raise _no_slope(bool(np.ptp(voltages)), currents if np.ptp(voltages) else voltages)
        self.by_voltage = passes.is_stepped(voltages, currents)
        self.x, self.y = (voltages, currents) if self.by_voltage else (currents, voltages)
        runs = passes.split_passes(self.x)
        self.held = np.zeros(len(lines), bool)
        for rows in runs:
            self.held[rows] = on_plateau(self.x[rows], self.y[rows])
        if len(np.unique(self.x[~self.held])) < 2:
            raise _no_slope(self.by_voltage, self.y[self.held])
        self.curves = passes.group_curves(self.x, self.y, [*filter(len, map(self._free, runs))])
        self._spans = [(rows[0], rows[-1]) for rows in runs]

    def _free(self, rows: Indices) -> Indices:
        return rows[~self.held[rows]]

    def differ(self) -> bool:
        """Whether the curves are too far apart to be repeats."""
        return any(d.gain > DIFFERENT for d in passes.drifts(self.x, self.y, self.curves))

    def listed(self) -> str:
        """The curves, each with its number, its first line and its resistance at a glance."""
        places = []
        for number, curve in enumerate(self.curves, start=1):
            rows = np.concatenate(curve)
            spans = np.ptp(self.x[rows]), np.ptp(self.y[rows])
            volts, amperes = spans if self.by_voltage else spans[::-1]
            ohms = f" ({volts / amperes:.3g} Ω)" if amperes else ""
            places.append(f"{number} at line {self.lines[rows[0]]}{ohms}")
        return ", ".join(abridged(places, 12))

    def resistance(self, number: int | None) -> Resistance:
        """Of the curve with that number, from 1; or of all together."""
        curves = self.curves if number is None else [self.curves[number - 1]]
        runs = [rows for curve in curves for rows in curve]
        loops = [each for curve in curves for each in passes.loops(self.x, self.y, curve)]
        drifts = passes.drifts(self.x, self.y, curves)
        rows = np.concatenate(runs)
        if any(each.gain or each.opening for each in loops + drifts):
            runs = [run for run in runs if len(np.unique(self.x[run])) >= passes.FEWEST_POINTS]
            rows = np.concatenate(runs)
            found = _mean([small_signal(self.x[run], self.y[run]) for run in runs])
        else:
            found = small_signal(self.x[rows], self.y[rows])
        x, y = self.x[rows[~found.outliers]], self.y[rows[~found.outliers]]
        doubts = _doubts_of_passes(loops, drifts) + _doubts(x, y, found, self.by_voltage)

        # The reciprocal of a slope that is lost in its error could be any size.
        ohms = max(abs(found.slope), min(found.error / 2, np.ptp(y) / np.ptp(x)))
        share = found.error / ohms
        if self.by_voltage:
            # The interval of a reciprocal reaches farther up than down, and this covers both ways.
            ohms, share = 1 / ohms, share * (1 + min(Z95 * share, 1))
        left_out = {
            "at compliance": self.lines[self._held_in(number)],
            "far from the others": np.sort(self.lines[rows[found.outliers]]),
        }
        return Resistance(float(ohms), float(ohms * share), left_out, doubts)

    def _held_in(self, number: int | None) -> Mask:
        """The rows at compliance in the passes of a curve."""
        inside = np.full(len(self.held), number is None)
        for rows in self.curves[number - 1] if number else ():
            for first, last in self._spans:
                inside[first : last + 1] |= first <= rows[0] <= last
        return self.held & inside


def _mean(each: list[SmallSignal]) -> SmallSignal:
    """Of passes that differ by more than their noise, so that their scatter adds to the error."""
    weights = np.array([len(one.outliers) for one in each], float)
    weights /= weights.sum()
    slopes, errors = np.array([(one.slope, one.error) for one in each]).T
    slope = weights @ slopes
    scatter = weights @ (slopes - slope) ** 2 / max(len(each) - 1, 1)
    return SmallSignal(
        slope,
        np.sqrt(weights**2 @ errors**2 + scatter),
        np.concatenate([one.outliers for one in each]),
        float(weights @ [one.departure for one in each]),
    )


def _no_slope(by_voltage: bool, y: Floats) -> DeadSweep:
    """A measured quantity that stays put is either next to zero, or at the source's limit."""
    limited = np.abs(y).min() > max(np.ptp(np.abs(y)) * 10, 1e-6 if by_voltage else 0.05)
    cause = "is shorted" if by_voltage == limited else "is open, or a probe is lifted"
    measured, stepped = ("current", "voltage") if by_voltage else ("voltage", "current")
    stays = "stays at its limit" if limited else f"does not follow the {stepped}"
    message = f"the {measured} {stays}, so there is no slope: the device {cause}"
    return DeadSweep(message, 0.0 if by_voltage == limited else np.inf)


def _doubts_of_passes(loops: list[passes.Difference], drifts: list[passes.Difference]) -> list[str]:
    doubts = []
    if (width := max((max(d.gain, d.opening) for d in loops), default=0.0)) > NOTABLE:
        doubts.append(
            f"the sweep makes a loop (hysteresis): up and back differ by {width:.0%}. The "
            "resistance is from their mean slope"
        )
    if (drift := max((each.gain for each in drifts), default=0.0)) > NOTABLE:
        doubts.append(f"the repeated sweeps drift by {drift:.0%}, and were averaged")
    return doubts


def _doubts(x: Floats, y: Floats, found: SmallSignal, by_voltage: bool) -> list[str]:
    """What the user should know of a sweep. One that has no resistance is refused."""
    line = Polynomials(x, y, 1)
    overall, error = line.slope(1)
    steady = np.all(np.diff(y[np.argsort(x)]) * np.sign(overall) >= -NOT_OHMIC * np.ptp(y))
    if not np.ptp(y) or not (abs(overall) > SIGNIFICANT * error or (steady and found.departure)):
        raise _no_slope(by_voltage, y)
    doubts = []
    if found.departure > NOT_OHMIC or found.slope * overall <= 0:
        doubts.append(_not_ohmic(x, y, found, overall, by_voltage))
    elif (scatter := line.noise(1) / np.abs(y).max()) > NOT_OHMIC:
        doubts.append(f"the points scatter about their line by {scatter:.0%} of the largest")
    if far_from_zero(x):
        doubts.append("the sweep stays far from zero, so its slope may not be that at zero bias")
    if overall < 0:
        doubts.append(
            "the current falls as the voltage rises; it was taken to be that of the other terminal"
        )
    return doubts


def _not_ohmic(x: Floats, y: Floats, found: SmallSignal, overall: float, by_voltage: bool) -> str:
    """The warning; or an error, if the curve is flat at zero bias."""
    reach = min(-x.min(), x.max())
    what = f"it leaves its line by {found.departure:.0%}"
    if reach > passes.TURN * np.ptp(x):
        order = np.argsort(x)
        weak, strong = sorted(np.abs(np.diff(np.interp([-reach, 0, reach], x[order], y[order]))))
        if strong > RECTIFYING * weak:
            what = "it is rectifying, as a diode is"
    slope = found.slope * np.sign(overall)
    if slope <= found.error and slope + Z95 * found.error < NOT_OHMIC * abs(overall):
        lost = "current" if by_voltage else "voltage"
        raise DeadSweep(
            f"the sweep is not ohmic: {what}. Near zero bias its {lost} shows no slope, so it "
            "gives no resistance; sweep more finely there, or leave this device out",
            np.nan,
        )
    return f"the sweep is not ohmic: {what}. The resistance is that at zero bias"
