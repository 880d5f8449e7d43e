"""What was read, as one vector, and the circuit that takes the sheet's potentials to it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.data.case import Case
from ccbm_fd.data.findings import EdgeFit
from ccbm_fd.observation.noise import Noise
from ccbm_fd.observation.span import Span
from ccbm_fd.physics.circuit import Circuit

FIRST_NOISE = 0.01
"""The relative noise that the very first fit assumes. Its residuals then give the true level."""
LOW_LEVEL = 0.1
"""Below this share of the typical reading, the error of a mesh no longer falls with the reading."""


@dataclass(frozen=True, eq=False)
class Pattern:
    """The readings under one current."""

    name: str
    arc: Floats
    """Where on the edge each is shown."""
    driven: float
    """R_s times the current that it drives, with the sign of its net current."""


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """How the readings of a fitted model would follow errors of the instrument and the sheet.

    The two matrices have the `rows` of the observation's span.
    """

    parameters: Floats
    """A column for each standard normal term of the prior."""
    patches: Floats
    """A column for the conductance of each patch of the sheet."""
    common_mode: Floats
    """The potential of `minus` against `to`; with a reference, its change."""
    added: Floats
    """What the reference shows the instrument to add."""


class Observation(ABC):
    """Of a scaled case. Vectors have a row for each reading, of one pattern after another."""

    case: Case
    circuit: Circuit
    patterns: tuple[Pattern, ...]
    measured: Floats
    reference: Floats | None = None

    @cached_property
    def span(self) -> Span:
        return Span()

    @cached_property
    def typical(self) -> Floats:
        """For each reading, the mean size of those of its pattern."""
        sizes = [np.full(len(part), np.abs(part).mean()) for part in self.split(self.measured)]
        return np.concatenate(sizes)

    @cached_property
    def drives(self) -> Floats:
        """For each pattern, the current through each of the circuit's sources."""
        first_rows = [rows[0] for rows in self.split(np.arange(len(self.measured)))]
        return self.circuit.drives[first_rows].toarray()

    @cached_property
    def first_noise(self) -> Noise:
        return self.estimate_noise(self.measured, FIRST_NOISE * self.typical)

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        """Into the rows of each pattern."""
        return np.split(values, np.cumsum([len(pattern.arc) for pattern in self.patterns])[:-1])

    def error_floor(self, error: Floats, fitted: Floats) -> Floats:
        """The size to assume, in each reading, for the error of a mesh that has `error`.

        One that is small at some reading is so by chance; one that is large marks a hard spot.
        """
        level = np.maximum(np.abs(fitted), LOW_LEVEL * self.typical)
        shares = self.split(np.abs(error) / level)
        return level * np.concatenate([np.maximum(s, np.sqrt(np.mean(s**2))) for s in shares])

    @abstractmethod
    def estimate_noise(
        self,
        fitted: Floats,
        discretisation: Floats | float = 0.0,
        sensitivities: Callable[[], Sensitivities] | None = None,
    ) -> Noise:
        """The noise about `fitted`, a model of the readings that may still be rough.

        Relative noise is scaled by the model, not by the readings: weights that follow the readings
        favour those that fell low, and would bias a fit by twice the squared noise.
        """

    def edge_fits(self, noise: Noise, fitted: Floats | None) -> tuple[EdgeFit, ...]:
        """The readings beside a fit, as the findings hold them."""
        measured, models, references = (
            [None] * len(self.patterns) if values is None else self.split(values)
            for values in (self.measured, fitted, self.reference)
        )
        rows = zip(self.patterns, measured, models, noise.patterns, references, strict=True)
        return tuple(
            EdgeFit(p.name, p.arc, self.case.sheet.point_at(p.arc), f, u, n.relative, n.source, r)
            for p, f, u, n, r in rows
            if f is not None
        )
