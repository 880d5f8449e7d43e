"""Gauss-Newton on the outlines, for the noise-weighted misfit at the probes."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.progress import Callback, Step
from ccbm_fd.geometry.outline import Outlines, parameters_of, with_parameters
from ccbm_fd.inference.gauss_newton import SETTLED, TrustedSteps, promised_fall
from ccbm_fd.inference.posterior import MILD, Posterior
from ccbm_fd.inference.priors import layout_log_prior, parameter_prior
from ccbm_fd.inference.search.journal import Journal, Optimum
from ccbm_fd.mesh.fitted_meshes import Meshes
from ccbm_fd.observation.noise import Noise, readings

LONGEST_STEP = 0.5
"""In units of the outlines' `scales`."""
CREEP = 0.15
"""A fall of the negative log posterior below this, twice running, is not worth more steps."""
PROGRESS_TO_COME = 4
"""A fit may yet gain this many times the log evidence of its last step, whatever its linearisation
says: a curve that is far from its goal can bend in ways that it cannot foresee."""
SHRINKINGS = (0.98, 0.96, 0.93, 0.9, 0.85, 0.8, 0.7, 0.6, 0.5, 0.5)
"""The factors, in turn, for a start that overlaps another or leaves the sheet."""


@dataclass(frozen=True, eq=False)
class Candidate(Optimum):
    """Fitted outlines, with what it takes to compare them with others."""

    fitted: Floats
    """The potentials at the probes."""
    posterior: Posterior

    @cached_property
    def log_evidence(self) -> float:
        return self.posterior.log_evidence + self.log_prior

    @cached_property
    def log_prior(self) -> float:
        return layout_log_prior(self.outlines)

    @cached_property
    def heading(self) -> Posterior:
        """The posterior that the optimiser follows."""
        point = self.posterior
        return replace(point, eager=True) if point.inflation > MILD else point

    def rows_of(self, contact: int) -> slice:
        """Where one contact's parameters stand among all."""
        start = sum(len(outline.parameters) for outline in self.outlines[:contact])
        return slice(start, start + len(self.outlines[contact].parameters))


@dataclass(eq=False)
class Fitter:
    """Each step factorises once, and reuses that for the derivative along every parameter."""

    meshes: Meshes
    noise: Noise
    most_steps: int
    journal: Journal
    callback: Callback
    steps_taken: int = 0

    def fit(
        self, start: Outlines, parent: Candidate | None = None, to_beat: float = -np.inf
    ) -> Candidate | None:
        """The best outlines near `start`, or None if it does not fit in the sheet.

        The mesh of `parent` is moved if it can be. The fit is cut short once it is clear that its
        log evidence cannot reach `to_beat`.
        """
        if (outlines := self._made_to_fit(start)) is None:
            return None
        if optimum := self.journal.recall(parameters_of(outlines)):
            return self.assess(optimum)
        layout = (
            self.meshes.carried_over(outlines, parent.outlines, parent.layout)
            if parent
            else self.meshes.lay_out(outlines)
        )
        if not self.meshes.allows(layout.nodes(outlines)):
            return None
        history = parent.history if parent else np.empty(0)
        candidate = self._descend(Optimum(outlines, layout, history, ""), to_beat)
        self.journal.record(parameters_of(outlines), candidate)
        return candidate

    def assess(self, optimum: Optimum) -> Candidate:
        """Solve, and differentiate, at given outlines."""
        outlines, layout = optimum.outlines, optimum.layout
        mesh = self.meshes.solved(outlines, layout)
        fitted = mesh.forward.solve()
        jacobian = mesh.forward.shape_jacobian(mesh.motions(outlines, layout))
        prior = parameter_prior(outlines, self.meshes.case.sheet.span)
        residuals = self.noise.whiten(fitted - self._readings)
        posterior = Posterior(
            parameters_of(outlines),
            residuals,
            self.noise.whiten(jacobian),
            prior,
            self.noise.smooth,
        )
        return Candidate(outlines, layout, optimum.history, optimum.stop_reason, fitted, posterior)

    def residuals(self, near: Optimum, parameters: Floats) -> Floats | None:
        """At other parameters, on the same mesh; None if it cannot be moved so far."""
        if not self.meshes.step_to(with_parameters(near.outlines, parameters), near.layout):
            return None
        return self.noise.whiten(self.meshes[near.layout].forward.solve() - self._readings)

    def misfit(self, fitted: Floats) -> float:
        """The weighted mean square residual, which does not depend on the level of the noise."""
        return float(np.average((fitted - self._readings) ** 2, weights=self.noise.deviation**-2))

    def _descend(self, start: Optimum, to_beat: float) -> Candidate:
        current, steps = self.assess(start), TrustedSteps(LONGEST_STEP)
        history, falls = [*start.history, self.misfit(current.fitted)], [np.inf]
        gain = np.inf
        while not (reason := self._reason_to_stop(current, falls, gain, to_beat)):
            point = current.heading
            scales = np.concatenate([outline.scales for outline in current.outlines])
            if not (step := steps.step(point, scales, partial(self.residuals, current))):
                reason = "no step that keeps the outlines valid lowers the misfit"
                break
            falls.append(point.cost(point.parameters, point.residuals) - point.cost(*step))
            outlines, before = with_parameters(current.outlines, step[0]), current.log_evidence
            current = self.assess(
                Optimum(outlines, self.meshes.renewed(outlines, current.layout), start.history, "")
            )
            gain = current.log_evidence - before
            history.append(self.misfit(current.fitted))
            self.steps_taken += 1
            cost = current.posterior.chi_square / len(current.fitted)
            self.callback(
                Step("shape", self.steps_taken, None, cost, tuple(o.polygon for o in outlines))
            )
        return replace(current, history=np.array(history), stop_reason=reason)

    def _reason_to_stop(
        self, current: Candidate, falls: list[float], gain: float, to_beat: float
    ) -> str:
        point = current.heading
        if promised_fall(point) < SETTLED:
            return "converged: a further step would move no parameter by a fifth of its error"
        if max(falls[-2:]) < CREEP:
            return "converged: the misfit no longer falls by a significant amount"
        if len(falls) > self.most_steps:
            return "the step limit was reached"
        if (
            current.log_evidence + PROGRESS_TO_COME * gain < to_beat
            and point.attainable_log_evidence + current.log_prior < to_beat
        ):
            return "other outlines are far better"
        return ""

    def _made_to_fit(self, outlines: Outlines) -> Outlines | None:
        for factor in SHRINKINGS:
            misplaced = self.meshes.misplaced([o.scaled_by(1.005).polygon for o in outlines])
            if not misplaced.any():
                return outlines
            outlines = tuple(
                o.scaled_by(factor) if bad else o
                for o, bad in zip(outlines, misplaced, strict=True)
            )
        return None

    @cached_property
    def _readings(self) -> Floats:
        return readings(self.meshes.case)
