"""What `resistivity` finds of a wafer: its dies, and their groups."""

import math
from dataclasses import dataclass, field

from ccbm_fd.common.arrays import Floats, Indices, Mask
from ccbm_fd.data.findings import Estimate

GOOD, OPEN, SHORT, OUTLIER = BINS = "good", "open", "short", "outlier"
HEADLINES = ("contact_resistivity", "contact_resistance", "sheet_resistance")
"""The quantities that each group has."""


@dataclass(frozen=True, eq=False)
class Group:
    """The dies of one wafer, split, temperature or the like. Only good dies enter its estimates."""

    key: dict[str, str]
    """Its cell in each of the table's `group` columns."""
    yield_: float
    """The share of its dies that are good. In `result.json` it is `yield`."""
    bins: dict[str, int]
    """The number of dies in each bin."""
    contact_resistivity: Estimate | None = None
    """The typical rho_c, which is the square of the mean of the dies' roots."""
    contact_resistance: Estimate | None = None
    """The mean of √(rho_c R_sk)."""
    sheet_resistance: Estimate | None = None
    """The mean R_s."""
    ratios: dict[str, Estimate] = field(default_factory=dict)
    """Each of those three, over that of the first group that has a good die."""
    scatter: float | None = None
    """The relative standard deviation between the devices of a die."""

    @property
    def name(self) -> str:
        """As in "LOT A123, WAFER 2"."""
        return ", ".join(f"{column} {cell}" for column, cell in self.key.items()) or "all dies"


@dataclass(frozen=True, eq=False)
class Dies:
    """Columns with an entry for each die. `result.table()` is the easier way to read them."""

    kind: str
    """That of the structure."""
    group: Indices
    """The place of each die's group among the `groups`."""
    positions: dict[str, tuple[str, ...]]
    """The table's `die` columns."""
    bins: tuple[str, ...]
    """"good", "open", "short" or "outlier"."""
    reasons: tuple[str, ...]
    """Why a die is not good, and which of its devices were left out."""
    estimates: dict[str, Floats]
    """For each quantity, three rows: the values, and the ends of their intervals. NaN if dead."""
    units: dict[str, str]
    """The unit of each quantity."""
    textbook_resistivity: Floats
    """From the straight line, in the unit of rho_c."""
    devices: tuple[str, ...]
    """The name of each distinct device."""
    gaps: Floats
    """The gap of each device, or zero."""
    measured: Floats
    """In ohms without the leads, with a column for each device. NaN if there is no reading."""
    fitted: Floats
    """The model's resistances. NaN for a die that was not fitted."""
    left_out: Mask
    """The readings that the fit did not use."""
    scatter_source: str
    """Where the groups' scatter comes from: "data", "stated" or "assumed"."""

    def estimate(self, quantity: str, index: int) -> Estimate:
        """One of the `estimates` of one die."""
        value, low, high = self.estimates[quantity][:, index].tolist()
        return Estimate(value, None if math.isnan(low) else (low, high), self.units[quantity])

    def name(self, index: int) -> str:
        """As in "-2, 1"."""
        return ", ".join(column[index] for column in self.positions.values())
