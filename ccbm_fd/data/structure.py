"""A test structure, and the resistances that were measured on its devices."""

from dataclasses import dataclass

from ccbm_fd.geometry.devices import KELVIN, Device


@dataclass(frozen=True)
class Sweep:
    """The resistance of one device of a test structure, at small signal."""

    device: Device
    """The device, with its dimensions."""
    resistance: float
    """In ohms, with the leads. NaN if it is only to be simulated."""
    error: float = 0.0
    """Its standard deviation, from the noise of the sweep."""
    name: str = ""
    """The name under which the report lists it."""
    source: str = ""
    """Its file, or its place in the case file."""
    label: str = ""
    """Sweeps with the same dimensions are repeats on one device, unless their labels differ."""

    @property
    def two_wire(self) -> bool:
        """Whether it senses at the terminals that carry the current."""
        return not self.device.end and self.device.kind != KELVIN


@dataclass(frozen=True)
class Structure:
    """A TLM, a circular TLM or a Kelvin resistor, and what was measured on it."""

    sweeps: tuple[Sweep, ...]
    """One for each measurement of a device."""
    tolerance: float = 0.0
    """How far each dimension may lie from the stated one, with 95% confidence."""
    lead_resistance: float = 0.0
    """In ohms, of both leads and probes together."""
    lead_tolerance: float = 0.0
    """How far that may lie from the truth, with 95% confidence."""
    scatter: float | None = None
    """The relative standard deviation from one device to the next, if the user states it."""
    ladder: bool | None = None
    """Whether the neighbouring gaps of a TLM share a contact. None allows for either."""

    def without_leads(self, sweep: Sweep) -> float:
        """The resistance of its device alone."""
        return sweep.resistance - self.lead_resistance * sweep.two_wire

    @property
    def kind(self) -> str:
        """That of its devices: "tlm", "circular-tlm" or "kelvin"."""
        return self.sweeps[0].device.kind
