"""What may be wrong with a die: one device, one contact, or the shape of the model."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ccbm_fd.common.arrays import Floats, Indices, Mask
from ccbm_fd.inference.structure.fit import Solution
from ccbm_fd.inference.structure.scatter import Scatter

DEVICE, CONTACT, CURVE = "device", "contact", "curve"
LEAST_MISFIT = 0.005
"""Nothing is suspected of a die whose devices are all fitted to this share of their resistance."""
CLEAR_LEAD = 3.0
"""The log likelihood by which one suspect must lead the next to be singled out."""


@dataclass(frozen=True, eq=False)
class Suspect:
    kind: str
    name: str
    shape: Floats
    """What it would add to the resistances of each die, up to a factor."""


def single_devices(names: list[str]) -> list[Suspect]:
    return [Suspect(DEVICE, *each) for each in zip(names, np.eye(len(names)), strict=True)]


def noticeable(solution: Solution) -> Mask:
    """The dies with a residual that neither the model's error nor the sweeps' noise explains."""
    problem = solution.problem
    least = np.maximum(LEAST_MISFIT * problem.sizes, 3 * problem.errors)
    return np.any(np.abs(solution.residuals) > least, axis=1)


def likeliest(scatter: Scatter, suspects: list[Suspect], chance: float) -> tuple[Indices, Mask]:
    """For each die, the suspect that its residuals call for, or -1; and whether no other would do.

    Mere scatter is taken for a suspect on about the share `chance` of the dies.
    """
    solution, problem = scatter.solution, scatter.solution.problem
    shapes = np.stack([np.broadcast_to(s.shape, problem.sizes.shape) for s in suspects], axis=-1)
    # With one of its devices lost, a contact cannot be told from the other.
    whole = ~((shapes != 0) & ~problem.present[..., None]).any(axis=1, keepdims=True)
    chances, scores = scatter.test(shapes * (whole | [s.kind == CURVE for s in suspects]))
    best = scores.argmax(axis=1)
    ranked = np.sort(np.column_stack([scores, np.full(len(best), -np.inf)]), axis=1)
    kinds = Counter(suspect.kind for suspect in suspects)
    limits = np.array([chance / len(kinds) / kinds[suspect.kind] for suspect in suspects])
    found = noticeable(solution) & (chances[np.arange(len(best)), best] < limits[best])
    return np.where(found, best, -1), found & (ranked[:, -1] - ranked[:, -2] > CLEAR_LEAD)
