"""One command with its options, as it is applied to a case."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import ccbm_fd
from ccbm_fd.cli import launcher
from ccbm_fd.cli.arguments import CHECKPOINT
from ccbm_fd.common.progress import Callback
from ccbm_fd.data.case import Case

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

    from ccbm_fd.results import AnyResult, Resistivity

JOBS = {"reconstruct": "reconstruct", "map": "statistical_map", "resistivity": "resistivity"}
RESUMABLE = ("reconstruct", "map")
"""The jobs that can go on from the middle of a case."""
DIES = "dies"


@dataclass(frozen=True)
class Task:
    command: str
    options: dict[str, Any]
    """Of the job's function."""
    resume: bool
    figures: bool | None
    """None if the user has not said."""
    paraview: bool

    def solve(
        self, case: Case, out: Path, callback: Callback, comm: "Comm | None" = None
    ) -> "AnyResult":
        """Run the job, on all ranks or on `comm`, and save its result."""
        options, checkpoint = dict(self.options), out / CHECKPOINT
        if self.command in RESUMABLE:
            options |= {"checkpoint": checkpoint} | ({"resume": True} if self.resume else {})
        if comm is not None:
            options["comm"] = comm
        result = getattr(ccbm_fd, JOBS[self.command])(case, **options, callback=callback)
        result.save(out, figures=self.figures is not False, paraview=self.paraview)
        if self.figures and case.wafer and (comm is not None or launcher.is_root()):
            _save_dies(result, out / DIES)
        if self.command in RESUMABLE and (comm is not None or launcher.is_root()):
            checkpoint.unlink(missing_ok=True)
        return result


def _save_dies(wafer: "Resistivity", out: Path) -> None:
    """A folder for each die that was fitted, named by its group and its place."""
    from ccbm_fd.data.single_die import single_die
    from ccbm_fd.io.batch_files import safe_names

    dies = wafer.dies
    assert dies is not None
    rows = zip(dies.group.tolist(), *dies.positions.values(), strict=True)
    names = safe_names("_".join([*wafer.groups[k].key.values(), *place]) for k, *place in rows)
    for index, name in enumerate(names):
        if die := single_die(wafer, index):
            replace(die, comm=None).save(out / name)
