"""A device and what was measured on it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ccbm_fd.common.arrays import Floats, Indices, Points
from ccbm_fd.data.structure import Structure
from ccbm_fd.data.terminals import METAL, METAL_NAME, Readings, Terminal
from ccbm_fd.data.wafer import Wafer
from ccbm_fd.geometry.profile import EdgeProfile
from ccbm_fd.geometry.sheet import Sheet


@dataclass(frozen=True, eq=False)
class Measurement:
    """One current pattern, and the potentials that it gave at the probes."""

    name: str
    current: EdgeProfile
    """g = ∂u/∂ν, in potential per length."""
    arc: Floats
    """Where the probes are on the edge, strictly rising."""
    potentials: Floats
    """A row for each probe and a column for each repeat; NaN marks a gap. No row is all NaN,
    unless the pattern is only to be simulated: then there are no columns."""
    noise: float | None = None
    """The relative standard deviation of one reading, if the user states it."""
    lines: Indices | None = None
    """The line of the table that each probe came from, for messages."""
    source: str = ""
    """That table's file."""

    @property
    def repeats(self) -> Indices:
        """The number of readings at each probe."""
        return np.isfinite(self.potentials).sum(axis=1)

    @property
    def mean(self) -> Floats:
        """The mean reading at each probe."""
        return np.nanmean(self.potentials, axis=1)


@dataclass(frozen=True, eq=False)
class EdgePart:
    """A part of the edge that a functional can refer to, by a name or by a mesh's marker."""

    name: str | int
    spans: Floats
    """A row for each stretch: the arc lengths at which it starts and ends, rising."""


@dataclass(frozen=True)
class Frame:
    """What the origin, a length of 1 and a potential of 1 are, in the user's own units."""

    origin: tuple[float, float] = (0.0, 0.0)
    length: float = 1.0
    potential: float = 1.0


@dataclass(frozen=True)
class Units:
    """The names of the case's units; empty for plain numbers."""

    length: str = ""
    potential: str = ""
    metres: float | None = None
    """The length unit in metres."""
    volts: float = 1.0
    """The potential unit in volts."""


@dataclass(frozen=True)
class Knowledge:
    """What the user knows of the contacts that are searched for: the case file's [prior]."""

    count: tuple[int, int] | None = None
    """The fewest and the most."""
    size: tuple[float, float] | None = None
    """The 95% limits of each contact's size, which is the root of its area."""
    alike: bool = False
    """Whether all have one size."""
    rectangles: bool = False
    """Whether all are rectangles along the axes."""
    defects: tuple[int, int] | None = None
    """The fewest and the most voids, cracks and shorts. By default they are looked for wherever
    the readings can show them."""

    def rescaled(self, length: float) -> "Knowledge":
        """With sizes in units of `length`."""
        return replace(self, size=self.size and (self.size[0] / length, self.size[1] / length))


@dataclass(frozen=True, eq=False)
class KnownDefect:
    """A defect to simulate: the case file's [[defect]]."""

    kind: str
    """"void", "crack" or "short"."""
    outline: Points
    """Anticlockwise."""


@dataclass(frozen=True, eq=False)
class Case:
    """All that is known before a job runs. Every number is in the case's own `units`.

    The model is -div(κ grad u) + μ0 χ u = 0 with ∂u/∂ν = g, where χ marks the contacts and κ is
    `conductance_ratio` under them and 1 elsewhere.
    """

    sheet: Sheet
    mu0: float | None
    """R_s / rho_c, in 1 / length². Infinite for ideal contacts; None if it is to be estimated."""
    measurements: tuple[Measurement, ...]
    """Potentials along the edge. A case has either these, or `readings` between its `terminals`."""
    outlines: tuple[Points, ...] = ()
    """Known contacts, anticlockwise."""
    initial: tuple[Points, ...] = ()
    """A starting guess, anticlockwise."""
    sheet_resistance: float | None = None
    """R_s, in ohms per square."""
    conductance_ratio: float = 1.0
    """R_s / R_sk, where R_sk is the sheet resistance under the contacts."""
    units: Units = field(default_factory=Units)
    source: str = ""
    """The case file, for messages."""
    warnings: tuple[str, ...] = ()
    """What the readers assumed or mended."""
    terminals: tuple[Terminal, ...] = ()
    readings: tuple[Readings, ...] = ()
    floating: bool = False
    """Whether each contact has a metal of its own, wired to nothing, in place of a common one."""
    contact_resistivity: float | None = None
    """rho_c in Ω·length², where it is stated but R_s is not, so that `mu0` is not known."""
    g_per_ohm: bool = False
    """Whether the measurements' g is that of an R_s of 1 Ω, as their currents are in amperes and
    the sheet resistance is not stated."""
    tolerances: Mapping[str, float] = field(default_factory=dict)
    """The 95% limits of [tolerance], relative ones as logarithms. Zero insists on the case."""
    parts: tuple[EdgePart, ...] = ()
    frame: Frame = Frame()
    """Set in the scaled case that the numerics see."""
    structure: Structure | None = None
    """A test structure, in place of all measurements. The `sheet` is that of its first device."""
    prior: Knowledge = Knowledge()
    """What is known of the contacts before the readings."""
    wafer: Wafer | None = None
    """The resistances of the `structure` on many dies."""
    defects: tuple[KnownDefect, ...] = ()
    """Only `simulate` uses these. The other jobs find defects for themselves."""

    @property
    def wired(self) -> tuple[Terminal, ...]:
        """The terminals that are contacts."""
        return tuple(terminal for terminal in self.terminals if terminal.regions)

    @property
    def pads(self) -> Floats:
        """The arc lengths at which each pad of metal starts and ends."""
        return np.reshape([each.arc for each in self.terminals if each.kind == "pad"], (-1, 2))

    @property
    def fits_sheet_resistance(self) -> bool:
        """Whether the readings cannot be predicted without an R_s, and none is stated."""
        return self.sheet_resistance is None and (self.g_per_ohm or bool(self.readings))

    @property
    def terminal_places(self) -> Floats:
        """The arc length of the middle of each terminal."""
        spans = np.array([terminal.arc[[0, -1]] for terminal in self.terminals]).reshape(-1, 2)
        return self.sheet.along(spans[:, 0], self.sheet.widths(spans) / 2)

    def terminal_name(self, index: int) -> str:
        return METAL_NAME if index == METAL else self.terminals[index].name

    def pattern_name(self, pair: Indices) -> str:
        """Of the current that is forced between two terminals."""
        return " to ".join(map(self.terminal_name, pair))
