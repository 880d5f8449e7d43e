"""A checkpoint gives back what was saved, and only to the run that saved it."""

from dataclasses import replace

import numpy as np
import pytest
from handmade import SQUARE

from ccbm_fd import Case, InputError
from ccbm_fd.data.case import Measurement
from ccbm_fd.geometry.profile import EdgeProfile
from ccbm_fd.io import checkpoint
from ccbm_fd.io.checkpoint import Checkpoint

ARC = np.arange(8) / 2
ONE = Measurement("one", EdgeProfile.through(SQUARE, ARC, np.ones(8)), ARC, np.ones((8, 1)))
CASE = Case(SQUARE, 100.0, (ONE,))
OPTIONS = {"seed": 1, "sweep": (0.1,), "scan": np.zeros((2000, 2))}


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "out" / "progress"
    Checkpoint(path, CASE, OPTIONS).save({"done": np.arange(3)})
    return path


def test_a_moved_case_resumes(path):
    moved = replace(CASE, source="elsewhere.toml", measurements=(replace(ONE, name="renamed"),))
    state = Checkpoint(path, moved, OPTIONS).load()
    assert {name: array.tolist() for name, array in state.items()} == {"done": [0, 1, 2]}


def test_there_may_be_nothing_to_load(tmp_path):
    assert Checkpoint(tmp_path / "absent", CASE, OPTIONS).load() is None
    nowhere = Checkpoint(None, CASE, OPTIONS)
    nowhere.save({"done": np.arange(3)})
    assert nowhere.load() is None


@pytest.mark.parametrize(
    "change",
    [
        {"mu0": 100.001},
        {"sheet": SQUARE.rescaled(np.zeros(2), 2.0)},
        {"measurements": (replace(ONE, potentials=ONE.potentials + 1e-12),)},
        {"measurements": (replace(ONE, current=ONE.current.rescaled(1, 2)),)},
        {"initial": SQUARE.loops},
    ],
)
def test_another_case_is_refused(change, path):
    with pytest.raises(InputError, match="another case"):
        Checkpoint(path, replace(CASE, **change), OPTIONS).load()


def test_a_changed_option_is_named(path):
    with pytest.raises(InputError, match=r"\(seed was 1 and is now 2\)"):
        Checkpoint(path, CASE, OPTIONS | {"seed": 2}).load()
    scan = OPTIONS["scan"].copy()
    scan[1000, 0] = 0.1
    with pytest.raises(InputError, match="scan was") as refusal:
        Checkpoint(path, CASE, OPTIONS | {"scan": scan}).load()
    assert len(str(refusal.value)) < 500


def test_another_format_is_refused(path, monkeypatch):
    monkeypatch.setattr(checkpoint, "FORMAT", 0)
    with pytest.raises(InputError, match="has format 1"):
        Checkpoint(path, CASE, OPTIONS).load()


@pytest.mark.parametrize("length", [0, 3, 200])
def test_a_damaged_file_is_refused(length, path):
    path.write_bytes(path.read_bytes()[:length])
    with pytest.raises(InputError, match="damaged"):
        Checkpoint(path, CASE, OPTIONS).load()


def test_a_failed_save_keeps_the_last_one(path):
    saved = Checkpoint(path, CASE, OPTIONS)
    with pytest.raises(ValueError, match="pickle"):
        saved.save({"done": np.arange(9), "unsavable": np.array([object()])})
    assert len(saved.load()["done"]) == 3
    assert list(path.parent.iterdir()) == [path]
