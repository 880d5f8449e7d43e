"""Saved results: their layout, their way back, and what a failure leaves."""

import json
import pickle
from dataclasses import fields, is_dataclass, replace

import handmade
import numpy as np
import pytest
from paths import FORMAT_1

from ccbm_fd import InputError, load_result
from ccbm_fd.data.findings import Estimate

every_job = pytest.mark.parametrize("job", handmade.BUILDERS)


def assert_same(first, second):
    if is_dataclass(first):
        assert type(first) is type(second)
        for field in fields(first):
            assert_same(getattr(first, field.name), getattr(second, field.name))
    elif isinstance(first, dict):
        assert_same(tuple(first.items()), tuple(second.items()))
    elif isinstance(first, tuple):
        assert isinstance(second, tuple)
        for pair in zip(first, second, strict=True):
            assert_same(*pair)
    elif isinstance(first, np.ndarray):
        np.testing.assert_array_equal(first, second, strict=True)
    else:
        np.testing.assert_equal(first, second)


def strict_json(directory):
    return json.loads((directory / "result.json").read_text(), parse_constant=pytest.fail)


def contents(directory):
    return {file.name: file.read_bytes() for file in directory.iterdir()}


@every_job
def test_a_result_loads_back_whole(job, tmp_path):
    result = handmade.BUILDERS[job]()
    result.save(tmp_path / "new" / "folder", figures=False)
    assert_same(result, load_result(tmp_path / "new" / "folder"))


@every_job
def test_a_result_can_be_pickled(job):
    result = handmade.BUILDERS[job]()
    assert_same(result, pickle.loads(pickle.dumps(result)))


def test_format_1_still_loads():
    """These files were written by version 0.1. Never write them again."""
    reconstruction = load_result(FORMAT_1 / "reconstruct")
    assert reconstruction.contacts[1].centroid == pytest.approx([0.25, 0.2])
    assert reconstruction.contacts[0].parameters["radius"].value == 0.12
    assert reconstruction.contacts[0].band.shape == (2, 8, 2)
    assert reconstruction.count_log_evidence == {1: -np.inf, 2: 0.0, 3: -3.9}
    statistics = load_result(FORMAT_1 / "map")
    assert [level.noise for level in statistics.sweep] == [0.01, 0.3]
    assert statistics.upper == pytest.approx(np.load(FORMAT_1 / "map" / "map.npz")["upper"])
    assert load_result(FORMAT_1 / "resistivity").mu0 == Estimate(100.0, (98.0, 102.0), "1/µm²")


@pytest.mark.parametrize("job", ["reconstruct", "resistivity"])
def test_a_result_of_the_last_release_loads_whole(job, tmp_path):
    """These files were written by release 9e3d541. Never write them again."""
    folder = FORMAT_1.parent / "release-9e3d541" / job
    result, stored = load_result(folder), strict_json(folder)
    assert [contact.area for contact in result.contacts] == [c["area"] for c in stored["contacts"]]
    assert result.defects == ()
    assert ("NOT" in result.summary()) != stored["fit"]["consistent"]
    result.save(tmp_path, figures=False)
    assert_same(load_result(tmp_path).fit, result.fit)


def test_scripts_find_the_promised_names(tmp_path):
    for job, build in handmade.BUILDERS.items():
        build().save(tmp_path / job, figures=False)
    saved = strict_json(tmp_path / "reconstruct")
    contact = saved["contacts"][0]
    assert saved["format"] == 1
    assert contact["outline"][0] == pytest.approx([-0.13, -0.2])
    assert contact["centroid"] == pytest.approx([-0.25, -0.2])
    assert contact["area_interval"][0] < contact["area"] < contact["area_interval"][1]
    assert contact["centroid_covariance"][0] == pytest.approx([0.0012**2, 0])
    assert saved["fit"]["consistent"] is True
    assert saved["topological_gradient"]["minimum"] == -5.39e-5
    assert saved["seconds"]["compute"] == 1.25
    assert saved["warnings"] == ["one.csv, line 7: the probe is dead"]
    assert strict_json(tmp_path / "resistivity")["mu0"]["interval"] == [98.0, 102.0]
    arrays, expected = np.load(tmp_path / "map" / "map.npz"), handmade.statistical_map()
    for name in ("x", "y", "mean", "std", "upper"):
        np.testing.assert_array_equal(arrays[name], getattr(expected, name))


def test_numbers_that_json_lacks_survive(tmp_path):
    result = replace(handmade.resistivity(), mu0=Estimate(np.nan, (np.float32(1), np.inf)))
    result.save(tmp_path, figures=False)
    assert strict_json(tmp_path)["mu0"] == {"value": None, "interval": [1.0, "inf"], "unit": ""}
    assert_same(result.mu0, load_result(tmp_path).mu0)


def test_a_new_result_removes_the_old_one_and_nothing_else(tmp_path):
    handmade.statistical_map().save(tmp_path, figures=False, paraview=True)
    (tmp_path / "mine.vtu").write_text("the user's")
    handmade.reconstruction().save(tmp_path, figures=False)
    assert set(contents(tmp_path)) == {"result.json", "arrays.npz", "report.html", "mine.vtu"}


def test_a_full_disk_leaves_the_earlier_result(tmp_path, monkeypatch):
    def full(*arguments, **keywords):
        raise OSError("No space left on device")

    handmade.reconstruction().save(tmp_path, figures=False)
    before = contents(tmp_path)
    monkeypatch.setattr(np, "savez", full)
    with pytest.raises(OSError, match="No space"):
        handmade.resistivity().save(tmp_path, figures=False)
    assert contents(tmp_path) == before


def test_a_folder_in_the_way_stops_the_save_before_anything_moves(tmp_path):
    handmade.reconstruction().save(tmp_path, figures=False)
    (tmp_path / "sheet.vtu").mkdir()
    with pytest.raises(IsADirectoryError):
        handmade.resistivity().save(tmp_path, figures=False, paraview=True)
    assert_same(handmade.reconstruction(), load_result(tmp_path))


@pytest.mark.parametrize(
    ("file", "damage", "message"),
    [
        ("result.json", lambda text: text.replace(b'"format": 1', b'"format": 2'), "upgrade"),
        ("result.json", lambda text: text[:300], "not a complete result"),
        ("result.json", lambda text: text.replace(b'"fit"', b'"tif"'), "not a complete result"),
        ("result.json", lambda text: b"[]", "not a complete result"),
        ("arrays.npz", lambda content: content[:-1], "damaged"),
    ],
)
def test_a_result_that_cannot_be_trusted_is_refused(file, damage, message, tmp_path):
    handmade.reconstruction().save(tmp_path, figures=False)
    (tmp_path / file).write_bytes(damage((tmp_path / file).read_bytes()))
    with pytest.raises(InputError, match=message):
        load_result(tmp_path)


def test_a_missing_result_is_named(tmp_path):
    with pytest.raises(InputError, match=r"result\.json: No such file"):
        load_result(tmp_path)
