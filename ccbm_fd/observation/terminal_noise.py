"""The noise of readings between terminals: independent, the instrument's own, and the model's."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import lapack

from ccbm_fd.common.arrays import Floats
from ccbm_fd.observation.noise import Noise
from ccbm_fd.observation.span import Frame

UNEVENNESS_GRID = np.append(0, np.geomspace(1e-1, 1e14, 280))
"""The variances that are tried for the uneven sheet, in its strongest direction, over the noise."""
BLOCK = 32
"""Householder reflections are kept in blocks of so many, ready to apply."""
LEADING = 32
"""About so many of those directions carry the places and the sizes of contacts."""


@dataclass(frozen=True, eq=False)
class Directions:
    """An orthonormal basis of the readings that starts with the singular vectors of `columns`."""

    columns: Floats

    @property
    def strengths(self) -> Floats:
        """The singular values, from the largest down."""
        return self._factors[3]

    def into(self, values: Floats) -> Floats:
        """Rows beyond those of the `columns` pass as they are."""
        if len(values) > (rows := len(self.columns)):
            return np.concatenate([self.into(values[:rows]), values[rows:]])
        reflectors, blocks, turn, _ = self._factors
        if not values.size or not blocks.size:
            return values.copy()
        columns = values.reshape(len(values), -1)
        turned = lapack.dgemqrt(reflectors, blocks, columns, trans="T")[0].reshape(values.shape)
        turned[: len(turn)] = turn.T @ turned[: len(turn)]
        return turned

    def damped(self, values: Floats, spreads: Floats | None = None) -> Floats:
        """In this basis, and whitened for unit noise plus `columns` z, or plus these `spreads`."""
        turned = self.into(values)
        turned[: len(self.strengths)].T[:] /= np.hypot(
            1, self.strengths if spreads is None else spreads
        )
        return turned

    @cached_property
    def _factors(self) -> tuple[Floats, Floats, Floats, Floats]:
        if not (size := min(self.columns.shape)):
            return self.columns, np.empty((0, 0)), np.empty((0, 0)), np.empty(0)
        packed, blocks, _ = lapack.dgeqrt(min(BLOCK, size), self.columns)
        turn, strengths, _ = np.linalg.svd(np.triu(packed[:size]), full_matrices=False)
        return np.asfortranarray(packed[:, :size]), blocks, turn, strengths


@dataclass(frozen=True, eq=False)
class TerminalNoise(Noise):
    """Beside independent noise, two kinds of error that many readings share.

    The instrument's are integrated out. Whatever else a model misses is taken for a random
    unevenness of the sheet's conductance. That can mimic any faint contact, so a contact is
    believed only if it stands out from it.
    """

    frame: Frame = field(kw_only=True)
    """Of the readings over their `deviation`."""
    instrument: Directions | None = None
    """Of the instrument's errors, in that frame."""
    uneven_sheet: Directions | None = None
    """Of the responses to each patch of the sheet, whitened for all the above."""
    unevenness: float = 0.0
    """The strength of that unevenness which is allowed for from the start."""
    repeatable: Floats | float = 0.0
    """In each of those directions, the standard deviation of errors of the single resistances."""
    may_be_uneven: bool = True
    """Whether a misfit may be put down to further unevenness."""
    sheet_at_fault: bool = False
    """Whether some of the `faults` may as well be something in the sheet."""

    @property
    def only_of_instrument(self) -> bool:
        return not self.sheet_at_fault

    @cached_property
    def _spreads(self) -> Floats:
        """Of both, in the directions of the `uneven_sheet`."""
        strengths = self.uneven_sheet.strengths if self.uneven_sheet else np.ones(0)
        return np.hypot(self.unevenness * strengths, self.repeatable)

    @property
    def counts(self) -> Floats:
        return self.frame.counts

    def whiten(self, values: Floats) -> Floats:
        return self.damped(self.frame.of_values(values))

    def whiten_responses(self, responses: Floats) -> Floats:
        return self.damped(self.frame.of_responses(responses))

    def whiten_block(self, values: Floats) -> Floats:
        return self.damped(self.frame.of_block(values))

    def damped(self, values: Floats) -> Floats:
        """`whiten`, for coordinates in the `frame`."""
        if self.instrument:
            values = self.instrument.damped(values)
        return self.uneven_sheet.damped(values, self._spreads) if self.uneven_sheet else values

    def inflations(self, residuals: Floats, leverages: Floats) -> Floats:
        """The likeliest further unevenness, and the likeliest factor on everything."""
        precisions, logarithms = self._further_unevenness
        near, far = np.split(residuals**2, [logarithms.shape[1]])
        squares, freedoms = precisions @ near + far.sum(), self.counts - leverages
        freedom = max(freedoms.sum(), 1.0)
        factors = np.maximum(squares / freedom, 1.0)
        deviance = squares / factors + freedom * np.log(factors)
        deviance += logarithms @ freedoms[: len(near)]
        deviance[1:] += 4  # so that chance alone seldom makes the sheet uneven
        best = deviance.argmin()
        return np.sqrt(factors[best] * np.append(1 / precisions[best], np.ones(len(far))))

    @cached_property
    def _further_unevenness(self) -> tuple[Floats, Floats]:
        """For each level that is tried, the inverses and the logarithms of the variances."""
        strengths = self.uneven_sheet.strengths if self.uneven_sheet else np.ones(0)
        reach = self.may_be_uneven * strengths**2 / (1 + self._spreads**2)
        variances = 1 + np.outer(UNEVENNESS_GRID, reach / reach.max(initial=1e-300))
        return 1 / variances, np.log(variances)

    def strict(self) -> Self:
        return replace(self, unevenness=0.0, repeatable=0.0, faults=())

    def plain(self) -> Self:
        return replace(self, unevenness=0.0, may_be_uneven=False)

    def change_from(self, other: Noise) -> float:
        """An unevenness too faint to count as a fault comes and goes by chance, and is left out."""
        change = super().change_from(other)
        if self.uneven_sheet and isinstance(other, TerminalNoise) and (self.faults or other.faults):
            now, before = (np.hypot(1, noise._spreads[:LEADING]) for noise in (self, other))
            change = max(
                change, float(np.abs(np.log(now).mean() - np.log(before).sum() / len(now)))
            )
        return change

    def fault(self, residuals: Floats, typical: Floats, freedom: float) -> str | None:
        return "point to " + "; ".join(self.faults) if self.faults else None
