"""Many cases in one run."""

import csv
import json
import re
from pathlib import Path

import pytest
from mpi4py import MPI
from structures import SQUARE_CENTIMETRE, case_text, tlm

import ccbm_fd
from ccbm_fd.cli import main
from ccbm_fd.io.batch_files import folder_names
from ccbm_fd.physics.sheet_model import SheetModel

GAPS = [3, 6, 12, 24]


def die(folder, length):
    folder.mkdir(exist_ok=True, parents=True)
    sweeps = zip(GAPS, tlm(GAPS, 80, 40, abs(length), 150.0), strict=True)
    (folder / "case.toml").write_text(
        case_text("tlm", sweeps, width=80 * length / abs(length), contact_length=40)
    )
    return str(folder / "case.toml")


def run(cases, out, *options, job="resistivity"):
    status = main([job, *cases, "--out", str(out), *options])
    with (out / "summary.csv").open(encoding="utf-8", newline="") as file:
        return status, list(csv.DictReader(file))


def lengths(rows):
    numbers = (float(row["contact_resistivity"] or "nan") for row in rows)
    return [(number * SQUARE_CENTIMETRE / 150) ** 0.5 for number in numbers]


def test_a_bad_case_has_its_row_and_the_others_finish(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {"z": 2.0, "=SUM(A1)<b>": 1.0, "bad": -1.0, "007": 3.0}
    status, rows = run([die(Path(name), length) for name, length in names.items()], Path("out"))
    assert status == 2
    assert [row["status"] for row in rows] == ["done", "done", "bad input", "done"]
    assert lengths(rows) == pytest.approx([2, 1, float("nan"), 3], rel=1e-3, nan_ok=True)
    assert rows[2]["messages"].startswith("bad/case.toml, line 4: width")
    assert (rows[1]["case"], rows[3]["folder"]) == ("'=SUM(A1)<b>/case.toml", "007/")
    stored = ccbm_fd.load_result(Path("out", rows[0]["folder"]))
    assert stored.contact_resistivity.value == float(rows[0]["contact_resistivity"])
    page = Path("out/overview.html").read_text(encoding="utf-8")
    assert "<b>" not in page
    assert "data:image/png" in page
    assert [Path("out", link).is_file() for link in re.findall('href="(.*?)"', page)] == [True] * 3
    assert "[4/4] 007: done" in capsys.readouterr().err


def test_a_resumed_run_does_only_what_is_new_changed_or_lost(tmp_path, monkeypatch):
    cases, out = [die(tmp_path / name, 2.0) for name in "abcd"], tmp_path / "out"
    job, seen = ccbm_fd.resistivity, []

    def watched(case, **options):
        seen.append(Path(case.source).parent.name)
        if seen == list("abcd"):
            raise KeyboardInterrupt
        return job(case, **options)

    monkeypatch.setattr(ccbm_fd, "resistivity", watched)
    assert main(["resistivity", *cases, "--out", str(out), "--no-figures"]) == 130
    die(tmp_path / "b", 2.5)
    (out / "c" / "result.json").unlink()
    status, rows = run(cases, out, "--no-figures", "--resume")
    assert (status, seen[4:]) == (0, list("bcd"))
    assert lengths(rows) == pytest.approx([2, 2.5, 2, 2], rel=1e-3)


def test_a_failure_stops_only_its_case(tmp_path):
    (out := tmp_path / "out").mkdir()
    (out / "a").write_text("a file where the folder should go")
    status, rows = run([die(tmp_path / name, 2.0) for name in "ab"], out, "--no-figures")
    assert (status, [row["status"] for row in rows]) == (1, ["failed", "done"])


def test_dies_of_one_geometry_share_their_solves(tmp_path, monkeypatch):
    ccbm_fd.resistivity(ccbm_fd.load_case(die(tmp_path / "first", 2.0)))
    monkeypatch.delattr(SheetModel, "solve")
    cases = [die(tmp_path / str(length), length) for length in (1.98, 2.03)]
    assert lengths(run(cases, tmp_path / "out", "--no-figures")[1]) == pytest.approx(
        [1.98, 2.03], 1e-3
    )


def test_every_case_gets_a_folder_of_its_own():
    paths = [
        "w/1/d/case.toml",
        "w/2/d/case.toml",
        "w/1/D.toml",
        "w/1/d/case.toml",
        "w/summary.csv.toml",
    ]
    assert folder_names(list(map(Path, paths))) == ["1-d", "2-d", "1-D-2", "1-d-3", "summary.csv-2"]
    assert folder_names([Path("w/-1_2/case.toml"), Path("w/1_2/case.toml")]) == ["-1_2", "1_2"]


@pytest.mark.parallel(2)
def test_ranks_share_the_cases_even_if_one_has_only_bad_ones(tmp_path):
    comm, given = MPI.COMM_WORLD, [1.0, -1.0, 3.0]
    folder = comm.bcast(tmp_path)
    cases = comm.bcast(comm.rank or [die(folder / str(k), size) for k, size in enumerate(given)])
    status, rows = run(cases, folder / "out", "--no-figures")
    assert status == 2
    assert lengths(rows) == pytest.approx([1, float("nan"), 3], rel=1e-3, nan_ok=True)
    assert json.loads((folder / "out/2/result.json").read_text())["job"] == "resistivity"


def test_a_case_that_turns_bad_does_not_keep_its_result(tmp_path):
    cases, out = [die(tmp_path / "a", 1.0), die(tmp_path / "b", 2.0)], tmp_path / "out"
    run(cases, out, "--no-figures")
    earlier = (out / "b/result.json").read_bytes()
    die(tmp_path / "b", -2.0)
    status, rows = run(cases, out, "--no-figures", "--resume")
    assert status == 2
    assert "result.json.outdated" in rows[1]["messages"]
    assert [*out.glob("*/result.json"), *out.glob("*/report.html")] == [
        out / "a/result.json",
        out / "a/report.html",
    ]
    assert (out / "b/result.json.outdated").read_bytes() == earlier
    die(tmp_path / "b", 2.0)
    assert run(cases, out, "--no-figures", "--resume")[0] == 0
    assert (out / "b/result.json").is_file()


def test_a_second_run_into_one_folder_is_refused(tmp_path, monkeypatch, capsys):
    cases, out = [die(tmp_path / "a", 1.0), die(tmp_path / "b", 2.0)], tmp_path / "out"
    solve, statuses = ccbm_fd.resistivity, []

    def meanwhile(case, **options):
        monkeypatch.setattr(ccbm_fd, "resistivity", solve)
        for second, folder in ((cases, out), (cases[1:], out), (cases[1:], out / "a")):
            statuses.append(main(["resistivity", *second, "--out", str(folder)]))
        return solve(case, **options)

    monkeypatch.setattr(ccbm_fd, "resistivity", meanwhile)
    status, rows = run(cases, out, "--no-figures")
    assert (status, statuses) == (0, [2, 2, 2])
    assert capsys.readouterr().err.count("another run is writing to") == 3
    assert lengths(rows) == pytest.approx([1, 2], rel=1e-3)
    assert not list(out.rglob(".*"))
