"""The results of the jobs: their findings, with the means to show, save and load them."""

from dataclasses import InitVar, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.errors import InputError
from ccbm_fd.common.mistakes import quoted, refuse
from ccbm_fd.common.ranks import on_root
from ccbm_fd.data.contact_table import contact_table
from ccbm_fd.data.die_table import die_table
from ccbm_fd.data.findings import Findings, Material, ReconstructionFindings
from ccbm_fd.data.map_findings import MapFindings
from ccbm_fd.data.options import Range, range_mistakes
from ccbm_fd.data.resistivity_findings import ResistivityFindings
from ccbm_fd.io import storage
from ccbm_fd.io.files import staged

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from mpi4py.MPI import Comm
else:
    Comm = Any  # importing it would start MPI

DRAWS = Range(1, 10_000_000, whole=True)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result(Findings):
    """What all results can do. `comm` holds the ranks that computed this one.

    Printing a result gives its summary and its warnings. In a notebook it shows its report.
    """

    _job: ClassVar[str]
    _archive: ClassVar[str] = "arrays.npz"
    comm: InitVar[Comm | None] = None

    def __post_init__(self, comm: Comm | None) -> None:
        object.__setattr__(self, "comm", comm)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"comm": None}  # a communicator means nothing to another process

    def __repr__(self) -> str:
        from ccbm_fd.report import terminal

        return f"<{type(self).__name__}: {terminal.one_line(self)}>"

    def __str__(self) -> str:
        from ccbm_fd.report import terminal

        return terminal.with_warnings(self)

    def _repr_html_(self) -> str:
        from ccbm_fd.report import page

        return page.html(self, self._pictures(), embedded=True)

    def summary(self) -> str:
        """The text that the command prints: the answer, its doubts, and a few diagnostics.

        It only counts the warnings. `str(result)` is the same text with them in full.
        """
        from ccbm_fd.report import terminal

        return terminal.summary(self)

    def figures(self) -> dict[str, "Figure"]:
        """Draw the figures of the report anew.

        Returns:
            Matplotlib figures, by the names under which `save` writes them.
        """
        from ccbm_fd.report import figures

        return figures.draw(self)

    def save(self, directory: str | Path, *, figures: bool = True, paraview: bool = False) -> None:
        """Write `result.json`, the arrays and `report.html`.

        A wafer also gets `summary.csv` and `overview.html`.

        An earlier result in `directory` is replaced whole, or after an error left as it was.
        Under MPI every rank of the job must call this: one writes, and its error reaches all.

        Args:
            directory: The folder to write to. It is made if need be.
            figures: Whether to draw the figures, as PNG files and in the report.
            paraview: Whether to write the sheet, the contacts and the fields as VTU files.
        """
        on_root(vars(self)["comm"], lambda: self._write(Path(directory), figures, paraview))

    def _pictures(self) -> dict[str, bytes]:
        from ccbm_fd.report import figures

        return {name: figures.png(figure) for name, figure in self.figures().items()}

    def _further_files(self, pictures: dict[str, bytes]) -> dict[str, str]:
        return {}

    def _write(self, directory: Path, figures: bool, paraview: bool) -> None:
        from ccbm_fd.report import page

        earlier = storage.listed_files(directory)
        with staged(directory, last=storage.RESULT) as stage:
            pictures = self._pictures() if figures else {}
            for name, picture in pictures.items():
                (stage / f"{name}.png").write_bytes(picture)
            (stage / "report.html").write_text(page.html(self, pictures), "utf-8", "replace")
            for name, text in self._further_files(pictures).items():
                (stage / name).write_text(text, "utf-8", "replace")
            if paraview:
                from ccbm_fd.report import fields

                fields.write(self, stage)
            storage.write(self, stage, job=self._job, archive=self._archive)
        for stale in set(earlier) - set(storage.listed_files(directory)):
            stale.unlink(missing_ok=True)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class FittedResult(Result):
    """A result that has a posterior."""

    def draws(self, n: int, seed: int = 0) -> dict[str, Floats]:
        """Draw from the posterior of the reported layout.

        Each quantity has its reported 95% interval. Their correlations are the linearised fit's.

        Args:
            n: The number of draws.
            seed: The seed of the random numbers.

        Returns:
            An array for each of `x_1`, `y_1`, `area_1`, ..., numbered as the `contacts` are; for
            `mu0`; and for those of `sheet_resistance`, `contact_resistivity` and the
            `systematic_errors` that the result has.

        Raises:
            InputError: If the result holds no posterior, or for a wrong argument.
        """
        if n not in DRAWS:
            raise InputError(f"n must be {DRAWS}, not {quoted(n)}")
        refuse(range_mistakes({"seed": seed}))
        assert isinstance(self, Material)
        if self.joint_posterior is None:
            raise InputError(
                "this result holds no posterior: only the default method of `reconstruct`, run to "
                "its end, and the check of a layout give one, and earlier releases did not save it"
            )
        return self.joint_posterior.draws(n, seed)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Reconstruction(FittedResult, ReconstructionFindings):
    """The contacts that `reconstruct` found, and how sure they are."""

    _job = "reconstruct"

    def table(self) -> dict[str, list[Any]]:
        """A dictionary of columns with a row for each contact, which `pandas.DataFrame` takes.

        Returns:
            `x`, `y`, `area` and `contact_resistivity`, each with the `_low` and `_high` end of its
            95% interval, and the outline's `model`. NaN stands for what the result lacks.
        """
        return contact_table(self.contacts) | {"model": [each.model for each in self.contacts]}


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class StatisticalMap(Result, MapFindings):
    """The Monte Carlo statistics that `statistical_map` gathered."""

    _job = "map"
    _archive = "map.npz"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Resistivity(FittedResult, ResistivityFindings):
    """The μ0 that `resistivity` estimated, and what follows from it."""

    _job = "resistivity"

    def table(self) -> dict[str, list[Any]]:
        """A dictionary of columns, which `pandas.DataFrame` takes.

        Returns:
            For a wafer, the columns of `summary.csv`, with a row for each die. Otherwise `x`, `y`,
            `area` and `contact_resistivity`, with the `_low` and `_high` ends of any intervals, and
            `status`, with a row for each contact.
        """
        if self.dies:
            return die_table(self)
        statuses = [contact.status or "" for contact in self.contacts]
        return contact_table(self.contacts) | {"status": statuses}

    def _further_files(self, pictures: dict[str, bytes]) -> dict[str, str]:
        if not self.dies:
            return {}
        from ccbm_fd.io import batch_files, case_writer
        from ccbm_fd.report.wafer_page import overview

        table = self.table()
        return {
            batch_files.SUMMARY: case_writer.csv_text([table, *zip(*table.values(), strict=True)]),
            batch_files.OVERVIEW: overview(self, self.dies, pictures),
        }


AnyResult: TypeAlias = Reconstruction | StatisticalMap | Resistivity


def load_result(directory: str | Path) -> AnyResult:
    """Read back the whole of a result. This needs no Firedrake.

    Args:
        directory: A folder that `save`, or a command's `--out`, wrote to.

    Returns:
        A `Reconstruction`, a `StatisticalMap` or a `Resistivity`, as the job was.

    Raises:
        InputError: The result is missing or damaged, or of a newer format.
    """
    kinds: tuple[type[AnyResult], ...] = (Reconstruction, StatisticalMap, Resistivity)
    return storage.read(Path(directory), {kind._job: kind for kind in kinds})
