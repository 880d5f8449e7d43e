"""Taylor tests of a functional's two derivatives."""

from dataclasses import dataclass
from math import inf

import numpy as np
from pyadjoint import stop_annotating

from ccbm_fd.functionals.perturbations import perturbation
from ccbm_fd.functionals.problem import Problem

STEPS = (1e-2, 5e-3, 2.5e-3)
"""In smallest cells for the shape, and 0.2 / size² for μ: third-order terms are then slight."""
LEAST_RATE = 1.9
"""A right derivative leaves a remainder of order 2, and a wrong one of order 1."""
ROUNDING = 1e-12
"""A remainder below this share of J is rounding: J is linear in that direction."""
CURVED = 0.02
"""A remainder above this share of the linear change may only show that the step is too long."""
LEAST_CHANGE = 1e-5
"""Of J. Steps are not shortened beyond it, so a wrong derivative cannot sink into the rounding."""


@dataclass(frozen=True)
class GradientCheck:
    """What `check_gradient` found. Printing it gives a verdict on each derivative.

    A rate is the order at which J(m + h d) - J(m) - h dJ[d] falls with h. It is 2 for a right
    derivative, 1 for a wrong one, and infinite where J is linear in m.
    """

    topological_rate: float
    """The rate for a change of μ."""
    shape_rate: float
    """The rate for a motion of the mesh."""
    warnings: tuple[str, ...] = ()
    """Those of the problem. A term that is zero has the right derivatives, and tests nothing."""

    @property
    def passed(self) -> bool:
        """Whether both rates are at least 1.9."""
        return self.topological_rate >= LEAST_RATE and self.shape_rate >= LEAST_RATE

    def __str__(self) -> str:
        verdicts = (
            ("topological gradient", self.topological_rate, "numbers or Functions made from μ"),
            ("shape derivative", self.shape_rate, "numbers or Functions made from the geometry"),
        )
        lines = [
            f"The {name} is right (Taylor rate {rate:.2f})."
            if rate >= LEAST_RATE
            else f"The {name} is wrong (Taylor rate {rate:.2f}, not 2). Look for {cause} by "
            "interpolate, project or assemble, which hide the dependence: write them in UFL. "
            "A kink in the cost, or a loose solver tolerance, has the same effect."
            for name, rate, cause in verdicts
        ]
        return "\n".join([*lines, *(f"Warning: {warning}." for warning in self.warnings)])


def check_gradient(problem: Problem) -> GradientCheck:
    """Taylor tests of the topological gradient and the shape derivative.

    Each value of J comes from forms that are built anew on a copy of the mesh. Replaying the tape
    would repeat whatever the tape missed, and would leave the mesh at the last trial point.

    Args:
        problem: The functional, on the mesh and the data at which it is tested.

    Returns:
        Both rates, and whether they passed.
    """
    with stop_annotating():
        return GradientCheck(_rate(problem, "mu"), _rate(problem, "shape"), problem.warnings)


def _rate(problem: Problem, control: str) -> float:
    """A steep law, such as a diode's, is linear only over shorter steps than the first."""
    direction, start = perturbation(problem.mesh, control), problem.value()
    owned = problem._evaluator.derivative(control).dat.data_ro
    slope = problem.mesh.comm.allreduce(np.sum(owned * direction))

    def remainder(step: float) -> float:
        replica = problem._evaluator.replica.replica()
        varied = replica.added_mu if control == "mu" else replica.mesh.coordinates
        varied.dat.data[:] += step * direction
        return abs(float(problem._afresh(replica).value) - start - step * slope)

    steps = np.array(STEPS)
    if abs(slope) * steps[0] > abs(start) > 0:
        steps *= STEPS[0] * abs(start / slope) / steps[0]
    while True:
        remainders = list(map(remainder, steps))
        if remainders[-1] <= ROUNDING * abs(start):
            return inf
        rate, change = np.polyfit(np.log(steps), np.log(remainders), 1)[0], abs(slope) * steps[0]
        curved = remainders[0] > CURVED * change > CURVED * LEAST_CHANGE * abs(start) > 0
        if rate >= (LEAST_RATE + 2) / 2 or not curved:
            return float(rate)
        steps /= 30
