"""What `resistivity` finds of a test structure, besides what it finds of any case."""

from dataclasses import dataclass

from ccbm_fd.common.arrays import Floats, Indices, Points
from ccbm_fd.data.findings import Estimate

DRAWN = "drawn"
"""The kind of a structure that `[terminals]` describe."""
UPPER, UNSEEN = "upper", "unseen"


@dataclass(frozen=True)
class DeviceFit:
    """Resistances are in ohms, without the leads."""

    name: str
    measured: float
    error: float
    """The standard deviation of the measurement alone."""
    fitted: float
    gap: float | None = None
    end: bool = False
    outlier: bool = False


@dataclass(frozen=True)
class Textbook:
    """What the usual one-dimensional formula makes of the same resistances."""

    formula: str
    sheet_resistance: Estimate
    contact_resistivity: Estimate | None
    """None, as is the transfer length, if the line's intercept is negative."""
    transfer_length: Estimate | None
    fitted: tuple[float, ...]
    """For each device."""
    sheet_resistance_under_contact: Estimate | None = None


@dataclass(frozen=True, eq=False)
class Crowding:
    """The density of the current that crosses into the metal, over its mean on the contact."""

    points: Points
    cells: Indices
    """Empty for a circular device."""
    density: Floats
    depth: Floats
    """From the side at which the current arrives, along the middle. Empty if it was drawn."""
    profile: Floats
    """The density at those depths."""


@dataclass(frozen=True, eq=False)
class StructureFit:
    kind: str
    devices: tuple[DeviceFit, ...]
    scatter: float
    """The relative standard deviation from one device to the next."""
    scatter_source: str
    """"data", "stated" or "assumed"."""
    bound: str = ""
    """`UPPER` if the data only limit rho_c from above, and `UNSEEN` if they say nothing of it."""
    contact_resistance: Estimate | None = None
    """√(rho_c R_sk): the resistance of a long contact, times its width."""
    sheet_resistance_under_contact: Estimate | None = None
    """R_sk, if an end resistance fixed it."""
    textbook: Textbook | None = None
    crowding: Crowding | None = None
