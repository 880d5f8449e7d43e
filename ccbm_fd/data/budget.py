"""The uncertainty budget: what a result took for granted, and how far it would move otherwise."""

from dataclasses import dataclass

OHMS_PER_SQUARE = "Ω/sq"
NOTICEABLE = 0.9
"""An assumption starts to matter where it changes rho_c by this factor."""
VERTICAL = 0.2
"""The way down through a layer of thickness h adds about this times R_sk h² to rho_c."""


@dataclass(frozen=True)
class Assumption:
    """One input that was taken as exact, with another value for it and the effect of that value.

    Where the input has a plausible range, the other value is taken from it. Where it has none, the
    other value is the one from which the input starts to matter.
    """

    assumed: str
    """What was assumed, as in "the metal has no resistance"."""
    varied: str
    """The quantity that was varied, as in "metal"."""
    value: float
    """The other value of that quantity."""
    unit: str
    """The unit of that value."""
    factors: dict[str, float]
    """What each result would be multiplied by, under its name, as in "contact_resistivity"."""
