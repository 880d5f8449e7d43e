"""The contacts, on the sheet [-0.5, 0.5]². Only the first disc has published coordinates."""

import numpy as np


def disc(x, y, radius):
    angles = np.linspace(0, 2 * np.pi, 96, endpoint=False)
    return [x, y] + radius * np.column_stack([np.cos(angles), np.sin(angles)])


def square(x, y, side):
    return [x, y] + side / 2 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])


def ell(x, y, side):
    """A square without its upper right quarter."""
    return [x, y] + side / 2 * np.array([[-1, -1], [1, -1], [1, 0], [0, 0], [0, 1], [-1, 1]])


LAYOUTS = {
    "disc-a": [disc(0, 0, 0.1)],
    "disc-b": [disc(0, 0, 0.2)],
    "disc-c": [disc(0, 0, 0.05)],
    "disc-d": [disc(0.2, 0, 0.1)],
    "disc-e": [disc(-0.2, 0.2, 0.1)],
    "disc-f": [disc(0.1, -0.15, 0.2)],
    "disc-g": [disc(-0.15, -0.1, 0.025)],
    "disc-h": [disc(0, 0.38, 0.05)],
    "disc-i": [disc(0.32, -0.32, 0.08)],
    "medium-a": [disc(-0.25, 0, 0.1), disc(0.25, 0, 0.1)],
    "medium-b": [disc(-0.22, -0.22, 0.1), disc(0.22, 0.22, 0.1)],
    "medium-c": [disc(-0.22, 0.22, 0.1), disc(0.22, 0.22, 0.1)],
    "tiny-a": [disc(-0.25, 0, 0.025), disc(0.25, 0, 0.025)],
    "tiny-b": [disc(-0.25, -0.25, 0.025), disc(0.25, 0.25, 0.025)],
    "tiny-c": [disc(-0.12, 0.2, 0.025), disc(0.12, 0.2, 0.025)],
    "small-pair": [disc(-0.22, -0.22, 0.05), disc(0.22, 0.22, 0.05)],
    "unequal-a": [square(-0.2, 0, 0.25), square(0.25, 0, 0.12)],
    "unequal-b": [square(-0.2, -0.2, 0.25), square(0.25, 0.25, 0.12)],
    "unequal-c": [square(0, -0.1, 0.3), square(0.32, 0.32, 0.1)],
    "three-unequal": [disc(-0.22, -0.2, 0.14), disc(0.25, -0.2, 0.1), disc(0, 0.25, 0.06)],
    "three-medium": [disc(-0.25, -0.2, 0.1), disc(0.25, -0.2, 0.1), disc(0, 0.25, 0.1)],
    "three-small": [disc(-0.25, -0.2, 0.05), disc(0.25, -0.2, 0.05), disc(0, 0.25, 0.05)],
    "one-square-a": [square(0, 0, 0.2)],
    "one-square-b": [square(0.25, 0, 0.2)],
    "one-square-c": [square(-0.1, 0.1, 0.3)],
    "one-square-d": [square(0, 0, 0.1)],
    "one-square-e": [square(0.28, 0.28, 0.15)],
    "two-squares-a": [square(-0.14, 0, 0.15), square(0.14, 0, 0.15)],
    "two-squares-b": [square(-0.13, -0.13, 0.15), square(0.13, 0.13, 0.15)],
    "two-squares-c": [square(-0.28, 0, 0.15), square(0.28, 0, 0.15)],
    "two-squares-d": [square(-0.25, -0.25, 0.15), square(0.25, 0.25, 0.15)],
    "two-squares-e": [square(-0.25, 0.25, 0.2), square(0.25, 0.2, 0.12)],
    "three-squares-a": [square(-0.2, -0.2, 0.15), square(0.2, -0.2, 0.15), square(0, 0.2, 0.15)],
    "three-squares-b": [square(-0.25, 0, 0.15), square(0.2, -0.2, 0.15), square(0.2, 0.2, 0.15)],
    "three-squares-c": [square(-0.25, -0.25, 0.15), square(0, 0, 0.15), square(0.25, 0.25, 0.15)],
    "three-squares-d": [square(-0.3, -0.3, 0.15), square(0.3, -0.3, 0.15), square(0.3, 0.3, 0.15)],
    "three-squares-e": [square(-0.32, 0.3, 0.12), square(0.33, 0, 0.15), square(0, -0.3, 0.2)],
    "ell": [ell(0, 0, 0.5)],
    "ell-and-disc": [ell(-0.15, -0.15, 0.35), disc(0.25, 0.25, 0.08)],
}

# A start for the classic descent is a disc for each contact: how far it lies from the centroid,
# in x and y, and its radius as a share of the radius of a disc of the contact's area.
STARTS = {
    "good": (0, 0, 0.7),
    "poor": (0.1, 0.1, 0.5),
    "large": (0, 0, 1.4),
    "lower": (0, -0.1, 1.0),
}
