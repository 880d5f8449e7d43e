"""Which of the drawn contacts are good, poor or open, and which cannot be judged."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from ccbm_fd.common.arrays import Floats, Indices
from ccbm_fd.inference import terms
from ccbm_fd.inference.parameters import Parameters

POOR = 1.5
OPEN = 20.0
"""The ratios of a contact's rho_c to that of the sound ones, from which it has that status."""
TRADED = -0.7
"""Two contacts whose errors have a lower correlation can stand in for each other."""
MOST_NAMED = 8


@dataclass(frozen=True, eq=False)
class Statuses:
    """From a fit in which each contact has its own rho_c. Contacts are judged by their peers."""

    parameters: Parameters
    margins: Floats

    @cached_property
    def sound(self) -> Indices:
        """Those near the lower quartile, which holds even if most are faulty."""
        scatter = self._scatter
        return np.flatnonzero(
            np.abs(scatter - np.quantile(scatter, 0.25, method="lower")) < np.log(POOR)
        )

    @cached_property
    def labels(self) -> list[str]:
        """A fault is called only where the interval rules out a sound contact."""
        # An open contact's conductance is small, and linear in the data where its logarithm is not.
        highest = np.exp(-self._excess) * (1 + self._widths)
        faulty = (self._excess > np.log(POOR)) & (highest < 1)
        return np.where(
            faulty, np.where(self._excess > np.log(OPEN), "open", "poor"), "good"
        ).tolist()

    @property
    def warnings(self) -> list[str]:
        good = np.array(self.labels) == "good"
        low, high = self._excess - self._widths, self._excess + self._widths
        unsure = np.where(
            good, high > np.log(POOR), np.exp(-self._excess) * (1 + self._widths) > 1 / POOR
        )
        unsure &= high - low > np.log(POOR) / 2
        units = self._errors / np.maximum(self._widths, np.finfo(float).tiny)[:, None]
        pairs = [
            (j, k)
            for j, k in combinations(np.flatnonzero(unsure), 2)
            if units[j] @ units[k] < TRADED
        ]
        warnings = [
            f"Contacts {j + 1} and {k + 1} cannot be told apart: what one loses, the other could "
            "make up, so a fault may lie in either. Currents that enter nearer to them would help."
            for j, k in pairs[:MOST_NAMED]
        ]
        if rest := sorted(set(np.flatnonzero(unsure)) - set(np.ravel(pairs[:MOST_NAMED]))):
            warnings.append(
                f"The data leave the status of contact {_listed(np.add(rest, 1))} in "
                "doubt: go by the interval of each one's resistivity."
            )
        return warnings

    @cached_property
    def _scatter(self) -> Floats:
        return self.parameters.values(terms.SCATTER)[: len(self.parameters.drawn)]

    @cached_property
    def _excess(self) -> Floats:
        """ln of each rho_c over that of the sound contacts."""
        return self._scatter - self._scatter[self.sound].mean()

    @cached_property
    def _errors(self) -> Floats:
        rows = self.margins[self.parameters.rows_of(terms.SCATTER)][: len(self.parameters.drawn)]
        return rows - rows[self.sound].mean(axis=0)

    @cached_property
    def _widths(self) -> Floats:
        return np.linalg.norm(self._errors, axis=1)


def _listed(numbers: Indices) -> str:
    """Rising numbers, with each run of more than three as its two ends."""
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return ", ".join(
        f"{run[0]} to {run[-1]}" if len(run) > 3 else ", ".join(map(str, run)) for run in runs
    )
