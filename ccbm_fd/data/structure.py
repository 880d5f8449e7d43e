"""A test structure, and the resistances that were measured on its devices."""

from dataclasses import dataclass

from ccbm_fd.geometry.devices import KELVIN, Device


@dataclass(frozen=True)
class Sweep:
    device: Device
    resistance: float
    """In ohms, with the leads. NaN if it is only to be simulated."""
    error: float = 0.0
    """Its standard deviation, from the noise of the sweep."""
    name: str = ""
    source: str = ""
    """Its file, or its place in the case file."""

    @property
    def two_wire(self) -> bool:
        """Whether it senses at the terminals that carry the current."""
        return not self.device.end and self.device.kind != KELVIN


@dataclass(frozen=True)
class Structure:
    sweeps: tuple[Sweep, ...]
    tolerance: float = 0.0
    """How far each dimension may lie from the stated one, with 95% confidence."""
    lead_resistance: float = 0.0
    """In ohms, of both leads and probes together."""
    lead_tolerance: float = 0.0
    scatter: float | None = None
    """The relative standard deviation from one device to the next, if the user states it."""

    @property
    def kind(self) -> str:
        return self.sweeps[0].device.kind
