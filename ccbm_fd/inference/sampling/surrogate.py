"""From a finite element fit to the cheap model of its bench that the sampler works on."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI
from scipy.linalg import null_space

from ccbm_fd.common.arrays import Floats, Mask
from ccbm_fd.inference import terms
from ccbm_fd.inference.candidate import Candidate
from ccbm_fd.inference.parameters import SHORTEST_LENGTH
from ccbm_fd.inference.priors import Sizes
from ccbm_fd.inference.problem import InverseProblem
from ccbm_fd.inference.sampling.families import Device
from ccbm_fd.inference.sampling.layouts import Layouts, Room
from ccbm_fd.inference.sampling.likelihood import Likelihood
from ccbm_fd.observation import observe
from ccbm_fd.observation.terminal_noise import Directions
from ccbm_fd.physics.moving_sheet import MovingSheet
from ccbm_fd.physics.scattering import Scatterer
from ccbm_fd.physics.sheet_model import SheetModel
from ccbm_fd.physics.sites import SITE_SPACING, Sites

MOST_PATTERNS, MOST_SENSORS, MOST_READINGS = 7, 40, 23
"""The combinations that are kept of each: those which reach the contacts best."""
READINGS_PER_PATTERN = 15
"""More than these do not move the counts' probabilities."""
FAINT = 0.1
"""A combination that typical contacts change by less than this share of its noise is dropped."""
TYPICAL_DEPTH, TYPICAL_AREA, TYPICAL_CONDUCTANCE = 0.08, 0.02, 1.5
"""Of such contacts: the least distance from the edge and the area, in sheet spans; and the
conductance from one to another, over the sheet's."""
MODEL_ERRORS = np.geomspace(0.01, 10, 25)
"""The model's error in each combination is one of these shares of a typical contact's effect."""
ERROR_MARGIN = 1.5
"""That error is measured at one layout, and may be larger at others."""
DEFECT_FREEDOM = 0.1
"""Beside other contacts a defect may move by about this much, in units of its `scales`."""
SAMPLED = (terms.LOG_LENGTH, terms.SCATTER)
"""All other blocks act linearly, and are integrated out."""


@dataclass(frozen=True, eq=False)
class Surrogate:
    likelihood: Likelihood
    device: Device
    fitted: Floats
    """The likelihood's `change`, as the fit gives it."""

    @property
    def model_variances(self) -> Floats:
        """Of the model's own error in each combination, whose noise has a variance of 1."""
        return self.likelihood.variances - 1

    @property
    def limits_precision(self) -> bool:
        """Whether the data hold much that this model cannot use."""
        return bool(np.median(self.model_variances) > 1)

    @staticmethod
    def of(fit: Candidate) -> "Surrogate":
        problem, case = fit.problem, fit.problem.observation.case
        spacing = SITE_SPACING * case.sheet.span
        mesher = replace(problem.mesher, size=spacing, inner_growth=1.0)
        # Cut down to a few patterns, the model is not reciprocal, and so needs all the readings.
        observation = observe(case, reduced=False)
        sheet = MovingSheet(observation.circuit, mesher, MPI.COMM_SELF, None)
        empty, bench = InverseProblem(sheet, observation), fit.parameters.with_outlines(())
        baseline = empty.predict(bench, plan := empty.plan(bench))
        model = empty.solve(bench, plan)[0].model
        sites = Sites.of(model, spacing)
        room = Room(mesher.room, sites.points)

        deep = room.site_clearance > min(TYPICAL_DEPTH * room.span, room.site_clearance.max() / 2)
        sites, regrounding = sites.against_mean_of(deep)
        whiten, prior_shift = _without_errors(fit)
        baseline = baseline + bench.gain * model.read(regrounding) + prior_shift + _of_defects(fit)
        changes = np.column_stack([observation.measured, fit.fitted]) - baseline[:, None]
        scatterer, (measured, fitted), effects = _reduced(
            model, sites, deep, whiten, bench.gain, changes, problem.conductance_ratio(bench)
        )
        exact = Likelihood(scatterer, sites.points, room, fitted, effects, case.prior.rectangles)
        variances = 1 + (_model_error(exact, effects, fit) * effects) ** 2
        device = Device(room, Sizes.of(case.prior, case.sheet.span), _lengths(fit))
        return Surrogate(exact.expecting(measured, variances), device, fitted)


def _of_defects(fit: Candidate) -> Floats | float:
    """What the defects do to the readings. The sampler takes that to be the same for any layout."""
    if not fit.parameters.defects:
        return 0.0
    problem, without = fit.problem, fit.parameters.with_outlines(fit.parameters.contacts)
    return fit.fitted - problem.predict(without)


def _without_errors(fit: Candidate) -> tuple[Callable[[Floats], Floats], Floats]:
    """What whitens columns of readings for the noise and the bench's errors together.

    With it comes the change of the readings if those errors were at their priors' means.
    """
    parameters, noise, jacobian = fit.parameters, fit.problem.noise, fit.jacobian
    slopes, shift = [np.empty((len(fit.fitted), 0))], np.zeros(len(fit.fitted))
    for k, defect in enumerate(parameters.defects, len(parameters.contacts)):
        slopes.append(jacobian[:, parameters.rows_of(k)] * DEFECT_FREEDOM * defect.scales)
    for name, block in parameters.free.items():
        if block.prior and name not in SAMPLED:
            columns = jacobian[:, parameters.rows_of(name)]
            slopes.append(columns @ block.prior.factor)
            if name is not terms.UNDER_CONTACT:  # which the scatterer takes as it was fitted
                shift += columns @ np.nan_to_num(block.prior.mean - block.values)

    def inflated(whitened: Floats) -> Floats:
        factors = fit.posterior.inflations
        return whitened / np.pad(factors, (0, len(whitened) - len(factors)), "edge")[:, None]

    rows = fit.problem.observation.span.rows
    errors = Directions(inflated(noise.whiten_responses(np.hstack(slopes)[rows])))
    return lambda values: errors.damped(inflated(noise.whiten_block(values))), shift


