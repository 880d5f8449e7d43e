"""What `resistivity` finds, as plain data. Each estimate names its unit; all intervals are 95%."""

from dataclasses import dataclass, field

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.data.findings import Contact, Estimate, Findings, Fit, Material
from ccbm_fd.data.structure_findings import StructureFit
from ccbm_fd.data.wafer_findings import Dies, Group


@dataclass(frozen=True, eq=False)
class DrainedContact:
    """A known contact, and what flows through it. Each tuple has an entry per current pattern."""

    outline: Points
    """As fitted: the drawn outline, after any misalignment and bias."""
    centroid: Floats
    """The x and y of that outline's centroid."""
    area: float
    """The area inside it."""
    shares: tuple[Estimate, ...]
    """The fraction of the current that the pattern drives which leaves here."""
    currents: tuple[Estimate, ...] = ()
    """In amperes. Empty without the sheet resistance."""
    resistances: tuple[Estimate, ...] = ()
    """In ohms: the power lost in and under the contact, over its current squared. This is the
    front resistance of the transmission-line model. Empty without the sheet resistance."""
    contact_resistivity: Estimate | None = None
    """Its own rho_c, or the one that all contacts share."""
    status: str | None = None
    """"good", "poor" or "open", beside the others. None where the data cannot compare them."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ResistivityFindings(Material, Findings):
    """The material of contacts whose outlines are known."""

    mu0: Estimate
    """R_s / rho_c, in 1 / length²."""
    transfer_length: Estimate
    """sqrt(rho_c / R_sk), in the case's length unit. R_sk is R_s unless the case gives it."""
    contacts: tuple[DrainedContact, ...]
    """The known contacts, in the order of the case."""
    fit: Fit
    """How well the model explains the readings."""
    structure: StructureFit | None = None
    """For a [structure], or a case whose only contacts are terminals."""
    geometry: dict[str, Estimate] = field(default_factory=dict)
    """What was fitted besides μ0. With `align`: "shift_x", "shift_y" and, where it can be seen,
    "rotation" (degrees, anticlockwise). With `fit_size`: "bias", by which every edge moved out."""
    drawn: tuple[Points, ...] = ()
    """The outlines as the case gives them."""
    undrawn: tuple[Contact, ...] = ()
    """Contacts that the data call for, and the layout lacks."""
    groups: tuple[Group, ...] = ()
    """The groups of a [wafer]."""
    dies: Dies | None = None
    """The dies of a [wafer]."""
