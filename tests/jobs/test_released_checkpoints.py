"""Checkpoints of earlier releases resume to the result of a whole run. Never write them again."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from paths import FORMAT_1
from sheets import CASES, overlap, true_outlines

import ccbm_fd as ccbm

CHECKPOINTS = FORMAT_1 / "checkpoints"
CASE = ccbm.load_case(CASES / "32-probes-noise1" / "case.toml")
STARTED = replace(CASE, initial=(np.array([[0, -0.3], [0.2, -0.3], [0.2, -0.1], [0, -0.1]]),))


@pytest.fixture
def resume(tmp_path):
    def resume(name, job, case, **options):
        """The resumed result, the steps that it still took, and the result of a whole run."""
        path, steps = shutil.copy(CHECKPOINTS / f"{name}.npz", tmp_path), []
        resumed = job(case, **options, checkpoint=path, resume=True, callback=steps.append)
        return resumed, [step.index for step in steps], job(case, **options)

    return resume


def test_the_map(resume):
    options = {"resolution": 12, "scan": 4, "samples": 50, "sweep": [0.01], "places": False}
    resumed, steps, whole = resume("map", ccbm.statistical_map, CASE, **options)
    assert steps == [50, 82, 100]
    assert resumed.upper == pytest.approx(whole.upper, rel=1e-8, abs=0)
    assert resumed.convergence.error == pytest.approx(whole.convergence.error, rel=1e-8, abs=0)


def test_the_classic_descent(resume):
    options = {"method": "classic", "resolution": 12, "steps": 4}
    resumed, steps, whole = resume("classic", ccbm.reconstruct, STARTED, **options)
    assert steps == [3, 4]
    assert overlap([resumed.contacts[0].outline], [whole.contacts[0].outline]) > 0.99


def test_the_descent_goes_on_from_its_last_outlines(tmp_path):
    path = shutil.copy(CHECKPOINTS.parents[1] / "release-9e3d541" / "descent.npz", tmp_path)
    steps = []

    def interrupt(step):
        steps.append(step)
        raise KeyboardInterrupt

    options = {"method": "descent", "resolution": 8, "checkpoint": path, "callback": interrupt}
    with pytest.raises(KeyboardInterrupt):
        ccbm.reconstruct(STARTED, **options, resume=True)
    truth = true_outlines("32-probes-noise1")
    assert overlap(steps[0].outlines, truth) > 0.85 > overlap(STARTED.initial, truth) + 0.1


def test_the_default_search(resume):
    resumed, steps, whole = resume("auto", ccbm.reconstruct, STARTED, model="disc", count=1)
    assert steps == []
    assert overlap([resumed.contacts[0].outline], [whole.contacts[0].outline]) > 0.99


def test_a_search_between_terminals_keeps_its_fits_though_it_takes_another_path(tmp_path):
    release = CHECKPOINTS.parents[1] / "release-9e3d541"
    case, steps = ccbm.load_case(release / "tank" / "case.toml"), []
    path = shutil.copy(release / "terminals.npz", tmp_path)
    resumed = ccbm.reconstruct(
        case, model="disc", checkpoint=path, resume=True, callback=steps.append
    )
    first = next(step.outlines for step in steps if step.outlines)
    released = ccbm.load_result(release / "reconstruct")
    held = [contact.outline for contact in released.contacts]
    assert overlap(first, held) > 0.9  # a new search would begin with one
    assert overlap([contact.outline for contact in resumed.contacts], held) > 0.9
