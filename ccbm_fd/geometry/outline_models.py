"""The outline models: disc, ellipse, rectangle, free-form and slit."""

from functools import lru_cache

import numpy as np

from ccbm_fd.common.arrays import Complexes, Floats, Indices
from ccbm_fd.common.prior import Prior
from ccbm_fd.geometry.kinds import CONTACT, CRACK, Kind
from ccbm_fd.geometry.outline import Outline, OutlineModel, outline_like

ELONGATION_SPREAD = 0.6
"""The prior standard deviation of log(width / height)."""
MOST_WAVES = 8
WAVE_SPREAD = 0.13
"""The prior standard deviation of each part of a_-1, which stretches a free-form outline."""
WAVE_DECAY = 1.5
"""Finer waves fall off with this power: between an outline with corners (2) and a ragged one."""
FORWARD_SHARE = 0.7
SAMPLES = 256
CENTROID_SAMPLES = np.linspace(0, 2 * np.pi, 3 * MOST_WAVES, endpoint=False)


class FourierCurve(OutlineModel):
    """z(t) = e^(it) + Σ a_k e^(ikt), centred, at area π. It need not be convex or star-shaped.

    Term k makes |k - 1| waves on the outline; the prior expects finer waves to be smaller.
    """

    name = "free-form"

    def __init__(self, key: str, weight: float, orders: list[int], spreads: Floats) -> None:
        self.key, self.weight = key, weight
        self.orders = np.array(orders, int)
        self.prior = Prior(np.zeros(2 * len(orders)), np.repeat(spreads, 2))

    def knots(self, form: Floats, count: int) -> Floats:
        fine = np.linspace(0, 2 * np.pi, SAMPLES + 1)
        lengths = _lengths(self._exact(form[None], fine)[0])
        return np.interp(np.arange(count) / count * lengths[-1], lengths, fine)

    def curves(self, forms: Floats, knots: Floats) -> Complexes:
        exact = self._exact(forms, knots)
        # Chords cut a curve short. Raising each vertex by the mean gap keeps area and moments.
        return exact - (np.roll(exact, 1, axis=1) + np.roll(exact, -1, axis=1) - 2 * exact) / 12

    def form_like(self, curve: Complexes) -> Floats:
        terms = np.fft.fft(_evenly(curve))
        start = terms[1] / abs(terms[1])  # moving the start of t makes the first term real
        return (terms[self.orders] * start ** (-self.orders) / abs(terms[1])).view(float)

    def _exact(self, forms: Floats, t: Floats) -> Complexes:
        orders = np.append(1, self.orders)
        terms = np.column_stack([np.ones(len(forms)), forms[:, ::2] + 1j * forms[:, 1::2]])
        areas = np.maximum(np.abs(terms) ** 2 @ orders, 1e-6)  # below zero it is inside out
        terms /= np.sqrt(areas)[:, None]
        # The centroid is ∮ z Im(conj(z) dz) / 3π, which this many even samples give exactly.
        waves = self._waves(CENTROID_SAMPLES.tobytes())
        z, speed = terms @ waves, (terms * orders) @ waves
        centroids = 2 / 3 * (z * (z.conj() * speed).real).mean(axis=1, keepdims=True)
        return terms @ self._waves(t.tobytes()) - centroids

    @lru_cache(maxsize=64)  # noqa: B019 (the models last as long as the process)
    def _waves(self, t: bytes) -> Complexes:
        """e^(ikt) for each order k. A fit asks for the same knots at every step."""
        return np.exp(1j * np.frombuffer(t)) ** np.append(1, self.orders)[:, None]


class Disc(FourierCurve):
    name = "disc"

    def dimensions(self, form: Floats, radius: float) -> dict[str, float]:
        return {"radius": radius}


class Ellipse(FourierCurve):
    name = "ellipse"

    def form_like(self, curve: Complexes) -> Floats:
        return _ellipse_form(*_axes(curve))

    def dimensions(self, form: Floats, radius: float) -> dict[str, float]:
        flattening = min(float(np.hypot(*form)), 0.999)
        stretch = np.sqrt((1 + flattening) / (1 - flattening))
        return _box(2 * radius * stretch, 2 * radius / stretch, np.arctan2(form[1], form[0]) / 2)


