"""The inverse problem as functions of a plain vector, in the case's own units."""

import re
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike
from pyadjoint import no_annotations
from scipy.optimize import least_squares

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.common.errors import InputError
from ccbm_fd.common.mistakes import quoted
from ccbm_fd.data.case import Case
from ccbm_fd.data.scaling import Scaling
from ccbm_fd.fem.solver import SolverOptions
from ccbm_fd.geometry.outline import outline_like
from ccbm_fd.geometry.outline_models import MODELS
from ccbm_fd.inference import unknowns
from ccbm_fd.inference.estimates import Estimates
from ccbm_fd.inference.parameters import Parameters
from ccbm_fd.inference.problem import InverseProblem
from ccbm_fd.inference.quantities import quantities
from ccbm_fd.inference.search.starts import simplest_like
from ccbm_fd.mesh.mesher import MeshPlan
from ccbm_fd.observation import observe
from ccbm_fd.observation.noise import FINEST_READING

FIRST_FIT_EVALUATIONS = 25
LARGEST_ENTRY = 30.0
"""Of the scaled vector. Beyond it a logarithm stands for nothing that a sheet could hold."""

Method = TypeVar("Method")
_untaped: Callable[[Method], Method] = no_annotations
"""Keeps a method's work off the caller's tape."""


class VectorProblem:
    """What `inverse_problem` returns. Each method takes a vector like `start`.

    One mesh follows the outlines, so that all functions are smooth. Only where it would tangle does
    a new one take its place. For outlines that cross or leave the sheet, the readings and the
    residuals are infinite, and the log density is -inf.
    """

    names: tuple[str, ...]
    """Of the entries. Contact k has `x_k`, `y_k`, `log_radius_k`, and terms such as `form_k_1`.
    Those of the material and the bench follow; `quantities` gives their meaning."""
    start: Floats
    """The vector of the case's `initial` outlines."""
    measured: Floats
    """The mean readings, in the order of `predict`: one current pattern after another."""

    def __init__(
        self,
        case: Case,
        model: str | None,
        resolution: int,
        comm: MPI.Comm,
        options: SolverOptions | None,
    ) -> None:
        self._case, self._scaling = case, (scaling := Scaling.of(case))
        scaled = scaling.apply(case)
        observation = observe(scaled, reduced=False)
        chosen = [each for each in MODELS if each.name == model]
        outlines = (
            outline_like(chosen[0], o) if chosen else simplest_like(o) for o in scaled.initial
        )
        self._first = first = unknowns.to_fit(observation)[0].with_outlines(tuple(outlines))
        self.names, self._offset, self._unit = _entries(first, scaling)
        self.start = self._offset + self._unit * first.vector
        self.measured = scaling.potential * observation.measured
        self._problem = InverseProblem.of(observation, 1 / resolution, comm, options)
        self._plans: list[MeshPlan] = []
        if self._posed(self.start) is None:
            raise InputError("the initial outlines, in this model, meet each other or the edge")
        fitted = self.predict(self._best_fit()) / scaling.potential
        noise = observation.estimate_noise(fitted, FINEST_READING * observation.typical)
        self._problem = self._problem.with_noise(noise)

    @_untaped
    def predict(self, vector: ArrayLike) -> Floats:
        """The readings that the model gives, in the case's unit of potential."""
        if (posed := self._posed(vector)) is None:
            return np.full(len(self.measured), np.inf)
        return self._scaling.potential * self._problem.predict(*posed)

    @_untaped
    def residuals(self, vector: ArrayLike) -> Floats:
        """The model less the readings, mixed so that noise is independent and standard normal."""
        residuals = (posed := self._posed(vector)) and self._problem.residuals(*posed)
        return np.full(len(self.measured), np.inf) if residuals is None else residuals

    @_untaped
    def jacobian(self, vector: ArrayLike) -> Floats:
        """The derivative of `residuals`, with a column for each entry of the vector."""
        if (posed := self._posed(vector)) is None:
            raise InputError("these outlines cross or leave the sheet, so there is no Jacobian")
        return self._problem.noise.whiten(self._problem.jacobian(*posed)) / self._unit

    @_untaped
    def log_density(self, vector: ArrayLike) -> float:
        """Of the posterior, up to a constant. Residuals larger than the noise widen it."""
        posed = self._posed(vector)
        return self._problem.log_density(*posed) if posed else -np.inf

    def outlines(self, vector: ArrayLike) -> tuple[Points, ...]:
        """The polygon of each contact."""
        return tuple(map(self._scaling.to_physical, self._parameters(vector).polygons))

    def quantities(self, vector: ArrayLike) -> dict[str, float]:
        """The place and the area of each contact, and the material, named as in `draws`."""
        estimates = Estimates(self._case, self._scaling, self._parameters(vector))
        return {name: each.value for name, each in quantities(estimates).items()}

    def _parameters(self, vector: ArrayLike) -> Parameters:
        if np.shape(vector) != self.start.shape:
            raise InputError(f"expected a vector of {len(self.start)} numbers: {quoted(vector)}")
        return self._first.moved_to((np.asarray(vector, float) - self._offset) / self._unit)

    def _posed(self, vector: ArrayLike) -> tuple[Parameters, MeshPlan] | None:
        """On the first mesh if it can follow, or else on the latest, or else on a new one."""
        parameters, sheet = self._parameters(vector), self._problem.sheet
        if not (np.abs(parameters.vector) < LARGEST_ENTRY).all():
            return None
        for plan in self._plans:
            if sheet.step_to(parameters.shapes, plan):
                return parameters, plan
        if sheet.mesher.misplaced(parameters.shapes, parameters.polygons).any():
            return None
        if not sheet.step_to(parameters.shapes, plan := self._problem.plan(parameters)):
            return None
        self._plans[1:] = [plan]
        return parameters, plan

    def _best_fit(self) -> Floats:
        """With the prior, and with the noise that the default method assumes at first."""
        prior, scales = self._first.prior, self._unit * self._first.scales
        of_prior = prior.whitener * ~np.isnan(prior.mean) * scales / self._unit

        def residuals(step: Floats) -> Floats:
            vector = self.start + scales * step
            own = prior.residuals(self._parameters(vector).vector)
            return np.append(self.residuals(vector), own)

        def jacobian(step: Floats) -> Floats:
            return np.vstack([self.jacobian(self.start + scales * step) * scales, of_prior])

        found = least_squares(
            residuals, np.zeros(len(scales)), jacobian, ftol=1e-4, max_nfev=FIRST_FIT_EVALUATIONS
        )
        return self.start + scales * found.x


def _entries(parameters: Parameters, scaling: Scaling) -> tuple[tuple[str, ...], Floats, Floats]:
    """The name of each entry, and the offset and the factor that take it to the case's units."""
    (x, y), length, rows = scaling.origin, scaling.length, []
    for k, outline in enumerate(parameters.outlines, 1):
        rows += [(f"x_{k}", x, length), (f"y_{k}", y, length)]
        rows += [(f"log_radius_{k}", np.log(length), 1.0)]
        rows += [(f"form_{k}_{j + 1}", 0.0, 1.0) for j in range(len(outline.form))]
    for term, block in parameters.free.items():
        name, size = "_".join(re.findall("[A-Z]?[a-z]+", str(term))).lower(), len(block.values)
        rows += [(f"{name}_{j + 1}" if size > 1 else name, 0.0, 1.0) for j in range(size)]
    names, offsets, factors = zip(*rows, strict=True)
    return names, np.array(offsets), np.array(factors)
