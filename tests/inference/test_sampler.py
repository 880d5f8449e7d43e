"""The sampler and its cheap model, against quadrature and against finite elements."""

from dataclasses import replace

import numpy as np
import pytest
from devices import named, neighbours, ring_of_pads, ring_of_taps, wired
from mpi4py import MPI
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal, norm
from sheets import disc, scaled_case

import ccbm_fd as ccbm
from ccbm_fd import _native
from ccbm_fd.geometry.outline import outline_like
from ccbm_fd.geometry.outline_models import DISC, ELLIPSE
from ccbm_fd.inference import priors, unknowns
from ccbm_fd.inference.candidate import linearised
from ccbm_fd.inference.problem import InverseProblem
from ccbm_fd.inference.sampling.families import Anchors
from ccbm_fd.inference.sampling.layouts import Layouts
from ccbm_fd.inference.sampling.stratified import StratifiedSMC
from ccbm_fd.inference.sampling.surrogate import Surrogate
from ccbm_fd.observation import observe


def fit_at(case, *polygons, model=DISC):
    """By finite elements, on data from those contacts, and with no error of the bench left free."""
    simulated = ccbm.simulate(replace(case, outlines=polygons), resolution=12)
    observation = observe(replace(simulated, outlines=()))
    problem = InverseProblem.of(observation, case.sheet.span / 14, MPI.COMM_SELF)
    start = unknowns.to_fit(observation)[0]
    parameters = start.with_outlines(tuple(outline_like(model, p) for p in polygons))
    return linearised(problem, parameters, problem.plan(parameters))


def discs(centres, radii, length):
    radii = np.asarray(radii, float)
    return Layouts(np.asarray(centres, float), radii, np.full(radii.shape, length), 0 * radii)


def with_terminals(metal, terminals):
    contact = {"metal": metal, "mu0": 30, "sheet_resistance": 1}
    return wired({"disk": [0, 0, 1]}, contact, terminals, named(neighbours(8, (1, 3))))


@pytest.mark.parametrize(
    ("make", "shift"),
    [
        (lambda: scaled_case("two-discs-noise1"), 0.01),
        (lambda: with_terminals("common", ring_of_pads(8)), 0.01),
        # The whole effect of a floating contact is a dipole, and dipoles are not coupled.
        (lambda: with_terminals("floating", ring_of_taps(np.arange(8) * np.pi / 4)), 0.02),
    ],
)
def test_multiple_scattering_misses_finite_elements_by_less_than_a_small_shift(make, shift):
    case = make()
    centres = case.sheet.span * np.array([[0.2, 0.13], [-0.17, -0.1]])
    radii = case.sheet.span * np.array([0.07, 0.1])
    fit = fit_at(case, *(disc(*c, r, 96) for c, r in zip(centres, radii, strict=True)))
    surrogate = Surrogate.of(fit)
    length = fit.problem.transfer_length(fit.parameters)

    def miss(moved):
        mean = surrogate.likelihood.predict(discs([centres + moved], [radii], length))[0][0]
        return np.linalg.norm(mean - surrogate.fitted)

    assert miss(0) < miss([shift * case.sheet.span, 0])


def test_the_bends_give_the_readings_of_an_ellipse():
    case = scaled_case("two-discs-noise1")
    ellipse = disc(0, 0, 0.12, 96) * np.exp([0.1, -0.1]) + [0.2, 0.1]
    surrogate = Surrogate.of(fit := fit_at(case, ellipse, model=ELLIPSE))
    likelihood = surrogate.likelihood.expecting(surrogate.fitted, surrogate.likelihood.variances)
    round_one = discs([[[0.2, 0.1]]], [[0.12]], fit.problem.transfer_length(fit.parameters))
    sharp = likelihood.expecting(likelihood.change, likelihood.variances / 100)
    width, height = np.ptp(sharp.outlines(replace(round_one, roughness=np.ones((1, 1))))[0, 0], 0)
    assert np.log(width / height) == pytest.approx(0.2, abs=0.05)


