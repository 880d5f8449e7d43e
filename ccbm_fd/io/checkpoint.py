"""The saved progress of a long job."""

import hashlib
import json
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import MISSING, fields, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ccbm_fd.common.errors import InputError
from ccbm_fd.common.mistakes import quoted
from ccbm_fd.common.ranks import on_root
from ccbm_fd.data.case import Case
from ccbm_fd.io.files import staged

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

FORMAT = 1
HEADER = "_header"
LABELS = ("source", "reference_source", "warnings", "name", "lines", "parts", "frame")
"""Fields that the fingerprint leaves out: a case that was moved or renamed is the same case. The
`parts` matter to a functional, but format 1 does not hash them, so they have a digest apart."""
ALWAYS_HASHED = {
    "Case": ("outlines", "initial", "sheet_resistance", "conductance_ratio", "units"),
    "Measurement": ("noise",),
    "Units": ("length", "potential", "metres", "volts"),
}
"""The fields with a default that format 1 hashes. Any other counts only where it differs from its
default, so that a new field leaves the fingerprint of every released case as it was."""

State = dict[str, NDArray[Any]]


class Checkpoint:
    """A file that belongs to one case and one set of options. With no path it keeps nothing.

    `options` holds the plain values (numbers, text, lists) that decide the result, and `forms` is
    a digest of the functional. `save` and `load` are collective over `comm`.
    """

    def __init__(
        self,
        path: str | Path | None,
        case: Case,
        options: Mapping[str, object],
        comm: "Comm | None" = None,
        forms: str = "",
    ) -> None:
        self._forms = forms
        self.path = None if path is None else Path(path)
        self._comm = comm
        self._case, self._parts = fingerprint(case), digest_of_parts(case)
        self._options = json.loads(json.dumps(dict(options), default=_plain))

    def save(self, state: Mapping[str, NDArray[Any]]) -> None:
        """Replace the file, atomically, with rank 0's `state`."""
        if (path := self.path) is not None:
            on_root(self._comm, lambda: self._write(path, state))

    def load(self) -> State | None:
        """The saved state, or None if nothing was saved."""
        if (path := self.path) is None:
            return None
        return on_root(self._comm, lambda: self._read(path) if path.exists() else None)

    def _write(self, path: Path, state: Mapping[str, NDArray[Any]]) -> None:
        header = {"format": FORMAT, "case": self._case, "options": self._options}
        header |= {"forms": self._forms, "parts": self._parts}
        with staged(path.parent) as stage, (stage / path.name).open("wb") as file:
            np.savez(file, allow_pickle=False, **state, **{HEADER: json.dumps(header)})

    def _read(self, path: Path) -> State:
        try:
            with path.open("rb") as file:
                state = dict(np.load(file))
            objection = self._objection(json.loads(str(state.pop(HEADER))))
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            objection = "is damaged"
        if objection:
            raise InputError(f"{path}: cannot resume: the checkpoint {objection}")
        return state

    def _objection(self, header: dict[str, Any]) -> str:
        if header["format"] != FORMAT:
            return f"has format {header['format']}, and this version reads format {FORMAT}"
        if header["case"] != self._case:
            return "belongs to another case"
        if header.get("parts", self._parts) != self._parts:  # older checkpoints keep none
            return "belongs to a case with other markers on its edge"
        saved, wanted = header["options"], self._options
        changes = [
            f"{name} was {quoted(saved.get(name))} and is now {quoted(wanted.get(name))}"
            for name in sorted({*saved, *wanted})
            if saved.get(name) != wanted.get(name)
        ]
        if changes:
            return f"was made with other options ({'; '.join(changes)})"
        if header.get("forms", self._forms) != self._forms:  # the first release kept none
            return "was made with other forms, Constants or Functions in the functional"
        return ""


def fingerprint(case: Case) -> str:
    return hashlib.sha256(b"|".join(_contents(case))).hexdigest()


def digest_of_parts(case: Case) -> str:
    named = tuple((part.name, part.spans) for part in case.parts)
    return hashlib.sha256(b"|".join(_contents(named))).hexdigest()


def _plain(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _contents(value: object) -> Iterator[bytes]:
    """Every number in a case, with the structure that holds it."""
    if is_dataclass(value):
        for field in fields(value):
            if field.name in LABELS:
                continue
            contents = list(_contents(getattr(value, field.name)))
            default = field.default if field.default_factory is MISSING else field.default_factory()
            if default is MISSING or field.name in ALWAYS_HASHED.get(type(value).__name__, ()):
                yield from contents
            elif contents != list(_contents(default)):
                yield from (field.name.encode(), *contents)
    elif isinstance(value, tuple):
        yield f"{len(value)} items".encode()
        for item in value:
            yield from _contents(item)
    elif isinstance(value, np.ndarray):
        yield str(value.shape).encode() + value.astype("<f8").tobytes()
    else:
        yield str(value).encode()
