"""The kinds of inclusion that a sheet can hold."""

from dataclasses import dataclass

import numpy as np

from ccbm_fd.common.arrays import Floats

CONTRAST = 1e6
"""The factor on the sheet's conductance that stands for an ideal conductor, or for none."""


@dataclass(frozen=True)
class Kind:
    """All that the model, the prior and the search need to know of one kind of inclusion."""

    name: str
    conductance: float
    """Inside it, over the sheet's. A contact has this value only as seen while it floats."""
    log_odds: float
    """The prior log odds for one more of this kind."""
    typical_radius: float
    """The median radius of a disc of its area, in sheet spans."""
    elongation: float = 1.0
    """Its typical length over its width."""

    @property
    def insulates(self) -> bool:
        return self.conductance < 1

    @property
    def thin(self) -> bool:
        """Whether the edge sees only its place, its length and its direction."""
        return self.elongation > 1

    @property
    def angles(self) -> Floats:
        """The directions in which a new one is looked for, in radians."""
        return np.arange(3 if self.thin else 1) * np.pi / 3

    def polarisation(self, angle: float = 0.0) -> Floats:
        """The tensor M of a small elliptical one that lies along `angle`, for a unit area.

        It changes a reading by -∇u·M∇w, where u and w are the forced and the sensed field.
        """
        axes = np.array([self.elongation, 1.0])
        principal = (self.conductance - 1) * axes.sum() / (axes + self.conductance * axes[::-1])
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        return turn * principal @ turn.T


CONTACT = Kind("contact", CONTRAST, log_odds=float(np.log(0.6)), typical_radius=0.1)
VOID = Kind("void", 1 / CONTRAST, log_odds=-3.0, typical_radius=0.08)
# Layouts are compared by their best outline models, which hold about e⁻² of the odds of a void. A
# crack has only one model, so its odds are lowered to match.
CRACK = Kind("crack", 1 / CONTRAST, log_odds=-5.0, typical_radius=0.015, elongation=25.0)
SHORT = Kind("short", CONTRAST, log_odds=-3.0, typical_radius=0.06)
DEFECTS = {kind.name: kind for kind in (VOID, CRACK, SHORT)}


def defects_beside(floating: bool) -> tuple[Kind, ...]:
    """The kinds that differ from the contacts. Where those float, a short is one of them."""
    return tuple(kind for kind in DEFECTS.values() if kind.insulates or not floating)
