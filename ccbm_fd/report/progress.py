"""What a command says on standard error while its job runs."""

import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from itertools import count

from ccbm_fd.common.progress import Callback, Step, ignore
from ccbm_fd.data.batch import DONE, Entry
from ccbm_fd.report.notation import counted, printable


@cache
def announce_compilation() -> None:
    """Say so the first time that Firedrake compiles a kernel. Call it before Firedrake loads.

    PyOP2 logs each compilation at the level INFO. One notice stands in for all those lines.
    """
    notice = ["Compiling forms, which can take a minute. They are kept, so later runs are faster."]

    def is_shown(record: logging.LogRecord) -> bool:
        compiling = record.getMessage().lstrip().startswith("Compiling")
        if compiling and notice:
            print(notice.pop(), file=sys.stderr, flush=True)
        return not compiling

    os.environ.setdefault("PYOP2_LOG_LEVEL", "INFO")  # Firedrake would reset the logger's own level
    logging.getLogger("pyop2").addFilter(is_shown)


@contextmanager
def progress_bars() -> Iterator[Callback]:
    """A callback that draws a bar for the current stage, if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield ignore
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    bars = Progress(
        SpinnerColumn(),
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.fields[note]}", markup=False),
        TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    stage = "starting"
    task = bars.add_task(stage, total=None, note="")

    def show(step: Step) -> None:
        nonlocal stage, task
        if step.stage != stage:
            bars.remove_task(task)
            stage, task = step.stage, bars.add_task(step.stage, total=step.total, note="")
        note = f"{step.index}/{step.total}" if step.total else str(step.index)
        if step.cost is not None:
            note += f"  cost {step.cost:.3e}"
        bars.update(task, completed=step.index, total=step.total, note=note)

    with bars:
        yield show


@contextmanager
def case_counter(total: int) -> Iterator[Callable[[Entry], None]]:
    """Tells of each of many cases: on a terminal by a bar, and in a log by a line."""
    numbers = count(1)
    with progress_bars() as show:

        def tell(entry: Entry) -> None:
            show(Step("cases", number := next(numbers), total))
            lines, done = [], entry.status == DONE
            if show is ignore or entry.messages:
                warned = f", {counted(len(entry.messages), 'warning')}" * (
                    done and bool(entry.messages)
                )
                lines.append(f"[{number}/{total}] {entry.folder}: {entry.status}{warned}")
            lines += (f"error: {message}" for message in entry.messages if not done)
            for line in lines:
                print(printable(line), file=sys.stderr, flush=True)

        show(Step("cases", 0, total))
        yield tell
