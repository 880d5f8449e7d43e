"""What every model of the noise can do."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ccbm_fd.common.arrays import Floats

ROUNDING = 1e-8
"""The least relative error of any value, so that exact data have finite weights."""
FINEST_READING = 1e-4
"""No instrument is calibrated better than this share of its reading, so a smaller misfit passes."""
STATED_SLACK = 1.1
"""A stated noise level is a round figure."""
FALSE_ALARMS = 0.005
"""How often pure noise is taken for a fault."""
CLEAR_FAULT = 7.0
"""The log evidence (odds of 1,000) from which an error that residuals suggest counts as shown."""


@dataclass(frozen=True, eq=False)
class PatternNoise:
    relative: float
    """The relative standard deviation of one reading."""
    deviation: Floats
    """The standard deviation of each mean reading."""
    source: str
    freedom: float
    """The degrees of freedom behind the estimate."""


@dataclass(frozen=True, eq=False)
class Noise(ABC):
    """Arrays have a row for each reading of the first pattern, then of the second, and so on."""

    patterns: tuple[PatternNoise, ...]
    discretisation: Floats
    """The size of the model's own error in each reading."""
    faults: tuple[str, ...] = ()
    """Errors that the residuals showed when this was estimated, and that it allows for."""

    @property
    def only_of_instrument(self) -> bool:
        """Whether any `faults` are errors of an instrument that this noise models."""
        return False

    @cached_property
    def deviation(self) -> Floats:
        """Of the part of each residual that is independent of the others."""
        return np.hypot(np.concatenate([p.deviation for p in self.patterns]), self.discretisation)

    @property
    def freedom(self) -> float:
        return sum(pattern.freedom for pattern in self.patterns)

    def strict(self) -> Self:
        """Without any allowance for errors of the model."""
        return self

    def plain(self) -> Self:
        """Without an uneven sheet, and such that a misfit can raise only the level of the noise."""
        return self.strict()

    def change_from(self, other: "Noise") -> float:
        """The logarithm of the factor by which the two differ."""
        return float(np.abs(np.log(self.deviation / other.deviation).mean()))

    def allowance(self, typical: Floats) -> float:
        """The norm of a misfit, over the noise, that the mesh and a calibration error explain."""
        error = np.hypot(self.discretisation, FINEST_READING * typical)
        return float(np.linalg.norm(error / self.deviation))

    @abstractmethod
    def whiten(self, values: Floats) -> Floats:
        """Column by column, such that noise comes out independent and standard normal.

        Rows that no response of the model reaches may be gathered into one; see `counts`.
        """

    def whiten_responses(self, responses: Floats) -> Floats:
        """`whiten`, for changes of the model, in the `rows` of the observation's span."""
        return self.whiten(responses)

    def whiten_block(self, values: Floats) -> Floats:
        """`whiten`, with further rows if it takes them to keep the products of any two columns."""
        return self.whiten(values)

    @property
    def counts(self) -> Floats | float:
        """The number of readings that each whitened row stands for."""
        return 1.0

    @abstractmethod
    def inflations(self, residuals: Floats, leverages: Floats) -> Floats:
        """For each row of whitened residuals, the factor by which they show the noise to be larger.

        The errors of a model lie in few rows, which are inflated apart from the rest. However many
        readings see a misfit, it then counts as only a few independent facts, and cannot by sheer
        number prove a contact that is not there.
        """

    @abstractmethod
    def fault(self, residuals: Floats, typical: Floats, freedom: float) -> str | None:
        """How the residuals differ from noise, if they do.

        `freedom` is the number of readings less that of the fitted parameters.
        """
