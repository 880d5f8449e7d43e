"""Writing files so that a reader, a crash or another run never meets half of one."""

import fcntl
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path

from ccbm_fd.common.errors import InputError

LOCK = ".ccbm-lock"


@contextmanager
def locked(directory: Path) -> Iterator[None]:
    """Keep other runs out of `directory` during the block, and leave no trace of it afterwards.

    The system drops the lock when a process dies, so the file that a killed run leaves bars nobody.
    """
    made = list(takewhile(lambda each: not each.exists(), (directory, *directory.parents)))
    path = directory / LOCK
    while True:
        directory.mkdir(parents=True, exist_ok=True)
        with path.open("a") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    f"another run is writing to {directory}; wait for it, or choose another --out"
                ) from None
            except OSError:
                pass  # some clusters' file systems have no locks, and must still take results
            if not (path.exists() and os.path.samestat(path.stat(), os.fstat(file.fileno()))):
                continue  # a run that ended just now has removed the file
            try:
                yield
            finally:
                path.unlink(missing_ok=True)
                with suppress(OSError):  # only folders that stayed empty go
                    for folder in made:
                        folder.rmdir()
            return


@contextmanager
def staged(directory: Path, *, last: str = "") -> Iterator[Path]:
    """A scratch folder whose files move into `directory` if the block ends without an error.

    Each move is atomic. The file named `last` moves after the others, so that whoever finds the
    new one also finds the files that it refers to.
    """
    directory.mkdir(parents=True, exist_ok=True)
    stage = Path(tempfile.mkdtemp(prefix=".partial-", dir=directory))
    try:
        yield stage
        files = sorted(stage.iterdir(), key=lambda file: file.name == last)
        for file in files:
            if (directory / file.name).is_dir():
                raise IsADirectoryError(f"{directory / file.name} is a folder")
            with file.open("rb") as written:
                os.fsync(written.fileno())
        for file in files:
            file.replace(directory / file.name)
    finally:
        shutil.rmtree(stage, ignore_errors=True)