@pytest.mark.parametrize(("terms", "size"), [(0, 3), (2, 1), (9, 4), (30, 23)])
def test_the_marginal_density_is_the_gaussians(terms, size):
    random = np.random.default_rng(0)
    residuals, slopes = random.normal(size=(3, size)), random.normal(size=(3, terms, size))
    variances = random.uniform(0.1, 2, size)
    misfits, volumes = _native.marginal_misfits(residuals, slopes, variances)
    expected = [
        multivariate_normal(cov=np.diag(variances) + s.T @ s).logpdf(r)
        for r, s in zip(residuals, slopes, strict=True)
    ]
    assert -misfits / 2 - volumes - size * np.log(2 * np.pi) / 2 == pytest.approx(expected)


def test_the_kernels_refuse_arrays_that_do_not_agree():
    with pytest.raises(ValueError, match="variances"):
        _native.marginal_misfits(np.ones((2, 3)), np.ones((2, 1, 3)), np.ones(2))
    sheet = np.ones((2, 2, 9)), np.ones((2, 9, 1, 3)), np.ones((1, 3)), False, 1.0
    with pytest.raises(ValueError, match="sites"):
        _native.scatter(*sheet, [[2]], np.zeros((1, 1, 2)), [[0.1]], [[0.1]])
    with pytest.raises(ValueError, match="radii"):
        _native.scatter(*sheet, [[1]], np.zeros((1, 1, 2)), [[0.1, 0.1]], [[0.1]])


class Smooth:
    """The likelihood with no roughness, which leaves few enough dimensions for a grid."""

    def __init__(self, likelihood):
        self.likelihood, self.scatterer = likelihood, likelihood.scatterer

    def __call__(self, layouts):
        return self.likelihood(replace(layouts, roughness=0 * layouts.roughness))


def test_the_sampler_agrees_with_quadrature(monkeypatch):
    """One scattered disc or two of one size, at so much noise that both are credible."""
    monkeypatch.setattr(priors, "DESIGNED", 0.0)
    fit = fit_at(scaled_case("two-discs-noise1"), disc(0.12, 0.1, 0.12, 96))
    surrogate = Surrogate.of(fit)
    variances = surrogate.likelihood.variances
    likelihood = Smooth(surrogate.likelihood.expecting(surrogate.fitted, 2000 * variances))
    device = replace(surrogate.device, sizes=priors.Sizes(np.log(0.1), 0.15, 0.0))
    length = np.exp(device.lengths.mean)

    def quadrature(count, side):
        """The log evidence, and the mean x, by the midpoint rule in x, y and the log radius."""
        nodes = np.linspace(*device.room.bounds[:, 0], 2 * side + 1)[1::2]
        places = np.stack(np.meshgrid(*[nodes] * (2 * count)), -1).reshape(-1, count, 2)
        weights, values = [], []
        for z in np.linspace(-3, 3, 9):
            layouts = discs(places, np.full(places.shape[:2], 0.1 * np.exp(0.15 * z)), length)
            weights.append(norm.logpdf(z) + device.room.log_weight(layouts))
            values.append(weights[-1].copy())
            allowed = np.flatnonzero(np.isfinite(weights[-1]))
            values[-1][allowed] += likelihood(layouts[allowed])
        mean = softmax(values).sum(axis=0) @ places[:, :, 0].mean(axis=1)
        return logsumexp(values) - logsumexp(weights), mean

    (one, x_of_one), (two, x_of_two) = quadrature(1, 60), quadrature(2, 14)
    chances = softmax([one + priors.count_log_prior(1), two + priors.count_log_prior(2)])
    assert 0.2 < chances[1] < 0.8

    anchors = Anchors(np.array([[0.12, 0.1]]), np.array([0.1]))
    sampler = StratifiedSMC(likelihood, device, anchors, range(1, 3))
    sampler.settle()
    assert sampler.sampling.converged
    assert list(sampler.count_probabilities.values()) == pytest.approx(chances, abs=0.05)
    random = np.random.default_rng(0)
    means = [s.family.layouts(s.draws(2000, random)).centres[..., 0].mean() for s in sampler.strata]
    assert sampler.shares @ means == pytest.approx(chances @ [x_of_one, x_of_two], abs=0.01)
