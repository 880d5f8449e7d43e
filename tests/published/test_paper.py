"""The published experiments, at a small size."""

from dataclasses import replace

import numpy as np
import pytest
from finite_differences import topological_gradient
from mpi4py import MPI
from shapely import MultiPolygon, Polygon, box

import ccbm_fd as ccbm
from examples.paper import runs
from examples.paper.__main__ import main
from examples.paper.experiments import EXPERIMENTS
from examples.paper.layouts import LAYOUTS
from examples.paper.scores import score


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """Shared, as experiments have trials in common."""
    return MPI.COMM_WORLD.bcast(tmp_path_factory.mktemp("paper"))


@pytest.fixture
def run(out, monkeypatch):
    """Runs an experiment by the command; gives each trial's classic result and both scores."""

    def run(name):
        main(["--small", "--only", name, "--out", str(out)])
        MPI.COMM_WORLD.barrier()
        assert (out / f"{name}.png").exists()
        for job in ("simulate", "reconstruct", "statistical_map"):  # all is kept from now on
            monkeypatch.setattr(ccbm, job, None)
        for trial in EXPERIMENTS[name][:2]:
            pair = runs.both(trial, runs.SMALL, out / "results-small")
            yield pair[0], *(score(trial, result) for result in pair)

    return run


def united(outlines):
    return MultiPolygon(list(map(Polygon, outlines)))


def exact_gradient(trial, store):
    """δJ of the trial's data without their noise: the nodes, their areas, and its values."""
    case = runs.measured(replace(trial.data, noise=0.0), runs.SMALL, store)
    (pattern,) = case.measurements
    current = {"1": np.ones_like, "abs(x)": np.abs}[trial.data.g]
    probes = case.sheet.point_at(pattern.arc)
    return topological_gradient(probes, pattern.mean, current, trial.beta, runs.SMALL.gradient)


def test_every_layout_and_start_fits_the_sheet():
    trials = [trial for group in EXPERIMENTS.values() for trial in group]
    assert {trial.data.layout for trial in trials} == set(LAYOUTS)
    starts = [runs.starting_discs(trial) for trial in trials if trial.start]
    for contacts in map(united, [*LAYOUTS.values(), *starts]):
        assert contacts.is_valid
        assert box(-0.49, -0.49, 0.49, 0.49).contains(contacts)


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_the_first_trial_of_each_experiment(name, out):
    trial = EXPERIMENTS[name][0]
    classic, default = runs.both(trial, runs.SMALL, out / "results-small")
    truth = united(LAYOUTS[trial.data.layout])
    if trial.stage == "one-shot":
        if not trial.data.noise:
            lowest = exact_gradient(trial, out / "results-small")[2].min()
            assert classic.topological_gradient.minimum == pytest.approx(lowest, rel=0.02)
        assert score(trial, classic).overlap < score(trial, default).overlap
    elif trial.stage == "descent":
        start = united(runs.starting_discs(trial))
        assert score(trial, classic).overlap > (start & truth).area / (start | truth).area
    else:
        assert classic.flagged_share > 0.99
        nodes, areas, gradient = exact_gradient(trial, out / "results-small")
        squares = (classic.x[:, None] - nodes[:, 0]) ** 2 + (classic.y[:, None] - nodes[:, 1]) ** 2
        expected = np.exp(-squares / 0.05**2) @ (areas * gradient)
        # The Monte Carlo error is about 0.5%, and the best constant map would be 22% off.
        assert np.linalg.norm(classic.mean - expected) < 0.02 * np.linalg.norm(expected)
    # Noise can merge contacts, and a concave one is located as several discs.
    miss = united(c.outline for c in default.contacts).centroid.distance(truth.centroid)
    assert miss < (0.04 if trial.data.noise else 0.008)
    if not trial.data.noise and trial.data.layout != "ell":
        assert score(trial, default).located
        assert score(trial, default).distance < 0.008


def test_at_low_mu0_only_the_default_finds_the_disc(run, out, capsys):
    for _, classic, default in run("mu0"):
        assert classic.found == 0
        assert default.located
        assert default.overlap > 0.9
    assert "| mu0 | 2 | 0 | 0.00 | 2 |" in capsys.readouterr().out
    assert (out / "mu0-slices.png").exists()


def test_the_map_flags_everything_at_every_noise_level(run):
    ((statistics, _, default),) = run("map")
    assert [level.flagged_share > 0.99 for level in (statistics, *statistics.sweep)] == [True] * 7
    assert statistics.convergence.slope == pytest.approx(-0.5, abs=0.2)  # only 100 samples
    assert default.distance < 0.03


@pytest.mark.parallel(2)
def test_descent_does_better_from_the_good_start(run):
    (descent, good, _), (_, poor, _) = run("concave-beta-200")
    assert (np.diff(descent.fit.history) < 0).all()
    assert good.overlap > poor.overlap + 0.1
