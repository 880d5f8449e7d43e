"""Redundant readings, reduced to their resistances, against the same with a row for each."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from mpi4py import MPI

import ccbm_fd as ccbm
from ccbm_fd.data.scaling import Scaling
from ccbm_fd.geometry.kinds import CONTACT, VOID
from ccbm_fd.geometry.outline_models import disc
from ccbm_fd.geometry.polygons import circle
from ccbm_fd.inference import terms, unknowns
from ccbm_fd.inference.candidate import linearised
from ccbm_fd.inference.problem import InverseProblem
from ccbm_fd.inference.sampling.surrogate import Surrogate
from ccbm_fd.inference.search.insertion import insertions
from ccbm_fd.observation import observe
from ccbm_fd.observation.variance_components import diagonal_families, variance_components

TAPS = 10
PAIRS = list(combinations(range(TAPS), 2))
ROWS = np.array([(*a, *b) for a in PAIRS for b in PAIRS if not {*a} & {*b}])
CENTRE, RADIUS = np.array([0.15, -0.1]), 0.12


def ring(count, radius):
    return circle(np.zeros(2), radius, count)


def faulty_bench(with_reference):
    """Unequal currents, an offset on each channel, and one wild reading."""
    random = np.random.default_rng(0)
    design = ccbm.case_from_arrays(
        domain={"unit": "mm", "disk": [0, 0, 0.5]},
        contact={
            "sheet_resistance": 100,
            "metal": "floating",
            "transfer_length": 0,
            "outlines": [CENTRE + ring(32, RADIUS)],
        },
        terminals={f"T{k}": {"tap": place} for k, place in enumerate(ring(TAPS, 0.5))},
        connections=[[f"T{k}" for k in row] for row in ROWS],
        currents=1e-3 * (1 + ROWS[:, 0]),
    )
    case, empty = (
        ccbm.simulate(each, resolution=16, noise=0.002, seed=seed)
        for seed, each in enumerate((design, replace(design, outlines=())))
    )
    (table,) = case.readings
    size = np.abs(table.voltages).mean()
    offsets = 0.003 * size * random.normal(size=TAPS)
    voltages = table.voltages + offsets[ROWS[:, 2]] - offsets[ROWS[:, 3]]
    voltages[7] += size
    reference = empty.readings[0].voltages if with_reference else None
    table = replace(table, voltages=voltages, reference=reference)
    return replace(case, outlines=(), readings=(table,))


@pytest.fixture(scope="module", params=[False, True], ids=["alone", "with a reference"])
def fits(request):
    """A disc that is a little off, under the noise that it leaves: reduced, and not."""
    case = faulty_bench(request.param)
    scaling = Scaling.of(case)
    scaled, centre = scaling.apply(case), (CENTRE + 0.003 - scaling.origin) / scaling.length

    def fit(reduced):
        observation = observe(scaled, reduced)
        stated, nuisances = unknowns.to_fit(observation)
        free = {term: nuisances[term] for term in nuisances if term is not terms.VARIATION}
        start = stated.with_outlines((disc(centre, RADIUS / scaling.length),)).with_blocks(free)
        problem = InverseProblem.of(observation, 1 / 10, MPI.COMM_SELF)
        first = linearised(problem, start, problem.plan(start))
        return first.under(first.estimate_noise(1e-4 * observation.typical))

    return fit(True), fit(False)


def test_the_model_and_the_posterior_have_few_rows(fits):
    reduced, whole = fits
    assert len(whole.posterior.residuals) == len(reduced.fitted) == len(ROWS)
    assert reduced.solved().model.circuit.sensed.shape[0] <= len(PAIRS) + 1
    assert len(reduced.posterior.residuals) < len(ROWS) / 10


def test_all_readings_and_their_derivatives_follow_from_the_few(fits):
    reduced, whole = fits
    np.testing.assert_allclose(reduced.fitted, whole.fitted, atol=1e-6 * np.ptp(whole.fitted))
    sizes = np.abs(whole.jacobian).max(axis=0)
    np.testing.assert_allclose(reduced.jacobian / sizes, whole.jacobian / sizes, atol=1e-5)


def test_the_noise_and_its_faults_are_the_same(fits):
    reduced, whole = (fit.problem.noise for fit in fits)
    assert "unequal offsets of the terminals" in whole.faults
    assert any(fault.startswith("a wild reading") for fault in whole.faults)
    assert reduced.faults == whole.faults
    np.testing.assert_allclose(reduced.deviation, whole.deviation, rtol=1e-4)


@pytest.mark.parametrize("noise", ["as learnt", "far too low"])
def test_the_posterior_is_the_same(fits, noise):
    if noise == "far too low":
        fits = [fit.under(fit.problem.observation.estimate_noise(fit.fitted, 1e-4)) for fit in fits]
        assert fits[1].posterior.inflation > 2
    reduced, whole = (fit.posterior for fit in fits)
    for name in ("chi_square", "freedom", "log_evidence", "inflation", "inflation_log_odds"):
        assert getattr(reduced, name) == pytest.approx(getattr(whole, name), rel=1e-4, abs=1e-3)
    steps = np.linalg.solve(whole.spread_factor, reduced.newton_step - whole.newton_step)
    assert np.linalg.norm(steps) < 0.01
    densities = [fit.problem.log_density(fit.parameters, fit.plan) for fit in fits]
    assert densities[0] == pytest.approx(densities[1], rel=1e-4)


def test_the_scores_of_further_inclusions_are_the_same(fits):
    for reduced, whole in zip(*(insertions(fit, (CONTACT, VOID)) for fit in fits), strict=True):
        np.testing.assert_allclose(reduced.test.scores, whole.test.scores, atol=0.01)


def test_the_sampler_sees_the_same_data(fits):
    reduced, whole = (Surrogate.of(fit).likelihood for fit in fits)
    np.testing.assert_allclose(np.abs(reduced.change), np.abs(whole.change), rtol=1e-3, atol=0.01)


def test_diagonal_families_are_weighed_as_any_others():
    random = np.random.default_rng(0)
    steep, even, free = 0.8 ** np.arange(60), np.ones(60), random.normal(size=(60, 3))
    residuals = np.hypot(1, 300 * steep) * random.normal(size=60) + free @ [1.0, -1.0, 0.5]
    diagonals = {"steep": steep, "even": even}
    dense = {name: np.diag(each) for name, each in diagonals.items()}
    found = diagonal_families(residuals, diagonals, free)
    expected = variance_components(residuals, even, np.empty((60, 0)), dense, free, lambda _: [])
    assert found.keys() == expected.families.keys() == {"steep"}
    for name, value in vars(expected.families["steep"]).items():
        np.testing.assert_allclose(getattr(found["steep"], name), value, rtol=1e-6, atol=1e-9)


def test_a_family_is_weighed_against_more_noise_and_not_against_the_same():
    residuals, first = np.append(10.0, np.ones(19)), np.eye(20)[0]
    (family,) = diagonal_families(residuals, {"first": first}, np.zeros((20, 1))).values()
    scaled_up = -20 / 2 * np.log(np.mean(residuals**2))
    assert family.log_evidence == pytest.approx(-np.log(10) - scaled_up, rel=1e-3)
