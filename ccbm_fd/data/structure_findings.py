"""What `resistivity` finds of a test structure, besides what it finds of any case."""

from dataclasses import dataclass

from ccbm_fd.common.arrays import Floats, Indices, Points
from ccbm_fd.data.findings import Estimate

DRAWN = "drawn"
"""The kind of a structure that `[terminals]` describe."""
UPPER, UNSEEN = "upper", "unseen"


def bound_of(low: float, high: float) -> str:
    """What an interval of rho_c amounts to, as `StructureFit.bound` has it."""
    return "" if low > 0 else UPPER if high < float("inf") else UNSEEN


@dataclass(frozen=True)
class DeviceFit:
    """One measured resistance, and its fit. Resistances are in ohms, without the leads."""

    name: str
    """The name of the sweep, or the four terminals of the reading."""
    measured: float
    """The measured resistance."""
    error: float
    """The standard deviation of the measurement alone."""
    fitted: float
    """The model's resistance."""
    gap: float | None = None
    """The gap between the contacts, if the device has one."""
    end: bool = False
    """Whether it is an end resistance."""
    outlier: bool = False
    """Whether the other devices predict it far worse than their scatter explains."""


@dataclass(frozen=True)
class Textbook:
    """What the usual one-dimensional formula makes of the same resistances."""

    formula: str
    """The formula, as text."""
    sheet_resistance: Estimate
    """R_s, in ohms per square."""
    contact_resistivity: Estimate | None
    """rho_c; None if the line's intercept is negative."""
    transfer_length: Estimate | None
    """In the case's unit; None if the line's intercept is negative."""
    fitted: tuple[float, ...]
    """The formula's resistance for each device, in ohms."""
    sheet_resistance_under_contact: Estimate | None = None
    """R_sk, if an end resistance was measured."""


@dataclass(frozen=True, eq=False)
class Crowding:
    """The density of the current that crosses into the metal, over its mean on the contact."""

    points: Points
    """The vertices of a mesh of the contact, in the case's unit."""
    cells: Indices
    """Its triangles; empty for a circular device."""
    density: Floats
    """The density at each vertex. For a drawn structure it is taken over its peak."""
    depth: Floats
    """Distances along the middle, from the side where the current arrives. Empty if drawn."""
    profile: Floats
    """The density at those depths."""


@dataclass(frozen=True, eq=False)
class StructureFit:
    """The fit of a test structure, device by device."""

    kind: str
    """"tlm", "circular-tlm" or "kelvin"; or "drawn" for one that terminals describe."""
    devices: tuple[DeviceFit, ...]
    """An entry for each sweep, or for each distinct resistance between terminals."""
    scatter: float
    """The relative standard deviation from one device to the next."""
    scatter_source: str
    """Where that comes from: "data", "stated" or "assumed"."""
    bound: str = ""
    """"upper" if the data only limit rho_c from above, "unseen" if they say nothing of it."""
    contact_resistance: Estimate | None = None
    """√(rho_c R_sk): the resistance of a long contact, times its width."""
    sheet_resistance_under_contact: Estimate | None = None
    """R_sk, if an end resistance fixed it."""
    textbook: Textbook | None = None
    """What the one-dimensional formula gives. None for a drawn structure."""
    crowding: Crowding | None = None
    """Where the current crosses into the metal. None if there is a `bound`."""
