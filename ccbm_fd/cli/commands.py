"""Each command as a call of one public function, with its files and its messages."""

import sys
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import Any

import ccbm_fd
from ccbm_fd.cli import collector, launcher
from ccbm_fd.cli.arguments import CHECKPOINT
from ccbm_fd.cli.task import RESUMABLE, Task
from ccbm_fd.common.errors import InputError
from ccbm_fd.common.mistakes import gathering, refuse
from ccbm_fd.common.progress import ignore
from ccbm_fd.common.ranks import on_root
from ccbm_fd.data.case import Case
from ccbm_fd.data.options import RANGES, range_mistakes
from ccbm_fd.io import provenance
from ccbm_fd.io.files import locked
from ccbm_fd.report.notation import counted, printable
from ccbm_fd.report.progress import announce_compilation, progress_bars


def run(options: dict[str, Any]) -> int:
    """Run the command that the parsed `options` name, and return its exit status."""
    command = options.pop("command")
    if options.pop("version"):
        _say(f"ccbm-fd {provenance.versions()['ccbm-fd']}")
        return 0
    if command is None:
        raise InputError("give a command (see `ccbm --help`)")
    if command == "doctor":
        diagnosis = on_root(launcher.world(), ccbm_fd.doctor)
        _say(str(diagnosis))
        return 0 if diagnosis.ok else 1

    explain, out = options.pop("traceback", False), options.pop("out")
    path, more = options.pop("case"), options.pop("more", [])
    resume, figures = options.pop("resume", False), options.pop("figures", None)
    paraview = options.pop("paraview", False)
    if "solver_options" in options:
        options["solver_options"] = dict(options["solver_options"])
    task = Task(command, options, resume, figures, paraview)
    if launcher.is_root():
        announce_compilation()
        if (more or command in RESUMABLE) and launcher.silences_interrupted_ranks():
            hint = "If this run is interrupted, continue it with --resume."
            print(hint, file=sys.stderr, flush=True)
    if more:
        from ccbm_fd.cli import batch

        on_root(launcher.world(), lambda: refuse(_option_mistakes(task, out)))
        with _alone_in(out):
            return batch.run(task, [path, *more], out, explain)
    case = on_root(launcher.world(), lambda: _checked_case(task, path, out))
    with _alone_in(out):
        if command == "simulate":
            _simulate(case, out, options)
        else:
            _solve(task, case, out)
    return 0


def _alone_in(out: Path) -> ExitStack:
    """Rank 0 locks the folder for all ranks, until the block ends."""
    stack = ExitStack()
    on_root(launcher.world(), lambda: stack.enter_context(locked(out)))
    return stack


def _simulate(case: Case, out: Path, options: dict[str, Any]) -> None:
    simulated = ccbm_fd.simulate(case, **options)
    path = on_root(launcher.world(), lambda: ccbm_fd.save_case(simulated, out))
    _warn(simulated.warnings)
    rows, patterns = sum(len(t.currents) for t in simulated.readings), len(simulated.measurements)
    contents = counted(rows, "reading") if rows else counted(patterns, "current pattern")
    if simulated.structure:
        contents = counted(len(simulated.structure.sweeps), "resistance")
    _say(f"Wrote {path}, with {contents}.")


def _solve(task: Task, case: Case, out: Path) -> None:
    interrupted = task.command in RESUMABLE and (out / CHECKPOINT).exists()
    if task.resume and not interrupted:
        _warn([f"{out} holds no interrupted run, so this one starts afresh"])
    elif interrupted and not task.resume:
        _warn([f"{out} holds an interrupted run; without --resume this one replaces it"])
    with progress_bars() if launcher.is_root() else nullcontext(ignore) as show:
        result = task.solve(case, out, collector.resuming(show))
    _warn(result.warnings)
    files = ("summary.csv", "overview.html") if case.wafer else ("result.json", "report.html")
    _say(f"{result.summary()}\n\nWrote {out / files[0]} and {out / files[1]}.")


def _checked_case(task: Task, path: Path, out: Path) -> Case:
    """The case, unless there is a mistake in it, in the options or in the output folder."""
    mistakes: list[str] = []
    with gathering(mistakes):
        case = ccbm_fd.load_case(path)
    if task.command == "simulate" and (out / "case.toml").resolve() == path.resolve():
        mistakes.append(f"--out {out}: the new case would replace the one that it is made from")
    refuse(mistakes, _option_mistakes(task, out))
    return case


def _option_mistakes(task: Task, out: Path) -> list[str]:
    mistakes: list[str] = []
    with gathering(mistakes, f"--out {out}"):
        _check_folder(out)
    return mistakes + range_mistakes({k: v for k, v in task.options.items() if k in RANGES})


def _check_folder(out: Path) -> None:
    """Find out by trying, and leave nothing behind."""
    try:
        nearest = next(p for p in (out, *out.absolute().parents) if p.exists() or p.is_symlink())
        if not nearest.is_dir():
            raise InputError(f"{nearest} is not a folder")
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(f"cannot write there: {error.strerror}") from None


def _say(text: str) -> None:
    if launcher.is_root():
        print(text, flush=True)


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings if launcher.is_root() else ():
        print(f"warning: {printable(warning)}", file=sys.stderr)
