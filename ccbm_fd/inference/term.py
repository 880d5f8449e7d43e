"""A term of the model besides the outlines: a property of the material, or a bench's error."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.normal import Z95
from ccbm_fd.common.prior import Prior
from ccbm_fd.data.case import Case
from ccbm_fd.data.findings import Estimate
from ccbm_fd.data.scaling import Scaling
from ccbm_fd.geometry.outline import Outlines
from ccbm_fd.observation.observation import Observation
from ccbm_fd.physics.derivatives import Derivatives
from ccbm_fd.physics.sheet_model import Coefficients


@dataclass(frozen=True, eq=False)
class Block:
    """The values of one term."""

    values: Floats
    prior: Prior | None = None
    """None if the values are held fixed."""
    scale: Floats | float = 1.0
    """A change of each value that is large, but not wild."""


def gaussian(
    mean: Floats | list[float], spread: Floats | float, scale: Floats | float = 1.0
) -> Block:
    """A free block that starts at the mean of its prior."""
    values = np.array(mean, float)
    return Block(values, Prior(values, spread * np.ones(len(values))), scale)


class Values(Protocol):
    """What a term may ask of the `Parameters`."""

    @property
    def gain(self) -> float: ...
    @property
    def length(self) -> float: ...
    @property
    def contacts(self) -> Outlines: ...
    @property
    def contact_count(self) -> int: ...
    def values(self, name: "Term", size: int = 1) -> Floats: ...


Quantity: TypeAlias = Callable[[Values], float]


class Slopes(Protocol):
    """What it may ask of a `Solution`."""

    @property
    def parameters(self) -> Values: ...
    @property
    def readings(self) -> Floats: ...
    @property
    def derivatives(self) -> Derivatives: ...
    @property
    def modelled_reference(self) -> Floats: ...
    @property
    def along_log_mu(self) -> Floats: ...
    @property
    def along_log_gain(self) -> Floats: ...
    def along_log_conductances(self, parts: slice) -> Floats: ...


class Intervals(Protocol):
    """What it may ask of the `Estimates`."""

    @property
    def case(self) -> Case: ...
    @property
    def scaling(self) -> Scaling: ...
    @property
    def sheet_resistance(self) -> Estimate | None: ...
    @property
    def under_contact(self) -> Estimate | None: ...
    def entry(self, name: "Term", index: int, factor: float, unit: str) -> Estimate: ...
    def linear(self, quantity: Quantity, factor: float, unit: str) -> Estimate: ...
    def exponential(self, logarithm: Quantity, factor: float, unit: str) -> Estimate: ...


class Term:
    """Its values are in scaled units, and are zero where the term is absent."""

    description = ""
    """What a warning calls it."""
    tolerance = ""
    """Its key in the case's [tolerance], if it has one."""
    spread = 1.0
    """The standard deviation of each value, on a bench that has this error."""
    log_odds = 3.0
    """The prior log odds against a bench having it."""
    sizes: tuple[float, ...] = (1.0, 0.2, 0.0)
    """If it is not proven, it is as large as its prior says, or small, or absent, with equal odds.
    With the first alone, data that rule out a large error would seem to rule out a small one."""
    in_sheet = True
    """Whether it changes the currents in the sheet, and not only how they are read."""
    starts_free = True
    """Whether the search begins with it free, so that nothing is added for what it explains."""
    moves_outlines = False
    """If so, its derivative is that of the shapes."""

    def __repr__(self) -> str:
        return type(self).__name__

    def sound_values(self, observation: Observation, stated: Values) -> Floats | None:
        """Its values on a bench without this error; None if these readings could not show it."""
        return None

    def block(self, sound: Floats, tolerance: float | None = None) -> Block:
        """Free about the `sound` values. `tolerance` is the user's 95% limit."""
        return gaussian(sound, self.spread if tolerance is None else tolerance / Z95)

    def odds(self, parameters: Values, free: Collection["Term"]) -> float:
        """`log_odds` for this layout, beside the other `free` terms."""
        return self.log_odds

    def applied(self, coefficients: Coefficients, values: Floats) -> Coefficients:
        """Its effect on the equation of the sheet."""
        return coefficients

    def added(self, values: Floats, solution: Slopes) -> Floats | float:
        """What it adds to the readings."""
        return 0.0

    def columns(self, solution: Slopes) -> Floats:
        """The derivative of the readings along each of its values."""
        raise NotImplementedError

    def held(self, block: Block) -> Block | None:
        """The block once this error is dismissed."""
        return None

    def removal(self, block: Block) -> Floats:
        """The weights of its `columns` that best predict the readings once it is dismissed."""
        held = self.held(block)
        return (held.values if held else 0.0) - block.values

    def prior_factor(self, prior: Prior) -> Floats:
        """Of the covariance of this error, without what another term stands for."""
        return prior.factor

    def report(self, estimates: Intervals) -> dict[str, Estimate]:
        """Its entries among the result's `systematic_errors`."""
        return {}
