"""Read random sweeps, and compare their resistances with the truth and with a plain line.

python benchmarks/sweeps.py [--sweeps N] [--seed N]
"""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.errors import InputError
from ccbm_fd.common.normal import Z95
from ccbm_fd.io.sweeps.resistance import Points

Curve = Callable[[Floats], Floats]
POINTS = (5, 7, 11, 21, 101, 1001)
CURVES: tuple[Curve, ...] = (
    lambda x: np.sinh(2 * x) / 2,
    lambda x: np.tanh(1.5 * x) / 1.5,
    lambda x: np.expm1(1.5 * x) / 1.5,
    lambda x: 3 * x - np.tanh(2 * x),
    lambda x: x + 0.5 * x * np.abs(x),
)
"""Each has the slope 1 at zero."""


def straight(x: Floats) -> Floats:
    return x


@dataclass(frozen=True)
class Summary:
    """Shares: of the resistance, or of the sweeps."""

    error: float
    """Root mean square."""
    plain_error: float
    median_error: float
    stated: float
    """The median of the stated errors."""
    held: float
    """By 1.96 stated errors."""
    not_ohmic: float
    refused: float


def random_sweep(random: np.random.Generator, points: int, curve: Curve) -> tuple[Floats, Floats]:
    """One or both polarities, with noise and perhaps steps of 0.03 to 1% of the largest reading.

    In a quarter of the sweeps the noise is that share of each reading.
    """
    x = np.linspace(random.choice([-1, 0]), 1, points)
    noise, step = 10 ** random.uniform(-3.5, -2, 2)
    y = curve(x)
    reach = np.abs(y).max()
    y = y + noise * (y if random.random() < 0.25 else reach) * random.normal(size=points)
    return x, np.round(y / (step * reach)) * step * reach if random.random() < 0.5 else y


def study(points: int, curves: Sequence[Curve], count: int, seed: int = 0) -> Summary:
    """Of `count` sweeps of each curve, in half of which the current is what is stepped."""
    random, rows = np.random.default_rng([seed, points]), []
    for curve in count * list(curves):
        x, y = random_sweep(random, points, curve)
        ohms, by_voltage = 10 ** random.uniform(0, 4), random.random() < 0.5
        volts, amperes = (x, y) if by_voltage else (y, x)
        plain = np.polyfit(x, y, 1)[0] ** (-1 if by_voltage else 1)
        try:
            found = Points(volts, amperes / ohms, np.arange(points)).resistance(None)
        except InputError:
            continue
        warned = any("not ohmic" in doubt for doubt in found.doubts)
        rows.append((found.ohms / ohms - 1, plain - 1, found.error / ohms, warned))
    errors, plain_errors, stated, not_ohmic = np.array(rows).T
    return Summary(
        np.sqrt(np.mean(errors**2)),
        np.sqrt(np.mean(plain_errors**2)),
        np.median(np.abs(errors)),
        np.median(stated),
        np.mean(np.abs(errors) <= Z95 * stated),
        np.mean(not_ohmic),
        1 - len(rows) / (count * len(curves)),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sweeps", type=int, default=1000, help="for each row")
    parser.add_argument("--seed", type=int, default=7)
    options = parser.parse_args()
    print("| Sweep | Points | Over a line's | Median error | Stated | Held | Not ohmic | Refused |")
    for name, curves in (("Straight", [straight]), ("Curved", CURVES)):
        for points in POINTS:
            s = study(points, curves, options.sweeps // len(curves), options.seed)
            print(
                f"| {name} | {points:,} | {s.error / s.plain_error:.2f} | {s.median_error:.3%} "
                f"| {s.stated:.3%} | {s.held:.1%} | {s.not_ohmic:.1%} | {s.refused:.1%} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