def _reduced(
    model: SheetModel,
    sites: Sites,
    deep: Mask,
    whiten: Callable[[Floats], Floats],
    gain: float,
    changes: Floats,
    conductance_ratio: float,
) -> tuple[Scatterer, Floats, Floats]:
    """The scatterer, which reads a few orthonormal combinations.

    With it come those of each column of `changes`, and what typical contacts do to them.
    """
    circuit = model.circuit
    nets = sites.net_currents, np.ones(sites.sensed.shape[-1])
    patterns = _leading(sites.forced, nets[0], deep, MOST_PATTERNS)
    sensors = _leading(sites.sensed, nets[1], deep, MOST_SENSORS)
    forced, sensed = sites.forced @ patterns, sites.sensed @ sensors
    net_forced, net_sensed = nets[0] @ patterns, nets[1] @ sensors
    products = gain * np.einsum("sa,pb->spab", sensors, patterns)
    before = (0, 0), (0, 0), (changes.shape[1], 0)  # room for those, as a copy may be large
    columns = model.read(np.pad(products.reshape(len(sensors), len(patterns), -1), before))
    columns[:, : changes.shape[1]] = changes
    changes, reader = np.hsplit(whiten(columns), [changes.shape[1]])

    area = TYPICAL_AREA * circuit.sheet.span**2
    trials = 2 * area * np.einsum("ajs,ajp->spa", sensed[deep, 1:3], forced[deep, 1:3])
    if not circuit.floating:
        other = np.random.default_rng(0).permutation(deep.sum())
        u, w = (
            net + TYPICAL_CONDUCTANCE * (fields[deep, 0] - fields[deep, 0][other])
            for net, fields in ((net_forced, forced), (net_sensed, sensed))
        )
        trials = trials + np.einsum("as,ap->spa", w, u) / (2 * TYPICAL_CONDUCTANCE)
    orthonormal, triangle = np.linalg.qr(reader)
    turn, strengths, _ = np.linalg.svd(triangle @ trials.reshape(-1, deep.sum()), False)
    effects = strengths / np.sqrt(deep.sum())
    kept = min(
        MOST_READINGS, READINGS_PER_PATTERN * len(net_forced), max(np.sum(effects > FAINT), 1)
    )
    seen = (turn[:, :kept].T @ triangle).T.reshape(sensors.shape[1], -1)

    def beside(of_patterns: Floats, of_sensors: Floats) -> Floats:
        combined = (of_sensors @ seen).reshape(*of_patterns.shape, kept)
        return np.ascontiguousarray(np.concatenate([of_patterns[..., None], combined], axis=-1))

    scatterer = Scatterer(
        sites.green,
        beside(forced, sensed),
        beside(net_forced, net_sensed),
        circuit.floating,
        conductance_ratio,
    )
    return scatterer, changes.T @ orthonormal @ turn[:, :kept], effects[:kept]


def _leading(fields: Floats, net: Floats, deep: Mask, most: int) -> Floats:
    """Orthonormal combinations: that with a net current, and the strongest without one."""
    if len(net) <= most:
        return np.eye(len(net))
    balanced = null_space(net[None])
    strongest = np.linalg.svd(fields[deep, 0] @ balanced, full_matrices=False)[2][: most - 1]
    return np.column_stack([net / (np.linalg.norm(net) or 1.0), balanced @ strongest.T])


def _lengths(fit: Candidate) -> Sizes:
    """The prior of the log transfer lengths."""
    mean = np.log(max(fit.problem.transfer_length(fit.parameters), SHORTEST_LENGTH))
    common, own = (fit.parameters.free.get(name) for name in SAMPLED)
    spreads = [
        float(block.prior.spread.max(initial=0.0)) if block and block.prior else 0.0
        for block in (common, own)
    ]
    if common and common.prior:
        mean += (common.prior.mean - common.values)[0]
    return Sizes(float(mean), spreads[0], spreads[1] / 2)  # a length goes with the root of rho_c


def _model_error(exact: Likelihood, effects: Floats, fit: Candidate) -> float:
    """The likeliest of `MODEL_ERRORS`, where the data are the fit's own readings."""
    roughness, outlines = np.array([0.0, 1.0, 2.0]), fit.parameters.contacts
    ratio = fit.problem.conductance_ratio(fit.parameters)
    lengths = np.maximum(np.sqrt(ratio / fit.parameters.mu), SHORTEST_LENGTH)
    own = np.reshape([o.centre for o in outlines], (-1, 2)), [o.radius for o in outlines], lengths
    centres, radii, lengths = (np.array([part] * len(roughness)) for part in own)
    discs = Layouts(centres, radii, lengths, roughness[:, None] + 0 * radii)
    merits = [exact.expecting(exact.change, 1 + (e * effects) ** 2)(discs) for e in MODEL_ERRORS]
    return ERROR_MARGIN * float(MODEL_ERRORS[np.max(merits, axis=1).argmax()])
