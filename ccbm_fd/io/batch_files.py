"""The files of a run of many cases: their folders, the record of each, and `summary.csv`."""

import hashlib
import json
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from itertools import count
from pathlib import Path

from ccbm_fd.data.batch import Entry
from ccbm_fd.io.case_writer import CASE_FILE, csv_text
from ccbm_fd.io.files import LOCK, staged

FORMAT = 1
SUMMARY, OVERVIEW, RECORD = "summary.csv", "overview.html", "finished.json"
OUTDATED = ".outdated"
LONGEST_NAME = 80


def folder_names(paths: Sequence[Path]) -> list[str]:
    """What tells the cases apart, such as `die-07` for `wafer/die-07/case.toml`."""
    whole = [Path(os.path.normpath(path.absolute())) for path in paths]
    places = [path.parent if path.name == CASE_FILE else path.parent / path.stem for path in whole]
    shared = Path(os.path.commonpath([place.parent for place in places]))
    return safe_names("-".join(place.relative_to(shared).parts) for place in places)


def safe_names(wanted: Iterable[str]) -> list[str]:
    """Distinct names for folders. A minus sign stays, as the die -1_2 is not the die 1_2."""
    taken, names = {SUMMARY, OVERVIEW}, []
    for name in wanted:
        stem = re.sub(r"[^\w.+,=@ -]+", "-", name)[-LONGEST_NAME:]
        stem = re.sub(r"^(?:[ .=+@]|-(?!\d))+", "", stem).rstrip(" .") or "case"
        tried = (f"{stem}-{k}" if k > 1 else stem for k in count(1))
        names.append(next(name for name in tried if name.casefold() not in taken))
        taken.add(names[-1].casefold())
    return names


def record(folder: Path, task: str, entry: Entry) -> None:
    """Note that the files in `folder` are the outcome of `task`: a case, a job and its options."""
    files = {
        file.name: _stamp(file) for file in folder.iterdir() if file.name not in (RECORD, LOCK)
    }
    document = {"format": FORMAT, "task": task, "files": files, "entry": asdict(entry)}
    with staged(folder) as stage:
        (stage / RECORD).write_text(json.dumps(document), encoding="utf-8")


def recorded(folder: Path, task: str) -> Entry | None:
    """The entry of `task`, if it was finished here and its files are as they were."""
    try:
        document = json.loads((folder / RECORD).read_bytes())
        same = (document["format"], document["task"]) == (FORMAT, task)
        whole = all(_stamp(folder / name) == stamp for name, stamp in document["files"].items())
        return Entry(**document["entry"]) if same and whole else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def set_aside(folder: Path, case: Path, simulated: bool) -> list[str]:
    """Rename what would pass for the outcome of `case`, and say so. Nothing is deleted."""
    names = [CASE_FILE] if simulated else ["result.json", "report.html", SUMMARY, OVERVIEW]
    earlier = [folder / name for name in names if (folder / name).is_file()]
    earlier = [file for file in earlier if file.resolve() != case.resolve()]
    for file in earlier:
        file.replace(file.with_name(file.name + OUTDATED))
    return [f"an earlier {file.name} is now {file.name}{OUTDATED}" for file in earlier[:1]]


def _stamp(file: Path) -> str:
    return hashlib.sha256(file.read_bytes()).hexdigest() if file.is_file() else ""


def summary_table(columns: Sequence[str], entries: Iterable[Entry]) -> str:
    """The slash after a folder keeps a spreadsheet from taking `007` or `1-2` for a number."""
    rows: list[Sequence[str | float]] = [["case", "folder", "status", *columns, "messages"]]
    for entry in entries:
        case = entry.case if re.search(r"[/\\]|\.[a-z]", entry.case) else f"./{entry.case}"
        values = [entry.values.get(column, "") for column in columns]
        rows.append([case, f"{entry.folder}/", entry.status, *values, " | ".join(entry.messages)])
    return csv_text(rows)
