"""Many cases in one run. Each MPI rank takes its share, and solves those alone."""

import hashlib
import json
import traceback
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import ccbm_fd
from ccbm_fd.cli import collector, launcher
from ccbm_fd.cli.task import Task
from ccbm_fd.common.errors import InputError
from ccbm_fd.common.progress import ignore
from ccbm_fd.common.ranks import on_root
from ccbm_fd.data.batch import BAD_INPUT, COLUMNS, DONE, FAILED, Entry, values_of
from ccbm_fd.data.case import Case
from ccbm_fd.io import batch_files, provenance
from ccbm_fd.io.checkpoint import digest_of_parts, fingerprint
from ccbm_fd.io.files import locked, staged
from ccbm_fd.jobs.running import start_petsc
from ccbm_fd.jobs.structures import is_structure
from ccbm_fd.report import page, terminal
from ccbm_fd.report.overview import overview
from ccbm_fd.report.progress import case_counter

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

ENTRY = 31_014
"""The tag of the message that carries a finished case to rank 0."""


def run(task: Task, paths: Sequence[Path], out: Path, explain: bool) -> int:
    """The exit status. To `explain` is to show the traceback of a failure."""
    world, alone = launcher.world(), None
    if world is not None:
        start_petsc()  # all ranks must, even one with only bad cases
        from mpi4py.MPI import COMM_SELF

        alone = COMM_SELF
    rank, ranks = (world.rank, world.size) if world else (0, 1)
    names = batch_files.folder_names(paths)
    own = (
        (k, _locked_entry(task, paths[k], out / names[k], alone, explain))
        for k in range(rank, len(paths), ranks)
    )
    entries: dict[int, Entry] = {}
    if world is not None and rank:
        for sending in [world.isend(each, 0, ENTRY) for each in own]:
            launcher.wait_until(sending.Test)
    else:
        with case_counter(len(paths)) as tell:
            for index, entry in _with_the_others(own, world, len(paths)):
                entries[index] = entry
                tell(entry)
    if world is not None:
        launcher.wait_until(world.Ibarrier().Test)
    return on_root(world, lambda: _sum_up(task, [entries[k] for k in range(len(paths))], out))


def _with_the_others(
    own: Iterator[tuple[int, Entry]], world: "Comm | None", total: int
) -> Iterator[tuple[int, Entry]]:
    """Rank 0's entries, and between them those that have arrived."""
    for _ in range(total):
        arrived = world is not None and world.iprobe(tag=ENTRY)
        if not arrived and (mine := next(own, None)):
            yield mine
        else:
            assert world is not None
            launcher.wait_until(partial(world.iprobe, tag=ENTRY))
            yield world.recv(tag=ENTRY)


def _locked_entry(
    task: Task, path: Path, folder: Path, comm: "Comm | None", explain: bool
) -> Entry:
    """A case that gives no result now does not keep one from an earlier run."""
    try:
        with locked(folder):
            entry = _entry(task, path, folder, comm, explain)
            if entry.status in (BAD_INPUT, FAILED):
                notes = batch_files.set_aside(folder, path, task.command == "simulate")
                entry = replace(entry, messages=entry.messages + notes)
            return entry
    except (InputError, OSError) as error:
        return Entry(str(path), folder.name, FAILED, messages=[str(error)])


def _entry(task: Task, path: Path, folder: Path, comm: "Comm | None", explain: bool) -> Entry:
    entry = Entry(str(path), folder.name, DONE)
    try:
        case = ccbm_fd.load_case(path)
        if task.figures is None and is_structure(case):
            task = replace(task, figures=False)  # one takes as long as dozens of fits
        identity = _identity(task, case)
        if task.resume and (earlier := batch_files.recorded(folder, identity)):
            return replace(earlier, case=entry.case)
        if task.command == "simulate":
            simulated = ccbm_fd.simulate(case, **task.options, comm=comm)
            ccbm_fd.save_case(simulated, folder)
            entry = replace(entry, messages=list(simulated.warnings))
        else:
            result = task.solve(case, folder, collector.resuming(ignore), comm)
            entry = replace(entry, values=values_of(result), messages=list(result.warnings))
        collector.resume()
        batch_files.record(folder, identity, entry)
    except InputError as error:
        return Entry(entry.case, entry.folder, BAD_INPUT, messages=list(error.mistakes))
    except Exception as error:  # noqa: BLE001 (the other cases must finish)
        cause = traceback.format_exc().splitlines() if explain else []
        cause = cause or [f"{path}: {type(error).__name__}: {error}"]
        return Entry(entry.case, entry.folder, FAILED, messages=cause)
    return entry


def _identity(task: Task, case: Case) -> str:
    version = provenance.versions()["ccbm-fd"]
    inputs = [vars(replace(task, resume=False)), fingerprint(case), case.warnings, version]
    if case.parts:
        inputs.append(digest_of_parts(case))
    if ":" in (name := task.options.get("functional") or ""):  # its file may have been edited
        from ccbm_fd.functionals.identity import named_identity

        inputs.append(named_identity(name, case))
    return hashlib.sha256(json.dumps(inputs, sort_keys=True, default=str).encode()).hexdigest()


def _sum_up(task: Task, entries: list[Entry], out: Path) -> int:
    content, pictures = overview(task.command, entries), {}
    if task.figures is not False:
        from ccbm_fd.report import overview_figure

        pictures = overview_figure.pictures(entries)
    files = {
        batch_files.SUMMARY: batch_files.summary_table(COLUMNS[task.command], entries),
        batch_files.OVERVIEW: page.rendered(content, (), pictures, []),
    }
    with staged(out) as stage:
        for name, text in files.items():
            (stage / name).write_text(text, "utf-8", "replace")
    written = " and ".join(str(out / name) for name in files)
    print(f"{terminal.text(content)}\n\nWrote {written}.", flush=True)
    statuses = {entry.status for entry in entries}
    return 2 if BAD_INPUT in statuses else int(FAILED in statuses)