class Rectangle(OutlineModel):
    """The form is the angle, unless `upright`; and log(width / height), unless `square`."""

    name = "rectangle"

    def __init__(self, key: str, weight: float, square: bool, upright: bool = False) -> None:
        self.key, self.weight = key, weight
        self._free = np.eye(2)[[not upright, not square]]
        any_angle = np.pi / 2 / np.sqrt(2 * np.pi)
        prior = np.array([[np.nan, 0.0], [any_angle, ELONGATION_SPREAD]])
        self.prior = Prior(*prior[:, self._free.any(axis=0)])

    def knots(self, form: Floats, count: int) -> Floats:
        width, height = map(float, self._sides(form))
        along = int(np.clip(round(count / 2 * width / (width + height)), 1, count // 2 - 1))
        counts = [along, count // 2 - along, along, count - count // 2 - along]
        return np.concatenate([side + np.arange(n) / n for side, n in enumerate(counts)])

    def curves(self, forms: Floats, knots: Floats) -> Complexes:
        x, y = (
            np.interp(knots, np.arange(5), c) / 2 for c in ([-1, 1, 1, -1, -1], [-1, -1, 1, 1, -1])
        )
        width, height = self._sides(forms)
        return np.exp(1j * forms @ self._free[:, :1]) * (
            np.outer(width, x) + 1j * np.outer(height, y)
        )

    def form_like(self, curve: Complexes) -> Floats:
        second, spread = _moments(curve)
        points = _evenly(curve)
        angles = np.linspace(0, np.pi / 2, 45, endpoint=False) * self._free[:, 0].sum()
        along = (second * np.exp(-2j * angles)).real
        forms = np.column_stack([angles, np.log((spread + along) / (spread - along)) / 2])
        forms = forms @ self._free.T
        local, (width, height) = np.outer(points, np.exp(-1j * angles)), self._sides(forms)
        gaps = np.maximum(np.abs(local.real) - width / 2, np.abs(local.imag) - height / 2)
        return forms[(gaps**2).sum(axis=0).argmin()]

    def dimensions(self, form: Floats, radius: float) -> dict[str, float]:
        width, height = map(float, self._sides(form))
        return _box(radius * width, radius * height, float(form @ self._free[:, 0]))

    def _sides(self, forms: Floats) -> tuple[Floats, Floats]:
        stretch = np.exp(forms @ self._free[:, 1] / 2)
        return np.sqrt(np.pi) * stretch, np.sqrt(np.pi) / stretch


class Slit(OutlineModel):
    """A thin ellipse. The form is its direction, and the log of its elongation beyond the least."""

    key = name = "slit"
    weight = 1.0
    least_elongation = 5.0
    prior = Prior(
        np.array([np.nan, np.log(CRACK.elongation - least_elongation)]),
        np.array([np.pi / np.sqrt(2 * np.pi), ELONGATION_SPREAD]),
    )

    def knots(self, form: Floats, count: int) -> Floats:
        """They crowd at the tips, where the current does."""
        return 2 * np.pi * np.arange(count) / count

    def curves(self, forms: Floats, knots: Floats) -> Complexes:
        angles, stretch = forms[:, :1], self._stretch(forms[:, 1:])
        return np.exp(1j * angles) * (stretch * np.cos(knots) + 1j * np.sin(knots) / stretch)

    def form_like(self, curve: Complexes) -> Floats:
        elongation, angle = _axes(curve)
        return np.array([angle, np.log(max(elongation - self.least_elongation, 1.0))])

    def dimensions(self, form: Floats, radius: float) -> dict[str, float]:
        stretch, angle = float(self._stretch(form[1])), float(np.degrees(form[0]))
        return {"length": 2 * radius * stretch, "width": 2 * radius / stretch, "angle": angle}

    def _stretch(self, logarithm: Floats) -> Floats:
        return np.sqrt(self.least_elongation + np.exp(logarithm))


def _axes(curve: Complexes) -> tuple[float, float]:
    second, spread = _moments(curve)
    return float(np.sqrt((spread + abs(second)) / (spread - abs(second)))), float(
        np.angle(second) / 2
    )


def _ellipse_form(elongation: float, angle: float) -> Floats:
    return (elongation - 1) / (elongation + 1) * np.array([np.cos(2 * angle), np.sin(2 * angle)])


def _box(width: float, height: float, angle: float) -> dict[str, float]:
    """The width is the side that lies within 45° of the x axis."""
    quarter_turns = round(angle / (np.pi / 2))
    if quarter_turns % 2:
        width, height = height, width
    return {"width": width, "height": height, "angle": np.degrees(angle) - 90 * quarter_turns}


def _lengths(path: Complexes) -> Floats:
    return np.concatenate([[0.0], np.cumsum(np.abs(np.diff(path)))])


def _evenly(curve: Complexes) -> Complexes:
    closed = np.append(curve, curve[0])
    lengths = _lengths(closed)
    return np.interp(np.arange(SAMPLES) / SAMPLES * lengths[-1], lengths, closed)


def _moments(curve: Complexes) -> tuple[complex, float]:
    """∫ z² and ∫ |z|² over the inside of a polygon."""
    a, b = curve, np.roll(curve, -1)
    weights = (a.conj() * b).imag / 12
    spread = abs(a) ** 2 + (a.conj() * b).real + abs(b) ** 2
    return complex(weights @ (a * a + a * b + b * b)), float(weights @ spread)


def wave_spread(waves: Indices) -> Floats:
    """The prior standard deviation of a term that makes so many waves, as a share of the radius."""
    return WAVE_SPREAD * (2 / np.maximum(waves, 2)) ** WAVE_DECAY


def _free_form(key: str, weight: float, stretch: float, waviness: float) -> FourierCurve:
    """Terms that run backwards can draw any outline alone; forward ones help with deep hollows.

    `stretch` scales the prior on the terms that elongate, and `waviness` that on the rest.
    """
    orders = np.array([*range(-1, -MOST_WAVES, -1), *range(2, MOST_WAVES - 1)])
    waves = np.abs(orders - 1)
    factors = np.where(waves <= 2, stretch, waviness) * np.where(orders > 0, FORWARD_SHARE, 1)
    return FourierCurve(key, weight, orders.tolist(), factors * wave_spread(waves))


DISC = Disc("disc", 0.35, [], np.empty(0))
SQUARE = Rectangle("square", 0.15, square=True)
RECTANGLE = Rectangle("rectangle", 0.15, square=False)
ELLIPSE = Ellipse("ellipse", 0.15, [-1], np.array([ELONGATION_SPREAD / 2 / np.sqrt(2)]))
# The same curves under three priors, which together expect a T, a C or a clover as well as a blob.
FREE_FORM = _free_form("free-form", 0.11, stretch=1.0, waviness=1.0)
LOBED_FORM = _free_form("lobed free-form", 0.05, stretch=0.1, waviness=1.6)
BOLD_FORM = _free_form("bold free-form", 0.04, stretch=2.2, waviness=2.2)
SLIT = Slit()
MODELS: tuple[OutlineModel, ...] = (
    FREE_FORM,
    ELLIPSE,
    RECTANGLE,
    SQUARE,
    DISC,
    LOBED_FORM,
    BOLD_FORM,
)
"""In the order in which they are tried. The first suggests where the others should start."""
UPRIGHT_MODELS: tuple[OutlineModel, ...] = (
    Rectangle("upright rectangle", 0.5, square=False, upright=True),
    Rectangle("upright square", 0.5, square=True, upright=True),
)
"""In their place, for contacts that are known to be rectangles along the axes."""


def as_model(model: OutlineModel, outline: Outline) -> Outline:
    if outline.model is model:
        return outline
    if outline.model.is_free_form and model.is_free_form:  # the same curves, under another prior
        return Outline(model, outline.parameters, outline.kind)
    return outline_like(model, outline.polygon, outline.kind)


def disc(centre: Floats, radius: float, kind: Kind = CONTACT) -> Outline:
    return Outline(DISC, np.array([*centre, np.log(radius)]), kind)


def ellipse(centre: Floats, radius: float, elongation: float, angle: float, kind: Kind) -> Outline:
    """`radius` is that of the disc of its area."""
    placement = [*centre, np.log(radius)]
    if kind.thin:
        beyond = np.log(elongation - SLIT.least_elongation)
        return Outline(SLIT, np.array([*placement, angle, beyond]), kind)
    return Outline(ELLIPSE, np.array([*placement, *_ellipse_form(elongation, angle)]), kind)


def axes_of(outline: Outline) -> tuple[float, float]:
    """The elongation and the direction of the ellipse that has its moments."""
    return _axes((outline.polygon - outline.centre) @ np.array([1, 1j]))
