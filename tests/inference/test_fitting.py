"""Noise, evidence and the tests of a fit, on models that are linear or have a known minimum."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from ccbm_fd.common.prior import Prior
from ccbm_fd.data.case import Case, Measurement
from ccbm_fd.geometry.profile import EdgeProfile
from ccbm_fd.geometry.sheet import Sheet
from ccbm_fd.inference.gauss_newton import TrustedSteps
from ccbm_fd.inference.posterior import Posterior
from ccbm_fd.inference.score_test import ScoreTest
from ccbm_fd.observation import observe
from ccbm_fd.observation.variance_components import variance_components

SHEET = Sheet.from_rectangle(0, 0, 1, 1)
ARC = np.linspace(0, 4, 400, endpoint=False)
TRUTH = 2 + 1.5 * np.sin(np.pi * ARC / 2)


def measured(potentials, noise=None):
    current = EdgeProfile.through(SHEET, ARC, np.ones(400))
    return Case(SHEET, 1.0, (Measurement("", current, ARC, potentials.reshape(400, -1), noise),))


def estimate_noise(case, fitted):
    return observe(case).estimate_noise(fitted)


def inconsistency(case, noise, fitted, freedom):
    observation = observe(case)
    return noise.fault(fitted - observation.measured, observation.typical, freedom)


def alike(residuals, leverages):
    """One inflation for all rows."""
    return np.full(
        len(residuals), max(residuals @ residuals / max((1 - leverages).sum(), 1), 1) ** 0.5
    )


def normal(seed, *shape):
    return np.random.default_rng(seed).standard_normal(shape)


@pytest.mark.parametrize(("repeats", "source"), [(1, "data"), (9, "repeats")])
def test_relative_noise_is_recovered(repeats, source):
    case = measured(TRUTH[:, None] * (1 + 0.03 * normal(0, 400, repeats)))
    (pattern,) = estimate_noise(case, TRUTH).patterns
    assert pattern.source == source
    np.testing.assert_allclose(pattern.deviation, 0.03 * TRUTH / np.sqrt(repeats), rtol=0.1)


def test_additive_noise_is_not_taken_for_relative():
    deviation = estimate_noise(measured(TRUTH + 0.05 * normal(0, 400)), TRUTH).deviation
    np.testing.assert_allclose(deviation, 0.05, rtol=0.12)


def test_one_sweep_pasted_twice_is_not_taken_for_exact():
    sweep = TRUTH * (1 + 0.03 * normal(0, 400))
    (pattern,) = estimate_noise(measured(np.column_stack([sweep, sweep])), TRUTH).patterns
    assert pattern.deviation == pytest.approx(0.03 * TRUTH, rel=0.1)


@pytest.mark.parametrize("waves", [3, 12, 70, 150])
def test_a_ripple_no_larger_than_the_noise_is_flagged_and_not_absorbed(waves):
    case = measured(TRUTH * (1 + 0.01 * normal(1, 400) + 0.01 * np.sin(np.pi * waves * ARC / 2)))
    noise = estimate_noise(case, TRUTH)
    assert "pattern along the edge" in inconsistency(case, noise, TRUTH, 400)
    if waves < 100:
        assert noise.patterns[0].relative == pytest.approx(0.01, rel=0.1)


def test_noise_far_above_the_stated_level_is_flagged():
    case = measured(TRUTH * (1 + 0.015 * normal(1, 400)), noise=0.01)
    assert inconsistency(case, estimate_noise(case, TRUTH), TRUTH, 400) is not None


def test_pure_noise_is_seldom_flagged():
    cases = (measured(TRUTH * (1 + 0.01 * normal(seed, 400))) for seed in range(300))
    assert sum(bool(inconsistency(c, estimate_noise(c, TRUTH), TRUTH, 400)) for c in cases) <= 5


def test_variance_components_find_the_noise_and_only_the_family_that_is_there():
    level, groups = np.linspace(0, 3, 1200), np.eye(40)[np.arange(1200) % 40]
    deviation = np.hypot(0.01, 0.02 * level)
    residuals = deviation * normal(0, 1200) + 0.05 * groups @ normal(1, 40)
    families = {"there": groups, "absent": normal(2, 1200, 30)}
    profiles = np.column_stack([level**0, level**2])
    found = variance_components(
        residuals, np.full(1200, 1e-16), profiles, families, np.empty((1200, 0)), lambda scores: []
    )
    assert list(found.families) == ["there"]
    assert found.families["there"].amplitude == pytest.approx(0.05 * normal(1, 40).std(), rel=0.1)
    np.testing.assert_allclose(np.sqrt(found.variances), deviation, rtol=0.12)


def linear_fit(design, data, prior):
    start = Posterior(prior.mean, design @ prior.mean - data, design, prior, alike)
    precision = design.T @ design + prior.whitener.T @ prior.whitener
    best = prior.mean - np.linalg.solve(precision, design.T @ start.residuals)
    return Posterior(best, design @ best - data, design, prior, alike), precision


def test_evidence_and_covariance_are_exact_for_a_linear_model():
    design = normal(0, 30, 4)
    prior = Prior(np.arange(4.0), np.array([1, 2, 0.1, 3.0]), np.array([[0, 1, 1, 0.0]]).T)
    data = design @ (prior.mean + prior.factor @ normal(1, 4)) + 0.5 * normal(2, 30)
    fit, precision = linear_fit(design, data, prior)
    covariance = np.diag(prior.spread**2) + prior.common @ prior.common.T
    marginal = multivariate_normal(design @ prior.mean, np.eye(30) + design @ covariance @ design.T)
    assert fit.log_evidence == pytest.approx(marginal.logpdf(data) + 15 * np.log(2 * np.pi))
    np.testing.assert_allclose(fit.spread_factor @ fit.spread_factor.T, np.linalg.inv(precision))


def test_the_score_test_holds_its_level_and_finds_a_real_term():
    x = np.linspace(0, 1, 120)
    design, prior = np.column_stack([x**0, x]), Prior(np.zeros(2), np.full(2, 10.0))
    bumps = np.exp(-(((x[:, None] - x[::6]) / 0.1) ** 2))

    def additions(data):
        return ScoreTest(linear_fit(design, data, prior)[0], bumps)

    alarms = np.mean([additions(3 * x + normal(seed, 120)).p_value < 0.05 for seed in range(300)])
    assert 0.015 <= alarms <= 0.07
    real = additions(3 * x + normal(0, 120) + 3 * bumps[:, 7])
    assert real.p_value < 0.001
    assert real.scores.argmax() == 7


def test_steps_follow_a_curved_valley_and_keep_out_of_refused_points():
    def residuals_at(p):
        return None if p[1] < -0.5 else np.array([100 * (p[1] - p[0] ** 2), 10 * (1 - p[0])])

    prior, steps = Prior(np.full(2, np.nan), np.full(2, 1e3)), TrustedSteps(1.0)
    step = np.array([-1.2, 1.0]), residuals_at([-1.2, 1.0])
    for _ in range(25):
        jacobian = np.array([[-200 * step[0][0], 100], [-10, 0]])
        step = (
            steps.step(Posterior(*step, jacobian, prior, alike), np.ones(2), residuals_at) or step
        )
    np.testing.assert_allclose(step[0], 1, atol=1e-6)
