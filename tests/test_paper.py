"""The published experiments, at a small size: one for each stage of the classic method."""

import importlib
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from shapely import MultiPolygon, Polygon, box

import ccbm_fd as ccbm


@pytest.fixture(scope="module")
def paper():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "path", [str(Path(__file__).parents[1]), *sys.path])
        names = ("__main__", "experiments", "layouts", "runs", "scores")
        modules = {n.strip("_"): importlib.import_module(f"examples.paper.{n}") for n in names}
    return SimpleNamespace(**modules)


@pytest.fixture
def run(paper, tmp_path, monkeypatch):
    """Runs an experiment by the command; gives each trial's classic result and both scores."""

    def run(name):
        paper.main.main(["--small", "--only", name, "--out", str(tmp_path)])
        assert (tmp_path / f"{name}.png").exists()
        for job in ("simulate", "reconstruct", "statistical_map"):  # all is kept from now on
            monkeypatch.setattr(ccbm, job, None)
        for trial in paper.experiments.EXPERIMENTS[name][:2]:
            pair = paper.runs.both(trial, paper.runs.SMALL, tmp_path / "results-small")
            yield pair[0], *(paper.scores.score(trial, result) for result in pair)

    return run


def test_every_layout_and_start_fits_the_sheet(paper):
    trials = [trial for group in paper.experiments.EXPERIMENTS.values() for trial in group]
    assert {trial.data.layout for trial in trials} == set(paper.layouts.LAYOUTS)
    starts = [paper.runs.starting_discs(trial) for trial in trials if trial.start]
    for outlines in [*paper.layouts.LAYOUTS.values(), *starts]:
        contacts = MultiPolygon(list(map(Polygon, outlines)))
        assert contacts.is_valid
        assert box(-0.49, -0.49, 0.49, 0.49).contains(contacts)


def test_at_low_mu0_only_the_default_finds_the_disc(run, tmp_path, capsys):
    for _, classic, default in run("mu0"):
        assert classic.found == 0
        assert default.located
        assert default.overlap > 0.9
    assert "| mu0 | 2 | 0 | 0.00 | 2 |" in capsys.readouterr().out
    assert (tmp_path / "mu0-slices.png").exists()


def test_the_map_flags_everything_at_every_noise_level(run):
    ((statistics, _, default),) = run("map")
    assert [level.flagged_share > 0.99 for level in (statistics, *statistics.sweep)] == [True] * 7
    assert statistics.convergence.slope == pytest.approx(-0.5, abs=0.2)  # only 100 samples
    assert default.distance < 0.03


def test_descent_does_better_from_the_good_start(run):
    (descent, good, _), (_, poor, _) = run("concave-beta-200")
    assert (np.diff(descent.fit.history) < 0).all()
    assert good.overlap > poor.overlap + 0.1
