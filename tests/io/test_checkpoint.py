"""A checkpoint gives back what was saved, and only to the run that saved it."""

from dataclasses import make_dataclass, replace

import numpy as np
import pytest
from handmade import SQUARE
from paths import EXAMPLES

from ccbm_fd import Case, InputError, load_case
from ccbm_fd.data.case import EdgePart, Measurement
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


def test_the_fingerprint_of_a_released_case_is_pinned():
    """As version 0.1 wrote them. If one changes, every such checkpoint is refused."""
    assert (
        checkpoint.fingerprint(CASE)
        == "6b21a2c42ab2bb38b2c92b2c6353cd2de4dc1d8b31c70f0e2f57c2d452caf651"
    )
    lab = load_case(EXAMPLES / "lab" / "case.toml")
    assert (
        checkpoint.fingerprint(lab)
        == "1b07f604bd1256bfd9b6b135cce18326472905b6168a2dddb3f48c576f58b2dc"
    )


def test_a_new_field_counts_only_where_it_is_used():
    later = make_dataclass("Case", [("novel", int, 0)], bases=(Case,), frozen=True)
    assert checkpoint.fingerprint(later(**vars(CASE))) == checkpoint.fingerprint(CASE)
    assert checkpoint.fingerprint(later(**vars(CASE), novel=1)) != checkpoint.fingerprint(CASE)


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
        {"floating": True},
    ],
)
def test_another_case_is_refused(change, path):
    with pytest.raises(InputError, match="another case"):
        Checkpoint(path, replace(CASE, **change), OPTIONS).load()


@pytest.mark.parametrize(("name", "end"), [("top", 1.5), ("side", 1.0)])
def test_other_markers_are_refused(name, end, path):
    def marked(name, end):
        return Checkpoint(path, replace(CASE, parts=(EdgePart(name, np.array([[0, end]])),)), {})

    marked("top", 1.0).save({"done": np.arange(3)})
    assert marked("top", 1.0).load().keys() == {"done"}
    with pytest.raises(InputError, match="other markers"):
        marked(name, end).load()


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
