"""The interface of an outline model, and an outline made from one."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ccbm_fd.common.arrays import Complexes, Floats, Points
from ccbm_fd.common.prior import Prior
from ccbm_fd.geometry import polygons
from ccbm_fd.geometry.kinds import CONTACT, Kind

PLACEMENT = 3
"""Every outline's parameters start with its centroid, and the log of its equal-area radius."""
DRAWN_POINTS = 160
DIFFERENCE_STEP = 1e-6


class OutlineModel(ABC):
    """A family of shapes of area π and centroid 0, as curves in the complex plane.

    `form` holds the parameters that pick one shape. A knot names a point of the curve, and keeps
    naming the same mesh vertex while the form changes.
    """

    key: str
    name: str
    """What the user sees. The square is a model of its own, named "rectangle"."""
    weight: float
    """The prior probability of this model."""
    prior: Prior

    @property
    def is_free_form(self) -> bool:
        """Under any of the free forms' priors."""
        return self.name == "free-form"

    @abstractmethod
    def knots(self, form: Floats, count: int) -> Floats:
        """`count` knots, about evenly spaced and anticlockwise, with one on every corner."""

    @abstractmethod
    def curves(self, forms: Floats, knots: Floats) -> Complexes:
        """For each row of `forms`, the vertices of the polygon that best stands for its curve."""

    @abstractmethod
    def form_like(self, curve: Complexes) -> Floats:
        """The form nearest to a closed, anticlockwise curve of area π, centred on the origin."""

    def dimensions(self, form: Floats, radius: float) -> dict[str, float]:
        """The lengths, and the angle in degrees, by which an engineer would draw it."""
        return {}


@dataclass(frozen=True, eq=False)
class Outline:
    model: OutlineModel
    parameters: Floats
    kind: Kind = CONTACT

    @property
    def placement(self) -> Floats:
        """The parameters that all models have in common."""
        return self.parameters[:PLACEMENT]

    @property
    def centre(self) -> Floats:
        return self.parameters[:2]

    @property
    def radius(self) -> float:
        return float(np.exp(self.parameters[2]))

    @property
    def form(self) -> Floats:
        return self.parameters[PLACEMENT:]

    @cached_property
    def polygon(self) -> Points:
        return self.nodes(self.model.knots(self.form, DRAWN_POINTS))

    @property
    def dimensions(self) -> dict[str, float]:
        return self.model.dimensions(self.form, self.radius)

    @property
    def scales(self) -> Floats:
        """A change of each parameter that moves the outline by about its radius."""
        form = np.minimum(3 * self.model.prior.spread, 1.0)
        shift = 1.5 * self.radius * self.kind.elongation**0.25  # between its length and its width
        return np.concatenate([[shift, shift, 1.0], form])

    def nodes(self, knots: Floats) -> Points:
        return self.varied_nodes(np.zeros((1, len(self.parameters))), knots)[0]

    def varied_nodes(self, changes: Floats, knots: Floats) -> Floats:
        """Shape (changes, knots, 2): the nodes after each row's change of the parameters."""
        varied = self.parameters + changes
        curves = np.exp(varied[:, 2:PLACEMENT]) * self.model.curves(varied[:, PLACEMENT:], knots)
        return varied[:, None, :2] + np.stack([curves.real, curves.imag], axis=-1)

    def node_derivatives(self, knots: Floats) -> Floats:
        """Shape (knots, 2, parameters). The curves are cheap and smooth, so differences will do."""
        steps = DIFFERENCE_STEP * np.eye(len(self.parameters))
        changes = self.varied_nodes(steps, knots) - self.varied_nodes(-steps, knots)
        return np.moveaxis(changes, 0, -1) / (2 * DIFFERENCE_STEP)

    def moved_to(self, parameters: Floats) -> "Outline":
        return Outline(self.model, parameters, self.kind)

    def scaled_by(self, factor: float) -> "Outline":
        parameters = self.parameters.copy()
        parameters[2] += np.log(factor)
        return self.moved_to(parameters)


Outlines: TypeAlias = tuple[Outline, ...]


def outline_like(model: OutlineModel, polygon: Points, kind: Kind = CONTACT) -> Outline:
    """The outline of this model that resembles a polygon, and has its area and centroid."""
    polygon = polygons.anticlockwise(polygon)
    centre, radius = polygons.centroid(polygon), np.sqrt(polygons.signed_area(polygon) / np.pi)
    form = model.form_like((polygon - centre) @ np.array([1, 1j]) / radius)
    return Outline(model, np.concatenate([centre, [np.log(radius)], form]), kind)


def parameters_of(outlines: Outlines) -> Floats:
    return np.concatenate([[], *(outline.parameters for outline in outlines)])


def with_parameters(outlines: Outlines, parameters: Floats) -> Outlines:
    """The same models, with the parameters of each in turn taken from the start of a vector."""
    parts = np.split(parameters, np.cumsum([len(o.parameters) for o in outlines], dtype=int))[:-1]
    return tuple(outline.moved_to(part) for outline, part in zip(outlines, parts, strict=True))
