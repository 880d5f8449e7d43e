"""Devices with terminals, and readings from series that share no code with the package."""

import numpy as np
from scipy.special import ive

import ccbm_fd as ccbm


def wired(domain, contact, terminals, rows, currents=1.0, voltages=None, **more):
    return ccbm.case_from_arrays(
        domain=domain,
        contact=contact,
        terminals=terminals,
        connections=rows,
        currents=currents,
        voltages=voltages,
        **more,
    )


def neighbours(count, skips=(1,)):
    """Indices of from, to, plus and minus: each sensed pair is adjacent, and carries no current."""
    rows = [
        (k, (k + skip) % count, j, (j + 1) % count)
        for skip in skips
        for k in range(count)
        for j in range(count)
    ]
    return np.array([row for row in rows if len(set(row)) == 4])


def on_circle(angles):
    return np.column_stack([np.cos(angles), np.sin(angles)])


def ring_of_taps(angles):
    return {f"T{k}": {"tap": point} for k, point in enumerate(on_circle(angles))}


def ring_of_pads(count, width=0.5):
    ends = 2 * np.pi / count * (np.arange(count)[:, None] + np.array([-width, width]) / 2)
    return {f"T{k}": {"pad": on_circle(pair)} for k, pair in enumerate(ends)}


def named(rows):
    return np.char.add("T", rows.astype(str))


def central_disc(angles, rows, radius, k=np.inf, kappa=1.0):
    """V / (I R_s) between points of the unit circle, round a floating disc at its centre.

    k² = μ0 / κ. The empty disk's part of the series is summed as a logarithm.
    """
    n = np.arange(1, 60)
    reflected = radius ** (2.0 * n)
    if np.isfinite(k):
        ka = k * radius
        slope = kappa * (n + ka * ive(n + 1, ka) / ive(n, ka))
        reflected *= (slope - n) / (slope + n)

    def potential(source, sensor):
        turn = angles[rows[:, sensor]] - angles[rows[:, source]]
        series = np.cos(np.outer(turn, n)) @ (2 * reflected / (1 + reflected) / n)
        return -(np.log(np.abs(2 * np.sin(turn / 2))) + series) / np.pi

    return potential(0, 2) - potential(1, 2) - potential(0, 3) + potential(1, 3)


def ideal_disc(angles, rows, x, radius):
    """The same for an ideal disc at (x, 0), which a Möbius map takes to the centre."""
    low, high = x - radius, x + radius
    fixed = (1 + low * high - np.sqrt((1 - low**2) * (1 - high**2))) / (low + high)
    z = np.exp(1j * angles)
    image = np.angle((z - fixed) / (1 - fixed * z))
    return central_disc(image, rows, (high - fixed) / (1 - fixed * high))
