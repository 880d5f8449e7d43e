"""Synthetic data against the Bessel solution, and their noise."""

from dataclasses import replace

import numpy as np
import pytest
from paths import EXAMPLES
from scipy.special import i0e, i1e

from ccbm_fd import InputError, load_case, save_case, simulate

COARSE = 12


@pytest.fixture
def design():
    return load_case(EXAMPLES / "demo" / "design.toml")


def potentials(case):
    return case.measurements[0].potentials


@pytest.mark.parametrize("mu0", [1e-4, 1.0])
def test_bessel_solution_at_an_offset(tmp_path, mu0):
    path = tmp_path / "case.toml"
    path.write_text(
        f"[domain]\ndisk = [1000, -70, 50]\n[contact]\nmu0 = {mu0}\n"
        "outlines = [{disk = [1000, -70, 10]}]\n[[measurement]]\ng = 3"
    )
    ka = np.sqrt(mu0) * 10
    exact = 3 * 50 * (i0e(ka) / (ka * i1e(ka)) + np.log(5))
    found = potentials(simulate(load_case(path), resolution=32))
    assert found.shape == (400, 1)
    np.testing.assert_allclose(found, exact, rtol=3e-4)  # the disc is a polygon


def test_noise_is_relative_seeded_and_independent(design):
    twice = replace(design, measurements=design.measurements * 2)
    options = {"resolution": COARSE, "repeats": 10}
    exact = potentials(simulate(twice, noise=0, **options))
    noisy = simulate(twice, noise=0.05, seed=4, **options)
    first, second = ((m.potentials / exact - 1).ravel() for m in noisy.measurements)
    assert first.std() == pytest.approx(0.05, rel=0.05)
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.05
    assert noisy.measurements[0].noise is None  # the stated 1% no longer holds

    published = simulate(twice, noise=0.05, seed=4, noise_model="published", **options)
    gain = (potentials(published) / exact - 1).ravel() / first
    np.testing.assert_allclose(gain, exact.max(), rtol=1e-3)
    other = simulate(twice, noise=0.05, seed=5, **options)
    assert not np.isclose(potentials(other), potentials(noisy)).all()


def test_saved_case_keeps_its_taps_pads_and_units(tmp_path):
    design = load_case(EXAMPLES / "lab" / "design.toml")
    simulated = simulate(design, resolution=COARSE)
    again = load_case(save_case(simulated, tmp_path))
    assert again.units == design.units
    np.testing.assert_allclose(again.measurements[1].arc, design.measurements[1].arc)
    np.testing.assert_array_equal(potentials(again), potentials(simulated))
    assert 'current = "1 mA"' in (tmp_path / "case.toml").read_text()


def test_demo_table_is_its_design_with_one_percent_noise(design):
    stored = load_case(EXAMPLES / "demo" / "case.toml")
    ratio = potentials(stored) / potentials(simulate(design, noise=0, resolution=24))
    assert np.sqrt(np.mean((ratio - 1) ** 2)) == pytest.approx(0.01, rel=0.1)


def test_mistakes_come_together(design):
    with pytest.raises(InputError) as caught:
        simulate(replace(design, mu0=None, outlines=()), noise=-1, noise_model="publish")
    assert len(caught.value.mistakes) == 4
    with pytest.raises(InputError, match="beyond the limit"):
        simulate(design, probes=100_000, repeats=1_000)


@pytest.mark.parallel(2)
def test_ranks_agree_with_one_process(design, monkeypatch):
    from mpi4py import MPI

    monkeypatch.setattr("ccbm_fd.fem.parallel.VERTICES_PER_RANK", 1)
    shared = simulate(design, resolution=COARSE)
    alone = simulate(design, resolution=COARSE, comm=MPI.COMM_SELF)
    np.testing.assert_allclose(potentials(shared), potentials(alone), rtol=1e-9)
