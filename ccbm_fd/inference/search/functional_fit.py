"""The default method's outlines, moved on by the descent to the minimum of a functional."""

from dataclasses import replace

from ccbm_fd.data.case import Case
from ccbm_fd.functionals.functional import Functional
from ccbm_fd.inference.candidate import Candidate, linearised
from ccbm_fd.inference.descent.reduced_functional import ReducedShapeFunctional
from ccbm_fd.inference.descent.replay import Replay
from ccbm_fd.inference.descent.search import Descent
from ccbm_fd.inference.fitter import Fitter
from ccbm_fd.inference.problem import InverseProblem
from ccbm_fd.inference.term import Block
from ccbm_fd.io.checkpoint import Checkpoint
from ccbm_fd.observation import observe


def minimise(
    fitter: Fitter, fit: Candidate, case: Case, functional: Functional
) -> tuple[Candidate, tuple[str, ...]]:
    """Only the outlines move, on the fit's own meshes. `case` gives g and f along the edge.

    The history is that of J, and the warnings are the functional's.
    """
    sheet = fit.problem.sheet
    problem = InverseProblem(sheet, observe(replace(case, mu0=fit.parameters.mu0)))
    replay = Replay(Checkpoint(None, case, {}), False, sheet.comm)
    reduced = ReducedShapeFunctional(functional, problem, replay)
    held = {term: Block(block.values) for term, block in fit.parameters.free.items()}
    descent = Descent(reduced, fitter.most_steps, fitter.callback, stage=str(functional))
    found = descent.settle(fit.parameters.with_blocks(held))
    moved = linearised(fit.problem, fit.parameters.with_outlines(found.outlines), found.mesh.plan)
    warnings = reduced.warnings(found.mesh, found.parameters.vector)
    return replace(moved, history=found.history, stop_reason=found.stop_reason), warnings
